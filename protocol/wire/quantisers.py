"""Scalar quantisers, from values to integer levels and back."""

from dataclasses import dataclass

import numpy as np

from protocol.arrays import Floats, Ints


@dataclass(frozen=True)
class Uniform:
    """2^width equal cells on [low, high], each read as its middle. Values outside are clipped."""

    low: float
    high: float
    width: int

    @property
    def step(self) -> float:
        """The width of a cell."""
        return (self.high - self.low) / (1 << self.width)

    def levels(self, values: Floats) -> Ints:
        cells = np.floor((values - self.low) / self.step)
        return np.asarray(np.clip(cells, 0, (1 << self.width) - 1), dtype=np.int64)

    def values(self, levels: Ints) -> Floats:
        return self.low + (levels + 0.5) * self.step


@dataclass(frozen=True)
class Dithered:
    """Multiples of `step`, with a shared dither in [-1/2, 1/2) that is added and then taken off.

    The error is uniform and independent of the value, so whatever is linear in it stays unbiased.
    """

    step: float
    dither: Floats

    @property
    def variance(self) -> float:
        """The variance of the error."""
        return self.step**2 / 12

    def levels(self, values: Floats) -> Ints:
        return np.floor(values / self.step + self.dither + 0.5).astype(np.int64)

    def values(self, levels: Ints) -> Floats:
        return (levels - self.dither) * self.step


def reach(width: int) -> int:
    """Return how many steps from zero a dithered value may be, if its level has `width` bits."""
    return (1 << (width - 1)) - 1
