"""Which of a key's columns make a time, and which unit of it each one holds."""

import re
from collections.abc import Sequence

import pyarrow as pa

from party.sources.cells.spellings import CLOCK
from party.sources.cells.text import is_text, matching
from party.sources.cells.times import civil
from party.sources.columns.key_column import KeyColumn
from party.sources.columns.survey import Survey
from party.sources.keys.time_cells import TimeByUnits, Unit

HOUR_ENDING = r"he|(?:hour|hr)[ _.-]?end(?:ing)?"

# The names of each unit's column under --key-rules 1. A bare `mm` is a month or a minute.
_FIRST_NAMES: dict[Unit, str] = {
    "year": "y|yy|yyyy|yr|year|jahr|ann[eé]e|a[nñ]o|anno",
    "month": "m|mm|mo|mon|month|monat|mois|mes|mese",
    "day": "d|dd|dy|da|day|tag|jour|d[ií]a|giorno",
    "hour": "h|hh|hr|hour|stunde|heure|hora|ora",
    "minute": "m|mm|mi|mn|min|minute|minuto",
    "second": "s|ss|sec|second|sekunde|seconde",
}
_NAMES: dict[Unit, str] = _FIRST_NAMES | {
    "day of year": "doy|ddd|[jy]day|jd|julian(?:[ _]?day)?|day[ _]?of[ _]?(?:the[ _])?year|day",
    "hour": _FIRST_NAMES["hour"]
    + f"|{HOUR_ENDING}|hb|hour[ _.-]?(?:beginning|starting|of[ _]day)"
    + "|(?:opr|delivery|trade)[ _]?(?:hr|hour)",
    "hhmm": "hhmm|hrmn|hr[ _]?min|hour[ _/]?min(?:ute)?",
}
# A zone may follow the name, as in Hour (UTC).
_IN_BRACKETS = r"(?: ?[(\[].*[)\]])?"
# A clock may be followed by the end of its period, or by a zone.
_AFTER_CLOCK = r"(?: ?- ?\d\d?:\d\d)?(?: \(?[A-Z][\w/]+\)?)?"
_EARLIEST_UNNAMED_YEAR = 1800


def is_unit_name(name: str) -> bool:
    return any(re.fullmatch(f"(?:{pattern})s?", name.lower()) for pattern in _NAMES.values())


def time_by_units(columns: Sequence[KeyColumn], survey: Survey) -> TimeByUnits | None:
    """Return the time that some of a key's columns make, if any do."""
    found: dict[Unit, KeyColumn] = {}
    if len(columns) > 1:
        found = _by_names(columns, survey)
        if len(found) < 2:
            found = _by_order(columns, survey)
    if not found and (times := [column for column in columns if column.kind == "time"]):
        found = {"time": times[0]}
    return TimeByUnits(found) if found else None


class _UnitFinder:
    """Gives integer columns to the units that they are named after, each column once."""

    def __init__(self, columns: Sequence[KeyColumn], first_rules: bool) -> None:
        self._integers = [column for column in columns if column.kind == "integer"]
        self._names = _FIRST_NAMES if first_rules else _NAMES
        self._suffix = "s?" if first_rules else "s?" + _IN_BRACKETS
        self.found: dict[Unit, KeyColumn] = {}

    def take(self, unit: Unit) -> bool:
        """Find the column of one unit, and say whether there is one."""
        if unit not in self._names:
            return False
        pattern = f"(?:{self._names[unit]}){self._suffix}"
        free = [column for column in self._integers if column not in self.found.values()]
        named = [column for column in free if re.fullmatch(pattern, column.name.lower())]
        if named:
            # Of MM and mm, the month is the one in capitals, and it is taken first.
            self.found[unit] = min(named, key=lambda column: column.name in ("m", "mm"))
        return bool(named)


def _by_names(columns: Sequence[KeyColumn], survey: Survey) -> dict[Unit, KeyColumn]:
    """Find a date, in units or in one column, and then a time of day to add to it."""
    first_rules = survey.options.key_rules == 1
    times = [column for column in columns if column.kind == "time"]
    clocks = [column for column in times if _is_clock(column, survey)]
    dates = [column for column in times if column not in clocks]
    finder = _UnitFinder(columns, first_rules)
    has_day = finder.take("year") and finder.take("day" if finder.take("month") else "day of year")
    if len(finder.found) < 2:
        has_day = len(dates) == 1
        finder.found = {"time": dates[0]} if has_day else {}
    if not has_day:
        return finder.found
    if clocks and not (first_rules and "year" in finder.found):
        finder.found["clock"] = clocks[0]
    elif finder.take("hhmm") or (finder.take("hour") and finder.take("minute")):
        finder.take("second")
    return finder.found


def _by_order(columns: Sequence[KeyColumn], survey: Survey) -> dict[Unit, KeyColumn]:
    """Read three to six unnamed columns as the units from the year down, if they all fit."""
    are_unnamed = all(column.name.isdigit() and column.kind == "integer" for column in columns)
    if not (are_unnamed and 3 <= len(columns) <= len(_FIRST_NAMES)):
        return {}
    fields = [column.read(survey.sample(column.name)).values for column in columns]
    if len(set(map(len, fields))) > 1:
        return {}
    _, real = civil(*fields)
    if not (real & (fields[0] >= _EARLIEST_UNNAMED_YEAR)).all():
        return {}
    return dict(zip(_FIRST_NAMES, columns, strict=False))


def _is_clock(column: KeyColumn, survey: Survey) -> bool:
    kind = survey.table.type_of(column.name)
    if not is_text(kind):
        return bool(pa.types.is_duration(kind))
    pattern = CLOCK + _AFTER_CLOCK if column.time.spellings else CLOCK
    return bool(matching(survey.sample(column.name), pattern).mean() > 0.5)
