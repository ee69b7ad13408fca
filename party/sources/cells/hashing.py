"""The hashes of keys that are neither integers nor times, as the wire format specifies them."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from protocol.arrays import Floats, Ints
from protocol.wire.randomness import Stream

_TEXT = Stream.of(0, "key/text")
_FRACTION = Stream.of(0, "key/fraction")
_TUPLE = Stream.of(0, "key/tuple")
_LOW_BYTES = np.array([(1 << 8 * count) - 1 for count in range(9)], dtype=np.uint64)


def hash_texts(cells: pa.Array) -> Ints:
    """Hash each text: start from its length, and mix in each 8 bytes as a little-endian word."""
    if not len(cells):
        return np.empty(0, dtype=np.int64)
    _, offsets, data = cells.buffers()
    bounds = np.frombuffer(offsets, np.int32, len(cells) + 1, 4 * cells.offset).astype(np.int64)
    padded = np.zeros(bounds[-1] - bounds[0] + 8, dtype=np.uint8)
    padded[:-8] = np.frombuffer(data or b"", np.uint8)[bounds[0] : bounds[-1]]
    # This view has the word that starts at each byte.
    word_at = np.ndarray((len(padded) - 7,), "<u8", padded, strides=(1,))
    starts = bounds[:-1] - bounds[0]
    left = np.diff(bounds)
    hashes = _TEXT.at(left.astype(np.uint64))
    rows = np.arange(len(cells))
    # Each turn takes the next word of every text that has any bytes left.
    while len(rows):
        if left.min() <= 0:
            rows, starts, left = rows[left > 0], starts[left > 0], left[left > 0]
        words = word_at[starts] & _LOW_BYTES[np.minimum(left, 8)]
        hashes[rows] = _TEXT.at(hashes[rows] ^ words)
        starts, left = starts + 8, left - 8
    return hashes.view(np.int64)


def hash_fractions(values: Floats) -> Ints:
    """Hash the bits of each double."""
    return _FRACTION.at(np.ascontiguousarray(values).view(np.uint64)).view(np.int64)


def hash_tuples(members: Sequence[Ints]) -> Ints:
    """Hash each row of several columns of keys, in their order."""
    hashes = _TUPLE.at(np.full(len(members[0]), len(members), dtype=np.uint64))
    for member in members:
        hashes = _TUPLE.at(hashes ^ member.view(np.uint64))
    return hashes.view(np.int64)
