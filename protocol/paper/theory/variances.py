"""The exact variance of each scalar estimator at k bits, and the figures it is compared with."""

import math
from typing import NamedTuple

from protocol.errors import OptionError
from protocol.paper.theory.geometric import LN2, check_bits
from protocol.paper.theory.laws import Pareto
from protocol.paper.theory.marginals import parse_marginal
from protocol.paper.theory.normal import Moments, log_tail_probability, max_moments
from protocol.paper.theory.rounding import quantized_ratio, upper_end


class QuantizedError(NamedTuple):
    """The paper's Y_J / X̂_J has mean gain · rho. corrwire divides by the gain, and has no bias."""

    gain: float
    bias: float
    variance: float

    @property
    def unbiased_variance(self) -> float:
        return self.variance / self.gain**2


def unexplained(rho: float) -> float:
    """1 - rho², for a rho that is checked to be a correlation."""
    if not -1 <= rho <= 1:
        raise OptionError(f"a correlation lies in [-1, 1], and {rho} does not")
    return (1 - rho) * (1 + rho)


def threshold(bits: float, marginal: str = "gaussian", *, two_sided: bool = False) -> float:
    """Return the t for which the wait for X > t (or |X| > t) has an entropy of `bits`."""
    law = parse_marginal(marginal)
    if two_sided and not law.symmetric:
        raise OptionError(f"a two-sided threshold needs a symmetric marginal, not {marginal}")
    return law.threshold(log_tail_probability(bits, two_sided))


def threshold_moments(
    bits: float, marginal: str = "gaussian", *, two_sided: bool = False
) -> Moments:
    """Return the mean and variance of the first sample (or magnitude) beyond `threshold(bits)`."""
    return parse_marginal(marginal).beyond(threshold(bits, marginal, two_sided=two_sided))


def index_variance(rho: float, chosen: Moments) -> float:
    """Var(Y_J / E X_J) = (1 - rho² + rho² Var X_J) / (E X_J)², however J was picked from X."""
    return (unexplained(rho) + rho * rho * chosen.variance) / chosen.mean / chosen.mean


def max_variance(rho: float, bits: float, *, two_sided: bool = False) -> float:
    """Theorem 1 at finite k: one round over 2^bits samples. A sign bit is not among `bits`."""
    return index_variance(rho, max_moments(bits, two_sided))


def threshold_variance(
    rho: float, bits: float, marginal: str = "gaussian", *, two_sided: bool = False
) -> float:
    """Theorem 2 at finite k, or with a marginal, the corollary on additive noise."""
    return index_variance(rho, threshold_moments(bits, marginal, two_sided=two_sided))


def quantized_error(
    rho: float, index_bits: float, value_bits: int, marginal: str = "pareto"
) -> QuantizedError:
    """Return the exact bias and variance of one round of the quantised estimator, by quadrature."""
    check_bits(value_bits)
    law = parse_marginal(marginal)
    t = threshold(index_bits, marginal)
    ratio = quantized_ratio(law, t, upper_end(law, t, value_bits) if t > 0 else t, value_bits)
    variance = unexplained(rho) * ratio.inverse_square + rho * rho * ratio.variance
    return QuantizedError(ratio.mean, rho * ratio.excess, variance)


def quantized_bound(rho: float, index_bits: float, value_bits: int, alpha: float = 5) -> float:
    """Return the proposition's bound on the quantised Pareto estimator's squared error.

    It is (1 - rho² + rho² Δ²) / t² + c rho² (t / u)^(α - 2), where Δ is a cell's width and
    c = 2 / ((α - 1)(α - 2)). The paper's c has a slip: one factor of α - 1 too many.
    """
    check_bits(value_bits)
    t = threshold(index_bits, f"pareto:{alpha}")
    if t <= 0:
        raise OptionError("the quantised estimator needs a positive threshold; use more bits")
    u = upper_end(Pareto(alpha), t, value_bits)
    step, c = (u - t) * 2.0**-value_bits, 2 / ((alpha - 1) * (alpha - 2))
    within = unexplained(rho) / t / t + (rho * step / t) ** 2
    return within + c * rho * rho * math.pow(t / u, alpha - 2)


def zhang_berger_variance(rho: float, bits: float, rate: float = 0.0) -> float:
    """(R / k)(1 + rho² + (1 - rho²) / (2^(2R) - 1)), at R bits a sample.

    Rate 0 is the limit, (1 - rho²) / (2 k ln 2), which Theorems 1 and 2 approach.
    """
    if not (bits > 0 and 0 <= rate < math.inf):
        raise OptionError("the bits must be positive, and the rate must not be negative")
    exponent = 2 * LN2 * rate
    per_sample = rate * math.exp(-exponent) / -math.expm1(-exponent) if rate else 1 / (2 * LN2)
    return (rate * (1 + rho * rho) + unexplained(rho) * per_sample) / bits
