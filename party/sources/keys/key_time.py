"""One instant for each row, from its local time and its zone."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from party.sources.cells.text import CellError, trimmed
from party.sources.cells.zones import SECOND, Instants, fixed_zone, in_named_zones, in_zone, offsets
from party.sources.columns.key_column import KeyValues
from party.sources.keys.time_cells import LocalTimes, TimeByFormat, TimeByUnits
from party.sources.notices import Notices
from party.sources.table import Batch, NumberFormats
from protocol.arrays import Bools, Ints

# Where clocks change, hours from 1 to 24 may be what a clock shows at the end of each, or one more
# than it shows at the start, or be counted from midnight.
HourNumbering: TypeAlias = Literal["shown", "ending", "counted"]

# Rows are in no order if more than one step in so many goes against the others.
_STEPS_PER_REVERSAL = 8


@dataclass
class KeyPass:
    """What one pass over the keys has seen so far."""

    label: str = ""
    notices: Notices = field(default_factory=Notices)
    # The key just before the pass, if it continues another.
    after: int | None = None
    # For each series, its last instant in an hour that came twice.
    latest: dict[int, int] = field(default_factory=dict)


class RowKeys(NamedTuple):
    keys: KeyValues
    # The rows with no reading, at times that clocks skipped. They only fill out a day.
    fillers: Bools | None = None


@dataclass(frozen=True)
class KeyTime:
    """How the time in a key is read."""

    cells: TimeByUnits | TimeByFormat
    # The columns of numbers in use, by which a row is known to be empty.
    readings: NumberFormats
    # The zone of times that state none, and where the table says so, if it does.
    zone: str | None = None
    zone_stated_in: str | None = None
    # A column that names each row's zone. `zone` then only settles an ambiguous name.
    zone_column: str | None = None
    hours: HourNumbering = "shown"
    # Whether the order of rows tells apart the two hours that look the same.
    by_order: bool = False

    @property
    def names(self) -> list[str]:
        return self.cells.names

    def local_times(self, batch: Batch) -> LocalTimes:
        return self.cells.read(batch, allow_hour_25=self.hours == "counted")

    def read(self, batch: Batch, times: LocalTimes, series: Ints | None, seen: KeyPass) -> RowKeys:
        """Apply the zone. `series` tells apart the rows of a long table that may share a time."""
        clocks = times.clocks
        absent = None if clocks.real.all() else ~clocks.real
        if not (self.zone or self.zone_column or clocks.zones is not None):
            return RowKeys(KeyValues(clocks.values, absent))
        # The zone's offset is looked up so long before the time itself.
        lead = {"shown": 0, "ending": SECOND, "counted": times.since_midnight}[self.hours]
        with batch.locating_errors(*self.names, *filter(None, [self.zone_column])):
            instants = self._instants(batch, times, clocks.values - lead)
            fillers = self._fillers(batch, times, instants)
        keys = instants.earlier
        if self.by_order and (instants.earlier != instants.later).any():
            keys = _by_row_order(instants, series, seen)
        return RowKeys(KeyValues(keys + lead, absent), fillers)

    def has_readings(self, batch: Batch) -> Bools:
        """Return which rows have a number in any column in use that the batch holds."""
        found = np.zeros(batch.length, dtype=bool)
        for name, form in self.readings.items():
            if name in batch.columns:
                found |= ~np.isnan(batch.read(name, form.read_past_footnotes))
        return found

    def _instants(self, batch: Batch, times: LocalTimes, values: Ints) -> Instants:
        local = times.clocks.local & times.clocks.real
        if self.zone_column:
            names = trimmed(batch.columns[self.zone_column].cast(pa.string()))
            unzoned = in_zone(values, None)
            instants = in_named_zones(unzoned, pc.if_else(local, names, None), self.zone)
        else:
            instants = in_zone(values, self.zone, local)
        if times.clocks.zones is None:
            return instants
        return in_named_zones(instants, times.clocks.zones, self.cells.hint)

    def _fillers(self, batch: Batch, times: LocalTimes, instants: Instants) -> Bools | None:
        """Return the rows at times that clocks skipped. One with a reading raises CellError.

        A pass over the keys alone has no readings to look at, and leaves that to the real pass.
        """
        if not instants.skipped:
            return None
        rows = sorted(instants.skipped)
        skipped = np.isin(np.arange(batch.length), rows)
        filled = self.has_readings(batch.keep(skipped))
        if not filled.any():
            return skipped
        row = rows[int(np.argmax(filled))]
        remedy = "correct the row"
        if self.zone and not self.zone_column and times.clocks.local[row]:
            remedy = (
                "if this clock ignores summer time, give its fixed offset, such as "
                f"--timezone {fixed_zone(min(offsets(self.zone)))}"
            )
        raise CellError(row, f"{instants.skipped[row]}; {remedy}")


def _by_row_order(instants: Instants, series: Ints | None, seen: KeyPass) -> Ints:
    """Of two instants, give a row the later once its series has passed the earlier."""
    earlier, later = instants.earlier, instants.later
    steps = np.diff(earlier)
    rising, falling = int((steps > 0).sum()), int((steps < 0).sum())
    if min(rising, falling) > 2 + (rising + falling) // _STEPS_PER_REVERSAL:
        return earlier
    rows = np.flatnonzero(earlier != later)
    if falling > max(rising, 1):
        rows = rows[::-1]
    times = earlier.copy()
    for row in rows:
        name = 0 if series is None else int(series[row])
        before = seen.latest.get(name, seen.after if series is None else None)
        if before is not None and earlier[row] <= before < later[row]:
            times[row] = later[row]
        seen.latest[name] = int(times[row])
    return times
