"""A followed file's bytes, and the files beside it that a rotation may have left."""

import os
import re
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Self

from party.following.incidents import HeldBack
from party.following.line_reader import RUN_BYTES
from party.following.position import HOLE, Position
from party.sources.files.streams import File, unpacked
from party.state import is_state_file

_PACKED = re.compile(r"\.(gz|bz2|xz|zst|zip)$")


class Text:
    """An open file. It is read through its handle, since its name may pass to another."""

    def __init__(self, file: IO[bytes], status: os.stat_result | None = None) -> None:
        self._file, self.status = file, status or os.fstat(file.fileno())

    @classmethod
    def open(cls, path: Path) -> Self | None:
        try:
            return cls(open(path, "rb", buffering=0))
        except FileNotFoundError:
            return None

    @property
    def size(self) -> int:
        return os.fstat(self._file.fileno()).st_size

    def read(self, offset: int, count: int = RUN_BYTES) -> bytes:
        self._file.seek(offset)
        return self._file.read(max(min(count, self.size - offset), 0))

    def run(self, offset: int) -> bytes:
        """Some bytes to parse, without the NULs of space that a logger has only reserved."""
        data = self.read(offset)
        reserved = data.endswith(HOLE) and self.read(self.size - len(HOLE)) == HOLE
        return data[: len(data.rstrip(b"\0")) + 3] if reserved else data

    def beginning(self) -> Position:
        """Where the text starts. A logger that keeps its offset in a truncation leaves NULs."""
        start = 0
        if self.read(0, len(HOLE)) == HOLE:
            while (data := self.read(start)) and not data.lstrip(b"\0"):
                start += len(data)
            start += len(data) - len(data.lstrip(b"\0"))
        return Position(start, inode=self.status.st_ino, start=start)

    def holds(self, position: Position) -> bool:
        return all(self.read(offset, len(data)) == data for offset, data in position.pieces())

    def is_same_file(self, other: "Text") -> bool:
        return os.path.samestat(self.status, other.status)

    def close(self) -> None:
        self._file.close()


@dataclass(frozen=True)
class Sibling:
    """A file beside the followed one. Its `mark` is its name, with / for the followed stem."""

    path: Path
    status: os.stat_result
    mark: str
    # The mark is as a rotation gives, and not as another sensor's file might have.
    rotated: bool

    @property
    def numbers(self) -> tuple[int, ...]:
        return tuple(map(int, re.findall("[0-9]+", self.mark)))

    @property
    def series(self) -> str:
        return re.sub("[0-9]+", lambda digits: "0" if len(digits[0]) < 4 else "00", self.mark)

    @property
    def is_backup(self) -> bool:
        """Whether it is named as an editor names the old version of a file."""
        return bool(re.search(r"(~|(bak|backup|orig|save)[0-9]*|-e)$", self.mark, re.IGNORECASE))

    @property
    def written(self) -> int:
        return self.status.st_mtime_ns

    def open(self, head: bytes = b"") -> Text | None:
        """The file's text, unpacked. A packed one that does not start with `head` gives None."""
        if not _PACKED.search(self.path.name):
            return Text.open(self.path)
        origin = unpacked(File(str(self.path)))
        if not next(origin.pieces(RUN_BYTES))[0].startswith(head[:4096]):
            return None
        copy = tempfile.TemporaryFile()  # noqa: SIM115
        try:
            copy.writelines(piece for piece, _ in origin.pieces(RUN_BYTES))
            copy.flush()
        except BaseException:
            copy.close()
            raise
        return Text(copy, self.status)


def siblings_of(path: Path, inode: int) -> list[Sibling]:
    """The files with the path's stem in their names, or with this inode. The newest is first."""
    found: dict[str, Sibling] = {}
    suffix = re.escape(path.suffix)
    date = "[0-9]{4}-?[0-9]{2}[0-9._T-]*"
    rotated = re.compile(rf"/{suffix}[._-][0-9].*|(/\.[0-9]+|/[._-]?{date}|{date}/){suffix}")
    with suppress(OSError):
        # Of a file and the packed copy that is being made of it, the plain one sorts first.
        for other in sorted(path.parent.iterdir()):
            with suppress(OSError):
                status = other.stat()
                wanted = path.stem in other.name or status.st_ino == inode
                if wanted and other != path and other.is_file() and not is_state_file(other):
                    mark = _PACKED.sub("", other.name).replace(path.stem, "/", 1)
                    sibling = Sibling(other, status, mark, bool(rotated.fullmatch(mark)))
                    found.setdefault(mark, sibling)
    return sorted(found.values(), key=lambda sibling: -sibling.written)


def rotated_after(old: Sibling, siblings: list[Sibling], *, strict: bool) -> list[Sibling]:
    """The files of the same series that came after `old`, in their order.

    If `strict`, a gap in their numbers, or names and times that disagree, raise HeldBack.
    """
    series = [other for other in siblings if other.series == old.series and other != old]
    higher = sorted((s for s in series if s.numbers > old.numbers), key=lambda s: s.numbers)
    lower = sorted((s for s in series if s.numbers < old.numbers), key=lambda s: s.numbers)[::-1]
    # Where names give the order, they outweigh times, which a copy or an edit changes.
    if re.match("[^0-9]*(19|20)[0-9]{2}", old.mark):
        return higher
    if re.fullmatch(r"/[^0-9]*\.[0-9]{1,3}", old.mark):
        later, sound = lower, sum(s.numbers > (0,) for s in lower) >= old.numbers[0] - 1
    else:
        later = sorted((s for s in series if s.written > old.written), key=lambda s: s.written)
        counted = len(old.numbers) == 1 and old.numbers[0] < 100
        sound = not later or (
            later in (higher, lower)
            and (not counted or abs(later[-1].numbers[0] - old.numbers[0]) == len(later))
        )
    if strict and not sound:
        raise HeldBack(
            f"a file that was rotated after {old.path.name} is missing, or their order is unclear; "
            "put them back, numbered from .1 for the newest"
        )
    return later
