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

from party.source_options import SourceOptions
from party.sources import is_synthetic, open_source
from party.sources.base import Side, Source
from party.sources.files.streams import reading
from party.sources.formats.parts import list_parts
from party.sources.opening import is_pipe
from party.sources.stored import StoredSource, store

Stamp = tuple[tuple[str, int, int, int, int], ...]

# A file system's clock may tick this slowly, and two writes within a tick leave one stamp.
TICK_NANOSECONDS = 2_100_000_000
# A binary file of more cells is read where it lies: a copy would be no quicker.
_COPIED_CELLS = 1 << 24


def stamp_of(spec: str) -> Stamp:
    """The state of a source's files. Restoring a modification time does not restore it."""
    found = []
    for path in list_parts(spec) or [spec]:
        with reading(path):
            status = os.stat(path)
        found.append((path, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    return tuple(found)


def is_settled(stamp: Stamp) -> bool:
    """Whether any further write is sure to change the stamp."""
    return all(time.time_ns() - changed > TICK_NANOSECONDS for *_, changed in stamp)


class CachedSource:
    def __init__(self, spec: str, options: SourceOptions, folder: Path, side: Side = "bob") -> None:
        self._spec, self._options, self._folder = os.path.expanduser(spec), options, folder
        self._side, self._open = side, functools.partial(open_source, self._spec, options, side)
        self._lock = threading.Lock()
        self._held: tuple[Source, str] | None = None
        self._trusted: Stamp | None = None
        self._lasting = is_synthetic(spec) or spec == "-" or is_pipe(self._spec)

    def current(self) -> Source:
        return self.snapshot()[0]

    def snapshot(self) -> tuple[Source, str]:
        """The rows as they are now, and a token that is the same only if they are."""
        with self._lock:
            if self._lasting:
                self._held = self._held or self._read_once()
                return self._held
            stamp = stamp_of(self._spec)
            if self._held is None or stamp != self._trusted:
                self._trusted, settled = None, is_settled(stamp)
                token = self._token(stamp)
                if self._held is None or self._held[1] != token:
                    self._held = self._load(token, stamp, settled)
                self._trusted = stamp if settled else None
            return self._held

    def _read_once(self) -> tuple[Source, str]:
        if is_synthetic(self._spec):
            return self._open(), self._token(())
        with reading(self._spec), tempfile.TemporaryFile() as file:
            store(self._open(), file)
            return StoredSource(file), secrets.token_hex(32)

    def _token(self, stamp: Stamp) -> str:
        settings = [_reader_digest(), self._spec, self._side, self._options.model_dump_json()]
        for path, *_ in stamp:
            with reading(path), open(path, "rb") as file:
                settings += [path, hashlib.file_digest(file, "sha256").hexdigest()]
        return hashlib.sha256(ascii(settings).encode()).hexdigest()

    def _load(self, token: str, stamp: Stamp, settled: bool) -> tuple[Source, str]:
        path = self._folder / f"{token}.rows"
        with suppress(OSError, ValueError), open(path, "rb") as saved:
            return StoredSource(saved), token
        source = self._open()
        if (source.rows or 0) * len(source.columns) > _COPIED_CELLS and not source.in_memory:
            return source, token
        try:
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            for old in self._folder.glob("*.rows"):
                with suppress(OSError):  # Windows keeps a file that is still being read.
                    old.unlink()
            with tempfile.NamedTemporaryFile(dir=self._folder, suffix=".rows") as file:
                store(source, file)
                stored = StoredSource(file)
                if stamp_of(self._spec) != stamp or not (settled or self._token(stamp) == token):
                    return stored, secrets.token_hex(32)  # It changed while it was being read.
                os.fsync(file.fileno())
                with suppress(OSError):
                    os.link(file.name, path)
                return stored, token
        except OSError:
            return source, token  # With no room for a copy, each message costs a parse.


@functools.cache
def _reader_digest() -> str:
    """Rows saved by other code may have been read by other rules."""
    code = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in code)).hexdigest()
