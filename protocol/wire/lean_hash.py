"""The 32-bit hash of a lean frame. A small chip computes it with no table."""

from collections.abc import Iterable

from protocol.wire import constants as frozen

WORD_BITS = 32
_MASK = (1 << WORD_BITS) - 1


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


def absorb_all(state: int, words: Iterable[int]) -> int:
    """Return the hash's state after each of these words in turn."""
    for word in words:
        state = absorb(state, word)
    return state


def halves(number: int) -> tuple[int, int]:
    """Return the low and the high 32 bits of a 64-bit number, in two's complement."""
    return number & _MASK, number >> WORD_BITS & _MASK
