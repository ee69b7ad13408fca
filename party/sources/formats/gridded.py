"""Variables over named dimensions, as NetCDF and xarray have them, and a table cut from those."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa

from party.sources.cells.text import plain, plain_type
from party.sources.formats.frames import as_column
from party.sources.names import Names
from party.sources.notices import Notice, Notices
from party.sources.table import Batch, NumberFormats, Table, TableInfo, batch_rows, by_row_number

# Returns a variable's cells for a slice of each of its dimensions. At most one slice is long.
CellReader: TypeAlias = Callable[[str, tuple[slice, ...]], pa.Array]


class Variable(NamedTuple):
    dimensions: tuple[str, ...]
    type: pa.DataType
    # A coordinate says where the data are, and is not a column unless it is asked for.
    is_coordinate: bool
    # If it counts a time that cannot be read as one, why not.
    time_fault: str | None = None


class Dataset(ABC):
    """A subclass sets these fields, and gives `reader`."""

    label: str
    format: str
    sizes: dict[str, int]
    variables: dict[str, Variable]

    @abstractmethod
    def reader(self) -> AbstractContextManager[CellReader]:
        """Open the dataset for one pass."""

    def with_indexes(self) -> dict[str, Variable]:
        """Return the variables, and one that counts from 0 for each dimension that has none."""
        bare = [name for name in self.sizes if name not in self.variables]
        return self.variables | {name: Variable((name,), pa.int64(), True) for name in bare}


class GriddedTable(Table):
    """Has a row for each place `along` one dimension, at the `picked` place of each other one.

    A variable that lies only along picked dimensions is the same in every row.
    """

    def __init__(
        self,
        dataset: Dataset,
        names: Sequence[str],
        along: str,
        picked: Mapping[str, int],
        notices: Sequence[Notice] = (),
    ) -> None:
        self._dataset = dataset
        self._along = along
        self._picked = picked
        self._variables = variables = dataset.with_indexes()
        labels = [
            place
            for place, name in enumerate(names)
            if variables[name].is_coordinate or along not in variables[name].dimensions
        ]
        self.info = TableInfo(
            dataset.label,
            dataset.format,
            Names(names, labels),
            dataset.sizes[along],
            details={"rows along": along},
            notices=tuple(notices),
        )
        self._variable_of = dict(zip(self.names.all, names, strict=True))

    def type_of(self, name: str) -> pa.DataType:
        return plain_type(self._variables[self._variable_of[name]].type)

    def batches(
        self, names: Sequence[str], numbers: NumberFormats, notices: Notices
    ) -> Iterator[Batch]:
        total = self._dataset.sizes[self._along]
        step = batch_rows(len(names))
        with self._dataset.reader() as read:
            for start in range(0, total, step):
                rows = slice(start, min(start + step, total))
                columns = {name: self._cells(read, self._variable_of[name], rows) for name in names}
                yield Batch(columns, rows.stop - start, by_row_number(self.label, start))

    def _cells(self, read: CellReader, name: str, rows: slice) -> pa.Array:
        slices = {other: slice(at, at + 1) for other, at in self._picked.items()}
        slices[self._along] = rows
        dimensions = self._variables[name].dimensions
        if name in self._dataset.variables:
            cells = plain(read(name, tuple(slices[dimension] for dimension in dimensions)))
        else:
            cells = pa.array(np.arange(slices[name].start, slices[name].stop))
        return cells if self._along in dimensions else pa.repeat(cells[0], rows.stop - rows.start)


def flat_cells(values: Any) -> pa.Array:
    """Return the cells of an array of any shape, masked or not, as one column."""
    return plain(as_column(values.ravel()))
