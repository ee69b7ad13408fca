"""The rows taken in so far and the place reached in the source, saved in one transaction."""

import json
import sqlite3
import threading
import time
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import numpy as np

from party.sources.base import Chunk, KeyKind
from protocol.errors import MismatchError, SourceError
from protocol.rows import Window

_SCHEMA = """
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = FULL;
    CREATE TABLE IF NOT EXISTS kept (name TEXT PRIMARY KEY, data BLOB NOT NULL);
    CREATE TABLE IF NOT EXISTS segments (
        start INTEGER PRIMARY KEY, stop INTEGER NOT NULL, low INTEGER, high INTEGER,
        taken REAL NOT NULL, keys BLOB, cells BLOB NOT NULL
    );
    CREATE INDEX IF NOT EXISTS by_stop ON segments (stop);
    CREATE INDEX IF NOT EXISTS by_key ON segments (high, low);
    CREATE INDEX IF NOT EXISTS by_age ON segments (taken);
"""
_NOTES = 10


@dataclass(frozen=True)
class Totals:
    # The source and options that the rows came from.
    identity: str
    columns: list[str] = field(default_factory=list)
    key_kind: KeyKind | None = None
    rows: int = 0
    last_key: int | None = None
    # Rows before this one, and keys up to this one, may have been discarded.
    floor: int = 0
    key_floor: int | None = None
    notes: list[str] = field(default_factory=list)


class Spool:
    """Rows that came from another source, or under other options, are forgotten on opening."""

    def __init__(self, folder: Path, identity: str) -> None:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._lock = threading.RLock()
        self._db = sqlite3.connect(folder / "rows.sqlite", check_same_thread=False)
        try:
            self._db.executescript(_SCHEMA)
            self.totals = Totals(**json.loads(self.get("totals") or b'{"identity": ""}'))
            if self.totals.identity != identity:
                self._start_again(identity)
        except sqlite3.DatabaseError as error:
            self._db.close()
            if isinstance(error, sqlite3.OperationalError):
                raise
            raise SourceError(f"the rows in {folder} are damaged ({error}); delete it") from None

    def _start_again(self, identity: str) -> None:
        note = (
            "the source or its options changed after it was rotated, so its rows are now counted "
            "from the present file; windows of rows match the other side's only if it does the same"
        )
        totals = Totals(identity, notes=[note] if self.get("rotated") else [])
        # What a pipe gave before any row could be read is still its start.
        pending = b"" if self.totals.rows else self.get("pending")
        with self._db:
            self._db.execute("DELETE FROM segments")
            self._db.execute("DELETE FROM kept")
            self._save(totals, {"pending": pending})
        self.totals = totals

    def get(self, name: str) -> bytes:
        with self._lock:
            found = self._db.execute("SELECT data FROM kept WHERE name = ?", [name]).fetchone()
        return bytes(found[0]) if found else b""

    def append(
        self,
        chunks: Iterable[Chunk],
        kept: Mapping[str, bytes],
        notes: Iterable[str] = (),
        shape: tuple[tuple[str, ...], KeyKind | None] | None = None,
    ) -> int:
        """Returns the number of rows. If it raises, nothing has changed."""
        with self._lock:
            before = self.totals
            rows, last = before.rows, before.last_key
            with self._db:
                for chunk in (chunk for chunk in chunks if len(chunk.values)):
                    low = high = keys = None
                    if chunk.keys is not None:
                        low, high = int(chunk.keys.min()), int(chunk.keys.max())
                        keys, last = chunk.keys.tobytes(), high if last is None else max(high, last)
                    stop, cells = rows + len(chunk.values), chunk.values.tobytes()
                    row = (rows, stop, low, high, time.time(), keys, cells)
                    self._db.execute("INSERT INTO segments VALUES (?, ?, ?, ?, ?, ?, ?)", row)
                    rows = stop
                noted = list(dict.fromkeys([*before.notes, *notes]))[-_NOTES:]
                totals = replace(before, rows=rows, last_key=last, notes=noted)
                if shape is not None:
                    totals = replace(totals, columns=list(shape[0]), key_kind=shape[1])
                self._save(totals, kept)
            self.totals = totals
            return rows - before.rows

    def segments(self, window: Window | None) -> list[int]:
        """The first row of each segment that may hold rows of the window."""
        query, bounds = "SELECT start FROM segments", []
        if window is not None:
            query += (
                " WHERE high >= ? AND low < ?" if window.timed else " WHERE stop > ? AND +start < ?"
            )
            bounds = [window.start, window.stop]
        with self._lock:
            return sorted(start for (start,) in self._db.execute(query, bounds))

    def read(self, start: int) -> Chunk:
        with self._lock:
            query = "SELECT keys, cells FROM segments WHERE start = ?"
            found = self._db.execute(query, [start]).fetchone()
        if found is None:
            raise MismatchError("the rows were discarded while being read; keep history longer")
        values = np.frombuffer(found[1]).reshape(-1, len(self.totals.columns))
        return Chunk(values, found[0] and np.frombuffer(found[0], np.int64))

    def first_key(self, least: int) -> int | None:
        """The least key from `least` on."""
        best: int | None = None
        with self._lock:
            query = "SELECT start, low FROM segments WHERE high >= ? ORDER BY low"
            for start, low in self._db.execute(query, [least]).fetchall():
                if best is not None and low >= best:
                    break
                keys = self.read(start).keys
                assert keys is not None
                found = int(keys[keys >= least].min())
                best = found if best is None else min(best, found)
        return best

    def discard_before(self, window: Window) -> None:
        self._discard("high < ?" if window.timed else "stop <= ?", window.start)

    def discard_older_than(self, seconds: float) -> None:
        self._discard("taken < ?", time.time() - seconds)

    def close(self) -> None:
        with self._lock:
            self._db.close()

    def _discard(self, condition: str, bound: float) -> None:
        with self._lock:
            query = f"SELECT max(+stop), max(+high) FROM segments WHERE {condition}"
            stop, high = self._db.execute(query, [bound]).fetchone()
            if stop is None:
                return
            highs = [key for key in (high, self.totals.key_floor) if key is not None]
            floor = max(stop, self.totals.floor)
            totals = replace(self.totals, floor=floor, key_floor=max(highs, default=None))
            with self._db:
                self._db.execute(f"DELETE FROM segments WHERE {condition}", [bound])
                self._save(totals, {})
            self.totals = totals

    def _save(self, totals: Totals, kept: Mapping[str, bytes]) -> None:
        items = [*kept.items(), ("totals", json.dumps(asdict(totals)).encode())]
        self._db.executemany("INSERT OR REPLACE INTO kept VALUES (?, ?)", items)
