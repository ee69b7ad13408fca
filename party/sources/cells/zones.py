"""Time zones as people name them, and local clocks as instants.

A zone here is a name from the tz database, or a fixed offset like +01:00.
"""

import re
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from party.sources.cells.text import CellError
from protocol.arrays import Bools, Ints

# All times are in microseconds.
SECOND = 1_000_000
HOUR = 3600 * SECOND
DAY = 24 * HOUR

UTC = "+00:00"


class _Place(NamedTuple):
    """A place whose clocks change for the summer."""

    winter: str
    summer: str
    # A pattern of what its clocks are called all year, as in "Eastern Time".
    spoken: str
    winter_hours: float
    zone: str


_PLACES = (
    _Place("GMT", "BST", "", 0, "Europe/London"),
    _Place("WET", "WEST", "", 0, "Europe/Lisbon"),
    _Place("CET", "CEST", "Central European", 1, "Europe/Paris"),
    _Place("MEZ", "MESZ", "", 1, "Europe/Berlin"),
    _Place("EET", "EEST", "Eastern European", 2, "Europe/Athens"),
    _Place("NST", "NDT", "", -3.5, "America/St_Johns"),
    _Place("AST", "ADT", "", -4, "America/Halifax"),
    _Place("EST", "EDT", "ET|Eastern", -5, "America/New_York"),
    _Place("CST", "CDT", "CT|Central", -6, "America/Chicago"),
    _Place("MST", "MDT", "MT|Mountain", -7, "America/Denver"),
    _Place("PST", "PDT", "PT|Pacific", -8, "America/Los_Angeles"),
    _Place("AKST", "AKDT", "Alaska", -9, "America/Anchorage"),
    _Place("ACST", "ACDT", "Australian Central", 9.5, "Australia/Adelaide"),
    _Place("AEST", "AEDT", "AET|Australian Eastern", 10, "Australia/Sydney"),
    _Place("NZST", "NZDT", "NZT", 12, "Pacific/Auckland"),
)
# The hours east of Greenwich that each abbreviation stands for.
_HOURS: dict[str, float] = {
    "Z": 0,
    "UTC": 0,
    "WAT": 1,
    "SAST": 2,
    "CAT": 2,
    "EAT": 3,
    "MSK": 3,
    "PKT": 5,
    "NPT": 5.75,
    "ICT": 7,
    "WIB": 7,
    "SGT": 8,
    "HKT": 8,
    "PHT": 8,
    "MYT": 8,
    "AWST": 8,
    "JST": 9,
    "KST": 9,
    "HST": -10,
    "BRT": -3,
    "ART": -3,
    "IDT": 3,
    "TRT": 3,
    "COT": -5,
    "PET": -5,
    **{place.winter: place.winter_hours for place in _PLACES},
    **{place.summer: place.winter_hours + 1 for place in _PLACES},
}
_AMBIGUOUS = {
    "CST": "America/Chicago or Asia/Shanghai",
    "IST": "Asia/Kolkata, Europe/Dublin or Asia/Jerusalem",
    "AST": "America/Halifax or Asia/Riyadh",
    "GST": "Asia/Dubai or Pacific/Guam",
    "SST": "Asia/Singapore or Pacific/Pago_Pago",
}


class SeasonPair(NamedTuple):
    """An ambiguous name, which is of `zone` if the same clocks also show `other_season`."""

    ambiguous: str
    other_season: str
    zone: str


SEASON_PAIRS = (
    SeasonPair("CST", "CDT", "America/Chicago"),
    SeasonPair("AST", "ADT", "America/Halifax"),
    SeasonPair("IST", "IDT", "Asia/Jerusalem"),
    SeasonPair("IST", "GMT", "Europe/Dublin"),
)

# Patterns of the ways to name a zone: CET; CET or CET/CEST; Europe/Paris; UTC+1; Eastern Time.
ABBREVIATION = "|".join(sorted({*_HOURS, *_AMBIGUOUS} - {"Z"}))
ABBREVIATIONS = f"(?:{ABBREVIATION})(?:/(?:{ABBREVIATION}))?"
REGION = r"(?:Africa|America|Asia|Atlantic|Australia|Canada|Etc|Europe|Indian|Pacific|US)/[\w/+-]+"
OFFSET = r"(?:UTC|GMT) ?[-+\u2212] ?\d\d?(?::?\d\d|\.\d+)?"
SPOKEN = "(?:{})(?: Standard| Daylight| Summer| Prevailing)? Time".format(
    "|".join(place.spoken for place in _PLACES if place.spoken)
)

_NUMERIC_OFFSET = re.compile(
    r"(?:UTC|GMT)? ?(?P<sign>[-+\u2212]?) ?(?P<number>\d+(?:\.\d+)?)(?::(?P<minutes>\d\d))?"
)
_FURTHEST_HOURS = 14
# An offset this large is in seconds.
_LEAST_SECONDS = 1800


def fixed_zone(hours: float) -> str:
    """Spell an offset east of Greenwich as a zone, such as +05:30."""
    minutes = round(abs(hours) * 60)
    return f"{'-' if hours < 0 else '+'}{minutes // 60:02}:{minutes % 60:02}"


def is_fixed(zone: str) -> bool:
    return zone[0] in "+-"


def offsets(zone: str) -> tuple[float, float]:
    """Return a zone's hours east of Greenwich in January and in July."""
    clocks = datetime.strptime(zone, "%z").tzinfo if is_fixed(zone) else ZoneInfo(zone)
    found = (datetime(2025, month, 15, tzinfo=clocks).utcoffset() for month in (1, 7))
    january, july = ((offset or timedelta()).total_seconds() / 3600 for offset in found)
    return january, july


def zones_named(text: str, hint: str | None = None) -> list[str]:
    """Return what a name may mean: nothing, one zone, or an offset and a place that has it.

    An ambiguous abbreviation is taken to be of the zone `hint`, or else raises ValueError.
    """
    text = text.strip()
    name = text.upper()
    if name in _AMBIGUOUS:
        return [_ambiguous_zone(name, hint)]
    if found := _NUMERIC_OFFSET.fullmatch(name):
        hours = _hours_of_offset(found)
        is_real = abs(hours) <= _FURTHEST_HOURS and hours % 0.25 == 0
        return [fixed_zone(hours)] if is_real else []
    for place in _PLACES:
        if zones := _zones_of_place(name, place):
            return zones
    if name in _HOURS:
        return [fixed_zone(_HOURS[name])]
    try:
        return [ZoneInfo(text).key] if re.fullmatch(REGION, text) else []
    except (KeyError, ValueError, OSError):
        return []


def _ambiguous_zone(name: str, hint: str | None) -> str:
    if hint is None:
        raise ValueError(
            f"the zone {name} is ambiguous; give --timezone, such as --timezone {_AMBIGUOUS[name]}"
        )
    # Each of these names is of a standard time, which in Ireland alone is the summer's.
    hours = max(offsets(hint)) if hint == "Europe/Dublin" else min(offsets(hint))
    return fixed_zone(hours)


def _hours_of_offset(found: re.Match[str]) -> float:
    """Read an offset that is written as -5, 5.5, +05:30, +0530 or 19800."""
    sign, digits = found["sign"], found["number"]
    hours = float(digits) + int(found["minutes"] or 0) / 60
    if re.fullmatch(r"[01]\d[0-5]\d", digits) and (sign or digits.startswith("0")):
        hours = hours // 100 + hours % 100 / 60
    elif hours >= _LEAST_SECONDS:
        hours /= 3600
    return hours if sign in ("", "+") else -hours


def _zones_of_place(name: str, place: _Place) -> list[str]:
    """Return what an upper-case name means, if it is one of this place's."""
    winter = [fixed_zone(place.winter_hours), place.zone]
    summer = [fixed_zone(place.winter_hours + 1), place.zone]
    if re.fullmatch(f"{place.winter}/[A-Z]+", name):
        return [place.zone]
    if name == place.winter and name != "GMT":
        return winter
    if name == place.summer:
        return summer
    spoken = rf"(?:{place.spoken.upper()}) ?(STANDARD|DAYLIGHT|SUMMER|)(?:PREVAILING)? ?(?:TIME)?"
    if place.spoken and (found := re.fullmatch(spoken, name)):
        return {"": [place.zone], "STANDARD": winter}.get(found[1], summer)
    return []


class Instants(NamedTuple):
    """The earlier and the later instant of each local time. They differ as clocks go back."""

    earlier: Ints
    later: Ints
    # By row, the complaint about each time that clocks skipped as they went forward.
    skipped: Mapping[int, str]

    def earlier_or_error(self) -> Ints:
        """Return the earlier instants, or raise CellError if any time was skipped."""
        if self.skipped:
            row = min(self.skipped)
            raise CellError(row, self.skipped[row])
        return self.earlier


def in_zone(clocks: Ints, zone: str | None, local: Bools | None = None) -> Instants:
    """Read clocks in one zone. Those that are not `local` stay as they are."""
    if zone is None:
        return Instants(clocks, clocks, {})
    if local is not None and not local.all():
        found = in_zone(np.where(local, clocks, 0), zone)
        earlier, later = (np.where(local, times, clocks) for times in (found.earlier, found.later))
        return Instants(earlier, later, found.skipped)
    if is_fixed(zone):
        times = clocks - round(offsets(zone)[0] * HOUR)
        return Instants(times, times, {})
    earlier, later = _assume_zone(clocks, zone, "earliest"), _assume_zone(clocks, zone, "latest")
    # Arrow puts a time that was skipped just before, and just after, the change.
    rows = np.flatnonzero(later - earlier == 1).tolist()
    skipped = {
        row: f"clocks in {zone} skipped {np.datetime64(int(clocks[row]) // SECOND, 's')}"
        for row in rows
    }
    return Instants(earlier, later, skipped)


def _assume_zone(clocks: Ints, zone: str, choice: str) -> Ints:
    local = pa.array(clocks, pa.timestamp("us"))
    zoned = pc.assume_timezone(local, zone, ambiguous=choice, nonexistent=choice)
    return np.asarray(zoned.view(pa.int64()))


def in_named_zones(clocks: Instants, names: pa.Array, hint: str | None) -> Instants:
    """Read each row in the zone that it names. A row whose name is null stays as it is."""
    earlier = clocks.earlier.copy()
    later = clocks.later.copy()
    skipped = dict(clocks.skipped)
    coded = names.dictionary_encode()
    codes = np.asarray(coded.indices.fill_null(-1))
    for code, name in enumerate(coded.dictionary.to_pylist()):
        rows = np.flatnonzero(codes == code)
        try:
            zones = zones_named(name, hint)
        except ValueError as error:
            raise CellError(rows[0], str(error)) from None
        if not zones:
            reason = f"{name[:60]!r} is not a time zone; correct it, or give --timezone"
            raise CellError(rows[0], reason)
        found = in_zone(earlier[rows], zones[0])
        earlier[rows], later[rows] = found.earlier, found.later
        skipped |= {int(rows[row]): reason for row, reason in found.skipped.items()}
    return Instants(earlier, later, skipped)


def local_clocks(times: Ints, zone: str) -> Ints:
    """Return what a zone's clocks show at these instants."""
    if is_fixed(zone):
        return times + round(offsets(zone)[0] * HOUR)
    local = pc.local_timestamp(pa.array(times, pa.timestamp("us", zone)))
    return np.asarray(local.view(pa.int64()))
