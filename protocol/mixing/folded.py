"""A finished fold, read as the three vectors that pairwise correlation needs of each column.

With z the column standardised on its own cells and zero elsewhere, they are z, the presence of a
cell (1 or 0), and the excess z² - presence.
"""

from functools import cached_property

import numpy as np

from protocol.arrays import Floats, Ints
from protocol.errors import OptionError
from protocol.mixing.fold import Fold
from protocol.mixing.space import Space

# Keys are too crowded if they fill fewer than one in so many of the buckets that they could.
_MOST_CROWDING = 8


class Folded:
    """The vectors of each column, in a space. `counts` are the cells that each column has."""

    def __init__(self, fold: Fold, space: Space) -> None:
        self.fold = fold
        self.space = space
        self.counts: Ints = fold.rows - fold.missing
        cells = np.maximum(self.counts, 1)
        self.mean = fold.total / cells
        # An infinite variance makes a constant column's standard vector zero.
        self.variance = np.where(fold.constant, np.inf, fold.total_squares / cells - self.mean**2)
        self._buckets: slice | Ints = slice(space.dimensions)
        ones = fold.ones
        if fold.plan.keyed and fold.plan.grid is None:
            self._check_spread(ones)
            # Alice folded before she knew her grid, so her buckets are now put in its order.
            if (grid := space.by_key.grid) is not None:
                points = grid.start + grid.step * np.arange(grid.length)
                self._buckets = space.by_key.remainders(points)
        self.ones: Floats = ones[self._buckets]

    def _check_spread(self, ones: Floats) -> None:
        """Raise if Alice's keys fall into too few buckets."""
        prime, grid = self.space.by_key.prime, self.space.grid
        crowded = np.count_nonzero(ones) < min(self.fold.rows, prime) // _MOST_CROWDING
        if crowded or (grid is not None and grid.step % prime == 0):
            raise OptionError(
                f"many keys differ by multiples of {prime}, which this seed cannot tell apart; "
                "encode with another --seed"
            )

    @cached_property
    def everywhere(self) -> Floats:
        """The fold of a one on each row that there could be."""
        return self.ones if self.fold.rows == self.space.span else self.space.fold(lambda _: 1.0)

    def presence(self, column: int) -> Floats:
        """Return the vector of a one for each cell that the column has."""
        if not self.fold.missing[column]:
            return self.ones
        return np.asarray(self.ones - self.fold.absent[column, self._buckets])

    def standard(self, column: int) -> Floats:
        """Return the vector of the column's z."""
        values = self.fold.values[column, self._buckets]
        return self.standard_of(column, values, self.presence(column))

    def excess(self, column: int) -> Floats:
        """Return the vector of the column's z² - presence."""
        values, squares = (
            sums[column, self._buckets] for sums in (self.fold.values, self.fold.squares)
        )
        return self.excess_of(column, values, squares, self.presence(column))

    def standard_of(self, column: int, values: Floats, presence: Floats) -> Floats:
        """Standardise any linear map of a column's deviations, given that map of its presence."""
        return np.asarray((values - self.mean[column] * presence) / np.sqrt(self.variance[column]))

    def excess_of(self, column: int, values: Floats, squares: Floats, presence: Floats) -> Floats:
        """Do the same for the excess, given that map of the squared deviations too."""
        squares = squares - self.mean[column] * (2 * values - self.mean[column] * presence)
        return np.asarray(squares / self.variance[column] - presence)
