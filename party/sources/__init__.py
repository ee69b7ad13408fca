"""Turns whatever a user names as SOURCE into chunks of numbers."""

import sys

import numpy as np

from party.source_options import SourceOptions
from party.sources.base import Chunk, Side, Source
from protocol.errors import SourceError


class _Array(Source):
    in_memory = True

    def __init__(self, values, names, options):
        wanted = [n for c in options.columns or () for n in c.split(",")] or names
        if set(wanted) - set(names):
            raise SourceError(f"no column {set(wanted) - set(names)}; there are {names}")
        self.values = values if wanted == names else values[:, [names.index(n) for n in wanted]]
        self.columns, self.rows = tuple(wanted), len(values)

    def chunks(self):
        for start in range(0, self.rows, 1 << 17):
            yield Chunk(self.values[start : start + (1 << 17)])


def open_source(source: object, options: SourceOptions, side: Side) -> Source:
    if isinstance(source, Source):
        return source
    if isinstance(source, str) and source.startswith("synthetic:"):
        from party.sources.synthetic import open_synthetic

        return open_synthetic(source, side)
    if isinstance(source, str) or hasattr(source, "__fspath__"):
        if not str(source).endswith(".npy"):
            import pyarrow as pa
            import pyarrow.csv

            table = pyarrow.csv.read_csv(sys.stdin.buffer if source == "-" else source)
            names = [f.name for f in table.schema if f.type in (pa.int64(), pa.float64())]
            values = np.array([table[n].to_numpy() for n in names], dtype=float).T
            return _Array(values, names, options)
        source = np.load(source)
    values = np.ma.filled(np.ma.asarray(source, dtype=float), np.nan)
    values = values.reshape(len(values), -1)
    return _Array(values, [str(i) for i in range(values.shape[1])], options)
