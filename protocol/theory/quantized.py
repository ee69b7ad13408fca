"""The quantised threshold estimator, Y_J / X̂_J: its cells, and its exact error by quadrature."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from protocol.arrays import Floats
from protocol.errors import OptionError
from protocol.theory.geometric import LN2
from protocol.theory.laws import Law, Pareto

# With more cells than this, each is so narrow that the density is linear across it.
_MOST_CELLS = 1 << 12
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


class Ratio(NamedTuple):
    """The mean and variance of X_J / X̂_J, and the mean of 1 / X̂_J²."""

    excess: float
    variance: float
    inverse_square: float

    @property
    def mean(self) -> float:
        return 1 + self.excess


def upper_end(law: Law, t: float, value_bits: float) -> float:
    """u, where the cells end: the paper's t^(α / (α - 2)) for Pareto, if that is further out."""
    u = law.threshold(law.log_tail(t) - (min(value_bits, 20) + 2) * LN2)
    if isinstance(law, Pareto):
        return max(u, math.exp(min(math.log(t) * law.alpha / (law.alpha - 2), 700)))
    return u


@lru_cache(maxsize=1024)
def quantized_ratio(law: Law, t: float, u: float, value_bits: int) -> Ratio:
    """X̂ is the middle of one of 2^value_bits - 1 equal cells on [t, u], or u beyond them."""
    if not 0 < t < u < math.inf:
        raise OptionError(
            "the quantized scheme needs a threshold above 0 and short of the marginal's end; "
            "change --index-bits"
        )
    cells = 2**value_bits - 1
    step = (u - t) / cells
    log_p = law.log_tail(t)
    coarse = cells <= _MOST_CELLS
    edges = np.linspace(t, u, cells + 1) if coarse else np.geomspace(t, u, _MOST_CELLS)
    middles, halves = (edges[1:, None] + edges[:-1, None]) / 2, np.diff(edges)[:, None] / 2
    x = middles + halves * _NODES

    def density(at: Floats) -> Floats:
        return np.exp(law.log_density(at) - log_p)

    mass = density(x) * halves * _WEIGHTS
    if not 0 < mass.sum() < math.inf:
        raise OptionError("this marginal's density cannot be integrated there; lower --index-bits")
    outside = math.exp(law.log_tail(u) - log_p)
    # Normalising hides the rule's error where the density has a kink.
    mass *= (1 - outside) / mass.sum()
    if coarse:
        error = x / middles - 1
        excess, square = float((mass * error).sum()), float((mass * error**2).sum())
        inverse_square = float((mass / middles / middles).sum())
    else:
        inverse_square = float((mass / x / x).sum())
        square = step * step / 12 * inverse_square
        ends = np.array([t, u])
        excess = square + step * step / 12 * float(np.diff(density(ends) / ends)[0])
    if outside:
        far = law.beyond(u)
        excess += outside * (far.mean / u - 1)
        square += outside * (far.variance / u / u + (far.mean / u - 1) ** 2)
    return Ratio(excess, square - excess * excess, inverse_square + outside / u / u)
