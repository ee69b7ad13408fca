"""A place in a growing text, with enough of its bytes to see quickly that the text only grew."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

_HEAD_BYTES = 1 << 12
_TAIL_BYTES = 1 << 13
_ANCHOR_BYTES = 1 << 8
# So many NUL bytes in a row are a hole in a file, whatever its encoding.
HOLE = bytes(16)


class Excerpt(NamedTuple):
    """Some bytes of a file, and the offset at which they were."""

    offset: int
    data: bytes


@dataclass(frozen=True)
class Position:
    """The offset and the line number of the next byte to take."""

    offset: int = 0
    line: int = 1
    # The inode never identifies a file by itself, since a file system uses it again.
    inode: int = 0
    # The text's first bytes, and those just before the offset.
    head: bytes = b""
    tail: bytes = b""
    # The text's offset in its file. A truncation under a logger may leave NULs before it.
    start: int = 0
    # The last bytes whose lines varied, and where they end. A tail of equal lines would look the
    # same after a line was added or removed further up, and these would not.
    anchor: bytes = b""
    anchor_end: int = 0

    @property
    def is_at_first_line(self) -> bool:
        """Whether no line has been taken from the text."""
        return self.line == 1

    def after(self, data: bytes, newline: bytes) -> Self:
        """Return the position that is reached by taking `data` from here."""
        offset = self.offset + len(data)
        # The head may run ahead of the offset, if lines were seen that were too few to take.
        head = self.head[: self.offset - self.start]
        recent = self.tail + data
        moved = replace(
            self,
            offset=offset,
            line=self.line + data.count(newline),
            head=head + data[: _HEAD_BYTES - len(head)],
            tail=recent[-_TAIL_BYTES:],
        )
        end = _end_of_last_change(recent, newline)
        if not end:
            return moved
        anchor = recent[max(end - _ANCHOR_BYTES, 0) : end]
        return replace(moved, anchor=anchor, anchor_end=offset - len(recent) + end)

    def excerpts(self) -> list[Excerpt]:
        """Return the bytes that a file must still have if it has only grown."""
        return [
            Excerpt(self.start, self.head),
            Excerpt(self.offset - len(self.tail), self.tail),
            Excerpt(self.anchor_end - len(self.anchor), self.anchor),
        ]


def _end_of_last_change(text: bytes, newline: bytes) -> int:
    """Return the end of the last byte that differs from the one a line earlier, or 0."""
    last_line_start = text.rfind(newline, 0, -len(newline)) + len(newline)
    line_length = len(text) - last_line_start
    if not 0 < line_length < len(text):
        return 0
    octets = np.frombuffer(text, np.uint8)
    differs = octets[line_length:] != octets[:-line_length]
    if not differs.any():
        return 0
    equal_at_end = int(differs[::-1].argmax())
    return len(text) - equal_at_end


def whole_lines(data: bytes, newline: bytes) -> bytes:
    """Return the data up to and including its last line end."""
    place = data.rfind(newline)
    # In UTF-16 or UTF-32, a match that straddles two characters is no line end.
    while place > 0 and place % len(newline):
        place = data.rfind(newline, 0, place + len(newline) - 1)
    return data[: place + len(newline)] if place >= 0 else b""


def first_line(data: bytes, newline: bytes) -> bytes:
    """Return the first line with its end, or nothing if it has no end."""
    place = data.find(newline)
    while place > 0 and place % len(newline):
        place = data.find(newline, place + 1)
    return data[: place + len(newline)] if place >= 0 else b""


def last_line(lines: bytes, newline: bytes) -> bytes:
    """Return the last of some whole lines, without its end."""
    return lines.removesuffix(newline).rpartition(newline)[2]


def count_punctuation(line: bytes) -> int:
    """Count the separators and decimal points, of which each whole line has about as many."""
    return sum(line.count(mark) for mark in b",;\t|.")
