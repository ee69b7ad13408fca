"""The filters. Each side applies them to each of its own columns, in the same way.

Whitening and the band-pass both scale a column's cosine coefficients (its DCT-II). So they shift
no phase, and what is outside the band is exactly zero, where a band coder spends nothing on it.
docs/wire-format-filters.md specifies them.
"""

import math

import numpy as np
import scipy.fft

from protocol.arrays import Floats, dot
from protocol.wire.constants import FILTER_ROUNDING_PLACES, HOPS_IN_COLUMN, LEAST_HOP
from protocol.wire.filters import Band, Filters


def filtered(column: Floats, filters: Filters, band: Band) -> Floats:
    """Filter a column on evenly spaced rows, which has NaN where it has no cell."""
    # Variation below this is only the rounding of the cells, and counts as none.
    largest = np.fmax.reduce(np.abs(column), initial=0.0)
    rounding = FILTER_ROUNDING_PLACES * float(np.spacing(largest))
    if filters.diff:
        with np.errstate(over="ignore"):
            column = np.diff(column, prepend=np.nan)
    cells = np.flatnonzero(~np.isnan(column))
    if not len(cells):
        return column
    values = column[cells]
    if filters.diff and values.max() - rounding <= values.min():
        values[:] = 0.0
    if filters.whiten or filters.has_bandpass:
        places = cells - cells[0]
        # Scaling first keeps the squares of extreme values finite.
        scale = math.ldexp(0.5, math.frexp(np.abs(values).max())[1])
        # Missing cells are bridged by straight lines, and left out again afterwards.
        whole = np.interp(np.arange(places[-1] + 1), places, values / scale - values[0] / scale)
        values = _reshaped(whole, filters.whiten, band, rounding / scale)[places]
        if not filters.whiten:
            values *= scale
    if filters.ranks:
        # SciPy's stats and signal modules are slow to import, so each waits until it is needed.
        from scipy.stats import rankdata

        values = rankdata(values)
    result = np.full(len(column), np.nan)
    result[cells] = values
    return result


def cosines_in(band: Band, rows: int) -> range:
    """Return the numbers of the cosines that are in a band, for a column of n rows.

    Cosine k makes k / 2n cycles per row. The first is the mean, which no band holds.
    """
    first, last = math.ceil(2 * rows * band.low), math.floor(2 * rows * band.high)
    return range(max(first, 1), min(last + 1, rows))


def _reshaped(values: Floats, whiten: bool, band: Band, rounding: float) -> Floats:
    """Band-pass a column that has no gaps, and whiten it if asked."""
    values = values - values.mean()
    inside = cosines_in(band, len(values))
    if not (inside and values.any()):
        return np.zeros(len(values))
    coefficients = _whitened(values) if whiten else scipy.fft.dct(values, norm="ortho")
    coefficients[: inside.start] = coefficients[inside.stop :] = 0.0
    if band.low:
        _remove_corners(coefficients, inside)
    if not whiten and dot(coefficients, coefficients) <= len(values) * rounding**2:
        return np.zeros(len(values))
    return np.asarray(scipy.fft.idct(coefficients, norm="ortho"))


def _whitened(values: Floats) -> Floats:
    """Return the cosine coefficients, each over the root of Welch's estimate of its power."""
    from scipy.signal import welch

    rows = len(values)
    # Segments overlap by half. A half is the largest power of two that gives enough of them.
    half = (1 << (rows // HOPS_IN_COLUMN).bit_length()) // 2
    half = min(max(half, LEAST_HOP), rows // 2)
    _, two_sided = welch(values, nperseg=2 * half, detrend=False, return_onesided=False)
    power = two_sided[: half + 1]
    # The ends fade as a segment's do, so they leak no more than the estimate has allowed for.
    fade = np.sin(np.pi * np.arange(half) / (2 * half)) ** 2
    faded = values * np.concatenate([fade, np.ones(rows - 2 * half), fade[::-1]])
    near = np.interp(np.arange(rows) * (half / rows), np.arange(half + 1), power)
    coefficients = scipy.fft.dct(faded, norm="ortho")
    return np.asarray(coefficients / np.sqrt(np.where(near > 0, near, np.inf)))


def _remove_corners(coefficients: Floats, inside: range) -> None:
    """Take the effect of a slope at either end out of the coefficients, in place.

    Cosines mirror a column at its ends, so a slope there is a corner, which is in every band. Both
    sides' corners would be on the same rows, and correlate. A corner has the coefficients of a line
    (the odd ones) or of a parabola (the even ones), so those two are projected out.
    """
    for start in inside[:2]:
        angles = np.arange(start, inside.stop, 2) * (np.pi / 2 / len(coefficients))
        corner = np.cos(angles) / np.sin(angles) ** 2
        own = coefficients[start : inside.stop : 2]
        own -= corner * (dot(corner, own) / dot(corner, corner))
