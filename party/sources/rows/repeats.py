"""Repeated keys: refusing them, or making one row of each key's rows."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing

import numpy as np

from party.sources.base import Chunk, KeyKind, chunk_rows
from party.sources.cells.times import show_time
from party.sources.rows.sorting import Sorter, keys_of, keys_only
from protocol.arrays import Ints
from protocol.errors import SourceError

_SLOTS = 1 << 25
# Fewer keys are sorted sooner than the slots are cleared.
FEWEST_FOR_SLOTS = 1 << 12


class RepeatedKey(Exception):
    """A key came twice. Whoever knows the rows' places explains it."""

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

    If the keys can be had `again`, cheap proofs that none repeats are tried first, and the keys
    are not kept for long: when a proof fails late, they are read a second time for the next.
    """
    with closing(Sorter(0, _refuse)) as sorter:
        proofs: list[_Order | _Slots] = [_Order(), _Slots()] if again else []
        proofs.append(_Sorting(sorter))
        held: list[Ints] = []
        seen = 0

        def next_proof() -> None:
            while True:
                proofs.pop(0)
                history = _first(again(), seen) if again and not held else held
                if all(map(proofs[0].holds, history)):
                    return

        for chunk in chunks:
            if len(keys := keys_of(chunk)):
                seen += len(keys)
                held = [*held, keys] if seen <= sorter.capacity and len(proofs) > 1 else []
                if not proofs[0].holds(keys):
                    next_proof()
            yield chunk
        while not proofs[0].is_final():
            next_proof()


def _first(batches: Iterable[Ints], count: int) -> Iterator[Ints]:
    for keys in batches:
        yield keys[:count]
        count -= len(keys)
        if count <= 0:
            return


class _Order:
    """A proof for keys that only rise, or only fall.

    In each proof, `holds` takes in more keys, and is false once it cannot show that they all
    differ. `is_final` says whether it has shown that.
    """

    def __init__(self) -> None:
        self._rising = self._falling = True
        self._last: int | None = None

    def holds(self, keys: Ints) -> bool:
        if len(keys):
            first, last = int(keys[0]), self._last
            self._rising &= last is None or last < first
            self._falling &= last is None or last > first
            self._rising = self._rising and bool((keys[:-1] < keys[1:]).all())
            self._falling = self._falling and bool((keys[:-1] > keys[1:]).all())
            self._last = int(keys[-1])
        return self._rising or self._falling

    def is_final(self) -> bool:
        return self._rising or self._falling


class _Slots:
    """A proof for keys that each mark a slot of their own, as those on a grid do in any order."""

    def __init__(self) -> None:
        self._marked = np.zeros(0, dtype=bool)
        self._shift = self._count = self._counted = 0

    def holds(self, keys: Ints) -> bool:
        if not self._count:
            if len(keys) < FEWEST_FOR_SLOTS:
                return False
            varying = int(np.bitwise_or.reduce(keys ^ keys[0])) or 1
            self._shift = (varying & -varying).bit_length() - 1
            self._marked = np.zeros(_SLOTS, dtype=bool)
        self._marked[(keys >> self._shift) & (_SLOTS - 1)] = True
        self._count += len(keys)
        return self._count < 2 * self._counted or self.is_final()

    def is_final(self) -> bool:
        self._counted = self._count
        return int(np.count_nonzero(self._marked)) == self._count


class _Sorting(_Order):
    """A proof for any keys. It never fails, except by finding a repeat."""

    def __init__(self, sorter: Sorter) -> None:
        super().__init__()
        self._sorter = sorter

    def holds(self, keys: Ints) -> bool:
        super().holds(keys)
        self._sorter.add(keys_only(keys))
        return True

    def is_final(self) -> bool:
        return super().is_final() or all(self._sorter.merged())


def _refuse(chunk: Chunk) -> Chunk:
    keys = keys_of(chunk)
    if (same := keys[1:] == keys[:-1]).any():
        raise RepeatedKey(keys[np.argmax(same)])
    return chunk


def merge_repeats(chunks: Iterable[Chunk], columns: int, mean: bool) -> Iterator[Chunk]:
    """One row for each key, in order of key: its first, or the mean of each column's values."""
    sorter = Sorter(2 * columns, _sums) if mean else Sorter(columns, lambda c: c[_starts(c)])
    with closing(sorter):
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


def _sums(chunk: Chunk) -> Chunk:
    starts = _starts(chunk)
    return Chunk(np.add.reduceat(chunk.values, starts), keys_of(chunk)[starts])
