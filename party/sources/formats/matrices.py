"""Tables whose cells all have one numeric type, and that can be read from any row."""

import copy
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from party.sources.base import no_rows
from party.sources.formats.frames import MemoryTable, as_column
from party.sources.names import Names
from party.sources.notices import Notices
from party.sources.table import Batch, NumberFormats, Table, TableInfo, batch_rows, by_row_number
from protocol.errors import SourceError

# A matrix with more columns than this, and than rows, lies on its side.
_MOST_COLUMNS = 100_000


class Matrix(Table):
    """A table of numbers that can be read from any row."""

    rows: int
    dtype: np.dtype[Any]
    # Whether another process could read a part of it.
    divisible = True

    @abstractmethod
    def read(self, start: int, stop: int, places: Sequence[int]) -> NDArray[Any]:
        """Return those rows of those columns, perhaps masked. The rows must all exist."""

    def narrowed(self, rows: range) -> tuple["Matrix", range]:
        """Return a matrix of these rows that is light to pickle, and where they are in it."""
        return self, rows

    def type_of(self, name: str) -> pa.DataType:
        return pa.from_numpy_dtype(self._arrow_dtype)

    @property
    def _arrow_dtype(self) -> np.dtype[Any]:
        if self.dtype.kind == "f" and self.dtype.itemsize != 4:
            return np.dtype(np.float64)
        return np.dtype(np.int8) if self.dtype == bool else self.dtype.newbyteorder("=")

    def batches(
        self, names: Sequence[str], numbers: NumberFormats, notices: Notices
    ) -> Iterator[Batch]:
        places = [self.names.places[name] for name in names]
        step = batch_rows(len(names))
        for start in range(0, self.rows, step):
            block = self.read(start, min(start + step, self.rows), places)
            columns = map(pa.array, block.T.astype(self._arrow_dtype, order="C"))
            named = dict(zip(names, columns, strict=True))
            yield Batch(named, len(block), by_row_number(self.label, start))


def columns_of(block: NDArray[Any], places: Sequence[int]) -> NDArray[Any]:
    """Return some columns of a block, as a view if they are neighbours."""
    run = range(places[0], places[0] + len(places))
    return block[:, run.start : run.stop] if list(places) == list(run) else block[:, places]


def matrix_shape(shape: Sequence[int], dtype: np.dtype[Any], label: str) -> tuple[int, int]:
    """Return the rows and columns of an array, or refuse one that is no table of numbers."""
    if dtype.kind not in "biuf":
        raise SourceError(f"{label} holds {dtype}, but a correlation needs real numbers")
    if len(shape) not in (1, 2):
        raise SourceError(f"{label} has shape {tuple(shape)}; give one column, or rows by columns")
    if 0 in shape:
        raise no_rows(label)
    rows, width = shape[0], shape[1] if len(shape) == 2 else 1
    if width > _MOST_COLUMNS and width > rows:
        raise SourceError(f"{label} has shape {tuple(shape)}; transpose it, to rows by columns")
    return rows, width


class ArrayMatrix(Matrix):
    """A NumPy array in memory."""

    def __init__(self, values: NDArray[Any], label: str) -> None:
        self.rows, width = matrix_shape(values.shape, values.dtype, label)
        self.info = TableInfo(label, "array", Names([""] * width), self.rows, in_memory=True)
        self.dtype = values.dtype
        self._values = values[:, None] if values.ndim == 1 else values

    def read(self, start: int, stop: int, places: Sequence[int]) -> NDArray[Any]:
        return columns_of(self._values[start:stop], places)

    def narrowed(self, rows: range) -> tuple[Matrix, range]:
        part = copy.copy(self)
        part._values = self._values[rows.start : rows.stop]
        part.rows = len(rows)
        part.info = replace(self.info, rows=len(rows))
        return part, range(len(rows))


def open_array(source: Any, label: str = "the array") -> Table:
    """Open anything that NumPy can make an array of."""
    try:
        values = source if isinstance(source, np.ma.MaskedArray) else np.asarray(source)
    except (ValueError, TypeError):
        raise SourceError(f"the rows of {label} must all have the same length") from None
    if not values.ndim:
        raise SourceError(
            f"a source cannot be of type {type(source).__name__}; "
            "give a path, an array, or a pandas, polars or Arrow table"
        )
    holds_text = values.dtype.kind in "OUST"
    if not holds_text or values.ndim > 2 or not values.size:
        return ArrayMatrix(values, label)
    columns = [as_column(column.tolist()) for column in values.reshape(len(values), -1).T]
    return MemoryTable(TableInfo(label, "array", Names([""] * len(columns))), columns)
