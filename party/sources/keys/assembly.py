"""Which of a key's columns make a time, and how its hours and its zone are to be read."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from party.sources.cells.canonical import KeyColumn
from party.sources.cells.text import is_text, matching
from party.sources.cells.times import CLOCK, DAY, HOUR, civil
from party.sources.columns.survey import Survey
from party.sources.keys import signs
from party.sources.keys.key_time import Hours, KeyPass, KeyTime, Unit
from party.sources.keys.stated_zone import with_stated_zone
from protocol.errors import SourceError

# The names of each unit's column. A bare `mm` is a month or a minute.
_RELEASE_1_NAMES: dict[Unit, str] = {
    "year": "y|yy|yyyy|yr|year|jahr|ann[eé]e|a[nñ]o|anno",
    "month": "m|mm|mo|mon|month|monat|mois|mes|mese",
    "day": "d|dd|dy|da|day|tag|jour|d[ií]a|giorno",
    "hour": "h|hh|hr|hour|stunde|heure|hora|ora",
    "minute": "m|mm|mi|mn|min|minute|minuto",
    "second": "s|ss|sec|second|sekunde|seconde",
}
_ENDING = r"he|(?:hour|hr)[ _.-]?end(?:ing)?"
_NAMES: dict[Unit, str] = _RELEASE_1_NAMES | {
    "day of year": "doy|ddd|[jy]day|jd|julian(?:[ _]?day)?|day[ _]?of[ _]?(?:the[ _])?year|day",
    "hour": _RELEASE_1_NAMES["hour"]
    + f"|{_ENDING}|hb|hour[ _.-]?(?:beginning|starting|of[ _]day)"
    + "|(?:opr|delivery|trade)[ _]?(?:hr|hour)",
    "hhmm": "hhmm|hrmn|hr[ _]?min|hour[ _/]?min(?:ute)?",
}


def key_time(columns: Sequence[KeyColumn], survey: Survey) -> tuple[KeyTime | None, list[str]]:
    """The time that some of the columns make, if any do, and the warnings about it."""
    options, label = survey.options, survey.table.label
    units = _units(columns, survey)
    if not units:
        return None, []
    zoneless = {unit: replace(c, time=replace(c.time, zone=None)) for unit, c in units.items()}
    time = KeyTime(zoneless, options.timezone)
    if options.key_rules is not None:
        return time, []
    time = replace(time, by_order=options.duplicates not in ("first", "mean"))
    stated = None
    if options.timezone is None:
        # Until the zone is known, an hour 25 is no fault.
        time, stated = with_stated_zone(replace(time, hours="counted"), survey)
        time = replace(time, hours="shown")
    notes = [stated] if stated else []
    if _runs_to_24(time, survey):
        notes += [signs.hour_ends(label)] * (options.align != "end")
        time = replace(time, hours=_hours(time, survey))
    date = next(iter(units.values()))
    if date.time.periods and len(units) == 1:
        notes.append(
            f"{label}: times like 14:00-15:00 are read as periods, by their start. Release 1 read "
            "the end as an offset: to match a side that still does, give --key-rules 1"
        )
    if date.time.order in ("dmy", "mdy") and signs.partly_rewritten(survey.sample(date.name)):
        notes.append(signs.swapped_dates(label))
    return time, notes


def _units(columns: Sequence[KeyColumn], survey: Survey) -> dict[Unit, KeyColumn]:
    old = survey.options.key_rules is not None
    times = [column for column in columns if column.kind == "time"]
    if len(columns) == 1:
        return {"time": times[0]} if times else {}
    integers = [column for column in columns if column.kind == "integer"]
    clocks = [column for column in times if _is_clock(column, survey)]
    dates = [column for column in times if column not in clocks]
    found: dict[Unit, KeyColumn] = {}

    def take(*units: Unit) -> bool:
        """The columns named after each unit in turn. True if there is one for all."""
        for unit in units:
            pattern = (_RELEASE_1_NAMES if old else _NAMES).get(unit, "")
            # A zone may follow, as in Hour (UTC).
            whole = f"(?:{pattern})s?" + r"(?: ?[(\[].*[)\]])?" * (not old)
            named = [
                c
                for c in integers
                if c not in found.values() and re.fullmatch(whole, c.name.lower())
            ]
            if not (pattern and named):
                return False
            # Of MM and mm, the month is the one in capitals.
            found[unit] = min(named, key=lambda column: column.name in ("m", "mm"))
        return True

    dated = take("year") and take("day" if take("month") else "day of year")
    if len(found) < 2:
        found = {"time": dates[0]} if len(dates) == 1 else {}
        dated = bool(found)
    if dated and clocks and not (old and "year" in found):
        found["clock"] = clocks[0]
    elif dated and (take("hhmm") or take("hour", "minute")):
        take("second")
    if len(found) > 1:
        return found
    if all(column.name.isdigit() for column in columns) and 3 <= len(integers) == len(columns) <= 6:
        parts = [column.read(survey.sample(column.name)).values for column in columns]
        if len(set(map(len, parts))) == 1 and (civil(parts)[1] & (parts[0] >= 1800)).all():
            return dict(zip(_RELEASE_1_NAMES, integers, strict=False))
    return {"time": times[0]} if times else {}


def _is_clock(column: KeyColumn, survey: Survey) -> bool:
    kind = survey.table.type_of(column.name)
    if not is_text(kind):
        return bool(pa.types.is_duration(kind))
    # A period or a zone may follow it.
    pattern = CLOCK + r"(?: ?- ?\d\d?:\d\d| [A-Z]+)?" * column.time.respells
    return bool(matching(survey.sample(column.name), pattern).mean() > 0.5)


def _runs_to_24(time: KeyTime, survey: Survey) -> bool:
    if any(re.fullmatch(f"(?:{_ENDING})(?: .*)?", name.lower()) for name in time.names):
        return True
    if len(time.names) > 1:
        within = np.asarray(replace(time, hours="counted").clocks(survey.head(time.names))[1])
        return bool((within >= DAY).any() and not (within % HOUR).any())
    if not is_text(survey.table.type_of(name := time.names[0])):
        return False
    cells = survey.sample(name)
    return bool(matching(cells, ".*[ T]24:00.*").any() and matching(cells, r".*\d:00.*").all())


def _hours(time: KeyTime, survey: Survey) -> Hours:
    """The first way of numbering hours under which none is skipped or comes twice."""
    ways: list[Hours] = ["shown", "ending", "counted"]
    for hours in ways if time.zone and time.zone[0] not in "+-" and not time.zone_column else ():
        trial, seen = replace(time, hours=hours), KeyPass()
        try:
            for batch in survey.batches(time.names):
                words = trial.read(batch, *trial.clocks(batch), None, seen)
                # In a long table every hour is repeated.
                if 0 < (np.diff(words.values) == 0).sum() < batch.length / 20:
                    break
            else:
                return hours
        except SourceError:
            continue
    return "shown"
