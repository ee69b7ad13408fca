"""How `--bandpass` and `--focus` are written: two ends, as A..B. Either may be empty."""

import re
from datetime import timedelta
from fractions import Fraction
from typing import Any, NamedTuple

from protocol.durations import microseconds

_NUMBER = r"(\d{1,20}\.?\d{0,30}|\.\d{1,30})(e[+-]?\d{1,2})?"
# A frequency must be within this factor of 1.
_WIDEST = 10**15


class Frequency(NamedTuple):
    """A frequency. It is `in_hertz` if it had a unit, and so cannot mean cycles per row."""

    value: Fraction
    in_hertz: bool


def range_text(given: Any) -> str:
    """Return a range as A..B, from a pair of ends or from text of that form."""
    if isinstance(given, str):
        # Three dots could be a decimal point of either end.
        ends = [] if "..." in given else given.split("..")
    else:
        ends = [_end_text(end) for end in given] if hasattr(given, "__iter__") else []
    if len(ends) != 2 or not any(end.strip() for end in ends):
        raise ValueError("give two ends, as A..B or a pair; one of them may be empty")
    return "..".join(end.strip() for end in ends)


def _end_text(end: Any) -> str:
    """Spell one end of a range that was given as a pair."""
    if isinstance(end, timedelta):
        return f"{end // timedelta(microseconds=1)}us"
    return "" if end is None else str(end).removesuffix(".0")


def band_ends(text: str) -> tuple[Frequency | None, Frequency | None]:
    """Return a band's low end and its high one. Two periods may come in either order."""
    ends = text.split("..")
    low, high = (_frequency(end) if end else None for end in ends)
    if low and high and all(map(microseconds, ends)):
        low, high = sorted([low, high])
    if high and high.value <= (low.value if low else 0):
        raise ValueError(f"{text} is an empty band; the lower frequency comes first")
    if low and not low.value:
        return None, high
    return low, high


def _frequency(text: str) -> Frequency:
    """Parse a frequency, or a period that stands for one."""
    if period := microseconds(text):
        frequency = Frequency(1_000_000 / period, in_hertz=True)
    elif found := re.fullmatch(rf"(?P<number>{_NUMBER})\s*(?P<unit>hz)?", text.lower()):
        frequency = Frequency(Fraction(found["number"]), in_hertz=bool(found["unit"]))
    else:
        raise ValueError(f"{text!r} is neither a frequency such as 0.5, nor a period such as 36h")
    if frequency.value and not 1 / _WIDEST <= frequency.value <= _WIDEST:
        raise ValueError(f"{text} is out of range")
    return frequency
