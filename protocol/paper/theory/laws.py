"""Marginal laws of Alice's samples (the paper's section on additive noise), all standardised."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, log_ndtr, ndtri, ndtri_exp

from protocol.arrays import Floats
from protocol.paper.theory.geometric import LN2
from protocol.paper.theory.normal import Moments, tail_moments

# The exp-sinh rule for integrals over (0, infinity), which tolerates a singular end.
_STEPS = np.arange(-4, 4, 1 / 32)
NODES: Floats = np.exp(np.pi / 2 * np.sinh(_STEPS))
NODE_WEIGHTS: Floats = NODES * np.pi / 2 * np.cosh(_STEPS) / 32
# exp of a larger number nears the end of a float's range.
LARGEST_EXPONENT = 700


class Law(ABC):
    """A continuous law with zero mean and unit variance."""

    @property
    def symmetric(self) -> bool:
        """Whether -X has the same law as X."""
        return True

    @abstractmethod
    def upper_quantile(self, log_p: Floats) -> Floats:
        """The x with ln Pr(X > x) = log_p."""

    @abstractmethod
    def log_tail(self, x: float) -> float:
        """ln Pr(X > x), for a positive x."""

    @abstractmethod
    def log_density(self, x: Floats) -> Floats:
        """The logarithm of the density, for positive x."""

    @abstractmethod
    def beyond(self, t: float) -> Moments:
        """The mean and variance of X, given X > t."""

    def threshold(self, log_p: float) -> float:
        """Return `upper_quantile` for a single probability."""
        return float(self.upper_quantile(np.array([log_p]))[0])

    def sample(self, uniform: Floats) -> Floats:
        """Turn uniform numbers from (0, 1) into samples of this law."""
        return self.upper_quantile(np.log(uniform))


@dataclass(frozen=True)
class Gaussian(Law):
    """The standard normal law."""

    def upper_quantile(self, log_p: Floats) -> Floats:
        return np.asarray(-ndtri_exp(log_p))

    def log_tail(self, x: float) -> float:
        return float(log_ndtr(-x))

    def log_density(self, x: Floats) -> Floats:
        return -(x * x + math.log(2 * math.pi)) / 2

    def beyond(self, t: float) -> Moments:
        return tail_moments(t)

    def sample(self, uniform: Floats) -> Floats:
        return np.asarray(ndtri(uniform))


class _Mirrored(Law):
    """A law given by its magnitude, with a fair sign."""

    @abstractmethod
    def _magnitude(self, depth: Floats) -> Floats:
        """The x with Pr(|X| > x) = exp(-depth)."""

    @abstractmethod
    def _beyond_positive(self, t: float) -> Moments:
        """`beyond`, for a t that is not negative."""

    def upper_quantile(self, log_p: Floats) -> Floats:
        upper = log_p <= 1e-12 - LN2
        log_nearer_tail = np.where(upper, log_p, np.log(-np.expm1(log_p)))
        return np.where(upper, 1, -1) * self._magnitude(np.maximum(-LN2 - log_nearer_tail, 0))

    def beyond(self, t: float) -> Moments:
        far = self._beyond_positive(abs(t))
        if t >= 0:
            return far
        left_out = math.exp(self.log_tail(-t))
        mean = far.mean * left_out / (1 - left_out)
        return Moments(mean, (1 - far.second * left_out) / (1 - left_out) - mean * mean)


@dataclass(frozen=True)
class ExponentialTail(_Mirrored):
    """Pr(X > x) = exp(-(x / scale)^power) / 2. Power 1 is Laplace; less is stretched."""

    power: float

    @property
    def scale(self) -> float:
        """The scale that gives unit variance."""
        return math.exp(-gammaln(1 + 2 / self.power) / 2)

    def _magnitude(self, depth: Floats) -> Floats:
        return np.asarray(self.scale * depth ** (1 / self.power))

    def log_tail(self, x: float) -> float:
        return -math.pow(x / self.scale, self.power) - LN2

    def log_density(self, x: Floats) -> Floats:
        depth = (x / self.scale) ** self.power
        return np.asarray(np.log(self.power * depth / (2 * x)) - depth)

    def _beyond_positive(self, t: float) -> Moments:
        # Beyond any depth, the further depth is a unit exponential.
        further = NODES[NODES < LARGEST_EXPONENT]
        values = self._magnitude(math.pow(t / self.scale, self.power) + further)
        return weighted_moments(values, NODE_WEIGHTS[: len(further)] * np.exp(-further))


@dataclass(frozen=True)
class Pareto(_Mirrored):
    """Pr(X > x) = Pr(X < -x) = (start / x)^alpha / 2 beyond `start`, with alpha above 2."""

    alpha: float

    @property
    def start(self) -> float:
        """The least magnitude, which gives unit variance."""
        return math.sqrt(1 - 2 / self.alpha)

    def _magnitude(self, depth: Floats) -> Floats:
        return self.start * np.exp(depth / self.alpha)

    def log_tail(self, x: float) -> float:
        return -self.alpha * math.log(max(x / self.start, 1)) - LN2

    def log_density(self, x: Floats) -> Floats:
        inside = math.log(self.alpha / 2) - np.log(x) - self.alpha * np.log(x / self.start)
        return np.where(x >= self.start, inside, -np.inf)

    def _beyond_positive(self, t: float) -> Moments:
        mean = max(t, self.start) * self.alpha / (self.alpha - 1)
        return Moments(mean, mean * mean / (self.alpha * (self.alpha - 2)))


def weighted_moments(values: Floats, weights: Floats) -> Moments:
    """Return the mean and variance of values with these weights."""
    mean = float(np.average(values, weights=weights))
    return Moments(mean, float(np.average((values - mean) ** 2, weights=weights)))
