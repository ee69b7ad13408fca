"""How often two unrelated columns would correlate as strongly by chance.

No one model of chance suits every series, so a p-value is the largest of three:

1. Smooth series. The product is a sum over cosine coefficients. If the columns are unrelated, each
   term's sign is a toss of a coin, so the sum's variance is that of the terms' squares. A trend or
   a season is one term, and so is little evidence. That variance gives the degrees of freedom, and
   r then has Pearson's law, which knows that it is bounded.
2. Series that repeat. Bob's column is shifted against Alice's, and the share of distant
   shifts that do as well is counted.
3. Spikes. Two spikes meet by luck once in so many rows, however large r then is. So the share of
   all shifts that do as well is a floor, unless the product is spread over many stretches of rows.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.special import betainc, log_ndtr, ndtr, ndtri, ndtri_exp

from protocol.arrays import Bools, Floats, dot, unit
from protocol.inference.evidence import Evidence

# A search is simulated on so many paths, each of at most so many lags.
_PATHS, _MOST_LAGS = 256, 1024
# Lags that are more alike than this are as good as one, and those less alike than the next are
# as good as independent.
_ALIKE, _UNLIKE = 0.99, 0.2
# Below this, the sum of the chances at each lag is close enough.
_NEGLIGIBLE = 1e-6
# A chance above this is no evidence anyway, so the slower checks could add nothing.
_NO_EVIDENCE = 0.2
_ANY_LENGTH = 1 << 14
# A pair with this share of its cells is as good as complete.
_NEARLY_ALL = 0.97
_LEAST_ROWS = 3
# A longer shift than this share of the rows leaves an overlap that is noisier than the whole.
_MOST_SHIFT = 0.25


class Chance(NamedTuple):
    """A pair's p-value, and what it would be if series that merely repeat counted as related."""

    p_value: float
    of_peak: float


class Unrelated:
    """Alice's probe of one column, against columns that have nothing to do with hers.

    A noisy probe is as unrelated to them as her column is, so its noise needs no allowance.
    """

    def __init__(self, probe: Floats, presence: Floats | None) -> None:
        self._probe = probe
        self._presence = presence
        self._rows = np.zeros(0, dtype=bool)
        self._powers = probe[:0]

    def chance(self, column: "Centred", least_r: float, lags: int = 1) -> Chance:
        """Return the chance of a correlation as strong as this column's, at the best of `lags`.

        `least_r` is the size that the pair's true r is known to have at least.
        """
        column = column.on(self._presence)
        if column.present.sum() < _LEAST_ROWS:
            return Chance(1.0, 1.0)
        if not np.array_equal(column.rows, self._rows):
            self._rows = column.rows
            self._powers = powers(_centred(self._probe[column.rows]))
        hers, his = column.alike(self._probe), column.values
        terms = self._powers * column.powers
        r = abs(float(dot(hers, his)))
        if not (r and terms.any()):
            return Chance(1.0, 1.0)
        freedom = min(1 / float(terms.sum()), len(his) - 2)
        if least_r > r:
            # The probe's noise has lengthened it, and hides how near to its bound the true r is.
            r, freedom = least_r, freedom * (r / least_r) ** 2
        smooth = _pearson_tail(r, freedom)
        if lags > 1:
            smooth = after_search(-float(ndtri(smooth / 2)), alike_by_lag(terms, lags))
        if smooth > _NO_EVIDENCE:
            return Chance(smooth, smooth)
        stretch = independent_stretch(terms)
        # Lags within one stretch of each other are as good as one try.
        tries = 1 + (lags - 1) / stretch
        spread = tries * chance_by_stretches(hers * his, stretch)
        if max(smooth, spread) < _NEGLIGIBLE:
            return Chance(max(smooth, spread), max(smooth, spread))
        # A smooth pair has few stretches of its own, but its changes may have many.
        frequencies = np.sin(np.pi / 2 * np.arange(len(terms)) / len(terms))
        changes = _centred(np.diff(hers)) * _centred(np.diff(his))
        spread = min(
            spread, lags * chance_by_stretches(changes, independent_stretch(terms * frequencies**4))
        )
        by_any_shift, by_distant_shift = _chance_by_shifts(hers, his, lags, stretch)
        of_peak = max(smooth, min(spread, by_any_shift))
        return Chance(max(of_peak, by_distant_shift), of_peak)


class Centred:
    """A column of Bob's as a unit vector on its `rows`, with the `powers` of its cosines.

    The rows that it lacks are closed up, since zeros would make a smooth column look rough.
    """

    def __init__(self, standard: Floats, present: Bools) -> None:
        self._standard = standard
        self.present = present
        self.rows = present if present.mean() < _NEARLY_ALL else np.ones_like(present)
        self.values = self.alike(standard)
        self.powers = powers(self.values) if len(self.values) else self.values

    def alike(self, vector: Floats) -> Floats:
        """Return another vector treated as this column was: centred on its cells, and closed up."""
        mean = vector.sum(where=self.present) / max(self.present.sum(), 1)
        return unit(np.where(self.present, vector - mean, 0.0)[self.rows])

    def on(self, presence: Floats | None) -> "Centred":
        """Return the column on just the rows where Alice has a cell, if those are known."""
        if presence is None or presence[self.present].all():
            return self
        return Centred(self._standard, self.present & (presence > 0))


def _centred(values: Floats) -> Floats:
    """Return the values less their mean, as a unit vector."""
    return unit(values - values.sum() / max(len(values), 1))


def _pearson_tail(r: float, freedom: float) -> float:
    """Return the chance of so large an |r| between Gaussian columns of `freedom` + 2 rows."""
    return float(betainc(freedom / 2, 0.5, max(1 - r * r, 0.0)))


def independent_stretch(terms: Floats) -> int:
    """Return how many rows a shift must move before the product is as good as new."""
    unlike = np.append(alike_by_lag(terms, len(terms)) < _UNLIKE, True)
    return max(int(unlike.argmax()), 1)


def chance_by_stretches(products: Floats, stretch: int) -> float:
    """Return the p-value of Student's test that the products, summed by stretches, have mean 0.

    One spike is then one stretch, and is no evidence however tall it is.
    """
    stretches = len(products) / stretch
    running = np.pad(np.cumsum(np.pad(products, stretch - 1)), (1, 0))
    sums = running[stretch:] - running[:-stretch]
    squares = float(dot(sums, sums)) / stretch
    if stretches < 2 or not squares:
        return 1.0
    return _pearson_tail(running[-1] / math.sqrt(squares * stretches), stretches - 1)


def _chance_by_shifts(hers: Floats, his: Floats, lags: int, stretch: int) -> tuple[float, float]:
    """Return the share of shifts at which a search over `lags` does as well as at none.

    The first share is of all circular shifts. The second is of those more than a `stretch` away.
    They are taken over their own overlaps, since wrapping round would break a cycle's phase.
    """
    rows = len(hers)
    size = scipy.fft.next_fast_len(2 * rows, real=True)
    sums = scipy.fft.irfft(np.conj(scipy.fft.rfft(hers, size)) * scipy.fft.rfft(his, size), size)
    as_high = abs(sums[0]) * (1 - 1e-9)
    circular = np.abs(sums[:rows] + sums[-rows:]) >= as_high

    reach = int(_MOST_SHIFT * rows)
    shifts = np.arange(-reach, reach + 1)
    her_sums, his_sums = (np.pad(np.cumsum(side**2), (1, 0)) for side in (hers, his))
    ahead, behind = np.maximum(shifts, 0), np.maximum(-shifts, 0)
    her_squares = her_sums[rows - ahead] - her_sums[behind]
    his_squares = his_sums[rows - behind] - his_sums[ahead]
    # A shorter overlap needs a higher r, since r has the variance (1 - r²)² over its rows.
    needed = as_high**2 / (1 - (1 - as_high**2) ** 2 * np.abs(shifts) / rows)
    distant = sums[shifts] ** 2 > needed * her_squares * his_squares + _NEGLIGIBLE**2
    distant &= np.abs(shifts) > stretch
    return _share_finding(circular, lags), _share_finding(distant, lags)


def _share_finding(peaks: Bools, lags: int) -> float:
    """Return the share of the places on a circle from which a search over `lags` finds a peak."""
    places = np.flatnonzero(peaks)
    apart = np.diff(places, append=places[:1] + len(peaks))
    return float(np.minimum(apart, lags).sum()) / len(peaks)


def scores(evidence: Evidence, variance: Floats) -> Floats:
    """Return how many deviations each estimate is from zero, or 0 if it means nothing.

    `variance` is by chance, with the message's error in it, and so is never less than that error.
    """
    least = evidence.variance(np.zeros_like(evidence.estimate))
    size = np.abs(evidence.estimate) * (np.asarray(evidence.allowance) < 2)
    return np.asarray(size / np.sqrt(np.maximum(variance, least)))


def powers(vectors: Floats) -> Floats:
    """Return the squares of the cosine coefficients.

    A long vector is first mirrored on to a length that is quick to transform. The scaling leaves
    sums of products of these as they would have been.
    """
    rows = vectors.shape[-1]
    if rows > _ANY_LENGTH and (more := scipy.fft.next_fast_len(rows, real=True) - rows):
        vectors = np.concatenate([vectors, vectors[..., : -more - 1 : -1]], axis=-1)
    squares = np.square(scipy.fft.dct(vectors, norm="ortho"))
    return np.asarray(squares * math.sqrt(rows / vectors.shape[-1]))


def variance_if_alike(coefficients: Floats, rows: float) -> float:
    """Return the variance of the cosine with an unrelated column that is as smooth as this one.

    This is Bartlett's formula. The column has unit length on so many rows. `coefficients` are the
    squares of its slowest ones, and the rest of it is taken to be white.
    """
    # A squared Gaussian's own square is three times too large, unless it is all of the column.
    slow = dot(coefficients, coefficients / (3 - 2 * np.minimum(2 * coefficients, 1)))
    return float(slow + max(1 - coefficients.sum(), 0) ** 2 / max(rows - len(coefficients), 1))


def two_sided(scores: Floats) -> Floats:
    """Return the chance that a Gaussian is so many deviations from zero."""
    return np.asarray(2 * ndtr(-scores))


def alike_by_lag(terms: Floats, lags: int) -> Floats:
    """Return the autocorrelation over so many lags of a product with this variance by cosine."""
    alike = scipy.fft.irfft(np.append(terms, 0.0) + np.finfo(float).tiny)[: min(len(terms), lags)]
    return np.asarray(np.pad(alike / alike[0], (0, lags - len(alike))))


def after_search(score: float, alike: Floats) -> float:
    """Return the chance that noise is so many deviations from zero at one of the lags.

    `alike` is its autocorrelation. The chance is that at one lag, times the lags, times the mean of
    1 / (the lags that pass) over paths that pass at one. See Owen, Maximov and Chertkov,
    "Importance sampling the union of rare events".
    """
    single = float(2 * ndtr(-score))
    lags = len(alike)
    if lags == 1 or not _NEGLIGIBLE / lags < single < 1:
        return float(np.minimum(single * lags, 1.0))
    first_distinct = int(np.append(alike < _ALIKE, True).argmax())
    stride = min(max(first_distinct - 1, 1), math.ceil(lags / _MOST_LAGS))
    alike = alike[::stride][:_MOST_LAGS]
    paths = _passing_paths(score, alike)
    passes = np.maximum((np.abs(paths) >= score).sum(axis=1), 1)
    chance = min(single * len(alike) * float(np.mean(1 / passes)), 1 - 1e-12)
    # Stretches of lags beyond one path are taken to be independent.
    return max(float(-np.expm1(np.log1p(-chance) * max(lags / stride / len(alike), 1))), single)


def _passing_paths(score: float, alike: Floats) -> Floats:
    """Return Gaussian paths with this autocorrelation, each above `score` at one chosen lag."""
    anchors, tails, noise = _draws()
    # Circulant embedding gives paths with this autocorrelation.
    half = scipy.fft.next_fast_len(len(alike), real=True)
    spectrum = scipy.fft.dct(np.pad(alike, (0, half + 1 - len(alike)), "edge"), type=1)
    shaped = scipy.fft.irfft(noise[:, : half + 1] * np.sqrt(np.maximum(spectrum, 0) * half))
    paths = shaped[:, : len(alike)]
    chosen = (anchors * len(alike)).astype(int)
    # Each path is lifted to a draw from the tail at its lag, and its other lags follow.
    heights = -ndtri_exp(log_ndtr(-score) + np.log(tails))
    lift = heights - paths[np.arange(_PATHS), chosen]
    distances = np.abs(np.arange(len(alike)) - chosen[:, None])
    return np.asarray(paths + lift[:, None] * alike[distances])


@cache
def _draws() -> tuple[Floats, Floats, Floats]:
    """Return where each path passes, how far, and its spectrum. They never change."""
    random = np.random.default_rng(0)
    even = (np.arange(_PATHS) + 0.5) / _PATHS
    noise = random.standard_normal((_PATHS, 2 * _MOST_LAGS + 2)).view(np.complex128)
    noise[:, 0] *= np.sqrt(2)
    return even, random.permutation(even), np.asarray(noise)
