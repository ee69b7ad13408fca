"""Searches over a message's size."""

import math
from collections.abc import Callable
from typing import TypeVar

from protocol.errors import BudgetError
from protocol.limits import MAX_MESSAGE_BYTES

_T = TypeVar("_T")
# The search for a size starts here.
_FIRST_TRY_BYTES = 64


class ShortOfBits(Exception):
    """A body needs `missing` more bits. `within`, which knows the budget, names the minimum."""

    def __init__(self, missing: int) -> None:
        super().__init__(missing)
        self.missing = missing


def within(budget: int, attempt: Callable[[int], _T]) -> _T:
    """Attempt a message of `budget` bytes. If they are too few, raise and name the least."""
    size = budget
    while size <= MAX_MESSAGE_BYTES:
        try:
            outcome = attempt(size)
        except ShortOfBits as short:
            size += max(math.ceil(short.missing / 8), 1)
            continue
        if size == budget:
            return outcome
        raise BudgetError(
            f"a budget of {budget} bytes is too small for these settings; "
            f"the minimum is {size} bytes ({8 * size} bits)"
        )
    raise BudgetError(
        f"these settings need more than the largest message, {MAX_MESSAGE_BYTES:,} bytes"
    )


def least(enough: Callable[[int], bool]) -> int:
    """Return the least size that is enough, or one past the limit if none is.

    It doubles the size until that is enough, and then bisects.
    """
    too_few, suffices = 0, MAX_MESSAGE_BYTES + 1
    while suffices - too_few > 1:
        size = min((too_few + suffices) // 2, 2 * too_few + _FIRST_TRY_BYTES)
        try:
            holds = enough(size)
        except ShortOfBits:
            holds = False
        if holds:
            suffices = size
        else:
            too_few = size
    return suffices
