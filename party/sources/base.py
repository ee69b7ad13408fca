"""What every source of samples offers, whatever it reads."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from party.sources.clock import Clock
from party.sources.notices import Notice, as_texts
from protocol.arrays import Bools, Floats, Ints
from protocol.errors import RowsPendingError, SourceError
from protocol.wire.doubts import Alignment

Side: TypeAlias = Literal["alice", "bob"]
KeyKind: TypeAlias = Literal["integer", "time", "text"]

CHUNK_CELLS = 1 << 20


class NoRowsError(SourceError):
    """The source holds no rows, or none that the options keep. A growing file may yet."""


def no_rows(label: str) -> NoRowsError:
    return NoRowsError(f"{label} has no rows of data")


def chunk_rows(columns: int) -> int:
    """Return the rows in a chunk: few for flat memory, but enough to pay for a call per column."""
    return max(CHUNK_CELLS // max(columns, 4), 256)


@dataclass(frozen=True)
class Chunk:
    """Some rows: float64 values, rows by columns, NaN where missing. They may be a read-only view.

    A key is its canonical 64 bits: an integer itself, a time as microseconds since 1970 in UTC,
    and a hash of anything else. No key comes twice from one source.
    """

    values: Floats
    keys: Ints | None = None

    def __getitem__(self, rows: slice | Bools | Ints) -> "Chunk":
        return Chunk(self.values[rows], None if self.keys is None else self.keys[rows])


class KeyRange(NamedTuple):
    least: int
    greatest: int


def widened(keys: KeyRange | None, chunk: Chunk) -> KeyRange | None:
    """Return the range of some keys, if there were any, together with those of a chunk."""
    if chunk.keys is None or not len(chunk.keys):
        return keys
    ends = [int(chunk.keys.min()), int(chunk.keys.max()), *(keys or ())]
    return KeyRange(min(ends), max(ends))


@dataclass(frozen=True)
class SourceInfo:
    """What is known of a source before its rows are read.

    A source that wraps another takes the other's record, and replaces what it changes.
    """

    columns: tuple[str, ...]
    # None when rows are matched by their order.
    key_kind: KeyKind | None = None
    # The number of rows, if it is known without reading them.
    rows: int | None = None
    clock: Clock = field(default_factory=Clock)
    # How --every placed the keys, if it did.
    alignment: Alignment | None = None
    # For a key that is text, the option that would read it as a time, if one would.
    time_option: str | None = None
    # Drawn from a law with zero mean and unit variance, so there is nothing to estimate locally.
    synthetic: bool = False
    endless: bool = False
    # False for a pipe, whose chunks can be had once only.
    repeatable: bool = True
    # True when a second pass costs no I/O and no parsing.
    in_memory: bool = False

    def for_rows_in_memory(self, rows: int) -> "SourceInfo":
        """Return the record for so many rows that were taken from this source, and are held."""
        return replace(
            self, rows=rows, synthetic=False, endless=False, repeatable=True, in_memory=True
        )


class Source(ABC):
    """Named numeric columns, read in chunks. A subclass sets `info` and gives `chunks`."""

    info: SourceInfo

    @abstractmethod
    def chunks(self) -> Iterator[Chunk]:
        """Make one pass over the rows. Several threads may do so at once if `repeatable`."""

    @property
    def notices(self) -> Sequence[Notice]:
        """What the user should know about the data. It is complete once a pass has ended."""
        return ()

    @property
    def warnings(self) -> tuple[str, ...]:
        """The notices as text."""
        return as_texts(self.notices)

    def parts(self) -> Sequence["Source"]:
        """Return consecutive pieces that other threads or processes can read at the same time."""
        return [self]

    def check_keys_across(self, ranges: Sequence[KeyRange | None]) -> None:  # noqa: B027
        """Refuse a key that two `parts` share, given the range of each part's keys."""

    def count_rows(self) -> int:
        if self.rows is not None:
            return self.rows
        return sum(len(chunk.values) for chunk in self.chunks())

    def between(self, start: int, stop: int) -> Iterator[Chunk]:
        """Yield those of the rows from `start` up to `stop` that exist, and read no further."""
        seen = 0
        for chunk in self.chunks():
            if seen + len(chunk.values) > start:
                yield chunk[max(start - seen, 0) : stop - seen]
            seen += len(chunk.values)
            if seen >= stop:
                return

    def around(self, start: int, stop: int) -> "Source":
        """Return a source that has the keys from `start` up to `stop`, and the next one if any.

        It may have others too. One that can look up its keys leaves those out.
        """
        return self

    def take(self, indices: Sequence[int]) -> Floats:
        """Return the rows at these places, in the order given, and read no further."""
        wanted = np.asarray(indices, dtype=np.int64)
        order = np.argsort(wanted, kind="stable")
        ascending = wanted[order]
        taken = np.empty((len(wanted), len(self.columns)))
        done = seen = 0
        for chunk in self.chunks():
            upto = int(np.searchsorted(ascending, seen + len(chunk.values)))
            taken[order[done:upto]] = chunk.values[ascending[done:upto] - seen]
            done = upto
            seen = seen + len(chunk.values)
            if done == len(wanted):
                return taken
        raise RowsPendingError(
            f"the stream ends early, after {seen:,} rows; the message needs {max(indices) + 1:,}"
        )

    # The rest are short for the fields of `info`.

    @property
    def columns(self) -> tuple[str, ...]:
        return self.info.columns

    @property
    def key_kind(self) -> KeyKind | None:
        return self.info.key_kind

    @property
    def rows(self) -> int | None:
        return self.info.rows

    @property
    def clock(self) -> Clock:
        return self.info.clock

    @property
    def alignment(self) -> Alignment | None:
        return self.info.alignment

    @property
    def synthetic(self) -> bool:
        return self.info.synthetic

    @property
    def endless(self) -> bool:
        return self.info.endless

    @property
    def repeatable(self) -> bool:
        return self.info.repeatable

    @property
    def in_memory(self) -> bool:
        return self.info.in_memory
