"""A decoded body of one of the paper's schemes, and Bob's estimate from it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from protocol.arrays import Floats, Ints
from protocol.inference.evidence import Evidence
from protocol.paper.engine.conditions import Conditions
from protocol.paper.engine.request import Standardisation
from protocol.paper.engine.rule import Rule

# With fewer rounds the estimate need not be normal, unless the noise is.
_ROUNDS_TO_BE_NORMAL = 30
# The first-order correction for Bob's standardising may cut a variance by at most this factor.
_MOST_SHRINKING = 5


@dataclass(frozen=True, eq=False)
class Indices:
    """The chosen samples. Bob's estimate is `weights.T @ y[indices]`.

    `indices` are places among the samples, or among their sums if `block` is above 1, and may
    repeat. `rule` is None when every column of Alice's is constant.
    """

    columns: int
    mixed: bool
    conditions: Conditions
    rule: Rule | None
    indices: list[int]
    levels: Ints

    @property
    def block(self) -> int:
        return self.conditions.block

    @property
    def assumes_gaussian(self) -> bool:
        """Whether the estimate rests on the rows being jointly Gaussian."""
        return self.block == 1 and not self.conditions.additive

    @cached_property
    def _varying(self) -> Ints:
        """The numbers of Alice's columns that are not constant."""
        return np.delete(np.arange(self.columns), list(self.conditions.constant))

    @property
    def parameters(self) -> dict[str, object]:
        """The settings, as `inspect` shows them."""
        return describe(self.rule, len(self.levels), self.conditions)

    @cached_property
    def weights(self) -> Floats:
        """The weight of each of Bob's samples: a row for each index, a column for each of hers."""
        weights = np.zeros((len(self.indices), self.columns))
        if self.rule is not None:
            inner, factor = self.rule.weights(self.levels, self.mixed), self.conditions.factor
            weights[:, self._varying] = inner if factor is None else inner @ factor.matrix.T
        return weights

    def evidence(self, values: Floats, measured: Standardisation | None = None) -> Evidence:
        """Estimate the population's correlations from Bob's standardised samples at `indices`."""
        estimate = np.full((self.columns, values.shape[1]), np.nan)
        warnings = [
            f"Alice's column {column + 1} is constant, so its correlations are undefined"
            for column in self.conditions.constant
        ]
        if self.rule is None:
            return Evidence(estimate, np.ones_like, warnings=tuple(warnings))
        varying, misfit = self._varying, self.conditions.relative_error
        inner = self.rule.evidence(self.levels, values, self.conditions.factor)
        if measured is not None:
            inner = self._standardised(inner, self.rule, measured)
        estimate[varying] = inner.estimate

        def variance(r: Floats) -> Floats:
            total = (misfit * r) ** 2
            total[varying] += inner.variance(r[varying])
            return total

        # Blocks always report their misfit, and mostly it is no more than chance.
        bias = misfit * np.abs(inner.correlation)
        if misfit and (self.block == 1 or (bias > 2 * inner.standard_error).any()):
            warnings.append(
                f"Alice's chosen samples are up to {misfit:.1%} from what the assumed law gives, "
                "so the interval is widened; check --marginal, or use a larger --block"
            )
        if self.conditions.additive and len(self.levels) < _ROUNDS_TO_BE_NORMAL:
            warnings.append(
                "with so few rounds the interval's coverage depends on the tails of the marginal "
                "and the noise; the standard error does not"
            )
        return Evidence(estimate, variance, warnings=(*warnings, *inner.warnings))

    def _standardised(self, inner: Evidence, rule: Rule, measured: Standardisation) -> Evidence:
        """Allow, to first order in 1 / rows, for the errors of Bob's own mean and scale.

        Every round shares them, so they add to the variance. But for indices among the rows that
        gave them, they are partly the errors of those very samples, and take from it instead.
        """
        factor, rows = self.conditions.factor, measured.rows
        # This share of the indices lies among the rows that gave the mean and the scale.
        within = float(np.mean(np.array(self.indices) * self.block < rows))
        # An error in the mean acts as a constant added to every sample.
        ones = np.full((len(self.indices), 1), math.sqrt(self.block))
        offset = np.square(rule.evidence(self.levels, ones, factor).estimate) / rows
        offset *= 1 - within * (2 if factor is None else 1)
        gaussian = within if self.assumes_gaussian else 0.0
        # A maximum moves with the rows' mean and scale. A sample just past a threshold does not.
        follows = gaussian if not rule.waits and factor is None else 0.0
        # A measured scale has a relative variance of (1/2 + heavy) / rows.
        heavy = np.maximum(measured.kurtosis - 3, 0) / 4

        def variance(r: Floats) -> Floats:
            known = inner.variance(r)
            unexplained = 1 - r * r
            scale = (
                (1 - within) * (heavy + 0.5)
                + (within * heavy - gaussian) * unexplained
                - follows / 2
            )
            centre = offset * (1 - r * r * within * (1 - follows))
            return np.asarray(
                np.maximum(known + centre + r * r * scale / rows, known / _MOST_SHRINKING)
            )

        return replace(inner, variance=variance)


def describe(rule: Rule | None, rounds: int, conditions: Conditions) -> dict[str, object]:
    """Return a body's settings as JSON values. Conditions that are as usual are left out."""
    described: dict[str, object] = {"rounds": rounds}
    if rule is not None:
        described |= {"index_bits": rule.index_bits} | rule.parameters
    if conditions.block > 1:
        described["block"] = conditions.block
    if conditions.additive:
        described["known_marginal"] = True
    if conditions.misfit:
        described["misfit"] = conditions.relative_error
    if conditions.constant:
        described["constant_columns"] = [column + 1 for column in conditions.constant]
    if conditions.factor:
        described["directions"] = conditions.factor.rank
    return described
