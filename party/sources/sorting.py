"""Sorts more rows by key than fit in memory: sorted runs on disk, merged a range at a time."""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import pairwise
from typing import IO, Self

import numpy as np

from party.sources.base import Chunk
from protocol.arrays import Ints
from protocol.errors import SourceError

MEMORY_CELLS = 1 << 21
_MARKS_PER_RUN = 1024


class Sorter:
    """`reduce` gets rows in order of key, equal keys in order of arrival, and leaves one of each.

    It is applied to each run and again to the merged runs, so it must be associative.
    """

    def __init__(self, width: int, reduce: Callable[[Chunk], Chunk]) -> None:
        self._width, self._reduce = width, reduce
        self.capacity = max(MEMORY_CELLS // (width + 1), 16)
        self._stride = max(self.capacity // _MARKS_PER_RUN, 1)
        self._held: list[Chunk] = []
        self._count = 0
        self._files = ExitStack()
        self._file: IO[bytes] | None = None
        # Of each run: its offset in the file, its length, and every so many of its keys.
        self._runs: list[tuple[int, int, Ints]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._files.close()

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
            if self._file is None:
                self._file = self._files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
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
        assert self._file is not None
        first = 0 if low is None else max(int(np.searchsorted(marks, low)) - 1, 0) * self._stride
        last = length if high is None else int(np.searchsorted(marks, high)) * self._stride
        data = os.pread(self._file.fileno(), 8 * (min(last, length) - first), offset + 8 * first)
        keys = np.frombuffer(data, np.int64)
        start = 0 if low is None else int(np.searchsorted(keys, low))
        keys = keys[start : None if high is None else np.searchsorted(keys, high)]
        offset += 8 * (length + (first + start) * self._width)
        data = os.pread(self._file.fileno(), 8 * len(keys) * self._width, offset)
        return Chunk(np.frombuffer(data).reshape(len(keys), self._width), keys)


def keys_of(chunk: Chunk) -> Ints:
    assert chunk.keys is not None
    return chunk.keys


def keys_only(keys: Ints) -> Chunk:
    return Chunk(np.empty((len(keys), 0)), keys)
