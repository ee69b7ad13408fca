"""A column's three vectors, in coordinates that keep the order of the rows.

For a table that was held, those are its rows. For a long one they are two orthogonal parts: the
means of its blocks, and then the fold of what the means leave.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from protocol.arrays import Floats, Ints, dot, unit
from protocol.errors import MismatchError
from protocol.mixing.fold import Fold
from protocol.mixing.folded import Folded
from protocol.mixing.space import Space
from protocol.wire.rows import Grid


@dataclass(frozen=True)
class Blocks:
    """The points of a grid (or the rows' numbers), cut at each multiple of 2^shift. 0 cuts all."""

    grid: Grid
    shift: int

    @property
    def first(self) -> int:
        return self.grid.start >> self.shift

    @property
    def count(self) -> int:
        return (self.grid.last >> self.shift) - self.first + 1 if self.shift else self.grid.length

    @cached_property
    def edges(self) -> Ints:
        """The first point of each block, and the end of the last."""
        cuts = (self.first + np.arange(1, self.count) << self.shift) - self.grid.start
        return np.concatenate([[0], -(-cuts // self.grid.step), [self.grid.length]])

    @cached_property
    def sizes(self) -> Ints:
        return np.diff(self.edges)

    def spread(self, means: Floats, points: slice) -> Floats:
        """Each block's mean at each of its points, for some of the points."""
        first, last = self.edges.searchsorted(np.array([points.start + 1, points.stop]))
        whole = means[first - 1 : last].repeat(self.sizes[first - 1 : last])
        return whole[points.start - self.edges[first - 1] :][: points.stop - points.start]


def points(space: Space) -> Grid:
    return space.grid or Grid(0, 1, space.rows)


def is_held(fold: Fold, space: Space) -> bool:
    """Say whether the fold has kept every row, and there is room to lay them all out in order."""
    return fold.series is not None and fold.series.whole and space.span <= fold.series.plan.held


def check_span(points: int, space: Space) -> None:
    """Refuse Bob's rows unless they are as many as the points that a body describes."""
    if space.span != points:
        raise MismatchError(
            f"the row counts differ: Alice has {points:,} rows and Bob has {space.rows:,}; "
            "both sides must hold the same rows in the same order"
        )


class Held(Folded):
    """Vectors with a coordinate for each row that there could be."""

    def __init__(self, fold: Fold, space: Space) -> None:
        super().__init__(fold, space)
        assert fold.series is not None
        grid, self._pieces = points(space), []
        self.ones, self.everywhere = np.zeros(grid.length), np.ones(grid.length)
        for at, values in fold.series.pieces:
            rows = slice(at, at + values.shape[1]) if isinstance(at, int) else at - grid.start
            self._pieces.append((rows if isinstance(rows, slice) else rows // grid.step, values))
            self.ones[self._pieces[-1][0]] = 1.0

    def _cells(self, column: int) -> Floats:
        cells = np.full(len(self.ones), np.nan)
        for rows, values in self._pieces:
            cells[rows] = values[column]
        return cells

    def readings(self, column: int) -> Floats:
        """Return a column's cells in its own units, with NaN where it has none."""
        return self.fold.in_units(column, self._cells(column))

    def presence(self, column: int) -> Floats:
        return 1.0 - np.isnan(self._cells(column)) if self.fold.missing[column] else self.ones

    def standard(self, column: int) -> Floats:
        """From the cells alone, since several folds may share them."""
        cells = self._cells(column)
        if self.fold.constant[column]:
            return np.zeros(len(cells))
        absent = np.isnan(cells)
        cells[absent] = 0.0
        cells -= cells.sum() / self.counts[column]
        cells[absent] = 0.0
        return unit(cells) * math.sqrt(self.counts[column])

    def excess(self, column: int) -> Floats:
        return np.asarray(self.standard(column) ** 2 - self.presence(column))


class Blocked(Folded):
    """Vectors with a coordinate for each block, and then one for each bucket of the fold."""

    def __init__(self, fold: Fold, space: Space, blocks: Blocks) -> None:
        super().__init__(fold, space)
        assert fold.series is not None
        self._folded, self._blocks, self._roots = Folded(fold, space), blocks, np.sqrt(blocks.sizes)
        self._rows, self._absent, self._values, self._squares = fold.series.blocks(
            blocks.first, blocks.count
        )
        self.everywhere = np.pad(self._roots, (0, space.dimensions))
        complete = fold.rows == space.span
        self.ones = self.everywhere if complete else self._split(self._rows, self._folded.ones)

    def _split(self, totals: Floats, folded: Floats) -> Floats:
        means = totals / self._blocks.sizes
        left = folded - self.space.fold(lambda rows: self._blocks.spread(means, rows))
        return np.concatenate([totals / self._roots, left])

    def _totals(self, column: int) -> Floats:
        cells = self._rows - self._absent[column]
        return self.standard_of(column, self._values[column], cells)

    def share_in_blocks(self, column: int) -> float:
        """How much of a column's variance the means hold. It needs no pass over the rows."""
        means = self._totals(column) / self._roots
        return float(dot(means, means) / self.counts[column])

    def presence(self, column: int) -> Floats:
        if not self.fold.missing[column]:
            return self.ones
        return self._split(self._rows - self._absent[column], self._folded.presence(column))

    def standard(self, column: int) -> Floats:
        """The fold changes a length by chance, and here the true one is known."""
        vector = self._split(self._totals(column), self._folded.standard(column))
        if not self.fold.constant[column]:
            left = self.counts[column] * max(1 - self.share_in_blocks(column), 0.0)
            vector[len(self._roots) :] = unit(vector[len(self._roots) :]) * math.sqrt(left)
        return vector

    def excess(self, column: int) -> Floats:
        cells = self._rows - self._absent[column]
        totals = self.excess_of(column, self._values[column], self._squares[column], cells)
        return self._split(totals, self._folded.excess(column))
