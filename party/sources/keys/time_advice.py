"""Warns of a key that may be a time but is not read as one, and finds the option that would.

An option is named only once it has been tried on the first rows, and has read them as times.
"""

import re
import shlex

import numpy as np

from party.sources.cells.numbers import any_number
from party.sources.cells.text import is_text, matching, shown
from party.sources.cells.times import TIME_LIKE, civil
from party.sources.cells.zones import ABBREVIATION
from party.sources.columns.survey import Survey
from party.sources.keys.format_search import LIKELY_YEARS, best_format
from party.sources.keys.key import Key, plan_key
from party.sources.keys.key_time import KeyPass
from party.sources.keys.units import is_unit_name
from party.sources.names import TIME_NAME
from party.sources.notices import Notice, Notices
from protocol.errors import SourceError
from protocol.wire.doubts import Doubt

# The counts of each unit that fall between about 1970 or 1990 and 2065.
_EPOCH_RANGES = {
    "excel": (25_000, 60_000),
    "s": (6e8, 3e9),
    "ms": (6e11, 3e12),
    "us": (6e14, 3e15),
    "ns": (6e17, 3e18),
}
# The name of a column that spells out its format, such as YYYYMMDD.
_FORMAT_NAME = re.compile(r"(?i)(?:yy|mm|dd|hh)(?:[-_/ :]?(?:yy|mm|dd|ddd|hh|ss))+")
_FEWEST_CLOCKS = 10


def option_for_number(number: float) -> str | None:
    """Return the option that would read this number as a time of our era, if any would."""
    digits = f"{number:.0f}"
    if len(digits) in (8, 10, 12, 14) and digits.isdecimal() and number % 1 == 0:
        year = np.array([int(digits[:4])])
        _, real = civil(year, *(int(digits[at : at + 2]) for at in range(4, len(digits), 2)))
        if real[0] and year[0] in LIKELY_YEARS:
            return "--date-order ymd"
    units = [unit for unit, (low, high) in _EPOCH_RANGES.items() if low < number < high]
    return f"--epoch {units[0]}" if units else None


def time_as_text_notice(key: Key, option: str | None, survey: Survey) -> Notice | None:
    """Warn of a key that is read as text, if it looks like a time. `option` would read it so."""
    if key.kind != "text" or not all(len(survey.sample(name)) for name in key.names):
        return None
    if option and all(_says_when(survey, column.name) for column in key.others):
        remedy = f"if it is a time, give {option}"
    elif any(_is_time_like(survey, column.name) for column in key.others):
        remedy = "state its spelling with --time-format, or rewrite it like 2024-03-31 14:05"
    else:
        return None
    cells = ", ".join(shown(survey.sample(name), 0) for name in key.names)
    return Notice(
        f"{survey.table.label}: the key ({cells}) looks like a time, but is not read as one, so it "
        f"matches only the same text; {remedy}",
        Doubt.TIME_AS_TEXT,
    )


def _is_time_like(survey: Survey, name: str) -> bool:
    """Return whether a column's cells start like times, and are read as text all the same."""
    if not is_text(survey.table.type_of(name)):
        return False
    starts_like_times = matching(survey.sample(name), TIME_LIKE).mean() > 0.5
    return bool(starts_like_times) and survey.key_column(name).kind == "text"


def _says_when(survey: Survey, name: str) -> bool:
    """Return whether a column's name or its cells suggest a time, or a part of one."""
    if TIME_NAME.fullmatch(name) or _FORMAT_NAME.fullmatch(name) or is_unit_name(name):
        return True
    if re.fullmatch(ABBREVIATION, name) or _is_time_like(survey, name):
        return True
    cells = survey.sample(name)
    if matching(cells, r"(?:19|20)\d\d[01]\d[0-3]\d(?:\d\d){0,3}|.*\d[:h]\d\d.*").all():
        return True
    # A clock as hhmm runs past 100, and skips 60 to 99.
    is_hhmm = matching(cells, r"\d|[0-2]?\d?[0-5]\d").all() and matching(cells, r"\d?\d00").any()
    return bool(is_hhmm and len(cells.unique()) >= _FEWEST_CLOCKS)


def option_for_key(key: Key, survey: Survey) -> str | None:
    """Return the option that would read a key as a time, if one is found."""
    if not all(len(survey.sample(name)) for name in key.names):
        return None
    if len(key.names) == 1 and survey.content(name := key.names[0]) == "numbers":
        first = any_number(survey.sample(name)[0].as_py())
        if first is not None and (option := option_for_number(first)):
            return option
    # Many a row number or serial number could be spelled as some day of some year.
    if not any(_says_when(survey, name) for name in key.names):
        return None
    if _is_time_under_ymd(key, survey):
        return "--date-order ymd"
    time_format = best_format(key.names, survey)
    return f"--time-format {shlex.quote(time_format)}" if time_format else None


def _is_time_under_ymd(key: Key, survey: Survey) -> bool:
    options = survey.options.model_copy(update={"date_order": "ymd"})
    try:
        trial = Survey(survey.table, options, key.names)
        tried = plan_key(key.names, trial, {}, Notices())
        tried.read(trial.head(tried.columns_read), KeyPass())
    except SourceError:
        return False
    return tried.kind == "time"
