"""The cosine c between a codeword and its vector, which calibrates Bob's estimate.

It travels as g = ln tan θ, where c = cos θ. That one number gives both 1/c and the noise to the
precision that each needs, from c near 0 (long tables) to c near 1 (tiny ones). Only its distance
from what an ideal code would reach is sent.
"""

import math
from dataclasses import dataclass

import numpy as np

from protocol.errors import OptionError
from protocol.wire import constants as frozen
from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.quantisers import Dithered, reach


def gain_bits(allotment: int) -> int:
    """Return how many of a vector's bits go to its gain: one more as its error halves."""
    return frozen.GAIN_BASE_BITS + allotment.bit_length() // frozen.DIGITS_PER_GAIN_BIT


def usual_angle(bits: int, dimensions: int) -> float:
    """Return ln tan θ for a codeword that is only a little worse than an ideal one."""
    rate = min(max(bits, 1) / dimensions, frozen.FINEST_RATE)
    return frozen.USUAL_LOSS - math.log(math.expm1(2 * math.log(2) * rate)) / 2


@dataclass(frozen=True)
class Angle:
    """A gain as Bob reads it. `rounding` is the relative variance of 1/c."""

    tangent_squared: float
    rounding: float

    @property
    def cosine(self) -> float:
        return 1 / math.sqrt(1 + self.tangent_squared)


@dataclass(frozen=True)
class Gain:
    """A gain as it travels in so many `bits`: which range it lies in, and its level there."""

    bits: int
    range_index: int
    level: int

    @classmethod
    def of(cls, cosine: float, bits: int, usual: float, dither: float) -> "Gain":
        """Quantise a cosine, as its distance from the `usual` angle."""
        excess = math.inf
        if cosine > 0:
            excess = math.log(max(1 - cosine**2, 1e-300) / cosine**2) / 2 - usual
        if excess > frozen.GAIN_RANGES[-1]:
            raise OptionError(
                "so few bits or rows gave a codeword that says nothing of the data; "
                "raise the budget, or use another --seed or --scheme"
            )
        # A codeword that is better than can be said is only given a wider interval.
        excess = max(excess, -frozen.GAIN_RANGES[-1])
        index = next(i for i, half in enumerate(frozen.GAIN_RANGES) if abs(excess) <= half)
        level = _quantiser(bits, index, dither).levels(np.array([excess]))
        return cls(bits, index, int(level[0]))

    def angle(self, usual: float, dither: float) -> Angle:
        """Return the angle that this gain stands for."""
        quantiser = _quantiser(self.bits, self.range_index, dither)
        tangent_squared = math.exp(2 * (usual + quantiser.values(np.array([self.level]))[0]))
        sine_squared = tangent_squared / (1 + tangent_squared)
        return Angle(tangent_squared, sine_squared**2 * quantiser.variance)

    def write(self, out: BitWriter) -> None:
        width = self.bits - frozen.GAIN_RANGE_BITS
        with out.part("matrix"):
            out.write(self.range_index, frozen.GAIN_RANGE_BITS)
            out.write(self.level + reach(width), width)

    @classmethod
    def read(cls, bits: BitReader, length: int) -> "Gain":
        width = length - frozen.GAIN_RANGE_BITS
        with bits.part("matrix"):
            return cls(length, bits.read(frozen.GAIN_RANGE_BITS), bits.read(width) - reach(width))


def _quantiser(bits: int, range_index: int, dither: float) -> Dithered:
    """Return the quantiser for a gain of so many bits in one of the ranges."""
    return Dithered(
        frozen.GAIN_RANGES[range_index] / reach(bits - frozen.GAIN_RANGE_BITS), np.array([dither])
    )
