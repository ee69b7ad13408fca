"""Where a row goes in the fold, and with which sign: by its place, or by its key."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft

from protocol.arrays import Floats, Ints, Words
from protocol.wire.constants import PRIME_SPREAD
from protocol.wire.randomness import Stream
from protocol.wire.rows import Grid

_KEY_HASH = Stream.of(0, "keys")
_KEYS_AT_ONCE = 1 << 15


@dataclass(frozen=True)
class Spots:
    """The buckets and signs of some rows."""

    buckets: slice | Ints
    signs: Floats

    def add(self, sums: Floats, signed: Floats) -> None:
        """Add vectors, already multiplied by the signs, to their sums."""
        if isinstance(self.buckets, slice):
            sums[:, self.buckets] += signed
        else:
            for vector, values in zip(sums, signed, strict=True):
                np.add.at(vector, self.buckets, values)

    def add_ones(self, sums: Floats, vectors: Ints, rows: Ints) -> None:
        """Add a one, with its sign, for each of a few cells. `sums` must be contiguous."""
        buckets = self.buckets
        chosen = buckets.start + rows if isinstance(buckets, slice) else buckets[rows]
        cells = vectors * sums.shape[1] + chosen
        np.add.at(sums.reshape(-1), cells, self.signs[rows])


@dataclass(frozen=True)
class ByPlace:
    """Places a row by its number. Each run of `width` rows goes round the buckets once.

    Each run has its own sign and offset, so periodic spikes do not pile up. The first run has
    neither, so a table that fits in one run is the same at any width.
    """

    seed: int
    width: int

    def _runs(self, first: int, count: int) -> tuple[Ints, Ints]:
        """Return each run's offset, and 1 where its sign is negative."""
        words = Stream.of(self.seed, "runs").words(count, first)
        if first == 0:
            words[:1] = 0
        return (words % np.uint64(self.width)).view(np.int64), (words >> 63).view(np.int64)

    def pieces(self, start: int, stop: int, most: int) -> Iterator[tuple[slice, Spots]]:
        """Cut rows into pieces of at most `most`, each bound for consecutive buckets."""
        signs = _place_signs(self.seed, min(self.width, 1 << stop.bit_length()))
        first = start // self.width
        offsets, negative = self._runs(first, (stop - 1) // self.width - first + 1)
        row = start
        while row < stop:
            run, place = divmod(row, self.width)
            bucket = (place + int(offsets[run - first])) % self.width
            # A piece ends with its run, or where its buckets wrap round.
            count = min(stop - row, self.width - max(place, bucket), most)
            chosen = signs[negative[run - first], place : place + count]
            yield (
                slice(row - start, row - start + count),
                Spots(slice(bucket, bucket + count), chosen),
            )
            row += count

    def ones(self, start: int, stop: int) -> Floats:
        """Return the fold of a column of ones on these rows. Whole runs take one convolution."""
        # The runs from `first` to before `last` are whole.
        first, last = (start + self.width - 1) // self.width, stop // self.width
        folded = np.zeros(min(stop, self.width))
        edges = [(start, stop)]
        if first < last:
            edges = [(start, first * self.width), (last * self.width, stop)]
            offsets, negative = self._runs(first, last - first)
            impulses = np.bincount(offsets, 1.0 - 2.0 * negative, self.width)
            signs = _place_signs(self.seed, self.width)[0]
            folded = np.rint(scipy.fft.irfft(scipy.fft.rfft(impulses) * scipy.fft.rfft(signs)))
        for low, high in edges:
            for _, spots in self.pieces(low, high, self.width):
                folded[spots.buckets] += spots.signs
        return folded


@lru_cache(maxsize=4)
def _place_signs(seed: int, count: int) -> Floats:
    """Return the sign of each place in a run, and in a second row, its opposite."""
    signs = Stream.of(seed, "places").signs(count)
    return np.stack([signs, -signs])


def hash_keys(keys: Ints) -> Words:
    """Return a 64-bit hash of each key. It is the same for every seed."""
    return _KEY_HASH.at(keys.view(np.uint64))


@dataclass(frozen=True)
class ByKey:
    """A key's bucket is its remainder by a prime, so neighbours on a grid never collide.

    That lets Alice fold before she knows her grid. With a `grid` of no more points than the
    prime, the buckets are put in the grid's order.
    """

    prime: int
    multiplier: int
    grid: Grid | None = None

    @classmethod
    def of(cls, seed: int, width: int, grid: Grid | None = None) -> "ByKey":
        """Draw a prime a little below the width, and an odd multiplier for the signs."""
        stream = Stream.of(seed, "buckets")
        prime = width - 1 - 2 * (stream.word(0) % (width // PRIME_SPREAD))
        while any(prime % factor == 0 for factor in range(3, math.isqrt(prime) + 1, 2)):
            prime -= 2
        fits = grid is not None and grid.length <= prime
        return cls(prime, multiplier=stream.word(1) | 1, grid=grid if fits else None)

    def remainders(self, keys: Ints) -> Ints:
        # NumPy vectorises division by a constant, and not the remainder.
        return keys - keys // self.prime * self.prime

    def spots(self, keys: Ints, hashes: Words) -> Spots:
        """Return the buckets and the signs of some keys, given their hashes."""
        # Read as a float, the product has its top bit as its sign.
        signs = np.copysign(1.0, (hashes * np.uint64(self.multiplier)).view(np.float64))
        if self.grid is None:
            return Spots(self.remainders(keys), signs)
        return Spots((keys - self.grid.start) // self.grid.step, signs)

    def pieces(self, grid: Grid) -> Iterator[tuple[slice, Spots]]:
        """Yield every point of a grid, a slice at a time, with its spots."""
        for first in range(0, grid.length, _KEYS_AT_ONCE):
            points = slice(first, min(first + _KEYS_AT_ONCE, grid.length))
            keys = grid.start + grid.step * np.arange(points.start, points.stop)
            yield points, self.spots(keys, hash_keys(keys))
