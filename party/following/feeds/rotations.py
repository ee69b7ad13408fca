"""Finds the files that a rotation may have left beside a followed file, and puts them in order."""

import os
import re
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from party.following.feeds.open_file import OpenFile
from party.following.line_reader import RUN_BYTES
from party.sources.files.streams import File, unpacked
from party.state import is_state_file

_COMPRESSED = re.compile(r"\.(gz|bz2|xz|zst|zip)$")
_BACKUP = re.compile(r"(~|(bak|backup|orig|save)[0-9]*|-e)$", re.IGNORECASE)
# These match a sibling's pattern, as of log-20240301.csv and of log.csv.1.
_DATED = re.compile("[^0-9]*(19|20)[0-9]{2}")
_NUMBERED_FROM_NEWEST = re.compile(r"/[^0-9]*\.[0-9]{1,3}")
# A number with so many digits is a year or a date, and one below this limit is a counter.
_DIGITS_OF_A_DATE = 4
_COUNTER_LIMIT = 100
# So many first bytes of a compressed file are compared before all of it is unpacked.
_COMPARED_BYTES = 4096


@dataclass(frozen=True)
class Sibling:
    """A file beside the followed one."""

    path: Path
    status: os.stat_result
    # Its name without any ending of compression, and with "/" for the followed file's stem.
    # So beside log.csv, the pattern of log.csv.1.gz is "/.csv.1".
    pattern: str
    # The name is one that a rotation gives, and not one that another sensor's file might have.
    has_rotation_name: bool

    @property
    def numbers(self) -> tuple[int, ...]:
        """The numbers in its name, apart from any in the stem."""
        return tuple(int(digits) for digits in re.findall("[0-9]+", self.pattern))

    @property
    def series(self) -> str:
        """What its name shares with the other files of the same rotation scheme."""

        def blank(digits: re.Match[str]) -> str:
            return "0" if len(digits[0]) < _DIGITS_OF_A_DATE else "00"

        return re.sub("[0-9]+", blank, self.pattern)

    @property
    def is_backup(self) -> bool:
        """Whether it is named as an editor names the old version of a file."""
        return bool(_BACKUP.search(self.pattern))

    @property
    def modified(self) -> int:
        """When it was last written to, in nanoseconds."""
        return self.status.st_mtime_ns

    def open(self, head: bytes = b"") -> OpenFile | None:
        """Open the file, unpacking it if need be.

        Return None if it is gone, or if it is compressed and does not start with `head`.
        """
        if not _COMPRESSED.search(self.path.name):
            return OpenFile.open(self.path)
        origin = unpacked(File(str(self.path)))
        start, _ = next(origin.pieces(RUN_BYTES))
        if not start.startswith(head[:_COMPARED_BYTES]):
            return None
        copy = tempfile.TemporaryFile()  # noqa: SIM115
        try:
            copy.writelines(piece for piece, _ in origin.pieces(RUN_BYTES))
            copy.flush()
        except BaseException:
            copy.close()
            raise
        return OpenFile(copy, self.status)


class LaterRotations(NamedTuple):
    """The files that were rotated after some file, oldest first."""

    files: list[Sibling]
    # None seems to be missing, and their names and times agree on the order.
    complete: bool


def siblings_of(path: Path, inode: int) -> list[Sibling]:
    """List the files that have the path's stem in their names, or this inode, newest first."""
    rotation_name = _rotation_names(path.suffix)
    by_pattern: dict[str, Sibling] = {}
    with suppress(OSError):
        # Of a file and the compressed copy that is being made of it, the plain one sorts first.
        for other in sorted(path.parent.iterdir()):
            with suppress(OSError):
                status = other.stat()
                related = path.stem in other.name or status.st_ino == inode
                if related and other != path and other.is_file() and not is_state_file(other):
                    pattern = _COMPRESSED.sub("", other.name).replace(path.stem, "/", 1)
                    is_rotation = bool(rotation_name.fullmatch(pattern))
                    by_pattern.setdefault(pattern, Sibling(other, status, pattern, is_rotation))
    return sorted(by_pattern.values(), key=lambda sibling: sibling.modified, reverse=True)


def rotated_after(old: Sibling, siblings: list[Sibling]) -> LaterRotations:
    """Find the files of the same series that came after `old`.

    Where names give the order they outweigh times, which a copy or an edit changes.
    """
    series = [other for other in siblings if other.series == old.series and other != old]
    by_number = sorted(series, key=lambda sibling: sibling.numbers)
    counting_up = [other for other in by_number if other.numbers > old.numbers]
    counting_down = [other for other in reversed(by_number) if other.numbers < old.numbers]

    if _DATED.match(old.pattern):
        return LaterRotations(counting_up, complete=True)
    if _NUMBERED_FROM_NEWEST.fullmatch(old.pattern):
        # Every number from 1 up to the old file's must be there. Some schemes also have a 0.
        present = sum(other.numbers > (0,) for other in counting_down)
        return LaterRotations(counting_down, complete=present >= old.numbers[0] - 1)

    # Other schemes may count either way, so the times give the order and the names must agree.
    later = [other for other in series if other.modified > old.modified]
    later.sort(key=lambda sibling: sibling.modified)
    if not later:
        return LaterRotations([], complete=True)
    complete = later in (counting_up, counting_down)
    if len(old.numbers) == 1 and old.numbers[0] < _COUNTER_LIMIT:
        complete = complete and abs(later[-1].numbers[0] - old.numbers[0]) == len(later)
    return LaterRotations(later, complete)


def _rotation_names(suffix: str) -> re.Pattern[str]:
    """Return the patterns that a rotation gives to a file with this suffix."""
    suffix = re.escape(suffix)
    date = "[0-9]{4}-?[0-9]{2}[0-9._T-]*"
    forms = [
        rf"/{suffix}[._-][0-9].*",  # log.csv.1, log.csv-20240301
        rf"/\.[0-9]+{suffix}",  # log.1.csv
        rf"/[._-]?{date}{suffix}",  # log-20240301.csv
        rf"{date}/{suffix}",  # 20240301-log.csv
    ]
    return re.compile("|".join(forms))
