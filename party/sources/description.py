"""One pass over a source, to report what was detected and what its columns hold."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from party.source_options import SourceOptions
from party.sources import is_synthetic, open_source
from party.sources.base import Chunk, Source
from party.sources.cells.times import show_time
from party.sources.direct import MatrixSource
from party.sources.tabular import TableSource

_SYNTHETIC_ROWS = 100_000


def describe_source(spec: str, options: SourceOptions) -> dict[str, Any]:
    source = open_source(spec, options, "bob")
    generated = is_synthetic(spec)
    tally = _Tally(source, source.between(0, _SYNTHETIC_ROWS) if generated else source.chunks())
    detected = {"format": "synthetic", "figures from": f"the first {tally.rows:,} rows"}
    names: tuple[str, ...] = ()
    key = None
    if isinstance(source, TableSource | MatrixSource):
        detected, names = dict(source.table.details), source.table.names.all
    if isinstance(source, TableSource):
        plan = source.plan
        if marks := {form.decimal for form in plan.numbers.values() if form.decimal}:
            detected["decimal mark"] = " and ".join(sorted(marks))
        if plan.key is not None:
            if plan.key.column is not None and plan.key.column.time.order:
                detected["date order"] = plan.key.column.time.order
            if source.key_kind == "time":
                detected["zone, if none is stated"] = options.timezone or "UTC"
            key = {"columns": list(plan.key.names), "kind": source.key_kind, **tally.key_range()}
    used = {*source.columns, *(key["columns"] if key else ())}
    return {
        "detected": detected,
        "rows": source.rows if generated else tally.rows,
        "key": key,
        "columns": tally.columns(),
        "unused": [name for name in names if name not in used],
        "warnings": list(source.warnings),
    }


class _Tally:
    def __init__(self, source: Source, chunks: Iterable[Chunk]) -> None:
        self._source, width = source, len(source.columns)
        self.rows, self._keys = 0, list[int]()
        self._present, self._sums = np.zeros(width, dtype=int), np.zeros(width)
        self._low, self._high = np.full(width, np.nan), np.full(width, np.nan)
        for chunk in chunks:
            self.rows += len(chunk.values)
            self._present += (~np.isnan(chunk.values)).sum(axis=0)
            with np.errstate(over="ignore", invalid="ignore"):
                self._sums += np.nansum(chunk.values, axis=0)
            self._low = np.fmin(self._low, np.fmin.reduce(chunk.values))
            self._high = np.fmax(self._high, np.fmax.reduce(chunk.values))
            if chunk.keys is not None:
                ends = [*self._keys, int(chunk.keys.min()), int(chunk.keys.max())]
                self._keys = [min(ends), max(ends)]

    def key_range(self) -> dict[str, Any]:
        ends: list[Any] = [None, None] if self._source.key_kind == "text" else self._keys
        least, greatest = map(show_time, ends) if self._source.key_kind == "time" else ends
        return {"least": least, "greatest": greatest}

    def columns(self) -> list[dict[str, Any]]:
        means = self._sums / np.where(self._present, self._present, np.nan)
        figures = {"least": self._low, "mean": means, "greatest": self._high}
        return [
            {"name": name, "missing": self.rows - int(self._present[place])}
            | {k: float(v[place]) if math.isfinite(v[place]) else None for k, v in figures.items()}
            for place, name in enumerate(self._source.columns)
        ]
