"""One instant for each row, from the columns of its local time and from its zone."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from party.sources.cells.canonical import KeyColumn, Words, any_of
from party.sources.cells.text import CellError, trimmed
from party.sources.cells.times import DAY, HOUR, SECOND, civil, full_year
from party.sources.cells.zones import in_named_zones, instants
from party.sources.table import Batch
from protocol.arrays import Bools, Ints

Unit = Literal[
    "time", "year", "month", "day", "day of year", "clock", "hhmm", "hour", "minute", "second"
]
# Where clocks change, hours from 1 to 24 may be what a clock shows at the end of each, or one more
# than it shows at the start, or be counted from midnight.
Hours = Literal["shown", "ending", "counted"]


@dataclass
class KeyPass:
    """What one pass over the keys has seen so far."""

    label: str = ""
    # The key just before the pass, if it continues another.
    after: int | None = None
    # For each series, its last instant in an hour that came twice.
    latest: dict[int, int] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class KeyTime:
    """Columns by their unit. Their own formats have no zone: it belongs to the whole time."""

    columns: dict[Unit, KeyColumn]
    zone: str | None = None
    # A column that names each row's zone. `zone` then only settles an ambiguous name.
    zone_column: str | None = None
    hours: Hours = "shown"
    # Whether the order of rows tells apart the two hours that look the same.
    by_order: bool = False
    kind: Literal["time"] = "time"

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns.values()]

    def clocks(self, batch: Batch) -> tuple[Words, Ints | int]:
        """The times as they read, and how much of each is counted on from midnight."""
        parts = {
            unit: batch.read(column.name, column.read) for unit, column in self.columns.items()
        }
        if len(parts) == 1:
            return parts["time"], 0
        absent = any_of([part.absent for part in parts.values()])
        values = {unit: part.values for unit, part in parts.items()}
        (days, dated), (within, timed) = _days(values), _within(values)
        real = dated & timed & (within <= DAY + HOUR * (self.hours == "counted"))
        if not (fine := real if absent is None else real | absent).all():
            row = int(np.argmin(fine))
            cells = ", ".join(str(batch.columns[name][row]) for name in self.names)
            remedy = "correct the row"
            if within[row] == DAY + HOUR:
                remedy = "hour 25 is of the day that clocks go back, so give their --timezone"
            with batch.blame(*self.names):
                raise CellError(row, f"({cells}) is not a date and time; {remedy}")
        local = parts["clock"].local if "clock" in parts else None
        local = real if local is None else real & local
        return Words(np.where(real, days + within, 0), absent, local=local), within

    def read(
        self, batch: Batch, clocks: Words, within: Ints | int, series: Ints | None, seen: KeyPass
    ) -> Words:
        """`series` tells apart the rows of a long table that may share a time."""
        if clocks.local is None or not (self.zone or self.zone_column):
            return clocks
        local = clocks.local if clocks.absent is None else clocks.local & ~clocks.absent
        since = {"shown": 0, "ending": SECOND, "counted": within}[self.hours]
        times = np.where(local, clocks.values - since, 0)
        with batch.blame(*self.names, *filter(None, [self.zone_column])):
            if self.zone_column:
                names = trimmed(batch.columns[self.zone_column].cast(pa.string()))
                early, late = in_named_zones(times, pc.if_else(local, names, None), self.zone)
            else:
                early, late = instants(times, str(self.zone))
        if self.by_order and (early != late).any():
            early = _in_order(early, late, series, seen)
        return Words(np.where(local, early + since, clocks.values), clocks.absent)


def _days(values: dict[Unit, Ints]) -> tuple[Ints, Bools]:
    if "time" in values:
        return values["time"], np.ones(len(values["time"]), dtype=bool)
    year = full_year(values["year"])
    if "day of year" not in values:
        units: list[Unit] = ["month", "day"]
        return civil([year, *(values[unit] for unit in units if unit in values)])
    (first, real), (following, _) = civil([year]), civil([year + 1])
    days = first + (np.clip(values["day of year"], 0, 400) - 1) * DAY
    return days, real & (days >= first) & (days < following)


def _within(values: dict[Unit, Ints]) -> tuple[Ints, Bools]:
    """The time since midnight, and which rows have a real one."""
    if "clock" in values:
        return values["clock"], values["clock"] >= 0
    zero = np.zeros_like(next(iter(values.values())))
    hour, minute, second = (
        values.get("hour", zero),
        values.get("minute", zero),
        values.get("second", zero),
    )
    if "hhmm" in values:
        hour, minute = np.divmod(values["hhmm"], 100)
    real = (
        (hour >= 0) & (hour <= 25) & (minute >= 0) & (minute < 60) & (second >= 0) & (second <= 60)
    )
    return ((hour * 60 + minute) * 60 + second) * SECOND, real


def _in_order(early: Ints, late: Ints, series: Ints | None, seen: KeyPass) -> Ints:
    """Of two instants, a row takes the later once its series has passed the earlier."""
    steps = np.sign(np.diff(early))
    rising, falling = int((steps > 0).sum()), int((steps < 0).sum())
    if min(rising, falling) > 2 + (rising + falling) // 8:
        return early  # The rows are in no order.
    times = early.copy()
    for row in np.flatnonzero(early != late)[:: -1 if falling > max(rising, 1) else 1]:
        name = 0 if series is None else int(series[row])
        before = seen.latest.get(name, seen.after if series is None else None)
        if before is not None and early[row] <= before < late[row]:
            times[row] = late[row]
        seen.latest[name] = int(times[row])
    return times
