"""Warnings about a source, and the collector that gathers them during one pass."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import Enum, auto

from protocol.wire.doubts import Doubt

_RUNS_LISTED = 8
_EXCERPT_LENGTH = 40


class Topic(Enum):
    """Marks a notice that matters only under some options. `ReadPlan.concerns` says which."""

    EMPTY_ROWS = auto()
    ENCODING = auto()
    ZONE_OF_PART = auto()


@dataclass(frozen=True)
class Notice:
    """One warning. If it has a `doubt`, Alice's message carries that to Bob."""

    text: str
    doubt: Doubt | None = None
    topic: Topic | None = None

    def __str__(self) -> str:
        return self.doubt.warning(self.text) if self.doubt else self.text

    @classmethod
    def from_text(cls, stored: str) -> "Notice":
        """Load a notice that was stored as text, with the tag of any doubt at its end."""
        for doubt in Doubt:
            if stored.endswith(f" {doubt.tag}"):
                return cls(stored.removesuffix(f" {doubt.tag}"), doubt)
        return cls(stored)


def as_texts(notices: Iterable[Notice]) -> tuple[str, ...]:
    """Return the notices as the user reads them, each one once."""
    return tuple(dict.fromkeys(map(str, notices)))


class LeftOutLines:
    """The lines of one file that a pass left out as not being data."""

    def __init__(self, label: str) -> None:
        self.label = label
        self.count = 0
        self._first_text = ""
        self._runs: list[range] = []

    def add(self, line: int, text: str) -> None:
        self.count += 1
        self._first_text = self._first_text or text.strip()[:_EXCERPT_LENGTH]
        if self._runs and self._runs[-1].stop == line:
            self._runs[-1] = range(self._runs[-1].start, line + 1)
        elif len(self._runs) < _RUNS_LISTED:
            self._runs.append(range(line, line + 1))

    def __str__(self) -> str:
        listing = ", ".join(
            f"line {run[0]:,}" if len(run) == 1 else f"lines {run[0]:,} to {run[-1]:,}"
            for run in self._runs
        )
        unlisted = self.count - sum(map(len, self._runs))
        if unlisted:
            listing += f" and {unlisted:,} more"
        return f"{listing} (the first is {self._first_text!r})"

    def notice(self) -> Notice:
        return Notice(
            f"{self.label}: left out as a footer, a header or a remark: {self}; "
            "if totals or last lines are data, give --footer 0",
            Doubt.LINES_LEFT_OUT,
        )


class Notices:
    """Collects the notices of one pass over a table, each one once."""

    def __init__(self) -> None:
        self._notices: dict[Notice, None] = {}
        self._left_out: dict[str, LeftOutLines] = {}

    def add(self, *notices: Notice) -> None:
        self._notices.update(dict.fromkeys(notices))

    def left_out_of(self, label: str) -> LeftOutLines:
        """Return the tally of lines left out of one file. It becomes a single notice."""
        return self._left_out.setdefault(label, LeftOutLines(label))

    @property
    def lines_left_out(self) -> int:
        return sum(lines.count for lines in self._left_out.values())

    def __iter__(self) -> Iterator[Notice]:
        # These are copies, since a thread that reads ahead may still be adding to them.
        tallies, notices = list(self._left_out.values()), list(self._notices)
        return iter([*(lines.notice() for lines in tallies if lines.count), *notices])
