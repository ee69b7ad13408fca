"""Bob's r from an exact message: the plain correlation of the cells that both sides have."""

import numpy as np

from protocol.arrays import Floats, dot, standardised
from protocol.inference.evidence import Evidence
from protocol.mixing.ordered import Held
from protocol.sample.probes import ARITHMETIC


def exact_evidence(hers: Floats, bob: Held, *, ranks: bool) -> Evidence:
    """Correlate each of Alice's rows of cells with each of Bob's columns.

    With `ranks`, both are ranked again among the common rows, which gives Spearman's rho. A pair
    has no estimate if either column is constant there.
    """
    estimate, overlap = np.empty((2, len(hers), len(bob.counts)))
    for column in range(len(bob.counts)):
        his = bob.readings(column)
        common = ~np.isnan(hers) & ~np.isnan(his)
        sides = np.where(common, hers, np.nan), np.where(common, his, np.nan)
        x, y = (standardised(_ranked(side) if ranks else side) for side in sides)
        overlap[:, column] = common.sum(axis=1)
        varies = x.any(axis=1) & y.any(axis=1)
        estimate[:, column] = np.where(varies, dot(x, y), np.nan) / np.maximum(
            overlap[:, column], 1
        )
    return Evidence(estimate, lambda r: np.full(r.shape, ARITHMETIC), overlap=overlap)


def _ranked(cells: Floats) -> Floats:
    # SciPy's stats module is slow to import, so it waits until it is needed.
    from scipy.stats import rankdata

    return np.asarray(rankdata(cells, axis=1, nan_policy="omit"), dtype=np.float64)
