"""The matrix of joint coding: Theorem 4 of the paper, for any codewords.

X holds Alice's unit columns as rows, P their orthonormal components, and C the codewords, each
divided by its cosine. With B = C Pᵀ, the estimate is M C y for M = X Pᵀ B⁻¹. It is exact for the
part of y that X explains, so its error scales with 1 - R². The coarse S = B Bᵀ lets Bob estimate
that R².
"""

import math
from dataclasses import dataclass

import numpy as np

from protocol.arrays import Floats, Ints
from protocol.bits import BitReader, BitWriter
from protocol.errors import OptionError
from protocol.quantisers import Dithered, Uniform, reach
from protocol.randomness import Stream

_STEP_BITS, _OVERLAP_BITS, _DROPPED_BITS = 7, 5, 6
# An entry of S off its diagonal, in units of its own standard deviation.
OVERLAP = Uniform(-4.0, 4.0, _OVERLAP_BITS)


def matrix_bits(columns: int, entry_bits: tuple[int, ...]) -> int:
    components = len(entry_bits)
    dropped = _DROPPED_BITS if components < columns else 0
    return (
        _STEP_BITS + columns * sum(entry_bits) + math.comb(components, 2) * _OVERLAP_BITS + dropped
    )


@dataclass(frozen=True, eq=False)
class Matrix:
    """Levels. At most 2^-`dropped` of a column's variance is in components that were left out."""

    step: int
    entries: Ints
    overlaps: Ints
    dropped: int

    @classmethod
    def fit(
        cls, loadings: Floats, inner: Floats, noise: Floats, entry_bits: tuple[int, ...], seed: int
    ) -> "Matrix":
        """From X Pᵀ, B, and each codeword's noise variance."""
        mixing = loadings @ np.linalg.pinv(inner)
        needed = (np.abs(mixing).max(axis=0) / [reach(width) for width in entry_bits]).max()
        if needed > _step_size(0) or np.linalg.cond(inner) > 1e6:
            raise OptionError(
                "so few bits or rows cannot tell the columns apart; raise the budget, or use "
                "another --seed or --scheme"
            )
        step = min(int(4 * math.log2(_step_size(0) / needed)), (1 << _STEP_BITS) - 1)
        pairs = np.triu_indices(len(inner), 1)
        left_out = max(float((1 - np.square(loadings).sum(axis=1)).max()), 1e-18)
        return cls(
            step,
            _quantiser(step, mixing.shape, seed).levels(mixing),
            OVERLAP.levels(((inner @ inner.T) / overlap_spread(noise))[pairs]),
            max(int(-math.log2(left_out)), 0),
        )

    def mixing(self, seed: int) -> tuple[Floats, float]:
        """M, and the variance of the rounding in each entry."""
        quantiser = _quantiser(self.step, self.entries.shape, seed)
        return quantiser.values(self.entries), quantiser.variance

    def gram(self, noise: Floats) -> Floats:
        """S."""
        upper = np.zeros((len(noise), len(noise)))
        upper[np.triu_indices(len(noise), 1)] = OVERLAP.values(self.overlaps)
        return np.eye(len(noise)) + (upper + upper.T) * overlap_spread(noise)

    @property
    def left_out(self) -> float:
        columns, components = self.entries.shape
        return 2.0**-self.dropped if components < columns else 0.0

    def write(self, out: BitWriter, entry_bits: tuple[int, ...]) -> None:
        with out.part("matrix"):
            out.write(self.step, _STEP_BITS)
            for row in self.entries:
                for level, width in zip(row, entry_bits, strict=True):
                    out.write(level + reach(width), width)
            for level in self.overlaps:
                out.write(level, _OVERLAP_BITS)
            if len(entry_bits) < len(self.entries):
                out.write(self.dropped, _DROPPED_BITS)

    @classmethod
    def read(cls, bits: BitReader, columns: int, entry_bits: tuple[int, ...]) -> "Matrix":
        with bits.part("matrix"):
            step = bits.read(_STEP_BITS)
            entries = [[bits.read(w) - reach(w) for w in entry_bits] for _ in range(columns)]
            overlaps = [bits.read(_OVERLAP_BITS) for _ in range(math.comb(len(entry_bits), 2))]
            dropped = bits.read(_DROPPED_BITS if len(entry_bits) < columns else 0)
        return cls(step, np.array(entries), np.array(overlaps, dtype=np.int64), dropped)


def overlap_spread(noise: Floats) -> Floats:
    return np.asarray(np.sqrt(noise[:, None] + noise))


def _step_size(level: int) -> float:
    return float(2.0 ** (4 - level / 4))


def _quantiser(step: int, shape: tuple[int, ...], seed: int) -> Dithered:
    dither = Stream.of(seed, "matrix").dither(math.prod(shape))
    return Dithered(_step_size(step), dither.reshape(shape))
