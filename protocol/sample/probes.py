"""Bob's reading of a sample body, in the form that gaps, joint columns and delay all use."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from protocol.arrays import Floats, dot, unit
from protocol.inference.evidence import Evidence
from protocol.wire.constants import EXPLAINED_BY_CHANCE, UNCERTAIN_SHARE

# What floating-point arithmetic alone may add to a cosine.
ARITHMETIC = 1e-14


@dataclass(frozen=True)
class Measures:
    """What the probes say of a few vectors for each of Bob's columns, as if of length one.

    `cosines(k)` is the evidence for Alice's varying columns with vector k of each of his columns.
    The arrays are by gap vector of hers, column of his, and vector (twice, for a covariance).
    """

    cosines: Callable[[int], Evidence]
    gap_cosines: Floats
    gap_covariance: Floats


class Probes(ABC):
    """Unbiased stand-ins for Alice's vectors."""

    @abstractmethod
    def measure(self, columns: Iterable[tuple[Floats, Floats]]) -> Measures:
        """Measure a few vectors of each of Bob's columns.

        Each item of `columns` has the folded vectors, and each one's true sum of squares.
        """

    @abstractmethod
    def worst(self, r: float) -> Floats:
        """Return each varying column's most variance against a unit vector at this r."""

    @abstractmethod
    def in_rows(self, column: int) -> tuple[Floats, float]:
        """Return a varying column's probe on Alice's rows, and its most variance."""

    def listed_presence(self, column: int) -> Floats | None:
        """Return 1 on each row where a column has a cell, if the body lists all of its holes."""
        return None

    def noise_by_row(self, column: int) -> Floats:
        """Return the variance of a column's probe in each row.

        Her column has length 1, so whatever more the probe has is noise.
        """
        probe = self.in_rows(column)[0]
        return np.full(len(probe), max(float(dot(probe, probe)) - 1, 0.0) / len(probe))

    def covariance_in_rows(self, column: int, vectors: Floats) -> Floats:
        """Return the covariance of that probe's products with some vectors on her rows.

        Their part along her column meets no noise.
        """
        probe, noise = self.in_rows(column)
        lengths = np.sqrt(dot(vectors, vectors))
        cosines, gram = dot(probe, unit(vectors)), dot(unit(vectors)[:, None], unit(vectors))
        along = np.outer(cosines, cosines) * certain_share(cosines[None], gram[None], noise)
        return np.asarray(noise * (gram - along) * np.outer(lengths, lengths))


class PooledProbe:
    """One column's probes on Alice's rows from several messages, weighted by their precision.

    `presence` is 1 on her cells if any message lists them, and is otherwise None. `noise` is the
    most variance that a unit vector can meet.
    """

    def __init__(self, readings: Sequence[Probes], column: int) -> None:
        self._column = column
        self._weights = []
        total: Floats | float = 0.0
        self.presence: Floats | None = None
        for probes in readings:
            values, noise = probes.in_rows(column)
            total = total + values / noise
            self._weights.append((probes, 1 / noise))
            if self.presence is None:
                self.presence = probes.listed_presence(column)
        self.noise = 1 / sum(weight for _, weight in self._weights)
        self.values = self._on_her_cells(np.asarray(total * self.noise))

    def _on_her_cells(self, vector: Floats) -> Floats:
        return vector if self.presence is None else vector * self.presence

    def noise_by_row(self) -> Floats:
        """Return the variance of `values` in each row."""
        each = (
            (weight * self.noise) ** 2 * probes.noise_by_row(self._column)
            for probes, weight in self._weights
        )
        return self._on_her_cells(np.asarray(sum(each)))

    def variance(self, vector: Floats) -> float:
        """Return the variance of its product with a vector on her rows."""
        vectors = self._on_her_cells(vector)[None]
        return sum(
            (weight * self.noise) ** 2
            * float(probes.covariance_in_rows(self._column, vectors)[0, 0])
            for probes, weight in self._weights
        )


def cosine_variance(r: Floats | np.float64, noise: Floats, projection: float) -> Floats:
    """Return the variance of a measured cosine whose truth is r.

    The code's noise meets only the part of Bob's vector that is not along Alice's.
    """
    return np.asarray((1 - r * r) * noise + kept_variance(r, projection) + ARITHMETIC)


def kept_variance(r: Floats | np.float64, projection: float) -> Floats:
    """Return the variance that comes from measuring a cosine on only some of the coordinates."""
    return np.asarray((1 - r * r) ** 2 * (1 - r * r / 2) * projection)


def separate(products: Floats, noise: Floats, rounding: Floats, projection: float) -> Evidence:
    """Return the evidence for columns that each have a probe of their own.

    `rounding` is the variance of each one's gain.
    """
    return Evidence(products, lambda r: cosine_variance(r, noise, projection) + r * r * rounding)


def certain_share(cosines: Floats, grams: Floats, noise: Floats | float) -> Floats:
    """Return how much of what noisy `cosines` seem to explain of a unit vector is beyond doubt."""
    inverse = np.linalg.pinv(grams, rtol=1e-6, hermitian=True)
    explained = np.maximum(np.einsum("ja,jab,jb->j", cosines, inverse, cosines), 1e-12)
    doubtful = (UNCERTAIN_SHARE * explained + EXPLAINED_BY_CHANCE) * noise
    certain = np.minimum(explained, 1.0) - doubtful
    return np.asarray(np.maximum(certain, 0.0) / explained)
