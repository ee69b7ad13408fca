"""Times by the CF conventions: counts of a unit since an origin, as in `hours since 1900-01-01`."""

import re
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from party.sources.cells.zones import DAY, SECOND

_MICROSECONDS_IN = {
    "nanoseconds?|ns": 1e-3,
    "microsec(ond)?s?|us": 1,
    "millisec(ond)?s?|msecs?|ms": 1000,
    "sec(ond)?s?|s": SECOND,
    "min(ute)?s?": 60 * SECOND,
    "hours?|hrs?|h": 3600 * SECOND,
    "days?|d": DAY,
}
_UNITS = re.compile(
    r"""(?P<unit>\w+) \s+ since \s+ (?P<year>-?\d+) - (?P<month>\d\d?) - (?P<day>\d\d?)
    (?: [T\s]+ (?P<hour>\d\d?) (?: : (?P<minute>\d\d?) (?: : (?P<second>\d\d?(?:\.\d*)?) )? )? )?
    \s* (?P<zone> Z | UTC | GMT
        | (?:UTC)? (?P<sign>[-+\s]) (?P<zone_hours>\d\d?) (?: :? (?P<zone_minutes>\d\d) )? )?""",
    re.VERBOSE | re.IGNORECASE,
)
# In the calendars of climate models, such as `360_day`, a count is no real instant.
_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian", "julian")
_JULIAN_DAY_OF_1970 = 2_440_588
_FURTHEST_MICROSECONDS = 2.0**62


class TimeUnits(NamedTuple):
    # The length of the unit, and the origin since 1970, both in microseconds.
    step: float
    origin: int
    # If not, the times are in UTC unless --timezone says otherwise.
    states_zone: bool

    @property
    def type(self) -> pa.DataType:
        return pa.timestamp("us", "UTC" if self.states_zone else None)

    def times(self, counts: Any) -> pa.Array:
        """Return the times of some counts, which may be masked. Raise ValueError if too far off."""
        absent = np.ma.getmaskarray(counts) | np.isnan(np.ma.getdata(counts))
        counts = np.where(absent, 0, np.ma.getdata(counts))
        if (np.abs(counts.astype(np.float64)) * self.step > _FURTHEST_MICROSECONDS).any():
            raise ValueError("a time is too far from its origin; is it an undeclared fill value?")
        whole = counts if counts.dtype.kind in "iu" else np.floor(counts)
        if self.step < 1:
            since = whole.astype(np.int64) // round(1 / self.step)
        else:
            since = whole.astype(np.int64) * int(self.step)
        if counts.dtype.kind == "f" and self.step >= 1:
            since += self._fractions(counts)
        return pa.array(since + self.origin, self.type, mask=absent)

    def _fractions(self, counts: Any) -> Any:
        """Return each count's part of a unit, without the digits that its float cannot hold.

        One hour is 0.041666… days, and would otherwise miss the other side's key by a little.
        """
        precision = np.spacing(np.abs(counts)).astype(np.float64) * self.step
        tick = 10 ** np.ceil(np.log10(np.clip(2 * precision, 1, min(SECOND, self.step))))
        fractions = (counts.astype(np.float64) - np.floor(counts)) * self.step
        return (np.rint(fractions / tick) * tick).astype(np.int64)


def time_units(units: str, calendar: str) -> TimeUnits | None:
    """Read a variable's units. Return None if it is no time, and raise ValueError if unreadable."""
    import cftime

    if not re.search(r"\ssince\s", units, re.IGNORECASE):
        return None
    parts = _UNITS.fullmatch(units.strip())
    unit = parts["unit"].lower() if parts else ""
    steps = [step for names, step in _MICROSECONDS_IN.items() if re.fullmatch(names, unit)]
    if parts is None or not steps:
        raise ValueError(f"its units, {units!r}, are not a fixed length of time since a date")
    if calendar.lower() not in _REAL_CALENDARS:
        raise ValueError(f"its calendar, {calendar!r}, is not that of real dates")
    year, month, day = (int(parts[name]) for name in ("year", "month", "day"))
    # Before 1582 the standard calendar is the Julian one, and origins in the year 1 are common.
    date = cftime.datetime(year, month, day, calendar=calendar.lower())
    minutes = 60 * int(parts["hour"] or 0) + int(parts["minute"] or 0)
    offset = 60 * int(parts["zone_hours"] or 0) + int(parts["zone_minutes"] or 0)
    minutes += offset if parts["sign"] == "-" else -offset
    clock = minutes * 60 * SECOND + round(float(parts["second"] or 0) * SECOND)
    origin = (date.toordinal() - _JULIAN_DAY_OF_1970) * DAY + clock
    return TimeUnits(steps[0], origin, states_zone=parts["zone"] is not None)
