"""Signs in a table's times that its rows will be paired with the wrong ones."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa

from party.sources.cells.canonical import KeyColumn, Words
from party.sources.cells.text import CellError, is_text, matching, shown
from party.sources.cells.times import DAY, TIME_LIKE, TimeFormat, civil, possible_orders
from party.sources.cells.zones import UTC
from party.sources.columns.survey import Survey
from party.sources.names import TIME_NAME
from party.sources.table import Table
from protocol.errors import SourceError
from protocol.wire.doubts import Doubt

# The counts of each unit that fall in these decades.
_EPOCHS = {"excel": (25_000, 60_000), "s": (6e8, 3e9)}


def time_column(table: Table) -> str | None:
    """The column that is most likely to hold each row's time."""
    typed = (name for name in table.names.all if pa.types.is_temporal(table.type_of(name)))
    named = (
        n
        for n in table.names.all
        if TIME_NAME.fullmatch(n) and not pa.types.is_nested(table.type_of(n))
    )
    return table.time_column or next(typed, None) or next(named, None)


def newest_first(survey: Survey, name: str) -> str | None:
    """For a table with no key."""
    cells, steps = survey.sample(name), np.zeros(0)
    with suppress(CellError, SourceError):
        if survey.content(name) == "numbers":
            counts = survey.number_format(name).read(cells)
            steps = np.diff(counts[counts > 1e4])  # Smaller ones are durations.
        else:
            # Whichever of day and month comes first, most steps go the same way.
            time = TimeFormat(respells=True, hint=UTC)
            order = possible_orders(cells[:: len(cells) // 20 + 1], ["dmy", "mdy"], time)[0]
            times, real = replace(time, order=order).parse(cells)
            steps = np.diff(times[real])
    if (steps < 0).sum() <= max(4 * (steps > 0).sum(), 1):
        return None
    return Doubt.NEWEST_FIRST.warning(
        f"{survey.table.label}: the rows run newest first, and are paired by their order; unless "
        f"the other side's do too, pair them by time with --key {name!r}"
    )


def time_as_text(survey: Survey, columns: list[KeyColumn]) -> str | None:
    """For the columns of a key that is not one time."""
    spelled = [c for c in columns if c.kind == "text" and is_text(survey.table.type_of(c.name))]
    alike = [
        c
        for c in spelled
        if 2 * matching(survey.sample(c.name), TIME_LIKE).sum() > len(survey.sample(c.name))
    ]
    if (
        len(columns) == 1
        and TIME_NAME.fullmatch(name := columns[0].name)
        and survey.content(name) == "numbers"
    ):
        counts = survey.number_format(name).read(survey.sample(name))
        if unit := next((u for u, (low, high) in _EPOCHS.items() if low < counts[0] < high), None):
            return Doubt.TIME_AS_TEXT.warning(
                f"{survey.table.label}: the key {counts[0]:.15g} looks like a time, but is read as "
                f"a number, so it matches only the same number; if it is a time, "
                f"give --epoch {unit}"
            )
    if not alike and (len(columns) < 2 or not all(TIME_NAME.fullmatch(c.name) for c in columns)):
        return None
    cells = ", ".join(
        shown(survey.sample(c.name), 0) for c in alike or columns if len(survey.sample(c.name))
    )
    return Doubt.TIME_AS_TEXT.warning(
        f"{survey.table.label}: the key ({cells}) looks like a time, but is not a time in any "
        "spelling that is read, so it matches only the same text; rewrite it like 2024-03-31 14:05"
    )


def hour_ends(label: str) -> str:
    return Doubt.HOUR_ENDS.warning(
        f"{label}: its hours run from 01:00 to 24:00, so they are read as the ends of hours. If "
        "the other side's times are the starts, move these back with a --timezone one hour further "
        "east (--timezone +01:00 for UTC); if they are the ends, --every 1h --align end on both "
        "sides ends this warning"
    )


def partly_rewritten(cells: pa.Array) -> bool:
    """Whether the dates with a day up to 12, and only they, are written year first."""
    rewritten = matching(cells, r"\d{4}-\d\d-(?:0\d|1[0-2])(?:\D.*)?")
    left = matching(cells, r"(?:\d\d?[-/.])?(?:1[3-9]|[23]\d)[-/.].*")
    return bool(rewritten.any() and left.any() and (rewritten | left).all())


def in_order_if_swapped(times: Words) -> bool:
    """Whether times that jump back and forth would run one way with day and month swapped."""
    clocks = (
        times.values
        if times.absent is None or not times.absent.any()
        else times.values[~times.absent]
    )
    backward = int(np.count_nonzero(clocks[1:] < clocks[:-1]))
    if not 0 < min(backward, len(clocks) - 1 - backward) <= min(len(clocks) // 8, 1000):
        return False
    days = clocks // DAY
    days = days[np.flatnonzero(np.diff(days, prepend=days[0] - 1))].astype("M8[D]")
    months = days.astype("M8[M]")
    (year, month), day = (
        np.divmod(months.astype(np.int64), 12),
        (days - months).astype(np.int64) + 1,
    )
    swapped, real = civil([year + 1970, day, month + 1])
    given = days.astype(np.int64) * DAY
    before, after = (
        min((np.diff(times) < 0).sum(), (np.diff(times) > 0).sum())
        for times in (given, np.where(real, swapped, given))
    )
    return bool(after < before / 2 and (day > 12).any())


def swapped_dates(label: str) -> str:
    return Doubt.SWAPPED_DATES.warning(
        f"{label}: the dates with a day up to 12 seem to have day and month swapped, as when a "
        "spreadsheet opens them in the other order and leaves the rest as text; no option can "
        "mend that, so export them again from the original"
    )
