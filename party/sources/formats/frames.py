"""Tables in memory: Arrow, pandas, polars, and columns of Python values."""

import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any, NamedTuple, TypeAlias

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
from party.sources.notices import Notices
from party.sources.table import (
    Batch,
    Locator,
    NumberFormats,
    Table,
    TableInfo,
    batch_rows,
    by_row_number,
)
from protocol.errors import SourceError

Column: TypeAlias = pa.Array | pa.ChunkedArray

_RUN_RECORDS = 4096
_MOST_RECORD_CELLS = 1 << 25


class MemoryTable(Table):
    """Whole Arrow columns. `locate` says where a row is, if not just by its number."""

    def __init__(
        self, info: TableInfo, columns: Sequence[Column], locate: Locator | None = None
    ) -> None:
        if len(set(map(len, columns))) != 1:
            raise SourceError(f"{info.label} needs at least one column, and all of the same length")
        self._rows = len(columns[0])
        self.info = replace(info, rows=self._rows, in_memory=True)
        self._columns = dict(zip(info.names.all, columns, strict=True))
        self._locate = locate

    def type_of(self, name: str) -> pa.DataType:
        return plain_type(self._columns[name].type)

    def batches(
        self, names: Sequence[str], numbers: NumberFormats, notices: Notices
    ) -> Iterator[Batch]:
        columns = {name: self._columns[name] for name in names}
        return sliced(columns, self._rows, self._locate or by_row_number(self.label, 0))


def sliced(columns: Mapping[str, Column], rows: int, locate: Locator) -> Iterator[Batch]:
    """Cut whole Arrow columns into batches."""

    def locate_in_batch(start: int, row: int) -> str:
        return locate(start + row)

    step = batch_rows(len(columns), sum(map(_longest_coded_text, columns.values())))
    for start in range(0, rows, step):
        cells = {name: plain(column[start : start + step]) for name, column in columns.items()}
        yield Batch(cells, min(step, rows - start), partial(locate_in_batch, start))


def _longest_coded_text(column: Column) -> int:
    """Return the bytes that a cell of a dictionary-coded column may take once it is spelled out."""
    chunks = getattr(column, "chunks", [column])
    if not (chunks and pa.types.is_dictionary(column.type)):
        return 0
    words = plain(chunks[0].dictionary)
    return int(lengths(trimmed(words)).max(initial=0)) if is_text(words.type) else 0


def open_frame(source: Any, label: str = "the table") -> MemoryTable | None:
    """Open a table in memory, or return None if this is not one."""
    # A source can come from pandas or polars only if the program has already imported them.
    pandas, polars = sys.modules.get("pandas"), sys.modules.get("polars")
    if pandas and isinstance(source, pandas.DataFrame | pandas.Series | pandas.Index):
        frame = source if source.ndim == 2 else pandas.Series(source).to_frame()
        return _table_of_pandas(frame, label)
    if polars and isinstance(source, polars.DataFrame | polars.LazyFrame | polars.Series):
        return _table_of_arrow(_polars_as_arrow(source, polars), label)
    if isinstance(source, np.ndarray) and source.dtype.names and source.ndim == 1:
        return table_of_columns({name: source[name] for name in source.dtype.names}, label)
    if isinstance(source, list | tuple) and source and all(isinstance(r, Mapping) for r in source):
        return table_of_records(source, label, "records")
    if isinstance(source, Mapping):
        return table_of_columns(source, label)
    if isinstance(source, pa.Array | pa.ChunkedArray):
        return MemoryTable(TableInfo(label, "Arrow", Names([""])), [source])
    return _table_of_arrow(source, label) if hasattr(source, "__arrow_c_stream__") else None


def table_of_columns(source: Mapping[Any, Any], label: str) -> MemoryTable:
    if pandas := sys.modules.get("pandas"):
        indexes = [column.index for column in source.values() if isinstance(column, pandas.Series)]
        if not all(index.equals(indexes[0]) for index in indexes):
            raise SourceError(
                f"the series in {label} have different indexes; line them up with pandas.DataFrame"
            )
    info = TableInfo(label, "columns", Names([str(name) for name in source]))
    return MemoryTable(info, [as_column(values) for values in source.values()])


def _table_of_arrow(source: Any, label: str) -> MemoryTable:
    with reading(label, TypeError):
        table = pa.table(source)
    return MemoryTable(TableInfo(label, "Arrow", schema_names(table.schema)), table.columns)


def _polars_as_arrow(source: Any, polars: Any) -> pa.Table:
    frame = source.to_frame() if isinstance(source, polars.Series) else source.lazy().collect()
    # Arrow has no integers of 128 bits.
    wide = [kind for kind in frame.dtypes if str(kind).endswith("Int128")]
    return frame.cast(dict.fromkeys(wide, polars.String)).to_arrow()


def _table_of_pandas(frame: Any, label: str) -> MemoryTable:
    """Convert a DataFrame. Each level of its index becomes one more column, of row labels."""
    names = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in frame.columns]
    columns = [as_column(values) for _, values in frame.items()]
    width = len(names)
    for level, given in enumerate(frame.index.names):
        default = f"level_{level}" if level else "index"
        name = default if given is None else str(given)
        if name not in names:
            names.append(name)
            columns.append(as_column(frame.index.get_level_values(level).to_series(index=None)))
    return MemoryTable(TableInfo(label, "pandas", Names(names, range(width, len(names)))), columns)


def schema_names(schema: pa.Schema) -> Names:
    """Return an Arrow schema's names, with any that pandas wrote for its index as row labels."""
    index = (schema.pandas_metadata or {}).get("index_columns", ())
    return Names(schema.names, [place for place, name in enumerate(schema.names) if name in index])


class _RecordRun(NamedTuple):
    rows: int
    columns: dict[str, pa.Array]


def table_of_records(records: Iterable[Mapping[Any, Any]], label: str, kind: str) -> MemoryTable:
    """Make a table of mappings. They become Arrow columns a run at a time, to save memory."""
    runs: list[_RecordRun] = []
    names: dict[str, None] = {}
    remaining = iter(records)
    while rows := [flattened(record) for record in islice(remaining, _RUN_RECORDS)]:
        fields = dict.fromkeys(name for row in rows for name in row)
        names |= fields
        if len(names) * (len(runs) * _RUN_RECORDS + len(rows)) > _MOST_RECORD_CELLS:
            raise SourceError(
                f"{label} has more than {_MOST_RECORD_CELLS:,} cells; save it as JSON Lines or CSV"
            )
        cells = {name: column_of([row.get(name) for row in rows]) for name in fields}
        runs.append(_RecordRun(len(rows), cells))
    columns = [
        joined_column([run.columns.get(name, pa.nulls(run.rows)) for run in runs]) for name in names
    ]
    return MemoryTable(TableInfo(label, kind, Names(list(names))), columns)


def flattened(record: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    """Bring nested fields to the top, under names like `wind.speed`."""
    flat: dict[str, Any] = {}
    for name, value in record.items():
        if isinstance(value, dict):
            flat |= flattened(value, f"{prefix}{name}.")
        else:
            flat[f"{prefix}{name}"] = value
    return flat


def as_column(values: Any) -> Column:
    """Convert any sequence of values to Arrow, as text if they are of mixed types."""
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
