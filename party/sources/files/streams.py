"""Where bytes come from: a file or a pipe, compressed or not."""

import bz2
import gzip
import io
import lzma
import os
import re
import select
import stat
import tempfile
import weakref
import zipfile
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO, Any, NamedTuple

import pyarrow as pa

from protocol.errors import SourceError

FIRST_PIECE = 1 << 18
# How much of its start a pipe remembers.
PIPE_MEMORY = 1 << 25
# A writer that is silent for so many seconds has paused.
_PAUSE = 0.2
# Enough to tell any format or compression by.
_MAGIC_BYTES = 16
_COMPRESSIONS = {
    rb"\x1f\x8b": "gzip",
    rb"BZh9|BZh.1AY&SY": "bzip2",
    rb"\xfd7zXZ": "xz",
    rb"\x28\xb5\x2f\xfd": "zstd",
}
_FAULTS = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)


class Piece(NamedTuple):
    """Some bytes of a stream, and whether they are known to be its last."""

    data: bytes
    last: bool


@contextmanager
def reading(label: str, *faults: type[Exception]) -> Iterator[None]:
    """Report a library's complaint about a file as our own."""
    try:
        yield
    except (*_FAULTS, pa.ArrowException, *faults) as error:
        cause = getattr(error, "strerror", None)
        if not cause:
            cause = f"{str(error).strip()[:200]}; it may be damaged or cut short"
        raise SourceError(f"cannot read {label}: {cause}") from None


class Origin(ABC):
    """A source of bytes, which detection may read from the start several times."""

    label: str
    repeatable = True
    compression: str | None = None
    _copy: str | None = None

    @abstractmethod
    def pieces(self, size: int) -> Iterator[Piece]:
        """Yield all the bytes from the start. The first piece is small, for detection."""

    def can_look_ahead(self) -> bool:
        """Say if more may be read now without waiting, and without spoiling the real pass."""
        return True

    def start(self) -> bytes:
        """Return the first bytes."""
        data = b""
        for piece, _ in self.pieces(FIRST_PIECE):
            data += piece
            if len(data) >= _MAGIC_BYTES:
                break
        return data

    def seekable_path(self) -> str:
        """Return a file with these bytes, for formats that cannot be read from start to end."""
        if self._copy is None:
            with reading(self.label):
                # It is closed before it is read, since Windows would not open it twice.
                descriptor, path = tempfile.mkstemp(prefix="corrwire-")
                weakref.finalize(self, _remove, path)
                with open(descriptor, "wb") as copy:
                    copy.writelines(piece for piece, _ in self.pieces(1 << 22))
            self._copy = path
        return self._copy


def _remove(path: str) -> None:
    with suppress(OSError):
        os.remove(path)


class File(Origin):
    def __init__(self, path: str) -> None:
        self.label = path
        self.path = os.path.abspath(path)

    def pieces(self, size: int) -> Iterator[Piece]:
        with reading(self.label), open(self.path, "rb") as file:
            yield from _pieces(file, size)

    def seekable_path(self) -> str:
        return self.path


class BytesInMemory(Origin):
    """Some bytes, under the name of the text that they came from."""

    def __init__(self, data: bytes, label: str) -> None:
        self._data = data
        self.label = label

    def pieces(self, size: int) -> Iterator[Piece]:
        yield Piece(self._data, last=True)


def is_pipe(path: str) -> bool:
    """Return whether the path names a pipe, a device or a socket, which can be read only once."""
    try:
        mode = os.stat(path).st_mode
    except (OSError, ValueError):
        return False
    return stat.S_ISFIFO(mode) or stat.S_ISCHR(mode) or stat.S_ISSOCK(mode)


class PipeOrigin(Origin):
    """A stream that remembers its start, which detection reads and the real pass reads again."""

    repeatable = False

    def __init__(self, stream: IO[Any], label: str) -> None:
        self.label = label
        self._stream = stream
        self._kept: list[Piece] = []
        self._bytes_read = self._pieces_read = 0
        self._ended = self._paused = False

    def can_look_ahead(self) -> bool:
        return self._ended or (self._bytes_read < PIPE_MEMORY // 2 and not self._paused)

    def pieces(self, size: int) -> Iterator[Piece]:
        place = 0
        while place < self._pieces_read or not self._ended:
            if place < len(self._kept):
                yield self._kept[place]
            elif place < self._pieces_read:
                raise SourceError(f"{self.label} cannot be read twice; save it to a file first")
            else:
                data = self._read(min(size, 1 << 22) if place else FIRST_PIECE)
                piece = Piece(data, last=self._ended)
                self._pieces_read += 1
                self._bytes_read += len(data)
                if self._bytes_read <= PIPE_MEMORY:
                    self._kept.append(piece)
                yield piece
            place += 1

    def _read(self, size: int) -> bytes:
        """Read `size` bytes, or fewer if the writer pauses: they may be all that is needed."""
        data = bytearray()
        self._paused = False
        with reading(self.label, ValueError):
            while len(data) < size and not self._ended and not self._paused:
                more = getattr(self._stream, "read1", self._stream.read)(size - len(data))
                data += more.encode(errors="replace") if isinstance(more, str) else more
                self._ended = not more
                self._paused = bool(more) and not readable(self._stream, _PAUSE)
        return bytes(data)


def arrow_copy(data: bytes) -> pa.Buffer:
    """Copy bytes into Arrow's own memory, for its threaded readers.

    One of their threads may be the last to let go of its input. If that were Python's, the thread
    would need the interpreter, and would abort the process if that was exiting.
    """
    buffer = pa.allocate_buffer(len(data))
    pa.FixedSizeBufferWriter(buffer).write(data)
    return buffer


def readable(stream: IO[Any], wait: float) -> bool:
    """Say if bytes come within `wait` seconds. A stream that cannot say is taken to be ready."""
    try:
        return bool(select.select([stream], [], [], wait)[0])
    except (OSError, ValueError, TypeError):
        return True


class _Unpacked(Origin):
    """The bytes of a compressed origin, or of one `member` of a zip file."""

    def __init__(self, packed: Origin, compression: str, member: str = "") -> None:
        self._packed = packed
        self._member = member
        self.label = packed.label
        self.compression = compression
        self.repeatable = packed.repeatable

    def can_look_ahead(self) -> bool:
        return self._packed.can_look_ahead()

    def pieces(self, size: int) -> Iterator[Piece]:
        # Detection may take one piece too many, and a pipe must still remember it.
        size = size if self.repeatable else min(size, PIPE_MEMORY // 8)
        with reading(self.label), ExitStack() as stack:
            stream: Any = io.BufferedReader(_PiecesAsFile(self._packed.pieces(min(size, 1 << 20))))
            if self.compression == "zip":
                archive = stack.enter_context(zipfile.ZipFile(self._packed.seekable_path()))
                stream = archive.open(self._member)
            elif self.compression == "zstd":
                stream = io.BufferedReader(pa.CompressedInputStream(stream, "zstd"))
            else:
                modules: dict[str | None, Any] = {"gzip": gzip, "bzip2": bz2, "xz": lzma}
                stream = modules[self.compression].open(stream)
            yield from _pieces(stack.enter_context(stream), size)


class _PiecesAsFile(io.RawIOBase):
    """Pieces as a file that a decompressor can read."""

    def __init__(self, pieces: Iterator[Piece]) -> None:
        self._pieces = (piece for piece, _ in pieces if piece)
        self._left = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._left = self._left or memoryview(next(self._pieces, b""))
        count = min(len(buffer), len(self._left))
        buffer[:count], self._left = self._left[:count], self._left[count:]
        return count


def _pieces(stream: io.BufferedReader, size: int) -> Iterator[Piece]:
    piece = stream.read(min(size, FIRST_PIECE))
    # A short look ahead tells a long file from a short one without reading much of it.
    while stream.peek(1):
        yield Piece(piece, last=False)
        piece = stream.read(size)
    yield Piece(piece, last=True)


def unpacked(origin: Origin) -> Origin:
    """Return the bytes without their compression. A workbook is a zip file, and stays one."""
    start = origin.start()
    for magic, compression in _COMPRESSIONS.items():
        if re.match(magic, start):
            return _Unpacked(origin, compression)
    if not start.startswith(b"PK\x03\x04"):
        return origin
    with reading(origin.label), zipfile.ZipFile(origin.seekable_path()) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/")]
    if "[Content_Types].xml" in names or "mimetype" in names:
        return origin
    names = [name for name in names if not name.startswith("__MACOSX/")]
    if len(names) != 1:
        raise SourceError(f"{origin.label} holds {len(names)} files; unpack it, and name one")
    return _Unpacked(origin, "zip", names[0])
