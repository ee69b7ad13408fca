"""A service's durable state: one SQLite file, one connection, one lock."""

import os
import re
import secrets
import sqlite3
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TypeAlias

from party.settings import Retention
from protocol.errors import CorrwireError, OptionError

_STATE_NAME = re.compile(r"(alice|bob|rows(-[0-9]+)?)\.(lock|sqlite3?(-wal|-shm|-journal)?)")
# A folder that was replaced is opened again once nothing in it has changed for so long.
SETTLE_SECONDS = 2

# An SQL script, or a function for a change that SQL cannot make. Neither may commit.
Migration: TypeAlias = str | Callable[[sqlite3.Connection], None]


class StorageError(CorrwireError):
    """The state folder cannot be written or read just now, as when the disk is full."""

    slug = "storage-failed"


class StateError(StorageError):
    """The state folder holds something that this service must not touch."""


@contextmanager
def folder_failure() -> Iterator[None]:
    """Turn a failure of the disk or of SQLite into a StorageError."""
    try:
        yield
    except (sqlite3.OperationalError, OSError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise StorageError(
            f"the state folder cannot be used ({cause}), so nothing was stored; "
            "give it space, and make it writable"
        ) from None


class Database:
    """An SQLite file whose schema `migrations[i]` takes from version i to i + 1. Append only.

    A folder that is full or read-only does not stop the service: each use fails with StorageError
    until the folder is mended. It keeps other processes out, unless it is `shared`.
    """

    def __init__(
        self, path: Path, migrations: Sequence[Migration], *, shared: bool = False
    ) -> None:
        self.path = path
        self._migrations = migrations
        self._shared = shared
        self._lock = threading.RLock()
        self._connection: sqlite3.Connection | None = None
        self._resources = ExitStack()
        self._closed = False
        # How often the file was opened, and which files it was then.
        self.openings = 0
        self._files: list[tuple[int, int] | None] = []
        # Why the last use failed, until one succeeds.
        self.problem: str | None = None
        try:
            with self.writing():
                pass
        except StateError:
            raise
        except StorageError:
            # The folder may yet be mended, and `problem` reports it until then.
            pass

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        """Lend the connection, opening the file first if it is not open or was replaced."""
        with self._lock:
            if self._closed:
                raise StorageError("the service is stopping; try again shortly")
            try:
                with folder_failure():
                    if self._connection and self._files != self._files_now():
                        self._connection = None
                        self._resources.close()
                    self._connection = self._connection or self._open()
                    yield self._connection
            except StorageError as error:
                self.problem = str(error)
                raise

    @contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        """Run one transaction, which is on the disk when the block ends."""
        with self.reading() as connection:
            _require_writable(self.path.parent)
            _require_writable(self.path)
            changes = connection.total_changes
            with connection:
                yield connection
            if connection.total_changes > changes:
                if self._files != self._files_now():
                    raise _replaced(self.path)
                self.problem = None

    def row(self, query: str, *values: object) -> Any:
        """Return the first row that a query gives, or None."""
        with self.reading() as connection:
            return connection.execute(query, values).fetchone()

    def prune(self, table: str, retention: Retention, finished: str = "1") -> None:
        """Delete those `finished` rows that are too old, by their `created` and `sequence`."""
        delete = f"DELETE FROM {table} WHERE {finished} AND"
        with self.writing() as connection:
            if retention.seconds is not None:
                connection.execute(f"{delete} created < ?", [time.time() - retention.seconds])
            if retention.count is not None:
                newest = f"SELECT sequence FROM {table} WHERE {finished} ORDER BY sequence DESC"
                connection.execute(
                    f"{delete} sequence <= ({newest} LIMIT 1 OFFSET ?)", [retention.count]
                )

    def close(self) -> None:
        with self._lock, suppress(sqlite3.OperationalError):
            self._closed = True
            self._resources.close()

    def _files_now(self) -> list[tuple[int, int] | None]:
        """Identify the files that now have the database's names.

        SQLite goes on writing to a file that has lost its name, and nobody would find that.
        """
        paths = [self.path, Path(f"{self.path}-wal"), self.path.with_suffix(".lock")]
        return [_file_at(path) for path in paths]

    def _open(self) -> sqlite3.Connection:
        """Take the lock, connect and migrate. Raise StateError for what a retry cannot mend."""
        if self.openings and not _is_settled(self.path):
            raise _replaced(self.path)
        with ExitStack() as stack:
            try:
                _make_folder(self.path.parent)
                _require_writable(self.path.parent)
                # SQLite's own file lock is portable, and ends with the process however it dies.
                if not self._shared:
                    owner = stack.enter_context(_connect(self.path.with_suffix(".lock")))
                    owner.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
                connection = stack.enter_context(_connect(self.path))
                self._migrate(connection)
                # A first read makes the write-ahead log, so that it is among the files noted.
                connection.execute("PRAGMA schema_version").fetchall()
                _sync(self.path.parent)
            except (FileExistsError, NotADirectoryError):
                raise StateError(f"--state {self.path.parent} is not a folder") from None
            except sqlite3.DatabaseError as error:
                if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                    raise StateError(
                        f"another service is using {self.path}; stop it, or choose another --state"
                    ) from None
                if isinstance(error, sqlite3.OperationalError):
                    raise
                raise StateError(
                    f"{self.path} is damaged ({error}); restore it, or choose another --state"
                ) from None
            self._resources = stack.pop_all()
        self.openings += 1
        self._files = self._files_now()
        self.problem = None
        return connection

    def _migrate(self, connection: sqlite3.Connection) -> None:
        """Set up the connection, and bring the schema to its newest version."""
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        if version > len(self._migrations):
            raise StateError(
                f"{self.path} has schema version {version}, and this corrwire knows up to "
                f"{len(self._migrations)}; upgrade corrwire, or choose another --state"
            )
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")
        connection.row_factory = sqlite3.Row
        for number, migration in enumerate(self._migrations[version:], version + 1):
            # Each version is one transaction, so a crash leaves the version before it.
            if isinstance(migration, str):
                connection.executescript(f"BEGIN; {migration}")
            else:
                connection.execute("BEGIN")
                migration(connection)
            connection.execute(f"PRAGMA user_version = {number}")
            connection.commit()


def _connect(path: Path) -> closing[sqlite3.Connection]:
    return closing(sqlite3.connect(path, timeout=1, check_same_thread=False))


def _replaced(path: Path) -> StorageError:
    return StorageError(
        f"{path.name} was deleted or replaced, so nothing was stored; put it back, or restart"
    )


def _file_at(path: Path) -> tuple[int, int] | None:
    """Return the device and the inode of a file, or None if there is none."""
    with suppress(FileNotFoundError, NotADirectoryError):
        status = path.stat()
        return status.st_dev, status.st_ino
    return None


def _is_settled(path: Path) -> bool:
    """Return whether the database is there, and not still being copied."""
    parts = [part for part in path.parent.glob(f"{path.name}*") if part.exists()]
    return path in parts and all(
        abs(time.time() - p.stat().st_ctime) > SETTLE_SECONDS for p in parts
    )


def _make_folder(folder: Path) -> None:
    """Make a folder and sync its parent, so that it outlasts a power cut."""
    missing = [path for path in (folder, *folder.absolute().parents) if not path.exists()]
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    for path in missing:
        _sync(path.parent)


def _sync(folder: Path) -> None:
    """Flush a folder's entries if that is possible. Windows and some file systems cannot."""
    with suppress(OSError), ExitStack() as stack:
        descriptor = os.open(folder, os.O_RDONLY)
        stack.callback(os.close, descriptor)
        os.fsync(descriptor)


def is_state_file(path: str | Path) -> bool:
    """Return whether the file is one of a service's databases.

    Nothing else may open such a file, since closing any handle on it drops the process's locks.
    """
    return bool(_STATE_NAME.fullmatch(os.path.basename(os.path.realpath(path))))


def refuse_state_files(paths: Iterable[str]) -> None:
    """Raise if any of a source's files is one of a service's databases."""
    for path in paths:
        if is_state_file(path):
            raise OptionError(f"the source includes {path}; keep --state apart from the source")


def _require_writable(path: Path) -> None:
    """Raise if the path is gone or read-only.

    SQLite would not notice: an open file takes writes even then, and root ignores modes.
    """
    if not (path.stat().st_mode & 0o222 and os.access(path, os.W_OK)):
        raise PermissionError(0, "it is read-only")


def timestamp(seconds: float) -> str:
    """Spell a stored time as the routes and the logs show it."""
    moment = datetime.fromtimestamp(seconds, UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def insert(connection: sqlite3.Connection, table: str, **values: object) -> None:
    """Insert a row, with a keyword for each column."""
    marks = ", ".join(f":{name}" for name in values)
    connection.execute(f"INSERT INTO {table} ({', '.join(values)}) VALUES ({marks})", values)


def secret_id() -> str:
    """Return a random id, which says nothing of what it names."""
    return secrets.token_hex(12)
