"""The header field that says what both sides do to their columns before they are compared."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple

from protocol.errors import MessageError
from protocol.limits import MAX_ROWS
from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.codes import COUNT, DELTA, GAMMA, INTEGER
from protocol.wire.constants import (
    FREQUENCY_BASES,
    FREQUENCY_DIGIT_BITS,
    MOST_FREQUENCY_EXPONENT,
    RECIPROCAL_FORM,
    ROW_MODULUS,
)
from protocol.wire.rows import Keys, RowCount


class Margins(NamedTuple):
    """Numbers of rows at the start and at the end of a table."""

    before: int
    after: int


class Band(NamedTuple):
    """The ends of a band of frequencies, in cycles per row."""

    low: Fraction
    high: Fraction


class _Spelling(NamedTuple):
    """A frequency that can be sent, and its bits."""

    value: Fraction
    bits: BitWriter


@dataclass(frozen=True)
class Focus:
    """How many rows, or points of the grid, are left out `before` and `after` those compared.

    The header counts the rows between only modulo ROW_MODULUS, and `laps` is the quotient.
    """

    before: int
    after: int
    laps: int = 0


@dataclass(frozen=True)
class Filters:
    """The filters, in the order that they are applied.

    `rate` is in rows a second, and filters nothing. The band is from `low` to `high`: in Hz with a
    rate or time keys, or else in cycles per row.
    """

    rate: Fraction | None = None
    diff: bool = False
    whiten: bool = False
    low: Fraction | None = None
    high: Fraction | None = None
    ranks: bool = False
    focus: Focus | None = None

    @property
    def has_bandpass(self) -> bool:
        return self.low is not None or self.high is not None

    @property
    def ordered(self) -> bool:
        """Whether the rows need an order and an even spacing."""
        return self.diff or self.whiten or self.has_bandpass or self.focus is not None

    @property
    def active(self) -> bool:
        """Whether anything is done to the columns."""
        return self.ordered or self.ranks

    @property
    def left_out(self) -> Margins:
        """The rows at each end that are filtered but not compared. The first has no change."""
        if self.focus:
            return Margins(self.focus.before, self.focus.after)
        return Margins(1 if self.diff else 0, 0)

    def rate_with(self, keys: Keys | None) -> Fraction | None:
        """Return the rows a second, if the message tells them."""
        if keys and keys.timed and keys.grid:
            return Fraction(1_000_000, keys.grid.step)
        return self.rate

    def band(self, keys: Keys | None) -> Band:
        """Return the band that is passed. With no band-pass, that is 0 to 1/2."""
        rate = self.rate_with(keys) or 1
        return Band((self.low or Fraction(0)) / rate, (self.high or Fraction(rate, 2)) / rate)

    def effect(self, keys: Keys | None) -> "Filters":
        """Return a value that is equal for messages that were filtered alike, in any units."""
        low, high = self.band(keys)
        return replace(self, rate=None, low=low, high=high)

    def describe(self, keys: Keys | None, rows: RowCount | None) -> dict[str, Any]:
        """Return the filters in use as JSON values, under the options' names."""
        told: dict[str, Any] = {"rate": self.rate and float(self.rate)}
        told |= {"diff": self.diff, "whiten": self.whiten}
        if self.has_bandpass:
            told["bandpass"] = [end and float(end) for end in (self.low, self.high)]
            told["bandpass_unit"] = "Hz" if self.rate_with(keys) else "cycles per row"
        told["ranks"] = self.ranks
        if self.focus and keys and keys.grid:
            told["focus"] = [keys.grid.start, keys.grid.last + keys.grid.step]
            told["focus_unit"] = "microseconds since 1970" if keys.timed else "keys"
        elif self.focus and rows:
            count = self.focus.laps * ROW_MODULUS + rows.residue
            told["focus"] = [self.focus.before, self.focus.before + count]
            told["focus_unit"] = "rows"
        return {name: value for name, value in told.items() if value}

    def check(self, keys: Keys | None) -> None:
        """Refuse what no encoder writes."""
        low, high = self.band(keys)
        faults = [
            not low < high <= Fraction(1, 2),
            # The first row has no change, so it cannot be compared.
            self.diff and self.left_out.before == 0,
            keys and self.ordered and not keys.grid,
            # Times give the rate themselves.
            keys and keys.timed and self.rate,
        ]
        if any(faults):
            raise MessageError("the message's filters are not valid for its rows")

    def write(self, out: BitWriter) -> None:
        for used in (self.rate, self.diff, self.whiten, self.low, self.high, self.ranks):
            out.write(bool(used), 1)
        out.write(self.focus is not None, 1)
        for number in (self.rate, self.low, self.high):
            if number:
                out.extend(_shortest(number, tolerance=0).bits)
        if self.focus:
            for count in (self.focus.before, self.focus.after, self.focus.laps):
                COUNT.write(out, count)

    @classmethod
    def read(cls, bits: BitReader) -> "Filters":
        has_rate, diff, whiten, has_low, has_high, ranks, focused = (
            bool(bits.read(1)) for _ in range(7)
        )
        rate = _read_frequency(bits) if has_rate else None
        low = _read_frequency(bits) if has_low else None
        high = _read_frequency(bits) if has_high else None
        focus = None
        if focused:
            focus = Focus(before=COUNT.read(bits), after=COUNT.read(bits), laps=COUNT.read(bits))
            if max(focus.before, focus.after, focus.laps) > MAX_ROWS:
                raise MessageError("the message's focus is out of range")
        return cls(rate, diff, whiten, low, high, ranks, focus)


def sendable(number: Fraction, tolerance: float) -> Fraction:
    """Return the number within this relative distance that takes the fewest bits."""
    return _shortest(number, tolerance).value


def _shortest(number: Fraction, tolerance: float) -> _Spelling:
    return min(_spellings(number, tolerance), key=lambda spelling: spelling.bits.position)


def _spellings(number: Fraction, tolerance: float) -> Iterator[_Spelling]:
    """Yield, for each form, the spelling with the fewest digits that is near enough.

    A form is digits times a power of its base, or for a period, the reciprocal of that.
    """
    for form, base in enumerate(FREQUENCY_BASES, 1):
        sign = -1 if form == RECIPROCAL_FORM else 1
        top = min(math.ceil(math.log(number**sign, base)), MOST_FREQUENCY_EXPONENT)
        for exponent in range(top, -MOST_FREQUENCY_EXPONENT - 1, -1):
            unit = Fraction(base) ** exponent
            digits = round(number**sign / unit)
            if digits.bit_length() > FREQUENCY_DIGIT_BITS:
                break
            if not digits:
                continue
            value = (digits * unit) ** sign
            if abs(value / number - 1) <= tolerance:
                out = BitWriter()
                GAMMA.write(out, form)
                DELTA.write(out, digits)
                INTEGER.write(out, exponent)
                yield _Spelling(value, out)
                break


def _read_frequency(bits: BitReader) -> Fraction:
    form = GAMMA.read(bits)
    digits = DELTA.read(bits)
    exponent = INTEGER.read(bits)
    if (
        form > len(FREQUENCY_BASES)
        or digits.bit_length() > FREQUENCY_DIGIT_BITS
        or abs(exponent) > MOST_FREQUENCY_EXPONENT
    ):
        raise MessageError("a frequency in the message's filters is not valid")
    number = digits * Fraction(FREQUENCY_BASES[form - 1]) ** exponent
    return 1 / number if form == RECIPROCAL_FORM else number
