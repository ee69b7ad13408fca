"""Reads a source whole, as the tests of the readers need it."""

from typing import NamedTuple

import numpy as np

from party.source_options import SourceOptions
from party.sources import open_source


class Rows(NamedTuple):
    columns: tuple
    values: np.ndarray
    keys: list | None
    warnings: str

    def column(self, name):
        return self.values[:, self.columns.index(name)].tolist()


def opened(source, **options):
    return open_source(source, SourceOptions.build(**options), "alice")


def gathered(source):
    chunks = list(source.chunks())
    keys = np.concatenate([chunk.keys for chunk in chunks]).tolist() if source.key_kind else None
    values = np.concatenate([chunk.values for chunk in chunks])
    return Rows(source.columns, values, keys, "\n".join(source.warnings))


def read(source, **options):
    return gathered(opened(source, **options))
