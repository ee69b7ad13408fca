"""Shared randomness. It is part of the wire format, so it rests on SHA-256 and SplitMix64 alone."""

import hashlib
from dataclasses import dataclass

import numpy as np

from protocol.arrays import Floats, Words
from protocol.wire import constants as frozen


@dataclass(frozen=True)
class Stream:
    """An endless sequence of 64-bit words, any of which can be had without those before it."""

    key: int

    @classmethod
    def of(cls, seed: int, purpose: str) -> "Stream":
        """Return the stream for a seed and a purpose. Other purposes give unrelated streams."""
        digest = hashlib.sha256(f"{frozen.STREAM_PREFIX}/{purpose}/{seed}".encode("ascii")).digest()
        return cls(int.from_bytes(digest[:8], "big"))

    def at(self, positions: Words) -> Words:
        """Return the words at these positions: SplitMix64 of key + position × golden ratio."""
        words = positions * np.uint64(frozen.GOLDEN_RATIO)
        words += np.uint64(self.key)
        words ^= words >> np.uint64(frozen.FIRST_SHIFT)
        words *= np.uint64(frozen.FIRST_MULTIPLIER)
        words ^= words >> np.uint64(frozen.SECOND_SHIFT)
        words *= np.uint64(frozen.SECOND_MULTIPLIER)
        words ^= words >> np.uint64(frozen.LAST_SHIFT)
        return words

    def words(self, count: int, start: int = 0) -> Words:
        """Return `count` words, from position `start` on."""
        return self.at(np.arange(start, start + count, dtype=np.uint64))

    def word(self, position: int) -> int:
        return int(self.words(1, position)[0])

    def signs(self, count: int) -> Floats:
        """Return +1 for each zero bit and -1 for each one, from each word's lowest bit up."""
        octets = self.words((count + 63) // 64).astype("<u8").view(np.uint8)
        bits = np.unpackbits(octets, count=count, bitorder="little")
        return (1 - 2 * bits.view(np.int8)).astype(np.float64)

    def dither(self, count: int) -> Floats:
        """Return numbers that are uniform on [-1/2, 1/2), from each word's top 53 bits."""
        return (self.words(count) >> np.uint64(11)).astype(np.float64) * 2.0**-53 - 0.5
