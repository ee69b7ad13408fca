"""The small body's shared randomness. It needs only the lean frame's 32-bit hash."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from protocol.arrays import Floats, Ints, Words32
from protocol.wire.constants import SMALL_DITHER_BITS, SMALL_HASH_START
from protocol.wire.lean_hash import WORD_BITS, absorb_all, absorb_each, halves


class Purpose(IntEnum):
    """What a stream of words is used for."""

    FOLD = 0
    LEVELS = 1
    GAINS = 2
    MIXING = 3
    TREE = 4


@dataclass(frozen=True)
class Randomness:
    """The streams of the column at `place`, in a message with this seed."""

    seed: int
    place: int

    def key(self, purpose: Purpose) -> int:
        return absorb_all(SMALL_HASH_START, [*halves(self.seed), self.place, purpose])

    def words(self, purpose: Purpose, positions: Ints) -> Words32:
        return absorb_each(np.uint32(self.key(purpose)), positions.astype(np.uint32))

    def dithers(self, purpose: Purpose, positions: Ints) -> Floats:
        """Return numbers that are uniform between -1/2 and 1/2."""
        top = self.words(purpose, positions) >> np.uint32(WORD_BITS - SMALL_DITHER_BITS)
        return (top + 0.5) / (1 << SMALL_DITHER_BITS) - 0.5

    def signs(self, purpose: Purpose, count: int) -> Floats:
        """Return the stream's first `count` signs."""
        words = self.words(purpose, np.arange(-(-count // WORD_BITS)))
        return signs_of(words).ravel()[:count]


def signs_of(words: Words32) -> Floats:
    """Return a row for each word, from its lowest bit up: +1 for a zero, and -1 for a one."""
    octets = words.astype("<u4").view(np.uint8).reshape(-1, 4)
    return np.asarray(1.0 - 2.0 * np.unpackbits(octets, axis=1, bitorder="little"))
