"""What a spool knows about all the rows that it ever took, including the discarded ones."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Literal, Self

from party.following.store import clock
from party.sources.base import KeyKind, Source
from protocol.wire.doubts import Alignment, Doubt
from protocol.wire.rows import Window

# Only the latest warnings of each sort are kept.
_MOST_WARNINGS = 10


@dataclass(frozen=True)
class LineWarning:
    """A warning about a few lines. It is shown only on windows that overlap the rows near them."""

    first_row: int
    last_row: int
    first_key: int
    last_key: int
    text: str

    def concerns(self, window: Window) -> bool:
        """Return whether the window overlaps these rows."""
        if window.timed:
            return self.first_key < window.stop and self.last_key >= window.start
        return self.first_row < window.stop and self.last_row >= window.start


@dataclass(frozen=True)
class LostCount:
    """Only the first `sure_rows` rows are known to have the numbers that the other side has."""

    sure_rows: int
    reason: str


@dataclass(frozen=True)
class LateRun:
    """The latest rows, all of which came after their windows were cut."""

    first_row: int
    least_key: int


@dataclass(frozen=True)
class SpoolTotals:
    """The description and the counts of a spool's rows."""

    # The source and options that the rows first came from, and others that give the same rows.
    identity: str = ""
    aliases: list[str] = field(default_factory=list)
    # When the spool last took a step, in seconds since 1970.
    updated: float = 0
    # Some window was cut from it.
    in_use: bool = False

    columns: list[str] = field(default_factory=list)
    key_kind: KeyKind | None = None
    alignment: Alignment | None = None
    # The rate and the zone that the source itself gives. Options may override them.
    own_rate: float | None = None
    own_zone: str | None = None
    # The rules by which the stored keys were read. "old" is as with --key-rules 1. A spool from
    # version 0.1.0 has "unknown" until it is seen whether the rules make a difference to it.
    key_rules: Literal["current", "old", "unknown"] = "current"

    rows: int = 0
    # So many of the rows were taken by a spool of other options, whose count this one continues.
    inherited_rows: int = 0
    lost_count: LostCount | None = None
    # Rows before this one, and keys up to this one, may have been discarded.
    first_kept_row: int = 0
    last_discarded_key: int | None = None

    # With a time key: the keys that tell the time reached, and the end of the last window cut.
    recent_keys: list[int] = field(default_factory=list)
    cut_until: int | None = None
    late_run: LateRun | None = None

    # Warnings for every window, and warnings for some.
    warnings: list[str] = field(default_factory=list)
    line_warnings: list[LineWarning] = field(default_factory=list)

    @property
    def timed(self) -> bool:
        """Whether the rows have a key that is a time."""
        return self.key_kind == "time"

    @property
    def time_reached(self) -> int | None:
        """The time that the logger has reached, or None if there is no such time."""
        return clock.time_reached(self.recent_keys)

    def describing(self, source: Source) -> Self:
        """Return the totals with the columns, the key and the clock of this source."""
        return replace(
            self,
            columns=list(source.columns),
            key_kind=source.key_kind,
            alignment=source.alignment,
            own_rate=None if source.clock.stated else source.clock.rate,
            own_zone=source.clock.zone,
        )

    def with_warnings(self, texts: Sequence[str], first_row: int, keys: Sequence[int]) -> Self:
        """Add the warnings that came with the rows from `first_row` on, which span these keys."""
        # If no row came with them, the lines are placed just after the last row.
        keys = keys or self.recent_keys[-1:] or [0]
        last_row = max(self.rows - 1, first_row)
        warnings, line_warnings = list(self.warnings), list(self.line_warnings)
        for text in texts:
            if is_about_lines(text):
                line_warnings.append(LineWarning(first_row, last_row, min(keys), max(keys), text))
            elif text not in warnings:
                warnings.append(text)
        return replace(
            self,
            warnings=warnings[-_MOST_WARNINGS:],
            line_warnings=line_warnings[-_MOST_WARNINGS:],
        )

    def warnings_for(self, window: Window | None) -> list[str]:
        """Return the warnings for a window, or for all the rows."""
        about_lines = [
            warning.text
            for warning in self.line_warnings
            if window is None or warning.concerns(window)
        ]
        return self.warnings + about_lines

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> Self:
        """Read what `to_json` wrote. A field that is absent gets its default."""
        fields = json.loads(text)
        if fields.get("alignment"):
            fields["alignment"] = Alignment(**fields["alignment"])
        if fields.get("lost_count"):
            fields["lost_count"] = LostCount(**fields["lost_count"])
        if fields.get("late_run"):
            fields["late_run"] = LateRun(**fields["late_run"])
        fields["line_warnings"] = [LineWarning(**each) for each in fields.get("line_warnings", [])]
        return cls(**fields)


def is_about_lines(warning: str) -> bool:
    """Return whether a warning is about a few lines, and not about how all of them are read."""
    return warning.endswith(Doubt.LINES_LEFT_OUT.tag)
