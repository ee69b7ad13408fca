"""The header field for `--fit`: the mean and the spread of each of Alice's columns."""

import math
from dataclasses import dataclass

import numpy as np

from protocol.arrays import Floats
from protocol.errors import MessageError
from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.codes import DELTA, INTEGER
from protocol.wire.constants import (
    LEAST_SCALE_DIGITS,
    MOST_MEAN_OCTAVES,
    MOST_SPREAD_OCTAVES,
    SCALE_DIGITS_BITS,
)
from protocol.wire.randomness import Stream


@dataclass(frozen=True)
class Scales:
    """Each column's levels: log2 of its spread, and its mean in spreads, in steps of 2^-digits.

    Both are dithered, so their errors are uniform whatever the data. A constant column has zeros.
    """

    digits: int
    levels: tuple[tuple[int, int], ...]

    @classmethod
    def of(cls, means: Floats, spreads: Floats, digits: int, seed: int) -> "Scales":
        most = LEAST_SCALE_DIGITS + (1 << SCALE_DIGITS_BITS) - 1
        digits, levels = min(max(digits, LEAST_SCALE_DIGITS), most), []
        for mean, spread, dither in zip(means, spreads, _dither(seed, len(means)), strict=True):
            height = round(math.log2(spread) * 2**digits + dither[0]) if spread else 0
            sent = np.exp2((height - dither[0]) / 2**digits)
            levels.append((height, round(mean / sent * 2**digits + dither[1]) if spread else 0))
        return cls(digits, tuple(levels))

    @property
    def step(self) -> float:
        return math.ldexp(1.0, -self.digits)

    @property
    def mean_steps(self) -> Floats:
        """The step to which each column's mean is rounded, in its own spreads."""
        return np.full(len(self.levels), self.step)

    @np.errstate(over="ignore", invalid="ignore")
    def values(self, seed: int) -> tuple[Floats, Floats]:
        """The means and the spreads."""
        levels = np.array(self.levels, dtype=float) - _dither(seed, len(self.levels))
        spreads = np.exp2(levels[:, 0] * self.step)
        return levels[:, 1] * self.step * spreads, spreads

    def describe(self, seed: int) -> dict[str, list[float | None]]:
        """As JSON values. A constant column has none."""
        known = [any(pair) for pair in self.levels]
        return {
            name: [
                v if k and math.isfinite(v) else None
                for v, k in zip(values.tolist(), known, strict=True)
            ]
            for name, values in zip(("means", "spreads"), self.values(seed), strict=True)
        }

    def write(self, out: BitWriter) -> None:
        with out.part("matrix"):
            out.write(self.digits - LEAST_SCALE_DIGITS, SCALE_DIGITS_BITS)
            DELTA.write(out, len(self.levels))
            for levels in self.levels:
                write_levels(out, levels, self.digits)

    @classmethod
    def read(cls, bits: BitReader) -> "Scales":
        with bits.part("matrix"):
            digits = LEAST_SCALE_DIGITS + bits.read(SCALE_DIGITS_BITS)
            columns = range(DELTA.read(bits))
            return cls(digits, tuple(read_levels(bits, digits) for _ in columns))


def write_levels(out: BitWriter, levels: tuple[int, int], digits: int) -> None:
    """Write one column's two levels, each as a whole part and then its binary digits."""
    for level in levels:
        INTEGER.write(out, level >> digits)
        out.write(level % (1 << digits), digits)


def read_levels(bits: BitReader, digits: int) -> tuple[int, int]:
    """Read the levels of one column's spread and mean."""

    def level(most: int) -> int:
        if abs(whole := INTEGER.read(bits)) > most:
            raise MessageError("a mean or a spread in the message is out of range")
        return whole << digits | bits.read(digits)

    return level(MOST_SPREAD_OCTAVES), level(1 << MOST_MEAN_OCTAVES)


def _dither(seed: int, columns: int) -> Floats:
    return Stream.of(seed, "scales").dither(2 * columns).reshape(columns, 2)
