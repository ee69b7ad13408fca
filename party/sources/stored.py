"""A source's rows, saved in a file that is quick to read back."""

import json
import os
import weakref
from collections.abc import Iterator
from typing import IO

import numpy as np

from party.sources.base import Chunk, Source

_RESIDENT_BYTES = 1 << 25


def store(source: Source, file: IO[bytes]) -> None:
    """Each chunk's values and then its keys; then a description in JSON, and its length."""
    lengths = []
    for chunk in source.chunks():
        lengths.append(len(chunk.values))
        file.write(chunk.values.tobytes())
        file.write(b"" if chunk.keys is None else chunk.keys.tobytes())
    about = json.dumps([source.columns, source.key_kind, source.warnings, lengths]).encode()
    file.write(about + len(about).to_bytes(8, "little"))
    file.flush()


class StoredSource(Source):
    """It holds the file open, so its rows outlive the file's name. ValueError if it is damaged."""

    def __init__(self, file: IO[bytes]) -> None:
        self._descriptor = os.dup(file.fileno())
        weakref.finalize(self, os.close, self._descriptor)
        end = max(os.fstat(self._descriptor).st_size - 8, 0)
        size = min(int.from_bytes(os.pread(self._descriptor, 8, end), "little"), end)
        about = json.loads(os.pread(self._descriptor, size, end - size))
        columns, self.key_kind, self._warnings, self._lengths = about
        self.columns, self.rows = tuple(columns), sum(self._lengths)
        self._row_bytes = 8 * (len(columns) + (self.key_kind is not None))
        if self.rows * self._row_bytes != end - size:
            raise ValueError("the stored rows are not as many as described")
        self.in_memory = end <= _RESIDENT_BYTES
        self._resident = list(self._read()) if self.in_memory else None

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self._warnings)

    def chunks(self) -> Iterator[Chunk]:
        return self._read() if self._resident is None else iter(self._resident)

    def _read(self) -> Iterator[Chunk]:
        offset = 0
        for length in self._lengths:
            data = os.pread(self._descriptor, length * self._row_bytes, offset)
            values = np.frombuffer(data, count=length * len(self.columns))
            keys = np.frombuffer(data, np.int64, offset=values.nbytes) if self.key_kind else None
            yield Chunk(values.reshape(length, len(self.columns)), keys)
            offset += len(data)
