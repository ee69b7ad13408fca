"""Learns from a column's cells whether they are times, and how they are spelled."""

import re
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from party.sources.cells.spellings import BARE_PERIOD, LESS_USUAL
from party.sources.cells.text import matching
from party.sources.cells.times import TimeFormat, possible_orders
from party.sources.cells.zones import SEASON_PAIRS, UTC, offsets, zones_named
from party.sources.columns.samples import Samples
from protocol.arrays import Bools
from protocol.errors import SourceError

# A system log's time has no year, and its hour would be taken for one.
_SYSTEM_LOG_TIME = r"[A-Za-z]{3} +\d\d? \d\d:\d\d(?::\d\d.*)?"
# Two digits and something that no number has. Other columns are spared the table of spellings.
_DIGITS_AND_MORE = r".*\d\d.*[^\d.,].*|.*[^\d.,+-].*\d\d.*"
_PERIOD_OR_OFFSET = re.compile(
    r"(\d\d?):(\d\d)(?::\d\d(?:[.,]\d+)?)? ?-(\d\d?):(\d\d)(?::\d\d)?(?P<zone>\D.*)?$"
)
_MINUTES_IN_DAY = 24 * 60
_FURTHEST_WEST_MINUTES = 12 * 60
_SAME_LENGTH_SHARE = 0.8


def learn_time_format(samples: Samples, name: str) -> TimeFormat | None:
    """Return a column's format, if most cells are times in the usual form or all are in any."""
    cells, options = samples.sample(name), samples.options
    if not len(cells):
        return None
    usual = TimeFormat()
    if options.key_rules == 1:
        time = usual
    elif matching(cells, _SYSTEM_LOG_TIME).all():
        return None
    else:
        time = TimeFormat(spellings=LESS_USUAL, bare_periods=_are_bare_periods(cells))

    # The order of day and month is settled by the quickest format that reads the column.
    orders = _likely_orders(cells, usual, options.date_order)
    if not time.bare_periods and _are_times(cells, usual, orders[0]).mean() > 0.5:
        quickest = usual
    elif time.spellings and matching(cells, _DIGITS_AND_MORE).all():
        quickest = time
        orders = _likely_orders(cells, time, options.date_order)
        if not _are_times(cells, time, orders[0]).all():
            return None
    else:
        return None
    order: str | None = options.date_order
    if order is None and not _are_times(cells, quickest, None).all():
        order = _settled_order(samples, name, quickest, orders)
    hint = options.timezone or zone_hint(samples, name)
    return replace(time, order=order, zone=options.timezone, hint=hint)


def zone_hint(samples: Samples, name: str) -> str | None:
    """Return the zone of an ambiguous abbreviation, if the column also has its other season's."""
    sample = samples.sample(name)
    for pair in SEASON_PAIRS:
        if _mention(sample, pair.other_season):
            return pair.zone
        if _mention(sample, pair.ambiguous) and any(
            _mention(cells, pair.other_season) for cells in samples.whole_column(name)
        ):
            return pair.zone
    return None


def _mention(cells: pa.Array, abbreviation: str) -> bool:
    return bool(pc.any(pc.match_substring(cells, abbreviation)).as_py())


class _Dashed(NamedTuple):
    """A clock, a dash and another clock, both in minutes; and any text after them."""

    start: int
    end: int
    zone: str

    @property
    def could_be_offset(self) -> bool:
        if self.end > _FURTHEST_WEST_MINUTES or self.end % 30:
            return False
        named = zones_named(self.zone.strip(" ()[]"), UTC)
        has_own_offset = bool(re.match(r" ?(?:[+-]\d|Z$)", self.zone))
        return not has_own_offset and (not named or -self.end / 60 in offsets(named[-1]))


def _are_bare_periods(cells: pa.Array) -> bool:
    """Return whether cells like `09:00-10:00` are periods, and not times west of Greenwich.

    An offset is one that some place has, and stays as the clock runs on. The end of a period
    moves with its start.
    """
    if not matching(cells, f"(?i){BARE_PERIOD.pattern}").all():
        return False
    found = filter(None, map(_PERIOD_OR_OFFSET.search, cells.to_pylist()))
    pairs = {
        _Dashed(int(at[1]) * 60 + int(at[2]), int(at[3]) * 60 + int(at[4]), at["zone"] or "")
        for at in found
    }
    if not all(pair.could_be_offset for pair in pairs):
        return True
    lengths = Counter((pair.end - pair.start) % _MINUTES_IN_DAY for pair in pairs)
    ends_move = len({pair.end for pair in pairs}) > 1
    return ends_move and max(lengths.values()) >= _SAME_LENGTH_SHARE * len(pairs)


def _are_times(cells: pa.Array, time: TimeFormat, order: str | None) -> Bools:
    return replace(time, order=order).clocks(cells).real


def _likely_orders(cells: pa.Array, time: TimeFormat, given: str | None) -> list[str]:
    """Return the orders of day, month and year that the first cells allow."""
    if given:
        return [given]
    first = cells[0].as_py()
    if re.match(r"\d\d-\d\d-\d\d(?!\d)", first):
        return possible_orders(cells, ["dmy", "mdy", "ymd"], time)
    orders = possible_orders(cells, ["dmy", "mdy"], time)
    if re.match(r"\d\d[/.]\d\d[/.]\d\d(?!\d)", first):
        # 24/03/01, 24/03/02 and so on may be days of one month, if that makes a shorter span.
        year_last = replace(time, order=orders[0]).clocks(cells)
        year_first = replace(time, order="ymd").clocks(cells)
        if year_first.real.all() and np.ptp(year_first.values) < np.ptp(year_last.values):
            orders.append("ymd")
    return orders


def _settled_order(samples: Samples, name: str, time: TimeFormat, orders: list[str]) -> str:
    """Read on until only one of the orders is possible, and refuse to guess if several stay so."""
    if len(orders) == 1:
        return orders[0]
    for cells in samples.whole_column(name):
        orders = possible_orders(cells, orders, time)
        if len(orders) == 1:
            return orders[0]
    cells = samples.sample(name)
    unsettled = cells.filter(_are_times(cells, time, orders[0]) & ~_are_times(cells, time, None))
    if len(unsettled):
        raise SourceError(
            f"{samples.table.label}, column {name!r}: dates like {unsettled[0].as_py()!r} are "
            f"ambiguous throughout; give --date-order {' or '.join(orders)}"
        )
    return orders[0]
