"""Files that are a header and then packed numbers: .npy and WAV.

They are read, not mapped, since every mapped page that was touched counts as resident memory.
"""

import os
import struct
from collections.abc import Iterator, Sequence
from dataclasses import replace
from io import BufferedReader
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from party.sources.base import chunk_rows
from party.sources.files.streams import File, Origin, reading
from party.sources.formats.frames import table_of_columns
from party.sources.formats.matrices import Matrix, columns_of, matrix_shape
from party.sources.names import Names
from party.sources.notices import Notice, Notices
from party.sources.table import Batch, NumberFormats, Table, TableInfo, batch_rows, by_row_number
from protocol.errors import SourceError

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
# By a WAV file's format code, and the bytes in a sample.
_WAV_TYPES = {
    (_PCM, 1): "u1",
    (_PCM, 2): "i2",
    (_PCM, 3): "i4",
    (_PCM, 4): "i4",
    (_FLOAT, 4): "f4",
    (_FLOAT, 8): "f8",
}
# A writer that cannot seek leaves one of these in place of the length.
_UNKNOWN_LENGTHS = (0, 0x7FFFF000, 0x7FFFFFFF, 0xFFFFFFFF)


class _Packing(NamedTuple):
    """Where the cells of a file start, and how they are stored."""

    offset: int
    dtype: np.dtype[Any]
    cell_bytes: int
    by_column: bool = False


class _PackedMatrix(Matrix):
    def __init__(self, origin: Origin, info: TableInfo, rows: int, packing: _Packing) -> None:
        self.info = replace(info, rows=rows)
        self.rows = rows
        self.dtype = packing.dtype
        self._origin = origin
        self._packing = packing
        self.divisible = isinstance(origin, File)

    def read(self, start: int, stop: int, places: Sequence[int]) -> NDArray[Any]:
        width = len(self.names.all)
        with reading(self.label), open(self._origin.seekable_path(), "rb") as file:
            if self._packing.by_column:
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
        data = np.empty((count, self._packing.cell_bytes), dtype=np.uint8)
        file.seek(self._packing.offset + first * self._packing.cell_bytes)
        if file.readinto(data.data) != data.size:
            raise _cut_short(self.label, self.rows)
        if self._packing.cell_bytes == 3:
            # 24 bits become the top of 32, and the shift keeps their sign.
            return np.asarray(np.pad(data, ((0, 0), (1, 0))).view("<i4")[:, 0] >> 8)
        return data.view(self.dtype)[:, 0]


class _StructuredArray(Table):
    """A structured array, whose fields are its columns."""

    def __init__(self, origin: Origin, offset: int, dtype: np.dtype[Any], rows: int) -> None:
        self._origin = origin
        self._offset = offset
        self._dtype = dtype
        self.rows = rows
        self._model = _table_of_fields(np.zeros(1, dtype), origin.label)
        self.info = TableInfo(origin.label, "npy", self._model.names, rows)

    def type_of(self, name: str) -> pa.DataType:
        return self._model.type_of(name)

    def batches(
        self, names: Sequence[str], numbers: NumberFormats, notices: Notices
    ) -> Iterator[Batch]:
        step = batch_rows(len(self.names.all), self._dtype.itemsize)
        with reading(self.label), open(self._origin.seekable_path(), "rb") as file:
            file.seek(self._offset)
            for start in range(0, self.rows, step):
                count = min(step, self.rows - start)
                if len(records := np.fromfile(file, self._dtype, count)) < count:
                    raise _cut_short(self.label, self.rows)
                first = start
                for batch in _table_of_fields(records, self.label).raw_batches(names):
                    yield replace(batch, locate=by_row_number(self.label, first))
                    first += batch.length


def _table_of_fields(records: NDArray[Any], label: str) -> Table:
    return table_of_columns({name: records[name] for name in records.dtype.names or ()}, label)


def _cut_short(label: str, rows: int) -> SourceError:
    return SourceError(f"{label} is cut short: its header promises {rows:,} rows")


def open_npy(origin: Origin) -> Table:
    npy = np.lib.format
    label = origin.label
    path = origin.seekable_path()
    with reading(label, ValueError, SyntaxError), open(path, "rb") as file:
        is_version_1 = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0
        shape, by_column, dtype = read_header(file)
        offset = file.tell()
        size = os.path.getsize(path)
    if dtype.names and len(shape) == 1 and not dtype.hasobject:
        return _StructuredArray(origin, offset, dtype, shape[0])
    rows, width = matrix_shape(shape, dtype, label)
    if size < offset + rows * width * dtype.itemsize:
        raise _cut_short(label, rows)
    info = TableInfo(label, "npy", Names([""] * width))
    return _PackedMatrix(origin, info, rows, _Packing(offset, dtype, dtype.itemsize, by_column))


class _WavHeader(NamedTuple):
    format_code: int
    channels: int
    rate: int
    frame_bytes: int
    data_offset: int
    data_bytes: int


def _read_wav_header(file: BufferedReader) -> _WavHeader:
    """Walk the RIFF chunks up to the one that holds the samples."""
    file.seek(12)
    form = b""
    while True:
        name, length = struct.unpack("<4sI", file.read(8))
        if name == b"data":
            break
        next_chunk = file.tell() + length + length % 2
        if name == b"fmt ":
            form = file.read(40)
        file.seek(next_chunk)
    code, channels, rate, _, frame_bytes = struct.unpack_from("<HHIIH", form)
    if code == _EXTENSIBLE:
        (code,) = struct.unpack_from("<H", form, 24)
    return _WavHeader(code, channels, rate, frame_bytes, file.tell(), length)


def open_wav(origin: Origin) -> Table:
    """Open a WAV file. The standard library reads no floats, and SciPy no 24 bits in blocks."""
    label, path = origin.label, origin.seekable_path()
    with reading(label, struct.error), open(path, "rb") as file:
        header = _read_wav_header(file)
    sample_bytes = header.frame_bytes // max(header.channels, 1)
    type_code = _WAV_TYPES.get((header.format_code, sample_bytes))
    if type_code is None or header.frame_bytes != sample_bytes * header.channels:
        raise SourceError(f"{label} is compressed audio; convert it to PCM or floating-point WAV")
    dtype = np.dtype("<" + type_code)
    present = os.path.getsize(path) - header.data_offset
    promised = present if header.data_bytes in _UNKNOWN_LENGTHS else header.data_bytes
    shape = min(promised, present) // header.frame_bytes, header.channels
    rows, channels = matrix_shape(shape, dtype, label)
    names = Names([""] * channels)
    if channels == 2:
        names = Names(["left", "right"], aliases={"0": "left", "1": "right"})
    cut_short = Notice(f"{label} is shorter than its header says; it may be cut short")
    info = TableInfo(
        label,
        "WAV",
        names,
        rate=header.rate,
        details={"samples": f"{8 * sample_bytes} bits at {header.rate:,} Hz"},
        notices=(cut_short,) if promised > present else (),
    )
    return _PackedMatrix(origin, info, rows, _Packing(header.data_offset, dtype, sample_bytes))
