"""Repeated keys: refusing them, or making one row of each key's rows."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from typing import Protocol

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
        """Return the error. `spelled` is the key as the table has it, if that is known."""
        if not spelled and kind == "text":
            spelled = f"with hash {self.key % 2**64:016x}"
        spelled = spelled or (show_time(self.key) if kind == "time" else str(self.key))
        return SourceError(
            f"the key {spelled} is repeated{where}; give --duplicates first or --duplicates mean, "
            "add a column to --key, or choose one series with --where"
        )


class KeyOrder:
    """Watches whether keys only rise, or only fall."""

    def __init__(self) -> None:
        self._rising = self._falling = True
        self._last: int | None = None

    @property
    def is_strict(self) -> bool:
        return self._rising or self._falling

    def add(self, keys: Ints) -> None:
        if not len(keys):
            return
        if self._last is not None:
            self._rising &= self._last < int(keys[0])
            self._falling &= self._last > int(keys[0])
        self._rising = self._rising and bool((keys[:-1] < keys[1:]).all())
        self._falling = self._falling and bool((keys[:-1] > keys[1:]).all())
        self._last = int(keys[-1])


class _Proof(Protocol):
    """A way to show that keys all differ. A cheap one may fail though they do."""

    def take(self, keys: Ints) -> bool:
        """Take in more keys, and return false once the proof has failed."""

    def finish(self) -> bool:
        """Return whether all the keys taken are shown to differ."""


class _ByOrder:
    """The proof for keys that only rise, or only fall."""

    def __init__(self) -> None:
        self._order = KeyOrder()

    def take(self, keys: Ints) -> bool:
        self._order.add(keys)
        return self._order.is_strict

    def finish(self) -> bool:
        return self._order.is_strict


class _BySlots:
    """The proof for keys that each mark a slot of their own, as those on a grid do in any order."""

    def __init__(self) -> None:
        self._marked = np.zeros(0, dtype=bool)
        self._shift = self._taken = self._taken_at_last_count = 0

    def take(self, keys: Ints) -> bool:
        if not self._taken:
            if len(keys) < FEWEST_FOR_SLOTS:
                return False
            self._shift = _shared_low_bits(keys)
            self._marked = np.zeros(_SLOTS, dtype=bool)
        self._marked[(keys >> self._shift) & (_SLOTS - 1)] = True
        self._taken += len(keys)
        # Counting the marks is slow, so it is done only each time that the keys have doubled.
        return self._taken < 2 * self._taken_at_last_count or self._recount()

    def finish(self) -> bool:
        return self._recount()

    def _recount(self) -> bool:
        """Count the marks, and return whether each key has made one of its own."""
        self._taken_at_last_count = self._taken
        return int(np.count_nonzero(self._marked)) == self._taken


def _shared_low_bits(keys: Ints) -> int:
    """Return how many of their lowest bits all the keys share. Those would waste slots."""
    varying = f"{int(np.bitwise_or.reduce((keys ^ keys[0]).view(np.uint64))) or 1:b}"
    return len(varying) - len(varying.rstrip("0"))


class _BySorting:
    """The proof for any keys. It never fails, except by raising RepeatedKey."""

    def __init__(self, sorter: Sorter) -> None:
        self._order = KeyOrder()
        self._sorter = sorter

    def take(self, keys: Ints) -> bool:
        self._order.add(keys)
        self._sorter.add(keys_only(keys))
        return True

    def finish(self) -> bool:
        if not self._order.is_strict:
            # The sorter raises RepeatedKey as it merges, so the merging only has to be run.
            for _ in self._sorter.merged():
                pass
        return True


def refuse_repeats(
    chunks: Iterable[Chunk], reread: Callable[[], Iterable[Ints]] | None = None
) -> Iterator[Chunk]:
    """Yield the chunks unchanged, and raise RepeatedKey, perhaps only after the last of them.

    If `reread` can give the keys again, cheap proofs that none repeats are tried first, and the
    keys are not kept for long: when a proof fails late, they are read again for the next.
    """
    with closing(Sorter(0, _refuse_equal_neighbours)) as sorter:
        proofs: list[_Proof] = [_ByOrder(), _BySlots()] if reread else []
        proofs.append(_BySorting(sorter))
        # The keys so far, for the next proof. It is None once they are too many to keep.
        held: list[Ints] | None = []
        seen = 0

        def move_to_next_proof() -> None:
            """Drop proofs until one has taken all the keys so far."""
            while True:
                proofs.pop(0)
                assert reread is not None
                history = _first_keys(reread(), seen) if held is None else held
                if all(map(proofs[0].take, history)):
                    return

        for chunk in chunks:
            if len(keys := keys_of(chunk)):
                seen += len(keys)
                if held is not None and seen <= sorter.capacity and len(proofs) > 1:
                    held.append(keys)
                else:
                    held = None
                if not proofs[0].take(keys):
                    move_to_next_proof()
            yield chunk
        while not proofs[0].finish():
            move_to_next_proof()


def _first_keys(batches: Iterable[Ints], count: int) -> Iterator[Ints]:
    for keys in batches:
        yield keys[:count]
        count -= len(keys)
        if count <= 0:
            return


def _refuse_equal_neighbours(chunk: Chunk) -> Chunk:
    keys = keys_of(chunk)
    if (same := keys[1:] == keys[:-1]).any():
        raise RepeatedKey(keys[np.argmax(same)])
    return chunk


def merge_repeats(chunks: Iterable[Chunk], columns: int, mean: bool) -> Iterator[Chunk]:
    """Yield one row for each key, in order of key: its first, or the mean of each column."""
    sorter = Sorter(2 * columns, _sum_by_key) if mean else Sorter(columns, _first_by_key)
    with closing(sorter):
        for chunk in chunks:
            if len(chunk.values):
                sorter.add(_as_sums_and_counts(chunk) if mean else chunk)
        step = chunk_rows(columns)
        for run in sorter.merged():
            merged = _as_means(run) if mean else run
            for start in range(0, len(merged.values), step):
                yield merged[start : start + step]


def _as_sums_and_counts(chunk: Chunk) -> Chunk:
    present = ~np.isnan(chunk.values)
    return Chunk(np.hstack([np.where(present, chunk.values, 0), present]), chunk.keys)


def _as_means(chunk: Chunk) -> Chunk:
    sums, counts = np.hsplit(chunk.values, 2)
    with np.errstate(invalid="ignore"):
        return Chunk(sums / counts, chunk.keys)


def _first_row_of_each_key(chunk: Chunk) -> Ints:
    keys = keys_of(chunk)
    return np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1]]))


def _first_by_key(chunk: Chunk) -> Chunk:
    return chunk[_first_row_of_each_key(chunk)]


def _sum_by_key(chunk: Chunk) -> Chunk:
    starts = _first_row_of_each_key(chunk)
    return Chunk(np.add.reduceat(chunk.values, starts), keys_of(chunk)[starts])
