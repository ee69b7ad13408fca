"""A table as its reader sees it: named Arrow columns, before any cell is interpreted."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeAlias, TypeVar

import numpy as np
import pyarrow as pa

from party.sources.base import chunk_rows
from party.sources.cells.numbers import NumberFormat
from party.sources.cells.text import CellError
from party.sources.detect.layout import TableLayout
from party.sources.names import Names
from party.sources.notices import Notice, Notices
from protocol.arrays import Bools
from protocol.errors import SourceError

NumberFormats: TypeAlias = Mapping[str, NumberFormat]
# Says where a row is, in the user's terms: "data.csv, line 12".
Locator: TypeAlias = Callable[[int], str]
T = TypeVar("T")

FEWEST_ROWS = 4096
_MOST_CELLS = 1 << 23
_MOST_TEXT_BYTES = 1 << 25


def batch_rows(columns: int, text_bytes: int = 0) -> int:
    """Return the rows in a batch, given about how many bytes of text a row holds.

    Each column of a batch costs a few calls, so a wide table needs more rows than a chunk has.
    """
    rows = max(chunk_rows(columns), min(FEWEST_ROWS, _MOST_CELLS // max(columns, 1)))
    return max(min(rows, _MOST_TEXT_BYTES // max(text_bytes, 1)), 1)


def by_row_number(label: str, first: int) -> Locator:
    """Locate the rows of a batch that starts at row `first` of a table that has no lines."""
    return lambda row: f"{label}, row {first + row:,} (counting from 0)"


@dataclass(frozen=True)
class Batch:
    """Some rows of a table, as the cells of each column."""

    columns: Mapping[str, pa.Array]
    length: int
    locate: Locator

    def keep(self, wanted: Bools) -> "Batch":
        if wanted.all():
            return self
        rows = np.flatnonzero(wanted)
        columns = {name: cells.take(rows) for name, cells in self.columns.items()}
        return Batch(columns, len(rows), lambda row: self.locate(int(rows[row])))

    def read(self, name: str, reader: Callable[[pa.Array], T]) -> T:
        """Apply `reader` to one column, and say where any cell is that it refuses."""
        with self.locating_errors(name):
            return reader(self.columns[name])

    @contextmanager
    def locating_errors(self, *names: str) -> Iterator[None]:
        """Turn a CellError into a SourceError that gives its row and these columns."""
        try:
            yield
        except CellError as error:
            columns = ", ".join(map(repr, names))
            raise SourceError(f"{self.locate(error.row)}, column {columns}: {error}") from None


@dataclass(frozen=True)
class TableInfo:
    """What was detected about a table when it was opened."""

    # What errors and warnings call the table.
    label: str
    format: str
    names: Names
    # The number of rows, if it is known without reading them.
    rows: int | None = None
    # Rows a second, if the file states it.
    rate: float | None = None
    # Only delimited text and sheets have a layout.
    layout: TableLayout | None = None
    # How many columns hold numbers, in a format whose columns have no types.
    number_columns: int = 0
    repeatable: bool = True
    in_memory: bool = False
    # More for `describe` to print, such as the compression or the sheet.
    details: Mapping[str, str] = field(default_factory=dict)
    notices: tuple[Notice, ...] = ()

    @property
    def separator(self) -> str | None:
        """What stands between the cells, if the table is delimited text."""
        return self.layout.dialect.separator if self.layout and self.layout.dialect else None

    def describe(self) -> dict[str, str]:
        of_layout = self.layout.describe() if self.layout else {}
        return {"format": self.format, **of_layout, **self.details}


class Table(ABC):
    """What the reader of a format gives. A subclass sets `info` and gives `batches`."""

    info: TableInfo
    # This is turned off for one part among many, since those are read side by side.
    use_threads = True

    @property
    def label(self) -> str:
        return self.info.label

    @property
    def names(self) -> Names:
        return self.info.names

    @abstractmethod
    def batches(
        self, names: Sequence[str], numbers: NumberFormats, notices: Notices
    ) -> Iterator[Batch]:
        """Make one pass over these columns. Those in `numbers` may come as floats, if quicker."""

    def raw_batches(self, names: Sequence[str]) -> Iterator[Batch]:
        """Make a pass only to look at the cells. Its notices are thrown away."""
        return self.batches(names, {}, Notices())

    def type_of(self, name: str) -> pa.DataType:
        return pa.string()

    def parts(self) -> Sequence["Table"]:
        return [self]

    def can_look_ahead(self) -> bool:
        """Say if more may be read now without waiting, and without spoiling the real pass."""
        return True

    def count_rows(self) -> int:
        if self.info.rows is not None:
            return self.info.rows
        return sum(batch.length for batch in self.raw_batches(self.names.all[:1]))


class JoinedTable(Table):
    """Several tables with the same columns, one below another."""

    use_threads = False

    def __init__(self, info: TableInfo, parts: Sequence[Table]) -> None:
        self.info = info
        self._parts = parts

    def parts(self) -> Sequence[Table]:
        return self._parts

    def count_rows(self) -> int:
        return sum(part.count_rows() for part in self._parts)

    def batches(
        self, names: Sequence[str], numbers: NumberFormats, notices: Notices
    ) -> Iterator[Batch]:
        for part in self._parts:
            yield from part.batches(names, numbers, notices)
