"""Looks for an offset at which two tables fit far better than they do as paired.

A clock is wrong for all of a side's columns alike, so only the pair with the highest r at any
offset is tested. Other pairs, such as temperature and humidity, have true delays of their own.
"""

from typing import NamedTuple

import numpy as np

from protocol.arrays import Bools, Floats, Ints, dot, unit
from protocol.inference.chance import chance_by_stretches, independent_stretch, powers

# The better offset must leave at most this share of the variance that was unexplained.
_MOST_UNEXPLAINED = 0.85
# Its rise in r must be one that chance would give, at any of the offsets, at most this often.
_FALSE_ALARMS = 0.004
# Two sites' daily cycles may really be this far apart. So small an offset must also show in what
# is left without the first few harmonics of a day, though it may show there less clearly.
_MOST_CYCLE_HOURS = 2
_DAILY_HARMONICS = 4
_FALSE_ALARMS_BEYOND_CYCLE = 0.1
_LEAST_ROWS = 10


class Side(NamedTuple):
    """One side's columns on a grid, a row for each: centred values or 0, and 1 for each cell."""

    values: Floats
    presence: Floats


class Shift(NamedTuple):
    """A pair of columns, by their places, whose r is `r` when Bob's rows come `offset` later."""

    hers: int
    his: int
    offset: int
    r: float


def find_shift(hers: Side, his: Side, offsets: Ints, rows_per_hour: float) -> Shift | None:
    """Return the best pair and offset, if it fits far better than at offset 0.

    Alice's values are probes of her unit columns. `offsets` must include 0.
    """
    heights = np.abs(_rough_correlations(hers.values, his.values, offsets))
    at, mine, yours = np.unravel_index(heights.argmax(), heights.shape)
    offset = int(offsets[at])
    if not offset:
        return None
    her_rows, his_rows = _overlap(offset, hers.values.shape[1])
    as_paired = hers.presence[mine, her_rows] * his.presence[yours, her_rows]
    common = as_paired * his.presence[yours, his_rows] > 0
    if common.sum() < _LEAST_ROWS:
        return None
    picture = _standard_picture(hers.values[mine], her_rows, common)
    paired, shifted = (_centred(his.values[yours, rows][common]) for rows in (her_rows, his_rows))
    r_paired, r_shifted = (float(dot(picture, side)) for side in (paired, shifted))
    if 1 - min(r_shifted**2, 1.0) >= _MOST_UNEXPLAINED * (1 - r_paired**2):
        return None
    fits = r_paired * paired, r_shifted * shifted
    if _chance_of_gain(picture, *fits) * (len(offsets) - 1) > _FALSE_ALARMS:
        return None
    if abs(offset) <= _MOST_CYCLE_HOURS * rows_per_hour:
        days = np.flatnonzero(common) / (24 * rows_per_hour)
        if not _shows_beyond_the_daily_cycle(np.array([picture, paired, shifted]), days):
            return None
    return Shift(int(mine), int(yours), offset, float(np.clip(r_shifted, -1.0, 1.0)))


def _overlap(offset: int, rows: int) -> tuple[slice, slice]:
    """Return the rows of each side that are paired when Bob's come `offset` later."""
    ahead, behind = max(offset, 0), max(-offset, 0)
    return slice(behind, rows - ahead), slice(ahead, rows - behind)


def _rough_correlations(hers: Floats, his: Floats, offsets: Ints) -> Floats:
    """Return r by offset and pair. Each side is scaled on its overlap, gaps aside."""
    rows = hers.shape[1]
    overlaps = [_overlap(offset, rows) for offset in offsets.tolist()]
    products = np.array([dot(hers[:, None, mine], his[:, yours]) for mine, yours in overlaps])
    counts = (rows - np.abs(offsets))[:, None]
    her_totals, her_squares = _sums_on_overlaps(hers, -offsets)
    his_totals, his_squares = _sums_on_overlaps(his, offsets)
    # A probe is longer than the unit column that it stands for, by its noise.
    her_spread = (her_squares - her_totals**2 / counts) / np.maximum(dot(hers, hers), 1.0)
    his_spread = his_squares - his_totals**2 / counts
    cross = products - her_totals[:, :, None] * (his_totals / counts)[:, None]
    # A column that is all but constant on an overlap has no r there.
    her_spread = np.where(her_spread > 1e-9, her_spread, np.inf)
    his_spread = np.where(his_spread > 1e-9 * dot(his, his), his_spread, np.inf)
    return np.asarray(cross / np.sqrt(her_spread[:, :, None] * his_spread[:, None]))


def _sums_on_overlaps(values: Floats, offsets: Ints) -> tuple[Floats, Floats]:
    """Return each column's sum and sum of squares, by offset, without the rows that it leaves out.

    A positive offset leaves out the first rows, and a negative one the last.
    """
    most = int(np.abs(offsets).max())
    sums = []
    for whole, power in ((values.sum(axis=1), 1), (dot(values, values), 2)):
        first, last = values[:, :most] ** power, values[:, : -most - 1 : -1] ** power
        left_out = np.hstack([last.cumsum(axis=1)[:, ::-1], 0 * first[:, :1], first.cumsum(axis=1)])
        sums.append(whole - left_out[:, offsets + most].T)
    return sums[0], sums[1]


def _centred(values: Floats) -> Floats:
    return unit(values - values.mean())


def _standard_picture(probe: Floats, rows: slice, common: Bools) -> Floats:
    """Return the probe on some rows, scaled so that her column would have length 1 there."""
    part = probe[rows][common]
    return np.asarray(_centred(part) * np.sqrt(dot(probe, probe)))


def _shows_beyond_the_daily_cycle(series: Floats, days: Floats) -> bool:
    """Say whether the shifted column still fits better once all three `series` lose their cycle."""
    angles = 2 * np.pi * np.outer(days, np.arange(1, _DAILY_HARMONICS + 1))
    cycle = np.column_stack([np.cos(angles), np.sin(angles), np.ones(len(days))])
    weights = np.linalg.lstsq(cycle.T @ cycle, (series @ cycle).T)[0]
    picture, *sides = series - (cycle @ weights).T
    paired, shifted = (dot(picture, side) * side for side in unit(np.array(sides)))
    is_better = dot(shifted, shifted) > dot(paired, paired)
    return bool(
        is_better and _chance_of_gain(picture, paired, shifted) < _FALSE_ALARMS_BEYOND_CYCLE
    )


def _chance_of_gain(picture: Floats, paired: Floats, shifted: Floats) -> float:
    """Return the chance that one fit would beat the other so steadily if they were equally good.

    This is Diebold and Mariano's test on the squared errors. It counts stretches of rows, so one
    shower that reaches Bob an hour late is no evidence.
    """
    gains = (picture - paired) ** 2 - (picture - shifted) ** 2
    stretch = independent_stretch(powers(picture - shifted) * powers(shifted - paired))
    return chance_by_stretches(gains, stretch) / 2
