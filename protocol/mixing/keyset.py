"""A summary of a set of keys that takes one pass, in any order, and merges across partitions."""

import math
from dataclasses import dataclass

import numpy as np

from protocol.arrays import Bools, Ints, Words
from protocol.wire.constants import FINGERPRINT_BITS
from protocol.wire.rows import Grid, Keys

_WIDEST_GRID = 1 << 62
# A grid that is mostly empty costs more time than it saves error. It may have so many points for
# each key; but if it is long, fewer for each key and a number more. A short one is always allowed.
_POINTS_PER_KEY = 16
_POINTS_PER_KEY_IF_LONG = 4
_LONG_GRID = 1 << 22
_SHORT_GRID = 4096


@dataclass
class KeySet:
    """How many keys there are, their range and spacing, and the sum of their hashes."""

    count: int = 0
    least: int = 0
    greatest: int = 0
    # The greatest common divisor of the differences between keys.
    step: int = 0
    hash_sum: int = 0

    def add(self, keys: Ints, hashes: Words | None = None) -> None:
        """Take in some keys. Without their `hashes`, the fingerprint will be of no use."""
        least = int(keys.min())
        step = self.step
        if step != 1:
            gaps = keys - least
            # A greatest common divisor is slow, so the step so far is tried first.
            if step <= 0 or step >= _WIDEST_GRID or (gaps // step * step != gaps).any():
                step = abs(int(np.gcd.reduce(gaps)))
        hash_sum = 0 if hashes is None else int(hashes.sum())
        self.merge(KeySet(len(keys), least, int(keys.max()), step, hash_sum))

    def merge(self, other: "KeySet") -> None:
        """Take in the keys of another set."""
        if not other.count:
            return
        if not self.count:
            self.least = other.least
            self.greatest = other.greatest
        self.step = math.gcd(self.step, other.step, other.least - self.least)
        self.least = min(self.least, other.least)
        self.greatest = max(self.greatest, other.greatest)
        self.count += other.count
        self.hash_sum += other.hash_sum

    @property
    def fingerprint(self) -> int:
        """The top bits of the sum of the hashes, which does not depend on the keys' order."""
        return (self.hash_sum % (1 << 64)) >> (64 - FINGERPRINT_BITS)

    def described(self, timed: bool) -> Keys:
        """Return the keys as a header states them: with their grid, if they fill enough of it."""
        step, span = self.step or 1, self.greatest - self.least
        length = span // step + 1
        longest = _SHORT_GRID + min(
            _POINTS_PER_KEY * self.count, _POINTS_PER_KEY_IF_LONG * self.count + _LONG_GRID
        )
        grid = Grid(self.least, step, length) if span < _WIDEST_GRID and length <= longest else None
        full = grid is not None and length == self.count
        return Keys(timed, self.count, grid, 0 if full else self.fingerprint)

    def same_as(self, keys: Keys) -> bool:
        """Return whether these keys, none of which is off Alice's grid, are just hers."""
        return self.count == keys.count and (keys.fill_grid or self.fingerprint == keys.fingerprint)


def on_grid(keys: Ints, grid: Grid) -> Bools:
    """Mark the keys that are points of the grid."""
    inside: Bools = (keys >= grid.start) & (keys <= grid.last)
    if grid.step > 1:
        gaps = keys - grid.start
        # NumPy vectorises division by a constant, and not the remainder.
        inside &= gaps // grid.step * grid.step == gaps
    return inside
