"""A profile: what Alice and Bob both know in advance, so that a lean frame need not say it."""

import re
from dataclasses import dataclass
from typing import Self

from protocol.durations import microseconds, spelled_duration
from protocol.errors import OptionError
from protocol.limits import MAX_COLUMNS, MAX_ROWS
from protocol.wire.rows import Grid, Window

MAX_PROFILE_ROWS = 1 << 24
_FORM = "it is like window=1d,step=2min, with ,columns=3 and ,fit if they apply"


@dataclass(frozen=True)
class Profile:
    """Windows of `window` microseconds since 1970, with a row every `step` microseconds."""

    window: int
    step: int
    columns: int = 1
    fit: bool = False

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read a profile such as `window=1d,step=2min,columns=3,fit`, or raise OptionError."""
        given = _parts(text)
        profile = cls(
            window=_duration("window", given),
            step=_duration("step", given),
            columns=_column_count(given.get("columns", "1")),
            fit="fit" in given,
        )
        if profile.window % profile.step:
            raise OptionError("the profile's window must be a whole number of its steps")
        if not 2 <= profile.rows <= MAX_PROFILE_ROWS:
            raise OptionError(
                f"the profile's window has {profile.rows:,} steps; "
                f"it must have from 2 to {MAX_PROFILE_ROWS:,}"
            )
        return profile

    def __str__(self) -> str:
        parts = [f"window={spelled_duration(self.window)}", f"step={spelled_duration(self.step)}"]
        if self.columns > 1:
            parts.append(f"columns={self.columns}")
        if self.fit:
            parts.append("fit")
        return ",".join(parts)

    @property
    def rows(self) -> int:
        """The number of rows in a window."""
        return self.window // self.step

    def number_at(self, time: int) -> int:
        """The number of the window that holds this time, given in microseconds since 1970."""
        return time // self.window

    def span(self, number: int) -> Window:
        """The window with this number."""
        return Window(number, self.window, timed=True)

    def grid(self, number: int) -> Grid:
        """The times of the rows in the window with this number."""
        return Grid(number * self.window, self.step, self.rows)


def checked_profile(text: str | None) -> str | None:
    """Validate an option's value for pydantic, and return it in its usual spelling."""
    if text is None:
        return None
    try:
        return str(Profile.parse(text))
    except OptionError as error:
        raise ValueError(str(error)) from None


def _parts(text: str) -> dict[str, str]:
    """Split a profile into its names and values. The value of `fit` is empty."""
    parts: dict[str, str] = {}
    for part in text.split(","):
        name, equals, value = (piece.strip() for piece in part.partition("="))
        known = name in ("window", "step", "columns") if equals else name == "fit"
        if not known:
            raise OptionError(f"a profile cannot have {part.strip()[:40]!r}; {_FORM}")
        if name in parts:
            raise OptionError(f"the profile gives its {name} twice")
        parts[name] = value
    return parts


def _duration(name: str, given: dict[str, str]) -> int:
    if name not in given:
        raise OptionError(f"the profile lacks its {name}; {_FORM}")
    length = microseconds(given[name])
    if length.denominator != 1 or not 0 < length <= MAX_ROWS:
        raise OptionError(f"the profile's {name} must be a duration, such as 10s, 2min, 1h or 1d")
    return int(length)


def _column_count(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", text) or not 1 <= int(text) <= MAX_COLUMNS:
        raise OptionError(f"the profile's columns must be a count from 1 to {MAX_COLUMNS:,}")
    return int(text)
