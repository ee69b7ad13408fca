"""Reads a file through its handle, since its name may pass to another file at any moment."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Self

from party.following.line_reader import RUN_BYTES
from party.following.position import HOLE, Position

# A character of UTF-32 may end in so many NUL bytes.
_NULS_IN_A_CHARACTER = 3


class OpenFile:
    """A file that is open for reading. Its `status` is as it was when it was opened."""

    def __init__(self, handle: IO[bytes], status: os.stat_result | None = None) -> None:
        self._handle = handle
        self.status = status or os.fstat(handle.fileno())

    @classmethod
    def open(cls, path: Path) -> Self | None:
        """Open a file, or return None if there is none."""
        try:
            return cls(open(path, "rb", buffering=0))
        except FileNotFoundError:
            return None

    @property
    def size(self) -> int:
        """Its length now."""
        return os.fstat(self._handle.fileno()).st_size

    def read(self, offset: int, count: int = RUN_BYTES) -> bytes:
        """Return up to `count` bytes from an offset."""
        self._handle.seek(offset)
        return self._handle.read(max(min(count, self.size - offset), 0))

    def read_text(self, offset: int) -> bytes:
        """Return some bytes to parse, without the NULs of space that a logger has only reserved."""
        data = self.read(offset)
        if data.endswith(HOLE) and self.read(self.size - len(HOLE)) == HOLE:
            return data[: len(data.rstrip(b"\0")) + _NULS_IN_A_CHARACTER]
        return data

    def beginning(self) -> Position:
        """Return where the text starts.

        A logger that keeps its offset through a truncation leaves NULs before its next line.
        """
        start = 0
        if self.read(0, len(HOLE)) == HOLE:
            while (data := self.read(start)) and not data.lstrip(b"\0"):
                start += len(data)
            start += len(data) - len(data.lstrip(b"\0"))
        return Position(offset=start, inode=self.status.st_ino, start=start)

    def holds(self, position: Position) -> bool:
        """Return whether it has all the bytes that the position remembers, in their places."""
        return all(self.read(offset, len(data)) == data for offset, data in position.excerpts())

    def is_same_file(self, other: "OpenFile") -> bool:
        return os.path.samestat(self.status, other.status)

    def close(self) -> None:
        self._handle.close()


@dataclass(frozen=True)
class ReplacedFile:
    """A file that once had the followed name, with the place reached in it and its size then."""

    file: OpenFile
    position: Position
    size: int


class Handles:
    """The files that a feed has open. It keeps two between its steps, and closes the rest."""

    def __init__(self) -> None:
        # The file being read. Its last rows can be read even after it is deleted.
        self.current: OpenFile | None = None
        # The file before that. A logger that keeps it open may still write to it.
        self.replaced: ReplacedFile | None = None
        self._current_had_the_name = False
        self._open: set[OpenFile] = set()

    def add(self, file: OpenFile | None) -> OpenFile | None:
        """Take charge of closing a file that was just opened, and return it."""
        if file is not None:
            self._open.add(file)
        return file

    def hold(self, file: OpenFile, left_at: Position, *, has_the_name: bool = False) -> None:
        """Make a file the current one. `left_at` is the place reached in the one before."""
        if has_the_name and self.replaced and self.replaced.file.is_same_file(file):
            self.replaced = None
        previous = self.current
        if previous is None or not previous.is_same_file(file):
            if previous and self._current_had_the_name and previous.holds(left_at):
                self.replaced = ReplacedFile(previous, left_at, previous.size)
            self.current = file
            self._current_had_the_name = False
        if has_the_name:
            self._current_had_the_name = True

    def close_unused(self) -> None:
        """Close every file but the current one and the one that it replaced."""
        kept = {self.current, self.replaced.file if self.replaced else None}
        for file in self._open - kept:
            self._open.remove(file)
            file.close()

    def close_all(self) -> None:
        self.current = self.replaced = None
        self.close_unused()
