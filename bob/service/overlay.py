"""Lays the rows that Bob's file has now over those that he took from it before."""

import numpy as np

from party.profile_rows import RowsInMemory, timed_chunks
from party.sources.base import Chunk, Source
from protocol.wire.rows import Window


def spans_window(source: Source, window: Window) -> bool:
    """Say whether a source's first row is no later than a window, and some row is after it.

    Late rows that were appended to a newer file do not make that file span their window.
    """
    first_key = None
    for keys, _ in timed_chunks(source):
        first_key = int(keys[0]) if first_key is None else first_key
        if first_key > window.start:
            return False
        if keys.max() >= window.stop:
            return True
    return False


def overlaid(taken: Source, current: Source, window: Window) -> Source:
    """Return the window's rows in either source. Where both have a key, `current` has the row."""
    all_keys, all_values = [], []
    for source in (current, taken):
        for keys, values in timed_chunks(source):
            inside = (keys >= window.start) & (keys < window.stop)
            all_keys.append(keys[inside])
            all_values.append(values[inside])
    # This gives the first place at which each key stands.
    keys, places = np.unique(np.concatenate(all_keys), return_index=True)
    return RowsInMemory(taken, Chunk(np.concatenate(all_values)[places], keys))
