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
    """The points of a grid (or the rows' numbers), cut into blocks at each multiple of 2^shift.

    With a shift of 0, each point is a block.
    """

    grid: Grid
    shift: int

    @property
    def first(self) -> int:
        """The number of the block that has the first point."""
        return self.grid.start >> self.shift

    @property
    def count(self) -> int:
        if not self.shift:
            return self.grid.length
        return (self.grid.last >> self.shift) - self.first + 1

    @cached_property
    def edges(self) -> Ints:
        """The first point of each block, and the end of the last."""
        cuts = ((self.first + np.arange(1, self.count)) << self.shift) - self.grid.start
        # Floor division of the negated cuts rounds them up, and cannot overflow.
        first_points = -(-cuts // self.grid.step)
        return np.concatenate([[0], first_points, [self.grid.length]])

    @cached_property
    def sizes(self) -> Ints:
        """The number of points in each block."""
        return np.diff(self.edges)

    def spread(self, means: Floats, points: slice) -> Floats:
        """Return, for each of some points, the mean of its block."""
        first, last = self.edges.searchsorted(np.array([points.start + 1, points.stop]))
        whole = means[first - 1 : last].repeat(self.sizes[first - 1 : last])
        offset = self.edges[first - 1]
        return whole[points.start - offset : points.stop - offset]


def points(space: Space) -> Grid:
    """Return the grid of Alice's keys, or else of her rows' numbers."""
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
        grid = points(space)
        # Each piece of the series, with the points that its rows are at.
        self._pieces: list[tuple[slice | Ints, Floats]] = []
        self.ones = np.zeros(grid.length)
        self.everywhere = np.ones(grid.length)
        for places, values in fold.series.pieces:
            rows: slice | Ints
            if isinstance(places, int):
                rows = slice(places, places + values.shape[1])
            else:
                rows = (places - grid.start) // grid.step
            self._pieces.append((rows, values))
            self.ones[rows] = 1.0

    def _cells(self, column: int) -> Floats:
        """Return a column's deviation at each point, with NaN where it has no cell."""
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
        """Return the column's z at each point, and 0 where it has no cell."""
        # Several folds may share the cells, so their own mean is taken and not the fold's.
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
        self._folded = Folded(fold, space)
        self._blocks = blocks
        # A block's total over the root of its size is its coordinate in an orthonormal basis.
        self._roots = np.sqrt(blocks.sizes)
        self._rows, self._absent, self._values, self._squares = fold.series.blocks(
            blocks.first, blocks.count
        )
        self.everywhere = np.pad(self._roots, (0, space.dimensions))
        complete = fold.rows == space.span
        self.ones = self.everywhere if complete else self._split(self._rows, self._folded.ones)

    def _split(self, totals: Floats, folded: Floats) -> Floats:
        """Return a vector's two parts, given its total in each block and its fold."""
        means = totals / self._blocks.sizes
        left = folded - self.space.fold(lambda rows: self._blocks.spread(means, rows))
        return np.concatenate([totals / self._roots, left])

    def _totals(self, column: int) -> Floats:
        """Return the total of the column's z in each block."""
        cells = self._rows - self._absent[column]
        return self.standard_of(column, self._values[column], cells)

    def share_in_blocks(self, column: int) -> float:
        """Return the share of a column's variance that is in the means of its blocks."""
        means = self._totals(column) / self._roots
        return float(dot(means, means) / self.counts[column])

    def presence(self, column: int) -> Floats:
        if not self.fold.missing[column]:
            return self.ones
        return self._split(self._rows - self._absent[column], self._folded.presence(column))

    def standard(self, column: int) -> Floats:
        """Return the vector of the column's z, with each of its parts at its true length."""
        vector = self._split(self._totals(column), self._folded.standard(column))
        if not self.fold.constant[column]:
            # The fold changes a length by chance, and here the true one is known.
            left = self.counts[column] * max(1 - self.share_in_blocks(column), 0.0)
            vector[len(self._roots) :] = unit(vector[len(self._roots) :]) * math.sqrt(left)
        return vector

    def excess(self, column: int) -> Floats:
        cells = self._rows - self._absent[column]
        totals = self.excess_of(column, self._values[column], self._squares[column], cells)
        return self._split(totals, self._folded.excess(column))
