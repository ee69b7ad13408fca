"""Parts of a result in words, for the terminal, the plot and the CSV export."""

import math
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

_ANSWERS = {
    "delay": "delay",
    "slope": "slope",
    "intercept": "intercept",
    "rmse": "RMSE",
    "mean_difference": "mean difference",
}
_TIMES = {" s": 1.0, " ms": 1e-3, " µs": 1e-6}


def spelled_filters(filters: Mapping[str, Any]) -> str:
    """Describe the `filters` of a result, or of a message's description."""
    words = [name for name in ("diff", "whiten") if name in filters]
    if band := filters.get("bandpass"):
        ends = "..".join(f"{end:g}" if end else "" for end in band)
        words.append(f"bandpass {ends} {filters['bandpass_unit']}")
    if "ranks" in filters:
        words.append("ranks")
    if focus := filters.get("focus"):
        timed = filters["focus_unit"] not in ("rows", "keys")
        words.append("focus " + "..".join(str(spelled_key(end, timed)) for end in focus))
    if rate := filters.get("rate"):
        words.append(f"rate {rate:.9g} Hz")
    return ", ".join(words)


def spelled_key(value: int, timed: bool) -> int | str:
    """Return a key as a time in ISO form if it is one, and otherwise as it is."""
    if timed:
        with suppress(OverflowError):
            return (datetime.fromtimestamp(0, UTC) + timedelta(microseconds=value)).isoformat()
    return value


def spelled_answers(result: Mapping[str, Any], i: int, j: int) -> list[tuple[str, str, str]]:
    """Return the name, value and interval of one pair's delay and fit, from a result's JSON."""
    answers = []
    for name, label in _ANSWERS.items():
        if name not in result or result[name][i][j] is None:
            continue
        value, low, high = (result[name + end][i][j] for end in ("", "_low", "_high"))
        if low is None or high is None:
            answers.append((label, f"{value:.3g}", "unbounded"))
            continue
        unit, size = "", 1.0
        if name == "delay":
            unit, size = _delay_unit(result["delay_unit"], max(-low, high))
        shown = _to_precision([number / size for number in (value, low, high)])
        answers.append((label, shown[0] + unit, f"{shown[1]} to {shown[2]}{unit}"))
    return answers


def _delay_unit(unit: str, reach: float) -> tuple[str, float]:
    """Return the name and the size of the largest unit that a delay's interval reaches."""
    if unit != "s":
        return " rows", 1.0
    for name, size in _TIMES.items():
        if reach >= size:
            return name, size
    return " µs", _TIMES[" µs"]


def _to_precision(numbers: list[float]) -> list[str]:
    """Spell a value and its interval with just the digits that show the interval's width."""
    largest = max(map(abs, numbers)) or 1.0
    width = numbers[2] - numbers[1]
    last = math.floor(math.log10(min(max(width, 1e-12 * largest), largest))) - 1
    if -8 <= last <= 4:
        return [f"{number:.{max(-last, 0)}f}" for number in numbers]
    return [f"{number:.{math.floor(math.log10(largest)) - last}e}" for number in numbers]


def spelled_chance(p_value: float) -> str:
    """Spell a p-value. Far in the tail only its order of size could be trusted."""
    return "< 0.0001" if p_value < 1e-4 else f"{p_value:#.2g}"
