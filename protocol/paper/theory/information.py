"""Fisher information, Cramér-Rao bounds and maximum likelihood, given the chosen samples."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from protocol.arrays import Floats
from protocol.errors import OptionError
from protocol.paper.theory.geometric import LN2
from protocol.paper.theory.normal import tail_moments
from protocol.paper.theory.stopping import normal_cells, stopping_threshold
from protocol.paper.theory.variances import unexplained


class _Model(NamedTuple):
    """The correlations of a vector with a scalar, and the covariance of that vector."""

    rho: Floats
    covariance: Floats
    # The share of the scalar's variance that the vector does not explain.
    unexplained: float


def fisher_information(rho: float, second_moment: float) -> float:
    """((1 - rho²) E X_J² + 2 rho²) / (1 - rho²)²: what (X_J, Y_J) tells of rho."""
    residual = unexplained(rho)
    return (
        (residual * second_moment + 2 * rho * rho) / (residual * residual) if residual else math.inf
    )


def cramer_rao_bound(rho: float, second_moment: float) -> float:
    """Return the least variance of an unbiased estimator that sees both X_J and Y_J."""
    return 1 / fisher_information(rho, second_moment)


def vector_y_fisher_information(
    rho: ArrayLike, covariance: ArrayLike, second_moment: float
) -> Floats:
    """Theorem 3: the matrix for Bob's columns, whose correlation matrix is `covariance`."""
    vector, matrix, _ = _model(rho, covariance)
    precision = np.linalg.inv(matrix - np.outer(vector, vector))
    pulled = precision @ vector
    return np.asarray(precision * (second_moment + vector @ pulled) + np.outer(pulled, pulled))


def vector_y_cramer_rao_bound(
    rho: ArrayLike, covariance: ArrayLike, second_moment: float
) -> Floats:
    """Return the inverse of `vector_y_fisher_information`, by the Sherman-Morrison formula."""
    vector, matrix, residual = _model(rho, covariance)
    # rhoᵀ Σ⁻¹ rho, where Σ is what X leaves of Y's covariance.
    signal = (1 - residual) / residual
    outer = np.outer(vector, vector)
    bound = (matrix - outer - outer / (second_moment + 2 * signal)) / (second_moment + signal)
    return np.asarray(bound)


def stopping_set_energy(index_bits: float, columns: int, b: float = 1.0) -> float:
    """Return the paper's α: the mean squared length of a sample from one stopping set."""
    a = stopping_threshold(index_bits, columns, b) if b > 0 and columns > 0 else math.nan
    if math.isnan(a):
        raise OptionError("no stopping set has these settings; raise the index bits or b")
    weak = float(normal_cells(np.array([-b]), np.array([b])).variance[0])
    return tail_moments(a).second + (columns - 1) * weak


def vector_x_fisher_information(
    rho: ArrayLike, covariance: ArrayLike, index_bits: float, b: float = 1.0
) -> Floats:
    """Theorem 4: the matrix for one round of stopping sets; `covariance` is Alice's."""
    vector, matrix, residual = _model(rho, covariance)
    precision = np.linalg.inv(matrix)
    slopes = precision @ vector
    energy = stopping_set_energy(index_bits, len(vector), b)
    spread = 2 * len(vector) / residual**2 * np.outer(slopes, slopes)
    return np.asarray(energy / residual * precision + spread)


def vector_x_cramer_rao_bound(
    rho: ArrayLike, covariance: ArrayLike, index_bits: float, b: float = 1.0
) -> Floats:
    """Return the inverse of `vector_x_fisher_information`, by the Sherman-Morrison formula."""
    vector, matrix, residual = _model(rho, covariance)
    energy = stopping_set_energy(index_bits, len(vector), b)
    twice = 2 * len(vector)
    share = twice / (energy * residual + twice * (1 - residual))
    return np.asarray(residual / energy * (matrix - share * np.outer(vector, vector)))


def stopping_set_leading_term(rho: ArrayLike, bits: float) -> float:
    """Theorem 4's bound on the total squared error, less o(1): d² min(1 - rho²) / (2 k ln 2)."""
    each = [unexplained(entry) for entry in np.ravel(rho).astype(float).tolist()]
    if not (each and bits > 0):
        raise OptionError("give at least one correlation, and a positive number of bits")
    return len(each) ** 2 * min(each) / (2 * bits * LN2)


def maximum_likelihood(x: float, y: ArrayLike, covariance: ArrayLike | None = None) -> Floats:
    """Return the likeliest rho given X_J = x and Y_J = y: C y, where C solves the paper's cubic.

    With q = yᵀ Σ_Y⁻¹ y, the cubic is q C² (x - C) - (x² - 1 + q) C + x = 0.
    """
    vector = np.atleast_1d(np.asarray(y, dtype=np.float64))
    stated = np.eye(len(vector)) if covariance is None else covariance
    matrix = _model(0 * vector, stated).covariance
    length = math.sqrt(vector @ np.linalg.solve(matrix, vector))
    if not math.isfinite(x):
        raise OptionError(f"x must be finite, not {x}")
    if not length:
        return vector * 0.0
    # In m = C √q, the multiple correlation, the cubic is monic and its useful roots lie in [-1, 1].
    roots = np.roots([1, -x * length, x * x - 1 + length * length, -x * length])
    m = np.clip(roots.real, -1 + 1e-15, 1 - 1e-15)
    deviance = np.log1p(-m * m) + (length - m * x) ** 2 / (1 - m * m)
    return vector * float(m[deviance.argmin()] / length)


def _model(rho: ArrayLike, covariance: ArrayLike) -> _Model:
    """Check the arguments, and return them as arrays."""
    vector = np.atleast_1d(np.asarray(rho, dtype=np.float64))
    matrix = np.atleast_2d(np.asarray(covariance, dtype=np.float64))
    size = len(vector)
    square = vector.ndim == 1 and size > 0 and matrix.shape == (size, size)
    if not (square and np.allclose(matrix, matrix.T) and np.linalg.eigvalsh(matrix)[0] > 1e-14):
        raise OptionError("the covariance must be positive definite, with a row for each entry")
    residual = 1 - float(vector @ np.linalg.solve(matrix, vector))
    if not residual > 0:
        raise OptionError("these correlations leave no variance unexplained; lower them")
    return _Model(vector, matrix, residual)
