"""Warns of a key that may be a time but is not read as one, and finds the option that would.

An option is named only once it has been tried on the first rows, and has read them as times.
"""

import re
import shlex
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from party.sources.cells.numbers import any_number
from party.sources.cells.spellings import MONTH_NUMBERS
from party.sources.cells.strptime import CODE_WIDTHS, formatted_clocks, joined_cells
from party.sources.cells.text import is_text, matching, shown, trimmed
from party.sources.cells.times import TIME_LIKE, civil
from party.sources.cells.zones import ABBREVIATION
from party.sources.columns.survey import Survey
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
_LIKELY_YEARS = range(1900, 2101)
# The orders in which the fields of a date may come, as the codes of `strptime`.
_DATE_ORDERS = ("Ymd", "Yj", "dmY", "mdY", "ymd", "yj", "dmy", "mdy")
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
# The name of a column that spells out its format, such as YYYYMMDD.
_FORMAT_NAME = re.compile(r"(?i)(?:yy|mm|dd|hh)(?:[-_/ :]?(?:yy|mm|dd|ddd|hh|ss))+")
_TOKEN = re.compile(r"[+-]\d\d:?\d\d$|\d+|[A-Za-z]+|.")
# These would read 14:05 as minutes and seconds, or 2024-01-08 as a day of the year and an hour.
_UNLIKELY_FORMAT = re.compile(r"(?<!:)%M:|([-/.])%j\1%[HI](?![:%])")
_ROWS_TRIED = 200
_FEWEST_CLOCKS = 10


def option_for_number(number: float) -> str | None:
    """Return the option that would read this number as a time of our era, if any would."""
    digits = f"{number:.0f}"
    if len(digits) in (8, 10, 12, 14) and digits.isdecimal() and number % 1 == 0:
        year = np.array([int(digits[:4])])
        _, real = civil(year, *(int(digits[at : at + 2]) for at in range(4, len(digits), 2)))
        if real[0] and year[0] in _LIKELY_YEARS:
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
    if not is_text(survey.table.type_of(name)) or survey.key_column(name).kind != "text":
        return False
    return bool(matching(survey.sample(name), TIME_LIKE).mean() > 0.5)


def _says_when(survey: Survey, name: str) -> bool:
    """Whether a column's name or its cells suggest a time, or a part of one."""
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
        if option := first and option_for_number(first):
            return option
    # Many a row number or serial number could be spelled as some day of some year.
    if not any(_says_when(survey, name) for name in key.names):
        return None
    if _is_time_under_ymd(key, survey):
        return "--date-order ymd"
    time_format = _best_format(key.names, survey)
    return time_format and f"--time-format {shlex.quote(time_format)}"


def _is_time_under_ymd(key: Key, survey: Survey) -> bool:
    options = survey.options.model_copy(update={"date_order": "ymd"})
    try:
        trial = Survey(survey.table, options, key.names)
        tried = plan_key(key.names, trial, {}, Notices())
        tried.read(trial.head(tried.columns_read), KeyPass())
    except SourceError:
        return False
    return tried.kind == "time"


def _best_format(names: Sequence[str], survey: Survey) -> str | None:
    """Return the format that reads the first rows, and makes the steadiest clock of them."""
    head = survey.head(names)
    step = head.length // _ROWS_TRIED + 1
    columns = [trimmed(head.columns[name][::step].cast(pa.string())) for name in names]
    filled = np.logical_and.reduce([np.asarray(pc.not_equal(cells, "")) for cells in columns])
    columns = [cells.filter(filled) for cells in columns]
    # No format reads the fraction of an hour or a day, and 12.5 must not become 12:05.
    if not filled.any() or any(matching(cells, r"\d{1,3}[.,]\d+").any() for cells in columns):
        return None
    # The longest cell of each column shows how many digits its fields take.
    example = " ".join(max(cells.to_pylist(), key=len) for cells in columns)
    scores = {}
    for time_format in _formats_like(example):
        clocks = formatted_clocks(joined_cells(columns, time_format), time_format)
        years = clocks.values.astype("M8[us]").astype("M8[Y]").astype(int) + 1970
        if clocks.real.all() and np.isin(years, _LIKELY_YEARS).all():
            different_steps = len(np.unique(np.diff(clocks.values)))
            scores[time_format] = different_steps, np.ptp(clocks.values)
    return min(scores, key=scores.__getitem__, default=None)


def _formats_like(example: str) -> Iterator[str]:
    """Yield a format for each order of fields that the example's digits and words could hold."""
    tokens = _TOKEN.findall(example)
    has_half = any(token.lower() in ("am", "pm") for token in tokens)
    clock = "IMSf" if has_half else "HMSf"
    # Under a short year, other columns such as month and day would pass for it.
    may_have_short_year = len(example.split()) < 3 or re.search(
        r"\d\D\d", example.replace(" ", "  ")
    )
    for date, clock_fields in product(_DATE_ORDERS, range(len(clock) + 1)):
        if "y" in date and not may_have_short_year:
            continue
        for codes in dict.fromkeys([date + clock[:clock_fields], clock[:clock_fields] + date]):
            time_format = _format_of(tokens, codes)
            if time_format and not _UNLIKELY_FORMAT.search(time_format):
                yield time_format


def _format_of(tokens: Sequence[str], codes: str) -> str | None:
    """Deal the codes out to the tokens in order, or return None if they do not come out even."""
    left, pieces = list(codes), []
    for token in tokens:
        if token.isdecimal():
            piece = _codes_for_digits(len(token), left)
        elif token.lower() in MONTH_NUMBERS:
            is_next = bool(left) and left.pop(0) == "m"
            piece = ("%b" if len(token) == 3 else "%B") if is_next else None
        elif re.fullmatch(r"[+-]\d.*", token):
            # It is an offset after the last field, and otherwise a dash and more fields.
            rest = _format_of(_TOKEN.findall(token[1:]), "".join(left)) if left else None
            piece = "%z" if not left else rest and token[0] + rest
            left = []
        else:
            piece = _code_for_word(token)
        if not piece:
            return None
        pieces.append(piece)
    return None if left else "".join(pieces)


def _codes_for_digits(digits: int, left: list[str]) -> str | None:
    """Take from `left` the codes that so many digits fill. The first may lack a zero or two."""
    taken, width = [], 0
    while left and width < digits:
        taken.append(left.pop(0))
        width += CODE_WIDTHS.get(taken[-1], digits - width)
    if (
        width < digits
        or (width > digits and taken[0] in "Yy")
        or (width > digits + 1 and taken[1:])
    ):
        return None
    return "".join(f"%{code}" for code in taken)


def _code_for_word(word: str) -> str | None:
    if word.lower() in ("am", "pm"):
        return "%p"
    if word.lower() in _WEEKDAYS:
        return "%A"
    if any(word.lower() == day[:3] for day in _WEEKDAYS):
        return "%a"
    # To match the name of a zone as mere letters would drop it.
    return None if re.fullmatch(ABBREVIATION, word) and word != "UTC" else word.replace("%", "%%")
