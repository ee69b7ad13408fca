"""A matrix as a source, when no option needs its cells to be looked at one by one."""

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from party.source_options import SourceOptions
from party.sources.base import Chunk, Source, SourceInfo, chunk_rows
from party.sources.clock import Clock
from party.sources.formats.matrices import Matrix
from party.sources.notices import Notice
from party.sources.rows.bounds import row_range
from party.sources.rows.extremes import Extremes
from party.sources.table import by_row_number
from protocol.arrays import Floats
from protocol.errors import SourceError

PART_CELLS = 1 << 23
_MOST_PARTS = 1024
# An array in memory is searched for fault codes only this far, since all would double the work.
_SEARCHED_CELLS = 1 << 17
_FEWEST_SEARCHED_ROWS = 256
# Rows are fetched one by one if fewer than one in so many is wanted.
_ROWS_PER_FETCH = 1000


class MatrixSource(Source):
    """The rows of a matrix. An array is passed on as views: whoever folds it meets any infinity."""

    def __init__(self, table: Matrix, options: SourceOptions) -> None:
        columns = table.names.select(options.columns or (), table.label) or table.names.all
        start, stop = row_range(options)
        self.table = table
        self._places = [table.names.places[name] for name in columns]
        self._range = range(table.rows)[start:stop]
        if not self._range:
            raise SourceError(f"none of the {table.rows:,} rows of {table.label} is left by --from")
        self.info = SourceInfo(
            columns,
            rows=len(self._range),
            clock=Clock.of(options, table.info.rate),
            in_memory=table.info.in_memory,
        )
        self._value_notices: list[Notice] | None = None
        self._whole = True

    @property
    def notices(self) -> Sequence[Notice]:
        if self._value_notices is None and self.in_memory:
            self._value_notices = self._search_first_rows()
        return [*self.table.info.notices, *(self._value_notices or ())]

    def chunks(self) -> Iterator[Chunk]:
        return self.between(0, len(self._range))

    def between(self, start: int, stop: int) -> Iterator[Chunk]:
        extremes = Extremes(self.columns, self._whole)
        wanted = self._range[start:stop]
        step = chunk_rows(len(self.columns))
        for first in wanted[::step]:
            values = self._read(first, min(first + step, wanted.stop))
            if not self.in_memory:
                extremes.add(values, by_row_number(self.table.label, first))
            yield Chunk(values)
        if not self.in_memory:
            self._value_notices = extremes.notices

    def parts(self) -> Sequence[Source]:
        rows = len(self._range)
        step = max(PART_CELLS // len(self.columns), math.ceil(rows / _MOST_PARTS))
        if rows <= step or not self.table.divisible:
            return [self]
        return [self._part(self._range[at : at + step]) for at in range(0, rows, step)]

    def take(self, indices: Sequence[int]) -> Floats:
        rows = len(self._range)
        if not 0 < len(indices) < rows // _ROWS_PER_FETCH or max(indices) >= rows:
            return super().take(indices)
        chunks = [chunk for row in indices for chunk in self.between(row, row + 1)]
        return np.concatenate([chunk.values for chunk in chunks])

    def _part(self, rows: range) -> Source:
        part = copy.copy(self)
        part.table, part._range = self.table.narrowed(rows)
        part.info = replace(self.info, rows=len(rows))
        part._whole = False
        part._value_notices = []
        return part

    def _read(self, start: int, stop: int) -> Floats:
        block = self.table.read(start, stop, self._places).astype(np.float64, copy=False)
        return block.filled(np.nan) if isinstance(block, np.ma.MaskedArray) else block

    def _search_first_rows(self) -> list[Notice]:
        extremes = Extremes(self.columns)
        rows = self._range[: max(_SEARCHED_CELLS // len(self.columns), _FEWEST_SEARCHED_ROWS)]
        extremes.add(self._read(rows.start, rows.stop))
        scope = f"in the first {len(rows):,} rows, " if len(rows) < len(self._range) else ""
        return [replace(notice, text=scope + notice.text) for notice in extremes.notices]
