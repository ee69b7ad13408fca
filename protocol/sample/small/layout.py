"""Which of a column's rows are coded, and the coordinates in which they are.

A window is cut into cells. A cell is one row, unless the window is folded: then it is a block of
rows, and what the blocks' means leave is added into buckets. Cells that are listed as holes are
left out, and the rest are closed up.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import dct, idct

from protocol.arrays import Bools, Floats, Ints
from protocol.sample.small.randomness import Purpose, Randomness
from protocol.wire.constants import SMALL_BLOCKS, SMALL_BUCKETS


@dataclass(frozen=True)
class WindowCells:
    """How a window of `rows` rows is cut."""

    rows: int
    folded: bool = False

    @property
    def count(self) -> int:
        return SMALL_BLOCKS if self.folded else self.rows

    def first_row(self, cell: int) -> int:
        return cell * self.rows // self.count

    @cached_property
    def sizes(self) -> Ints:
        return np.diff(np.arange(self.count + 1) * self.rows // self.count)


class KeptRows:
    """The map between vectors on a column's kept rows and their coordinates.

    The coordinates are one for each kept cell, and then one for each bucket.
    """

    def __init__(self, cells: WindowCells, kept_cells: Bools, seed: int) -> None:
        self.folded = cells.folded
        self.sizes = cells.sizes[kept_cells]
        self.kept: Bools = kept_cells.repeat(cells.sizes)
        self.cell_count = len(self.sizes)
        self.row_count = int(self.sizes.sum())
        self.dimensions = self.cell_count + (SMALL_BUCKETS if self.folded else 0)
        if self.folded:
            self._buckets = np.flatnonzero(self.kept) % SMALL_BUCKETS
            self._signs = Randomness(seed, 0).signs(Purpose.FOLD, cells.rows)[self.kept]

    @property
    def collisions(self) -> float:
        """The variance that rows sharing buckets add to the product of unrelated unit vectors."""
        return max(1 / SMALL_BUCKETS - 1 / len(self.kept), 0.0) if self.folded else 0.0

    def cell_means(self, vector: Floats) -> Floats:
        if not self.folded:
            return vector
        return np.asarray(np.add.reduceat(vector, self.sizes.cumsum() - self.sizes) / self.sizes)

    def smoothed(self, vector: Floats) -> Floats:
        """Return the vector with each row replaced by the mean of its cell."""
        return self.cell_means(vector).repeat(self.sizes) if self.folded else vector

    def coordinates(self, vector: Floats, cosines: bool) -> Floats:
        cells = self.cell_means(vector) * np.sqrt(self.sizes)
        if cosines:
            cells = dct(cells, norm="ortho")
        if not self.folded:
            return cells
        within = (vector - self.smoothed(vector)) * self._signs
        return np.concatenate([cells, np.bincount(self._buckets, within, SMALL_BUCKETS)])

    def in_rows(self, coordinates: Floats, cosines: bool) -> Floats:
        """Apply the transpose of `coordinates`, which is its inverse if nothing is folded."""
        cells = coordinates[: self.cell_count]
        if cosines:
            cells = idct(cells, norm="ortho")
        if not self.folded:
            return cells
        within = coordinates[self.cell_count :][self._buckets] * self._signs
        means = (cells / np.sqrt(self.sizes)).repeat(self.sizes)
        return np.asarray(means + within - self.smoothed(within))
