"""The estimate at every lag from one message, and which lags stand out.

Mixing is linear, so a probe carried back to the rows is a noisy copy of Alice's column, and one
cross-correlation with Bob's gives every lag (as in Weiss, Kochman and Wornell, arXiv:2404.09244).
The probe's noise is white, so the errors at two lags are correlated as Bob's column is with itself.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri, owens_t

from protocol.arrays import Bools, Floats, Ints, standardised
from protocol.sample.probes import PooledProbe

# A measure that is this many of its own standard errors from what was expected is believed.
_SURPRISING = 3.0
_SURE = 2.0


@dataclass(frozen=True)
class Peak:
    """The best lag and its rivals. Having chosen it widens an interval by `widening` errors."""

    lag: int
    significant: bool
    candidates: Ints
    widening: float


class Lagged:
    """One pair's correlation at every lag, each over its own overlap.

    Bob's `column` is NaN where he has no cell, and is on Alice's rows and `most` more each side.
    Her column has so many `cells`. `correlations` are for the lags from -`most` to `most`.
    """

    def __init__(self, probe: PooledProbe, cells: int, column: Floats, most: int) -> None:
        self._most = most
        self._rows = len(column) - 2 * most
        self._size = scipy.fft.next_fast_len(len(column) + self._rows, real=True)
        self._present = ~np.isnan(column)
        self._values = standardised(column)
        his = np.array([self._present, self._values, self._values**2])
        spectra = scipy.fft.rfft(his, self._size)
        own = scipy.fft.irfft(np.abs(spectra[1]) ** 2, self._size)[: self._rows + 1]
        self._autocorrelation = own / own[0]

        if probe.presence is None:
            # Her holes, if she has any, are taken to fall evenly.
            running = np.pad(np.cumsum(his, axis=1), ((0, 0), (1, 0))) * (cells / self._rows)
            counts, totals, squares = running[:, self._rows :] - running[:, : -self._rows]
        else:
            counts, totals, squares = self._at_each_lag(probe.presence, spectra)
        counts = np.maximum(counts, 1.0)
        his_spread = squares - totals**2 / counts
        her_totals, products = self._at_each_lag(probe.values, spectra[:2])
        her_squares, doubt = self._her_squares(probe, cells, counts, spectra[0])
        her_spread = her_squares - her_totals**2 / counts
        varies = (his_spread > 1e-12 * squares.max()) & (her_spread > 1e-12)
        her_spread, his_spread = (np.where(varies, s, np.nan) for s in (her_spread, his_spread))
        cross = products - her_totals * totals / counts
        self.correlations: Floats = cross / np.sqrt(her_spread * his_spread)
        # The probe's noise moves neighbouring lags together. The doubt in her spread is left apart.
        self._errors = np.sqrt(probe.noise / her_spread)
        self._of_spread = (self.correlations / her_spread) ** 2 * doubt / 4
        self.best_lag = int(np.abs(np.nan_to_num(self.correlations)).argmax()) - most

    def _at_each_lag(self, hers: Floats, spectra: Floats) -> Floats:
        """Return the product of a vector on her rows with each of his, given their spectra."""
        turned = np.conj(scipy.fft.rfft(hers, self._size))
        return np.asarray(scipy.fft.irfft(spectra * turned, self._size)[..., : 2 * self._most + 1])

    def _her_squares(
        self, probe: PooledProbe, cells: int, counts: Floats, presence: Floats
    ) -> tuple[Floats, Floats]:
        """Return the share of her sum of squares in each lag's overlap, and its variance.

        A sharp probe measures it. A noisy one does so badly that it would move the peak, so the
        measure is drawn towards an even spread over her cells, as far as its noise calls for.
        """
        noise = probe.noise_by_row()
        even = np.minimum(counts / cells, 1.0)
        squares = probe.values**2 - noise
        uneven = self._at_each_lag(squares, presence) - even * squares.sum()
        of_rows = float(np.sum(2 * noise**2 + 4 * np.abs(noise) / cells))
        error = of_rows * even * (1 - even)
        # A drifting series may have about twice its share in the rows left out, or none.
        expected = np.maximum((1 - even) ** 2, uneven**2 - _SURPRISING**2 * error)
        trust = expected / np.maximum(expected + error, np.finfo(float).tiny)
        return even + trust * uneven, trust * error

    def standard(self, lag: int) -> tuple[Floats, Bools]:
        """Return Bob's column at this lag on Alice's rows, or zero; and where it has cells."""
        rows = slice(self._most + lag, self._most + lag + self._rows)
        return self._values[rows], self._present[rows]

    @property
    def least_height(self) -> float:
        """The size that the true correlation at the best lag has at least."""
        best = self.best_lag + self._most
        height = min(abs(self.correlations[best]), 1.0) - _SURE * math.sqrt(self._of_spread[best])
        # This is the lesser r whose distance from the height is _SURE errors at r.
        reach = (_SURE * self._errors[best]) ** 2
        return float((height - np.sqrt(reach * max(1 + reach - height**2, 0.0))) / (1 + reach))

    def peak(self, confidence: float, *, significant: bool) -> Peak:
        """Return the best lag, with the lags that cannot be told apart from it."""
        heights = np.nan_to_num(self.correlations)
        best = self.best_lag + self._most
        errors, of_spread = np.nan_to_num(self._errors), np.nan_to_num(self._of_spread)
        z = self._threshold(1 - confidence)
        apart = np.minimum(np.abs(np.arange(len(heights)) - best), self._rows)
        alike = self._autocorrelation[apart] * np.sign(heights * heights[best])
        differences = errors**2 + errors[best] ** 2 - 2 * alike * errors * errors[best]
        differences = np.maximum(differences, 0) + of_spread + of_spread[best]
        rivals = abs(heights[best]) - np.abs(heights) <= z * np.sqrt(differences)
        candidates = np.flatnonzero(rivals) - self._most
        # The highest of several like lags owes part of its height to having been chosen.
        single, among = (-ndtri((1 - confidence) / 2 / n) for n in (1, len(candidates)))
        return Peak(self.best_lag, significant, candidates, float(min(among, z) - single))

    def _threshold(self, level: float) -> float:
        """Return the height that noise passes at some lag with at most this chance.

        This is Hunter's bound.
        """
        neighbour = min(abs(float(self._autocorrelation[1])), 1 - 1e-12)
        slope = math.sqrt((1 - neighbour) / (1 + neighbour))

        def excess(z: float) -> float:
            return float(2 * ndtr(-z) + 8 * self._most * owens_t(z, slope)) - level

        return float(brentq(excess, 0.0, 40.0))
