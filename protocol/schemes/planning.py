"""Chooses the size of an index and the number of rounds, for the bits and the rows available."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

from protocol.bits import BitWriter
from protocol.errors import OptionError, SourceError
from protocol.options import EncodeOptions
from protocol.schemes.base import ShortOfBits
from protocol.schemes.layout import Layout
from protocol.schemes.limits import MAX_PLANNED_CELLS
from protocol.schemes.rounds import STOP_BITS

# Values that Alice scans of an endless stream, unless the budget is too large to spend on so few.
SCAN_CELLS = {"low": 1 << 19, "normal": 1 << 22, "high": 1 << 26}
_LEAST_ROWS_PER_BIT, _MOST_UNASKED_CELLS = 16, 1 << 28
_LARGEST_PLANNED_INDEX = 48
# A Golomb word's length has this spread, and exceeds its mean by n bits with chance about 2^-n.
_LENGTH_SPREAD, _SLACK_BITS = 1.42, 10


@dataclass(frozen=True)
class Room:
    """The bits for a layout and its rounds, and the samples for them (None: an endless stream).

    `cells` counts the values read for each sample. With `error`, it decides in place of `bits`.
    """

    slots: int
    bits: int
    samples: float | None
    cells: int
    most_rounds: int
    error: float | None
    mixed: bool


@dataclass(frozen=True)
class Choice:
    """`rounds` and `bits` are what is expected; `most_rounds` is how many to look for."""

    layout: Layout
    rounds: int
    most_rounds: int
    bits: float


@lru_cache(maxsize=256)
def choose(kind: type[Layout], room: Room, options: EncodeOptions) -> Choice:
    """The least variance within the bits; or with an error to reach, the fewest bits."""
    rho = 0.0 if room.mixed else kind.usual_rho if options.expect is None else options.expect
    layouts = list(_layouts(kind, room, options))
    if not layouts:
        raise OptionError(
            f"the {kind.name} scheme has no threshold for these settings; raise --index-bits"
            + (", or change --b or --union" if kind.joint else "")
        )
    # Leave rows to spare for bad luck if that is possible, and otherwise try without.
    for careful in (True, False):
        choices = [c for layout in layouts if (c := _fit(layout, room, options, careful))]
        if choices and room.error:
            return min(choices, key=lambda choice: choice.bits)
        if choices:
            return min(choices, key=lambda choice: choice.layout.variance(rho) / choice.rounds)
    raise _obstacle(layouts, room, options)


def _layouts(kind: type[Layout], room: Room, options: EncodeOptions) -> Iterator[Layout]:
    if options.index_bits is not None:
        yield from kind.candidates(room.slots, options.index_bits, options)
        return
    reachable = _samples(room, options, room.bits)
    found, reach = False, -math.inf
    for index_bits in range(1, _LARGEST_PLANNED_INDEX + 1):
        # No scheme scans fewer than 2^k / e samples for an index of k bits.
        if found and 2.0**index_bits > 4 * reachable:
            return
        try:
            layouts = list(kind.candidates(room.slots, index_bits, options))
        except OptionError:
            # A marginal that SciPy cannot follow further out is still of use up to there.
            if found:
                return
            raise
        yield from layouts
        if layouts and options.marginal is not None:
            # At the end of a bounded law, a longer index buys nothing.
            if layouts[0].reach - reach < 1e-3 and index_bits > 4:
                return
            reach = layouts[0].reach
        found = found or bool(layouts)


def _samples(room: Room, options: EncodeOptions, bits: float) -> float:
    if room.samples is not None:
        return room.samples
    if options.index_bits is not None:
        return MAX_PLANNED_CELLS / room.cells
    wanted = max(SCAN_CELLS[options.effort] / room.cells, _LEAST_ROWS_PER_BIT * bits / room.slots)
    return min(wanted, _MOST_UNASKED_CELLS / room.cells)


def _bits(layout: Layout, rounds: int) -> float:
    settings = BitWriter()
    layout.write(settings)
    return settings.position + STOP_BITS + rounds * layout.round_bits


def _demanded(layout: Layout, room: Room, options: EncodeOptions) -> int | None:
    """The rounds that must be sent, if the options fix them."""
    if room.error is None:
        return options.rounds
    needed = math.ceil(min(max(layout.variance(0), layout.variance(1)) / room.error**2, 2.0**60))
    if options.rounds is None:
        return needed
    return options.rounds if needed <= options.rounds else room.most_rounds + 1


def _slack(layout: Layout, rounds: int) -> float:
    """Bits to hold back, so that these rounds all but surely fit."""
    return layout.waits * (_SLACK_BITS + 3 * _LENGTH_SPREAD * math.sqrt(rounds * layout.slots - 1))


def _fit(layout: Layout, room: Room, options: EncodeOptions, careful: bool) -> Choice | None:
    demanded = _demanded(layout, room, options)
    least = demanded or 1
    if least > room.most_rounds or (_bits(layout, least) + _slack(layout, least) > room.bits):
        return None
    rounds = demanded or int((room.bits - _bits(layout, 0)) / layout.round_bits)
    lucky = math.ceil(_slack(layout, rounds) / layout.round_bits)
    most = demanded or min(rounds + lucky, room.most_rounds)
    rounds = min(rounds, most)

    held = _samples(room, options, _bits(layout, rounds)) / layout.round_rows
    if room.samples is None:
        if held < (rounds if options.index_bits else least):
            return None
        rounds = min(rounds, int(held))
        most = most if options.index_bits else min(most, int(held))
    else:
        # A mixed table sends what rounds it holds, even if more were asked for.
        least = 1 if room.mixed and not careful else least
        margin = layout.waits * careful * (5 * math.sqrt(least) + 8)
        # Rounds that the user spelled out are worth trying on fewer rows than they usually take.
        gamble = 20 if layout.waits and options.index_bits and not (careful or room.error) else 1
        if held * gamble < least + margin:
            return None
        # A round is complete only once the unluckiest of the columns has its sample.
        if layout.waits and not layout.joint:
            held *= 1 - math.sqrt(2 * math.log(layout.slots) / held)
        rounds = max(int(min(rounds, held)), least)
    return Choice(layout, rounds, most, _bits(layout, rounds))


def _obstacle(layouts: list[Layout], room: Room, options: EncodeOptions) -> Exception:
    rounds = options.rounds or 1
    if rounds > room.most_rounds:
        return OptionError(f"--rounds can be at most {room.most_rounds:,} with these settings")
    if room.error:
        return OptionError(
            f"no message reaches a standard error of {room.error:g} with these rows and "
            "settings; allow a larger --error"
        )
    missing = min(_bits(layout, rounds) + _slack(layout, rounds) - room.bits for layout in layouts)
    if missing > 0:
        return ShortOfBits(math.ceil(missing))
    wanted = rounds * min(layout.round_rows for layout in layouts)
    if room.samples is None:
        return OptionError(
            f"these settings would scan for too long, at about {wanted / rounds:.3g} samples a "
            "round; lower --index-bits, --rounds or --block"
        )
    return SourceError(
        f"the stream ends early: it holds {room.samples:,} samples or blocks, and {rounds:,} "
        f"round(s) take about {math.ceil(wanted):,.6g}; lower --index-bits, --rounds or --block"
    )
