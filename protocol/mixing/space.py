"""The space that both sides' folded columns live in, and the seeded rotation of it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft

from protocol.arrays import Floats
from protocol.errors import LimitError
from protocol.header import Header
from protocol.limits import MAX_MESSAGE_CELLS, MAX_WIDTH
from protocol.mixing.placement import ByKey, ByPlace, Spots
from protocol.randomness import Stream
from protocol.rows import Grid, Keys

LEAST_WIDTH = 1 << 12
_BUCKETS_PER_BIT = 45
# An index scheme's message may end short of its budget, so its size cannot set the width.
_INDEX_SCHEME_WIDTH = 1 << 18
_ANY_LENGTH_IS_QUICK = 2048


def widest(columns: int) -> int:
    return min(MAX_WIDTH, 1 << (MAX_MESSAGE_CELLS // columns).bit_length() - 1)


def usual_width(scheme: str, columns: int, message_bytes: int) -> int:
    """A power of two: for the trellis, 45 to 90 buckets for each bit of one column's share."""
    wanted = 8 * message_bytes * _BUCKETS_PER_BIT // columns
    width = 1 << wanted.bit_length() if scheme == "trellis" else _INDEX_SCHEME_WIDTH
    return min(max(width, LEAST_WIDTH), widest(columns))


def fold_width(header: Header, message_bytes: int) -> int:
    usual = usual_width(header.scheme, header.columns, message_bytes)
    if header.width_exponent is None:
        return usual
    # In row order Bob's own rows bound his work; with keys only the width does.
    most = min(widest(header.columns), MAX_WIDTH if header.keys is None else 8 * usual)
    if not LEAST_WIDTH <= 1 << header.width_exponent <= most:
        raise LimitError(
            f"the message claims a fold of 2^{header.width_exponent} buckets; "
            f"for its size the limits are {LEAST_WIDTH:,} and {most:,}"
        )
    return 1 << header.width_exponent


@dataclass(frozen=True)
class Space:
    """`rows` and `keys` are Alice's."""

    seed: int
    width: int
    rows: int
    keys: Keys | None = None

    @property
    def grid(self) -> Grid | None:
        return self.keys.grid if self.keys else None

    @cached_property
    def by_key(self) -> ByKey:
        return ByKey.of(self.seed, self.width, self.grid)

    @property
    def span(self) -> float:
        """How many rows there could be: Alice's, the points of her grid, or any number."""
        if self.keys is None:
            return self.rows
        return self.grid.length if self.grid else math.inf

    @property
    def _buckets(self) -> int:
        return self.width if self.keys is None else self.by_key.prime

    @property
    def dimensions(self) -> int:
        return int(self.span) if self.span <= self._buckets else self.width

    @property
    def collisions(self) -> float:
        """The variance that rows sharing buckets add to the cosine of unrelated columns."""
        return max(1 / self._buckets - 1 / self.span, 0.0)

    def projection_variance(self, kept: int) -> float:
        """The 1/m - 1/n of a cosine measured on the first `kept` coordinates."""
        return self.collisions + 1 / kept - 1 / self.dimensions

    def pieces(self) -> Iterator[tuple[slice, Spots]]:
        """The spots of all the rows that there could be. Hashed keys have no such list."""
        if self.grid is not None:
            return self.by_key.pieces(self.grid)
        return ByPlace(self.seed, self.width).pieces(0, self.rows, self.width)

    def everywhere(self) -> Floats:
        """The fold of a one on each row that there could be."""
        ones = np.zeros((1, self.dimensions))
        for _, spots in self.pieces():
            spots.add(ones, spots.signs[None])
        return np.asarray(ones[0])

    def unfold(self, folded: Floats) -> Floats:
        """The transpose of the fold."""
        rows = np.empty(int(self.span))
        for place, spots in self.pieces():
            rows[place] = folded[spots.buckets] * spots.signs
        return rows

    @cached_property
    def _rounds(self) -> list[tuple[Floats, slice]]:
        """Signs, and the coordinates to transform: the first, the last, then the first again."""
        length = _quick_length(self.dimensions)
        first, last = slice(length), slice(-length, None)
        return [
            (Stream.of(self.seed, f"rotation/{turn}").signs(self.dimensions), part)
            for turn, part in enumerate((first, last, first))
        ]

    def rotate(self, vectors: Floats) -> Floats:
        """Rounds of seeded signs and an orthonormal DCT-II, along the last axis."""
        for signs, part in self._rounds:
            vectors = vectors * signs
            vectors[..., part] = scipy.fft.dct(vectors[..., part], norm="ortho", overwrite_x=True)
        return vectors

    def rotate_back(self, kept: Floats) -> Floats:
        """The transpose of rotating and keeping the first coordinates."""
        vector = np.pad(kept, (0, self.dimensions - len(kept)))
        for signs, part in reversed(self._rounds):
            vector[part] = scipy.fft.idct(vector[part], norm="ortho")
            vector *= signs
        return vector


def _quick_length(dimensions: int) -> int:
    """The longest with no prime factor above 5. Padding up to one instead would waste bits."""
    if dimensions <= _ANY_LENGTH_IS_QUICK:
        return dimensions
    odd: list[int] = [3**threes * 5**fives for threes in range(14) for fives in range(10)]
    return max(n << (dimensions // n).bit_length() - 1 for n in odd if n <= dimensions)
