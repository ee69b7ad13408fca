"""Parquet and Arrow files, a batch at a time."""

import struct
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import pyarrow as pa
import pyarrow.ipc

from party.sources.cells.text import is_text, plain, plain_type
from party.sources.files.streams import Origin, reading
from party.sources.formats.frames import schema_names, sliced
from party.sources.notices import Notices
from party.sources.table import Batch, NumberFormats, Table, TableInfo, batch_rows, by_row_number
from protocol.errors import SourceError

_MOST_BATCH_BYTES = 1 << 28
# The limit applies only to a batch that unpacks to more than so many times its size.
_USUAL_SWELLING = 20
_PROBED_ROWS = 64
# The numbers of fields in Arrow's Message.fbs.
_MESSAGE_HEADER, _BATCH_BUFFERS, _BATCH_COMPRESSION = 2, 2, 3


class _ColumnarTable(Table):
    """A file with a schema, whose columns can be read apart."""

    def __init__(self, origin: Origin, schema: pa.Schema, kind: str, rows: int | None) -> None:
        self.info = TableInfo(origin.label, kind, schema_names(schema), rows)
        self._origin = origin
        self._fields = dict(zip(self.names.all, schema, strict=True))

    def type_of(self, name: str) -> pa.DataType:
        return plain_type(self._fields[name].type)

    def batches(
        self, names: Sequence[str], numbers: NumberFormats, notices: Notices
    ) -> Iterator[Batch]:
        fields, seen = [self._fields[name].name for name in names], 0
        with reading(self.label, KeyError):
            for whole in self._read(fields):
                columns = {name: whole[field] for name, field in zip(names, fields, strict=True)}
                yield from sliced(columns, whole.num_rows, by_row_number(self.label, seen))
                seen += whole.num_rows

    @abstractmethod
    def _read(self, fields: list[str]) -> Iterator[pa.RecordBatch]:
        """Yield these fields of the file."""


class ParquetTable(_ColumnarTable):
    def __init__(self, origin: Origin) -> None:
        with reading(origin.label), _open_parquet(origin.seekable_path()) as file:
            super().__init__(origin, file.schema_arrow, "Parquet", file.metadata.num_rows)

    def _read(self, fields: list[str]) -> Iterator[pa.RecordBatch]:
        # Without these, Arrow holds a whole row group, or every one that it has read.
        buffer = min(max((1 << 24) // len(fields), 1 << 14), 1 << 18)
        path = self._origin.seekable_path()
        with _open_parquet(path, buffer_size=buffer, pre_buffer=False) as file:
            rows = batch_rows(len(fields), self._text_bytes_in_row(file, fields))
            yield from file.iter_batches(rows, columns=fields, use_threads=self.use_threads)

    def _text_bytes_in_row(self, file: Any, fields: list[str]) -> int:
        """Estimate from the first rows how much text a row of these fields holds."""
        texts = {field.name for field in self._fields.values() if is_text(plain_type(field.type))}
        texts &= set(fields)
        if not texts:
            return 0
        first = next(file.iter_batches(_PROBED_ROWS, columns=list(texts), use_threads=False), None)
        if first is None:
            return 0
        return int(sum(plain(cells).nbytes for cells in first.columns)) // max(len(first), 1)


class ArrowTable(_ColumnarTable):
    def __init__(self, origin: Origin) -> None:
        self._largest_batch: int | None = None
        self._is_stream = not origin.start().startswith(b"ARROW1")
        with reading(origin.label), pa.OSFile(origin.seekable_path()) as file:
            opener = pyarrow.ipc.open_stream if self._is_stream else pyarrow.ipc.open_file
            super().__init__(origin, opener(file).schema, "Arrow", rows=None)

    def _read(self, fields: list[str]) -> Iterator[pa.RecordBatch]:
        path = self._origin.seekable_path()
        wanted = set(fields)
        places = [
            place for place, field in enumerate(self._fields.values()) if field.name in wanted
        ]
        self._refuse_swollen(path, len(places) / len(self._fields))
        options = pyarrow.ipc.IpcReadOptions(included_fields=places, use_threads=self.use_threads)
        with pa.OSFile(path) as file:
            if self._is_stream:
                yield from pyarrow.ipc.open_stream(file, options=options)
            else:
                reader = pyarrow.ipc.open_file(file, options=options)
                yield from map(reader.get_batch, range(reader.num_record_batches))

    def _refuse_swollen(self, path: str, share: float) -> None:
        """Refuse a batch that would fill memory: Arrow unpacks the `share` in use of it whole."""
        if self._largest_batch is None:
            self._largest_batch = _largest_swollen_batch(path, self._is_stream)
        if (size := int(self._largest_batch * share)) > _MOST_BATCH_BYTES:
            raise SourceError(
                f"{self.label} has one batch that would unpack to {size >> 20:,} MB, and the limit "
                f"is {_MOST_BATCH_BYTES >> 20} MB; write it in smaller batches, or as Parquet"
            )


def _largest_swollen_batch(path: str, is_stream: bool) -> int:
    """Return the most bytes that a batch unpacks to, of those that swell more than is usual."""
    largest = 0
    with pa.memory_map(path) as file, suppress(pa.ArrowInvalid, struct.error, OSError):
        # After its magic, a file holds a stream, whose messages each start with this marker.
        start = 0 if is_stream else file.read(128).find(b"\xff" * 4)
        file.seek(max(start, 0))
        for message in pyarrow.ipc.MessageReader.open_stream(file):
            if message.type == "record batch":
                size = _unpacked_size(message.metadata.to_pybytes(), memoryview(message.body))
                if size > _USUAL_SWELLING * message.body.size:
                    largest = max(largest, size)
    return largest


def _unpacked_size(metadata: bytes, body: memoryview) -> int:
    """Add up the sizes that a batch's packed buffers start with.

    pyarrow has no call for this, so the batch's metadata is read here. It is in FlatBuffers.
    """

    def number(code: str, at: int) -> int:
        return int(struct.unpack_from(f"<{code}", metadata, at)[0])

    def follow(pointer: int) -> int:
        return pointer + number("I", pointer)

    def field(table: int, index: int) -> int:
        """Return where a field of a table points, or 0 if it is absent."""
        vtable = table - number("i", table)
        # A vtable has its own size, the table's size, and then the offset of each field.
        entry = 4 + 2 * index
        offset = number("H", vtable + entry) if entry < number("H", vtable) else 0
        return follow(table + offset) if offset else 0

    batch = field(follow(0), _MESSAGE_HEADER)
    if not field(batch, _BATCH_COMPRESSION):
        return 0
    buffers = field(batch, _BATCH_BUFFERS)
    entries = metadata[buffers + 4 : buffers + 4 + 16 * number("I", buffers)]
    spans = struct.iter_unpack("<qq", entries)
    return sum(max(struct.unpack_from("<q", body, at)[0], size) for at, size in spans if size)


def _open_parquet(path: str, **options: Any) -> Any:
    # Its import brings every file system that Arrow knows, which would slow each start.
    import pyarrow.parquet

    return pyarrow.parquet.ParquetFile(path, **options)
