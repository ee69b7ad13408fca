"""The end of a body: every round's indices, every round's levels, and a stop bit.

Only zero padding follows, so the last one bit ends the rounds, and their number costs nothing.
"""

from copy import deepcopy
from itertools import accumulate

import numpy as np

from protocol.arrays import Ints
from protocol.errors import MessageError
from protocol.limits import check_limit
from protocol.paper.engine.rule import Rule
from protocol.wire.bits import BitReader, BitWriter

STOP_BITS = 1


def running_lengths(rule: Rule, numbers: list[list[int]]) -> list[int]:
    """Return the bits that the first round would take, then the first two, and so on."""
    code = rule.code
    level_bits = sum(rule.level_widths)
    lengths = accumulate(sum(map(code.length, row)) + level_bits for row in numbers)
    return [length + STOP_BITS for length in lengths]


def write_rounds(out: BitWriter, rule: Rule, numbers: list[list[int]], levels: Ints) -> None:
    """Write every round's indices, then every round's levels, and then the stop bit."""
    code, widths = rule.code, rule.level_widths
    with out.part("indices"):
        for row in numbers:
            for number in row:
                code.write(out, number)
    if any(widths):
        with out.part(rule.levels_part):
            for row in levels.tolist():
                for level, width in zip(row, widths, strict=True):
                    out.write(level, width)
    out.write(1, STOP_BITS)


def read_rounds(bits: BitReader, rule: Rule, most: int) -> tuple[list[list[int]], Ints]:
    """Read up to `most` rounds, and return their numbers and their levels."""
    code, widths = rule.code, rule.level_widths
    rest = deepcopy(bits).read(bits.remaining)
    level_bits = sum(widths)
    # The lowest bit that is set is the stop bit, and padding follows it.
    end_bits = (rest & -rest).bit_length()
    numbers: list[list[int]] = []
    with bits.part("indices"):
        while rest and bits.remaining > end_bits + len(numbers) * level_bits:
            check_limit(len(numbers) + 1, most, "rounds or more")
            numbers.append([code.read(bits) for _ in range(rule.slots)])
    if not numbers or bits.remaining != end_bits + len(numbers) * level_bits:
        raise MessageError("the message does not end with a whole round; it is truncated")
    levels = np.zeros((len(numbers), len(widths)), dtype=np.int64)
    sent = [place for place, width in enumerate(widths) if width]
    with bits.part(rule.levels_part):
        levels[:, sent] = [[bits.read(widths[place]) for place in sent] for _ in numbers]
    bits.read(STOP_BITS)
    return numbers, levels
