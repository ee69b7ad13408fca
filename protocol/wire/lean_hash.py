"""The 32-bit hash of a lean frame. A small chip computes it with no table."""

from collections.abc import Iterable

import numpy as np

from protocol.arrays import Words32
from protocol.wire import constants as frozen

WORD_BITS = 32
_MASK = (1 << WORD_BITS) - 1
# NumPy is quickest with operands that are arrays already.
_GOLDEN_RATIO = np.array(frozen.LEAN_GOLDEN_RATIO, np.uint32)
_FIRST_MULTIPLIER = np.array(frozen.LEAN_FIRST_MULTIPLIER, np.uint32)
_SECOND_MULTIPLIER = np.array(frozen.LEAN_SECOND_MULTIPLIER, np.uint32)
_OUTER_SHIFT = np.array(frozen.LEAN_OUTER_SHIFT, np.uint32)
_INNER_SHIFT = np.array(frozen.LEAN_INNER_SHIFT, np.uint32)


def mix(word: int) -> int:
    """Scramble a 32-bit word, with the last step of MurmurHash3."""
    word ^= word >> frozen.LEAN_OUTER_SHIFT
    word = word * frozen.LEAN_FIRST_MULTIPLIER & _MASK
    word ^= word >> frozen.LEAN_INNER_SHIFT
    word = word * frozen.LEAN_SECOND_MULTIPLIER & _MASK
    return word ^ word >> frozen.LEAN_OUTER_SHIFT


def absorb(state: int, word: int) -> int:
    """Return the hash's state after one more word, of which only the low 32 bits count."""
    return mix((state + word + frozen.LEAN_GOLDEN_RATIO) & _MASK)


def absorb_each(states: Words32 | np.uint32, words: Words32) -> Words32:
    """Apply `absorb` to each state and word, as NumPy broadcasts them."""
    mixed = words + _GOLDEN_RATIO
    mixed += states
    mixed ^= mixed >> _OUTER_SHIFT
    mixed *= _FIRST_MULTIPLIER
    mixed ^= mixed >> _INNER_SHIFT
    mixed *= _SECOND_MULTIPLIER
    mixed ^= mixed >> _OUTER_SHIFT
    return mixed


def absorb_all(state: int, words: Iterable[int]) -> int:
    """Return the hash's state after each of these words in turn."""
    for word in words:
        state = absorb(state, word)
    return state


def halves(number: int) -> tuple[int, int]:
    """Return the low and the high 32 bits of a 64-bit number, in two's complement."""
    return number & _MASK, number >> WORD_BITS & _MASK
