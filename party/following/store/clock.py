"""Tells the time that a logger has reached from several rows, so that one row cannot mislead.

The recent keys are the last few that arrived. While a file is read for the first time they are its
greatest few, since a finished file may be in any order. Times are in microseconds since 1970.
"""

import time
from collections.abc import Sequence

import numpy as np

from protocol.arrays import Bools, Ints

# So many rows must agree before a jump in time is believed. They are a majority of the recent keys.
WITNESSES = 5
_RECENT_KEYS = 2 * WITNESSES - 1
_DAY = 86_400 * 10**6
# A gap of more than this many usual steps is a jump.
_JUMP_STEPS = 10


def with_new_keys(recent: Sequence[int], keys: Ints, live: bool) -> list[int]:
    """Return the recent keys once these have come. They are `live` if they were just written."""
    joined = np.concatenate([np.array(recent, np.int64), keys])
    if not live:
        joined.sort()
    return [int(key) for key in joined[-_RECENT_KEYS:]]


def time_reached(recent: Sequence[int], longest_gap: float | None = None) -> int | None:
    """Return the latest key that can be reached from the median of the recent keys with no jump."""
    if not recent:
        return None
    keys = sorted(recent)
    if longest_gap is None:
        longest_gap = _JUMP_STEPS * _usual_step(np.diff(np.unique(keys)))
    reached = keys[(len(keys) - 1) // 2]
    for key in keys:
        if reached < key <= reached + longest_gap:
            reached = key
    return reached


def jumps_past_tomorrow(recent: Sequence[int], keys: Ints) -> Bools:
    """Mark the keys that lie past tomorrow, if a jump leads there.

    A series may lie in the future as a whole, or run into it step by step, as a forecast does.
    """
    tomorrow = int(time.time() * 1e6) + _DAY
    beyond: Bools = keys > tomorrow
    if not beyond.any() or np.median(recent if recent else keys) > tomorrow:
        return np.zeros_like(beyond)
    known = np.unique(np.concatenate([np.array(recent, np.int64), keys]))
    gaps = np.diff(known)
    crossing = int(np.searchsorted(known, tomorrow, "right")) - 1
    longest_gap = max(_DAY, _JUMP_STEPS * _usual_step(np.delete(gaps, crossing)))
    return beyond if gaps[crossing] > longest_gap else np.zeros_like(beyond)


def _usual_step(gaps: Ints) -> float:
    """Return the median gap, or 0 if there is none."""
    return float(np.quantile(gaps, 0.5, method="lower")) if len(gaps) else 0.0
