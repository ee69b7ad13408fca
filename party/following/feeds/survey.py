"""Reads lines without taking them, in order to compare them with the rows that were taken."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

from party.following.feeds.open_file import OpenFile
from party.following.incidents import HeldBack
from party.following.landmarks import Content
from party.following.line_reader import LineReader, ParsedLines, newline_of
from party.following.position import Position
from party.sources.base import Chunk
from protocol.errors import SourceError

# So many first bytes show how a text's lines end.
_START_BYTES = 4096


class Bookmark(NamedTuple):
    """A place to read on from, and the number of rows before it."""

    position: Position
    rows: int


@dataclass(frozen=True)
class FileSurvey:
    """A file that was read through, with the rules that read it and the digests of its rows."""

    file: OpenFile
    reader: LineReader
    content: Content
    # There is one at the start, and one after each block of lines that was read.
    bookmarks: list[Bookmark]

    @classmethod
    def of(cls, file: OpenFile, reader: LineReader, stop: int) -> Self:
        """Read a file's whole lines up to the offset `stop`."""
        beginning = file.beginning()
        bookmarks = [Bookmark(beginning, 0)]
        newline = newline_of(file.read(beginning.offset, _START_BYTES), reader.options.encoding)

        def chunks() -> Iterator[Chunk]:
            last_key = None
            while True:
                position, rows = bookmarks[-1]
                data = file.read_text(position.offset)[: stop - position.offset]
                run = read_leniently(reader, data, position.line, newline, last_key)
                if not run.length:
                    return
                position = position.after(data[: run.length], newline)
                bookmarks.append(Bookmark(position, rows + run.rows))
                last_key = run.last_key
                yield from run.chunks

        content = Content.of(chunks())
        return cls(file, reader, content, bookmarks)

    @property
    def beginning(self) -> Position:
        return self.bookmarks[0].position

    def read_text(self, offset: int) -> bytes:
        """Return some bytes to parse, or raise if the file is no longer the one surveyed."""
        data = self.file.read_text(offset)
        if not self.file.holds(self.bookmarks[-1].position):
            raise HeldBack("the file is being rewritten")
        return data

    def position_after(self, rows: int) -> Position:
        """Return the position just after the first `rows` rows, of which there is at least one."""
        position, rows_before = next(mark for mark in reversed(self.bookmarks) if mark.rows < rows)
        data = self.read_text(position.offset)
        newline = newline_of(position.head or data, self.reader.options.encoding)

        def rows_up_to(length: int) -> int:
            run = read_leniently(self.reader, data[:length], position.line, newline)
            return rows_before + run.rows

        length = bisect_left(range(len(data) + 1), rows, key=rows_up_to)
        return position.after(data[:length], newline)

    def starts_with_line_of(self, lines: bytes) -> bool:
        """Return whether the line of the first row is, byte for byte, one of these lines."""
        data = self.read_text(self.beginning.offset)
        newline = newline_of(data, self.reader.options.encoding)
        number = self.reader.table.first_line
        first_lines = data.split(newline, number)
        return len(first_lines) >= number and newline + first_lines[number - 1] + newline in lines


def read_leniently(
    reader: LineReader, data: bytes, line: int, newline: bytes, last_key: int | None = None
) -> ParsedLines:
    """Parse the whole lines of `data`, passing over bad ones. If that fails, return no rows."""
    try:
        return reader.read(data, line, newline, lenient=True, after=last_key)
    except SourceError:
        return ParsedLines()
