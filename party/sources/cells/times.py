"""Times, however they are spelled, as microseconds since 1970 in UTC.

A column is read in up to three steps, each for the cells that the one before could not read:
Arrow's own cast of ISO 8601; the usual form, `_USUAL`; and the table in `spellings.py`, which
rewrites a cell into the usual form.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from party.sources.cells.spellings import (
    BARE_PERIOD,
    DIGITS_ALONE,
    LESS_USUAL,
    MONTH,
    MONTH_NUMBERS,
    SHORT_FORMS,
    TimeSpelling,
    rewritten,
    rewritten_text,
    split_off_zones,
    without_zone,
)
from party.sources.cells.text import CellError, flags, lengths, matching
from party.sources.cells.zones import DAY, HOUR, SECOND, Instants, in_named_zones, in_zone
from protocol.arrays import Bools, Ints
from protocol.errors import OptionError

# The usual form, in lower case: a date in three fields, then perhaps a clock and an offset.
# Both Python's `re` and Arrow's RE2 read the patterns here.
_USUAL = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
    rf"(?P<first>\d{{1,4}}|{MONTH})(?:st|nd|rd|th)?[-/. ] *"
    rf"(?P<middle>\d{{1,2}}|{MONTH})(?:st|nd|rd|th)?[-/., ] *(?P<last>\d{{1,4}})"
    r"(?:(?:t|[ ,_:]+)(?P<hour>\d{1,2})(?:[:.]?(?P<minute>\d\d)"
    r"(?:[:.]?(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?)? *(?P<half>am|pm)?"
    r" *(?P<utc>z|utc|gmt)? *(?:(?P<sign>[+-])(?P<hours>\d{1,2}):?(?P<minutes>\d\d)?)?(?: utc)?)?"
)
# Three bare numbers are a date only with one mark between them, and a year of two or four digits.
_NUMERIC_DATE = "|".join(
    rf"\d{{4}}{mark}\d\d?{mark}\d\d?|\d\d?{mark}\d\d?{mark}(?:\d\d){{1,2}}"
    for mark in ("-", "/", r"\. ?")
)
_HAS_DATE = rf".*(?:{MONTH}).*|[a-z, ]*(?:{_NUMERIC_DATE})(?:\D.*)?"
_ANY_SHORT_FORM = "|".join(spelling.pattern for spelling in SHORT_FORMS)
_USUAL_OR_SHORT = re.compile(f"(?=(?:{_HAS_DATE})$){_USUAL}|{_ANY_SHORT_FORM}", re.ASCII)

# What starts like a time, whether or not it can be read as one.
TIME_LIKE = (
    r"'?(?:[A-Za-z]{2,9}\.?,? +)?(?:"
    # A year first: 2024_03_31, 20240331:14, 2024Q1, 2024-091T
    r"(?:19|20)\d\d(?:[^\d.,]{1,2}\d\d?\D{1,2}\d\d?(?:\D|$)"
    r"|\d{4}[-:_T ]\d\d|-?[QWM]\d|[-:]\d{3}[-:T ])"
    # A year last: 31 mars 2024
    r"|\d\d?[-/. ]{0,2}(?:[^\d ]{3,11}|\d\d?[-/.]) ?(?:de )?(?:19|20)\d\d(?:\D|$)"
    # A day and a clock: Mar 31 14:05
    r"|(?:[^\d ]{3,10} +\d\d?|\d\d?[-/.](?:\d\d?|[^\d ]{3,10})),? (?:\d{4} )?\d\d?:\d\d"
    # A clock first.
    r"|\d\d?:\d\d(?::\d\d)?(?: |-\d\d?:\d\d$)).*"
)
_TIME_LIKE = re.compile(TIME_LIKE)
_LONGEST_TIME = 100
# No entry of the table of spellings is for a shorter cell than 2024Q1.
_SHORTEST_REWRITTEN = 6


class Clocks(NamedTuple):
    """Times as they are written. One that has no offset of its own is counted as if in UTC."""

    values: Ints
    # Which cells are times at all.
    real: Bools
    # Which of them state neither an offset nor a zone.
    local: Bools
    # The name of the zone that a cell ends with, or a null. It is None if no cell has one.
    zones: pa.Array | None = None


@dataclass(frozen=True)
class TimeFormat:
    """How a column spells times."""

    # How to read 03/04/2024.
    order: str | None = None
    # The zone of times that state none.
    zone: str | None = None
    # The table that is tried on cells that are not in the usual form.
    spellings: tuple[TimeSpelling, ...] = ()
    # Whether 14:00-15:00 is a period, and not a time and its offset.
    bare_periods: bool = False
    # The zone that an ambiguous abbreviation, such as IST, belongs to.
    hint: str | None = None

    @classmethod
    def for_options(cls, order: str | None, zone: str | None) -> "TimeFormat":
        """Return the format of a time that a user types, which may be in any spelling."""
        return cls(order, zone, LESS_USUAL, hint=zone)

    def parse(self, cells: pa.Array) -> tuple[Ints, Bools]:
        """Return trimmed text as instants, and which of the cells are times."""
        clocks = self.clocks(cells)
        return self.instants(clocks).earlier_or_error(), clocks.real

    def clocks(self, cells: pa.Array) -> Clocks:
        """Read trimmed text, without applying any zone."""
        if self.bare_periods:
            cells = rewritten(cells, [BARE_PERIOD])
        clocks = self._read_iso_or_usual(cells)
        if not self.spellings or clocks.real.all():
            return clocks
        unread = ~clocks.real & (lengths(cells) >= _SHORTEST_REWRITTEN)
        if not unread.any():
            return clocks
        texts, names = split_off_zones(rewritten(cells.filter(unread), self.spellings))
        retried = self._read_iso_or_usual(texts)
        # An offset settles a time, whatever name follows it.
        names = pc.if_else(retried.local, names, None)
        values, real, local = clocks.values.copy(), clocks.real, clocks.local
        values[unread], real[unread] = retried.values, retried.real
        local[unread] = retried.local & flags(names.is_null())
        if names.null_count == len(names):
            return Clocks(values, real, local)
        zones = pc.replace_with_mask(pa.nulls(len(cells), pa.string()), unread, names)
        return Clocks(values, real, local, zones)

    def instants(self, clocks: Clocks) -> Instants:
        """Apply the zone that each cell names, or else the column's."""
        instants = in_zone(clocks.values, self.zone, clocks.local)
        return (
            instants if clocks.zones is None else in_named_zones(instants, clocks.zones, self.hint)
        )

    def _read_iso_or_usual(self, cells: pa.Array) -> Clocks:
        for kind in (pa.timestamp("us"), pa.timestamp("us", "UTC")):
            try:
                # A cast that fails costs more than one that works, so one cell goes first.
                cells[:1].cast(kind)
                return typed_clocks(cells.cast(kind))
            except pa.ArrowInvalid:
                continue
        return self._read_usual(cells)

    def _read_usual(self, cells: pa.Array) -> Clocks:
        cells = pc.ascii_lower(cells)
        if matching(cells, _ANY_SHORT_FORM).any():
            cells = rewritten(cells, SHORT_FORMS)
        if self.order == "ymd":
            cells = rewritten(cells, [DIGITS_ALONE])
        found = pc.extract_regex(cells, f"^{_USUAL}$")
        fields = {
            field.name: values.fill_null("")
            for field, values in zip(found.type, found.flatten(), strict=True)
        }
        (year, month, day), has_known_order = self._date(fields)
        hour, is_real_hour = _hour(fields)
        minute, second = _integers(fields["minute"]), _integers(fields["second"])
        times, real = civil(year, month, day, hour, minute, second)
        microseconds = pc.utf8_slice_codeunits(pc.utf8_rpad(fields["fraction"], 6, "0"), 0, 6)
        offset = _offset(fields)
        real &= flags(found.is_valid()) & matching(cells, _HAS_DATE)
        real &= has_known_order & is_real_hour & (np.abs(offset) < DAY)
        local = real & (lengths(fields["utc"]) == 0) & (lengths(fields["sign"]) == 0)
        return Clocks(times + _integers(microseconds) - offset, real, local)

    def _date(self, fields: dict[str, pa.Array]) -> tuple[list[Ints], Bools]:
        """Return year, month and day, and which cells have an order that is known."""
        first, middle, last = (_integers(fields[name]) for name in ("first", "middle", "last"))
        first_named = flags(pc.ascii_is_alpha(fields["first"]))
        middle_named = flags(pc.ascii_is_alpha(fields["middle"]))
        first_digits, last_digits = lengths(fields["first"]), lengths(fields["last"])
        ymd = ~first_named & ((first_digits == 4) | ((self.order == "ymd") & (last_digits <= 2)))
        mdy = ~ymd & (first_named | (~middle_named & (self.order == "mdy")))
        dmy = ~ymd & ~mdy & (middle_named | (self.order == "dmy"))
        year, year_digits = np.where(ymd, first, last), np.where(ymd, first_digits, last_digits)
        year = np.where(year_digits == 2, full_year(year), year)
        month = np.where(mdy, first, middle)
        day = np.where(ymd, last, np.where(mdy, middle, first))
        known = (ymd | mdy | dmy) & (year_digits % 2 == 0) & ~(first_named & middle_named)
        return [year, month, day], known


def _hour(fields: dict[str, pa.Array]) -> tuple[Ints, Bools]:
    """Return the hour from 0 to 24, and which cells have one that fits their am or pm."""
    hour = _integers(fields["hour"])
    has_half = lengths(fields["half"]) > 0
    is_pm = flags(pc.equal(fields["half"], "pm"))
    return np.where(has_half, hour % 12 + 12 * is_pm, hour), ~has_half | (hour <= 12)


def _offset(fields: dict[str, pa.Array]) -> Ints:
    size = _integers(fields["hours"]) * HOUR + _integers(fields["minutes"]) * 60 * SECOND
    return np.where(flags(pc.equal(fields["sign"], "-")), -size, size)


def _integers(cells: pa.Array) -> Ints:
    """Read digits or a month's name as a number, and an empty cell as zero."""
    coded = cells.dictionary_encode()
    values = [MONTH_NUMBERS.get(text) or int(text or 0) for text in coded.dictionary.to_pylist()]
    return np.take(np.array(values, dtype=np.int64), np.asarray(coded.indices))


def looks_like_time(text: str) -> bool:
    """Return whether one cell has the form of a time. Its fields need not be in range."""
    if _USUAL_OR_SHORT.fullmatch(text.lower()):
        return True
    # A line that is not yet cut into cells may start with a time, and is none.
    has_separator = re.search(r"[;|\t]|,\S", text)
    if len(text) >= _LONGEST_TIME or has_separator or not _TIME_LIKE.match(text):
        return False
    usual = without_zone(rewritten_text(text, (BARE_PERIOD, *LESS_USUAL)))
    return bool(_USUAL_OR_SHORT.fullmatch(usual.lower()))


def show_time(microseconds: int) -> str:
    text = str(np.datetime64(int(microseconds), "us"))
    return text.removesuffix(".000000") + "Z"


def civil(
    year: Ints,
    month: Ints | int = 1,
    day: Ints | int = 1,
    hour: Ints | int = 0,
    minute: Ints | int = 0,
    second: Ints | int = 0,
) -> tuple[Ints, Bools]:
    """Return the times that these fields make, and which are real. 24:00 ends a day."""
    months = (year - 1970) * 12 + month - 1
    first_day, next_first_day = _first_day_of(months), _first_day_of(months + 1)
    seconds = (hour * 60 + minute) * 60 + second
    real = (year >= 1) & (year <= 9999) & (month >= 1) & (month <= 12)
    real &= (day >= 1) & (day <= next_first_day - first_day)
    real &= (hour >= 0) & (minute >= 0) & (minute < 60) & (second >= 0) & (second <= 60)
    real &= (hour <= 24) & (seconds * SECOND <= DAY)
    return (first_day + day - 1) * DAY + seconds * SECOND, real


def _first_day_of(months: Ints) -> Ints:
    """Turn months since 1970 into days since 1970."""
    return np.asarray(months).astype("M8[M]").astype("M8[D]").astype(np.int64)


def full_year(year: Ints) -> Ints:
    """Read a year of two digits as one from 1969 to 2068, as POSIX does."""
    return np.where((year >= 0) & (year < 100), year + np.where(year < 69, 2000, 1900), year)


def typed_clocks(cells: pa.Array) -> Clocks:
    """Read Arrow's dates, timestamps or durations. A null gives an arbitrary time."""
    if pa.types.is_date(cells.type):
        cells = cells.cast(pa.timestamp("ms"))
    counts = cells.view(pa.int64())
    times: Ints = (counts.fill_null(0) if counts.null_count else counts).to_numpy()
    if cells.type.unit == "ns":
        times = times // 1000
    elif cells.type.unit != "us":
        times = times * {"s": SECOND, "ms": 1000}[cells.type.unit]
    is_local = pa.types.is_timestamp(cells.type) and cells.type.tz is None
    return Clocks(times, np.ones(len(times), dtype=bool), np.full(len(times), is_local))


def possible_orders(cells: pa.Array, orders: Sequence[str], time: TimeFormat) -> list[str]:
    """Return those of the orders under which the most cells are dates."""
    counts = [int(replace(time, order=order).clocks(cells).real.sum()) for order in orders]
    return [order for order, count in zip(orders, counts, strict=True) if count == max(counts)]


def time_of_option(text: str, time: TimeFormat, name: str) -> int:
    """Read the time that an option compares the column `name` with. A year alone will do."""
    cells = pa.array([text.strip() + ("-01" if re.fullmatch(r"\d{4}", text) else "")])
    if (
        time.order is None
        and len(orders := possible_orders(cells, ["dmy", "mdy", "ymd"], time)) == 1
    ):
        time = replace(time, order=orders[0])
    try:
        times, real = time.parse(cells)
    except CellError as error:
        raise OptionError(str(error)) from None
    if not real[0]:
        raise OptionError(
            f"{name!r} holds times, so it cannot be compared with {text!r}; "
            "write a time like 2024-03-31 or 2024-03-31T12:00Z"
        )
    return int(times[0])
