"""The estimator that the one-column schemes share: Y_J over what X_J is taken to be.

One index serves all of Bob's columns (Theorem 3). Alice's columns are coded one by one.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from protocol.arrays import Floats, Ints
from protocol.inference.evidence import Evidence
from protocol.paper.engine.factor import Factor
from protocol.paper.engine.rule import RelativeErrors, Rule
from protocol.paper.theory.normal import Moments
from protocol.wire.bits import Part

# With fewer rounds, their scatter says too little to overrule the model.
_ROUNDS_TO_JUDGE = 30
# The model is overruled if the rounds' variance is this many of its own errors too high, even for
# a correlation that is so many standard errors weaker than the estimate.
_VARIANCE_ERRORS = 7
_ESTIMATE_ERRORS = 3
_NOT_GAUSSIAN = (
    "Bob's samples scatter more than the model allows, so the pair is not Gaussian; "
    "the interval is widened, but the estimate may be biased: use --target sample"
)


@dataclass(frozen=True)
class ScalarRule(Rule):
    """A rule that picks for each column alone: by value, or by magnitude if `two_sided`."""

    two_sided: bool

    levels_part: ClassVar[Part] = "indices"

    @property
    @abstractmethod
    def moments(self) -> Moments:
        """The moments of the chosen sample, or of its magnitude."""

    @property
    def additive(self) -> bool:
        """Whether the model is any additive noise, and not the Gaussian pair."""
        return False

    @property
    def parameters(self) -> dict[str, object]:
        return {"two_sided": self.two_sided, "mean": self.moments.mean}

    @property
    def level_widths(self) -> list[int]:
        return [int(self.two_sided)] * self.slots

    def levels(self, values: Floats) -> Ints:
        return ((values < 0) & self.two_sided).astype(np.int64)

    def divisors(self, levels: Ints) -> Floats:
        """Return what Bob takes each chosen sample to be."""
        return np.where(levels, -self.moments.mean, self.moments.mean)

    @property
    def scatter(self) -> float:
        """The variance of a chosen sample over its divisor."""
        return self.moments.variance / self.moments.mean / self.moments.mean

    def variance(self, rho: float) -> float:
        return (1 - rho * rho) / self.moments.mean / self.moments.mean + rho * rho * self.scatter

    def relative_errors(self, values: Floats) -> RelativeErrors:
        return RelativeErrors(values / self.divisors(self.levels(values)) - 1, self.scatter)

    def weights(self, levels: Ints, mixed: bool) -> Floats:
        divisors = self.divisors(levels)
        # A codeword is best when it follows the data; the paper's estimator divides by it.
        own = divisors / (divisors * divisors).sum(axis=0) if mixed else 1 / divisors / len(levels)
        # An index has weight only in its own slot's column.
        weights: Floats = own[:, :, None] * np.eye(self.slots)
        return weights.reshape(-1, self.slots)

    def evidence(self, levels: Ints, values: Floats, factor: Factor | None) -> Evidence:
        rounds = len(levels)
        inverses = 1 / self.divisors(levels)
        terms = values.reshape(rounds, self.slots, -1) * inverses[:, :, None]
        inner = terms.mean(axis=0)
        # The variance at rho is noise - relief * rho², for each slot and column of Bob's.
        noise = (inverses * inverses).mean(axis=0)[:, None] / rounds
        relief = noise - self.scatter / rounds
        excess = self._excess(terms, noise, relief)
        warnings = (_NOT_GAUSSIAN,) if excess.any() else ()
        if factor is None:
            return Evidence(inner, lambda r: noise - relief * r * r + excess, warnings=warnings)

        matrix = factor.matrix
        estimate, squares = matrix @ inner, matrix * matrix
        pull = matrix / squares.sum(axis=1, keepdims=True)

        def variance(r: Floats) -> Floats:
            # Were an entry r, the slots' correlations would be the nearest ones that give it.
            moved = np.clip(inner + pull[:, :, None] * (r - estimate)[:, None, :], -1, 1)
            each = noise - relief * moved * moved + excess
            return np.asarray((squares[:, :, None] * each).sum(axis=1) + factor.variance(r, inner))

        return Evidence(estimate, variance, warnings=warnings)

    def _excess(self, terms: Floats, noise: Floats, relief: Floats) -> Floats:
        """Return the variance that the rounds show beyond the model's, where that is certain."""
        rounds = len(terms)
        if rounds < _ROUNDS_TO_JUDGE or self.additive:
            return np.zeros(terms.shape[1:])
        seen = terms.var(axis=0, ddof=1) / rounds
        size = np.minimum(np.abs(terms.mean(axis=0)), 1)
        weakest = np.maximum(size - _ESTIMATE_ERRORS * np.sqrt(seen), 0)
        allowed = (noise - relief * weakest**2) * (1 + _VARIANCE_ERRORS * math.sqrt(2 / rounds))
        return np.where(seen > allowed, np.maximum(seen - (noise - relief * size**2), 0), 0.0)
