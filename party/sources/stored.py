"""A source's rows, saved as an Arrow file that is quick to read back."""

import json
import os
import threading
import weakref
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from typing import IO, Any

import pyarrow as pa
import pyarrow.ipc

from party.sources.base import Chunk, Source, SourceInfo
from party.sources.clock import Clock
from party.sources.notices import Notice
from protocol.wire.doubts import Alignment

# A file up to this size is kept in memory.
_RESIDENT_BYTES = 1 << 25


def store(source: Source, file: IO[bytes]) -> None:
    """Write a batch for each chunk. The last batch is empty, and describes the source."""
    width = len(source.columns)
    rows = 0
    schema = pa.schema({"values": pa.list_(pa.float64(), width), "keys": pa.int64()})
    with pyarrow.ipc.new_file(file, schema) as writer:
        for chunk in source.chunks():
            values = pa.FixedSizeListArray.from_arrays(chunk.values.ravel(), width)
            keys = pa.nulls(len(values), pa.int64()) if chunk.keys is None else chunk.keys
            writer.write_batch(pa.record_batch([values, keys], schema=schema))
            rows += len(values)
        info = replace(source.info, rows=rows, repeatable=True)
        about = json.dumps({"info": asdict(info), "warnings": source.warnings})
        writer.write_batch(pa.record_batch([[], []], schema=schema), {"about": about})
    file.flush()


class StoredSource(Source):
    """Stored rows, which outlive their file's name. A damaged file raises ValueError or OSError."""

    def __init__(self, file: IO[bytes]) -> None:
        own = os.fdopen(os.dup(file.fileno()), "rb")
        weakref.finalize(self, own.close)
        options = pyarrow.ipc.IpcReadOptions(use_threads=False)
        self._reader = pyarrow.ipc.open_file(own, options=options)
        self._lock = threading.Lock()
        self._count = self._reader.num_record_batches - 1
        last = self._reader.get_batch_with_custom_metadata(self._count)
        about = json.loads(last.custom_metadata["about"])
        in_memory = os.fstat(own.fileno()).st_size <= _RESIDENT_BYTES
        self.info = replace(_loaded_info(about["info"]), in_memory=in_memory)
        self._notices = [Notice.from_text(text) for text in about["warnings"]]
        self._resident = list(map(self._read, range(self._count))) if in_memory else None

    @property
    def notices(self) -> Sequence[Notice]:
        return self._notices

    def chunks(self) -> Iterator[Chunk]:
        return iter(self._resident or map(self._read, range(self._count)))

    def _read(self, place: int) -> Chunk:
        with self._lock:
            values, keys = self._reader.get_batch(place).columns
        cells = values.flatten().to_numpy().reshape(-1, len(self.columns))
        return Chunk(cells, keys.to_numpy() if self.key_kind else None)


def _loaded_info(fields: dict[str, Any]) -> SourceInfo:
    """Undo `asdict` and JSON."""
    alignment = fields["alignment"]
    return replace(
        SourceInfo(**fields),
        columns=tuple(fields["columns"]),
        clock=Clock(**fields["clock"]),
        alignment=None if alignment is None else Alignment(**alignment),
    )
