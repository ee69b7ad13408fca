"""A Dask array or dataframe as a source, with a part for each partition."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from party.source_options import SourceOptions
from party.sources.base import Source
from party.sources.formats.frames import open_frame
from party.sources.formats.matrices import matrix_shape, open_array
from party.sources.notices import Notices
from party.sources.rows.plan import ReadPlan, make_plan
from party.sources.rows.table_source import TableSource
from party.sources.table import Batch, JoinedTable, NumberFormats, Table, TableInfo
from protocol.arrays import Ints
from protocol.errors import SourceError


def is_dask(source: object) -> bool:
    return "dask" in sys.modules and hasattr(source, "to_delayed")


def open_dask(source: Any, options: SourceOptions) -> Source:
    table = _DaskTable(source)
    return _DaskSource(table, make_plan(table, options))


class _Partition(Table):
    """One partition. Its `data` is Dask's promise of it, or the rows themselves if `in_memory`."""

    use_threads = False

    def __init__(self, info: TableInfo, data: Any) -> None:
        self.info = info
        self.data = data

    def batches(
        self, names: Sequence[str], numbers: NumberFormats, notices: Notices
    ) -> Iterator[Batch]:
        data = self.data if self.info.in_memory else self.data.compute()
        if len(data):
            table = open_frame(data, self.label) or open_array(data, self.label)
            own_names = [table.names.find(name, self.label) for name in names]
            yield from table.batches(own_names, numbers, notices)

    def count_rows(self) -> int:
        return int(_delayed(len, self.data).compute()) if self.info.rows is None else self.info.rows


class _DaskTable(JoinedTable):
    """A Dask collection. An empty model of it gives the names and types."""

    def __init__(self, source: Any) -> None:
        label = "the Dask table"
        counts: list[int | None]
        if hasattr(source, "numblocks"):
            shape = [1 if np.isnan(size) else size for size in source.shape]
            _, width = matrix_shape(shape, source.dtype, label)
            self._model = open_array(np.zeros((1, width), source.dtype))
            splits_rows = source.ndim == 2 and source.numblocks[1] > 1
            whole_rows = source.rechunk({1: -1}) if splits_rows else source
            partitions = list(whole_rows.to_delayed().ravel())
            counts = [None if np.isnan(rows) else int(rows) for rows in source.chunks[0]]
        elif model := open_frame(getattr(source, "_meta", None)):
            self._model = model
            partitions = source.to_delayed()
            counts = [None] * len(partitions)
        else:
            raise SourceError("a Dask source must be an array, a dataframe or a series")
        rows = None if None in counts else sum(filter(None, counts))
        info = TableInfo(label, "Dask", self._model.names, rows)
        parts = [
            _Partition(
                replace(info, label=f"{label}, partition {number}", rows=counts[number]), data
            )
            for number, data in enumerate(partitions)
        ]
        super().__init__(info, parts)

    def type_of(self, name: str) -> pa.DataType:
        return self._model.type_of(name)


class _DaskSource(TableSource):
    def part(self, table: Table) -> TableSource:
        assert isinstance(table, _Partition)
        return DaskPart(table, self.plan)


class DaskPart(TableSource):
    """One partition's rows. A task reads them where they lie, with `with_data(delayed)`."""

    def __init__(self, table: _Partition, plan: ReadPlan) -> None:
        super().__init__(table, plan, whole=False)
        self.delayed = table.data
        # This holds no task graph, so it is light to pickle.
        self.with_data = partial(_source_of_computed, table.info, plan)

    def keys(self) -> Iterator[Ints]:
        with_data = self.with_data
        yield from _delayed(lambda data: list(with_data(data).keys()), self.delayed).compute()


def _source_of_computed(info: TableInfo, plan: ReadPlan, data: Any) -> TableSource:
    table = _Partition(replace(info, rows=len(data), in_memory=True), data)
    return TableSource(table, plan, whole=False)


def _delayed(function: Any, partition: Any) -> Any:
    return sys.modules["dask"].delayed(function)(partition)
