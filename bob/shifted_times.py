"""Warns if the readings fit far better at another offset of time. It changes no number.

A forgotten zone, an hour's end taken for its start and a wrong clock all look like that.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from protocol.arrays import Floats
from protocol.durations import spelled_duration
from protocol.inference.shifts import Side, find_shift
from protocol.message import SampleMessage
from protocol.sample.probes import PooledProbe

TAG = "[shifted-times]"
_HOUR = 3_600_000_000
# No time zone is further than this from UTC, and each is a whole number of quarters of an hour.
_MOST_OFFSET = 14 * _HOUR
_FINEST_OFFSET = _HOUR // 4
# An offset must leave most of the rows paired.
_MOST_SHARE_OF_ROWS = 1 / 3


class NamedColumns(NamedTuple):
    """Bob's varying columns on Alice's grid, and their names."""

    side: Side
    names: Sequence[str]


def has_time_grid(message: SampleMessage) -> bool:
    """Say whether the message's rows are times on a grid that is fine enough to show an offset."""
    keys = message.header.keys
    return bool(keys and keys.timed and keys.grid and keys.grid.step <= _MOST_OFFSET)


def shifted_times(
    message: SampleMessage,
    probes: Sequence[PooledProbe],
    labels: Sequence[str],
    his: NamedColumns,
    searched: int = 0,
) -> list[str]:
    """Return the warning, if it applies. An offset within `searched` rows is a lag he asked for."""
    keys = message.header.keys
    if not (keys and keys.grid and has_time_grid(message) and probes and his.names):
        return []
    step, rows = keys.grid.step, keys.grid.length
    stride = max(_FINEST_OFFSET // step, 1)
    each_way = min(_MOST_OFFSET // step, int(_MOST_SHARE_OF_ROWS * rows)) // stride
    if each_way * stride <= searched:
        return []
    everywhere: Floats = np.ones(rows)
    presence = [everywhere if probe.presence is None else probe.presence for probe in probes]
    hers = Side(np.array([probe.values for probe in probes]), np.array(presence))
    shift = find_shift(hers, his.side, stride * np.arange(-each_way, each_way + 1), _HOUR / step)
    if shift is None or abs(shift.offset) <= searched:
        return []
    label = labels[message.body.summary.columns[shift.hers].place]
    return [
        f"{label!r} fits {his.names[shift.his]!r} far better, with r near {shift.r:.2f}, when "
        f"Bob's times are taken {spelled_duration(abs(shift.offset) * step)} "
        f"{'later' if shift.offset > 0 else 'earlier'} than Alice's. Either a time zone or a clock "
        "is wrong, or one side labels an interval by its end: check --timezone and --align. Or it "
        f"is a true delay, which --max-lag {abs(shift.offset) + stride} would measure {TAG}"
    ]
