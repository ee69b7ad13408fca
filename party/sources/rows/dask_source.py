"""A Dask array or dataframe as a source, with a part for each partition."""

import sys
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from party.source_options import SourceOptions
from party.sources.base import Source
from party.sources.formats.frames import open_frame
from party.sources.formats.matrices import matrix_shape, open_array
from party.sources.names import Names
from party.sources.rows.plan import ReadPlan, make_plan
from party.sources.rows.table_source import TableSource
from party.sources.table import Batch, Formats, JoinedTable, Table
from protocol.arrays import Ints
from protocol.errors import SourceError


def is_dask(source: object) -> bool:
    return "dask" in sys.modules and hasattr(source, "to_delayed")


def open_dask(source: Any, options: SourceOptions) -> Source:
    table = _DaskTable(source)
    return _DaskSource(table, make_plan(table, options), options)


class _Partition(Table):
    """One partition. Its `data` is Dask's promise of it, or the rows once a task has them."""

    threads = False

    def __init__(self, label: str, names: Names, data: Any, rows: int | None) -> None:
        super().__init__(label, names, "Dask")
        self.data, self.rows = data, rows

    def batches(self, names: Sequence[str], numbers: Formats) -> Iterator[Batch]:
        data = self.data if self.in_memory else self.data.compute()
        if len(data):
            table = open_frame(data, self.label) or open_array(data, self.label)
            yield from table.batches([table.names.find(n, self.label) for n in names], numbers)

    def count_rows(self) -> int:
        return int(_later(len, self.data).compute()) if self.rows is None else self.rows


class _DaskTable(JoinedTable):
    """A Dask collection. An empty model of it gives the names and types."""

    def __init__(self, source: Any) -> None:
        label = "the Dask table"
        if hasattr(source, "numblocks"):
            shape = [1 if np.isnan(size) else size for size in source.shape]
            _, width = matrix_shape(shape, source.dtype, label)
            self._model = open_array(np.zeros((1, width), source.dtype))
            whole_rows = source.rechunk({1: -1}) if source.numblocks[1:] > (1,) else source
            delayed = list(whole_rows.to_delayed().ravel())
            counts = [None if np.isnan(rows) else int(rows) for rows in source.chunks[0]]
        elif model := open_frame(getattr(source, "_meta", None)):
            self._model, delayed = model, source.to_delayed()
            counts = [None] * len(delayed)
        else:
            raise SourceError("a Dask source must be an array, a dataframe or a series")
        super().__init__(label, self._model.names, "Dask")
        self.rows = None if None in counts else sum(filter(None, counts))
        self._parts = [
            _Partition(f"{label}, partition {number}", self.names, *part)
            for number, part in enumerate(zip(delayed, counts, strict=True))
        ]

    def type_of(self, name: str) -> pa.DataType:
        return self._model.type_of(name)


class _DaskSource(TableSource):
    def part(self, table: Table) -> TableSource:
        assert isinstance(table, _Partition)
        return _DaskPart(table, self.plan, self.options)


class _DaskPart(TableSource):
    """A task that is given `with_data` and `delayed` reads the partition where it lies."""

    def __init__(self, table: _Partition, plan: ReadPlan, options: SourceOptions) -> None:
        super().__init__(table, plan, options, whole=False)
        # It holds no task graph, so it is light to pickle.
        self.with_data = partial(_computed, table.label, table.names, plan, options)
        self.delayed = table.data

    def keys(self) -> Iterator[Ints]:
        bind = self.with_data
        yield from _later(lambda data: list(bind(data).keys()), self.delayed).compute()


def _computed(
    label: str, names: Names, plan: ReadPlan, options: SourceOptions, data: Any
) -> TableSource:
    table = _Partition(label, names, data, len(data))
    table.in_memory = True
    return TableSource(table, plan, options, whole=False)


def _later(function: Any, partition: Any) -> Any:
    return sys.modules["dask"].delayed(function)(partition)
