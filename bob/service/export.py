"""Results as CSV: a line for each pair of columns."""

import csv
import io
import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

from bob.service.store import Store, TimeRange
from bob.wording import spelled_filters, spelled_key
from protocol.inference.fit import FIT_FIELDS
from protocol.limits import MAX_ROWS

_WHOLE = ("id", "received", "scheme", "target", "rows", "messages", "confidence")
_PER_PAIR = ("correlation", "standard_error", "low", "high", "lag", "lag_significant")
_DELAY = ("delay", "delay_low", "delay_high")
_MATRICES = (*_PER_PAIR, *_DELAY, *FIT_FIELDS, "p_value", "overlap")
# A released column keeps its place, so a new one goes at the end.
_HEADER = (
    *(*_WHOLE, "bytes", "window_start", "window_stop", "alice", "bob", *_PER_PAIR, "warnings"),
    "sender",
    *(*_DELAY, "delay_unit", *FIT_FIELDS, "p_value", "filters"),
    *("overlap", "window_rows"),
)
_PAGE = 200


def csv_export(store: Store, within: TimeRange) -> Iterator[str]:
    """Return the export in pieces. The first is read at once, so an early failure is an error."""
    pages = _pages(store, within)
    # The byte order mark tells a spreadsheet that the names are UTF-8.
    return chain(["\ufeff" + ",".join(_HEADER) + "\r\n", next(pages)], pages)


def _pages(store: Store, within: TimeRange) -> Iterator[str]:
    before: int | None = MAX_ROWS
    while before is not None:
        results, before = store.page(within, _PAGE, before)
        out = io.StringIO()
        csv.writer(out).writerows(line for text in results for line in _lines(json.loads(text)))
        yield out.getvalue()


def _lines(result: dict[str, Any]) -> Iterator[list[Any]]:
    """Yield a line for each pair of columns. A field that the result lacks is empty."""
    cells = {name: result.get(name) for name in (*_WHOLE, "delay_unit", "window_rows")}
    cells["bytes"] = result["bits"]["total"] // 8
    cells["warnings"] = _as_text("; ".join(result["warnings"]))
    cells["sender"] = _as_text(result["sender"] or "")
    cells["filters"] = spelled_filters(result.get("filters", {}))
    if window := result.get("window"):
        cells["window_start"] = spelled_key(window["start"], window["timed"])
        cells["window_stop"] = spelled_key(window["stop"], window["timed"])
    matrices = [name for name in _MATRICES if name in result]
    for i, alice in enumerate(result["alice_columns"]):
        for j, bob in enumerate(result["bob_columns"]):
            cells |= {name: result[name][i][j] for name in matrices}
            cells |= {"alice": _as_text(alice), "bob": _as_text(bob)}
            yield [cells.get(name) for name in _HEADER]


def _as_text(text: str) -> str:
    """Put a quote before whatever a spreadsheet would run as a formula.

    One that splits at semicolons or tabs would start a cell after those too.
    """
    return re.sub(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@])", r"\1'", text)
