"""Files that are a header and then packed numbers: .npy and WAV.

They are read, not mapped, since every mapped page that was touched counts as resident memory.
"""

import os
import struct
from collections.abc import Iterator, Sequence
from dataclasses import replace
from io import BufferedReader
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from party.sources.base import chunk_rows
from party.sources.files.streams import File, Origin, reading
from party.sources.formats.frames import open_frame
from party.sources.formats.matrices import Matrix, columns_of, matrix_shape
from party.sources.names import Names
from party.sources.table import Batch, Formats, Table, batch_rows, numbered
from protocol.errors import SourceError

_WAV_TYPES = {(1, 1): "u1", (1, 2): "i2", (1, 3): "i4", (1, 4): "i4", (3, 4): "f4", (3, 8): "f8"}
_EXTENSIBLE = 0xFFFE


class _PackedMatrix(Matrix):
    """Cells of `size` bytes each, from `offset` on."""

    by_column = False

    def __init__(
        self, origin: Origin, names: Names, kind: str, offset: int, dtype: np.dtype[Any], rows: int
    ) -> None:
        super().__init__(origin.label, names, kind)
        self._origin, self._offset, self.dtype, self.rows = origin, offset, dtype, rows
        self.divisible, self.size = isinstance(origin, File), dtype.itemsize

    def read(self, start: int, stop: int, places: Sequence[int]) -> NDArray[Any]:
        width = len(self.names.all)
        with reading(self.label), open(self._origin.seekable_path(), "rb") as file:
            if self.by_column:
                columns = [self._cells(file, p * self.rows + start, stop - start) for p in places]
                return np.array(columns).T
            # A few columns of a wide file must not bring all the others into memory at once.
            step = 4 * chunk_rows(width)
            blocks = []
            for first in range(start, stop, step):
                cells = self._cells(file, first * width, min(step, stop - first) * width)
                blocks.append(np.ascontiguousarray(columns_of(cells.reshape(-1, width), places)))
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)

    def _cells(self, file: BufferedReader, first: int, count: int) -> NDArray[Any]:
        data = np.empty((count, self.size), dtype=np.uint8)
        file.seek(self._offset + first * self.size)
        if file.readinto(data.data) != data.size:
            raise _cut_short(self.label, self.rows)
        if self.size == 3:  # 24 bits become the top of 32, and the shift keeps their sign.
            return np.asarray(np.pad(data, ((0, 0), (1, 0))).view("<i4")[:, 0] >> 8)
        return data.view(self.dtype)[:, 0]


class _Records(Table):
    """A structured array, whose fields are its columns."""

    rows: int

    def __init__(self, origin: Origin, offset: int, dtype: np.dtype[Any], rows: int) -> None:
        self._origin, self._offset, self._dtype, self.rows = origin, offset, dtype, rows
        self._model = self._of(origin.label, np.zeros(1, dtype))
        super().__init__(origin.label, self._model.names, "npy")

    def type_of(self, name: str) -> pa.DataType:
        return self._model.type_of(name)

    def batches(self, names: Sequence[str], numbers: Formats) -> Iterator[Batch]:
        step = batch_rows(len(self.names.all), self._dtype.itemsize)
        with reading(self.label), open(self._origin.seekable_path(), "rb") as file:
            file.seek(self._offset)
            for start in range(0, self.rows, step):
                count = min(step, self.rows - start)
                if len(records := np.fromfile(file, self._dtype, count)) < count:
                    raise _cut_short(self.label, self.rows)
                for batch in self._of(self.label, records).batches(names, numbers):
                    yield replace(batch, place=numbered(self.label, start))
                    start += batch.length

    @staticmethod
    def _of(label: str, records: NDArray[Any]) -> Table:
        table = open_frame(records, label)
        assert table is not None
        return table


def _cut_short(label: str, rows: int) -> SourceError:
    return SourceError(f"{label} is cut short: its header promises {rows:,} rows")


def open_npy(origin: Origin) -> Table:
    npy, path = np.lib.format, origin.seekable_path()
    with reading(origin.label, ValueError, SyntaxError), open(path, "rb") as file:
        old = npy.read_magic(file) == (1, 0)
        header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
        shape, by_column, dtype = header(file)
        if dtype.names and len(shape) == 1 and not dtype.hasobject:
            return _Records(origin, file.tell(), dtype, shape[0])
        rows, width = matrix_shape(shape, dtype, origin.label)
        if os.path.getsize(path) < file.tell() + rows * width * dtype.itemsize:
            raise _cut_short(origin.label, rows)
        matrix = _PackedMatrix(origin, Names([""] * width), "npy", file.tell(), dtype, rows)
    matrix.by_column = by_column
    return matrix


def open_wav(origin: Origin) -> Table:
    """The standard library reads no floats, and SciPy cannot read 24 bits a block at a time."""
    label, path = origin.label, origin.seekable_path()
    form = b""
    with reading(label, struct.error), open(path, "rb") as file:
        file.seek(12)
        while (header := struct.unpack("<4sI", file.read(8)))[0] != b"data":
            following = file.tell() + header[1] + header[1] % 2
            form = file.read(40) if header[0] == b"fmt " else form
            file.seek(following)
        code, channels, rate, _, frame = struct.unpack_from("<HHIIH", form)
        code = struct.unpack_from("<H", form, 24)[0] if code == _EXTENSIBLE else code
        offset = file.tell()
    size = frame // max(channels, 1)
    if (code, size) not in _WAV_TYPES or frame != size * channels:
        raise SourceError(f"{label} is compressed audio; convert it to PCM or floating-point WAV")
    held = os.path.getsize(path) - offset
    # A writer that cannot seek leaves a stand-in for the length.
    length = held if header[1] in (0, 0x7FFFF000, 0x7FFFFFFF, 0xFFFFFFFF) else header[1]
    dtype = np.dtype("<" + _WAV_TYPES[code, size])
    rows, _ = matrix_shape((min(length, held) // frame, channels), dtype, label)
    sides = {"0": "left", "1": "right"} if channels == 2 else {}
    names = Names(list(sides.values()) or [""] * channels, aliases=sides)
    matrix = _PackedMatrix(origin, names, "WAV", offset, dtype, rows)
    matrix.size, matrix.rate = size, rate
    matrix.details["samples"] = f"{8 * size} bits at {rate:,} Hz"
    if length > held:
        matrix.notes["length"] = f"{label} is shorter than its header says; it may be cut short"
    return matrix
