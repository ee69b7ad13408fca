"""The errors of a small probe's products with Bob's vectors.

With c for Alice's column and p for its probe, p · c is 1 but for the gain's rounding. So an error
meets only the part of a vector v that is not along c, which is v − (c · v) c. The rounded values
have independent errors. The path's error is spread evenly over the tail, except along the tail
itself. Bob does not know c, so the probe's rounded part stands in for it, with a margin.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from protocol.arrays import Floats

# The variance at a supposed product is taken at most this many deviations from the measured one.
_FURTHEST = 2.5
# The margin on an energy that is measured with the noisy probe, in its own deviations.
_MARGIN = 0.5
# A measured energy keeps the noise of this many rounded values, as Student's t would widen it.
_VALUES_KEPT = 2.0
_TINY = 1e-30


class Noise(NamedTuple):
    """A probe's own numbers. The first six are variances."""

    # Of each rounded value, and of each coordinate of the tail.
    rounded: float = 0.0
    tail: float = 0.0
    # Of the rounding of the codeword's scale, and of the gain.
    scale: float = 0.0
    gain: float = 0.0
    # Of a product of unrelated unit vectors, from rows that share a bucket.
    fold: float = 0.0
    # Of any product with a unit vector, whatever else is known.
    floor: float = 0.0
    rounded_count: int = 0
    rounded_energy: float = 0.0
    tail_energy: float = 0.0
    # The product of her tail with the codeword, at a scale of one.
    codeword_on_tail: float = 0.0

    @property
    def worst(self) -> float:
        """The most variance against a unit vector that is unrelated to her column."""
        return max(self.rounded, self.tail + self.fold * self.tail_energy) + self.floor


class Products(NamedTuple):
    """A probe's products with k vectors, and what their errors depend on.

    Each array ends in an axis of k, or in two. A table of pairs has two more axes before those.
    """

    measured: Floats
    # The vectors' products with the probe's rounded part, and with its codeword at a scale of one.
    with_rounded: Floats
    with_codeword: Floats
    # Their products with one another: in all, and in the rounded coordinates.
    gram: Floats
    rounded_gram: Floats

    @classmethod
    def table(cls, pairs: Sequence[Sequence["Products"]]) -> "Products":
        """Stack the products of each of Alice's columns with each of Bob's."""
        return cls(*(np.array([[own[at] for own in row] for row in pairs]) for at in range(5)))

    def only(self, vector: int) -> "Products":
        one = slice(vector, vector + 1)
        return Products(
            self.measured[..., one],
            self.with_rounded[..., one],
            self.with_codeword[..., one],
            self.gram[..., one, one],
            self.rounded_gram[..., one, one],
        )


def covariance(noise: Noise, products: Products, true: Floats) -> Floats:
    """Return the errors' covariance, if the products with her column are really `true`."""
    squares = _outer(true, true)
    crossed = _outer(true, products.with_rounded)
    rounded = products.rounded_gram - crossed - crossed.mT + noise.rounded_energy * squares
    # The probe's rounded values are longer than hers, by their own noise.
    count = noise.rounded_count
    certain = max(count - _VALUES_KEPT - _MARGIN * count**0.5, 0.0)
    rounded = _less(rounded, true, certain * noise.rounded)

    with_tail = true - products.with_rounded
    tail = _across_tail(noise, products.gram - products.rounded_gram, with_tail, rounded)
    of_scale = products.with_codeword - true * noise.codeword_on_tail
    along_tail = with_tail - true * noise.tail_energy
    # Neither part of a vector, nor both together, can hold more than her column leaves of it.
    unexplained = np.maximum(_diagonal(products.gram - squares), 0)
    of_code = noise.rounded * _capped(rounded, unexplained)
    of_code += (noise.tail + noise.fold * noise.tail_energy) * _capped(tail, unexplained)
    return np.asarray(
        _capped(of_code, noise.worst * unexplained)
        + noise.scale * _outer(of_scale, of_scale)
        + 2 * noise.fold * _outer(along_tail, along_tail)
        + noise.gain * squares
        + noise.floor * products.gram
    )


def variance_at(noises: Sequence[Noise], table: Products) -> Callable[[Floats], Floats]:
    """Return each pair's variance as a function of its true product, for a table of one vector.

    Far from the measured product it stays as it was, since what is derived there means nothing.
    """
    rows = [Products(*(part[at] for part in table)) for at in range(len(noises))]
    length = np.sqrt(table.gram[..., 0, 0])
    centre = np.clip(table.measured[..., 0], -length, length)
    reach = _FURTHEST * np.sqrt([[noise.worst] for noise in noises]) * length

    def variance(true: Floats) -> Floats:
        near = np.clip(true, centre - reach, centre + reach)[..., None]
        return np.array([covariance(*own)[:, 0, 0] for own in zip(noises, rows, near, strict=True)])

    return variance


def _across_tail(noise: Noise, gram: Floats, with_tail: Floats, rounded: Floats) -> Floats:
    """Return the vectors' Gram matrix in the tail, less what is surely along Alice's tail."""
    # This estimate of her tail's energy errs with `with_tail`, so the two errors mostly cancel.
    energy = 1 - noise.rounded_energy + noise.rounded_count * noise.rounded
    if energy <= 0 or not noise.tail:
        return gram
    inverse = _inverse(gram)
    reach = np.maximum(_form(inverse, with_tail), _TINY)
    doubt: Floats | float = 0.0
    if noise.rounded_count:
        leverage = np.maximum((inverse * rounded).sum(axis=(-2, -1), keepdims=True), 0)
        of_calibration = (noise.gain + noise.scale * noise.codeword_on_tail**2) / energy**2
        of_energy = noise.rounded * noise.rounded_count**0.5 / energy
        doubt = _MARGIN * (2 * np.sqrt(noise.rounded * leverage / reach) + of_energy)
        doubt = doubt + of_calibration
    factor = np.minimum(1 / energy, 1 / reach) * np.maximum(1 - doubt, 0)
    return np.asarray(gram - factor * _outer(with_tail, with_tail))


def _less(matrices: Floats, vectors: Floats, factor: float) -> Floats:
    """Subtract `factor` times each vector's square, but leave every variance above zero."""
    if not factor:
        return matrices
    most = (1 - _MARGIN**2) / np.maximum(_form(_inverse(matrices), vectors), _TINY)
    return np.asarray(matrices - np.minimum(factor, most) * _outer(vectors, vectors))


def _capped(matrices: Floats, most: Floats) -> Floats:
    """Scale down each variable whose variance is above its bound."""
    variances = _diagonal(matrices)
    factors = np.sqrt(np.minimum(most / np.maximum(variances, _TINY), variances > 0))
    return matrices * _outer(factors, factors)


def _inverse(matrices: Floats) -> Floats:
    if matrices.shape[-1] == 1:
        return 1 / np.maximum(matrices, _TINY)
    return np.asarray(np.linalg.pinv(matrices, rtol=1e-12, hermitian=True))


def _form(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray(vectors[..., None, :] @ matrices @ vectors[..., None])


def _outer(left: Floats, right: Floats) -> Floats:
    return left[..., :, None] * right[..., None, :]


def _diagonal(matrices: Floats) -> Floats:
    return matrices.diagonal(axis1=-2, axis2=-1)
