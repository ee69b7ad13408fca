"""Tables in memory: Arrow, pandas, polars, and columns of Python values."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from party.sources.cells.text import (
    column_of,
    is_text,
    joined_column,
    lengths,
    plain,
    plain_type,
    trimmed,
)
from party.sources.files.streams import reading
from party.sources.names import Names
from party.sources.table import Batch, Formats, Table, batch_rows, numbered
from protocol.errors import SourceError

_RUN_RECORDS = 4096
_MOST_RECORD_CELLS = 1 << 25


class MemoryTable(Table):
    """Whole Arrow columns."""

    in_memory = True
    rows: int

    def __init__(
        self, label: str, names: Names, kind: str, columns: Sequence[pa.Array | pa.ChunkedArray]
    ) -> None:
        super().__init__(label, names, kind)
        self.fill(columns, None)

    def fill(
        self, columns: Sequence[pa.Array | pa.ChunkedArray], place: Callable[[int], str] | None
    ) -> None:
        """`place` says where a row is, if not just by its number."""
        if len(set(map(len, columns))) != 1:
            raise SourceError(f"{self.label} needs at least one column, and all of the same length")
        self._columns, self._place = dict(zip(self.names.all, columns, strict=True)), place
        self.rows = len(columns[0])

    def type_of(self, name: str) -> pa.DataType:
        return plain_type(self._columns[name].type)

    def batches(self, names: Sequence[str], numbers: Formats) -> Iterator[Batch]:
        columns = {name: self._columns[name] for name in names}
        return sliced(columns, self.rows, self._place or numbered(self.label, 0))


def sliced(columns: Mapping[str, Any], rows: int, place: Callable[[int], str]) -> Iterator[Batch]:
    """Whole Arrow columns as batches."""
    # Coded text may be far longer once it is spelled out.
    coded = (
        c.dictionary
        for cells in columns.values()
        if pa.types.is_dictionary(cells.type)
        for c in getattr(cells, "chunks", [cells])[:1]
    )
    longest = sum(
        int(lengths(trimmed(words)).max(initial=0))
        for words in map(plain, coded)
        if is_text(words.type)
    )
    for start in range(0, rows, step := batch_rows(len(columns), longest)):
        cells = {name: plain(column[start : start + step]) for name, column in columns.items()}
        yield Batch(cells, min(step, rows - start), partial(lambda at, row: place(at + row), start))


def open_frame(source: Any, label: str = "the table") -> MemoryTable | None:
    """None if this is not a table. pandas and polars are known without being imported."""
    pandas, polars = sys.modules.get("pandas"), sys.modules.get("polars")
    if pandas is not None and isinstance(source, pandas.DataFrame | pandas.Series | pandas.Index):
        return _of_pandas(source if source.ndim == 2 else pandas.Series(source).to_frame(), label)
    if polars is not None and isinstance(
        source, polars.DataFrame | polars.LazyFrame | polars.Series
    ):
        frame = source.to_frame() if isinstance(source, polars.Series) else source.lazy().collect()
        # Arrow has no integers of 128 bits.
        wide = [kind for kind in frame.dtypes if str(kind).endswith("Int128")]
        source = frame.cast(dict.fromkeys(wide, polars.String)).to_arrow()
    if isinstance(source, np.ndarray) and source.dtype.names and source.ndim == 1:
        source = {name: source[name] for name in source.dtype.names}
    if isinstance(source, list | tuple) and source and all(isinstance(r, Mapping) for r in source):
        return of_records(source, label, "records")
    if isinstance(source, Mapping):
        indexes = [v.index for v in source.values() if pandas and isinstance(v, pandas.Series)]
        if not all(index.equals(indexes[0]) for index in indexes):
            raise SourceError(
                f"the series in {label} have different indexes; line them up with pandas.DataFrame"
            )
        columns = [as_column(values) for values in source.values()]
        return MemoryTable(label, Names([str(name) for name in source]), "columns", columns)
    if isinstance(source, pa.Array | pa.ChunkedArray):
        return MemoryTable(label, Names([""]), "Arrow", [source])
    if not hasattr(source, "__arrow_c_stream__"):
        return None
    with reading(label, TypeError):
        table = pa.table(source)
    return MemoryTable(label, schema_names(table.schema), "Arrow", table.columns)


def schema_names(schema: pa.Schema) -> Names:
    index = (schema.pandas_metadata or {}).get("index_columns", ())
    return Names(schema.names, [place for place, name in enumerate(schema.names) if name in index])


def of_records(records: Iterable[Mapping[Any, Any]], label: str, kind: str) -> MemoryTable:
    """They become Arrow columns a run at a time, which take far less memory."""
    runs: list[tuple[int, dict[str, pa.Array]]] = []
    names: dict[str, None] = {}
    remaining = iter(records)
    while rows := [flattened(record) for record in islice(remaining, _RUN_RECORDS)]:
        fields = dict.fromkeys(name for row in rows for name in row)
        names |= fields
        if len(names) * (len(runs) * _RUN_RECORDS + len(rows)) > _MOST_RECORD_CELLS:
            raise SourceError(
                f"{label} has more than {_MOST_RECORD_CELLS:,} cells; save it as JSON Lines or CSV"
            )
        runs.append(
            (len(rows), {name: column_of([row.get(name) for row in rows]) for name in fields})
        )
    columns = [
        joined_column([run.get(name, pa.nulls(count)) for count, run in runs]) for name in names
    ]
    return MemoryTable(label, Names(list(names)), kind, columns)


def flattened(record: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in record.items():
        if isinstance(value, dict):
            flat |= flattened(value, f"{prefix}{name}.")
        else:
            flat[f"{prefix}{name}"] = value
    return flat


def as_column(values: Any) -> pa.Array | pa.ChunkedArray:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if not hasattr(values, "__len__") or isinstance(values, str):
        raise SourceError(f"a column must be a sequence of values, not {type(values).__name__}")
    if isinstance(values, np.ndarray):
        if values.dtype.kind == "S":
            values = values.astype(str)
        if values.dtype.kind == "M":
            values = values.astype("M8[us]")
        values = values.astype(values.dtype.newbyteorder("="), copy=False)
    try:
        column = pa.array(values, from_pandas=True)
    except (pa.ArrowException, TypeError, ValueError, OverflowError):
        return column_of(list(values))
    if isinstance(column.type, pa.ExtensionType) and column.type.extension_name == "pandas.period":
        return pa.array(values.dt.to_timestamp())
    return column


def _of_pandas(frame: Any, label: str) -> MemoryTable:
    names = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in frame.columns]
    columns = [as_column(values) for _, values in frame.items()]
    width = len(names)
    for level, name in enumerate(frame.index.names):
        name = str(name) if name is not None else f"level_{level}" if level else "index"
        if name not in names:
            names.append(name)
            columns.append(as_column(frame.index.get_level_values(level).to_series(index=None)))
    return MemoryTable(label, Names(names, range(width, len(names))), "pandas", columns)
