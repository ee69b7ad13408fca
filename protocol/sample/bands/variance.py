"""The variance of a banded probe's products with Bob's vectors.

docs/method.md, under "Bob's variance in bands", gives the formulas. The numbers in brackets here
are theirs. Bob has k vectors, so a covariance is k by k, and most arrays have one for each band.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from protocol.arrays import Floats, dot
from protocol.sample.bands.vector import VectorProbe
from protocol.sample.joint import Gram
from protocol.wire.constants import UNCERTAIN_SHARE

_TINY = np.finfo(float).tiny


class GroupProducts(NamedTuple):
    """What each probe of a group gives with k unit vectors.

    `products` is probes by k, and `covariance` has a k by k matrix for each probe. `unexplained`
    repeats, for each probe, the share of each vector that the whole group leaves over.
    """

    products: Floats
    covariance: Floats
    unexplained: Floats


class ProbeGroup:
    """Probes that are calibrated together: all the joint components, or a single vector.

    `rounding` is the variance of their last gain, or of an entry of their joint matrix.
    """

    def __init__(self, probes: Sequence[VectorProbe], rounding: float, gram: Gram) -> None:
        self.probes = probes
        self.rounding = rounding
        self.cosines = probes[0].cosines
        self.values = np.array([probe.values for probe in probes])
        self.gram = gram
        # For each probe: the noise energy that every probe of the group has in each of its bands.
        by_coefficient = np.array([probe.noise_by_coefficient for probe in probes])
        self._noise_energies = [probe.map.sums(by_coefficient) for probe in probes]

    def measure(self, vectors: Floats) -> GroupProducts:
        """Return the products with some unit vectors, which are in the probes' basis."""
        # [1] Take out of the vectors all that the probes explain.
        products = dot(self.values[:, None], vectors)
        slopes = self.gram.inverse @ products
        residuals = vectors - np.einsum("jk,jn->kn", slopes, self.values)
        whole_residual = dot(vectors[:, None], vectors) - products.T @ slopes
        whole_residual += np.diag(self.gram.doubt(slopes))

        rows, columns = np.triu_indices(len(vectors))
        residual_pairs = residuals[rows] * residuals[columns]
        slope_pairs = slopes[:, :, None] * slopes[:, None]
        covariance = []
        for number, probe in enumerate(self.probes):
            # [2] The residuals hold the probes' own noise, which is taken off again.
            noise_energies = self._noise_energies[number]
            from_noise = np.einsum("jb,jkl->bkl", noise_energies, slope_pairs)
            energy = np.empty_like(from_noise)
            energy[:, rows, columns] = energy[:, columns, rows] = probe.map.sums(residual_pairs).T
            energy -= from_noise
            along = probe.map.sums(residuals * probe.values).T
            along += np.outer(noise_energies[number], slopes[number])
            if len(self.probes) > 1:
                energy, along = _without_overlaps(probe, energy, along, whole_residual, from_noise)
            exposed = _exposed_energy(probe, energy, along)
            margin = _margin(probe, exposed, along, slopes[number])
            # [5] The code's noise meets the exposed energy, and a band's rounding meets the rest.
            covariance.append(
                np.einsum("b,bkl->kl", probe.noise, exposed + margin)
                + np.einsum("b,bk,bl->kl", probe.rounding, along, along)
            )
        unexplained = np.tile(np.diag(whole_residual), (len(products), 1))
        return GroupProducts(products, np.array(covariance), unexplained)


def _outer(vectors: Floats) -> Floats:
    """Return each band's vector times itself, as a k by k matrix."""
    return np.asarray(vectors[:, :, None] * vectors[:, None])


def _by_band(values: Floats) -> Floats:
    """BodyShape one number for each band so that it scales that band's matrix."""
    return values[:, None, None]


def _exposed_energy(probe: VectorProbe, energy: Floats, along: Floats) -> Floats:
    """[3] Return U: for each band, the residual energy that its noise can meet.

    A path band's own gain makes it exact along Alice's coefficients, so that part is left out.
    """
    is_path = _by_band(np.where(probe.fine, 0.0, 1.0))
    values, axes = np.linalg.eigh(energy - is_path * _outer(along) / _by_band(probe.energy))
    positive = axes * np.maximum(values, 0)[:, None] @ axes.mT
    return np.asarray(positive * (1 + is_path * _by_band(probe.noise / probe.energy)))


def _margin(probe: VectorProbe, exposed: Floats, along: Floats, slopes: Floats) -> Floats:
    """[4] Return each band's allowance for U having been measured with the noisy probe."""
    in_band = along + np.outer(probe.energy, slopes)
    unsure = np.minimum(UNCERTAIN_SHARE * probe.noise / probe.energy + np.sqrt(probe.of_gain), 1)
    of_path = _by_band(unsure / probe.energy) * _outer(in_band)
    fine_share = (UNCERTAIN_SHARE + np.sqrt(probe.map.sizes) / 2) * probe.noise
    of_fine = _by_band(fine_share) * np.outer(slopes, slopes)
    margin = np.where(probe.fine[:, None, None], of_fine, of_path)
    # The bands' errors in U are independent, so each counts only by its share of the variance.
    parts = probe.noise[:, None] * np.einsum("bkk->bk", exposed + margin) + _TINY
    return np.asarray(margin * _outer(np.sqrt(parts / parts.sum(axis=0))))


def _without_overlaps(
    probe: VectorProbe, energy: Floats, along: Floats, whole_residual: Floats, from_noise: Floats
) -> tuple[Floats, Floats]:
    """[6] Correct `energy` and `along` for the chance overlap of different probes' noises.

    Their sums over the bands are known, which shows how large the overlap is but not where. So the
    noisiest bands take most of the correction, and the others get a margin.
    """
    sizes = probe.map.sizes.astype(float)
    deviations = _by_band(np.sqrt(2 / sizes)) * from_noise
    weights = np.einsum("bkk->b", deviations) ** 2 + _TINY
    weights /= weights.sum()
    of_along = np.where(probe.fine, 0.0, probe.noise_energy / probe.energy / sizes)
    margin = _by_band(1 - weights) * (deviations / 2 + _by_band(of_along) * from_noise)
    energy = energy + _by_band(weights) * (whole_residual - energy.sum(axis=0)) + margin
    return energy, along - np.outer(weights, along.sum(axis=0))
