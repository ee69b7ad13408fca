"""A few rows that only one side has, when the message does not cover gaps.

Bob then has the cosine of two columns filled with zeros. That is r times the root of the share of
each side's variance that lies in the common rows, and he can only count those rows.
"""

from dataclasses import replace

import numpy as np

from protocol.arrays import Floats
from protocol.inference.evidence import Evidence
from protocol.sample.covered import CommonSums, E, F, N, P, X, Y
from protocol.wire.constants import ROWS_PER_UNSHARED_ROW

MOST_UNSHARED = 1 / ROWS_PER_UNSHARED_ROW
_STANDARD_DEVIATIONS = 3
ASSUMPTION = (
    f"the rows that only one side has lie within {_STANDARD_DEVIATIONS} standard deviations of "
    "the mean (as a root mean square)"
)


def unshared_shares(alice: Floats, bob: Floats, possible: float) -> tuple[Floats, Floats]:
    """Return, for each pair, the most of Alice's cells that Bob can lack, and the reverse."""
    return np.minimum((possible - bob) / alice, 1.0), np.minimum((possible - alice) / bob, 1.0)


def allow_for_unshared(cosines: Evidence, alice: Floats, bob: Floats, possible: float) -> Evidence:
    """Rescale the cosines for the rows that differ, and allow for what those may hold.

    `alice` is a column of her counts of cells, and `bob` a row of his, out of `possible` rows.
    """
    overlap = alice * bob / possible
    if (alice == possible).all() and (bob == possible).all():
        return replace(cosines, overlap=overlap)
    usual = np.sqrt(alice * bob) / possible
    hers, his = (_most_variance(share) for share in unshared_shares(alice, bob, possible))
    # The rows left out also move the means of those that stay.
    least = np.sqrt(np.maximum((1 - hers) * (1 - his), 1e-6))
    shifted = np.sqrt(hers * his * (1 - alice / possible) * (1 - bob / possible))
    size = np.abs(cosines.correlation) + 2 * cosines.deviation
    allowance = size * np.maximum(1 / least - 1 / usual, 1 / usual - 1) + shifted / least
    return Evidence(
        cosines.estimate / usual,
        lambda r: cosines.variance(r * usual) / usual**2,
        np.minimum(allowance, 2.0),
        overlap,
    )


def assumed_sums(evidence: Evidence, alice: Floats, bob: Floats, possible: float) -> CommonSums:
    """Return the sums that `evidence` for r implies, with bounds for the unshared rows."""
    rows = np.broadcast_to(alice * bob / possible, evidence.estimate.shape)
    sums, bounds = np.zeros((*rows.shape, 5)), np.zeros((*rows.shape, 6))
    sums[..., N] = rows
    shares = unshared_shares(alice, bob, possible)
    for share, total, excess in zip(shares, (X, Y), (E, F), strict=True):
        left = np.maximum(1 - share, 1e-6)
        bounds[..., total] = rows * np.sqrt(share * _most_variance(share)) / left
        bounds[..., excess] = rows * (_most_variance(share) - share) / left
    bounds[..., P] = rows * (evidence.allowance + (bounds[..., E] + bounds[..., F]) / rows / 2)
    covariance = np.zeros((*sums.shape, 5))
    return replace(CommonSums.of(sums, covariance, evidence, rows, rows, 0 * sums), bounds=bounds)


def _most_variance(rows: Floats) -> Floats:
    """Return the most of the variance that this share of the rows is assumed to hold."""
    return np.minimum(_STANDARD_DEVIATIONS**2 * rows / np.maximum(1 - rows, 1e-6), (1 + rows) / 2)
