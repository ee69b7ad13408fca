"""A matrix as a source, when no option needs its cells to be looked at one by one."""

import copy
from collections.abc import Iterator, Sequence

import numpy as np

from party.source_options import SourceOptions
from party.sources.base import Chunk, Source, chunk_rows
from party.sources.formats.matrices import Matrix
from party.sources.rows.extremes import Extremes
from party.sources.rows.plan import row_range
from party.sources.table import numbered
from protocol.arrays import Floats
from protocol.errors import SourceError

PART_CELLS = 1 << 23
_MOST_PARTS = 1024
_GLANCE_CELLS = 1 << 17


class MatrixSource(Source):
    """The rows of a matrix. An array is passed on as views: whoever folds it meets any infinity."""

    rows: int

    def __init__(self, table: Matrix, options: SourceOptions) -> None:
        self.table, self.in_memory = table, table.in_memory
        self.columns = table.names.select(options.columns or (), table.label) or table.names.all
        self._places = [table.names.places[name] for name in self.columns]
        start, stop = row_range(options)
        self._range = range(table.rows)[start:stop]
        self.rows = len(self._range)
        self._found: list[str] | None = None
        self._whole = True
        if not self.rows:
            raise SourceError(f"none of the {table.rows:,} rows of {table.label} is left by --from")

    @property
    def warnings(self) -> tuple[str, ...]:
        if self._found is None and self.in_memory:
            self._found = self._glance()
        return (*self.table.notes.values(), *(self._found or ()))

    def chunks(self) -> Iterator[Chunk]:
        return self.between(0, self.rows)

    def between(self, start: int, stop: int) -> Iterator[Chunk]:
        extremes, wanted = Extremes(self.columns, self._whole), self._range[start:stop]
        for first in wanted[:: chunk_rows(len(self.columns))]:
            values = self._read(first, min(first + chunk_rows(len(self.columns)), wanted.stop))
            if not self.in_memory:
                extremes.add(values, numbered(self.table.label, first))
            yield Chunk(values)
        if not self.in_memory:
            self._found = extremes.warnings

    def parts(self) -> Sequence[Source]:
        step = max(PART_CELLS // len(self.columns), -(-self.rows // _MOST_PARTS))
        if self.rows <= step or not self.table.divisible:
            return [self]
        return [self._part(self._range[at : at + step]) for at in range(0, self.rows, step)]

    def _part(self, rows: range) -> Source:
        part = copy.copy(self)
        part.table, part._range = self.table.narrowed(rows)
        part.rows, part._whole, part._found = len(rows), False, []
        return part

    def take(self, indices: Sequence[int]) -> Floats:
        if not 0 < len(indices) < self.rows // 1000 or max(indices) >= self.rows:
            return super().take(indices)
        return np.concatenate([c.values for row in indices for c in self.between(row, row + 1)])

    def _read(self, start: int, stop: int) -> Floats:
        block = self.table.read(start, stop, self._places).astype(np.float64, copy=False)
        return block.filled(np.nan) if isinstance(block, np.ma.MaskedArray) else block

    def _glance(self) -> list[str]:
        """Sentinels in the first rows only, since a scan of a long array would double the work."""
        extremes = Extremes(self.columns)
        seen = self._range[: max(_GLANCE_CELLS // len(self.columns), 256)]
        extremes.add(self._read(seen.start, seen.stop))
        scope = f"in the first {len(seen):,} rows, " if len(seen) < self.rows else ""
        return [scope + warning for warning in extremes.warnings]
