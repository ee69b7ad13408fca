"""One key for each row, from one or several columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from party.sources.base import KeyKind
from party.sources.cells.hashing import hash_tuples
from party.sources.cells.text import MISSING
from party.sources.columns.key_column import KeyColumn, KeyValues, any_of
from party.sources.columns.survey import Survey
from party.sources.keys.hour_ends import hour_ends_notice, hour_numbering, runs_to_24
from party.sources.keys.key_time import KeyPass, KeyTime, RowKeys
from party.sources.keys.stated_zone import is_zone_column, with_stated_zone
from party.sources.keys.time_cells import TimeByFormat, TimeByUnits
from party.sources.keys.time_order import (
    is_in_order_if_swapped,
    is_partly_rewritten,
    swapped_dates_notice,
)
from party.sources.keys.units import time_by_units
from party.sources.notices import Notice, Notices
from party.sources.table import Batch, NumberFormats


@dataclass(frozen=True)
class Key:
    """The columns of --key. Those that make a time are one member, at the first one's place."""

    names: tuple[str, ...]
    # The members that are not the time.
    others: tuple[KeyColumn, ...]
    time: KeyTime | None = None
    time_place: int = 0

    @property
    def kind(self) -> KeyKind:
        if self.time:
            return "text" if self.others else "time"
        return self.others[0].kind if len(self.others) == 1 else "text"

    @property
    def only_column(self) -> KeyColumn | None:
        """The key's column, if it has just one and --time-format does not read it."""
        columns = list(self.others)
        if self.time and isinstance(self.time.cells, TimeByUnits):
            columns += self.time.cells.columns.values()
        return columns[0] if len(columns) == 1 else None

    @property
    def columns_read(self) -> list[str]:
        if self.time and self.time.zone_column:
            return [*self.names, self.time.zone_column]
        return list(self.names)

    def with_zone_of(self, other: "Key") -> Self:
        """Return this key, with its time in the zone of another's."""
        if self.time is None or other.time is None:
            return self
        return replace(self, time=replace(self.time, zone=other.time.zone))

    def read(self, batch: Batch, seen: KeyPass) -> RowKeys:
        members = [batch.read(column.name, column.read) for column in self.others]
        fillers = None
        if self.time:
            times = self.time.local_times(batch)
            if is_in_order_if_swapped(times.clocks):
                seen.notices.add(swapped_dates_notice(seen.label))
            series = hash_tuples([member.values for member in members]) if members else None
            instants, fillers = self.time.read(batch, times, series, seen)
            members.insert(self.time_place, instants)
        if len(members) == 1:
            return RowKeys(members[0], fillers)
        hashes = hash_tuples([member.values for member in members])
        return RowKeys(KeyValues(hashes, any_of([member.absent for member in members])), fillers)

    def spelled(self, batch: Batch, row: int) -> str:
        """Return one row's key as the table has it."""
        return ", ".join(f"{name}={str(batch.columns[name][row]).strip()}" for name in self.names)


def plan_key(
    names: Sequence[str], survey: Survey, readings: NumberFormats, notices: Notices
) -> Key:
    """Learn how to read these columns as a key. `readings` are the columns of numbers in use."""
    options = survey.options
    if options.time_format is not None:
        missing = {name: _missing_beside_format(survey, name) for name in names}
        time = KeyTime(TimeByFormat(options.time_format, missing), readings)
        return Key(tuple(names), (), _with_zone(time, survey, notices))
    # A column of zones is part of the time, and not a member of its own.
    zones = [name for name in names[1:] if not options.key_rules and is_zone_column(survey, name)]
    members = [name for name in names if name not in zones]
    epoch = options.epoch if len(members) == 1 else None
    columns = {name: survey.key_column(name, epoch) for name in members}
    cells = time_by_units(list(columns.values()), survey)
    if cells is None:
        columns |= {name: survey.key_column(name) for name in zones}
        return Key(tuple(names), tuple(columns[name] for name in names))
    time = _with_zone(KeyTime(cells, readings), survey, notices)
    if not options.key_rules:
        time = _with_hour_numbering(time, survey, notices)
        notices.add(*_notices_of_spelling(cells, survey))
    others = tuple(column for name, column in columns.items() if name not in time.names)
    return Key(tuple(names), others, time, time_place=min(map(members.index, time.names)))


def _missing_beside_format(survey: Survey, name: str) -> frozenset[str]:
    """Return a key column's spellings of missing. A bare `--missing 99` spares the year 99."""
    words = {text for text in survey.missing_everywhere if not text.isdecimal()}
    return MISSING | words | survey.missing_by_column[name]


def _with_zone(time: KeyTime, survey: Survey, notices: Notices) -> KeyTime:
    options = survey.options
    if options.key_rules:
        return replace(time, zone=options.timezone)
    time = replace(time, zone=options.timezone, by_order=options.duplicates in (None, "error"))
    if options.timezone:
        return time
    # Until the zone is known, an hour 25 is no fault.
    return replace(with_stated_zone(replace(time, hours="counted"), survey, notices), hours="shown")


def _with_hour_numbering(time: KeyTime, survey: Survey, notices: Notices) -> KeyTime:
    if not runs_to_24(time, survey):
        return time
    if survey.options.align != "end":
        notices.add(hour_ends_notice(time, survey.table.label))
    return replace(time, hours=hour_numbering(time, survey))


def _notices_of_spelling(cells: TimeByUnits, survey: Survey) -> list[Notice]:
    label = survey.table.label
    date = next(iter(cells.columns.values()))
    notices = []
    if date.time.bare_periods and len(cells.columns) == 1:
        text = (
            f"{label}: times like 14:00-15:00 are read as periods, by their start. Version 0.1.0 "
            "read the end as an offset: to match a side that still does, give --key-rules 1"
        )
        notices.append(Notice(text))
    if date.time.order in ("dmy", "mdy") and is_partly_rewritten(survey.sample(date.name)):
        notices.append(swapped_dates_notice(label))
    return notices
