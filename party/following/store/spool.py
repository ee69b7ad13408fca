"""The rows taken so far and the place reached in the source, saved together in SQLite.

The tables, which `migrations.py` makes, are:

- `segments`: some consecutive rows, numbered from `start` to before `stop`. It has their `keys`
  and `cells` as arrays, their least and greatest keys (`low`, `high`), and when they were `taken`.
- `progress`: one row, with the `SpoolTotals` and the `Checkpoint` as JSON.
- `detected_lines`: at most one row, with the checkpoint's `DetectedLines`.
"""

import sqlite3
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import astuple, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from party.following.incidents import Incidents
from party.following.store import clock
from party.following.store.checkpoint import Checkpoint, DetectedLines
from party.following.store.totals import LateRun, LostCount, SpoolTotals
from party.sources.base import Chunk, Source
from party.sources.cells.times import show_time
from party.sources.rows.sorting import keys_of
from party.state import Database, StorageError
from protocol.arrays import Bools, Ints
from protocol.errors import MismatchError, SourceError
from protocol.wire.rows import Window

# A segment whose span of keys has d digits starts less than 10^d before any key that it holds.
# So a window costs twenty seeks, however many segments there are.
_SPANS = ", ".join(f"({digits}, {10**digits})" for digits in range(1, 21))
_SEGMENTS_WITH_KEYS = f"""
WITH spans (digits, reach) AS (VALUES {_SPANS})
SELECT start FROM spans CROSS JOIN segments INDEXED BY by_span
WHERE length(high - low) = digits AND low >= ?1 - reach AND low < ?2 AND high >= ?1
"""
_SEGMENTS_WITH_ROWS = """
SELECT start FROM segments WHERE start < ?2 AND stop > ?1
AND start >= coalesce((SELECT max(start) FROM segments WHERE start <= ?1), 0)
"""
# New rows join the last segment while it is small and of the same hour. A slow logger would
# otherwise leave a segment for each row.
_SMALL_SEGMENT_BYTES = 1 << 14
_HOUR = 3600


@dataclass
class _NewTimes:
    """What was seen of the times of the rows in one call of `append`."""

    future: list[int] = field(default_factory=list)
    late: list[int] = field(default_factory=list)
    # The least and the greatest time of each chunk.
    ends: list[int] = field(default_factory=list)


class Spool:
    """Stores rows, with the totals and the checkpoint that go with them."""

    def __init__(self, database: Database, incidents: Incidents) -> None:
        self.path = database.path
        self.incidents = incidents
        self._database = database
        self.totals = SpoolTotals()
        self.checkpoint = Checkpoint()
        if saved := database.row("SELECT totals, checkpoint FROM progress"):
            lines = database.row("SELECT * FROM detected_lines")
            detected = DetectedLines(*lines) if lines else None
            self.totals = SpoolTotals.from_json(saved["totals"])
            self.checkpoint = Checkpoint.from_json(saved["checkpoint"], detected)
        self._openings = database.openings
        # The source was once read to its end, so rows now come in the order they are written.
        self.live = False
        # How many of the latest lines, with no good row among them, no window will hold.
        self.useless_lines = 0

    @property
    def stale(self) -> bool:
        """Whether its file was replaced, so that what is in memory no longer describes it."""
        return self._openings != self._database.openings

    def close(self) -> None:
        self._database.close()

    # Writing

    def append(
        self,
        chunks: Iterable[Chunk],
        checkpoint: Checkpoint,
        warnings: Sequence[str] = (),
        source: Source | None = None,
    ) -> None:
        """Add rows of `source`, and move to the checkpoint. If it raises, nothing is saved."""
        times = _NewTimes()
        with self._writing() as db:
            first_row = self.totals.rows
            totals = self.totals if source is None else self.totals.describing(source)
            for chunk in chunks:
                if len(chunk.values):
                    totals = self._add(db, chunk, totals, times)
            totals = totals.with_warnings(warnings, first_row, times.ends)
            self._commit(replace(totals, updated=time.time()), checkpoint)

        self.incidents.count("taken", totals.rows - first_row)
        if times.future:
            detail = f"{show_time(times.future[0])} is far in the future"
            self.incidents.count("set_aside", len(times.future), detail)
        if times.late:
            detail = f"{show_time(times.late[0])} came after its window was cut"
            self.incidents.count("late", len(times.late), detail)

    def update(self, **changes: Any) -> None:
        """Change some fields of the totals."""
        with self._writing():
            self._commit(replace(self.totals, **changes), self.checkpoint)

    def lose_count(self, reason: str) -> None:
        """Record that later rows may not have the numbers that the other side has for them."""
        if self.totals.lost_count is None:
            self.update(lost_count=LostCount(self.totals.rows, reason))
            self.incidents.changed(reason)

    def reset(self, totals: SpoolTotals, checkpoint: Checkpoint) -> None:
        """Delete every row, and start again from these totals and this checkpoint."""
        with self._writing() as db:
            db.execute("DELETE FROM segments")
            self._commit(totals, checkpoint)

    def discard_before(self, window: Window) -> None:
        """Delete the segments that lie wholly before a window."""
        # The first test of each pair follows from the second, but lets SQLite use an index.
        if window.timed:
            self._discard("low < ?1 AND high < ?1", window.start)
        else:
            self._discard("start < ?1 AND stop <= ?1", window.start)

    def rewind(self, to_key: int, from_row: int) -> None:
        """Count the windows from `to_key` on as not yet cut, and delete the rows before one."""
        with self._writing() as db:
            for start in self.segments(self.totals.first_kept_row, from_row, timed=False):
                rest = self.read(start)[from_row - start :]
                db.execute("DELETE FROM segments WHERE start = ?", [start])
                if len(rest.values):
                    _write_segment(
                        db,
                        from_row,
                        keys_of(rest).tobytes(),
                        rest.values.tobytes(),
                        len(rest.values),
                    )
            totals = replace(
                self.totals,
                first_kept_row=max(self.totals.first_kept_row, from_row),
                last_discarded_key=to_key - 1,
                cut_until=to_key,
                late_run=None,
            )
            self._commit(totals, self.checkpoint)
        self.useless_lines = 0

    def discard_older_than(self, seconds: float) -> None:
        """Delete the segments that were taken longer ago than this."""
        self._discard("taken < ?1", time.time() - seconds)

    # Reading

    def check_columns(self, source: Source) -> None:
        """Raise if the source's columns or kind of key differ from those of the stored rows."""
        totals = self.totals
        same = list(source.columns) == totals.columns and source.key_kind == totals.key_kind
        if totals.columns and not same:
            label = self.incidents.label
            raise SourceError(f"the columns of {label} have changed; choose another --state")

    def segments(self, start: int, stop: int, timed: bool) -> list[int]:
        """Return the first row of each segment that may hold these rows, or these times."""
        query = _SEGMENTS_WITH_KEYS if timed else _SEGMENTS_WITH_ROWS
        with self._database.reading() as db:
            return sorted(row["start"] for row in db.execute(query, [start, stop]))

    def read(self, start: int) -> Chunk:
        """Return the rows of the segment that starts at this row."""
        segment = self._database.row("SELECT keys, cells FROM segments WHERE start = ?", start)
        if segment is None:
            raise MismatchError("the rows were discarded while being read; keep history longer")
        values = np.frombuffer(segment["cells"]).reshape(-1, len(self.totals.columns))
        return Chunk(values, _keys_in(segment["keys"]))

    def latest(self, rows: int) -> Iterator[Chunk]:
        """Yield up to so many of the last rows, as far as they are kept."""
        first = max(self.totals.rows - rows, self.totals.first_kept_row)
        for start in self.segments(first, self.totals.rows, timed=False):
            yield self.read(start)[max(first - start, 0) :]

    def first_key(self, least: int) -> int | None:
        """Return the least stored key that is `least` or more."""
        with self._database.reading():
            (low,) = self._database.row("SELECT min(low) FROM segments WHERE low >= ?", least)
            found = [] if low is None else [low]
            # These segments start before that key and reach it.
            for start in self.segments(least, least, timed=True):
                keys = keys_of(self.read(start))
                found.append(int(keys[keys >= least].min()))
        return min(found, default=None)

    def count_in(self, window: Window) -> int:
        """Count the stored rows in a window of time."""
        count = 0
        with self._database.reading():
            for start in self.segments(window.start, window.stop, timed=True):
                keys = keys_of(self.read(start))
                count += int(((keys >= window.start) & (keys < window.stop)).sum())
        return count

    # The parts of a transaction

    def _add(
        self, db: sqlite3.Connection, chunk: Chunk, totals: SpoolTotals, times: _NewTimes
    ) -> SpoolTotals:
        """Insert a chunk, but for rows far in the future, and return the totals after it."""
        useless = np.zeros(len(chunk.values), bool)
        if totals.timed:
            keys = keys_of(chunk)
            future = clock.jumps_past_tomorrow(totals.recent_keys, keys)
            late = np.zeros_like(future) if totals.cut_until is None else keys < totals.cut_until
            times.future += keys[future].tolist()
            times.late += keys[late].tolist()
            times.ends += [int(keys.min()), int(keys.max())]
            chunk, useless = chunk[~future], future | late
            # Rows that came while the service was stopped are in the order of writing too.
            in_order = self.live or totals.in_use
            totals = replace(
                totals,
                recent_keys=clock.with_new_keys(totals.recent_keys, keys_of(chunk), in_order),
                late_run=_late_run(totals, keys_of(chunk), late[~future]),
            )
        self._count_useless(useless)
        if len(chunk.values):
            _insert(db, chunk, totals.rows)
        return replace(totals, rows=totals.rows + len(chunk.values))

    def _count_useless(self, useless: Bools) -> None:
        """Count the useless rows since the last good one."""
        if useless.all():
            self.useless_lines += len(useless)
        else:
            last_good = int(np.flatnonzero(~useless)[-1])
            self.useless_lines = len(useless) - 1 - last_good

    def _discard(self, condition: str, bound: float) -> None:
        """Delete the segments that meet a condition, and record how far rows may be missing."""
        with self._writing() as db:
            # The unary plus keeps SQLite from scanning another index for the maximum.
            query = f"SELECT max(+stop), max(+high) FROM segments WHERE {condition}"
            stop, high = db.execute(query, [bound]).fetchone()
            if stop is None:
                return
            db.execute(f"DELETE FROM segments WHERE {condition}", [bound])
            totals = replace(self.totals, first_kept_row=max(stop, self.totals.first_kept_row))
            if (reached := totals.time_reached) is not None:
                # A stray time among the discarded rows must not take later windows with it.
                high = min(high, reached)
                oldest = db.execute("SELECT high FROM segments ORDER BY start LIMIT 1").fetchone()
                if oldest:
                    high = min(high, oldest["high"])
                if totals.last_discarded_key is None or high > totals.last_discarded_key:
                    totals = replace(totals, last_discarded_key=high)
            self._commit(totals, self.checkpoint)

    @contextmanager
    def _writing(self) -> Iterator[sqlite3.Connection]:
        """Begin a transaction, unless the spool's file was replaced."""
        with self._database.writing() as db:
            if self.stale:
                raise StorageError("the state folder was replaced, and is being opened again")
            yield db

    def _commit(self, totals: SpoolTotals, checkpoint: Checkpoint) -> None:
        """End the open transaction. What is in memory changes only once it is on the disk."""
        with self._database.writing() as db:
            db.execute(
                "REPLACE INTO progress (id, totals, checkpoint) VALUES (1, ?, ?)",
                [totals.to_json(), checkpoint.to_json()],
            )
            if checkpoint.detected != self.checkpoint.detected:
                db.execute("DELETE FROM detected_lines")
                if checkpoint.detected:
                    lines = astuple(checkpoint.detected)
                    db.execute("INSERT INTO detected_lines VALUES (?, ?, ?)", lines)
            marker = rotation_marker(self.path.parent)
            if checkpoint.rotated and not marker.exists():
                marker.touch()
        self.totals = totals
        self.checkpoint = checkpoint


def rotation_marker(folder: Path) -> Path:
    """Return the empty file that says that rows were rotated away. It outlives a deleted spool."""
    return folder.with_suffix(".rotated")


def _late_run(totals: SpoolTotals, keys: Ints, late: Bools) -> LateRun | None:
    """Return the run of late rows that the spool ends with once these rows are added."""
    if not len(keys):
        return totals.late_run
    if not late[-1]:
        return None
    first = 0 if late.all() else int(np.flatnonzero(~late)[-1]) + 1
    run = LateRun(totals.rows + first, int(keys[first:].min()))
    if first == 0 and totals.late_run is not None:
        return replace(totals.late_run, least_key=min(totals.late_run.least_key, run.least_key))
    return run


def _insert(db: sqlite3.Connection, chunk: Chunk, start: int) -> None:
    """Store rows that are numbered from `start`, in a new segment or at the end of the last."""
    keys = None if chunk.keys is None else chunk.keys.tobytes()
    cells = chunk.values.tobytes()
    stop = start + len(chunk.values)
    now = time.time()
    last = db.execute(
        "SELECT start, stop, taken, length(cells) AS size FROM segments ORDER BY start DESC LIMIT 1"
    ).fetchone()
    if (
        last is not None
        and last["stop"] == start
        and last["taken"] // _HOUR == now // _HOUR
        and last["size"] + len(cells) <= _SMALL_SEGMENT_BYTES
    ):
        start = last["start"]
        old = db.execute("SELECT keys, cells FROM segments WHERE start = ?", [start]).fetchone()
        cells = old["cells"] + cells
        if keys is not None:
            keys = old["keys"] + keys
    _write_segment(db, start, keys, cells, stop - start)


def _write_segment(
    db: sqlite3.Connection, start: int, keys: bytes | None, cells: bytes, rows: int
) -> None:
    low = high = None
    if (all_keys := _keys_in(keys)) is not None:
        low, high = int(all_keys.min()), int(all_keys.max())
    segment = (start, start + rows, low, high, time.time(), keys, cells)
    db.execute("REPLACE INTO segments VALUES (?, ?, ?, ?, ?, ?, ?)", segment)


def _keys_in(stored: bytes | None) -> Ints | None:
    return None if stored is None else np.frombuffer(stored, np.int64)
