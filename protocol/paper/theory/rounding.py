"""The quantised threshold estimator, Y_J / X̂_J: its cells, and its exact error by quadrature."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from protocol.arrays import Floats
from protocol.errors import OptionError
from protocol.paper.theory.geometric import LN2
from protocol.paper.theory.laws import LARGEST_EXPONENT, Law, Pareto
from protocol.wire.constants import TAIL_BITS_BEYOND

# Cells after these are so narrow, for where they lie, that the density is linear across each.
_EXACT_CELLS = 1 << 12
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


class Ratio(NamedTuple):
    """The mean and variance of X_J / X̂_J, and the mean of 1 / X̂_J²."""

    # The mean less 1, which keeps its precision when the cells are narrow.
    excess: float
    variance: float
    inverse_square: float

    @property
    def mean(self) -> float:
        return 1 + self.excess


def upper_end(law: Law, t: float, value_bits: float) -> float:
    """u, where the cells end: the paper's t^(α / (α - 2)) for Pareto, if that is further out.

    With fewer value bits than the paper gives, u is held in so that the cells stay narrow.
    """
    u = law.threshold(law.log_tail(t) - (min(value_bits, 20) + TAIL_BITS_BEYOND) * LN2)
    if isinstance(law, Pareto):
        papers = math.exp(min(math.log(t) * law.alpha / (law.alpha - 2), LARGEST_EXPONENT))
        u = max(u, min(papers, t + 2.0**value_bits - 1))
    return min(u, t * 2.0**value_bits)


@lru_cache(maxsize=1024)
def quantized_ratio(law: Law, t: float, u: float, value_bits: int) -> Ratio:
    """Integrate the moments of X / X̂, given X > t.

    X̂ is the middle of one of 2^value_bits - 1 equal cells on [t, u], or u beyond them.
    """
    if not 0 < t < u < math.inf:
        raise OptionError(
            "the quantized scheme needs a threshold above 0 and short of the marginal's end; "
            "change --index-bits"
        )
    cells = 2**value_bits - 1
    log_p = law.log_tail(t)
    step = (u - t) / cells

    def density(at: Floats) -> Floats:
        return np.exp(law.log_density(at) - log_p)

    def integrate(edges: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each interval's middle, its nodes' offsets, and their probabilities."""
        middles = (edges[1:, None] + edges[:-1, None]) / 2
        halves = np.diff(edges)[:, None] / 2
        return middles, halves * _NODES, density(middles + halves * _NODES) * halves * _WEIGHTS

    edges = t + step * np.arange(min(cells, _EXACT_CELLS) + 1.0)
    middles, offsets, mass = integrate(edges)
    error = offsets / middles
    total = float(mass.sum())
    excess = float((mass * error).sum())
    square = float((mass * (error * error)).sum())
    inverse_square = float((mass * (1 / middles / middles)).sum())
    if cells > _EXACT_CELLS:
        # In each of the narrow cells, the offset is as good as uniform, with variance step² / 12.
        ends = np.array([edges[-1], u])
        middles, offsets, mass = integrate(np.geomspace(edges[-1], u, _EXACT_CELLS))
        further = float((mass / (middles + offsets) / (middles + offsets)).sum())
        total = total + float(mass.sum())
        inverse_square = inverse_square + further
        square += step * step / 12 * further
        excess += step * step / 12 * (further + float(np.diff(density(ends) / ends)[0]))
    if not 0 < total < math.inf:
        raise OptionError("this marginal's density cannot be integrated there; lower --index-bits")
    outside = math.exp(law.log_tail(u) - log_p)
    # Normalising hides the rule's error where the density has a kink.
    excess, square, inverse_square = (
        part * (1 - outside) / total for part in (excess, square, inverse_square)
    )
    if outside:
        # Samples beyond the upper end are all taken for u.
        far = law.beyond(u)
        excess += outside * (far.mean / u - 1)
        square += outside * (far.variance / u / u + (far.mean / u - 1) ** 2)
    return Ratio(excess, square - excess * excess, inverse_square + outside / u / u)
