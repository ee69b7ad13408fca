"""The sums over the common rows, from a probe that is read as a picture of Alice's rows.

Any probe p of a held table is her unit column plus noise of a known variance v in each row. So on
the rows that Bob has, p estimates her values and p² − v their squares, with nothing assumed.

If she lacks cells and her message only counts them, he cannot tell which of his own to leave out.
He then takes the worst case, which his own cells bound.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from protocol.arrays import Floats, dot
from protocol.inference.evidence import Evidence
from protocol.mixing.folded import Folded
from protocol.sample.covered import CommonSums, E, F, N, X, Y
from protocol.sample.probes import ARITHMETIC, Probes
from protocol.sample.summary import Summary

_TINY = 1e-300
# A noisy sum is taken to be within this many standard errors of its estimate.
_REACH = 2.0


class _PicturedPair(NamedTuple):
    """One pair's part of a `CommonSums`. P is `scale` times `cosine`, whose variance is `error`."""

    sums: Floats
    covariance: Floats
    coupling: Floats
    scale: float
    cosine: float
    error: float
    bounds: Floats
    allowance: float


def picture_sums(probes: Probes, summary: Summary, bob: Folded, same_rows: bool) -> CommonSums:
    """Return the sums of every pair. `bob` has a coordinate for each row that there could be."""
    rows = summary.keys.count if summary.keys else bob.space.rows
    cells = np.array([rows - column.missing for column in summary.columns])
    his = [(bob.presence(column), bob.standard(column)) for column in range(len(bob.counts))]
    pairs = []
    for column, count in enumerate(cells.tolist()):
        possible = probes.listed_presence(column)
        if possible is None:
            possible = bob.ones if same_rows else bob.everywhere
        picture = _ColumnPicture(probes, column, count, possible)
        pairs.append([picture.against(present, standard) for present, standard in his])

    def gathered(field: str) -> Floats:
        return np.array([[getattr(pair, field) for pair in row] for row in pairs])

    cosine, error = gathered("cosine"), gathered("error")
    # The code's noise meets only the part of his column that is not along hers, so the variance
    # falls as the cosine grows. It is pinned to what was measured at the estimate.
    measured = np.minimum(cosine**2, 1.0)
    slope = np.minimum(error / np.maximum(1 - measured, ARITHMETIC), probes.worst(0.0)[:, None])
    cosines = Evidence(cosine, lambda c: np.maximum(error + slope * (measured - c * c), error / 4))
    most_rows = np.minimum(cells[:, None], bob.counts).astype(float)
    sums = CommonSums.of(
        gathered("sums"),
        gathered("covariance"),
        cosines,
        gathered("scale"),
        most_rows,
        gathered("coupling"),
    )
    return replace(sums, bounds=gathered("bounds"), allowance=gathered("allowance"))


def variance_of_squares(first_order: float, coupling: float, weighted_noise: Floats) -> float:
    """Return the variance of Σ w (p² − v), where `weighted_noise` is w v.

    `first_order` is the variance of the probe's error on 2 w p. That counts the noise's own square
    twice, since p is itself noisy. `coupling` is the part that moves with P, and is kept whole.
    """
    of_square = 2 * float(dot(weighted_noise, weighted_noise))
    return coupling**2 + max(first_order - coupling**2 - of_square, of_square)


class _ColumnPicture:
    """One column of Alice's, which has `count` cells, all on rows where `possible` is 1."""

    def __init__(self, probes: Probes, column: int, count: int, possible: Floats) -> None:
        self._probes = probes
        self._column = column
        self._count = count
        self._possible = possible
        self._values = probes.in_rows(column)[0]
        self._noise = probes.noise_by_row(column)
        self._rows = float(possible.sum())

    def against(self, present: Floats, standard: Floats) -> _PicturedPair:
        """Return the sums with a column of Bob's, given its presence and its standard values."""
        count, values = self._count, self._values
        present, standard = present * self._possible, standard * self._possible
        his_cells, his_squares = float(present.sum()), float(dot(standard, standard))
        # Her sums over all her cells are known, so only the uneven part of his presence adds noise.
        fill = his_cells / self._rows
        gaps = present - fill * self._possible

        sums = np.zeros(5)
        sums[[N, Y, F]] = his_cells, standard.sum(), his_squares - his_cells
        sums *= count / self._rows
        sums[X] = math.sqrt(count) * dot(values, gaps)
        sums[E] = count * (fill + dot(gaps, values**2 - self._noise)) - sums[N]

        # To first order, the errors of the cosine, X and E are the probe's on these three vectors.
        length = math.sqrt(his_squares) or 1.0
        vectors = np.stack([standard / length, math.sqrt(count) * gaps, 2 * count * gaps * values])
        errors = self._probes.covariance_in_rows(self._column, vectors)
        error = max(float(errors[0, 0]), ARITHMETIC)
        covariance, coupling = np.zeros((5, 5)), np.zeros(5)
        covariance[X:, X:], coupling[X:] = errors[1:, 1:], errors[0, 1:] / math.sqrt(error)
        covariance[E, E] = variance_of_squares(
            errors[2, 2], coupling[E], count * gaps * self._noise
        )

        scale = math.sqrt(count) * length
        cosine = float(dot(values, vectors[0]))
        pair = _PicturedPair(sums, covariance, coupling, scale, cosine, error, np.zeros(6), 0.0)
        unlisted = round(self._rows - count)
        return _with_unlisted(pair, standard[present > 0], unlisted) if unlisted else pair


def _with_unlisted(pair: _PicturedPair, his: Floats, unlisted: int) -> _PicturedPair:
    """Bound the pair's errors, if up to `unlisted` of Bob's cells are on rows that Alice lacks.

    Her own sums are right whichever they are, since her picture is zero there.
    """
    kept = len(his) - unlisted
    if kept < 2:
        return pair._replace(allowance=2.0)
    # Of all ways to keep so many cells, the extreme means and the least spread are those of a run
    # of neighbours in sorted order.
    ordered = np.sort(his)
    running = np.pad(np.cumsum([ordered, ordered**2], axis=1), ((0, 0), (1, 0)))
    totals, squares = running[:, kept:] - running[:, :-kept]
    least_spread = max(float((squares - totals**2 / kept).min()), _TINY)
    most_spread = max(float(his.var()) * len(his), _TINY)
    rows = pair.sums[N]
    mean = float(his.mean())
    usual_spread = most_spread * rows / len(his)
    mean_moves = float(np.abs(totals / kept - mean).max())

    her_sum = abs(pair.sums[X]) + _REACH * math.sqrt(pair.covariance[X, X])
    her_spread = max(rows + pair.sums[E] - pair.sums[X] ** 2 / rows, _TINY)
    cross = abs(pair.scale * pair.cosine - pair.sums[X] * mean)
    cross += _REACH * pair.scale * math.sqrt(pair.error)
    size = min(cross / math.sqrt(her_spread) / math.sqrt(usual_spread), 1.0)
    of_his_spread = max(
        math.sqrt(usual_spread / least_spread) - 1, 1 - math.sqrt(usual_spread / most_spread)
    )
    of_her_spread = min(her_sum**2 * (1 / kept - 1 / len(his)), her_spread) / her_spread
    of_his_mean = her_sum * mean_moves / math.sqrt(her_spread) / math.sqrt(least_spread)
    allowance = size * (of_his_spread + of_her_spread) + of_his_mean

    bounds = np.zeros(6)
    bounds[[N, E]] = max(rows - kept, len(his) - rows) if rows > kept + 1e-9 else 0.0
    bounds[Y] = len(his) * mean_moves + bounds[N] * abs(mean)
    usual_squares = rows + pair.sums[F]
    least_squares = np.sort(his**2)[:kept].sum()
    bounds[F] = bounds[N] + max(usual_squares - least_squares, dot(his, his) - usual_squares)
    return pair._replace(bounds=bounds, allowance=min(allowance, 2.0))
