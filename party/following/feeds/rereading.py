"""Follows what cannot be read from the middle: a binary or compressed file, or a folder.

After each change it makes two passes. The first finds the last row taken, and the second takes the
rows after it. A folder's old files are left out of both for as long as they do not change.
"""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from party.following.decision import Action, Fate, FeedFacts, Relation, decide
from party.following.feeds.open_file import OpenFile
from party.following.incidents import HeldBack
from party.following.landmarks import Content, Landmarks, row_digests
from party.following.matching import Match, find_last_row
from party.following.store.spool import Spool
from party.source_options import SourceOptions
from party.sources import open_source
from party.sources.base import Chunk, NoRowsError, Side, Source
from party.sources.cache import Stamp, is_settled, stamp_of
from party.sources.opening import is_plain_text
from party.sources.rows.bounds import row_range
from party.sources.rows.table_source import TableSource
from party.state import refuse_state_files

# At least so many rows before the last one taken are read again, to be sure of the place.
_OVERLAP_ROWS = 1000
# A folder is listed less often as it fills: once a second for each so many files.
_FILES_A_SECOND = 1000
# A line end takes at most so many bytes, in UTF-32.
_LINE_END_BYTES = 4


class _Look(NamedTuple):
    """The state of the source's files at one look."""

    stamp: Stamp
    # They were old enough for any further change to show in the stamp.
    settled: bool


class _OldFiles(NamedTuple):
    """Some first files of a folder, all of whose rows were taken."""

    stamp: Stamp = ()
    rows: int = 0


@dataclass(frozen=True)
class _FirstPass:
    """The files after the old ones, and what reading them showed."""

    old_files: _OldFiles
    parts: list[Source]
    rows_in_parts: list[int]
    content: Content


class RereadingFeed:
    """Takes the rows that a source has gained since it was last read."""

    ended = False

    def __init__(self, spec: str, options: SourceOptions, side: Side, spool: Spool) -> None:
        self._spec = spec
        self._options = options
        self._side = side
        self._spool = spool
        # The reading in progress. It stops after each chunk, so that a step is short.
        self._reading: Iterator[None] | None = None
        self._next_look = 0.0
        # The files as they were at the last reading, and why it could take nothing.
        self._last_look: _Look | None = None
        self._fault: HeldBack | None = None
        self._old_files = _OldFiles()

    @property
    def in_place(self) -> bool:
        return self._fault is None

    def step(self) -> bool:
        reading = self._reading or self._read_if_changed()
        # If it ends or fails, the next step starts another.
        self._reading = None
        with suppress(StopIteration, NoRowsError):
            next(reading)
            self._reading = reading
            return True
        if self._fault:
            raise self._fault.with_traceback(None)
        return False

    def close(self) -> None:
        self._reading = None

    @property
    def _landmarks(self) -> Landmarks:
        return self._spool.checkpoint.landmarks

    def _read_if_changed(self) -> Iterator[None]:
        """Read the source if it has changed, and yield after each chunk that is taken."""
        if time.monotonic() < self._next_look:
            return
        stamp = stamp_of(self._spec)
        self._next_look = time.monotonic() + len(stamp) // _FILES_A_SECOND
        look = _Look(stamp, is_settled(stamp))
        if look == self._last_look:
            return
        refuse_state_files(path for path, *_ in stamp)
        source = open_source(self._spec, self._options, self._side)
        self._spool.check_columns(source)
        self._fault = None
        try:
            first_pass, match = self._observe(source, stamp)
            start = self._act(source, first_pass.content, match)
            yield from self._take_rows(source, stamp, first_pass, start)
        except HeldBack as fault:
            self._fault = fault
        self._last_look = look

    def _observe(self, source: Source, stamp: Stamp) -> tuple[_FirstPass, Match]:
        """Make the first pass, and find the last row taken in it."""
        parts, old = self._parts(source, stamp), self._old_files
        if old.rows and stamp[: len(old.stamp)] == old.stamp and len(parts) > len(old.stamp):
            first_pass = _read_through(parts, old)
            match = find_last_row(self._landmarks, first_pass.content)
            if match and old.rows + match.rows == self._landmarks.rows:
                return first_pass, Match(Relation.GROWN, match.rows)

        self._old_files = _OldFiles()
        first_pass = _read_through(parts, self._old_files)
        if not self._landmarks.rows:
            return first_pass, Match(Relation.GROWN, 0)
        # Such a source is never rotated, so without the last row it can only be another version.
        match = find_last_row(self._landmarks, first_pass.content)
        return first_pass, match or Match(Relation.REWRITTEN, 0)

    def _act(self, source: Source, content: Content, match: Match) -> int:
        """Carry out the decision about the match, and return the first row to take."""
        keyed, timed = source.key_kind is not None, source.key_kind == "time"
        decision = decide(FeedFacts(Fate.IN_PLACE, match.relation, keyed, timed))
        decision.raise_cause(self._spec)
        if decision.action is Action.RESUME and match.rows != self._landmarks.rows:
            self._renumber(self._landmarks.for_other_version(content, match.rows), source)
        elif decision.action is Action.READ_LATER_ROWS:
            self._renumber(self._landmarks.for_next_file(self._spool.totals.time_reached), source)
            self._spool.incidents.skipping_old_rows()
        return match.rows

    def _renumber(self, landmarks: Landmarks, source: Source) -> None:
        """Save the landmarks of a source whose rows no longer have their old numbers."""
        checkpoint = replace(self._spool.checkpoint, landmarks=landmarks, rotated=True)
        self._spool.append([], checkpoint, source=source)

    def _take_rows(
        self, source: Source, stamp: Stamp, first_pass: _FirstPass, start: int
    ) -> Iterator[None]:
        """Make the second pass, taking the rows from `start` on, and yield after each chunk."""
        digests = first_pass.content.digests
        stop = len(digests)
        last_path, *_ = stamp[-1]
        if not _ends_with_whole_row(last_path) or stamp_of(self._spec) != stamp:
            stop -= 1
        warnings = _warnings_of(first_pass.parts)

        row = 0
        for chunk in chunks_of(first_pass.parts) if start < stop else ():
            expected = digests[row : row + len(chunk.values)]
            if not np.array_equal(row_digests(chunk[: len(expected)]), expected):
                # It changed between the two passes. So has its stamp, and it will be read again.
                return
            new = chunk[max(start - row, 0) : max(stop - row, 0)]
            row += len(chunk.values)
            if len(new.values):
                landmarks = self._landmarks
                checkpoint = replace(self._spool.checkpoint, landmarks=landmarks.after(new))
                self._spool.append([landmarks.without_skipped(new)], checkpoint, warnings, source)
                yield
        self._old_files = _old_files_after(first_pass, stamp, stop)

    def _parts(self, source: Source, stamp: Stamp) -> list[Source]:
        """Return a source for each file, or one for all if the options count rows across them."""
        if isinstance(source, TableSource) and row_range(self._options) == (0, None):
            tables = source.table.parts()
            if len(tables) > 1 and len(tables) == len(stamp):
                return [source.part(table) for table in tables]
        return [source]


def chunks_of(parts: Sequence[Source]) -> Iterator[Chunk]:
    """Yield the rows of some sources as they stand, with no check or merging of their keys."""
    for part in parts:
        yield from part.unchecked_chunks() if isinstance(part, TableSource) else part.chunks()


def _read_through(all_parts: list[Source], old_files: _OldFiles) -> _FirstPass:
    """Read the parts after the old files, and count the rows in each."""
    parts = all_parts[len(old_files.stamp) :]
    rows_in_parts = [0] * len(parts)

    def counted_chunks() -> Iterator[Chunk]:
        for number, part in enumerate(parts):
            for chunk in chunks_of([part]):
                rows_in_parts[number] += len(chunk.values)
                yield chunk

    content = Content.of(counted_chunks())
    return _FirstPass(old_files, parts, rows_in_parts, content)


def _old_files_after(first_pass: _FirstPass, stamp: Stamp, rows_taken: int) -> _OldFiles:
    """Return the files that need no reading, once so many rows of a first pass are taken."""
    files = len(first_pass.old_files.stamp)
    rows = 0
    for rows_in_file in first_pass.rows_in_parts[:-1]:
        if rows + rows_in_file + _OVERLAP_ROWS > rows_taken:
            break
        files += 1
        rows += rows_in_file
    return _OldFiles(stamp[:files], first_pass.old_files.rows + rows)


def _warnings_of(parts: list[Source]) -> list[str]:
    """Return the warnings from reading the parts, each of them once."""
    tables = [part for part in parts if isinstance(part, TableSource)]
    return list(dict.fromkeys(note for table in tables for note in table.notes))


def _ends_with_whole_row(path: str) -> bool:
    """Return whether the file's last row is sure to be complete."""
    with suppress(OSError), open(path, "rb") as handle:
        file = OpenFile(handle)
        ending = file.read(max(file.size - _LINE_END_BYTES, 0)).rstrip(b"\0")
        return not file.size or ending.endswith((b"\n", b"\r")) or not is_plain_text(path)
    return False
