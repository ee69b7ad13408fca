"""One pass over a source, to report what was detected and what its columns hold."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from party.source_options import SourceOptions
from party.sources.base import Chunk, KeyRange, widened
from party.sources.cells.times import show_time
from party.sources.keys.key import Key
from party.sources.keys.time_advice import option_for_number
from party.sources.notices import Topic
from party.sources.opening import open_source
from party.sources.rows.matrix_source import MatrixSource
from party.sources.rows.table_source import TableSource

_SYNTHETIC_ROWS = 100_000


def describe_source(spec: str, options: SourceOptions) -> dict[str, Any]:
    """Return what `corrwire describe --json` prints."""
    source = open_source(spec, options, "bob", any_order=True)
    tally = _Tally(source.columns)
    for chunk in source.between(0, _SYNTHETIC_ROWS) if source.synthetic else source.chunks():
        tally.add(chunk)
    key = None
    if isinstance(source, TableSource):
        detected, names, key = source.plan.describe(), source.table.names.all, source.plan.key
        if any(notice.topic == Topic.ENCODING for notice in source.pass_notices):
            detected["encoding"] = "cp1252 (guessed)"
    elif isinstance(source, MatrixSource):
        detected, names = source.table.info.describe(), source.table.names.all
    else:
        detected = {"format": "synthetic", "figures from": f"the first {tally.rows:,} rows"}
        names = source.columns
    keys = tally.key_range
    if keys and source.key_kind == "integer" and (option := option_for_number(keys.least)):
        detected["to read the key as a time"] = option
    used = {*source.columns, *(key.names if key else ())}
    return {
        "detected": detected,
        "rows": source.rows if source.synthetic else tally.rows,
        "key": _describe_key(key, keys) if key else None,
        "columns": tally.columns(),
        "unused": [name for name in names if name not in used],
        "warnings": list(source.warnings),
    }


def _describe_key(key: Key, keys: KeyRange | None) -> dict[str, Any]:
    least: int | str | None = None
    greatest: int | str | None = None
    if keys and key.kind == "time":
        least, greatest = map(show_time, keys)
    elif keys and key.kind == "integer":
        least, greatest = keys
    return {"columns": list(key.names), "kind": key.kind, "least": least, "greatest": greatest}


class _Tally:
    """The number of rows, the range of the keys, and each column's figures."""

    def __init__(self, names: Sequence[str]) -> None:
        self.rows = 0
        self.key_range: KeyRange | None = None
        self._names = names
        self._counts = np.zeros(len(names), dtype=int)
        self._sums = np.zeros(len(names))
        self._least = np.full(len(names), np.nan)
        self._greatest = np.full(len(names), np.nan)

    def add(self, chunk: Chunk) -> None:
        self.rows += len(chunk.values)
        self.key_range = widened(self.key_range, chunk)
        self._counts += (~np.isnan(chunk.values)).sum(axis=0)
        with np.errstate(over="ignore", invalid="ignore"):
            self._sums += np.nansum(chunk.values, axis=0)
        self._least = np.fmin(self._least, np.fmin.reduce(chunk.values))
        self._greatest = np.fmax(self._greatest, np.fmax.reduce(chunk.values))

    def columns(self) -> list[dict[str, Any]]:
        means = self._sums / np.where(self._counts, self._counts, np.nan)
        return [
            {
                "name": name,
                "missing": self.rows - int(self._counts[place]),
                "least": _finite(self._least[place]),
                "mean": _finite(means[place]),
                "greatest": _finite(self._greatest[place]),
            }
            for place, name in enumerate(self._names)
        ]


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
