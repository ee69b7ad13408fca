"""A source that a service reads again and again: parsed once for each state of its files."""

import functools
import hashlib
import os
import secrets
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeAlias

from party.source_options import SourceOptions
from party.sources.base import Side, Source
from party.sources.files.folders import list_parts
from party.sources.files.streams import is_pipe, reading
from party.sources.opening import is_database, is_synthetic, open_source
from party.sources.stored import StoredSource, store

# A file system's clock may tick this slowly, and two writes within a tick leave one stamp.
TICK_NANOSECONDS = 2_100_000_000
# A source that knows its rows unread is a binary file. With more cells than this it is read where
# it lies, since a copy would be no quicker.
_COPIED_CELLS = 1 << 24


class FileState(NamedTuple):
    path: str
    inode: int
    size: int
    modified_ns: int
    # Restoring a file's modification time does not restore this.
    changed_ns: int


Stamp: TypeAlias = tuple[FileState, ...]


class Snapshot(NamedTuple):
    """A source's rows at one time, and a token that is the same only if the rows are."""

    source: Source
    token: str


def stamp_of(spec: str) -> Stamp:
    """Return the state of each of a source's files."""
    found = []
    for path in list_parts(spec) or [spec]:
        with reading(path):
            status = os.stat(path)
        found.append(
            FileState(path, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        )
    return tuple(found)


def is_settled(stamp: Stamp) -> bool:
    """Whether any further write is sure to change the stamp."""
    return all(time.time_ns() - file.changed_ns > TICK_NANOSECONDS for file in stamp)


def copy_of(source: Source) -> Snapshot:
    """Read a source once into a temporary file, so that every later pass has the same rows."""
    # A full disk raises OSError, and not SourceError, since the rows are not at fault.
    with tempfile.TemporaryFile() as file:
        store(source, file)
        file.seek(0)
        token = hashlib.file_digest(file, "sha256").hexdigest()
        return Snapshot(StoredSource(file), token)


class CachedSource:
    """Keeps a source's parsed rows in `folder`, and parses it again only when it has changed."""

    def __init__(self, spec: str, options: SourceOptions, folder: Path, side: Side = "bob") -> None:
        self._spec = os.path.expanduser(spec)
        self._options = options
        self._folder = folder
        self._side = side
        self._lock = threading.Lock()
        self._held: Snapshot | None = None
        # While the files have this stamp, they need not even be hashed.
        self._trusted: Stamp | None = None
        self._never_changes = is_synthetic(spec) or spec == "-" or is_pipe(self._spec)
        # No file's state says whether a database has changed.
        self._is_database = not self._never_changes and is_database(spec, options)

    def current(self) -> Source:
        return self.snapshot().source

    def snapshot(self) -> Snapshot:
        """Return the rows as they are now."""
        if self._is_database:
            return copy_of(self._open())
        with self._lock:
            if self._never_changes:
                self._held = self._held or self._read_once()
                return self._held
            stamp = stamp_of(self._spec)
            if self._held is None or stamp != self._trusted:
                # Nothing is trusted if the lines below raise.
                self._trusted = None
                # This is asked before the hash, so that no write can slip in between the two.
                settled = is_settled(stamp)
                token = self._token(stamp)
                if self._held is None or self._held.token != token:
                    self._held = self._load(token, stamp, settled)
                self._trusted = stamp if settled else None
            return self._held

    def _open(self) -> Source:
        return open_source(self._spec, self._options, self._side)

    def _read_once(self) -> Snapshot:
        if is_synthetic(self._spec):
            return Snapshot(self._open(), self._token(()))
        with reading(self._spec), tempfile.TemporaryFile() as file:
            store(self._open(), file)
            return Snapshot(StoredSource(file), secrets.token_hex(32))

    def _token(self, stamp: Stamp) -> str:
        """Hash all that the rows depend on: the code, the options and the files' contents."""
        settings = [_reader_digest(), self._spec, self._side, self._options.model_dump_json()]
        for state in stamp:
            with reading(state.path), open(state.path, "rb") as file:
                settings += [state.path, hashlib.file_digest(file, "sha256").hexdigest()]
        return hashlib.sha256(ascii(settings).encode()).hexdigest()

    def _load(self, token: str, stamp: Stamp, settled: bool) -> Snapshot:
        """Load the rows that were saved under the token, or else parse the source and save them."""
        path = self._folder / f"{token}.rows"
        with suppress(OSError, ValueError), open(path, "rb") as saved:
            return Snapshot(StoredSource(saved), token)
        source = self._open()
        if (source.rows or 0) * len(source.columns) > _COPIED_CELLS and not source.in_memory:
            return _live(source, token, stamp)
        try:
            self._clear_folder()
            with tempfile.NamedTemporaryFile(dir=self._folder, suffix=".rows") as file:
                store(source, file)
                stored = StoredSource(file)
                same_stamp = stamp_of(self._spec) == stamp
                unchanged = same_stamp and (settled or self._token(stamp) == token)
                if not unchanged:
                    # It changed while it was being read, so no token can vouch for these rows.
                    return Snapshot(stored, secrets.token_hex(32))
                os.fsync(file.fileno())
                with suppress(OSError):
                    # The link publishes the whole file at once, so no reader sees half of it.
                    os.link(file.name, path)
                return Snapshot(stored, token)
        except OSError:
            # With no room for a copy, each message costs a parse.
            return _live(source, token, stamp)

    def _clear_folder(self) -> None:
        self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        for old in self._folder.glob("*.rows"):
            with suppress(OSError):  # Windows keeps a file that is still being read.
                old.unlink()


def _live(source: Source, token: str, stamp: Stamp) -> Snapshot:
    """Return a snapshot that reads the files themselves.

    They may change under it, so its token holds only until the next write, even one that puts the
    same contents back.
    """
    return Snapshot(source, hashlib.sha256(ascii([token, stamp]).encode()).hexdigest())


@functools.cache
def _reader_digest() -> str:
    """Hash the readers' own code. Rows saved by other code may have been read by other rules."""
    code = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in code)).hexdigest()
