"""The table of time spellings. Each entry rewrites a cell towards the usual form of `times.py`.

The entries of a table are applied in order, each to the whole cell and whatever its case, so one
cell may pass through several. An entry may drop only what the result does not depend on, such as
the end of a period. A zone or an offset is always carried over: if it is then not understood, the
cell is no time, and the user hears of it.

Both Python's `re` and Arrow's RE2 must be able to read every pattern.
"""

import re
from collections.abc import Callable, Sequence
from datetime import date, timedelta
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from party.sources.cells.zones import ABBREVIATIONS, REGION

_MONTHS = "january february march april may june july august september october november december"
MONTH_NUMBERS = {"sept": 9} | {
    spelled: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for spelled in (name, name[:3])
}
MONTH = "|".join(sorted(MONTH_NUMBERS, key=len, reverse=True))
CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[aApP][mM])?"

_SPACE = "[ \u00a0\u202f]"
_EN_DASH = "\u2013"
_DATE = r"(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4})"
_CLOCK_24 = r"\d\d?[:h]\d\d(?::\d\d(?:[.,]\d+)?)?"
_AM_PM = rf"{_SPACE}?[ap]\.? ?m\.?"
_CLOCK = rf"{_CLOCK_24}(?: ?[ap]m)?"
_ZONE_NAME = f"(?:{ABBREVIATIONS}|{REGION})"
_OFFSET = r"(?:utc|gmt)? ?[+-]\d\d?(?::?\d\d)?"
# Whatever may say what zone a clock is in: Z, +01:00, CET, or anything in brackets.
_ZONE = rf"(?: ?(?:z|{_OFFSET}|{_ZONE_NAME}|[(\[][^()\[\]]*[)\]]))"
_UNTIL = rf"(?: - | to | bis | ?{_EN_DASH} ?| ?~ ?)"
_DAY = r"(?:\d[-/.\d]*|\d\d?[- ][a-z]+[- ]\d{2,4}|\d{4}-?[qwm]\d\d?)"
_TIME_AND_ZONE = rf"(?P<time>.*\d(?: [ap]m)?) ?(?P<zone>{_ZONE_NAME})"


class TimeSpelling(NamedTuple):
    """One way to write a time. Its `example`, once rewritten by this entry alone, is `result`."""

    example: str
    result: str
    pattern: str
    # A template. Or else a function that turns the pattern's first group into a date, if it can,
    # which the second group then follows.
    replacement: str | Callable[[str], str | None]


def _counted_day(text: str) -> str | None:
    """Return the first day of a quarter or an ISO week, or a day that is counted from New Year."""
    year, count = int(text[:4]), int(re.sub(r"\D", "", text[4:]))
    try:
        if "q" in text.lower():
            return date(year, 3 * count - 2, 1).isoformat()
        if week := re.search(r"(?i)w(\d\d)-?(\d?)", text):
            return date.fromisocalendar(year, int(week[1]), int(week[2] or 1)).isoformat()
        day = date(year, 1, 1) + timedelta(count - 1)
    except (ValueError, OverflowError):
        return None
    return day.isoformat() if day.year == year else None


# Every version reads these.
SHORT_FORMS = (
    TimeSpelling("2024-03", "2024-03-01", r"(\d{4})[-/](0[1-9]|1[0-2])", r"\1-\2-01"),
    TimeSpelling("mar 2024", "2024-mar-01", rf"({MONTH})[- ](\d{{4}})", r"\2-\1-01"),
    TimeSpelling(
        "20240331t1405", "2024-03-31t1405", r"(\d{4})(\d\d)(\d\d)([t ]\d\d:?\d\d.*)", r"\1-\2-\3\4"
    ),
    TimeSpelling("2024年3月31日", "2024-3-31", r"(\d{4})年(\d\d?)月(\d\d?)日(.*)", r"\1-\2-\3\4"),
    TimeSpelling("14:05", "1970-01-01 14:05", f"({CLOCK})", r"1970-01-01 \1"),
)
# This is a time only under --date-order ymd, since it may as well be an integer.
DIGITS_ALONE = TimeSpelling(
    "202403311405", "2024-03-31 1405", r"(\d{4})(\d\d)(\d\d)((?:\d\d){0,3})", r"\1-\2-\3 \4"
)
# This is also a time with an offset west of Greenwich, so the whole column must decide.
BARE_PERIOD = TimeSpelling(
    "2024-03-31 14:00-15:00 CET",
    "2024-03-31 14:00 - 15:00 CET",
    rf"(.*?{_CLOCK_24}) ?-(\d\d?:\d\d(?::\d\d)?)({_ZONE}*)",
    r"\1 - \2\3",
)

_WORDS_AND_MARKS = (
    # A spreadsheet's guard.
    TimeSpelling("'2024-03-31", "2024-03-31", r"'(.*?)'?", r"\1"),
    TimeSpelling(
        "31 March 2024 at 14:05",
        "31 March 2024 14:05",
        r"([^:]*\d),? (?:at|um|à|-|@) (\d\d?[:h]\d\d.*)",
        r"\1 \2",
    ),
    TimeSpelling("31.03.2024 14:05 Uhr", "31.03.2024 14:05", r"(.*\d) ?(?:uhr|hrs?|h)", r"\1"),
    # A dash that is set like a sign, and unlike the dash of a period, starts an offset.
    TimeSpelling(
        f"2024-03-31 14:05:00{_EN_DASH}05:00",
        "2024-03-31 14:05:00-05:00",
        rf"(.*\d:\d\d(?::\d\d(?:[.,]\d+)? ?| ))[{_EN_DASH}−](\d\d:?\d\d)",
        r"\1-\2",
    ),
)
# A period goes by its start. A zone that follows its end is the zone of both.
_PERIODS = (
    TimeSpelling(
        "2024-03-31T14:00Z/2024-03-31T15:00Z",
        "2024-03-31T14:00Z",
        rf"(.*?{_CLOCK_24}(?:{_AM_PM})?{_ZONE}+)(?:{_UNTIL}\d| ?/ ?\d{{4}}-\d\d-).*",
        r"\1",
    ),
    TimeSpelling(
        "3/31/2024 2:00 PM - 3:00 PM EDT",
        "3/31/2024 2:00 PM EDT",
        rf"(.*?{_CLOCK_24}{_AM_PM})(?:{_UNTIL}|-)(?:\d[^:]* )?{_CLOCK_24}{_AM_PM}({_ZONE}*)",
        r"\1\2",
    ),
    TimeSpelling(
        "31.03.2024 14:00 - 31.03.2024 15:00 (CET/CEST)",
        "31.03.2024 14:00 (CET/CEST)",
        rf"(.*?{_CLOCK_24})(?:{_UNTIL}(?:\d[^:]*[ t])?| ?[-/] ?{_DATE}[ t]){_CLOCK_24}({_ZONE}*)",
        r"\1\2",
    ),
    TimeSpelling(
        "25.03.2024 - 31.03.2024",
        "25.03.2024",
        rf"(\D*\d\D*\d\D*\d[^:]*?){_UNTIL}{_DAY}(?: \d\d?)?((?: {_ZONE})?)",
        r"\1\2",
    ),
    TimeSpelling(
        "2024-03-25/2024-03-31",
        "2024-03-25",
        r"(\d{4}-\d\d-\d\d(?:t\d\dz?)?) ?/ ?\d{4}-\d\d-\d\d(?:t\d\d)?(z?)",
        r"\1\2",
    ),
    TimeSpelling(
        "2024-03-31T14:00Z/PT1H", "2024-03-31T14:00Z", r"(\d{4}-.*?) ?/ ?pt?\d[\d.ymwdths]*", r"\1"
    ),
)
_CLOCKS_AND_ZONES = (
    TimeSpelling(
        "3/31/2024 2:05 p.m.",
        "3/31/2024 2:05 pm",
        rf"(.*\d){_SPACE}?([ap])\.? ?m\b\.?(.*)",
        r"\1 \2m\3",
    ),
    TimeSpelling("31/03/2024 14h05", "31/03/2024 14:05", r"(.*\d[ t]\d\d?)h(\d\d)(.*)", r"\1:\2\3"),
    # JavaScript, Java and Go name the zone after an offset, which alone settles the time.
    TimeSpelling(
        "2024-03-31T14:05+02:00[Europe/Paris]",
        "2024-03-31T14:05+02:00",
        r"(.*(?:\d:\d\d|t\d{4})[\d:.,]*(?: [ap]m)?(?:z| ?(?:utc|gmt)?[+-]\d\d:?\d\d))"
        r" ?(?:\(.*\)|\[.*\]|[a-z]{3,5}(?: m=\S+)?| [+-]\d{2,4})",
        r"\1",
    ),
    TimeSpelling(
        "2024-03-31 14:05 (CEST)",
        "2024-03-31 14:05 CEST",
        rf"(.*\d(?: [ap]m)?) ?[(\[]({_ZONE_NAME}|{_OFFSET})[)\]]",
        r"\1 \2",
    ),
)
_ORDERS_AND_SEPARATORS = (
    # C's ctime, and `date`, Java and git after it, put the year after the clock.
    TimeSpelling(
        "Sun Mar 31 14:05:00 CEST 2024",
        "Sun Mar 31 2024 14:05:00 CEST",
        rf"(.*[a-z] +\d\d?) ({_CLOCK})((?: \S+)?) (\d{{4}})(.*)",
        r"\1 \4 \2\3\5",
    ),
    TimeSpelling(
        "14:05 31/03/2024",
        "31/03/2024 14:05",
        rf"({_CLOCK}),? +({_DATE}|\d\d? [a-z]+ \d{{4}})",
        r"\2 \1",
    ),
    # SAS and Stata.
    TimeSpelling(
        "31MAR2024:14:05",
        "31-MAR-2024:14:05",
        r"(\d\d?)([a-z]{3})(\d{4}|\d\d)(\D.*)?",
        r"\1-\2-\3\4",
    ),
    # Cameras.
    TimeSpelling(
        "2024:03:31 14:05", "2024-03-31 14:05", r"(\d{4}):(\d\d):(\d\d)( .*)", r"\1-\2-\3\4"
    ),
    # PVGIS, and the names of files.
    TimeSpelling(
        "20240331:1405",
        "2024-03-31 1405",
        r"(\d{4})(\d\d)(\d\d)[-:_t ](\d\d(?:\d\d){0,2}|\d\d:.*)(z?)",
        r"\1-\2-\3 \4\5",
    ),
    TimeSpelling(
        "2024-03-31_14-05-00",
        "2024-03-31 14:05:00",
        rf"({_DATE})[-_t ](\d\d)[-_.](\d\d)[-_.](\d\d)(.*)",
        r"\1 \2:\3:\4\5",
    ),
    TimeSpelling(
        "2024-03-31_14-05", "2024-03-31 14:05", rf"({_DATE})[-_t ](\d\d)[-_:](\d\d)", r"\1 \2:\3"
    ),
    TimeSpelling(
        "2024-03-31 14:05:00:250",
        "2024-03-31 14:05:00.250",
        r"(.*[ t]\d\d:\d\d:\d\d):(\d{3})",
        r"\1.\2",
    ),
    # China, Japan and Korea.
    TimeSpelling(
        "2024년 3월 31일 14:05",
        "2024-3-31 14:05",
        r"(\d{4})[年년] ?(\d\d?)[月월] ?(\d\d?)[日일] ?(.*)",
        r"\1-\2-\3 \4",
    ),
    TimeSpelling(
        "2024-3-31 14時05分",
        "2024-3-31 14:05",
        r"(.* \d\d?)[時时] ?(\d\d)分(?:(\d\d)秒)?",
        r"\1:\2\3",
    ),
)
_PARTS_OF_YEARS = (
    TimeSpelling("2024M03", "2024-03-01", r"(\d{4})-?m(\d\d?)", r"\1-\2-01"),
    TimeSpelling("Q1 2024", "2024Q1", r"(q[1-4])[- ](\d{4})", r"\2\1"),
    # Also 2024Q1, 2024-W13 and 2024-W13-7.
    TimeSpelling(
        "2024-091T14:05",
        "2024-03-31 14:05",
        r"(?P<day>\d{4}(?:[- ]?q[1-4]|-?w\d\d(?:-?[1-7])?|[-:/ ]\d{3}))(?:[-:t ](?P<rest>.*))?",
        _counted_day,
    ),
)
# Version 0.1.0 read none of these, and neither does --key-rules 1.
LESS_USUAL = (
    *_WORDS_AND_MARKS,
    *_PERIODS,
    *_CLOCKS_AND_ZONES,
    *_ORDERS_AND_SEPARATORS,
    *_PARTS_OF_YEARS,
)


def rewritten(cells: pa.Array, spellings: Sequence[TimeSpelling]) -> pa.Array:
    """Apply a table to a column of cells."""
    for spelling in spellings:
        whole_cell = f"(?i)^(?:{spelling.pattern})$"
        if isinstance(spelling.replacement, str):
            cells = pc.replace_substring_regex(cells, whole_cell, spelling.replacement)
            continue
        days, rests = pc.extract_regex(cells, whole_cell).flatten()
        if days.null_count < len(days):
            coded = days.dictionary_encode()
            dates = pa.array(map(spelling.replacement, coded.dictionary.to_pylist()), pa.string())
            joined = pc.binary_join_element_wise(dates.take(coded.indices), rests, " ")
            cells = pc.coalesce(joined, cells)
    return pc.utf8_rtrim(cells, " ")


def rewritten_text(text: str, spellings: Sequence[TimeSpelling]) -> str:
    """Apply a table to one cell. Arrow would compile every pattern afresh for each."""
    for spelling in spellings:
        if not (found := re.fullmatch(spelling.pattern, text, re.IGNORECASE)):
            continue
        if isinstance(spelling.replacement, str):
            text = found.expand(spelling.replacement)
        elif day := spelling.replacement(found[1]):
            text = f"{day} {found[2] or ''}"
    return text.rstrip()


def split_off_zones(cells: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Return the cells without the name of a zone at their end, and each name or a null."""
    times, zones = pc.extract_regex(cells, f"(?i)^{_TIME_AND_ZONE}$").flatten()
    return pc.coalesce(times, cells), zones


def without_zone(text: str) -> str:
    found = re.fullmatch(_TIME_AND_ZONE, text, re.IGNORECASE)
    return found["time"] if found else text
