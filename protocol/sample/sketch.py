"""Bob's reading of a sample body: calibrated probes, and cosines with their variances."""

import numpy as np

from protocol.arrays import Floats
from protocol.evidence import Evidence
from protocol.mixing.space import Space
from protocol.sample.body import SampleBody
from protocol.sample.codewords import Codewords
from protocol.sample.matrix import OVERLAP, Matrix, overlap_spread
from protocol.vectors import dot

# What floating-point arithmetic alone may add to a cosine.
ARITHMETIC = 1e-14
# An unexplained share u is estimated with variance 4 u w. Using u + 4 w in its place widens the
# interval about as Student's t would.
UNCERTAIN_SHARE = 4.0


class Sketch:
    """`noise` and `rounding` have an entry for each vector, the main ones first."""

    def __init__(self, body: SampleBody, space: Space) -> None:
        self.space, self._matrix = space, body.matrix
        codewords = Codewords.of(body, space)
        self.mains, self.kept = codewords.mains, codewords.kept
        angles = [codewords.angle(at, gain) for at, gain in enumerate(body.gains)]
        self.noise = np.array([codewords.noise(at, angle) for at, angle in enumerate(angles)])
        self.rounding = np.array([angle.rounding for angle in angles])
        self._main = np.empty((self.mains, self.kept))
        self._extra = np.empty((len(angles) - self.mains, space.dimensions))
        for at, probe in enumerate([*self._main, *self._extra]):
            if body.indices is None:
                probe[:] = codewords.from_path(at, body.paths[at])
            else:
                probe[:] = codewords.from_indices(at, body.indices)
            probe /= angles[at].cosine

    def products(self, folded: Floats, squares: Floats) -> Floats:
        """Probes by vectors: the products with some of Bob's folded vectors, mixed and of length 1.

        A last row says how much longer than usual the kept coordinates are, as the logarithm of
        a ratio to `squares`, each vector's true sum of squares.
        """
        products, live = np.zeros((len(self.noise) + 1, len(folded))), folded.any(axis=1)
        mixed = self.space.rotate(folded if live.all() else folded[live])
        kept = mixed[:, : self.kept]
        of_kept = np.maximum(dot(kept, kept), np.finfo(float).tiny)
        of_all = np.maximum(dot(mixed, mixed), of_kept)
        main = dot(self._main[:, None], kept) / np.sqrt(of_kept)
        extra = dot(self._extra[:, None], mixed) / np.sqrt(of_all)
        stretch = of_kept / self.kept * self.space.dimensions / squares[live]
        products[:, live] = np.vstack([main, extra, np.log(np.maximum(stretch, 1e-3))])
        return products

    def column_probe(self, column: int) -> tuple[Floats, float]:
        """The folded vector whose product with a unit one estimates its cosine with a column.

        Also that estimate's variance, for an unrelated vector.
        """
        weights = np.eye(1, self.mains, column)[0]
        if self._matrix is not None:
            weights = self._matrix.mixing(self.space.seed)[0][column]
        probe = self.space.rotate_back(weights @ self._main)
        noise = np.square(weights) @ self.noise[: self.mains]
        scale = np.sqrt(self.space.dimensions / self.kept)
        return probe * scale, float(noise) + self.space.projection_variance(self.kept)

    def cosines(self, products: Floats) -> Evidence:
        """From `products` (probes by Bob's vectors), the cosines with Alice's varying columns."""
        main, noise = products[: self.mains], self.noise[: self.mains]
        projection = self.space.projection_variance(self.kept)
        if self._matrix is not None:
            raw = _joint(self._matrix, self.space.seed, main, noise, projection)
        else:
            raw = _separate(main, noise[:, None], self.rounding[: self.mains, None], projection)
        # Coordinates on which Bob's vector happens to be long overstate a cosine, and he can tell.
        r = raw.correlation
        return Evidence(raw.estimate - r * (1 - r * r) / 2 * products[-1], raw.variance)


def kept_variance(r: Floats | float, projection: float) -> Floats:
    """What measuring a cosine on some of the coordinates adds, once Bob has allowed for length."""
    return np.asarray((1 - r * r) ** 2 * (1 - r * r / 2) * projection)


def _separate(products: Floats, noise: Floats, rounding: Floats, projection: float) -> Evidence:
    def variance(r: Floats) -> Floats:
        from_code = (1 - r * r) * noise + r * r * rounding
        return np.asarray(from_code + kept_variance(r, projection) + ARITHMETIC)

    return Evidence(products, variance)


def _joint(
    matrix: Matrix, seed: int, products: Floats, noise: Floats, projection: float
) -> Evidence:
    """The error is that of separate coding with u = 1 - R² in place of 1 - r².

    The products t are Bβ plus noise of variance u D, and R² = |β|² = tᵀS⁻¹t less its bias. The
    estimate's own error also shows in that figure, so each trial r has it taken out first.
    """
    mixing, rounding = matrix.mixing(seed)
    values, vectors = np.linalg.eigh(matrix.gram(noise))
    inverse = vectors / np.maximum(values, 0.05) @ vectors.T
    estimate = mixing @ products
    spread = np.maximum(np.square(mixing) @ noise, ARITHMETIC)[:, None]
    # How t moves with each column's error.
    drift = mixing * noise / spread
    solved = inverse @ products
    explained = (products * solved).sum(axis=0)
    slope, curve = drift @ solved, np.vecdot(drift @ inverse, drift)[:, None]
    bias = np.clip(np.diag(inverse) @ noise - spread * curve, 0.0, 0.5)
    doubt = np.maximum(noise @ np.square(solved) - spread * slope**2, 0.0)
    coarse = np.square(overlap_spread(noise) * OVERLAP.step) / 6
    np.fill_diagonal(coarse, 0.0)
    margin = UNCERTAIN_SHARE * doubt + np.sqrt((solved**2 * (coarse @ solved**2)).sum(axis=0))
    floor = rounding * np.square(products).sum(axis=0) + ARITHMETIC

    def from_code(r: Floats, error: Floats | float) -> Floats:
        share = (1 - explained + 2 * error * slope - error**2 * curve) / (1 - bias)
        share = np.minimum(np.maximum(share, 0.0) + margin, 1 - r * r)
        return np.asarray(share * (spread + matrix.left_out))

    def from_others(r: Floats) -> Floats:
        return np.asarray(kept_variance(r, projection) + floor)

    clipped = np.clip(estimate, -1.0, 1.0)
    code_part = 1 - from_others(clipped) / (from_code(clipped, 0.0) + from_others(clipped))
    return Evidence(estimate, lambda r: from_code(r, code_part * (estimate - r)) + from_others(r))
