"""The code for a column's tail: mixing, a tree of sign vectors, and the search for a path in it.

A path of b bits covers the mixed coordinates in b segments. A segment's signs are a hash of the
path's bits up to a little beyond that segment, so the code needs no table.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from protocol.arrays import Floats, Ints, Words32
from protocol.sample.small.randomness import Purpose, Randomness, signs_of
from protocol.wire import constants as frozen
from protocol.wire.lean_hash import WORD_BITS, absorb_each

# How many paths the search keeps. Up to a few hundred, NumPy takes no longer than for a few.
_BEAM = 256
# The Walsh-Hadamard transform is done as products with matrices of at most this order.
_LARGEST_FACTOR = 32


def padded_size(coordinates: int) -> int:
    """Return the size of a mixed tail, which is a power of two."""
    return max(1 << (coordinates - 1).bit_length(), frozen.SMALL_LEAST_MIXED)


def usual_fit(bits: Floats | float, size: int) -> Floats:
    """Return the squared cosine that a good search finds between a tail and its codeword."""
    covered = np.minimum(size, WORD_BITS * bits)
    rate = bits / covered
    efficiency = frozen.SMALL_PATH_EFFICIENCY * (1 - frozen.SMALL_LOSS_AT_FULL_RATE * rate**3)
    useful = efficiency * (bits - frozen.SMALL_LEAD_BITS)
    return np.asarray((1 - 4.0 ** (-useful / covered)) * covered / size)


@dataclass(frozen=True)
class Tree:
    """The code for `size` mixed coordinates and a path of `bits` bits."""

    randomness: Randomness
    size: int
    bits: int

    @property
    def covered(self) -> int:
        """How many coordinates have a sign. The codeword is zero in the rest."""
        return min(self.size, WORD_BITS * self.bits)

    def mix(self, tail: Floats) -> Floats:
        """Pad the tail with zeros, and rotate it so that its energy is spread evenly."""
        mixed = np.zeros(self.size)
        mixed[: len(tail)] = tail
        for signs in self._mixing_signs:
            mixed = _hadamard(mixed * signs)
        return mixed

    def unmix(self, mixed: Floats) -> Floats:
        for signs in self._mixing_signs[::-1]:
            mixed = _hadamard(mixed) * signs
        return mixed

    def codeword(self, path: int) -> Floats:
        """Return the path's mixed codeword, whose mean square is 1."""
        digits = np.array(list(format(path, f"0{self.bits + WORD_BITS - 1}b")), dtype=np.uint32)
        place_values = np.uint32(1) << np.arange(WORD_BITS, dtype=np.uint32)[::-1]
        histories = sliding_window_view(digits, WORD_BITS) @ place_values
        last_bits = np.minimum(np.arange(self.bits) + frozen.SMALL_LEAD_BITS, self.bits - 1)
        signs = signs_of(absorb_each(self._segment_keys, histories[last_bits]))
        word = np.zeros(self.size)
        word[: self.covered] = signs[self._in_segment] * math.sqrt(self.size / self.covered)
        return word

    def search(self, mixed: Floats) -> int:
        """Return a path whose codeword has a large product with the mixed tail."""
        tables = self._score_tables(mixed)
        histories, scores = np.zeros(1, np.uint32), np.zeros(1, np.float32)
        survivors: list[Ints] = []
        for bit in range(self.bits):
            # The paths that go on with a zero come first, and then those that go on with a one.
            doubled = histories + histories
            histories = np.concatenate([doubled, doubled + np.uint32(1)])
            scores = np.concatenate([scores, scores])
            segment = bit - frozen.SMALL_LEAD_BITS
            segments = range(segment, self.bits if bit == self.bits - 1 else segment + 1)
            for at in segments if segment >= 0 else ():
                octets = absorb_each(self._segment_keys[at], histories).astype("<u4").view(np.uint8)
                for octet, table in enumerate(tables[at]):
                    scores += table.take(octets[octet::4])
            if len(scores) > _BEAM:
                kept = scores.argpartition(_BEAM)[_BEAM:]
                histories = histories.take(kept)
                scores = scores.take(kept)
            else:
                kept = np.arange(len(scores))
            survivors.append(kept)
        return _trace_back(survivors, int(scores.argmax()))

    def _score_tables(self, mixed: Floats) -> Floats:
        """Return, by segment and by byte of its hash, the score of each value of that byte."""
        segments = np.zeros((self.bits, WORD_BITS), np.float32)
        segments[self._in_segment] = mixed[: self.covered] / (np.abs(mixed).max() or 1.0)
        octets = math.ceil(self.covered / self.bits / 8)
        return np.asarray(segments.reshape(self.bits, 4, 8)[:, :octets] @ _signs_by_byte())

    @cached_property
    def _in_segment(self) -> np.ndarray:
        """For each segment and each bit of its hash, whether there is a coordinate for it."""
        lengths = np.diff(np.arange(self.bits + 1) * self.covered // self.bits)
        return np.asarray(np.arange(WORD_BITS) < lengths[:, None])

    @cached_property
    def _segment_keys(self) -> Words32:
        return self.randomness.words(Purpose.TREE, np.arange(self.bits))

    @cached_property
    def _mixing_signs(self) -> Floats:
        rounds = frozen.SMALL_MIXING_ROUNDS
        return self.randomness.signs(Purpose.MIXING, rounds * self.size).reshape(rounds, -1)


def _trace_back(survivors: list[Ints], last: int) -> int:
    """Return the path that ends in the survivor `last`. Each list indexes its step's children."""
    path = 0
    for bit in reversed(range(len(survivors))):
        parents = len(survivors[bit - 1]) if bit else 1
        digit, last = divmod(int(survivors[bit][last]), parents)
        path |= digit << len(survivors) - 1 - bit
    return path


@cache
def _signs_by_byte() -> np.ndarray:
    return signs_of(np.arange(256, dtype=np.uint32))[:, :8].T.astype(np.float32)


@cache
def _hadamard_matrix(order: int) -> Floats:
    rows = np.arange(order)
    odd = np.bitwise_count(rows[:, None] & rows) % 2
    return np.asarray((1.0 - 2.0 * odd) / math.sqrt(order))


def _hadamard(values: Floats) -> Floats:
    """Return the orthonormal Walsh-Hadamard transform, which is its own inverse."""
    left = len(values)
    while left > 1:
        order = min(left, _LARGEST_FACTOR)
        # Each product transforms the lowest digits of the index, and moves them to the top.
        values = (_hadamard_matrix(order) @ values.reshape(-1, order).T).ravel()
        left //= order
    return values
