"""The standard normal's tail and maximum: the sample that Alice picks in Theorems 1 and 2."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx, exprel, ndtri_exp

from protocol.paper.theory.geometric import LN2, check_bits, log_crossing_probability

# Beyond this, 1 - s (s - t) cancels more digits than its series in 1 / t² drops.
_SERIES_FROM = 60.0


class Moments(NamedTuple):
    """The mean and variance of the chosen sample X_J."""

    mean: float
    variance: float

    @property
    def second(self) -> float:
        """E X_J²."""
        return self.mean * self.mean + self.variance


def inverse_mills_ratio(t: float) -> float:
    """s(t) = phi(t) / Q(t) = E(X | X > t), for a standard normal X."""
    return math.sqrt(2 / math.pi) / float(erfcx(t / math.sqrt(2)))


def tail_moments(t: float) -> Moments:
    """Return the mean and variance of a standard normal, given that it exceeds t."""
    s = inverse_mills_ratio(t)
    if t < _SERIES_FROM:
        return Moments(s, 1 - s * (s - t))
    u = 1 / (t * t)
    return Moments(s, u * (1 - u * (6 - u * (50 - 518 * u))))


def log_tail_probability(bits: float, two_sided: bool) -> float:
    """ln Pr(X > t), where the wait for X > t (or |X| > t) has an entropy of `bits`."""
    log_p = log_crossing_probability(bits)
    return log_p - LN2 if two_sided else log_p


@lru_cache(maxsize=4096)
def max_moments(bits: float, two_sided: bool = False) -> Moments:
    """The mean and variance of the largest of 2^bits standard normals, or of their magnitudes.

    The maximum's distribution function is exp(-E / n) at an exponential E. In g = -ln E the
    integrand is smooth and dies fast, so the trapezoid rule reaches machine precision.
    """
    check_bits(bits)
    g = np.arange(-4.5, 45, 0.125)
    density = np.exp(-g - np.exp(-g))
    log_rate = -g - bits * LN2
    rate = np.exp(log_rate)
    # This is ln(1 - exp(-rate)), the log of the maximum's tail probability, free of underflow.
    log_tail = log_rate + np.log(exprel(-rate))
    if two_sided:
        values = -ndtri_exp(log_tail - LN2)
    else:
        # Far below the median, the lower tail's probability is the more precise one.
        values = np.where(rate > 1, ndtri_exp(-rate), -ndtri_exp(log_tail))
    mean = float(np.average(values, weights=density))
    return Moments(mean, float(np.average((values - mean) ** 2, weights=density)))
