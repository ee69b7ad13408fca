"""Finds a --time-format that reads a key's first rows, so that a warning can name it.

One row is cut into runs of digits, words and marks. The codes of each likely order of fields are
dealt out to those, and every format that results is tried on the rows.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from party.sources.cells.spellings import MONTH_NUMBERS
from party.sources.cells.strptime import CODE_WIDTHS, formatted_clocks, joined_cells
from party.sources.cells.text import matching, trimmed
from party.sources.cells.zones import ABBREVIATION
from party.sources.columns.samples import Samples

LIKELY_YEARS = range(1900, 2101)

# The orders in which the fields of a date may come, as the codes of `strptime`.
_DATE_ORDERS = ("Ymd", "Yj", "dmY", "mdY")
_SHORT_YEAR_ORDERS = ("ymd", "yj", "dmy", "mdy")
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_OFFSET_AT_END = re.compile(r"(?<=\d\d:\d\d) ?(?P<offset>[+-]\d\d:?\d\d)$")
_TOKEN = re.compile(r"\d+|[A-Za-z]+|.")
# These would read 14:05 as minutes and seconds, or 2024-01-08 as a day of the year and an hour.
_UNLIKELY_FORMAT = re.compile(r"(?<!:)%M:|([-/.])%j\1%[HI](?![:%])")
_ROWS_TRIED = 200


def best_format(names: Sequence[str], samples: Samples) -> str | None:
    """Return the format that reads the first rows, and makes the steadiest clock of them."""
    head = samples.head(names)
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
        if clocks.real.all() and np.isin(years, LIKELY_YEARS).all():
            different_steps = len(np.unique(np.diff(clocks.values)))
            scores[time_format] = different_steps, np.ptp(clocks.values)
    return min(scores, key=scores.__getitem__, default=None)


def _formats_like(example: str) -> Iterator[str]:
    """Yield a format for each order of fields that the example's digits and words could hold."""
    ending = ""
    if found := _OFFSET_AT_END.search(example):
        example = example[: found.start("offset")]
        ending = "%z"
    tokens = _TOKEN.findall(example)
    has_am_or_pm = any(token.lower() in ("am", "pm") for token in tokens)
    whole_clock = "IMSf" if has_am_or_pm else "HMSf"
    clocks = [whole_clock[:fields] for fields in range(len(whole_clock) + 1)]
    # In a row of small numbers, such as a month, a day and an hour, any would pass for a year.
    is_small_numbers = re.fullmatch(r"\d\d?(?: \d\d?)+", example)
    dates = _DATE_ORDERS if is_small_numbers else _DATE_ORDERS + _SHORT_YEAR_ORDERS
    for date, clock in product(dates, clocks):
        for codes in dict.fromkeys([date + clock, clock + date]):
            time_format = _format_of(tokens, codes)
            if time_format and not _UNLIKELY_FORMAT.search(time_format):
                yield time_format + ending


def _format_of(tokens: Sequence[str], codes: str) -> str | None:
    """Deal the codes out to the tokens in order, or return None if they do not come out even."""
    left = list(codes)
    pieces = []
    for token in tokens:
        if token.isdecimal():
            piece = _take_codes_for_digits(len(token), left)
        elif token.lower() in MONTH_NUMBERS:
            piece = _take_code_for_month(token, left)
        else:
            piece = _code_for_word(token)
        if piece is None:
            return None
        pieces.append(piece)
    return None if left else "".join(pieces)


def _take_codes_for_digits(digits: int, left: list[str]) -> str | None:
    """Take from `left` the codes that so many digits fill."""
    taken, width = [], 0
    while left and width < digits:
        taken.append(left.pop(0))
        # The fraction of a second takes all the digits that remain.
        width += CODE_WIDTHS.get(taken[-1], digits - width)
    if width < digits:
        return None
    # The first field may have lost its leading zeros, unless it is a year.
    lost_zeros = width - digits
    may_lose = 0 if taken[0] in "Yy" else CODE_WIDTHS.get(taken[0], 1) - 1
    return "".join(f"%{code}" for code in taken) if lost_zeros <= may_lose else None


def _take_code_for_month(name: str, left: list[str]) -> str | None:
    if not left or left.pop(0) != "m":
        return None
    return "%b" if len(name) == 3 else "%B"


def _code_for_word(word: str) -> str | None:
    if word.lower() in ("am", "pm"):
        return "%p"
    if word.lower() in _WEEKDAYS:
        return "%A"
    if any(word.lower() == day[:3] for day in _WEEKDAYS):
        return "%a"
    # To match the name of a zone as mere letters would drop it.
    return None if re.fullmatch(ABBREVIATION, word) and word != "UTC" else word.replace("%", "%%")
