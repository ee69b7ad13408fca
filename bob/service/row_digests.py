"""Digests of the rows in windows, by which Bob notices that some were filled in or corrected."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from party.sources.base import Chunk
from protocol.arrays import Floats, Ints, Words
from protocol.wire.randomness import Stream
from protocol.wire.rows import Window

_HASH = Stream.of(0, "row digests")


class RowDigest(NamedTuple):
    """How many rows a window has, and the sum of their hashes. Their order makes no difference."""

    rows: int = 0
    total: int = 0

    def plus(self, hashes: Words) -> "RowDigest":
        return RowDigest(self.rows + len(hashes), (self.total + int(hashes.sum())) % 2**64)


def digest_windows(
    chunks: Iterable[Chunk], windows: Collection[Window], first_row: int = 0
) -> dict[Window, RowDigest]:
    """Return the digest of each of these windows that has any rows, in one pass.

    `first_row` is the number of the first row in the chunks.
    """
    digests: dict[Window, RowDigest] = defaultdict(RowDigest)
    kinds = {(window.size, window.timed) for window in windows}
    for chunk in chunks:
        numbers = np.arange(first_row, first_row + len(chunk.values))
        first_row += len(numbers)
        cells = _hash_cells(chunk.values)
        for size, timed in kinds:
            places = chunk.keys if timed else numbers
            if places is None or not len(places):
                continue
            for index, hashes in _by_window(places, cells, size):
                if (window := Window(index, size, timed)) in windows:
                    digests[window] = digests[window].plus(hashes)
    return dict(digests)


def _hash_cells(values: Floats) -> Words:
    """Return a hash of each row's cells. All missing cells count as equal, and so do 0 and -0."""
    words = np.where(np.isnan(values), np.nan, values + 0.0).view(np.uint64)
    hashes = np.zeros(len(values), np.uint64)
    for column in words.T:
        hashes = _HASH.at(hashes ^ column)
    return hashes


def _by_window(places: Ints, cells: Words, size: int) -> Iterable[tuple[int, Words]]:
    """Group the rows' hashes, which take in their places too, by the index of their window."""
    order = np.argsort(places, kind="stable")
    hashes = _HASH.at(cells[order] ^ places[order].astype(np.uint64))
    indices, starts = np.unique(places[order] // size, return_index=True)
    return zip(indices.tolist(), np.split(hashes, starts[1:]), strict=True)
