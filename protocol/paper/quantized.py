"""The proposition on Pareto tails: Alice sends the index and a quantised X_J; Bob takes Y_J / X̂_J.

Bob also divides by the gain E[X_J / X̂_J]. It tends to 1 with the bits, but without it the rounds
would share a bias that averaging them cannot remove.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from protocol.arrays import Floats, Ints
from protocol.errors import MessageError
from protocol.limits import check_limit
from protocol.options import EncodeOptions, SchemeName
from protocol.paper.engine.crossing import CrossingRule, assumed_law
from protocol.paper.engine.reals import COARSE, FINE, Real
from protocol.paper.engine.rule import read_index_bits, write_index_bits
from protocol.paper.theory.laws import Gaussian, Law, Pareto
from protocol.paper.theory.normal import Moments, log_tail_probability
from protocol.paper.theory.rounding import Ratio, quantized_ratio, upper_end
from protocol.wire.bits import BitReader, BitWriter, Part
from protocol.wire.codes import GAMMA
from protocol.wire.constants import (
    LEAST_ONE_SIDED_INDEX_BITS,
    MOST_QUANTIZED_EXCESS,
    MOST_QUANTIZED_VALUE_BITS,
    THRESHOLD_DIGITS,
)

_THRESHOLD = Real(THRESHOLD_DIGITS)
# Bob divides by values just above the threshold, so it must be clear of zero.
_LEAST_THRESHOLD = 0.01
_USUAL_VALUE_BITS = (1, 2, 3, 4)


@dataclass(frozen=True)
class Quantized(CrossingRule):
    """The threshold's rule, with X̂_J in equal cells from t = `threshold` to u = t + `span`."""

    value_bits: int
    threshold: float
    span: float
    ratio: Ratio
    # The user named the marginal, so the message states the three fields above.
    stated: bool

    name: ClassVar[SchemeName] = "quantized"
    uses: ClassVar[tuple[str, ...]] = ("two_sided", "transform", "marginal", "value_bits")
    levels_part: ClassVar[Part] = "matrix"

    @classmethod
    def candidates(cls, slots: int, index_bits: int, options: EncodeOptions) -> Iterator[Self]:
        law = assumed_law(options)
        two_sided = bool(options.two_sided)
        if law.threshold(log_tail_probability(index_bits, two_sided)) < _LEAST_THRESHOLD:
            return
        if options.value_bits:
            widths = [options.value_bits]
        elif isinstance(law, Pareto):
            # The paper's split: k_q = k / (α - 1) and k_l = k (α - 2) / (α - 1).
            widths = [min(math.ceil(index_bits / (law.alpha - 2)), MOST_QUANTIZED_VALUE_BITS)]
        else:
            widths = list(_USUAL_VALUE_BITS)
        stated = options.marginal is not None
        for value_bits in widths:
            yield cls._for_law(law, slots, index_bits, two_sided, value_bits, stated)

    @classmethod
    def _for_law(
        cls, law: Law, slots: int, index_bits: int, two_sided: bool, value_bits: int, stated: bool
    ) -> Self:
        """Return the rule for this law, with its numbers rounded if the message must state them."""
        t = law.threshold(log_tail_probability(index_bits, two_sided))
        span = upper_end(law, t, value_bits) - t
        if stated:
            t = _THRESHOLD.rounded(t)
            span = COARSE.rounded(span)
        ratio = quantized_ratio(law, t, t + span, value_bits)
        if stated:
            excess = math.copysign(FINE.rounded(abs(ratio.excess)), ratio.excess)
            ratio = ratio._replace(excess=excess, variance=COARSE.rounded(ratio.variance))
        return cls(slots, index_bits, two_sided, value_bits, t, span, ratio, stated)

    def write(self, out: BitWriter) -> None:
        write_index_bits(out, self.index_bits)
        out.write(self.two_sided, 1)
        GAMMA.write(out, self.value_bits)
        if self.stated:
            _THRESHOLD.write(out, self.threshold)
            COARSE.write(out, self.span)
            out.write(self.ratio.excess < 0, 1)
            FINE.write(out, abs(self.ratio.excess))
            COARSE.write(out, self.ratio.variance)

    @classmethod
    def read(cls, bits: BitReader, slots: int, additive: bool) -> Self:
        index_bits = read_index_bits(bits)
        two_sided = bool(bits.read(1))
        value_bits = check_limit(GAMMA.read(bits), MOST_QUANTIZED_VALUE_BITS, "bits in a value")
        if not additive:
            if index_bits < LEAST_ONE_SIDED_INDEX_BITS and not two_sided:
                raise MessageError("the message's threshold is not positive")
            return cls._for_law(Gaussian(), slots, index_bits, two_sided, value_bits, stated=False)
        t = _THRESHOLD.read(bits)
        span = COARSE.read(bits)
        sign = -1 if bits.read(1) else 1
        excess = sign * FINE.read(bits)
        if not -1 < excess < MOST_QUANTIZED_EXCESS:
            raise MessageError("the message's gain is out of range")
        # Only planning needs the mean of 1 / X̂², since Bob sees each X̂ itself.
        ratio = Ratio(excess, COARSE.read(bits), math.nan)
        return cls(slots, index_bits, two_sided, value_bits, t, span, ratio, stated=True)

    @property
    def additive(self) -> bool:
        return self.stated

    @property
    def reach(self) -> float:
        return self.threshold

    @property
    def moments(self) -> Moments:
        """The moments of an unquantised sample that would give the same variance."""
        mean = self.ratio.mean / math.sqrt(self.ratio.inverse_square)
        return Moments(mean, self.scatter * mean * mean)

    @property
    def scatter(self) -> float:
        return self.ratio.variance / self.ratio.mean**2

    @property
    def parameters(self) -> dict[str, object]:
        return {
            "two_sided": self.two_sided,
            "value_bits": self.value_bits,
            "threshold": self.threshold,
            "upper_end": self.threshold + self.span,
            "gain": self.ratio.mean,
        }

    @property
    def level_widths(self) -> list[int]:
        return [int(self.two_sided) + self.value_bits] * self.slots

    @property
    def _cells(self) -> int:
        """The cells below the upper end. The level after them stands for all that lies beyond."""
        return (1 << self.value_bits) - 1

    def levels(self, values: Floats) -> Ints:
        cell = np.floor((np.abs(values) - self.threshold) / self.span * self._cells)
        magnitude = np.clip(cell, 0, self._cells).astype(np.int64)
        negative = super().levels(values)
        return (negative << self.value_bits) | magnitude

    def divisors(self, levels: Ints) -> Floats:
        negative, magnitude = np.divmod(levels, 1 << self.value_bits)
        # A level stands for the middle of its cell, and the last one for the upper end.
        place = np.minimum(magnitude + 0.5, self._cells) / self._cells
        signs = np.where(negative, -1, 1)
        return np.asarray(signs * (self.threshold + self.span * place) * self.ratio.mean)
