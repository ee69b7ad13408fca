"""What is remembered of a file's rows, so that they are known again after the file is edited.

Each row has a digest of its values and its key, so its spelling does not matter. Equal rows that
follow each other form a stretch. A file's first and last stretches are remembered, and not its
first and last rows, so that a long calm, such as a dry week in a rain gauge, does not push out what
tells one place from another. `matching.py` compares a file with these landmarks.

Digests and signatures are stored in spools, so the way they are computed must never change.
"""

import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from party.sources.base import Chunk
from protocol.arrays import Floats, Ints

Digests: TypeAlias = NDArray[np.uint32]

# How much of a file is remembered.
FIRST_STRETCHES = 64
_LAST_STRETCHES = 128
_FIRST_ROWS = 32
_FIRST_COLUMNS = 4
_EARLIER_FILES = 32

# So many stretches in a row identify a place: few if hardly any two rows are equal, and more if a
# few values keep recurring.
PHRASE_IF_UNIQUE = 4
PHRASE_IF_RECURRING = 12
LONG_PHRASE = 2 * PHRASE_IF_RECURRING
_UNIQUE_SHARE = 0.95

# 2^64 divided by the golden ratio, the usual multiplier of Fibonacci hashing.
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def _no_ints() -> Ints:
    return np.zeros(0, np.int64)


@dataclass(frozen=True)
class Stretches:
    """Stretches of equal rows, in order: the first row, the last row and the digest of each."""

    first: Ints = field(default_factory=_no_ints)
    last: Ints = field(default_factory=_no_ints)
    digest: Ints = field(default_factory=_no_ints)

    @classmethod
    def of(cls, digests: Digests, first_row: int = 0) -> Self:
        """Find the stretches in the digests of some rows, which are numbered from `first_row`."""
        if not len(digests):
            return cls()
        changes = np.flatnonzero(digests[1:] != digests[:-1]) + 1
        first = np.concatenate([[0], changes])
        last = np.concatenate([changes, [len(digests)]]) - 1
        return cls(first + first_row, last + first_row, digests[first].astype(np.int64))

    def __len__(self) -> int:
        return len(self.digest)

    def __getitem__(self, chosen: slice | NDArray[np.bool_]) -> Self:
        return type(self)(self.first[chosen], self.last[chosen], self.digest[chosen])

    def followed_by(self, later: Self) -> Self:
        """Return these stretches and then the later ones. One that spans the seam is joined."""
        if len(self) and len(later) and self.digest[-1] == later.digest[0]:
            return type(self)(
                np.concatenate([self.first, later.first[1:]]),
                np.concatenate([self.last[:-1], later.last]),
                np.concatenate([self.digest, later.digest[1:]]),
            )
        return type(self)(
            np.concatenate([self.first, later.first]),
            np.concatenate([self.last, later.last]),
            np.concatenate([self.digest, later.digest]),
        )

    def phrases(self, length: int) -> NDArray[np.uint64]:
        """Return a hash of the digests and the sizes of every `length` stretches in a row."""
        words = (self.digest + ((self.last - self.first) << 32)).astype(np.uint64)
        hashes = np.zeros(max(len(words) - length + 1, 0), np.uint64)
        for place in range(length):
            hashes = (hashes ^ (hashes >> 31)) * _MULTIPLIER + words[place : place + len(hashes)]
        return hashes

    def signature(self, length: int) -> int:
        """Return a hash of the first `length` digests, by which a file's start is known again."""
        return zlib.crc32(self.digest[:length].astype("<u4").tobytes())


@dataclass(frozen=True)
class Content:
    """A file as it is now: the digest of every row, its first values, and its range of keys."""

    digests: Digests
    first_values: Floats
    least_key: int | None
    greatest_key: int | None

    @classmethod
    def of(cls, chunks: Iterable[Chunk]) -> Self:
        """Read the chunks through, and keep only what is needed to compare them."""
        digests = [np.zeros(0, np.uint32)]
        first_values = np.zeros((0, 0))
        keys: list[int] = []
        for chunk in chunks:
            digests.append(row_digests(chunk))
            first_values = _with_more_values(first_values, chunk.values)
            if chunk.keys is not None and len(chunk.keys):
                keys += [int(chunk.keys.min()), int(chunk.keys.max())]
        least = min(keys, default=None)
        greatest = max(keys, default=None)
        return cls(np.concatenate(digests), first_values, least, greatest)

    def __len__(self) -> int:
        return len(self.digests)


@dataclass(frozen=True)
class Landmarks:
    """What is remembered of the rows taken from the current file, and of the files before it."""

    # How many rows were taken from the current file.
    rows: int = 0
    stretches: Stretches = field(default_factory=Stretches)
    # The first rows of the first few columns, which show a copy that is in other units.
    first_values: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    # The signature of each of the files before this one.
    earlier_files: tuple[int, ...] = ()
    # Rows with keys up to this one are skipped, since another version of the file gave them.
    skip_through: int | None = None

    @property
    def rows_are_unique(self) -> bool:
        """Whether hardly any two rows are equal, so that a single row says much."""
        rows = int((self.stretches.last - self.stretches.first + 1).sum())
        return len(np.unique(self.stretches.digest)) >= _UNIQUE_SHARE * rows

    @property
    def are_distinctive(self) -> bool:
        """Whether other rows are unlikely to look like the last ones: they vary, with no cycle."""
        if self.rows_are_unique:
            return len(self.stretches) >= 2
        # The last stretch is left out, since it may still grow.
        latest = self.stretches[-_LAST_STRETCHES:-1]
        if len(latest) < PHRASE_IF_RECURRING:
            return False
        phrases = latest.phrases(min(len(latest) // 2, LONG_PHRASE))
        return phrases[-1] not in phrases[:-1]

    def after(self, chunk: Chunk) -> Self:
        """Return the landmarks once these rows are taken too."""
        first_values = self.first_values
        if len(first_values) == self.rows:
            first_values = _with_more_values(first_values, chunk.values)
        return self._extended(row_digests(chunk), first_values)

    def for_other_version(self, content: Content, rows: int) -> Self:
        """Return the landmarks of another version of the file, whose first `rows` were taken."""
        blank = type(self)(earlier_files=self.earlier_files)
        return blank._extended(content.digests[:rows], content.first_values[:rows])

    def for_next_file(self, skip_through: int | None = None) -> Self:
        """Return the landmarks at the start of the next file. This one leaves its signature."""
        length = PHRASE_IF_UNIQUE if self.rows_are_unique else PHRASE_IF_RECURRING
        earlier = self.earlier_files
        if len(self.stretches) >= length:
            earlier += (self.stretches.signature(length),)
        return type(self)(earlier_files=earlier[-_EARLIER_FILES:], skip_through=skip_through)

    def without_skipped(self, chunk: Chunk) -> Chunk:
        """Return the rows that were not already taken from another version of the file."""
        if self.skip_through is None or chunk.keys is None:
            return chunk
        return chunk[chunk.keys > self.skip_through]

    def _extended(self, digests: Digests, first_values: Floats) -> Self:
        """Add some rows' digests, and forget the stretches in the middle of the file."""
        stretches = self.stretches.followed_by(Stretches.of(digests, self.rows))
        kept = np.ones(len(stretches), bool)
        kept[FIRST_STRETCHES:-_LAST_STRETCHES] = False
        rows = self.rows + len(digests)
        return replace(self, rows=rows, stretches=stretches[kept], first_values=first_values)


def row_digests(chunk: Chunk) -> Digests:
    """Return a 32-bit hash of each row's values and key."""
    # Every NaN gets the same bits, and adding zero turns −0 into +0.
    values = np.where(np.isnan(chunk.values), np.nan, chunk.values + 0.0)
    words = np.ascontiguousarray(values, np.float64).view(np.uint64)
    # Each column has an odd multiplier of its own, so that the order of the cells matters.
    multipliers = np.arange(1, 2 * words.shape[1], 2, dtype=np.uint64) * _MULTIPLIER
    words = (words ^ (words >> 32)) * multipliers
    sums = (words ^ (words >> 29)).sum(axis=1, dtype=np.uint64)
    if chunk.keys is not None:
        sums += chunk.keys.astype(np.uint64)
    digests: Digests = ((sums * _MULTIPLIER) >> 32).astype(np.uint32)
    return digests


def _with_more_values(first_values: Floats, values: Floats) -> Floats:
    """Return a file's first values, filled up from the rows that come next."""
    more = values[: _FIRST_ROWS - len(first_values), :_FIRST_COLUMNS]
    if not len(first_values):
        return more.copy()
    return np.concatenate([first_values, more])
