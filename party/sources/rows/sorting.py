"""Sorts more rows by key than fit in memory: sorted runs on disk, merged a range at a time."""

import tempfile
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from party.sources.base import Chunk
from protocol.arrays import Ints
from protocol.errors import SourceError

MEMORY_CELLS = 1 << 21
_MARKS_PER_RUN = 1024


class Sorter:
    """Takes chunks in any order, and gives back one row for each key, in order of key.

    `reduce` makes one row of each key's rows, which it gets in order of arrival. It is applied to
    each run and again to the merged runs, so it must be associative.
    """

    def __init__(self, width: int, reduce: Callable[[Chunk], Chunk]) -> None:
        self._width, self._reduce = width, reduce
        self.capacity = max(MEMORY_CELLS // (width + 1), 16)
        self._stride = max(self.capacity // _MARKS_PER_RUN, 1)
        self._held: list[Chunk] = []
        self._count = 0
        self._file = tempfile.SpooledTemporaryFile(1)  # noqa: SIM115 (on disk once it is written)
        # Of each run: its offset in the file, its length, and every so many of its keys.
        self._runs: list[tuple[int, int, Ints]] = []

    def close(self) -> None:
        self._file.close()

    def add(self, chunk: Chunk) -> None:
        if self._count + len(chunk.values) > self.capacity and self._held:
            self._spill()
        self._held.append(chunk)
        self._count += len(chunk.values)

    def merged(self) -> Iterator[Chunk]:
        if not self._runs:
            if self._count:
                yield self._sorted(self._held)
            return
        self._spill()
        marks = np.sort(np.concatenate([marks for _, _, marks in self._runs]))
        step = max(self.capacity // self._stride // 2, 1)
        for low, high in pairwise([None, *np.unique(marks[step::step]), None]):
            pieces = [self._read(*run, low, high) for run in self._runs]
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
        run = self._sorted(self._held)
        self._held, self._count = [], 0
        try:
            marks = keys_of(run)[:: self._stride].copy()
            self._runs.append((self._file.tell(), len(run.values), marks))
            self._file.write(keys_of(run).data)
            self._file.write(run.values.tobytes())
            self._file.flush()
        except OSError as error:
            raise SourceError(
                f"cannot sort the keys on disk in {tempfile.gettempdir()}: {error.strerror}; "
                "set TMPDIR to a folder with room"
            ) from None

    def _read(
        self, offset: int, length: int, marks: Ints, low: int | None, high: int | None
    ) -> Chunk:
        """The rows of one run whose keys are from `low` up to `high`."""
        first = 0 if low is None else max(int(np.searchsorted(marks, low)) - 1, 0) * self._stride
        last = length if high is None else int(np.searchsorted(marks, high)) * self._stride
        self._file.seek(offset + 8 * first)
        keys = np.frombuffer(self._file.read(8 * (min(last, length) - first)), np.int64)
        start = 0 if low is None else int(np.searchsorted(keys, low))
        keys = keys[start : None if high is None else np.searchsorted(keys, high)]
        self._file.seek(offset + 8 * (length + (first + start) * self._width))
        data = self._file.read(8 * len(keys) * self._width)
        return Chunk(np.frombuffer(data).reshape(len(keys), self._width), keys)


def keys_of(chunk: Chunk) -> Ints:
    assert chunk.keys is not None
    return chunk.keys


def keys_only(keys: Ints) -> Chunk:
    return Chunk(np.empty((len(keys), 0)), keys)
