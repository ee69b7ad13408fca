"""A Dask array or dataframe as a source, with a part for each partition."""

import sys
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from party.source_options import SourceOptions
from party.sources.base import Source
from party.sources.formats.frames import open_frame
from party.sources.formats.matrix import matrix_shape, open_array
from party.sources.names import Names
from party.sources.plan import Plan, make_plan
from party.sources.table import Batch, Formats, Table
from party.sources.tabular import TableSource
from protocol.arrays import Ints
from protocol.errors import SourceError


def is_dask(source: object) -> bool:
    return "dask" in sys.modules and hasattr(source, "to_delayed")


def open_dask(source: Any, options: SourceOptions) -> Source:
    table = _DaskTable(source)
    return _DaskSource(table, make_plan(table, options), options)


class _Partition(Table):
    threads = False

    def __init__(self, label: str, names: Names, delayed: Any, rows: int | None) -> None:
        super().__init__(label, names, "Dask")
        self.delayed, self.rows = delayed, rows

    def batches(self, names: Sequence[str], numbers: Formats) -> Iterator[Batch]:
        return _Computed(self, self.delayed.compute()).batches(names, numbers)

    def count_rows(self) -> int:
        return int(_later(len, self.delayed).compute()) if self.rows is None else self.rows


class _Computed(Table):
    in_memory = True

    def __init__(self, partition: Table, data: Any) -> None:
        super().__init__(partition.label, partition.names, "Dask")
        self._data, self.rows = data, len(data)

    def batches(self, names: Sequence[str], numbers: Formats) -> Iterator[Batch]:
        if self.rows:
            table = open_frame(self._data, self.label) or open_array(self._data, self.label)
            yield from table.batches([table.names.find(n, self.label) for n in names], numbers)


class _DaskTable(Table):
    threads = False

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

    def parts(self) -> Sequence[Table]:
        return self._parts

    def batches(self, names: Sequence[str], numbers: Formats) -> Iterator[Batch]:
        for part in self._parts:
            yield from part.batches(names, numbers)


class _DaskSource(TableSource):
    def part(self, table: Table) -> TableSource:
        assert isinstance(table, _Partition)
        return DaskPart(table, self.plan, self.options)


class _Binder:
    """Makes a source of a computed partition. It is light to pickle, as it holds no task graph."""

    def __init__(self, table: Table, plan: Plan, options: SourceOptions) -> None:
        self._table = _Partition(table.label, table.names, None, table.rows)
        self._plan, self._options = plan, options

    def __call__(self, partition: Any) -> TableSource:
        table = _Computed(self._table, partition)
        return TableSource(table, self._plan, self._options, whole=False)

    def keys(self, partition: Any) -> list[Ints]:
        return list(self(partition).keys())


class DaskPart(TableSource):
    """A task that is given `with_data` and `delayed` reads the partition where it lies."""

    def __init__(self, table: _Partition, plan: Plan, options: SourceOptions) -> None:
        super().__init__(table, plan, options, whole=False)
        self.delayed, self.with_data = table.delayed, _Binder(table, plan, options)

    def keys(self) -> Iterator[Ints]:
        yield from _later(self.with_data.keys, self.delayed).compute()


def _later(function: Any, partition: Any) -> Any:
    return sys.modules["dask"].delayed(function)(partition)
