"""From a column and its plan to its fields."""

import math
from dataclasses import replace

import numpy as np

from protocol.arrays import Floats
from protocol.sample.small.column import CodedColumn, ColumnRoom, DecodedColumn, Widths
from protocol.sample.small.layout import KeptRows
from protocol.sample.small.levels import symbols_length, to_symbols
from protocol.sample.small.planning import Plan
from protocol.sample.small.randomness import Purpose, Randomness
from protocol.wire import constants as frozen
from protocol.wire.bits import BitWriter

# A step that takes too many bits is made this much coarser.
_COARSER = 2 ** (1 / 8)
# Multiples of this, less their whole part, are as evenly spread as a typical dither.
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2
# With a step this large every level is 0 or 1 in size, and no coarser one takes fewer bits.
_COARSEST_STEP = 2.0


def code_column(
    column: Floats, layout: KeptRows, room: ColumnRoom, plan: Plan, randomness: Randomness
) -> CodedColumn:
    """Code a centred column of length one."""
    coded = CodedColumn(room, plan.head, plan.peaks)
    values = layout.coordinates(column, coded.cosines)
    rounded = coded.rounded
    centred = values[rounded]
    if not coded.cosines and len(rounded) < room.cells:
        values = values + centred.sum() / (room.cells - len(rounded))
    tail = values.copy()
    tail[rounded] = 0.0

    found = _round(coded, values[rounded], plan.step, randomness)
    if found is None:
        return code_column(column, layout, room, replace(plan, head=0, peaks=()), randomness)
    coded, step = found

    # The product of the probe with the column, before the gain, is added up part by part.
    parts = DecodedColumn(coded, randomness)
    product = float(parts.values @ centred)
    if coded.widths.path:
        mixed = parts.tree.mix(tail)
        coded = replace(coded, path=parts.tree.search(mixed))
        along = float(parts.tree.codeword(coded.path) @ mixed)
        if coded.widths.scale:
            scale = float(tail @ tail) / along / step if along > 0 else 0.0
            level = parts.scale_code.level(scale)
            if level >> coded.widths.scale:
                return coded
            coded = replace(coded, scale=level)
        parts = DecodedColumn(coded, randomness)
        product += parts.scale * along
    if product <= 0:
        return coded
    gain = parts.gain_code.level(math.sqrt(parts.energy) / product - 1)
    return replace(coded, gain=gain) if abs(gain) <= coded.gain_reach else coded


def _round(
    coded: CodedColumn, values: Floats, step: float, randomness: Randomness
) -> tuple[CodedColumn, float] | None:
    """Round the values, at a step that leaves room for the other fields. None if there is none.

    The step is settled with a typical dither and a margin, so that the real one seldom moves it.
    """
    room = coded.room
    head = coded.head
    peaks = len(coded.peaks)
    coded.write_rounded(outline := BitWriter())
    room_for_values = room.bits - outline.position
    if not room.has_tail(head):
        # No path takes the bits that are left, so the step should be as fine as they allow.
        step /= math.sqrt(2)
    typical = np.arange(len(values)) * _GOLDEN_RATIO % 1 - 0.5
    real = randomness.dithers(Purpose.LEVELS, coded.rounded)
    for dithers, margin in ((typical, round(math.sqrt(2 * len(values)))), (real, 0)):
        while True:
            levels = np.floor(values / step + dithers + 0.5).astype(np.int64)
            symbols = to_symbols(levels, dithers).tolist()
            left = room_for_values - symbols_length(symbols[:head], frozen.SMALL_FIRST_HEAD_MEAN)
            left -= symbols_length(symbols[head:], frozen.SMALL_FIRST_PEAK_MEAN)
            widths = Widths.of(room, head, peaks, left - margin)
            if widths.fit_in(left - margin):
                break
            step *= _COARSER
            if step > _COARSEST_STEP:
                return None
    return replace(coded, symbols=tuple(symbols), widths=widths), step
