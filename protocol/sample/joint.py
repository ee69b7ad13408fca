"""Coding several columns together: Theorem 4 of the paper, for any probes.

X holds Alice's unit columns as rows, P their orthonormal components, and C the probes for those.
With B = C Pᵀ, the estimate is M C y for M = X Pᵀ B⁻¹. It is exact for the part of y that X
explains, so its error scales with 1 - R². The coarse S = B Bᵀ lets Bob estimate that R².
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from protocol.arrays import Floats, Ints
from protocol.errors import MessageError, OptionError
from protocol.inference.evidence import Evidence
from protocol.limits import MAX_JOINT_COLUMNS, check_limit
from protocol.sample.probes import ARITHMETIC, kept_variance
from protocol.wire import constants as frozen
from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.codes import GAMMA
from protocol.wire.quantisers import Dithered, Uniform, reach
from protocol.wire.randomness import Stream

# An entry of S off its diagonal, in units of its own standard deviation.
_CROSS = Uniform(-frozen.CROSS_RANGE, frozen.CROSS_RANGE, frozen.CROSS_BITS)
# Components are left out if together they add less than this share of the noise, or are this small.
_NEGLIGIBLE_SHARE = 0.01
_LEAST_EIGENVALUE = 1e-7
# A path of k bits has a noise of about 1 / (1.3 k), and an ideal code one of 1 / (2 ln 2 k).
_FLAT_PRECISION_PER_BIT = 1.3
_IDEAL_PRECISION_PER_BIT = 1.39
# The matrix is planned for a share of Bob's column, within this range, that hers leave unexplained.
_LEAST_UNEXPLAINED, _MOST_UNEXPLAINED = 1e-4, 0.25
_LEAST_EXTRA_BITS = 2
_MOST_CONDITION = 1e6
# Correlations are rounded to multiples of one over this.
_PRECISION = 2.0**34
# The most bias that is taken out of R². It only keeps a divisor away from zero.
_MOST_BIAS = 0.5


def principal_loadings(columns: Floats) -> Floats:
    """Return the loadings of unit columns, given as rows, on their components, largest first."""
    # Rounding keeps the last digits, which depend on the chunks, from turning the components.
    values, vectors = np.linalg.eigh(np.rint(columns @ columns.T * _PRECISION) / _PRECISION)
    return np.asarray((vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1])


def principal_transform(columns: Floats, components: int) -> Floats:
    """Return the rows that take unit columns to their first components, of length one."""
    loadings = principal_loadings(columns)[:, :components]
    return np.asarray((loadings / np.square(loadings).sum(axis=0)).T)


def needed_loadings(columns: Floats, noise: float) -> Floats:
    """Return the loadings, without the components that add little beside the code's `noise`."""
    loadings = principal_loadings(columns)
    tails = np.cumsum(np.square(loadings)[:, ::-1], axis=1).max(axis=0)
    needed = int((tails > max(_NEGLIGIBLE_SHARE * noise, _LEAST_EIGENVALUE)).sum())
    return loadings[:, : max(needed, 1)]


def choose_entry_bits(
    loadings: Floats, bits: int, expected: float, noise: float | None = None
) -> tuple[int, ...]:
    """Return the width of the matrix's entries for each component.

    They are as fine as makes a bit spent on the matrix worth a bit spent on the codewords. `noise`
    is a column's, if it is not the flat code's.
    """
    bits = max(bits, 1)
    total_loading = float(np.linalg.norm(loadings, axis=0).sum())
    of_flat = total_loading**2 / len(loadings) / (_FLAT_PRECISION_PER_BIT * bits)
    noise = min(noise or of_flat, of_flat)
    unexplained = min(max(1 - expected**2, _LEAST_UNEXPLAINED), _MOST_UNEXPLAINED)
    # A uniform error has the variance step² / 12.
    step = math.sqrt(12 * unexplained * noise * loadings.size / (_IDEAL_PRECISION_PER_BIT * bits))
    steps = (np.abs(loadings).max(axis=0) + 2 * math.sqrt(noise)) / step
    extra_bits = np.rint(np.log2(2 * steps + 2)) - frozen.LEAST_ENTRY_BITS
    extra_bits = np.clip(extra_bits, _LEAST_EXTRA_BITS, 2**frozen.ENTRY_WIDTH_BITS - 1)
    return tuple((extra_bits.astype(int) + frozen.LEAST_ENTRY_BITS).tolist())


def write_entry_bits(out: BitWriter, columns: int, entry_bits: tuple[int, ...]) -> None:
    """Write the number of components and each one's width. Separate columns have none."""
    if columns > 1:
        GAMMA.write(out, len(entry_bits) + 1)
    for width in entry_bits:
        out.write(width - frozen.LEAST_ENTRY_BITS, frozen.ENTRY_WIDTH_BITS)


def read_entry_bits(bits: BitReader, columns: int) -> tuple[int, ...]:
    """Read what `write_entry_bits` wrote."""
    components = GAMMA.read(bits) - 1 if columns > 1 else 0
    if components > columns:
        raise MessageError("the message claims more components than columns")
    if components:
        check_limit(columns, MAX_JOINT_COLUMNS, "columns coded jointly")
    return tuple(
        bits.read(frozen.ENTRY_WIDTH_BITS) + frozen.LEAST_ENTRY_BITS for _ in range(components)
    )


def matrix_bits(columns: int, entry_bits: tuple[int, ...]) -> int:
    """Return the bits that a joint matrix of these widths takes."""
    components = len(entry_bits)
    if not components:
        return 0
    of_overlaps = math.comb(components, 2) * frozen.CROSS_BITS
    of_left_out = frozen.LEFT_OUT_BITS if components < columns else 0
    return frozen.MATRIX_STEP_BITS + columns * sum(entry_bits) + of_overlaps + of_left_out


class Gram(NamedTuple):
    """S as Bob has it: its inverse, and the variance that rounding left in each of its terms."""

    inverse: Floats
    coarse: Floats

    def doubt(self, solved: Floats) -> Floats:
        """Return the error that S's rounding leaves in R², for each column of S⁻¹t."""
        return np.asarray(np.sqrt((solved**2 * (self.coarse @ solved**2)).sum(axis=0)))


@dataclass(frozen=True, eq=False)
class JointMatrix:
    """M and S as they travel: levels for M's `step` and `entries`, and for S's `cross` terms.

    At most 2^-`left_out` of a column's variance is in components that were left out.
    """

    entry_bits: tuple[int, ...]
    step: int
    entries: Ints
    cross: Ints
    left_out: int

    @classmethod
    def fit(
        cls,
        loadings: Floats,
        inner: Floats,
        noise: Floats,
        entry_bits: tuple[int, ...],
        seed: int,
        squares: Floats | float = 1.0,
    ) -> "JointMatrix":
        """Make the matrix from X Pᵀ (`loadings`), B (`inner`), and each probe's noise variance.

        `squares` are the squared lengths of X's rows.
        """
        mixing = loadings @ np.linalg.pinv(inner)
        needed = (np.abs(mixing).max(axis=0) / [reach(width) for width in entry_bits]).max()
        if needed > _step_size(0) or np.linalg.cond(inner) > _MOST_CONDITION:
            raise OptionError(
                "so few bits or rows cannot tell the columns apart; raise the budget, or use "
                "another --seed or --scheme"
            )
        step = int(frozen.STEPS_PER_OCTAVE * math.log2(_step_size(0) / needed))
        step = min(step, (1 << frozen.MATRIX_STEP_BITS) - 1)
        cross = ((inner @ inner.T) / _cross_spread(noise))[np.triu_indices(len(inner), 1)]
        left_out = max(float((squares - np.square(loadings).sum(axis=1)).max()), 1e-18)
        entries = _quantiser(step, mixing.shape, seed).levels(mixing)
        return cls(
            entry_bits, step, entries, _CROSS.levels(cross), max(int(-math.log2(left_out)), 0)
        )

    def write(self, out: BitWriter) -> None:
        with out.part("matrix"):
            out.write(self.step, frozen.MATRIX_STEP_BITS)
            for row in self.entries:
                for level, width in zip(row, self.entry_bits, strict=True):
                    out.write(level + reach(width), width)
            for level in self.cross:
                out.write(level, frozen.CROSS_BITS)
            if len(self.entry_bits) < len(self.entries):
                out.write(self.left_out, frozen.LEFT_OUT_BITS)

    @classmethod
    def read(cls, bits: BitReader, columns: int, widths: tuple[int, ...]) -> "JointMatrix | None":
        if not widths:
            return None
        with bits.part("matrix"):
            step = bits.read(frozen.MATRIX_STEP_BITS)
            entries = [[bits.read(w) - reach(w) for w in widths] for _ in range(columns)]
            cross = [bits.read(frozen.CROSS_BITS) for _ in range(math.comb(len(widths), 2))]
            left_out = bits.read(frozen.LEFT_OUT_BITS if len(widths) < columns else 0)
        return cls(widths, step, np.array(entries), np.array(cross, dtype=np.int64), left_out)

    def mixing(self, seed: int) -> tuple[Floats, float]:
        """Return M, and the variance of the rounding in each entry."""
        quantiser = _quantiser(self.step, self.entries.shape, seed)
        return quantiser.values(self.entries), quantiser.variance

    def gram(self, noise: Floats, of_gains: Floats | float = 0.0) -> Gram:
        """Return S as Bob has it.

        `noise` is what `fit` was given, and `of_gains` is the variance of each probe's gain.
        """
        upper = np.zeros((len(noise),) * 2)
        scale = _cross_spread(noise)
        one = np.eye(len(noise))
        upper[np.triu_indices(len(noise), 1)] = _CROSS.values(self.cross)
        values, vectors = np.linalg.eigh(one + (upper + upper.T) * scale)
        coarse = np.square(scale * _CROSS.step) / 6 * (1 - one) + 4 * of_gains * one
        values = np.maximum(values, frozen.LEAST_OVERLAP_EIGENVALUE)
        return Gram(vectors / values @ vectors.T, coarse)

    def evidence(
        self,
        seed: int,
        products: Floats,
        noise: Floats,
        gram: Gram,
        projection: float,
        squares: Floats | float = 1.0,
    ) -> Evidence:
        """Return the evidence for Alice's columns, from the probes' products with Bob's vectors.

        The error is that of separate coding with u = 1 - R² in place of 1 - r². The `products` t
        are Bβ plus noise of variance u D, where D is `noise`. So R² = |β|² is tᵀS⁻¹t less its bias.
        The estimate's own error also shows in that figure, and each trial r has it taken out first.
        `squares` bounds X's squared lengths. docs/wire-format-gaps.md has the formulas.
        """
        mixing, rounding = self.mixing(seed)
        inverse = gram.inverse
        estimate, solved = mixing @ products, inverse @ products
        spread = np.maximum(np.square(mixing) @ noise, ARITHMETIC)
        # With the error e taken out, R² is explained - 2 e slope + e² curve.
        explained = (products * solved).sum(axis=0)
        slope = mixing @ (noise * solved) / spread
        # How t moves with each column's error.
        drift = mixing * noise.T[:, None] / spread.T[..., None]
        curve = np.vecdot(drift @ inverse, drift).T
        bias = np.clip(np.diag(inverse) @ noise - spread * curve, 0.0, _MOST_BIAS)
        doubt = np.maximum((noise * solved**2).sum(axis=0) - spread * slope**2, 0.0)
        margin = frozen.UNCERTAIN_SHARE * doubt + gram.doubt(solved)
        floor = rounding * np.square(products).sum(axis=0) + ARITHMETIC
        left_out = 2.0**-self.left_out if len(noise) < len(mixing) else 0.0

        def from_code(r: Floats, error: Floats | float) -> Floats:
            """Return the code's variance if the truth is r, and the code has made this `error`."""
            share = (1 - explained + 2 * error * slope - error**2 * curve) / (1 - bias)
            share = np.minimum(np.maximum(share, 0.0) + margin, 1 - r * r / squares)
            return np.asarray(share * (spread + left_out))

        def from_others(r: Floats) -> Floats:
            """Return the variance from the kept coordinates and from the matrix's rounding."""
            return np.asarray(kept_variance(r, projection) + floor)

        clipped = np.clip(estimate, -1.0, 1.0)
        code_part = 1 - from_others(clipped) / (from_code(clipped, 0.0) + from_others(clipped))
        return Evidence(
            estimate, lambda r: from_code(r, code_part * (estimate - r)) + from_others(r)
        )


def _cross_spread(noise: Floats) -> Floats:
    """Return the standard deviation of each overlap between two probes."""
    return np.asarray(np.sqrt(noise[:, None] + noise))


def _step_size(level: int) -> float:
    """Return the step of M's entries at this level."""
    return float(2.0 ** (frozen.LARGEST_STEP_EXPONENT - level / frozen.STEPS_PER_OCTAVE))


def _quantiser(step: int, shape: tuple[int, ...], seed: int) -> Dithered:
    """Return the dithered quantiser of M's entries."""
    dither = Stream.of(seed, "matrix").dither(math.prod(shape))
    return Dithered(_step_size(step), dither.reshape(shape))
