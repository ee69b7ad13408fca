"""Names for the array types, and inner products of long vectors."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Words: TypeAlias = NDArray[np.uint64]
Words32: TypeAlias = NDArray[np.uint32]
Bools: TypeAlias = NDArray[np.bool_]

# BLAS shares a longer product among its threads. Waking them costs more than it saves, and they
# then spin on the cores that the readers, the folds and a service's other jobs need.
_PIECE = 1 << 13


def dot(left: Floats, right: Floats) -> Floats:
    """Return inner products along the last axis, computed on the calling thread alone."""
    pieces, rest = divmod(left.shape[-1], _PIECE)
    if left.shape[-1] <= _PIECE:
        return np.asarray(np.vecdot(left, right))
    cut = (side[..., rest:].reshape(*side.shape[:-1], pieces, _PIECE) for side in (left, right))
    total = np.add.reduce(np.vecdot(*cut), axis=-1)
    if rest:
        total = total + np.vecdot(left[..., :rest], right[..., :rest])
    return np.asarray(total)


def standardised(cells: Floats) -> Floats:
    """Give each row's cells the mean 0 and the mean square 1, and put 0 where a cell is NaN.

    A row whose cells are all equal, or that has none, becomes zeros.
    """
    present = ~np.isnan(cells)
    counts = present.sum(axis=-1, keepdims=True)
    # Counting from a cell makes equal cells exactly zero, and scaling keeps their squares finite.
    values = np.where(present, cells / 2 - np.fmin.reduce(cells, axis=-1, keepdims=True) / 2, 0.0)
    values /= np.maximum(values.max(axis=-1, keepdims=True), np.finfo(float).tiny)
    values -= present * values.sum(axis=-1, keepdims=True) / np.maximum(counts, 1)
    return np.asarray(unit(values) * np.sqrt(counts))


def unit(vectors: Floats) -> Floats:
    """Scale vectors to length one along the last axis. A zero vector stays zero."""
    lengths = np.sqrt(dot(vectors, vectors))[..., None]
    return np.asarray(vectors / np.where(lengths > 0, lengths, 1.0))
