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

import numpy as np

from protocol.arrays import Floats, dot
from protocol.inference.evidence import Evidence
from protocol.mixing.folded import Folded
from protocol.sample.probes import Probes
from protocol.sample.summary import EXCESS_ROUNDING, Summary

N, Y, F, X, E, P = range(6)
# A denominator must stand this many standard errors above zero for the ratio to mean anything.
_CLEAR = 3.0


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
        """P is `scale` times the cosine."""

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
        precisions = [1 / part.product_variance(np.zeros_like(part.product)) for part in parts]
        first = cls._weighted(parts, np.array(precisions))
        r = first.evidence().correlation
        precisions = []
        for part in parts:
            at_first = replace(part, sums=first.sums, product=first.product).evidence()
            precisions.append((np.sqrt(at_first.variance(r)) + part.allowance / 2) ** -2.0)
        return cls._weighted(parts, np.array(precisions))

    @classmethod
    def _weighted(cls, parts: Sequence["CommonSums"], weights: Floats) -> "CommonSums":
        shares = list(zip(weights / weights.sum(axis=0), parts, strict=True))
        spreads = np.array([w * np.sqrt(p.product_variance(p.product)) for w, p in shares])
        pulls = weights / weights.sum(axis=0) * spreads / np.sqrt(np.square(spreads).sum(axis=0))
        return cls(
            np.sum([w[..., None] * p.sums for w, p in shares], axis=0),
            np.sum([w[..., None, None] ** 2 * p.covariance for w, p in shares], axis=0),
            np.sum([w * p.product for w, p in shares], axis=0),
            lambda given: np.sum([w * w * p.product_variance(given) for w, p in shares], axis=0),
            parts[0].most_rows,
            np.sum(pulls[..., None] * np.array([p.coupling for p in parts]), axis=0),
            np.sum(
                [w[..., None] * np.broadcast_to(p.bounds, (*w.shape, 6)) for w, p in shares], axis=0
            ),
            np.sum([w * p.allowance for w, p in shares], axis=0),
            np.sum([w * p.mean_variance for w, p in shares], axis=0),
            tuple(dict.fromkeys(text for part in parts for text in part.assumptions)),
        )

    @property
    def most_common(self) -> Floats:
        """For each pair, a bound on the rows in common that chance hardly ever breaks."""
        return np.asarray(self.sums[..., N] + _CLEAR * np.sqrt(self.covariance[..., N, N]))

    def evidence(self) -> Evidence:
        counted, y, f, x, e = np.moveaxis(self.sums, -1, 0)
        noise = np.diagonal(self.covariance, axis1=-2, axis2=-1)
        rows = np.maximum(counted, np.maximum(np.sqrt(noise[..., N]), 1.0))
        mean_x, mean_y, one, zero = x / rows, y / rows, np.ones_like(rows), np.zeros_like(rows)
        # Gradients of the numerator, and of each side's sum of squares about its mean.
        of_cross = np.stack([mean_x * mean_y, -mean_x, zero, -mean_y, zero], axis=-1)
        of_x = np.stack([1 + mean_x**2, zero, zero, -2 * mean_x, one], axis=-1)
        of_y = np.stack([1 + mean_y**2, -2 * mean_y, one, zero, zero], axis=-1)

        def form(left: Floats, right: Floats) -> Floats:
            return np.asarray(np.einsum("...a,...ab,...b->...", left, self.covariance, right))

        clear = counted >= np.maximum(_CLEAR * np.sqrt(noise[..., N]), 1.5)
        squares, curved = [], []
        for gradient, total, excess, at in ((of_x, x, e, X), (of_y, y, f, Y)):
            curved.append(2 * (noise[..., at] / rows) ** 2)
            error = np.sqrt(np.maximum(form(gradient, gradient), 0) + curved[-1]) + 1e-9 * rows
            about_mean = counted + excess - (total**2 - noise[..., at]) / rows
            clear &= about_mean >= _CLEAR * error
            squares.append(np.maximum(about_mean, error))
        scale, ratio = np.sqrt(squares[0] * squares[1]), squares[1] / squares[0]
        of_scale = (np.sqrt(ratio)[..., None] * of_x + of_y / np.sqrt(ratio)[..., None]) / 2
        constant = form(of_cross, of_cross) + noise[..., X] * noise[..., Y] / rows**2
        linear = form(of_cross, of_scale)
        quadratic = form(of_scale, of_scale) + (ratio * curved[0] + curved[1] / ratio) / 4

        with_cross, with_scale = (
            np.vecdot(self.coupling, of_cross),
            np.vecdot(self.coupling, of_scale),
        )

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


def common_sums(probes: Probes, summary: Summary, bob: Folded, same_rows: bool) -> CommonSums:
    """`same_rows`: Bob's rows are just Alice's, though either may lack cells."""
    space, theirs = bob.space, np.maximum(bob.counts, 1).astype(float)
    hers = np.array([float(space.rows - column.missing) for column in summary.columns])[:, None]
    # Bob centres his presence on rows known to hold all of hers, and is left with just his gaps.
    fill, ground = np.zeros(len(theirs)), bob.ones
    if same_rows:
        fill = bob.counts / space.rows
    elif space.grid is not None:
        fill, ground = bob.counts / space.span, bob.everywhere
    lengths = np.zeros((len(theirs), 3))

    def bob_vectors() -> Iterator[tuple[Floats, Floats]]:
        for column, varies in enumerate(~bob.fold.constant):
            presence = bob.presence(column) - fill[column] * ground
            vectors = np.stack([presence, bob.standard(column), bob.excess(column)]) * varies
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
        first, cosines, errors = (
            gap.columns[0],
            measured.gap_cosines[at],
            measured.gap_covariance[at],
        )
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
    return CommonSums.of(sums, covariance, main, np.sqrt(hers * theirs), most_rows, 0 * sums)
