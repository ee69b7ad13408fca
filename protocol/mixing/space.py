"""The space that both sides' folded columns live in."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from protocol.arrays import Floats
from protocol.mixing.placement import ByKey, ByPlace, Spots
from protocol.mixing.rotation import Rotation
from protocol.wire.rows import Grid, Keys


@dataclass(frozen=True)
class Space:
    """What a fold of `width` buckets makes of Alice's `rows`, and of her `keys` if she has any."""

    seed: int
    width: int
    rows: int
    keys: Keys | None = None

    @property
    def grid(self) -> Grid | None:
        return self.keys.grid if self.keys else None

    @cached_property
    def by_key(self) -> ByKey:
        """The rule that places Alice's keys."""
        return ByKey.of(self.seed, self.width, self.grid)

    @cached_property
    def rotation(self) -> Rotation:
        return Rotation(self.seed, self.dimensions)

    @property
    def span(self) -> float:
        """How many rows there could be: Alice's, the points of her grid, or any number."""
        if self.keys is None:
            return self.rows
        return self.grid.length if self.grid else math.inf

    @property
    def _buckets(self) -> int:
        """How many buckets are in use."""
        return self.width if self.keys is None else self.by_key.prime

    @property
    def dimensions(self) -> int:
        """The length of a folded vector. A table that fits the buckets keeps its own length."""
        return int(self.span) if self.span <= self._buckets else self.width

    @property
    def collisions(self) -> float:
        """The variance that rows sharing buckets add to the cosine of unrelated columns."""
        return max(1 / self._buckets - 1 / self.span, 0.0)

    def projection_variance(self, kept: int) -> float:
        """Return the 1/m - 1/n of a cosine that is measured on the first `kept` coordinates."""
        return self.collisions + 1 / kept - 1 / self.dimensions

    def _pieces(self) -> Iterator[tuple[slice, Spots]]:
        """Yield the spots of all the rows that there could be. Keys need a grid for that."""
        if self.grid is not None:
            return self.by_key.pieces(self.grid)
        return ByPlace(self.seed, self.width).pieces(0, self.rows, self.width)

    def fold(self, values_at: Callable[[slice], Floats | float]) -> Floats:
        """Fold a vector over all the rows that there could be, given a piece at a time."""
        folded = np.zeros((1, self.dimensions))
        for rows, spots in self._pieces():
            spots.add(folded, (values_at(rows) * spots.signs)[None])
        return np.asarray(folded[0])

    def unfold(self, folded: Floats) -> Floats:
        """Apply the transpose of the fold: give each row its bucket's value, with its sign."""
        vector = np.empty(int(self.span))
        for rows, spots in self._pieces():
            vector[rows] = folded[spots.buckets] * spots.signs
        return vector
