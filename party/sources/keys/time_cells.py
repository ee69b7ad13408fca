"""The two ways in which a row's cells make a local time: by units, or by the user's format."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa

from party.sources.cells.strptime import formatted_clocks, joined_cells
from party.sources.cells.text import CellError, among, shown, trimmed
from party.sources.cells.times import Clocks, civil, full_year
from party.sources.cells.zones import DAY, HOUR, SECOND
from party.sources.columns.key_column import KeyColumn
from party.sources.table import Batch
from protocol.arrays import Bools, Ints

# "time" is a column that holds a whole time, or a date that other columns add to.
Unit: TypeAlias = Literal[
    "time", "year", "month", "day", "day of year", "clock", "hhmm", "hour", "minute", "second"
]


class LocalTimes(NamedTuple):
    """A batch's times before any zone is applied. Only a row with a missing cell is not `real`."""

    clocks: Clocks
    # How much of each time other columns have added to its date.
    since_midnight: Ints | int = 0


@dataclass(frozen=True)
class TimeByUnits:
    """One column of times, or a column for each of several units."""

    columns: Mapping[Unit, KeyColumn]

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns.values()]

    @property
    def hint(self) -> str | None:
        """The zone that an ambiguous abbreviation in a cell belongs to."""
        return next(filter(None, (column.time.hint for column in self.columns.values())), None)

    def read(self, batch: Batch, allow_hour_25: bool) -> LocalTimes:
        spelled: dict[Unit, Clocks] = {}
        values: dict[Unit, Ints] = {}
        present = np.ones(batch.length, dtype=bool)
        for unit, column in self.columns.items():
            if column.kind == "time":
                spelled[unit] = batch.read(column.name, column.clocks)
                if len(self.columns) == 1:
                    return LocalTimes(spelled[unit])
                values[unit] = spelled[unit].values
                present &= spelled[unit].real
            else:
                keys = batch.read(column.name, column.read)
                values[unit] = keys.values
                if keys.absent is not None:
                    present &= ~keys.absent
        days, is_real_day = _days(values)
        since_midnight, is_real_clock = _since_midnight(values)
        latest = DAY + HOUR if allow_hour_25 else DAY
        real = is_real_day & is_real_clock & (since_midnight <= latest)
        if (present & ~real).any():
            row = int(np.argmax(present & ~real))
            self._refuse(batch, row, is_hour_25=since_midnight[row] == DAY + HOUR)
        local, zones = self._own_zones(batch, spelled)
        times = np.where(present, days + since_midnight, 0)
        return LocalTimes(Clocks(times, present, present & local, zones), since_midnight)

    def _own_zones(self, batch: Batch, spelled: Mapping[Unit, Clocks]) -> tuple[Bools, pa.Array]:
        """Return which rows state no zone in their date or their clock, and any that they name."""
        local = np.ones(batch.length, dtype=bool)
        zones = None
        if date := spelled.get("time"):
            # Many exports write a plain date as midnight in UTC, which says nothing of the zone.
            local &= date.local | (date.values % DAY == 0)
            zones = date.zones
        clock = spelled.get("clock")
        if clock and not pa.types.is_duration(batch.columns[self.columns["clock"].name].type):
            local &= clock.local
            zones = zones if clock.zones is None else clock.zones
        return (local, None) if zones is None else (local & np.asarray(zones.is_null()), zones)

    def _refuse(self, batch: Batch, row: int, is_hour_25: bool) -> None:
        cells = ", ".join(str(batch.columns[name][row]) for name in self.names)
        remedy = "correct the row"
        if is_hour_25:
            remedy = "hour 25 is of the day that clocks go back, so give their --timezone"
        with batch.locating_errors(*self.names):
            raise CellError(row, f"({cells}) is not a date and time; {remedy}")


@dataclass(frozen=True)
class TimeByFormat:
    """Columns whose cells are joined by a space, and read by --time-format."""

    time_format: str
    # For each column in turn, the spellings of a missing cell.
    missing: Mapping[str, frozenset[str]]
    hint = None

    @property
    def names(self) -> list[str]:
        return list(self.missing)

    def read(self, batch: Batch, allow_hour_25: bool) -> LocalTimes:
        columns = {name: trimmed(batch.columns[name].cast(pa.string())) for name in self.names}
        absent = np.logical_or.reduce([among(columns[n], self.missing[n]) for n in self.names])
        texts = joined_cells(list(columns.values()), self.time_format)
        clocks = formatted_clocks(texts, self.time_format)
        if not (clocks.real | absent).all():
            row = int(np.argmin(clocks.real | absent))
            with batch.locating_errors(*self.names):
                raise CellError(
                    row,
                    f"{shown(texts, row)} does not fit --time-format {self.time_format!r}; "
                    "correct the one or the other, or name the cell with --missing",
                )
        return LocalTimes(clocks._replace(real=~absent, local=clocks.local & ~absent))


def _days(values: Mapping[Unit, Ints]) -> tuple[Ints, Bools]:
    """Return the start of each row's day, and which rows have a real one."""
    if "time" in values:
        return values["time"], np.ones(len(values["time"]), dtype=bool)
    year = full_year(values["year"])
    if "day of year" not in values:
        return civil(year, values["month"], values.get("day", 1))
    new_year, is_real_year = civil(year)
    next_new_year, _ = civil(year + 1)
    # The clip only keeps a wild number from overflowing.
    days = new_year + (np.clip(values["day of year"], 0, 400) - 1) * DAY
    return days, is_real_year & (days >= new_year) & (days < next_new_year)


def _since_midnight(values: Mapping[Unit, Ints]) -> tuple[Ints, Bools]:
    """Return each row's time since midnight, and which rows have a real one."""
    if "clock" in values:
        return values["clock"], values["clock"] >= 0
    zero = np.zeros_like(next(iter(values.values())))
    hour, minute = values.get("hour", zero), values.get("minute", zero)
    second = values.get("second", zero)
    if "hhmm" in values:
        hour, minute = np.divmod(values["hhmm"], 100)
    real = (hour >= 0) & (hour <= 25) & (minute >= 0) & (minute < 60)
    real &= (second >= 0) & (second <= 60)
    return ((hour * 60 + minute) * 60 + second) * SECOND, real
