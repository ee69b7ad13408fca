"""Learns from a column's cells whether they are times, and in what order they give a date."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from party.sources.cells.spellings import BARE_PERIOD
from party.sources.cells.text import matching
from party.sources.cells.times import TimeFormat, possible_orders
from party.sources.cells.zones import PARTNERS, UTC
from party.sources.columns.samples import Samples
from protocol.arrays import Bools
from protocol.errors import SourceError


def time_format(samples: Samples, name: str) -> TimeFormat | None:
    """None unless most cells are times in a usual spelling, or all are in some spelling."""
    cells, options = samples.sample(name), samples.options
    if not len(cells):
        return None
    time = TimeFormat(hint=UTC)
    orders = _orders(cells, time, options.date_order)
    usual = _are_times(cells, time, orders[0]).mean() > 0.5
    if options.key_rules is None:
        # With no year, as in a system log, the hour would be taken for one.
        if matching(cells, r"[A-Za-z]{3} +\d\d? \d\d:\d\d(?::\d\d.*)?").all():
            return None
        ends = pc.utf8_slice_codeunits(cells, -5).unique()
        periods = len(ends) > 4 and bool(matching(cells, BARE_PERIOD).all())
        time = replace(time, respells=True, periods=periods)
    if not usual:
        if not time.respells or not matching(cells, r".*\d\d.*[^\d.,].*|.*[^\d.,+-].*\d\d.*").all():
            return None
        orders = _orders(cells, time, options.date_order)
        if not _are_times(cells, time, orders[0]).all():
            return None
    order: str | None = options.date_order
    trial = replace(time, respells=not usual)
    if order is None and not _are_times(cells, trial, None).all():
        order = _settle_order(samples, name, trial, orders)
    hint = options.timezone or zone_hint(samples, name)
    return replace(time, order=order, zone=options.timezone, hint=hint)


def zone_hint(samples: Samples, name: str) -> str | None:
    """The zone of an ambiguous abbreviation, if the column also has its other season's."""

    def names(cells: pa.Array, zone: str) -> bool:
        return bool(pc.any(pc.match_substring(cells, zone)).as_py())

    sample = samples.sample(name)
    for partner, (unclear, zone) in PARTNERS.items():
        further = samples.look_on(name) if names(sample, unclear) else ()
        if names(sample, partner) or any(names(cells, partner) for cells in further):
            return zone
    return None


def _are_times(cells: pa.Array, time: TimeFormat, order: str | None) -> Bools:
    return replace(time, order=order).clocks(cells)[1]


def _orders(cells: pa.Array, time: TimeFormat, given: str | None) -> list[str]:
    if given:
        return [given]
    year_first = re.match(r"\d\d-\d\d-\d\d(?!\d)", cells[0].as_py())
    orders = possible_orders(cells, ["dmy", "mdy", "ymd"] if year_first else ["dmy", "mdy"], time)
    if not year_first and matching(cells[:1], r"\d\d[/.]\d\d[/.]\d\d(?:\D.*)?").any():
        # 24/03/01, 24/03/02 and so on are days of one month, if that makes a shorter span.
        (usual, _), (other, real) = (
            replace(time, order=o).parse(cells) for o in (orders[0], "ymd")
        )
        if real.all() and np.ptp(other) < np.ptp(usual):
            orders.append("ymd")
    return orders


def _settle_order(samples: Samples, name: str, time: TimeFormat, orders: list[str]) -> str:
    for cells in samples.look_on(name) if len(orders) > 1 else ():
        if len(orders := possible_orders(cells, orders, time)) == 1:
            break
    cells = samples.sample(name)
    unsettled = cells.filter(_are_times(cells, time, orders[0]) & ~_are_times(cells, time, None))
    if len(orders) > 1 and len(unsettled):
        raise SourceError(
            f"{samples.table.label}, column {name!r}: dates like {unsettled[0].as_py()!r} are "
            f"ambiguous throughout; give --date-order {' or '.join(orders)}"
        )
    return orders[0]
