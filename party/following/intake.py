"""Takes the lines of a text into a spool, and keeps its place in that text."""

import json
import re
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from party.following.incidents import HeldBack, read_differently
from party.following.landmarks import Content, Landmarks
from party.following.line_reader import LineReader, Run, newline_of
from party.following.position import Position, first_line, whole_lines
from party.following.rotations import Text
from party.following.spool import Spool, is_passing
from party.source_options import SourceOptions
from party.sources.base import Chunk
from party.sources.rows.plan import row_range
from party.sources.rows.sorting import keys_of
from protocol.errors import SourceError


@dataclass(frozen=True)
class Survey:
    """A text that was read through without taking anything."""

    text: Text
    reader: LineReader
    content: Content
    # Places to read on from, each with the number of rows before it.
    stops: list[tuple[Position, int]]

    def run(self, offset: int) -> bytes:
        data = self.text.run(offset)
        if not self.text.holds(self.stops[-1][0]):
            raise HeldBack("the file is being rewritten")
        return data


class Intake:
    """Parses lines into a spool. It keeps the lines it detected from, to detect the same again."""

    def __init__(self, spool: Spool, options: SourceOptions, label: str) -> None:
        self._spool, self._label = spool, label
        self._start, self._stop = row_range(options)
        self._options = line_options(options)
        self.position = Position.loads(spool.get("position"))
        self.landmarks = Landmarks.loads(spool.get("landmarks"))
        self._seen = int(spool.get("seen") or 0)
        self._last_key: int | None = json.loads(spool.get("last key") or b"null")
        self._reader = stored_reader(spool, options, label)
        # When the file that is being read was last seen to be written to, in nanoseconds.
        self.written = int(spool.get("written") or 0)
        if self._reader:
            spool.check_shape(self._reader.source())

    @property
    def timed(self) -> bool:
        return self._spool.totals.key_kind == "time"

    @property
    def keyed(self) -> bool:
        return self._options.key is not None

    def last_rows(self) -> Content:
        """The rows in the last lines taken, as they are read now."""
        return Content.of(self._tail().chunks)

    def reads_as_before(self) -> bool | None:
        """Whether the last lines taken still give the last row stored. None if it cannot tell."""
        chunks, totals = self._tail().chunks, self._spool.totals
        last = self.landmarks.runs[-1:, 2]
        if not len(last) and self._stop is None:
            last = Content.of(self._spool.latest(1)).digests.astype(np.int64)
        if not any(len(chunk.values) for chunk in chunks):
            return None
        if len(last):
            return bool(np.isin(last, Content.of(chunks).digests).all())
        if totals.front:
            return any(totals.front[-1] in keys_of(chunk) for chunk in chunks) or None
        return None

    def recall(self, text: Text | None) -> None:
        """Give landmarks to a spool that has only a place: release 1's, or one for new options."""
        position, reader = self.position, self._reader
        if reader is None or self._spool.get("landmarks"):
            return
        if self.reads_as_before() is False:
            raise read_differently(self._label)
        note = ""
        if text and text.holds(position):
            content = self._read_through(text, reader, position.offset).content
            marks = Landmarks().up_to(content, len(content))
            if len(content) != self._seen and not self._spool.get("rotated"):
                note = (
                    f"{self._label} now gives {len(content):,} rows where {self._seen:,} were "
                    "stored from it; the stored rows keep their values and their numbers"
                )
        else:
            tail = self._tail()
            marks = Landmarks(max(position.line - reader.table.first_line - tail.rows, 0))
            marks = reduce(Landmarks.after, tail.chunks, marks)
        rotated = bool(note or self._spool.get("rotated"))
        self._commit(reader, Run(), position, marks, {}, note, rotated)

    def rows_in(self, data: bytes) -> int:
        """The rows in some lines from the middle of a text."""
        reader, newline = self._reader, self.newline(self.position.head)
        return _leniently(reader, data, reader.table.first_line, newline).rows if reader else 0

    def newline(self, start: bytes) -> bytes:
        return newline_of(start, self._options.encoding)

    def read_from(self, text: Text) -> None:
        """Note that `text` has the place reached."""
        fresh = self.position.line == 1 and not self.position.head
        self.position = text.beginning() if fresh else self.position
        self.position = replace(self.position, inode=text.status.st_ino)
        self.written = text.status.st_mtime_ns

    def move(self, position: Position, note: str = "", **kept: bytes) -> None:
        self._spool.append([], {"position": position.dumps(), **kept}, filter(None, [note]))
        self.position = position

    def restart(self, text: Text) -> bool:
        """Start on another text, when nothing was taken from the last."""
        self.move(text.beginning())
        return True

    def lose_count(self, reason: str) -> None:
        self._spool.lose_count(reason)

    def take(self, data: bytes, final: bool = False, piped: bool = False) -> int:
        """Take whole lines from the start of `data`, and return how many bytes they were.

        The rows before a faulty line are taken first, and the fault is raised by a later call.
        If `final`, nothing will be added to the data. If `piped`, what is left is saved too.
        """
        position, reader = self.position, self._reader
        newline = self.newline(position.head if position.line > 1 else data)
        if data and reader is None:
            reader = LineReader.detect(data, self._options, self._label, final)
            seen = position.after(whole_lines(data, newline), newline).head
            if reader is None and not piped and seen != position.head:
                # Too few to take, but enough to know the file by if it is rotated now.
                self.move(replace(position, head=seen))
        elif data and reader and position.offset == position.start:
            reader = reader.for_next(data, final)
        if not data or reader is None:
            return 0
        try:
            run = reader.read(data, position.line, newline, final, after=self._last_key)
        except HeldBack:
            if not (piped and final and newline not in data):
                raise
            # No row can follow it in this stream, and nobody can correct it.
            run = Run(len(data), [], [f"the unfinished line {position.line:,} is left out"])
        if run.length:
            after = position.after(data[: run.length], newline)
            rest = {"pending": data[run.length :]} if piped else {}
            self._commit(reader, run, after, self.landmarks, rest)
        return run.length

    def survey(self, text: Text, old: Text | None) -> Survey | None:
        """Read a text through. None if it has no rows yet."""
        position = text.beginning()
        data = text.run(position.offset)
        if self._reader is None and old:
            self.take(old.run(self.position.offset), final=True)
        reader = self._reader or LineReader.detect(data, self._options, self._label, False)
        reader = reader and reader.for_next(data)
        if reader is None:
            return None
        survey, newline = self._read_through(text, reader, text.size), self.newline(data)
        if not len(survey.content) and data.count(newline) > reader.table.first_line + 2:
            # If that is for a fault, this names it.
            reader.read(data, 1, newline, lenient=True)
        return survey

    def starts_earlier(self, survey: Survey) -> bool:
        """Whether the text has a row before the time reached."""
        return survey.content.keys[0] < (self._spool.time_reached or 0)

    def ends_later(self, survey: Survey) -> bool:
        """Whether the text has a row after the time reached."""
        return survey.content.keys[-1] > (self._spool.time_reached or 0)

    def starts_with_old_line(self, survey: Survey) -> bool:
        data, above = survey.run(survey.stops[0][0].offset), survey.reader.table.first_line - 1
        newline = self.newline(data)
        return newline + data.split(newline, above + 1)[above] + newline in self.position.tail

    def resume(self, survey: Survey, rows: int, name: str) -> bool:
        """Go on in another version of the text, of which the first `rows` rows were taken."""
        position, before = next(stop for stop in reversed(survey.stops) if stop[1] < rows)
        data, reader = survey.run(position.offset), survey.reader
        newline = self.newline(position.head or data)

        def count(length: int) -> int:
            return before + _leniently(reader, data[:length], position.line, newline).rows

        length = bisect_left(range(len(data) + 1), rows, key=count)
        position = position.after(data[:length], newline)
        if not self.landmarks.distinct and _last_digits(position) != _last_digits(self.position):
            # The values recur, so the line's other cells must show that it is the same row.
            return False
        moved = rows != self.landmarks.rows
        detail = (
            f"{name} was changed before line {position.line:,}, where reading goes on; "
            "the rows already taken in keep their values and their numbers"
        )
        marks = self.landmarks.up_to(survey.content, rows)
        self.written = survey.text.status.st_mtime_ns
        self._commit(reader, Run(), position, marks, {}, rotated=moved)
        self._spool.incidents.changed(detail)
        return True

    def begin(self, survey: Survey, old: Text | None, note: str = "", again: bool = False) -> None:
        """Finish the old text, and take the first rows of the next.

        If it may tell old rows `again`, those up to the time reached are passed over.
        """
        position, reader = survey.stops[0][0], survey.reader
        data = survey.run(position.offset)
        newline = self.newline(data)
        cut = self._finish(old, data, newline, reader.table.first_line > 1) if old else b""
        run = reader.read(cut + data, 1, newline, after=self._last_key)
        if run.length <= len(cut):
            raise HeldBack(f"the first line of the new {self._label} is not whole yet")
        position = position.after(data[: run.length - len(cut)], newline)
        marks = self.landmarks.for_next_file(self._spool.time_reached if again else None)
        self.written = survey.text.status.st_mtime_ns
        self._commit(reader, run, position, marks, {}, note, rotated=True)
        if cut:
            # The joined line is not in this text, so it cannot be looked for there.
            rows = _leniently(reader, data[: run.length - len(cut)], 1, newline).rows
            marks = replace(marks.up_to(survey.content, rows), beyond=marks.beyond)
            self._commit(reader, Run(), position, marks, {})
        if again:
            self._spool.incidents.replaced()
        if note:
            self._spool.incidents.changed(note)

    def begin_stream(self) -> None:
        """The next bytes are the start of another text."""
        self.move(Position(), rotated=b"yes")

    def _read_through(self, text: Text, reader: LineReader, stop: int) -> Survey:
        stops = [(text.beginning(), 0)]
        newline = self.newline(text.read(stops[0][0].offset, 4096))

        def chunks() -> Iterator[Chunk]:
            run = Run()
            while True:
                position, rows = stops[-1]
                data = text.run(position.offset)[: stop - position.offset]
                run = _leniently(reader, data, position.line, newline, run.last_key)
                if not run.length:
                    return
                stops.append((position.after(data[: run.length], newline), rows + run.rows))
                yield from run.chunks

        return Survey(text, reader, Content.of(chunks()), stops)

    def _tail(self) -> Run:
        """The rows in the last bytes that were taken."""
        position, newline = self.position, self.newline(self.position.head)
        cut = position.offset - position.start > len(position.tail)
        lines = position.tail[len(first_line(position.tail, newline)) * cut :]
        line = position.line - lines.count(newline)
        return _leniently(self._reader, lines, line, newline) if self._reader else Run()

    def _finish(self, old: Text, new: bytes, newline: bytes, headed: bool) -> bytes:
        """Take the rest of the old text, but for a last line that the new text completes."""
        rest = old.run(self.position.offset)
        cut = rest[len(whole_lines(rest, newline)) :]
        if cut.strip() and not headed:
            first = first_line(new, newline)
            last = (self.position.tail + rest[: -len(cut)]).removesuffix(newline)
            usual = marks_in(last.rpartition(newline)[2])
            if usual and marks_in(cut + first) == usual:
                self.take(rest[: -len(cut)], final=True)
                return cut
            if not (self.timed or 0 < marks_in(first) == usual):
                raise HeldBack(
                    f"the last line before {self._label} was rotated has no end, and may go on in "
                    "the new file; move the rest of it to the old file, and end the line"
                )
        while self.take(old.run(self.position.offset), final=True):
            pass
        return b""

    def _commit(
        self,
        reader: LineReader,
        run: Run,
        position: Position,
        marks: Landmarks,
        kept: dict[str, bytes],
        note: str = "",
        rotated: bool = False,
    ) -> None:
        chunks, seen, passed = [], self._seen, 0
        for chunk in run.chunks:
            stop = None if self._stop is None else max(self._stop - seen, 0)
            chunks.append(marks.unseen(chunk[max(self._start - seen, 0) : stop]))
            passed += len(chunk.values) - len(marks.unseen(chunk).values)
            seen, marks = seen + len(chunk.values), marks.after(chunk)
        if reader is not self._reader:
            kept["current lines" if self._reader else "first lines"] = reader.sample
            kept["first line"] = b"%d" % reader.table.first_line
        kept |= {"position": position.dumps(), "landmarks": marks.dumps()}
        kept |= {"seen": b"%d" % seen, "written": b"%d" % self.written}
        kept |= {"rotated": b"yes"} if rotated else {}
        last_key = self._last_key if run.last_key is None else run.last_key
        kept["last key"] = json.dumps(last_key).encode()
        self._spool.append(chunks, kept, filter(None, [*run.notes, note]), reader.source())
        self._spool.unused += (0 if rotated else passed) + (0 if run.rows else run.left_out)
        self._last_key = last_key
        self._reader, self.position, self.landmarks, self._seen = reader, position, marks, seen
        remarks = [note for note in run.notes if is_passing(note)]
        if causes := run.aside + remarks:
            self._spool.incidents.count("set_aside", len(run.aside) + run.left_out, causes[0])


def line_options(options: SourceOptions) -> SourceOptions:
    """The options for a run of lines. A footer and a range of rows belong to the whole text."""
    unranged = {} if options.key else {"from_": None, "to": None}
    return options.model_copy(update={"footer": 0, **unranged})


def stored_reader(spool: Spool, options: SourceOptions, label: str) -> LineReader | None:
    """The rules for the text that a spool was following, under these options."""
    if not (first := spool.get("first lines")):
        return None
    reader = LineReader.of(first, line_options(options), label)
    return reader.from_line(int(spool.get("first line")), spool.get("current lines"))


def marks_in(line: bytes) -> int:
    """The separators and decimal points, of which each whole line has about the same number."""
    return sum(map(line.count, b",;\t|."))


def _last_digits(position: Position) -> bytes:
    """The digits of the last line taken, which do not depend on how it is spelled."""
    return re.sub(b"[^1-9]", b"", position.tail.rstrip(b"\r\n\0").splitlines()[-1])


def _leniently(
    reader: LineReader, data: bytes, line: int, newline: bytes, after: int | None = None
) -> Run:
    with suppress(SourceError):
        return reader.read(data, line, newline, lenient=True, after=after)
    return Run()
