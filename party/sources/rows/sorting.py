"""Sorts more rows by key than fit in memory: sorted runs on disk, merged a range at a time."""

import tempfile
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from party.sources.base import Chunk
from protocol.arrays import Ints
from protocol.errors import SourceError

MEMORY_CELLS = 1 << 21
_MARKS_PER_RUN = 1024
# A key and a value each take so many bytes.
_CELL_BYTES = 8


class _SortedRun(NamedTuple):
    """Sorted rows in the file: all their keys, and then all their values."""

    offset: int
    rows: int
    # Every so many of its keys, by which a range of them is found without reading the rest.
    marks: Ints


class Sorter:
    """Takes chunks in any order, and gives back one row for each key, in order of key.

    `reduce` makes one row of each key's rows, which it gets in order of arrival. It is applied to
    each run and again to the merged runs, so it must be associative.
    """

    def __init__(self, width: int, reduce: Callable[[Chunk], Chunk]) -> None:
        self._width = width
        self._reduce = reduce
        self.capacity = max(MEMORY_CELLS // (width + 1), 16)
        self._stride = max(self.capacity // _MARKS_PER_RUN, 1)
        self._held: list[Chunk] = []
        self._count = 0
        self._file = tempfile.SpooledTemporaryFile(1)  # noqa: SIM115 (on disk once it is written)
        self._runs: list[_SortedRun] = []

    def close(self) -> None:
        self._file.close()

    def add(self, chunk: Chunk) -> None:
        if self._count + len(chunk.values) > self.capacity and self._held:
            self._spill()
        self._held.append(chunk)
        self._count += len(chunk.values)

    def merged(self) -> Iterator[Chunk]:
        """Yield all that was added, in order of key."""
        if not self._runs:
            if self._count:
                yield self._sorted(self._held)
            return
        self._spill()
        marks = np.sort(np.concatenate([run.marks for run in self._runs]))
        # Each range of keys then holds about half as many rows as fit in memory.
        step = max(self.capacity // self._stride // 2, 1)
        for low, high in pairwise([None, *np.unique(marks[step::step]), None]):
            pieces = [self._read(run, low, high) for run in self._runs]
            if any(len(piece.values) for piece in pieces):
                yield self._sorted(pieces, in_runs=True)

    def _sorted(self, chunks: list[Chunk], in_runs: bool = False) -> Chunk:
        keys = np.concatenate([keys_of(chunk) for chunk in chunks])
        if not self._width:
            keys.sort(kind="stable" if in_runs else None)  # The stable sort merges runs.
            return self._reduce(keys_only(keys))
        whole = Chunk(np.concatenate([chunk.values for chunk in chunks]), keys)
        return self._reduce(whole[np.argsort(keys, kind="stable")])

    def _spill(self) -> None:
        """Sort the rows in memory, and write them to the file as a run."""
        run = self._sorted(self._held)
        self._held = []
        self._count = 0
        try:
            marks = keys_of(run)[:: self._stride].copy()
            self._runs.append(_SortedRun(self._file.tell(), len(run.values), marks))
            self._file.write(keys_of(run).data)
            self._file.write(run.values.tobytes())
            self._file.flush()
        except OSError as error:
            raise SourceError(
                f"cannot sort the keys on disk in {tempfile.gettempdir()}: {error.strerror}; "
                "set TMPDIR to a folder with room"
            ) from None

    def _read(self, run: _SortedRun, low: int | None, high: int | None) -> Chunk:
        """Read the rows of one run whose keys are from `low` up to `high`."""
        first, stop = 0, run.rows
        if low is not None:
            first = max(int(np.searchsorted(run.marks, low)) - 1, 0) * self._stride
        if high is not None:
            stop = min(int(np.searchsorted(run.marks, high)) * self._stride, run.rows)
        keys = np.frombuffer(self._cells(run, first, stop - first), np.int64)
        skipped = 0 if low is None else int(np.searchsorted(keys, low))
        keys = keys[skipped : None if high is None else np.searchsorted(keys, high)]
        first_value = run.rows + (first + skipped) * self._width
        values = np.frombuffer(self._cells(run, first_value, len(keys) * self._width))
        return Chunk(values.reshape(len(keys), self._width), keys)

    def _cells(self, run: _SortedRun, first: int, count: int) -> bytes:
        self._file.seek(run.offset + _CELL_BYTES * first)
        return self._file.read(_CELL_BYTES * count)


def keys_of(chunk: Chunk) -> Ints:
    """Return the keys of a chunk that is known to have them."""
    assert chunk.keys is not None
    return chunk.keys


def keys_only(keys: Ints) -> Chunk:
    """Return a chunk with these keys and no columns."""
    return Chunk(np.empty((len(keys), 0)), keys)
