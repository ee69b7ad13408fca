"""The formulas against published figures, mpmath, and their own definitions."""

import doctest
import math

import mpmath
import numpy as np
import pytest
from scipy import integrate, optimize, stats

from corrwire import theory
from protocol.errors import OptionError

# k, t, s(t), the mean wait, and the mean and variance of the maximum of 2^k.
FIGURES = [
    (4, 1.0093, 1.5326, 6.39, 1.76599, 0.29501),
    (8, 2.3058, 2.6466, 94.7, 2.82686, 0.15365),
    (12, 3.2101, 3.4790, 1.51e3, 3.62608, 0.10249),
    (20, 4.5572, 4.7593, 3.86e5, 4.87229, 0.06129),
    (64, 8.9707, 9.0795, 6.79e18, 9.14176, 0.01893),
    (256, 18.5797, 18.6332, 4.26e76, 18.66399, 0.00468),
]


@pytest.mark.parametrize(("k", "t", "s", "wait", "mean", "variance"), FIGURES)
def test_known_figures(k, t, s, wait, mean, variance):
    assert theory.threshold(k) == pytest.approx(t, abs=6e-5)
    assert theory.inverse_mills_ratio(theory.threshold(k)) == pytest.approx(s, abs=6e-5)
    assert 1 / theory.inverse_geometric_entropy(k) == pytest.approx(wait, rel=4e-3)
    assert theory.max_moments(k) == pytest.approx((mean, variance), abs=6e-6)


def test_the_module_example_runs():
    assert doctest.testmod(theory) == (0, 3)


@pytest.mark.parametrize("k", [0.1, 1, 2, 7.5, 100, 1000])
def test_entropy_and_its_inverse(k):
    p = theory.inverse_geometric_entropy(k)
    with mpmath.workdps(40):
        exact = -(mpmath.log(p) + (1 - mpmath.mpf(p)) * mpmath.log1p(-p) / p) / mpmath.log(2)
    assert float(exact) == pytest.approx(k, rel=1e-12)
    assert theory.geometric_entropy(p) == pytest.approx(k, rel=1e-12)


def test_the_threshold_at_a_thousand_bits():
    t = theory.threshold(1000)
    with mpmath.workdps(50):
        tail = mpmath.ncdf(-t)
        s = mpmath.npdf(t) / tail
        assert float(mpmath.log(mpmath.e / tail, 2)) == pytest.approx(1000, rel=1e-12)
        exact = (1 - 0.81 * s * (s - t)) / s**2
    assert theory.threshold_variance(0.9, 1000) == pytest.approx(float(exact), rel=1e-10)


@pytest.mark.long_after_first
@pytest.mark.parametrize(("k", "sides"), [(1, 1), (3, 2), (1000, 1), (1000, 2)])
def test_the_maximum_against_its_density(k, sides):
    def density(x):
        below = mpmath.log1p(-sides * mpmath.ncdf(-x))
        return sides * mpmath.npdf(x) * 2**k * mpmath.exp((2**k - 1) * below)

    span = np.linspace(36.9, 38, 12) if k == 1000 else [-7 * (sides == 1) + 1e-9, 1, 3, 9]
    mean = mpmath.quad(lambda x: x * density(x), span)
    variance = mpmath.quad(lambda x: (x - mean) ** 2 * density(x), span)
    assert theory.max_moments(k, sides == 2) == pytest.approx((mean, variance), rel=1e-8)


@pytest.mark.parametrize("k", [3, 20, 1000])
def test_the_papers_closed_forms(k):
    t = theory.threshold(k, "laplace")
    assert math.exp(-math.sqrt(2) * t) / 2 == pytest.approx(
        theory.inverse_geometric_entropy(k), rel=1e-10, abs=0
    )
    assert theory.threshold_moments(k, "laplace") == pytest.approx((t + 0.5**0.5, 0.5))
    t = theory.threshold(k, "pareto(alpha=6)")
    assert theory.threshold_moments(k, "pareto:6") == pytest.approx((1.2 * t, 0.06 * t * t))


@pytest.mark.long_after_first
@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("t:7", stats.t(7)),
        ("beta(a=2, b=3)", stats.beta(2, 3)),
        ("uniform", stats.uniform()),
        ("scipy.pareto:6", stats.pareto(6)),
        ("stretched:2", stats.dweibull(0.5)),
        ("light", stats.dweibull(4)),
    ],
)
@pytest.mark.parametrize("k", [1, 9])
def test_any_marginal_against_scipy(name, law, k):
    t = law.isf(theory.inverse_geometric_entropy(k))
    first, second = (
        law.expect(lambda x, n=n: ((x - law.mean()) / law.std()) ** n, lb=t, conditional=True)
        for n in (1, 2)
    )
    assert theory.threshold_moments(k, name) == pytest.approx((first, second - first**2), rel=1e-4)


@pytest.mark.parametrize(
    "name",
    [
        "", "nope", "poisson:3", "cauchy", "t", "t:2", "t:nan", "t:1,2", "pareto:2", "laplace:1",
        "t:1+1", "__import__('os')", "rv_continuous", "studentized_range:3,9", "gamma:-1",
    ],
)  # fmt: skip
def test_a_bad_marginal_is_an_option_error(name):
    with pytest.raises(OptionError):
        theory.threshold(8, name)


@pytest.mark.parametrize(("index_bits", "value_bits"), [(8, 2), (16, 4), (52, 13)])
def test_the_quantised_error_against_a_sum_over_cells(index_bits, value_bits):
    alpha, rho = 6, 0.8
    t = theory.threshold(index_bits, "pareto:6")
    u = max(t ** (alpha / (alpha - 2)), t * 2 ** ((value_bits + 2) / alpha))
    edges = np.append(np.linspace(t, u, 2**value_bits), np.inf) / t
    decoded = np.append((edges[:-2] + edges[1:-1]) / 2, u / t)
    mass, first, second = (
        -np.diff(edges.astype(np.longdouble) ** (n - alpha)) * alpha / (alpha - n) for n in range(3)
    )
    gain = (first / decoded).sum()
    variance = (1 - rho**2) * (mass / (t * decoded) ** 2).sum()
    variance += rho**2 * ((second / decoded**2).sum() - gain**2)
    error = theory.quantized_error(rho, index_bits, value_bits, "pareto:6")
    assert error.bias == pytest.approx(float(rho * (gain - 1)), rel=1e-3)
    assert error.variance == pytest.approx(float(variance), rel=1e-5)
    assert error.variance + error.bias**2 < theory.quantized_bound(rho, index_bits, value_bits, 6)


def test_the_quantised_error_at_a_thousand_bits():
    error = theory.quantized_error(0.6, 800, 200, "pareto:6")
    assert 0.3 < error.variance / theory.quantized_bound(0.6, 800, 200, 6) < 1
    assert math.log2(error.variance) / 1000 == pytest.approx(-2 / 6 * 4 / 5, rel=0.01)


def test_zhang_berger_is_least_at_zero_rate():
    assert theory.zhang_berger_variance(0.6, 100, 1) == pytest.approx((1.36 + 0.64 / 3) / 100)
    limit = 0.64 / (200 * math.log(2))
    assert theory.zhang_berger_variance(0.6, 100) == pytest.approx(limit)
    assert limit < theory.zhang_berger_variance(0.6, 100, 1e-9) < limit * (1 + 1e-8)
    assert theory.zhang_berger_variance(0.6, 1000, 1000) == pytest.approx(1.36)


def _information(log_likelihood, rho):
    """Minus the Hessian of the expected log-likelihood, by central differences."""
    steps = 1e-4 * np.eye(len(rho))
    f = log_likelihood
    return (
        np.array(
            [
                [f(rho + a - b) + f(rho - a + b) - f(rho + a + b) - f(rho - a - b) for a in steps]
                for b in steps
            ]
        )
        / 4e-8
    )


def test_fisher_information_for_a_vector_y():
    rho, covariance, second = np.array([0.7, -0.2]), np.array([[1, 0.1], [0.1, 1]]), 9.0

    def expected(r):
        left = covariance - np.outer(r, r)
        residual = covariance - np.outer(rho, rho) + second * np.outer(rho - r, rho - r)
        return -(np.linalg.slogdet(left)[1] + np.trace(np.linalg.solve(left, residual))) / 2

    information = theory.vector_y_fisher_information(rho, covariance, second)
    assert information == pytest.approx(_information(expected, rho), rel=1e-5)
    bound = theory.vector_y_cramer_rao_bound(rho, covariance, second)
    assert bound @ information == pytest.approx(np.eye(2))
    scalar = theory.vector_y_cramer_rao_bound([0.7], [[1]], second)[0, 0]
    assert theory.cramer_rao_bound(0.7, second) == pytest.approx(scalar)


def test_fisher_information_for_a_vector_x():
    rho, covariance, k = np.array([0.7, 0.1]), np.array([[1, 0.4], [0.4, 1]]), 12
    p = theory.inverse_geometric_entropy(k)
    a = stats.norm.isf(p / 2 / (1 - 2 * stats.norm.sf(1)))
    strong = integrate.quad(lambda x: x * x * stats.norm.pdf(x), a, 20)[0] / stats.norm.sf(a)
    energy, precision = strong + stats.truncnorm(-1, 1).var(), np.linalg.inv(covariance)

    def expected(r):
        left, truly = 1 - r @ precision @ r, 1 - rho @ precision @ rho
        return -np.log(left) - (2 * truly + energy * (r - rho) @ precision @ (r - rho)) / (2 * left)

    information = theory.vector_x_fisher_information(rho, covariance, k)
    assert information == pytest.approx(_information(expected, rho), rel=1e-5)
    bound = theory.vector_x_cramer_rao_bound(rho, covariance, k)
    assert bound @ information == pytest.approx(np.eye(2))


def test_the_papers_split_and_leading_term():
    assert [theory.paper_split(k, 2) for k in (40, 200)] == [(16, 2), (88, 6)]
    assert theory.stopping_set_leading_term([0.95, 0.1], 40) == pytest.approx(0.0070, abs=5e-5)


@pytest.mark.parametrize(("x", "y"), [(4, [2.5]), (0.3, [-0.2]), (37, [36.9]), (5, [3, -1])])
def test_the_cubic_gives_the_likeliest_correlations(x, y):
    covariance = 0.8 * np.eye(len(y)) + 0.2

    def deviance(r):
        left = covariance - np.outer(r, r)
        if np.linalg.eigvalsh(left)[0] <= 1e-9:
            return np.inf
        return -stats.multivariate_normal(r * x, left).logpdf(y)

    starts = [scale * np.array(y) / np.abs(y).sum() for scale in (-0.8, 0.8)]
    found = [optimize.minimize(deviance, s, method="Nelder-Mead", tol=1e-9) for s in starts]
    best = min(found, key=lambda result: result.fun).x
    assert theory.maximum_likelihood(x, y, covariance) == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize(
    "call",
    [
        lambda: theory.geometric_entropy(0),
        lambda: theory.max_moments(1001),
        lambda: theory.threshold_variance(1.5, 8),
        lambda: theory.threshold(math.nan),
        lambda: theory.zhang_berger_variance(0.5, 8, -1),
        lambda: theory.vector_x_cramer_rao_bound([0.9, 0.9], np.eye(2), 20),
        lambda: theory.vector_y_cramer_rao_bound([0.1, 0.1], np.eye(3), 9),
    ],
)
def test_arguments_out_of_range_are_refused(call):
    with pytest.raises(OptionError):
        call()
