"""Theorem 4's stopping sets: one whitened coordinate beyond a, and all the others within b."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri_exp

from protocol.arrays import Floats
from protocol.paper.theory.geometric import LN2, log_crossing_probability

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


class Cells(NamedTuple):
    """A standard normal within each of some intervals. The masses share an unknown factor."""

    mean: Floats
    variance: Floats
    log_mass: Floats


def stopping_threshold(index_bits: float, columns: int, b: float) -> float:
    """Return the a > 0 with h_g(2 Q(a) (1 - 2 Q(b))^(d - 1)) = index_bits, or NaN if none has."""
    log_strong = log_crossing_probability(index_bits)
    log_strong -= (columns - 1) * math.log(math.erf(b / math.sqrt(2)))
    return -float(ndtri_exp(log_strong - LN2)) if log_strong < -1e-9 else math.nan


def paper_split(bits: float, columns: int) -> tuple[float, int]:
    """k_l and k_q for a round of k bits: k_q is rounded down, and the indices get the rest."""
    value_bits = paper_value_bits((math.sqrt(bits + 1) - 1) ** 2 / columns, columns)
    return (bits - columns**2 * value_bits) / columns, value_bits


def paper_value_bits(index_bits: float, columns: int) -> int:
    """k_q = sqrt(4 k_l / d³), rounded down, and at least the one bit that the sign needs."""
    return max(math.floor(math.sqrt(4 * index_bits / columns**3)), 1)


def normal_cells(low: Floats, high: Floats) -> Cells:
    """Return the moments of a standard normal within each interval.

    It uses Gauss-Legendre quadrature, since the closed form loses its digits in a far or narrow
    cell.
    """
    nearest = np.clip(0, low, high)
    # An interval is cut off where the density has fallen by a factor of e^40.
    high = np.minimum(high, np.sqrt(nearest**2 + 80))
    half = (high - low)[..., None] / 2
    x = low[..., None] + half * (1 + _NODES)
    weights = _WEIGHTS * half * np.exp((nearest[..., None] ** 2 - x * x) / 2)
    mass = weights.sum(axis=-1)
    mean = (weights * x).sum(axis=-1) / mass
    variance = (weights * (x - mean[..., None]) ** 2).sum(axis=-1) / mass
    return Cells(mean, variance, np.log(mass) - nearest**2 / 2)
