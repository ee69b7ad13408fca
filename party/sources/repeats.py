"""Repeated keys: refusing them, or making one row of each key's rows."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain

import numpy as np

from party.sources.base import Chunk, KeyKind, chunk_rows
from party.sources.cells.times import show_time
from party.sources.sorting import Sorter, keys_of, keys_only
from protocol.arrays import Ints
from protocol.errors import SourceError


class RepeatedKey(Exception):
    def __init__(self, key: int) -> None:
        self.key = int(key)

    def explained(self, kind: KeyKind | None, spelled: str = "", where: str = "") -> SourceError:
        if not spelled and kind == "text":
            spelled = f"with hash {self.key % 2**64:016x}"
        spelled = spelled or (show_time(self.key) if kind == "time" else str(self.key))
        return SourceError(
            f"the key {spelled} is repeated{where}; give --duplicates first or --duplicates mean, "
            "add a column to --key, or choose one series with --where"
        )


def refuse_repeats(
    chunks: Iterable[Chunk], again: Callable[[], Iterable[Ints]] | None = None
) -> Iterator[Chunk]:
    """Pass the chunks on, and raise RepeatedKey, at the end if not sooner.

    Keys that only rise or only fall cannot repeat. If they can be had `again`, they are not even
    kept for long, and are read a second time should the order break after that.
    """
    order = _Order()
    held: list[Ints] = []
    seen = 0
    with Sorter(0, _refuse) as sorter:
        for chunk in chunks:
            keys = keys_of(chunk)
            if order.holds(keys) and again is not None:
                seen += len(keys)
                held = [*held, keys] if seen <= sorter.capacity else []
            else:
                forgotten = _first(again(), seen) if again and seen > sorter.capacity else ()
                for earlier in chain(forgotten, held, [keys]):
                    sorter.add(keys_only(earlier))
                held, seen = [], 0
            yield chunk
        if not order.unbroken:
            for _ in sorter.merged():
                pass


def _first(batches: Iterable[Ints], count: int) -> Iterator[Ints]:
    for keys in batches:
        yield keys[:count]
        count -= len(keys)
        if count <= 0:
            return


class _Order:
    def __init__(self) -> None:
        self._rising = self._falling = True
        self._last: int | None = None

    @property
    def unbroken(self) -> bool:
        return self._rising or self._falling

    def holds(self, keys: Ints) -> bool:
        if len(keys) and self.unbroken:
            first, last = int(keys[0]), self._last
            self._rising &= last is None or last < first
            self._falling &= last is None or last > first
            self._rising = self._rising and bool((keys[:-1] < keys[1:]).all())
            self._falling = self._falling and bool((keys[:-1] > keys[1:]).all())
            self._last = int(keys[-1])
        return self.unbroken


def _refuse(chunk: Chunk) -> Chunk:
    keys = keys_of(chunk)
    if (same := keys[1:] == keys[:-1]).any():
        raise RepeatedKey(keys[np.argmax(same)])
    return chunk


def merge_repeats(chunks: Iterable[Chunk], columns: int, mean: bool) -> Iterator[Chunk]:
    """One row for each key, in order of key: its first, or the mean of each column's values."""
    with Sorter(2 * columns if mean else columns, _sums if mean else _firsts) as sorter:
        for chunk in chunks:
            if mean:
                present = ~np.isnan(chunk.values)
                chunk = Chunk(np.hstack([np.where(present, chunk.values, 0), present]), chunk.keys)
            if len(chunk.values):
                sorter.add(chunk)
        step = chunk_rows(columns)
        for merged in sorter.merged():
            if mean:
                with np.errstate(invalid="ignore"):
                    means = merged.values[:, :columns] / merged.values[:, columns:]
                merged = Chunk(means, merged.keys)
            for start in range(0, len(merged.values), step):
                yield merged[start : start + step]


def _starts(chunk: Chunk) -> Ints:
    keys = keys_of(chunk)
    return np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1]]))


def _firsts(chunk: Chunk) -> Chunk:
    return chunk[_starts(chunk)]


def _sums(chunk: Chunk) -> Chunk:
    starts = _starts(chunk)
    return Chunk(np.add.reduceat(chunk.values, starts), keys_of(chunk)[starts])
