"""Follows what cannot be read from the middle: a binary or compressed file, or a folder."""

import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import accumulate

import numpy as np

from party.following.incidents import HeldBack, read_differently
from party.following.landmarks import Content, Landmarks
from party.following.rotations import Text
from party.following.spool import Spool
from party.source_options import SourceOptions
from party.sources import open_source
from party.sources.base import Chunk, NoRowsError, Side, Source
from party.sources.cache import Stamp, is_settled, stamp_of
from party.sources.opening import is_plain_text
from party.sources.rows.plan import row_range
from party.sources.rows.table_source import TableSource
from party.state import refuse_state_files

# The rows before the last one taken that are read again, to be sure of the place.
_OVERLAP = 1000
# A folder is listed less often as it fills.
_FILES_A_SECOND = 1000


class RereadingFeed:
    """After each change it finds the last row taken in the source, and takes those beyond it."""

    ended = False

    def __init__(self, spec: str, options: SourceOptions, side: Side, spool: Spool) -> None:
        self._spec, self._options, self._side, self._spool = spec, options, side, spool
        self._marks = Landmarks.loads(spool.get("landmarks"))
        self._pass: Iterator[None] | None = None
        # The state of the files when they were last judged, and why nothing could be taken.
        self._read: tuple[Stamp, bool] | None = None
        self._fault: HeldBack | None = None
        self._rest_until = 0.0
        # Some first files of a folder, and their rows, which need no reading while they last.
        self._behind: tuple[Stamp, int] = (), 0

    @property
    def in_place(self) -> bool:
        return self._fault is None

    def step(self) -> bool:
        steps, self._pass = self._pass or self._take_all(), None
        with suppress(StopIteration, NoRowsError):
            next(steps)
            self._pass = steps
        if self._fault and not self._pass:
            raise self._fault.with_traceback(None)
        return self._pass is not None

    def close(self) -> None:
        self._pass = None

    def _take_all(self) -> Iterator[None]:
        if time.monotonic() < self._rest_until:
            return
        stamp = stamp_of(self._spec)
        self._rest_until = time.monotonic() + len(stamp) // _FILES_A_SECOND
        state = stamp, is_settled(stamp)
        if state == self._read:
            return
        refuse_state_files(path for path, *_ in stamp)
        source = open_source(self._spec, self._options, self._side)
        self._spool.check_shape(source)
        self._fault = None
        try:
            yield from self._take(source, stamp)
        except HeldBack as fault:
            self._fault = fault
        self._read = state

    def _take(self, source: Source, stamp: Stamp) -> Iterator[None]:
        parts = self._parts(source, stamp)
        files, skipped = self._behind
        if stamp[: len(files)] != files or len(parts) <= len(files):
            files, skipped = (), 0
        counts: list[int] = []
        content = Content.of(_counted(parts[len(files) :], counts))
        if skipped and self._marks.find(content) != self._marks.rows - skipped:
            self._behind = (), 0
            yield from self._take(source, stamp)
            return
        start = self._marks.rows - skipped if skipped else self._place(content, source)
        whole = _ends_whole(stamp[-1][0]) and stamp_of(self._spec) == stamp
        tables = [part for part in parts[len(files) :] if isinstance(part, TableSource)]
        notes = list(dict.fromkeys(note for table in tables for note in table.notes))
        stop, seen = len(content) - (not whole), 0
        for chunk in _counted(parts[len(files) :], []) if start < stop else ():
            expected = content.digests[seen : seen + len(chunk.values)]
            if not np.array_equal(Content.of([chunk[: len(expected)]]).digests, expected):
                return  # It changed between the two passes, and so has its stamp.
            new, seen = chunk[max(start - seen, 0) : max(stop - seen, 0)], seen + len(chunk.values)
            if len(new.values):
                self._save(self._marks.after(new), source, [self._marks.unseen(new)], notes)
                yield
        for place, rows in enumerate(accumulate(counts[:-1]), len(files) + 1):
            if rows + _OVERLAP <= stop:
                self._behind = stamp[:place], skipped + rows

    def _place(self, content: Content, source: Source) -> int:
        """How many of the source's rows were taken."""
        marks, totals, label = self._marks, self._spool.totals, self._spec
        recalled = totals.rows and not self._spool.get("landmarks")
        if recalled:
            # Release 1 kept no landmarks, so the rows that it stored must serve.
            latest = Content.of(self._spool.latest(_OVERLAP))
            stored = content.digests[totals.rows - len(latest) : totals.rows]
            if len(content) < totals.rows or 2 * (stored != latest.digests).sum() > len(latest):
                raise read_differently(label)
            marks = self._marks = marks.up_to(content, totals.rows)
        rows = marks.find(content) if marks.rows else 0
        if rows == marks.rows:
            if recalled:
                self._save(marks, source, [])
            return rows
        if rows is not None and (source.key_kind or marks.is_trimmed(content, rows)):
            self._save(marks.up_to(content, rows), source, [], rotated=b"yes")
            return rows
        if source.key_kind != "time":
            raise HeldBack(
                f"the {marks.rows:,} rows taken from {label} are no longer there in their order, "
                "so later rows could be paired wrongly; put it back as it was, or start both "
                "sides with a new --state on files that begin at the same row"
            )
        self._save(marks.for_next_file(self._spool.time_reached), source, [], rotated=b"yes")
        self._spool.incidents.replaced()
        return 0

    def _save(
        self,
        marks: Landmarks,
        source: Source,
        chunks: list[Chunk],
        notes: Iterable[str] = (),
        **kept: bytes,
    ) -> None:
        self._spool.append(chunks, {"landmarks": marks.dumps(), **kept}, notes, source)
        self._marks = marks

    def _parts(self, source: Source, stamp: Stamp) -> list[Source]:
        """A source for each file, or one for all if the options count rows across them."""
        if isinstance(source, TableSource) and row_range(self._options) == (0, None):
            tables = source.table.parts()
            if len(tables) == len(stamp) > 1:
                return [source.part(table) for table in tables]
        return [source]


def _counted(parts: list[Source], counts: list[int]) -> Iterator[Chunk]:
    """The parts' rows as they stand, while `counts` gets the number in each part."""
    for part in parts:
        counts.append(0)
        for chunk in part.unchecked_chunks() if isinstance(part, TableSource) else part.chunks():
            counts[-1] += len(chunk.values)
            yield chunk


def _ends_whole(path: str) -> bool:
    """Whether the file's last row is sure to be complete."""
    with suppress(OSError), open(path, "rb") as file:
        text = Text(file)
        ending = text.read(max(text.size - 4, 0)).rstrip(b"\0")
        return not text.size or ending.endswith((b"\n", b"\r")) or not is_plain_text(path)
    return False
