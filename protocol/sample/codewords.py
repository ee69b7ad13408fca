"""One codeword for each whole vector, in the mixed space: the flat code and the index schemes."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from protocol.arrays import Floats, dot, unit
from protocol.inference.evidence import Evidence
from protocol.mixing.folded import Folded
from protocol.mixing.space import Space
from protocol.sample.gain import Angle, Gain, usual_angle
from protocol.sample.joint import JointMatrix, principal_transform
from protocol.sample.probes import Measures, Probes, certain_share, cosine_variance, separate
from protocol.sample.summary import Summary
from protocol.wire.constants import LEAST_STRETCH
from protocol.wire.randomness import Stream


@dataclass(frozen=True)
class Codebooks:
    """What both sides know of the codewords before they are chosen.

    `lengths` are the bits that code each vector. The first `mains` vectors are the main ones, and
    keep `kept` coordinates. They are coded jointly if there are `entry_bits` for a matrix.
    """

    space: Space
    lengths: Sequence[int]
    mains: int
    kept: int
    entry_bits: tuple[int, ...]

    def size(self, vector: int) -> int:
        """Return how many coordinates a vector's codeword has."""
        return self.kept if vector < self.mains else self.space.dimensions

    @cached_property
    def _dither(self) -> Floats:
        return Stream.of(self.space.seed, "gains").dither(len(self.lengths))

    def _usual(self, vector: int) -> float:
        """Return the angle, as its gain gives it, that an ideal codeword would have."""
        return usual_angle(self.lengths[vector], self.size(vector))

    def gain(self, vector: int, cosine: float, bits: int) -> Gain:
        """Return the gain to send for a codeword that has this cosine with its vector."""
        return Gain.of(cosine, bits, self._usual(vector), self._dither[vector])

    def angle(self, vector: int, gain: Gain) -> Angle:
        """Return the angle that a gain stands for."""
        return gain.angle(self._usual(vector), self._dither[vector])

    def noise(self, vector: int, angle: Angle) -> float:
        """Return the variance of a calibrated codeword's product with an unrelated unit vector."""
        spanned = max(len(self.entry_bits), 1) if vector < self.mains else 1
        return angle.tangent_squared / max(self.size(vector) - spanned, 1)


def vector_signs(seed: int, vector: int, size: int) -> Floats:
    """Return the signs that a vector is coded under, so that like vectors have unrelated errors."""
    return Stream.of(seed, f"signs/{vector}").signs(size)


class MixedVectors:
    """Alice's side: her unit vectors in the mixed space. `columns` has a row for each column."""

    def __init__(self, folded: Folded, summary: Summary) -> None:
        self._folded = folded
        self._summary = summary
        self._rotate = folded.space.rotation.forward
        self.columns = np.empty((len(summary.columns), folded.space.dimensions))
        for mixed, column in zip(self.columns, summary.columns, strict=True):
            mixed[:] = unit(self._rotate(folded.standard(column.place)))
        # Rows that take the columns to their principal components, if they are coded jointly.
        self._transform: Floats | None = None

    def keep(self, kept: int, components: int) -> Iterator[Floats]:
        """Yield the main vectors on their first `kept` coordinates, and then the gap vectors.

        The main ones are her columns, or so many of their principal `components` if that is not 0.
        """
        if kept < self.columns.shape[1]:
            self.columns = unit(self.columns[:, :kept])
        if components:
            self._transform = principal_transform(self.columns, components)
            yield from (unit(row @ self.columns) for row in self._transform)
        else:
            yield from self.columns
        for gap in self._summary.gap_vectors:
            yield unit(self._rotate(self._summary.gap_value(gap, self._folded)))

    def calibrate(
        self, books: Codebooks, found: Iterable[tuple[Floats, Floats]], bits: Iterable[int]
    ) -> tuple[tuple[Gain, ...], JointMatrix | None]:
        """Return each codeword's gain, in so many `bits`, and any joint matrix.

        `found` has each vector with its codeword.
        """
        gains, inner, noise = [], [], []
        for at, ((vector, word), width) in enumerate(zip(found, bits, strict=True)):
            if self._transform is None or at >= books.mains:
                gains.append(books.gain(at, float(dot(word, vector)), width))
                continue
            along = self._transform @ (self.columns @ word)
            gains.append(books.gain(at, float(np.linalg.norm(along)), width))
            angle = books.angle(at, gains[-1])
            inner.append(along / angle.cosine)
            noise.append(books.noise(at, angle))
        if self._transform is None:
            return tuple(gains), None
        loadings = self.columns @ self.columns.T @ self._transform.T
        measured = loadings, np.array(inner), np.array(noise)
        return tuple(gains), JointMatrix.fit(*measured, books.entry_bits, books.space.seed)


class MixedProbes(Probes):
    """Bob's side: each unit codeword over its cosine. The main vectors come first."""

    def __init__(
        self,
        books: Codebooks,
        words: Iterable[Floats],
        gains: Sequence[Gain],
        matrix: JointMatrix | None,
    ) -> None:
        self._space = books.space
        self._mains = books.mains
        self._kept = books.kept
        self._matrix = matrix
        self._projection = books.space.projection_variance(books.kept)
        angles = [books.angle(at, gain) for at, gain in enumerate(gains)]
        self._noise = np.array([books.noise(at, angle) for at, angle in enumerate(angles)])
        self._rounding = np.array([angle.rounding for angle in angles])
        self._main = np.empty((self._mains, self._kept))
        self._gap = np.empty((len(angles) - self._mains, self._space.dimensions))
        for probe, word, angle in zip([*self._main, *self._gap], words, angles, strict=True):
            probe[:] = word / angle.cosine
        # Callers work through one column at a time, and ask for its probe again and again.
        self._last_in_rows = lru_cache(maxsize=1)(self._unmixed)

    def measure(self, columns: Iterable[tuple[Floats, Floats]]) -> Measures:
        each, grams = zip(*(self._products(*column) for column in columns), strict=True)
        products = np.stack(each, axis=1)
        gaps = range(self._mains, len(self._noise))
        return Measures(
            lambda vector: self._cosines(products[..., vector]),
            products[self._mains : -1],
            np.array([self._covariance(at, products[at], np.array(grams)) for at in gaps]),
        )

    def worst(self, r: float) -> Floats:
        noise, rounding = self._noise[: self._mains], self._rounding[: self._mains]
        if self._matrix is not None:
            mixing, of_matrix = self._matrix.mixing(self._space.seed)
            noise, rounding = np.square(mixing) @ noise, np.asarray(of_matrix)
        of_code = cosine_variance(np.float64(r), noise, self._projection)
        return np.asarray(of_code + r * r * rounding)

    def in_rows(self, column: int) -> tuple[Floats, float]:
        return self._last_in_rows(column)

    def covariance_in_rows(self, column: int, vectors: Floats) -> Floats:
        """Add the error in the probe's scale, which meets the part of a vector that is along it."""
        products = dot(self.in_rows(column)[0], vectors)
        # Her vector was scaled to length 1 on the kept coordinates, where it is so only by luck.
        of_scale = self._projection / 2 * np.outer(products, products)
        if self._matrix is None:
            of_scale += self._rounding[column] * np.outer(products, products)
        else:
            # At most the whole of each vector is along her components.
            of_scale += self._matrix.mixing(self._space.seed)[1] * dot(vectors[:, None], vectors)
        return np.asarray(super().covariance_in_rows(column, vectors) + of_scale)

    def _unmixed(self, column: int) -> tuple[Floats, float]:
        """Return a column's probe carried back to the rows, and its most variance."""
        weights = np.eye(1, self._mains, column)[0]
        if self._matrix is not None:
            weights = self._matrix.mixing(self._space.seed)[0][column]
        probe = self._space.rotation.back(weights @ self._main)
        probe *= np.sqrt(self._space.dimensions / self._kept)
        return self._space.unfold(probe), float(self.worst(0.0)[column])

    def _products(self, folded: Floats, squares: Floats) -> tuple[Floats, Floats]:
        """Return the probes' products with some folded vectors, and the vectors' own cosines.

        The vectors are first mixed and scaled to length 1. The products have a row for each probe,
        and then a last row that says how much longer than usual the kept coordinates are. That is
        the logarithm of a ratio to `squares`, each vector's true sum of squares.
        """
        products = np.zeros((len(self._noise) + 1, len(folded)))
        live = folded.any(axis=1)
        mixed = self._space.rotation.forward(folded if live.all() else folded[live])
        kept = mixed[:, : self._kept]
        inner = dot(mixed[:, None], mixed)
        of_kept = np.maximum(dot(kept, kept), np.finfo(float).tiny)
        lengths = np.sqrt(np.maximum(np.diag(inner), of_kept))
        main = dot(self._main[:, None], kept) / np.sqrt(of_kept)
        gap = dot(self._gap[:, None], mixed) / lengths
        stretch = of_kept / self._kept * self._space.dimensions / squares[live]
        products[:, live] = np.vstack([main, gap, np.log(np.maximum(stretch, LEAST_STRETCH))])
        gram = np.zeros((len(folded), len(folded)))
        gram[np.ix_(live, live)] = inner / lengths / lengths[:, None]
        return products, gram

    def _cosines(self, products: Floats) -> Evidence:
        """Return the evidence for Alice's columns, from one vector of each of Bob's columns."""
        main, noise = products[: self._mains], self._noise[: self._mains, None]
        if self._matrix is not None:
            seed, gram = self._space.seed, self._matrix.gram(noise[:, 0])
            raw = self._matrix.evidence(seed, main, noise, gram, self._projection)
        else:
            raw = separate(main, noise, self._rounding[: self._mains, None], self._projection)
        # Coordinates on which Bob's vector happens to be long overstate a cosine, and he can tell.
        r = raw.correlation
        return Evidence(raw.estimate - r * (1 - r * r) / 2 * products[-1], raw.variance)

    def _covariance(self, at: int, cosines: Floats, grams: Floats) -> Floats:
        """Return the covariance of one gap probe's cosines with Bob's vectors.

        Their part along Alice's vector meets no noise.
        """
        noise, outer = self._noise[at], cosines[:, :, None] * cosines[:, None]
        along = outer * certain_share(cosines, grams, noise)[:, None, None]
        folding = self._space.collisions * (grams + outer)
        return np.asarray(noise * (grams - along) + folding + self._rounding[at] * outer)
