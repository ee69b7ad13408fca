"""Theorem 2: Alice sends the index of the first sample above t, and Bob takes Y_J / E X_J.

With a known marginal it is the additive-noise estimator, and the message carries E X_J.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Self

from protocol.options import EncodeOptions, SchemeName
from protocol.paper.engine.crossing import CrossingRule, assumed_law
from protocol.paper.engine.reals import COARSE, FINE
from protocol.paper.engine.rule import read_index_bits, write_index_bits
from protocol.paper.theory.laws import Gaussian, Law
from protocol.paper.theory.normal import Moments, log_tail_probability, tail_moments
from protocol.wire.bits import BitReader, BitWriter


class StatedMoments(NamedTuple):
    """E X_J and Var X_J / (E X_J)² under a named marginal, rounded as the message has them."""

    mean: float
    scatter: float


@dataclass(frozen=True)
class Threshold(CrossingRule):
    """Theorem 2's rule: J is the first sample above t, where the wait's entropy is k bits."""

    stated: StatedMoments | None = None
    # The law stays with Alice. Bob needs only the moments.
    law: Law = field(default=Gaussian(), compare=False)

    name: ClassVar[SchemeName] = "threshold"
    uses: ClassVar[tuple[str, ...]] = ("two_sided", "transform", "marginal")

    @classmethod
    def candidates(cls, slots: int, index_bits: int, options: EncodeOptions) -> Iterator[Self]:
        two_sided = bool(options.two_sided)
        law = assumed_law(options)
        stated = None
        if options.marginal is not None:
            exact = law.beyond(law.threshold(log_tail_probability(index_bits, two_sided)))
            stated = StatedMoments(
                FINE.rounded(exact.mean),
                COARSE.rounded(exact.variance / exact.mean / exact.mean),
            )
        yield cls(slots, index_bits, two_sided, stated, law)

    def write(self, out: BitWriter) -> None:
        write_index_bits(out, self.index_bits)
        out.write(self.two_sided, 1)
        if self.stated is not None:
            FINE.write(out, self.stated.mean)
            COARSE.write(out, self.stated.scatter)

    @classmethod
    def read(cls, bits: BitReader, slots: int, additive: bool) -> Self:
        index_bits = read_index_bits(bits)
        two_sided = bool(bits.read(1))
        stated = StatedMoments(FINE.read(bits), COARSE.read(bits)) if additive else None
        return cls(slots, index_bits, two_sided, stated)

    @property
    def additive(self) -> bool:
        return self.stated is not None

    @property
    def reach(self) -> float:
        return self.law.threshold(log_tail_probability(self.index_bits, self.two_sided))

    @property
    def moments(self) -> Moments:
        if self.stated is None:
            return tail_moments(self.reach)
        mean, scatter = self.stated
        return Moments(mean, scatter * mean * mean)

    @property
    def parameters(self) -> dict[str, object]:
        if self.additive:
            return super().parameters
        return super().parameters | {"threshold": self.reach}
