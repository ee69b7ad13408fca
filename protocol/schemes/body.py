"""A decoded body of one of the paper's schemes, and Bob's estimate from it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from protocol.arrays import Floats, Ints
from protocol.evidence import Evidence
from protocol.schemes.base import Measured
from protocol.schemes.conditions import Conditions
from protocol.schemes.layout import Layout

# With fewer rounds the estimate need not be normal, unless the noise is.
_ROUNDS_TO_BE_NORMAL = 30


@dataclass(frozen=True, eq=False)
class Body:
    """`layout` is None when every column of Alice's is constant."""

    columns: int
    mixed: bool
    conditions: Conditions
    layout: Layout | None
    indices: list[int]
    levels: Ints

    @property
    def block(self) -> int:
        return self.conditions.block

    @property
    def assumes_gaussian(self) -> bool:
        return self.block == 1 and not self.conditions.additive

    @cached_property
    def _varying(self) -> Ints:
        return np.delete(np.arange(self.columns), list(self.conditions.constant))

    @property
    def parameters(self) -> dict[str, object]:
        return describe(self.layout, len(self.levels), self.conditions)

    @cached_property
    def weights(self) -> Floats:
        weights = np.zeros((len(self.indices), self.columns))
        if self.layout is not None:
            inner, factor = self.layout.weights(self.levels, self.mixed), self.conditions.factor
            weights[:, self._varying] = inner if factor is None else inner @ factor.matrix.T
        return weights

    def evidence(self, values: Floats, measured: Measured | None = None) -> Evidence:
        estimate = np.full((self.columns, values.shape[1]), np.nan)
        warnings = [
            f"Alice's column {column + 1} is constant, so its correlations are undefined"
            for column in self.conditions.constant
        ]
        if self.layout is None:
            return Evidence(estimate, np.ones_like, warnings=tuple(warnings))
        varying, misfit = self._varying, self.conditions.relative_error
        inner = self.layout.evidence(self.levels, values, self.conditions.factor)
        if measured is not None:
            inner = self._standardised(inner, self.layout, measured)
        estimate[varying] = inner.estimate

        def variance(r: Floats) -> Floats:
            whole = (misfit * r) ** 2
            whole[varying] += inner.variance(r[varying])
            return whole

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

    def _standardised(self, inner: Evidence, layout: Layout, measured: Measured) -> Evidence:
        """Allow, to first order in 1 / rows, for the errors of Bob's own mean and scale.

        Every round shares them, so they add to the variance. But for indices among the rows that
        gave them, they are partly the errors of those very samples, and take from it instead.
        """
        factor, rows = self.conditions.factor, measured.rows
        within = float(np.mean(np.array(self.indices) * self.block < rows))
        ones = np.full((len(self.indices), 1), math.sqrt(self.block))
        offset = np.square(layout.evidence(self.levels, ones, factor).estimate) / rows
        offset *= 1 - within * (2 if factor is None else 1)
        gaussian = within * self.assumes_gaussian
        # A maximum moves with the rows' mean and scale. A sample just past a threshold does not.
        follows = gaussian * (not layout.waits and factor is None)
        heavy = np.maximum(measured.kurtosis - 3, 0) / 4

        def variance(r: Floats) -> Floats:
            known, left = inner.variance(r), 1 - r * r
            scale = (1 - within) * (heavy + 0.5) + (within * heavy - gaussian) * left - follows / 2
            centre = offset * (1 - r * r * within * (1 - follows))
            return np.asarray(np.maximum(known + centre + r * r * scale / rows, known / 5))

        return replace(inner, variance=variance)


def describe(layout: Layout | None, rounds: int, conditions: Conditions) -> dict[str, object]:
    """A body's settings as JSON values."""
    described: dict[str, object] = {"rounds": rounds}
    if layout is not None:
        described |= {"index_bits": layout.index_bits} | layout.parameters
    unusual = {
        "block": conditions.block > 1 and conditions.block,
        "known_marginal": conditions.additive,
        "misfit": conditions.relative_error,
        "constant_columns": [column + 1 for column in conditions.constant],
        "directions": conditions.factor and conditions.factor.rank,
    }
    return described | {name: value for name, value in unusual.items() if value}
