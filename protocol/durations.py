"""Lengths of time, as options spell them."""

import re
from fractions import Fraction

_SECOND = 1_000_000
_MICROSECONDS = {
    **dict.fromkeys(["us", "µs"], 1),
    "ms": 1000,
    **dict.fromkeys(["s", "sec", "second", "seconds"], _SECOND),
    **dict.fromkeys(["m", "min", "minute", "minutes"], 60 * _SECOND),
    **dict.fromkeys(["h", "H", "hr", "hour", "hours"], 3600 * _SECOND),
    **dict.fromkeys(["d", "D", "day", "days"], 86400 * _SECOND),
    **dict.fromkeys(["w", "W", "week", "weeks"], 7 * 86400 * _SECOND),
}
# A count and its unit, as in 1.5h.
_TERM = r"(\d{1,19}(?:\.\d{1,9})?)\s*([^\d\s.]+)\s*"


def microseconds(text: str) -> Fraction:
    """Return the length of a duration such as 250ms or 1h30min, or zero for any other text."""
    terms = re.findall(_TERM, text) if re.fullmatch(f"(?:{_TERM})+", text) else []
    if not all(unit in _MICROSECONDS for _, unit in terms):
        return Fraction(0)
    return sum((Fraction(count) * _MICROSECONDS[unit] for count, unit in terms), Fraction(0))


def spelled_duration(length: int) -> str:
    """Spell a positive number of microseconds in the largest unit that divides it, as in 90min."""
    largest_first = ("d", "h", "min", "s", "ms", "us")
    unit = next(unit for unit in largest_first if length % _MICROSECONDS[unit] == 0)
    return f"{length // _MICROSECONDS[unit]}{unit}"
