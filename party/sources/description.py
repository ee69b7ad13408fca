"""One pass over a source, to report what was detected and what its columns hold."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from party.source_options import SourceOptions
from party.sources import is_synthetic, open_source
from party.sources.base import Chunk
from party.sources.cells.times import show_time
from party.sources.rows.matrix_source import MatrixSource
from party.sources.rows.table_source import TableSource

_SYNTHETIC_ROWS = 100_000


def describe_source(spec: str, options: SourceOptions) -> dict[str, Any]:
    source = open_source(spec, options, "bob")
    generated = is_synthetic(spec)
    chunks = source.between(0, _SYNTHETIC_ROWS) if generated else source.chunks()
    rows, ends, columns = _tally(source.columns, chunks)
    detected = {"format": "synthetic", "figures from": f"the first {rows:,} rows"}
    names: tuple[str, ...] = ()
    key: dict[str, Any] | None = None
    if isinstance(source, TableSource | MatrixSource):
        detected, names = dict(source.table.details), source.table.names.all
    if isinstance(source, TableSource):
        plan = source.plan
        if marks := {form.decimal for form in plan.numbers.values() if form.decimal}:
            detected["decimal mark"] = " and ".join(sorted(marks))
        if plan.key is not None:
            if plan.key.column is not None and plan.key.column.time.order:
                detected["date order"] = plan.key.column.time.order
            if time := plan.key.time:
                column = time.zone_column and f"as in column {time.zone_column}"
                detected["zone, if none is stated"] = column or time.zone or "UTC"
            show: Any = {"time": show_time, "integer": int}.get(plan.key.kind, lambda _: None)
            key = {"columns": list(plan.key.names), "kind": source.key_kind}
            key |= {"least": show(min(ends)), "greatest": show(max(ends))}
    used = {*source.columns, *(key["columns"] if key else ())}
    return {
        "detected": detected,
        "rows": source.rows if generated else rows,
        "key": key,
        "columns": columns,
        "unused": [name for name in names if name not in used],
        "warnings": list(source.warnings),
    }


def _tally(names: Sequence[str], chunks: Iterable[Chunk]) -> tuple[int, list[int], list[Any]]:
    """The number of rows, the least and greatest key of each chunk, and each column's figures."""
    rows, ends = 0, list[int]()
    present, sums = np.zeros(len(names), dtype=int), np.zeros(len(names))
    low = high = np.full(len(names), np.nan)
    for chunk in chunks:
        rows += len(chunk.values)
        present += (~np.isnan(chunk.values)).sum(axis=0)
        with np.errstate(over="ignore", invalid="ignore"):
            sums += np.nansum(chunk.values, axis=0)
        low = np.fmin(low, np.fmin.reduce(chunk.values))
        high = np.fmax(high, np.fmax.reduce(chunk.values))
        ends += [] if chunk.keys is None else [int(chunk.keys.min()), int(chunk.keys.max())]
    figures = {"least": low, "mean": sums / np.where(present, present, np.nan), "greatest": high}
    columns = [
        {"name": name, "missing": rows - int(present[place])}
        | {k: float(v[place]) if math.isfinite(v[place]) else None for k, v in figures.items()}
        for place, name in enumerate(names)
    ]
    return rows, ends, columns
