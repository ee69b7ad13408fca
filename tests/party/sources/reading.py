"""Reads a source whole, as the tests of the readers need it."""

from typing import NamedTuple

import numpy as np

from party.source_options import SourceOptions
from party.sources import open_source
from protocol.errors import CorrwireError
from tests.party.sources import recorded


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
    rows = Rows(source.columns, values, keys, "\n".join(source.warnings))
    recorded.note_rows(rows)
    return rows


def read(source, **options):
    try:
        return gathered(opened(source, **options))
    except CorrwireError as error:
        recorded.note_error(error)
        raise
