"""Parquet and Arrow files, a batch at a time."""

import struct
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

import pyarrow as pa
import pyarrow.ipc

from party.sources.cells.text import is_text, plain, plain_type
from party.sources.files.streams import Origin, reading
from party.sources.formats.frames import schema_names, sliced
from party.sources.table import Batch, Formats, Table, batch_rows, numbered
from protocol.errors import SourceError

_MOST_BATCH_BYTES, _USUAL_SWELLING = 1 << 28, 20


class _ColumnarTable(Table):
    """A file with a schema, whose columns can be read apart."""

    def __init__(self, origin: Origin, schema: pa.Schema, kind: str) -> None:
        super().__init__(origin.label, schema_names(schema), kind)
        self._origin = origin
        self._fields = dict(zip(self.names.all, schema, strict=True))

    def type_of(self, name: str) -> pa.DataType:
        return plain_type(self._fields[name].type)

    def batches(self, names: Sequence[str], numbers: Formats) -> Iterator[Batch]:
        fields, seen = [self._fields[name].name for name in names], 0
        with reading(self.label, KeyError):
            for whole in self._read(fields):
                columns = {name: whole[field] for name, field in zip(names, fields, strict=True)}
                yield from sliced(columns, whole.num_rows, numbered(self.label, seen))
                seen += whole.num_rows

    @abstractmethod
    def _read(self, fields: list[str]) -> Iterator[pa.RecordBatch]: ...


class ParquetTable(_ColumnarTable):
    def __init__(self, origin: Origin) -> None:
        with reading(origin.label), _open_parquet(origin.seekable_path()) as file:
            super().__init__(origin, file.schema_arrow, "Parquet")
            self.rows = file.metadata.num_rows

    def _read(self, fields: list[str]) -> Iterator[pa.RecordBatch]:
        # Without these, Arrow holds a whole row group, or every one that it has read.
        buffer = min(max((1 << 24) // len(fields), 1 << 14), 1 << 18)
        path = self._origin.seekable_path()
        with _open_parquet(path, buffer_size=buffer, pre_buffer=False) as file:
            texts = [f.name for f in self._fields.values() if is_text(plain_type(f.type))]
            texts, size = list(set(texts) & set(fields)), 0
            for first in islice(
                file.iter_batches(64, columns=texts, use_threads=False), bool(texts)
            ):
                size = sum(plain(cells).nbytes for cells in first.columns) // max(len(first), 1)
            yield from file.iter_batches(
                batch_rows(len(fields), size), columns=fields, use_threads=self.threads
            )


class ArrowTable(_ColumnarTable):
    def __init__(self, origin: Origin) -> None:
        self._largest: int | None = None
        self._is_stream = not origin.start().startswith(b"ARROW1")
        with reading(origin.label), pa.OSFile(origin.seekable_path()) as file:
            opener = pyarrow.ipc.open_stream if self._is_stream else pyarrow.ipc.open_file
            super().__init__(origin, opener(file).schema, "Arrow")

    def _read(self, fields: list[str]) -> Iterator[pa.RecordBatch]:
        path, wanted = self._origin.seekable_path(), set(fields)
        places = [
            place for place, field in enumerate(self._fields.values()) if field.name in wanted
        ]
        self._refuse_swollen(path, len(places) / len(self._fields))
        options = pyarrow.ipc.IpcReadOptions(included_fields=places, use_threads=self.threads)
        with pa.OSFile(path) as file:
            if self._is_stream:
                yield from pyarrow.ipc.open_stream(file, options=options)
            else:
                reader = pyarrow.ipc.open_file(file, options=options)
                yield from map(reader.get_batch, range(reader.num_record_batches))

    def _refuse_swollen(self, path: str, share: float) -> None:
        """Arrow unpacks a batch's columns whole, and `share` of them are in use."""
        if self._largest is None:
            self._largest = _largest_swollen_batch(path, self._is_stream)
        if (size := int(self._largest * share)) > _MOST_BATCH_BYTES:
            raise SourceError(
                f"{self.label} has one batch that would unpack to {size >> 20:,} MB, and the limit "
                f"is {_MOST_BATCH_BYTES >> 20} MB; write it in smaller batches, or as Parquet"
            )


def _largest_swollen_batch(path: str, is_stream: bool) -> int:
    """The most bytes that a batch unpacks to, of those that swell more than is usual."""
    largest = 0
    with pa.memory_map(path) as file, suppress(pa.ArrowInvalid, struct.error, OSError):
        start = 0 if is_stream else file.read(128).find(b"\xff" * 4)
        file.seek(max(start, 0))
        for message in pyarrow.ipc.MessageReader.open_stream(file):
            if message.type == "record batch":
                size = _unpacked_size(message.metadata.to_pybytes(), memoryview(message.body))
                largest = max(largest, size if size > _USUAL_SWELLING * message.body.size else 0)
    return largest


def _unpacked_size(metadata: bytes, body: memoryview) -> int:
    """The sum of the sizes that the packed buffers start with. pyarrow has no call for it."""

    def follow(at: int) -> int:
        return at + int(struct.unpack_from("<I", metadata, at)[0])

    def field(table: int, number: int) -> int:
        """Where a field of a FlatBuffers table points, or 0 if it is absent."""
        index = table - struct.unpack_from("<i", metadata, table)[0]
        offsets = struct.unpack_from(
            f"<{struct.unpack_from('<H', metadata, index)[0] // 2}H", metadata, index
        )[2:]
        return follow(table + offsets[number]) if any(offsets[number : number + 1]) else 0

    batch = field(follow(0), 2)
    buffers, packed = field(batch, 2), field(batch, 3)
    count = struct.unpack_from("<I", metadata, buffers)[0] if packed else 0
    spans = struct.iter_unpack("<qq", metadata[buffers + 4 : buffers + 4 + 16 * count])
    return sum(max(struct.unpack_from("<q", body, at)[0], size) for at, size in spans if size)


def _open_parquet(path: str, **options: Any) -> Any:
    # Its import brings every file system that Arrow knows, which would slow each start.
    import pyarrow.parquet

    return pyarrow.parquet.ParquetFile(path, **options)
