"""Signs in the order of a table's times that its rows will be paired with the wrong ones."""

import shlex
from dataclasses import replace

import numpy as np
import pyarrow as pa

from party.sources.cells.spellings import LESS_USUAL
from party.sources.cells.text import CellError, matching
from party.sources.cells.times import Clocks, TimeFormat, civil, possible_orders
from party.sources.cells.zones import DAY
from party.sources.columns.survey import Survey
from party.sources.names import TIME_NAME
from party.sources.notices import Notice
from party.sources.table import Table
from protocol.arrays import Floats, Ints
from protocol.errors import SourceError
from protocol.wire.doubts import Doubt

# Smaller numbers in a column of times are durations.
_LEAST_TIME_COUNT = 1e4
# Rows run newest first if so many steps fall for each that rises.
_FALLS_PER_RISE = 4
_CELLS_FOR_ORDER = 20
# Swapped dates make few steps that go the wrong way. With more, the rows are just in no order.
_STEPS_PER_REVERSAL = 8
_MOST_REVERSALS = 1000


def likely_time_column(table: Table) -> str | None:
    """Return the column that is most likely to hold each row's time."""
    layout, names = table.info.layout, table.names.all
    if layout and layout.time_column:
        return layout.time_column
    typed = [name for name in names if pa.types.is_temporal(table.type_of(name))]
    named = [
        name
        for name in names
        if TIME_NAME.fullmatch(name) and not pa.types.is_nested(table.type_of(name))
    ]
    return next(iter(typed + named), None)


def newest_first_notice(survey: Survey, name: str) -> Notice | None:
    """Warn if the times in a column mostly fall. This is for a table that has no key."""
    try:
        steps = np.diff(_rough_times(survey, name))
    except (CellError, SourceError):
        return None
    if (steps < 0).sum() <= max(_FALLS_PER_RISE * (steps > 0).sum(), 1):
        return None
    return Notice(
        f"{survey.table.label}: the rows run newest first, and are paired by their order; unless "
        f"the other side's do too, pair them by time with --key {shlex.quote(name)}",
        Doubt.NEWEST_FIRST,
    )


def _rough_times(survey: Survey, name: str) -> Floats | Ints:
    cells = survey.sample(name)
    if survey.content(name) == "numbers":
        counts = survey.number_format(name).read(cells)
        return counts[np.isfinite(counts) & (counts > _LEAST_TIME_COUNT)]
    # Whichever of day and month comes first, most steps go the same way.
    time = TimeFormat(spellings=LESS_USUAL)
    orders = possible_orders(cells[:: len(cells) // _CELLS_FOR_ORDER + 1], ["dmy", "mdy"], time)
    clocks = replace(time, order=orders[0]).clocks(cells)
    return clocks.values[clocks.real]


def is_partly_rewritten(cells: pa.Array) -> bool:
    """Return whether the dates with a day up to 12, and only they, are written year first."""
    rewritten = matching(cells, r"\d{4}-\d\d-(?:0\d|1[0-2])(?:\D.*)?")
    left = matching(cells, r"(?:\d\d?[-/.])?(?:1[3-9]|[23]\d)[-/.].*")
    return bool(rewritten.any() and left.any() and (rewritten | left).all())


def is_in_order_if_swapped(clocks: Clocks) -> bool:
    """Say if times that jump back and forth would run one way with day and month swapped."""
    times = clocks.values if clocks.real.all() else clocks.values[clocks.real]
    backward = int(np.count_nonzero(times[1:] < times[:-1]))
    reversals = min(backward, len(times) - 1 - backward)
    if not 0 < reversals <= min(len(times) // _STEPS_PER_REVERSAL, _MOST_REVERSALS):
        return False
    days = times // DAY
    days = days[np.diff(days, prepend=days[0] - 1) != 0]
    months = days.astype("M8[D]").astype("M8[M]")
    years_since_1970, month_from_0 = np.divmod(months.astype(np.int64), 12)
    day = days - months.astype("M8[D]").astype(np.int64) + 1
    swapped, can_swap = civil(years_since_1970 + 1970, month=day, day=month_from_0 + 1)
    mended = np.where(can_swap, swapped // DAY, days)
    return bool(_reversals(mended) < _reversals(days) / 2 and (day > 12).any())


def _reversals(times: Ints) -> int:
    steps = np.diff(times)
    return int(min((steps < 0).sum(), (steps > 0).sum()))


def swapped_dates_notice(label: str) -> Notice:
    return Notice(
        f"{label}: the dates with a day up to 12 seem to have day and month swapped, as when a "
        "spreadsheet opens them in the other order and leaves the rest as text; no option can "
        "mend that, so export them again from the original",
        Doubt.SWAPPED_DATES,
    )
