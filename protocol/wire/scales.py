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
        """Quantise the means and the spreads, to as near `digits` binary places as can be sent."""
        most = LEAST_SCALE_DIGITS + (1 << SCALE_DIGITS_BITS) - 1
        digits = min(max(digits, LEAST_SCALE_DIGITS), most)
        levels = []
        for mean, spread, dither in zip(means, spreads, _dither(seed, len(means)), strict=True):
            if not spread:
                levels.append((0, 0))
                continue
            spread_dither, mean_dither = dither
            spread_level = round(math.log2(spread) * 2**digits + spread_dither)
            # The mean is measured in the spread that Bob will read, so their errors do not mix.
            sent_spread = np.exp2((spread_level - spread_dither) / 2**digits)
            levels.append((spread_level, round(mean / sent_spread * 2**digits + mean_dither)))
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
        """Return the means and the spreads that the levels stand for."""
        levels = np.array(self.levels, dtype=float) - _dither(seed, len(self.levels))
        spreads = np.exp2(levels[:, 0] * self.step)
        return levels[:, 1] * self.step * spreads, spreads

    def describe(self, seed: int) -> dict[str, list[float | None]]:
        """Return the means and the spreads as JSON values. A constant column has None."""

        def shown(values: Floats) -> list[float | None]:
            return [
                value if any(levels) and math.isfinite(value) else None
                for value, levels in zip(values.tolist(), self.levels, strict=True)
            ]

        means, spreads = self.values(seed)
        return {"means": shown(means), "spreads": shown(spreads)}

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
        return (whole << digits) | bits.read(digits)

    return level(MOST_SPREAD_OCTAVES), level(1 << MOST_MEAN_OCTAVES)


def _dither(seed: int, columns: int) -> Floats:
    """Return each column's dither, for its spread and for its mean."""
    return Stream.of(seed, "scales").dither(2 * columns).reshape(columns, 2)
