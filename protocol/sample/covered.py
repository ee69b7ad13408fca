"""Pearson's r over the rows that both sides have, from a message that covers gaps.

It is a function of six sums over those rows. With x and y standardised on their own sides:

    N = Σ1   Y = Σy   F = Σ(y² - 1)     from Alice's presence, with Bob's three vectors
    X = Σx   P = Σxy                    from her column, with his presence and his column
    E = Σ(x² - 1)                       from her excess, with his presence

    r = (P - XY/N) / sqrt((N + E - X²/N) (N + F - Y²/N))

The interval inverts a test of each r, as Fieller's does for a ratio.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from protocol.arrays import Bools, Floats, dot
from protocol.inference.evidence import Evidence
from protocol.mixing.folded import Folded
from protocol.sample.probes import ARITHMETIC, Probes
from protocol.sample.summary import EXCESS_ROUNDING, Summary

N, Y, F, X, E, P = range(6)
# A denominator must stand this many standard errors above zero for the ratio to mean anything.
_CLEAR = 3.0
_LEAST_ROWS = 1.5
_ROUNDING_PER_ROW = 1e-9


class RowRange(NamedTuple):
    """The least and the most rows that each pair may have in common."""

    least: Floats
    most: Floats


class _SumOfSquares(NamedTuple):
    """A sum of squares, its gradient by the five sums, and the variance that the gradient misses.

    It `is_clear` if it stands well above zero.
    """

    value: Floats
    gradient: Floats
    second_order: Floats
    is_clear: Bools


@dataclass(frozen=True)
class CommonSums:
    """For each pair: (N, Y, F, X, E) and their covariance; P and its variance if P were given.

    `coupling` is each sum's covariance with P, over P's standard deviation. `bounds` limit any
    error that is not random in the five sums and in P, and `allowance` limits its effect on r.
    `mean_variance` is how far her mean for a fit may be from that of the column which these sums
    are of, in squared spreads.
    `assumptions` say what they rest on beyond the message, for the result's warnings.
    """

    sums: Floats
    covariance: Floats
    product: Floats
    product_variance: Callable[[Floats], Floats]
    most_rows: Floats
    coupling: Floats
    bounds: Floats | float = 0.0
    allowance: Floats | float = 0.0
    mean_variance: Floats | float = 0.0
    assumptions: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        sums: Floats,
        covariance: Floats,
        cosines: Evidence,
        scale: Floats,
        most_rows: Floats,
        coupling: Floats,
    ) -> "CommonSums":
        """Make the sums for which P is `scale` times a measured cosine."""

        def variance(product: Floats) -> Floats:
            return scale**2 * cosines.variance(np.clip(product / scale, -1.0, 1.0))

        return cls(sums, covariance, scale * cosines.estimate, variance, most_rows, coupling)

    @classmethod
    def pooled(cls, parts: Sequence["CommonSums"]) -> "CommonSums":
        """Pool the sums of several messages. They are linear in each, unlike their ratio.

        A message is weighed by the error that it would leave in r. That is judged at a first pool's
        sums, since a weight that moved with a message's own errors would bias the result.
        """
        if len(parts) == 1:
            return parts[0]
        variances = [part.product_variance(np.zeros_like(part.product)) for part in parts]
        first = cls._weighted(parts, 1 / np.maximum(variances, ARITHMETIC))
        r = first.evidence().correlation
        precisions = []
        for part in parts:
            at_first = replace(part, sums=first.sums, product=first.product).evidence()
            error = np.sqrt(at_first.variance(r) + ARITHMETIC) + part.allowance / 2
            precisions.append(1 / error**2)
        return cls._weighted(parts, np.array(precisions))

    @classmethod
    def _weighted(cls, parts: Sequence["CommonSums"], weights: Floats) -> "CommonSums":
        """Return the mean of the parts, each with its matrix of `weights`."""
        shares = weights / weights.sum(axis=0)

        def mean(values: Sequence[Floats | float]) -> Floats:
            return np.asarray(sum(own * value for own, value in zip(shares, values, strict=True)))

        def product_variance(product: Floats) -> Floats:
            variances = np.array([part.product_variance(product) for part in parts])
            return np.asarray((shares**2 * variances).sum(axis=0))

        # The pool's P moves with a part's sums only through that part's own P.
        deviations = shares * np.sqrt([part.product_variance(part.product) for part in parts])
        pulls = shares * deviations / np.maximum(np.linalg.norm(deviations, axis=0), ARITHMETIC)
        bounds = [np.broadcast_to(part.bounds, (*part.product.shape, P + 1)) for part in parts]
        return cls(
            sums=np.einsum("mij,mija->ija", shares, [part.sums for part in parts]),
            covariance=np.einsum("mij,mijab->ijab", shares**2, [part.covariance for part in parts]),
            product=mean([part.product for part in parts]),
            product_variance=product_variance,
            most_rows=parts[0].most_rows,
            coupling=np.einsum("mij,mija->ija", pulls, [part.coupling for part in parts]),
            bounds=np.einsum("mij,mija->ija", shares, bounds),
            allowance=mean([part.allowance for part in parts]),
            mean_variance=mean([part.mean_variance for part in parts]),
            assumptions=tuple(dict.fromkeys(text for part in parts for text in part.assumptions)),
        )

    @property
    def common_rows(self) -> RowRange:
        """For each pair, bounds on the rows in common that chance hardly ever breaks."""
        reach = _CLEAR * np.sqrt(np.maximum(self.covariance[..., N, N], 0.0))
        return RowRange(self.sums[..., N] - reach, self.sums[..., N] + reach)

    def evidence(self) -> Evidence:
        """Return the evidence for r = cross / scale, where scale² is the two sums of squares."""
        counted, x = self.sums[..., N], self.sums[..., X]
        noise = np.maximum(np.diagonal(self.covariance, axis1=-2, axis2=-1), 0.0)
        rows = np.maximum(counted, np.maximum(np.sqrt(noise[..., N]), 1.0))
        mean_y = self.sums[..., Y] / rows
        hers, his = self._sum_of_squares(X, E, rows), self._sum_of_squares(Y, F, rows)
        clear = counted >= np.maximum(_CLEAR * np.sqrt(noise[..., N]), _LEAST_ROWS)
        clear &= hers.is_clear & his.is_clear

        # These are the gradients, by the five sums, of the cross product and of the scale.
        of_cross = np.zeros_like(self.sums)
        of_cross[..., N], of_cross[..., Y], of_cross[..., X] = x / rows * mean_y, -x / rows, -mean_y
        scale = np.sqrt(hers.value * his.value)
        ratio = his.value / hers.value
        root = np.sqrt(ratio)[..., None]
        of_scale = (root * hers.gradient + his.gradient / root) / 2

        # Apart from P, the variance of cross - r * scale is a quadratic in r.
        constant = self._covariance_of(of_cross, of_cross) + noise[..., X] * noise[..., Y] / rows**2
        linear = self._covariance_of(of_cross, of_scale)
        quadratic = self._covariance_of(of_scale, of_scale)
        quadratic += (ratio * hers.second_order + his.second_order / ratio) / 4
        with_cross = np.vecdot(self.coupling, of_cross)
        with_scale = np.vecdot(self.coupling, of_scale)

        def variance(r: Floats) -> Floats:
            # Part of the sums' error moves with P's, and may cancel it.
            coupled = with_cross - r * with_scale
            apart = np.maximum(constant - 2 * r * linear + r * r * quadratic - coupled**2, 0.0)
            product = np.sqrt(self.product_variance(r * scale + x * mean_y))
            total = ((product + coupled) ** 2 + apart) / scale**2
            return np.asarray(np.where(clear, total, np.maximum(total, 1.0)))

        estimate = (self.product - x * mean_y) / scale
        overlap = np.clip(counted, 0.0, self.most_rows)
        allowance = np.where(clear, self.allowance, 2.0)
        return Evidence(estimate, variance, allowance, overlap, self.assumptions)

    def _covariance_of(self, left: Floats, right: Floats) -> Floats:
        """Return the covariance of two weighted totals of the five sums."""
        return np.asarray(np.einsum("...a,...ab,...b->...", left, self.covariance, right))

    def _sum_of_squares(self, total: int, excess: int, rows: Floats) -> _SumOfSquares:
        """Return one side's sum of squares about its mean, given the places of its two sums."""
        mean, noise = self.sums[..., total] / rows, self.covariance[..., total, total]
        gradient = np.zeros_like(self.sums)
        gradient[..., N], gradient[..., total], gradient[..., excess] = 1 + mean**2, -2 * mean, 1
        second_order = 2 * (noise / rows) ** 2
        variance = np.maximum(self._covariance_of(gradient, gradient), 0) + second_order
        error = np.sqrt(variance) + _ROUNDING_PER_ROW * rows
        # Noise adds its variance to the total's square, so that is taken off again.
        of_mean = (self.sums[..., total] ** 2 - noise) / rows
        value = self.sums[..., N] + self.sums[..., excess] - of_mean
        return _SumOfSquares(
            np.maximum(value, error), gradient, second_order, value >= _CLEAR * error
        )


def common_sums(probes: Probes, summary: Summary, bob: Folded, same_rows: bool) -> CommonSums:
    """Return the sums from a message that sent gap vectors.

    `same_rows` says that Bob's rows are just Alice's, though either may lack cells.
    """
    space = bob.space
    theirs = np.maximum(bob.counts, 1).astype(float)
    hers = np.array([float(space.rows - column.missing) for column in summary.columns])[:, None]
    # Bob centres his presence on rows known to hold all of hers, and is left with just his gaps.
    fill = np.zeros(len(theirs))
    possible = bob.ones
    if same_rows:
        fill = bob.counts / space.rows
    elif space.grid is not None:
        fill, possible = bob.counts / space.span, bob.everywhere
    lengths = np.zeros((len(theirs), 3))

    def bob_vectors() -> Iterator[tuple[Floats, Floats]]:
        """Yield each column's presence, values and excess, and note their lengths."""
        for column, varies in enumerate(~bob.fold.constant):
            presence = bob.presence(column) - fill[column] * possible
            vectors = np.stack([presence, bob.standard(column), bob.excess(column)])
            if not varies:
                vectors[:] = 0.0
            squares = dot(vectors, vectors)
            lengths[column] = np.sqrt(squares)
            yield vectors, np.array([squares[0], bob.counts[column], squares[2]])

    measured = probes.measure(bob_vectors())
    with_presence, main = measured.cosines(0), measured.cosines(1)
    sums = np.zeros((len(hers), len(theirs), 5))
    covariance = np.zeros((*sums.shape, 5))
    sums[..., N] = hers * fill
    sums[..., X] = np.sqrt(hers) * lengths[:, 0] * with_presence.estimate
    covariance[..., X, X] = hers * (lengths[:, 0] * with_presence.deviation) ** 2
    spreads = summary.excess_spreads(space.seed)
    for at, gap in enumerate(summary.gap_vectors):
        first = gap.columns[0]
        cosines, errors = measured.gap_cosines[at], measured.gap_covariance[at]
        count = float(hers[first, 0])
        if gap.kind == "excess":
            scale = math.sqrt(count) * spreads[first] * lengths[:, 0]
            variance = errors[:, 0, 0] + EXCESS_ROUNDING * cosines[:, 0] ** 2
            sums[first, :, E] = scale * cosines[:, 0]
            covariance[first, :, E, E] = scale**2 * variance
        elif summary.columns[first].missing or not same_rows:
            scale = math.sqrt(count * (1 - count / space.span)) * lengths
            sums[gap.columns, :, :3] += scale * cosines
            covariance[gap.columns, :, :3, :3] = scale[:, :, None] * errors * scale[:, None]
    most_rows = np.minimum(hers, bob.counts)
    return CommonSums.of(
        sums, covariance, main, np.sqrt(hers * theirs), most_rows, np.zeros_like(sums)
    )
