"""The rows taken in so far and the place reached in the source, saved in one transaction."""

import json
import sqlite3
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from party.following import clock
from party.following.incidents import Incidents
from party.sources.base import Chunk, KeyKind, Source
from party.sources.cells.times import show_time
from party.sources.rows.sorting import keys_of
from party.state import Database, StateError, StorageError
from protocol.errors import MismatchError, SourceError
from protocol.wire.doubts import Doubt
from protocol.wire.rows import Window

# Release 1 made these tables without giving them a version.
_VERSION_1 = """
CREATE TABLE IF NOT EXISTS kept (name TEXT PRIMARY KEY, data BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS segments (
    start INTEGER PRIMARY KEY, stop INTEGER NOT NULL, low INTEGER, high INTEGER,
    taken REAL NOT NULL, keys BLOB, cells BLOB NOT NULL
);
CREATE INDEX IF NOT EXISTS by_stop ON segments (stop);
CREATE INDEX IF NOT EXISTS by_key ON segments (high, low);
CREATE INDEX IF NOT EXISTS by_age ON segments (taken)
"""
_VERSION_2 = """
DROP INDEX by_stop;
DROP INDEX by_key;
CREATE INDEX by_low ON segments (low);
CREATE INDEX by_span ON segments (length(high - low), low, high)
"""
# A segment whose span of keys has d digits starts less than 10^d before any key that it holds.
# So a window costs twenty seeks, however many segments there are.
_WITH_KEYS = f"""
WITH spans (digits, reach) AS (VALUES {", ".join(f"({d}, {10**d})" for d in range(1, 21))})
SELECT start FROM spans CROSS JOIN segments INDEXED BY by_span
WHERE length(high - low) = digits AND low >= ?1 - reach AND low < ?2 AND high >= ?1
"""
_WITH_ROWS = """
SELECT start FROM segments WHERE start < ?2 AND stop > ?1
AND start >= coalesce((SELECT max(start) FROM segments WHERE start <= ?1), 0)
"""
# New rows join the last segment while it is small and of the same hour.
_SMALL_BYTES = 1 << 14
_HOUR = 3600
_NOTES = 10


@dataclass(frozen=True)
class Totals:
    """What a spool knows of all the rows that it ever took in."""

    # The source and options that the rows first came from, and others that give the same rows.
    identity: str
    aliases: list[str] = field(default_factory=list)
    columns: list[str] = field(default_factory=list)
    key_kind: KeyKind | None = None
    rows: int = 0
    # So many of them were taken by another spool, whose count this one goes on with.
    inherited: int = 0
    updated: float = 0
    # With a time key, the keys that tell the time reached, and the end of the last window cut.
    front: list[int] = field(default_factory=list)
    closed: int | None = None
    # Some window was cut.
    in_use: bool = False
    # Rows before this one, and keys up to this one, may have been discarded.
    floor: int = 0
    key_floor: int | None = None
    # The rows whose numbers are sure, if not all, and why the others' are not.
    counted: tuple[int, str] | None = None
    notes: list[str] = field(default_factory=list)
    # Warnings about a few lines, each after the rows, and the keys, that those were among.
    passing: list[tuple[int, int, int, int, str]] = field(default_factory=list)
    alignment: dict[str, Any] | None = None
    # The rate and the zone that the source itself gives.
    own_clock: tuple[float | None, str | None] = None, None
    # Whether keys must go on being read by release 1's rules. None until that is found out.
    old_keys: bool | None = False


class Spool:
    """Rows in segments, some named bytes, and the totals."""

    def __init__(self, path: Path, incidents: Incidents) -> None:
        self.path, self.incidents = path, incidents
        try:
            self._database = Database(path, (_VERSION_1, _VERSION_2), shared=True)
        except StateError as error:
            raise SourceError(str(error)) from None
        self.totals = _loaded(json.loads(self.get("totals") or b'{"identity": ""}'))
        self._opening = self._database.openings
        # The source was once read to its end, so rows now come in the order they are written.
        self.live = False
        # How many of the latest rows in a row no window will hold.
        self.unused = 0

    @property
    def stale(self) -> bool:
        """Whether its file was replaced, so that what is in memory no longer describes it."""
        return self._opening != self._database.openings

    @property
    def time_reached(self) -> int | None:
        return clock.reached(self.totals.front)

    def get(self, name: str) -> bytes:
        found = self._database.row("SELECT data FROM kept WHERE name = ?", name)
        return bytes(found[0]) if found else b""

    def reset(self, totals: Totals, kept: Mapping[str, bytes]) -> None:
        with self._writing() as db:
            db.execute("DELETE FROM segments")
            db.execute("DELETE FROM kept")
            self._commit(totals, kept)

    def update(self, **changes: Any) -> None:
        with self._writing():
            self._commit(replace(self.totals, **changes), {})

    def lose_count(self, reason: str) -> None:
        """From here on, a row's number may not be the one that the other side has for it."""
        if self.totals.counted is None:
            self.update(counted=(self.totals.rows, reason))
            self.incidents.changed(reason)

    def append(
        self,
        chunks: Iterable[Chunk],
        kept: Mapping[str, bytes],
        notes: Iterable[str] = (),
        source: Source | None = None,
    ) -> None:
        """Add rows of `source`, and keep some named bytes. If it raises, nothing has changed."""
        notes, future, late, ends = list(notes), list[int](), list[int](), list[int]()
        with self._writing() as db:
            totals, before = self.totals, self.totals.rows
            if source is not None:
                aligned = asdict(source.alignment) if source.alignment else None
                totals = replace(totals, columns=list(source.columns), key_kind=source.key_kind)
                own = None if source.clock.stated else source.clock.rate, source.clock.zone
                totals = replace(totals, alignment=aligned, own_clock=own)
            for chunk in (chunk for chunk in chunks if len(chunk.values)):
                wasted = np.zeros(len(chunk.values), bool)
                if totals.key_kind == "time":
                    keys = keys_of(chunk)
                    astray = clock.in_the_future(totals.front, keys)
                    behind = keys < (keys.min() if totals.closed is None else totals.closed)
                    future, late = future + keys[astray].tolist(), late + keys[behind].tolist()
                    chunk, wasted = chunk[~astray], astray | behind
                    ends += [int(keys.min()), int(keys.max())]
                    front = clock.advanced(totals.front, keys_of(chunk), self.live)
                    totals = replace(totals, front=front)
                self.unused = (
                    self.unused + len(wasted) if wasted.all() else int(wasted[::-1].argmin())
                )
                if len(chunk.values):
                    self._insert(db, chunk, totals.rows)
                    totals = replace(totals, rows=totals.rows + len(chunk.values))
            self._commit(_noted(replace(totals, updated=time.time()), notes, before, ends), kept)
        self.incidents.count("taken", totals.rows - before)
        for outcome, times, reason in (
            ("set_aside", future, "is far in the future"),
            ("late", late, "came after its window was cut"),
        ):
            if times:
                self.incidents.count(outcome, len(times), f"{show_time(times[0])} {reason}")

    def check_shape(self, source: Source) -> None:
        totals = self.totals
        shape = list(source.columns), source.key_kind
        if totals.columns and shape != (totals.columns, totals.key_kind):
            label = self.incidents.label
            raise SourceError(f"the columns of {label} have changed; choose another --state")

    def segments(self, start: int, stop: int, timed: bool) -> list[int]:
        """The first row of each segment that may hold these rows, or these keys."""
        with self._database.reading() as db:
            found = db.execute(_WITH_KEYS if timed else _WITH_ROWS, [start, stop])
            return sorted(first for (first,) in found)

    def read(self, start: int) -> Chunk:
        found = self._database.row("SELECT keys, cells FROM segments WHERE start = ?", start)
        if found is None:
            raise MismatchError("the rows were discarded while being read; keep history longer")
        values = np.frombuffer(found[1]).reshape(-1, len(self.totals.columns))
        return Chunk(values, found[0] and np.frombuffer(found[0], np.int64))

    def latest(self, rows: int) -> Iterator[Chunk]:
        """Up to so many of the last rows, as far as they are kept."""
        first = max(self.totals.rows - rows, self.totals.floor)
        for start in self.segments(first, self.totals.rows, False):
            yield self.read(start)[max(first - start, 0) :]

    def first_key(self, least: int) -> int | None:
        """The least key from `least` on."""
        with self._database.reading():
            (low,) = self._database.row("SELECT min(low) FROM segments WHERE low >= ?", least)
            across = (keys_of(self.read(start)) for start in self.segments(least, least, True))
            found = [int(keys[keys >= least].min()) for keys in across]
        return min(found if low is None else [low, *found], default=None)

    def count_in(self, window: Window) -> int:
        with self._database.reading():
            starts = self.segments(window.start, window.stop, True)
            found = (keys_of(self.read(start)) for start in starts)
            return sum(int(((keys >= window.start) & (keys < window.stop)).sum()) for keys in found)

    def discard_before(self, window: Window) -> None:
        first, last = ("low", "high + 1") if window.timed else ("start", "stop")
        self._discard(f"{first} < ?1 AND {last} <= ?1", window.start)

    def discard_older_than(self, seconds: float) -> None:
        self._discard("taken < ?1", time.time() - seconds)

    def close(self) -> None:
        self._database.close()

    def _discard(self, condition: str, bound: float) -> None:
        with self._writing() as db:
            query = f"SELECT max(+stop), max(+high) FROM segments WHERE {condition}"
            stop, high = db.execute(query, [bound]).fetchone()
            if stop is None:
                return
            db.execute(f"DELETE FROM segments WHERE {condition}", [bound])
            totals = replace(self.totals, floor=max(stop, self.totals.floor))
            if (reached := self.time_reached) is not None:
                # A stray time among the discarded rows must not take later windows with it.
                oldest = db.execute("SELECT high FROM segments ORDER BY start LIMIT 1").fetchone()
                high = min(high, reached, *(oldest or ()))
                totals = replace(totals, key_floor=max(high, totals.key_floor or high))
            self._commit(totals, {})

    def _insert(self, db: sqlite3.Connection, chunk: Chunk, start: int) -> None:
        """A slow logger would otherwise leave a segment for each row."""
        keys = None if chunk.keys is None else chunk.keys.tobytes()
        stop, cells, now = start + len(chunk.values), chunk.values.tobytes(), time.time()
        query = "SELECT start, stop, taken, length(cells) FROM segments ORDER BY start DESC LIMIT 1"
        last = db.execute(query).fetchone()
        joins = last and last[1] == start and last[2] // _HOUR == now // _HOUR
        if joins and last[3] + len(cells) <= _SMALL_BYTES:
            start = last[0]
            old = db.execute("SELECT keys, cells FROM segments WHERE start = ?", [start]).fetchone()
            keys, cells = keys and old[0] + keys, old[1] + cells
        low = high = None
        if keys:
            low, high = (int(end(np.frombuffer(keys, np.int64))) for end in (np.min, np.max))
        row = (start, stop, low, high, now, keys, cells)
        db.execute("REPLACE INTO segments VALUES (?, ?, ?, ?, ?, ?, ?)", row)

    @contextmanager
    def _writing(self) -> Iterator[sqlite3.Connection]:
        with self._database.writing() as db:
            if self.stale:
                raise StorageError("the state folder was replaced, and is being opened again")
            yield db

    def _commit(self, totals: Totals, kept: Mapping[str, bytes]) -> None:
        """End the open transaction. The totals in memory change only once it is on the disk."""
        items = [*kept.items(), ("totals", json.dumps(asdict(totals)).encode())]
        with self._database.writing() as db:
            db.executemany("REPLACE INTO kept VALUES (?, ?)", items)
            if kept.get("rotated"):
                rotation_mark(self.path.parent).touch()
        self.totals = totals


def is_passing(note: str) -> bool:
    """Whether a warning is about a few lines, and not about how all are read."""
    return note.endswith(Doubt.LINES_LEFT_OUT.tag)


def rotation_mark(folder: Path) -> Path:
    """An empty file that says that rows were rotated away. It outlives a deleted spool."""
    return folder.with_suffix(".rotated")


def _noted(totals: Totals, notes: list[str], first: int, keys: list[int]) -> Totals:
    """The totals with warnings about the rows from `first` on, whose keys end so."""
    keys = keys or totals.front[-1:] or [0]
    among = first, max(totals.rows - 1, first), min(keys), max(keys)
    passing = [*totals.passing, *((*among, note) for note in filter(is_passing, notes))]
    lasting = dict.fromkeys([*totals.notes, *(note for note in notes if not is_passing(note))])
    return replace(totals, notes=list(lasting)[-_NOTES:], passing=passing[-_NOTES:])


def _loaded(fields: dict[str, Any]) -> Totals:
    if "last_key" in fields:
        # Release 1 took its greatest key for the time reached, even if it was a stray one.
        last, floor = fields.pop("last_key"), fields["key_floor"]
        fields["front"] = [last] if last is not None and fields["key_kind"] == "time" else []
        fields["key_floor"] = None if floor is None or floor > time.time() * 1e6 else floor
        fields["old_keys"] = None if fields["rows"] and fields["key_kind"] else False
    return Totals(**fields)
