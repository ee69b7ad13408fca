"""The peak of the cross-correlation between rows, and an interval for the delay behind it.

Between rows the curve is the band-limited one, which a shift of phase at each frequency gives
exactly. At the peak its slope is zero. That slope is a sum over frequencies, and if one column is
a delayed copy of the other plus noise, each term has mean zero. So the terms' own squares estimate
its variance, with the message's error and the rows' noise both in it, whatever their spectra.
The interval holds the delays whose slope is within that error of zero, and any peak that may be
as high as this one.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.interpolate import make_interp_spline
from scipy.special import stdtrit

from protocol.arrays import Floats, Ints, dot
from protocol.inference.lags import Peak
from protocol.sample.probes import PooledProbe

# The curve is found at so many points to a row, and a spline joins those near the peak.
_POINTS = 4
_SPLINE_ROWS = 3
_SPLINE_DEGREE = 5
# The spline's slope is looked at in so many places.
_FINE_POINTS = 129
# Bob's column fades over so many rows beyond all that are used, so that its ends do not ring.
_FADE = 64
# A frequency with more of the peak's curvature than this hides its own error, by moving the peak.
_MOST_LEVERAGE = 0.05
_NEIGHBOURS = 12
_LEAST_CELLS = 3
# Shared gaps pull a white signal's delay by at most this many rows, times their share.
_MOST_PULL = 0.25


@dataclass(frozen=True)
class Delay:
    """A delay and its interval, in rows. It is positive if Bob's signal trails Alice's."""

    best: float
    low: float
    high: float

    def with_shared_gaps(self, share: float) -> "Delay":
        """Widen the interval for a share of rows that both sides lack.

        Those favour lag 0, which pulls a nearby peak towards it.
        """
        pull = _MOST_PULL * share / max(abs(self.best), 1) ** 2
        return Delay(self.best, self.low - pull, self.high + pull)


def delay_between_rows(
    probe: PooledProbe, column: Floats, peak: Peak, confidence: float, by_lag: Floats | None = None
) -> Delay:
    """Return the delay near the `peak`, and its interval.

    `column` has as many more rows at each end as were tried as lags. `by_lag` is the correlation at
    each of those over its own overlap, by which distant peaks are compared.
    """
    end = (len(column) - len(probe.values)) // 2 + 0.5
    at_peak = column[int(end) + peak.lag :][: len(probe.values)]
    if np.count_nonzero(~np.isnan(at_peak)) < _LEAST_CELLS:
        return Delay(peak.lag, -end, end)
    curve = _DelayCurve(probe.values, column, peak.lag)
    highest = _HighestPeak(curve, by_lag)
    if not peak.significant:
        return Delay(highest.best, -end, end)
    derivative = curve.derivative_at(highest.best)
    noise = _slope_noise(curve.probe_spectrum, curve.spectrum(derivative), curve.angles)
    # Padding makes more frequencies than there are independent terms.
    padding = 2 * len(noise) / len(curve.rows)
    noise *= padding
    total = float(noise.sum())
    freedom = 2 * total**2 / float(dot(noise, noise)) / padding if total**2 > 0 else 1.0
    spread = float(stdtrit(max(freedom, 1.0), (1 + confidence) / 2))
    on_her_rows = np.pad(derivative, (curve.rows.start, len(probe.values) - curve.rows.stop))
    error = math.sqrt(max(total, probe.variance(on_her_rows)))
    before, after = (highest.reach(side, spread * error) for side in (-1, 1))
    of_heights = noise[1:] / curve.angles[1:] ** 2
    # The window's ends leak into the slowest terms. The true noise is at most what is unexplained.
    most = highest.unexplained + 2 * probe.noise
    of_heights *= most / max(float(of_heights.sum()), most)
    peaks = highest.rivals(spread**2 * of_heights)
    peaks = np.append(peaks, _other_runs(peak))
    low = max(peaks.min() - before, -end)
    high = min(peaks.max() + after, end)
    return Delay(highest.best, float(low), float(high))


def _other_runs(peak: Peak) -> Ints:
    """Return the candidate lags that are cut off from the best by some that are not candidates."""
    runs = np.cumsum(np.diff(peak.candidates, prepend=peak.candidates[:1]) > 1)
    return np.asarray(peak.candidates[~np.isin(runs, runs[peak.candidates == peak.lag])])


class _DelayCurve:
    """The probe's cosine with Bob's column at each of `delays`, over the `rows` that lag leaves.

    His gaps are bridged and his ends mirrored: a step to zero would put a corner in the curve.
    """

    def __init__(self, probe: Floats, column: Floats, lag: int) -> None:
        most = (len(column) - len(probe)) // 2
        cells = np.flatnonzero(~np.isnan(column))
        first, last = int(cells[0]) - most, int(cells[-1]) - most
        self.rows = range(max(first - lag, 0), min(last - lag + 1, len(probe)))
        self.end = most + 0.5
        self._reach = most + _SPLINE_ROWS + 1
        values = column[cells] / np.abs(column[cells]).max()
        bridged = np.interp(np.arange(first, last + 1), cells - most, values - values.mean())
        his = self._around_her_rows(bridged, first)

        self._size = scipy.fft.next_fast_len(len(his), real=True)
        self.angles = 2 * np.pi * scipy.fft.rfftfreq(self._size)
        self._his = self.spectrum(his)
        hers = probe[self.rows.start : self.rows.stop]
        self.probe_spectrum = self.spectrum(hers - hers.mean())
        products = self.between(np.conj(self.probe_spectrum) * self._his, _FADE, 2 * self._reach)
        self.delays = np.arange(len(products)) / _POINTS - self._reach
        total, squares = (self._sliding(v[_FADE:-_FADE]) for v in (his, his**2))
        spreads = np.maximum(squares - total**2 / len(hers), 1e-12 * squares.max() + 1e-300)
        whole_lags = np.arange(len(spreads)) - self._reach
        self.heights = products / np.sqrt(np.interp(self.delays, whole_lags, spreads))

    def _around_her_rows(self, bridged: Floats, first: int) -> Floats:
        """Return his column, which starts at row `first`, on her rows and a margin each side.

        It is mirrored where it ends too soon, and fades out at the far ends of the margins.
        """
        margin = self._reach + _FADE
        start, stop = self.rows.start - margin, self.rows.stop + margin
        before, after = max(first - start, 0), max(stop - first - len(bridged), 0)
        mirrored = np.pad(bridged, (before, after), "reflect")
        his = mirrored[start - first + before :][: stop - start]
        fade = np.sin(np.linspace(0, np.pi / 2, _FADE)) ** 2
        his[:_FADE] *= fade
        his[-_FADE:] *= fade[::-1]
        return his

    def _sliding(self, values: Floats) -> Floats:
        """Return the sum of the values over her rows, at each whole lag."""
        sums = np.concatenate([[0], np.cumsum(values)])
        return np.asarray(sums[len(self.rows) :] - sums[: -len(self.rows)])

    def spectrum(self, values: Floats) -> Floats:
        """Return the values' spectrum, at the curve's own length."""
        return np.asarray(scipy.fft.rfft(values, self._size))

    def between(self, spectrum: Floats, start: int, count: int) -> Floats:
        """Return the series that has this spectrum, on and between `count` rows from `start`."""
        step = np.exp(1j / _POINTS * self.angles)
        series = []
        for _ in range(_POINTS):
            series.append(scipy.fft.irfft(spectrum, self._size)[start : start + count].copy())
            spectrum = spectrum * step
        return np.stack(series, axis=1).ravel()

    def derivative_at(self, delay: float) -> Floats:
        """Return how Bob's unit vector changes with the delay.

        Its product with the probe is the curve's slope.
        """
        shifted = self._his * np.exp(1j * self.angles * (delay + self._reach + _FADE))
        vector, change = (
            scipy.fft.irfft(spectrum, self._size)[: len(self.rows)]
            for spectrum in (shifted, 1j * self.angles * shifted)
        )
        vector = vector - vector.mean()
        change = change - change.mean()
        squares = max(float(dot(vector, vector)), 1e-300)
        return np.asarray((change - vector * (dot(vector, change) / squares)) / math.sqrt(squares))

    def cosine_sums(self, weights: Floats, delays: Floats) -> Floats:
        """Return, at each delay, the sum over frequencies of weight times cos(angle * delay)."""
        sums = self.between(weights, 0, 2 * self._reach) * (self._size / 2)
        return np.asarray(np.interp(np.abs(delays) * _POINTS, np.arange(len(sums)), sums))


class _HighestPeak:
    """The highest peak of a curve, up or down. It is at `best`."""

    def __init__(self, curve: _DelayCurve, by_lag: Floats | None) -> None:
        self._curve = curve
        sizes = np.abs(curve.heights)
        tried = np.flatnonzero(np.abs(curve.delays) <= curve.end)
        before, at, after = sizes[tried - 1], sizes[tried], sizes[tried + 1]
        # A peak is a point above its neighbours, or an end beyond which the curve still rises.
        inner = (at >= before) & (at > after)
        rising = np.zeros_like(inner)
        rising[[0, -1]] = before[0] >= at[0], after[-1] >= at[-1]
        # A parabola is close enough to rank the peaks, with four points to a row.
        bend = np.where(inner, np.maximum(2 * at - before - after, 1e-300), np.inf)
        self._places = tried[inner | rising]
        self._sizes = (at + (after - before) ** 2 / 8 / bend)[inner | rising]
        self._delays = (curve.delays[tried] + (after - before) / 2 / bend / _POINTS)[inner | rising]
        # The share of the rows that a peak's distance swaps can tip its height by about this much.
        self._swap_error = self._sizes.max()
        self.unexplained = 1.0
        if by_lag is not None:
            self._to_own_overlaps(by_lag)
        self._top = top = int(self._places[self._sizes.argmax()])
        self._heights = curve.heights * (1.0 if curve.heights[top] >= 0 else -1.0)
        near = slice(top - _SPLINE_ROWS * _POINTS, top + _SPLINE_ROWS * _POINTS + 1)
        self._slope = make_interp_spline(
            curve.delays[near], self._heights[near], _SPLINE_DEGREE
        ).derivative()
        around = curve.delays[top] + np.linspace(-1, 1, _FINE_POINTS) / _POINTS
        falling = np.maximum.accumulate(-self._slope(around))
        self.best = float(np.clip(np.interp(0.0, falling, around), -curve.end, curve.end))

    def _to_own_overlaps(self, by_lag: Floats) -> None:
        """Correct each peak's size for the mirrored rows in it, as the whole lags around it show.

        What is left is the error of interpolating that, and the luck of a peak that is not perfect.
        """
        curve = self._curve
        lags = np.arange(len(by_lag)) - len(by_lag) // 2
        mirrored = np.interp(lags, curve.delays, curve.heights)
        best = np.abs(np.nan_to_num(by_lag)).argmax()
        if not abs(mirrored[best]) > 0 or not abs(by_lag[best]) > 0:
            return
        errors = np.nan_to_num(by_lag * mirrored[best] / by_lag[best] - mirrored)
        signs = np.sign(curve.heights[self._places])
        self._sizes = self._sizes + signs * np.interp(curve.delays[self._places], lags, errors)
        beside = np.interp(lags[best] + np.array([-1, 1]), curve.delays, curve.heights).mean()
        self.unexplained = max(1 - float(by_lag[best]) ** 2, 0.0)
        imperfect = self.unexplained + abs(1 - beside / mirrored[best])
        self._swap_error *= min(imperfect, 1.0)

    def reach(self, side: int, limit: float) -> float:
        """Return how far to one side the curve goes before it falls more steeply than `limit`."""
        close = np.linspace(0, 1, _FINE_POINTS)
        beyond = self._heights[self._top :: side][_POINTS + 1 :]
        start = side * (self._curve.delays[self._top] - self.best) + (_POINTS + 1.5) / _POINTS
        distances = np.concatenate([close, start + np.arange(len(beyond) - 1) / _POINTS])
        falls = [-side * self._slope(self.best + side * close), -np.diff(beyond) * _POINTS]
        steepest = np.maximum.accumulate(np.concatenate(falls))
        return float(np.interp(limit, steepest, distances, right=np.inf))

    def rivals(self, noise: Floats) -> Floats:
        """Return the delays of the peaks that may be the highest.

        `noise` is the variance of a height, for each frequency above zero.
        """
        curve, others = self._curve, self._places != self._top
        places, top = self._places[others], self._sizes.max()
        apart = curve.delays[places] - self.best
        # Each row of delay swaps one row for another, which can tip a balance between periods.
        lower = top - self._swap_error * np.abs(apart) / len(curve.rows) - self._sizes[others]
        close = lower <= 2 * math.sqrt(noise.sum())
        if close.any():
            alike = np.sign(self._heights[places]) * curve.cosine_sums(np.append(0, noise), apart)
            close &= lower <= np.sqrt(2 * np.maximum(noise.sum() - alike, 0))
        return np.append(self._delays[others][close], self.best)


def _slope_noise(probe: Floats, derivative: Floats, angles: Floats) -> Floats:
    """Return the variance that each frequency adds to the slope, from the vectors' spectra."""
    cross = np.conj(probe) * derivative * (angles[1] / np.pi)
    noise = np.asarray(cross.real**2)
    bends = angles * cross.imag
    whole = float(bends.sum())
    for at in np.flatnonzero(bends * whole > _MOST_LEVERAGE * whole**2):
        # Its neighbours show the noise on each side that such a frequency cannot.
        near = slice(max(at - _NEIGHBOURS, 1), at + _NEIGHBOURS + 1)
        hers, his = (
            np.median(np.abs(side[near]) ** 2) / math.log(2) for side in (probe, derivative)
        )
        hidden = (hers * abs(derivative[at]) ** 2 + his * abs(probe[at]) ** 2) / 2
        # What the neighbours have in common is no noise. Unrelated ones are half out of phase.
        hidden *= min(2 * float(np.mean(np.cos(np.angle(cross[near])) ** 2)), 1.0)
        noise[at] += min(bends[at] / whole, 1.0) * hidden * (angles[1] / np.pi) ** 2
    return noise
