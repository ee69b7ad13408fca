"""Takes the lines of a text into a spool, and keeps the checkpoint in step with them."""

from dataclasses import replace

import numpy as np

from party.following.feeds.open_file import OpenFile
from party.following.feeds.survey import FileSurvey, read_leniently
from party.following.incidents import HeldBack
from party.following.landmarks import Content, Landmarks
from party.following.line_reader import LineReader, ParsedLines, newline_of
from party.following.position import (
    Position,
    count_punctuation,
    first_line,
    last_line,
    whole_lines,
)
from party.following.store.checkpoint import Checkpoint, DetectedLines
from party.following.store.spool import Spool
from party.following.store.totals import is_about_lines
from party.source_options import SourceOptions
from party.sources.base import Chunk
from party.sources.rows.bounds import row_range
from party.sources.rows.sorting import keys_of

# A text with more lines than this below its first row's line, and still no row, has a fault.
_LINES_WITHOUT_A_ROW = 2


class Intake:
    """Parses a file's or a pipe's lines into a spool. It carries out decisions, and makes none."""

    def __init__(self, spool: Spool, options: SourceOptions, label: str) -> None:
        self.spool = spool
        self._label = label
        self._start_row, self._stop_row = row_range(options)
        self._options = line_options(options)
        # This may be ahead of the spool's by what `note_file` saw, which the next save includes.
        self.checkpoint = spool.checkpoint
        # The rules for the current text. None until it has had enough rows to detect them.
        self.reader: LineReader | None = None
        if detected := self.checkpoint.detected:
            first = LineReader.of(detected.of_first_text, self._options, label)
            self.reader = first.from_line(detected.first_row_line, detected.of_current_text)
            spool.check_columns(self.reader.source())

    @property
    def position(self) -> Position:
        return self.checkpoint.position

    @property
    def landmarks(self) -> Landmarks:
        return self.checkpoint.landmarks

    @property
    def keyed(self) -> bool:
        return self._options.key is not None

    # Reading without taking

    def newline(self, start: bytes) -> bytes:
        """Return how a line ends in the text that starts with these bytes."""
        return newline_of(start, self._options.encoding)

    def survey(self, file: OpenFile) -> FileSurvey | None:
        """Read a file through, as the one that follows the current text. None if it has no rows."""
        data = file.read_text(file.beginning().offset)
        rules = self.reader or LineReader.detect(data, self._options, self._label, False)
        reader = rules.for_next(data) if rules else None
        if reader is None:
            return None
        survey = FileSurvey.of(file, reader, file.size)
        if len(survey.content):
            return survey
        newline = self.newline(data)
        if data.count(newline) > reader.table.first_line + _LINES_WITHOUT_A_ROW:
            # If a fault is the reason, this raises the error that names it.
            reader.read(data, 1, newline, lenient=True)
        return None

    def has_rows(self, lines: bytes) -> bool:
        """Return whether there is a row among some lines from the middle of a text."""
        if self.reader is None:
            return False
        newline = self.newline(self.position.head)
        return read_leniently(self.reader, lines, self.reader.table.first_line, newline).rows > 0

    def last_rows(self) -> ParsedLines:
        """Return the rows in the last lines taken, as today's rules and options read them."""
        if self.reader is None:
            return ParsedLines()
        position = self.position
        lines = position.tail
        newline = self.newline(position.head)
        if position.offset - position.start > len(lines):
            # The remembered bytes may begin in the middle of a line.
            lines = lines.removeprefix(first_line(lines, newline))
        return read_leniently(self.reader, lines, position.line - lines.count(newline), newline)

    def reads_as_before(self) -> bool | None:
        """Say if the last lines taken still give the last row stored. None if it cannot tell."""
        last_rows = self.last_rows()
        if not last_rows.rows:
            return None
        last_digest = self.landmarks.stretches.digest[-1:]
        if not len(last_digest) and self._stop_row is None:
            last_digest = Content.of(self.spool.latest(1)).digests.astype(np.int64)
        if len(last_digest):
            return bool(last_digest[0] in Content.of(last_rows.chunks).digests)
        # The stored rows are all discarded, but their last time may still be known.
        for key in self.spool.totals.recent_keys[-1:]:
            if any(key in keys_of(chunk) for chunk in last_rows.chunks):
                return True
        return None

    # Taking

    def note_file(self, file: OpenFile) -> None:
        """Note the inode and the time of the file that has the place reached."""
        position = self.position
        if position.is_at_first_line and not position.head:
            position = file.beginning()
        position = replace(position, inode=file.status.st_ino)
        modified = file.status.st_mtime_ns
        self.checkpoint = replace(self.checkpoint, position=position, modified=modified)

    def save(self, checkpoint: Checkpoint, warning: str = "") -> None:
        """Move to a checkpoint without taking a row. A warning is logged, and kept for windows."""
        source = self.reader.source() if self.reader else None
        self.spool.append([], checkpoint, [warning] if warning else [], source)
        self.checkpoint = checkpoint
        if warning:
            self.spool.incidents.changed(warning)

    def take(self, data: bytes, *, final: bool = False, piped: bool = False) -> int:
        """Take whole lines from the start of `data`, and return how many bytes they were.

        The rows before a faulty line are taken first, and a later call raises the fault. If
        `final`, nothing will be added to the data. If `piped`, the bytes left over are saved too.
        """
        if not data:
            return 0
        position = self.position
        newline = self.newline(data if position.is_at_first_line else position.head)
        reader = self._reader_for(data, final)
        if reader is None:
            if self.reader is None and not piped:
                self._remember_head(whole_lines(data, newline), newline)
            return 0

        try:
            run = reader.read(data, position.line, newline, final, after=self.checkpoint.last_key)
        except HeldBack:
            if not (piped and final and newline not in data):
                raise
            # No row can follow this line in the stream, and nobody can correct it.
            run = ParsedLines(len(data), [], [f"the unfinished line {position.line:,} is left out"])
        if run.length:
            moved = replace(self.checkpoint, position=position.after(data[: run.length], newline))
            if piped:
                moved = replace(moved, pending=data[run.length :])
            chunks, moved = self._select(run, moved)
            self._store(reader, run, chunks, moved)
            if not any(len(self.landmarks.without_skipped(chunk).values) for chunk in run.chunks):
                self.spool.useless_lines += run.rows or run.left_out
        return run.length

    def take_from(self, file: OpenFile, *, final: bool = False) -> bool:
        """Take lines from the place reached in a file, and return whether there were any."""
        return self.take(file.read_text(self.position.offset), final=final) > 0

    def resume(self, survey: FileSurvey, rows: int, name: str) -> None:
        """Go on in another version of the text, whose first `rows` rows were taken."""
        position = survey.position_after(rows)
        moved = replace(
            self.checkpoint,
            position=position,
            landmarks=self.landmarks.for_other_version(survey.content, rows),
            modified=survey.file.status.st_mtime_ns,
            rotated=self.checkpoint.rotated or rows != self.landmarks.rows,
        )
        self._store(survey.reader, ParsedLines(), [], moved)
        self.spool.incidents.changed(
            f"{name} was changed before line {position.line:,}, where reading goes on; "
            "the rows already taken in keep their values and their numbers"
        )

    def begin_next(
        self,
        survey: FileSurvey,
        old: OpenFile | None,
        *,
        warning: str = "",
        only_later: bool = False,
    ) -> None:
        """Finish the old text, and take the first rows of the next.

        If `only_later`, its rows up to the time reached are skipped.
        """
        reader = survey.reader
        data = survey.read_text(survey.beginning.offset)
        newline = self.newline(data)
        has_header = reader.table.first_line > 1
        cut_line = self._finish(old, data, newline, has_header) if old else b""
        run = reader.read(cut_line + data, 1, newline, after=self.checkpoint.last_key)
        if run.length <= len(cut_line):
            raise HeldBack(f"the first line of the new {self._label} is not whole yet")
        taken = data[: run.length - len(cut_line)]

        skip_through = self.spool.totals.time_reached if only_later else None
        moved = replace(
            self.checkpoint,
            position=survey.beginning.after(taken, newline),
            landmarks=self.landmarks.for_next_file(skip_through),
            modified=survey.file.status.st_mtime_ns,
            rotated=True,
        )
        chunks, moved = self._select(run, moved)
        if cut_line:
            # The joined line is not in the new file, so it must not be looked for there.
            rows = read_leniently(reader, taken, 1, newline).rows
            landmarks = moved.landmarks.for_other_version(survey.content, rows)
            moved = replace(moved, landmarks=replace(landmarks, skip_through=skip_through))
        self._store(reader, run, chunks, moved, warning)
        if only_later:
            self.spool.incidents.skipping_old_rows()

    def _reader_for(self, data: bytes, final: bool) -> LineReader | None:
        """Return the rules for the data at the place reached, or None if it is too short."""
        if self.reader is None:
            return LineReader.detect(data, self._options, self._label, final)
        if self.position.offset == self.position.start:
            return self.reader.for_next(data, final)
        return self.reader

    def _remember_head(self, lines: bytes, newline: bytes) -> None:
        """Remember lines that are too few to take, to know the file by if it is rotated now."""
        head = self.position.after(lines, newline).head
        if head != self.position.head:
            self.save(replace(self.checkpoint, position=replace(self.position, head=head)))

    def _finish(self, old: OpenFile, new: bytes, newline: bytes, has_header: bool) -> bytes:
        """Take the rest of the old text. If the new text ends its last line, return that line."""
        rest = old.read_text(self.position.offset)
        lines = whole_lines(rest, newline)
        unended = rest.removeprefix(lines)
        if unended.strip() and not has_header:
            first = first_line(new, newline)
            usual = count_punctuation(last_line(self.position.tail + lines, newline))
            if usual and count_punctuation(unended + first) == usual:
                self.take(lines, final=True)
                return unended
            first_is_whole = usual and count_punctuation(first) == usual
            if not (first_is_whole or self.spool.totals.timed):
                raise HeldBack(
                    f"the last line before {self._label} was rotated has no end, and may go on in "
                    "the new file; move the rest of it to the old file, and end the line"
                )
        while self.take_from(old, final=True):
            pass
        return b""

    def _select(self, run: ParsedLines, checkpoint: Checkpoint) -> tuple[list[Chunk], Checkpoint]:
        """Return the rows of a run that are to be stored, and the checkpoint after all its rows."""
        chunks = []
        landmarks, rows_read = checkpoint.landmarks, checkpoint.rows_read
        for chunk in run.chunks:
            start = max(self._start_row - rows_read, 0)
            stop = None if self._stop_row is None else max(self._stop_row - rows_read, 0)
            chunks.append(landmarks.without_skipped(chunk[start:stop]))
            landmarks = landmarks.after(chunk)
            rows_read += len(chunk.values)
        last_key = checkpoint.last_key if run.last_key is None else run.last_key
        moved = replace(checkpoint, landmarks=landmarks, rows_read=rows_read, last_key=last_key)
        return chunks, moved

    def _store(
        self,
        reader: LineReader,
        run: ParsedLines,
        chunks: list[Chunk],
        checkpoint: Checkpoint,
        warning: str = "",
    ) -> None:
        """Save the selected rows of a run with their checkpoint, and report the other lines."""
        if reader is not self.reader:
            checkpoint = replace(checkpoint, detected=self._detected_lines(reader))
        warnings = [*run.notes, warning] if warning else run.notes
        self.spool.append(chunks, checkpoint, warnings, reader.source())
        self.reader = reader
        self.checkpoint = checkpoint

        if causes := run.aside + [note for note in run.notes if is_about_lines(note)]:
            self.spool.incidents.count("set_aside", len(run.aside) + run.left_out, causes[0])
        if warning:
            self.spool.incidents.changed(warning)

    def _detected_lines(self, reader: LineReader) -> DetectedLines:
        """Return what must be saved in order to get this reader again after a restart."""
        earlier, line = self.checkpoint.detected, reader.table.first_line
        if earlier is None:
            return DetectedLines(reader.sample, b"", line)
        return DetectedLines(earlier.of_first_text, reader.sample, line)


def line_options(options: SourceOptions) -> SourceOptions:
    """Return the options for a run of lines. A footer and a range of rows concern a whole text."""
    changes: dict[str, object] = {"footer": 0}
    if not options.key:
        changes |= {"from_": None, "to": None}
    return options.model_copy(update=changes)
