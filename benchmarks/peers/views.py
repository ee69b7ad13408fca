"""The ways in which a peer cuts a column down to a few coordinates, with shared randomness."""

from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy.fft import dct

from protocol.arrays import Floats

# After one round, a column with a single spike is a cosine wave and not yet Gaussian.
_ROUNDS = 2


class Columns:
    """One side's standardised columns, with rows on the last axis, under one seed.

    Every view has a mean square of 1 on average over the seeds.
    """

    def __init__(self, values: Floats, seed: int) -> None:
        self._values, self._seed = values, seed
        self._sketches: dict[int, Floats] = {}
        self.rows: int = values.shape[-1]

    def rotated(self, count: int) -> Floats:
        return self._rotation[..., :count]

    def sampled(self, count: int) -> Floats:
        return self._values[..., self._random(1).choice(self.rows, count, replace=False)]

    def sketched(self, count: int) -> Floats:
        """CountSketch of the rotation, with buckets of equal size, which collide the least."""
        if count not in self._sketches:
            runs, rest = divmod(self.rows, count)
            whole, last = np.split(self._signed, [runs * count], axis=-1)
            counters = whole.reshape(*whole.shape[:-1], runs, count).sum(axis=-2)
            counters[..., :rest] += last
            self._sketches[count] = counters * np.sqrt(count / self.rows)
        return self._sketches[count]

    @cached_property
    def _rotation(self) -> Floats:
        values: Floats = self._values
        random = self._random(0)
        for _ in range(_ROUNDS):
            values = dct(values * random.choice([-1.0, 1.0], self.rows), norm="ortho")
        return values

    @cached_property
    def _signed(self) -> Floats:
        return np.asarray(self._rotation * self._random(2).choice([-1.0, 1.0], self.rows))

    def _random(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, purpose])


View: TypeAlias = Callable[[Columns, int], Floats]
