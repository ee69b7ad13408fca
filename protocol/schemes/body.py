"""A decoded body of one of the paper's schemes, and Bob's estimate from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from protocol.arrays import Floats, Ints
from protocol.evidence import Evidence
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

    def evidence(self, values: Floats) -> Evidence:
        estimate = np.full((self.columns, values.shape[1]), np.nan)
        warnings = [
            f"Alice's column {column + 1} is constant, so its correlations are undefined"
            for column in self.conditions.constant
        ]
        if self.layout is None:
            return Evidence(estimate, np.ones_like, warnings=tuple(warnings))
        varying, misfit = self._varying, self.conditions.relative_error
        inner = self.layout.evidence(self.levels, values, self.conditions.factor)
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
