"""The means and spreads in a lean frame. They are coarser than a full message's, and cheaper."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from protocol.arrays import Floats
from protocol.errors import MessageError
from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.codes import GAMMA
from protocol.wire.constants import (
    LEAN_DITHER_BITS,
    LEAST_LEAN_SCALE_DIGITS,
    MOST_LEAN_SCALE_DIGITS,
)
from protocol.wire.lean_hash import WORD_BITS, absorb, absorb_all, halves
from protocol.wire.scales import Scales, read_levels, write_levels


@dataclass(frozen=True)
class LeanScales(Scales):
    """Each column's levels: log2 of its spread, and its mean, both rounded with dither.

    The spread's step is 2^-digits octaves. The mean's is 2^-digits times the power of two just
    below the spread, so that a chip can find its level with a shift.
    """

    @classmethod
    def of(cls, means: Floats, spreads: Floats, digits: int, seed: int) -> Self:
        digits = min(max(digits, LEAST_LEAN_SCALE_DIGITS), MOST_LEAN_SCALE_DIGITS)
        levels = []
        for mean, spread, dither in zip(means, spreads, dithers(seed, len(means)), strict=True):
            if not spread:
                levels.append((0, 0))
                continue
            height = math.floor(math.log2(spread) * 2**digits + dither[0])
            steps = math.ldexp(mean, digits - (height >> digits))
            levels.append((height, math.floor(steps + dither[1])))
        return cls(digits, tuple(levels))

    @np.errstate(over="ignore", invalid="ignore")
    def values(self, seed: int) -> tuple[Floats, Floats]:
        levels = np.array(self.levels, dtype=float) - dithers(seed, len(self.levels)) + 0.5
        octaves = np.array([height >> self.digits for height, _ in self.levels])
        return np.ldexp(levels[:, 1], octaves - self.digits), np.exp2(levels[:, 0] * self.step)

    @property
    def mean_steps(self) -> Floats:
        fractions = np.array([height % (1 << self.digits) for height, _ in self.levels])
        return np.asarray(self.step * np.exp2(-fractions * self.step))

    def write_varying(self, out: BitWriter, places: Sequence[int]) -> None:
        """Write the levels of just the columns at these places."""
        with out.part("matrix"):
            GAMMA.write(out, self.digits - LEAST_LEAN_SCALE_DIGITS + 1)
            for place in places:
                write_levels(out, self.levels[place], self.digits)

    @classmethod
    def read_varying(cls, bits: BitReader, places: Sequence[int], columns: int) -> Self:
        """Read the levels of the columns at these places. The others get zeros."""
        levels = [(0, 0)] * columns
        with bits.part("matrix"):
            digits = GAMMA.read(bits) + LEAST_LEAN_SCALE_DIGITS - 1
            if digits > MOST_LEAN_SCALE_DIGITS:
                raise MessageError("its means and spreads have too many digits")
            for place in places:
                levels[place] = read_levels(bits, digits)
        return cls(digits, tuple(levels))


def usual_digits(column_bytes: int) -> int:
    """Return digits at which rounding adds less to a slope's error than r's own error is likely to.

    That is 3 for a column's share of 11 bytes, 5 for 24, and 7 for 51.
    """
    return 2 * column_bytes.bit_length() - 5


def dithers(seed: int, columns: int) -> Floats:
    """Return two numbers in [0, 1) for each column: for its spread, and for its mean."""
    state = absorb_all(1, halves(seed))
    words = [absorb(state, at) >> WORD_BITS - LEAN_DITHER_BITS for at in range(2 * columns)]
    return np.asarray(np.reshape(words, (columns, 2)) / 2**LEAN_DITHER_BITS)
