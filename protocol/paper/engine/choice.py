"""Chooses the size of an index and the number of rounds, for the bits and the rows available."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

from protocol.budget import ShortOfBits
from protocol.errors import OptionError, SourceError
from protocol.options import EncodeOptions
from protocol.paper.engine.rounds import STOP_BITS
from protocol.paper.engine.rule import Rule
from protocol.wire.bits import BitWriter

# Values that Alice scans of an endless stream, unless the budget is too large to spend on so few.
SCAN_CELLS = {"low": 1 << 19, "normal": 1 << 22, "high": 1 << 26}
_LEAST_ROWS_PER_BIT = 16
# She never scans more values than this, or than the second limit if the user gave --index-bits.
_MOST_UNASKED_CELLS = 1 << 28
_MOST_ASKED_CELLS = 1 << 32
_LARGEST_PLANNED_INDEX = 48
# A threshold that rises by less than this with a bit more has reached the end of a bounded law.
# The smallest indices are not judged so, since a law with a gap at zero may also stall there.
_LEAST_RISE = 1e-3
_UNJUDGED_INDEX_BITS = 4
# Rounds that the user spelled out are tried even on a source with this many times too few rows.
_GAMBLE = 20
# A Golomb word's length has this spread, and exceeds its mean by n bits with chance about 2^-n.
_LENGTH_SPREAD = 1.42
_SLACK_BITS = 10


@dataclass(frozen=True)
class Room:
    """The bits for a rule and its rounds, and the samples for them (None: an endless stream).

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
class RuleChoice:
    """A rule, the `rounds` and `bits` to expect of it, and how many rounds to look for."""

    rule: Rule
    rounds: int
    most_rounds: int
    bits: float


@lru_cache(maxsize=256)
def choose(kind: type[Rule], room: Room, options: EncodeOptions) -> RuleChoice:
    """Choose the least variance within the bits or, with an error to reach, the fewest bits."""
    rho = kind.usual_rho if options.expect is None else options.expect
    if room.mixed:
        rho = 0.0
    rules = list(_rules(kind, room, options))
    if not rules:
        raise OptionError(
            f"the {kind.name} scheme has no threshold for these settings; raise --index-bits"
            + (", or change --b or --union" if kind.joint else "")
        )
    # Leave rows to spare for bad luck if that is possible, and otherwise try without.
    for careful in (True, False):
        choices = [choice for rule in rules if (choice := _fit(rule, room, options, careful))]
        if choices and room.error:
            return min(choices, key=lambda choice: choice.bits)
        if choices:
            return min(choices, key=lambda choice: choice.rule.variance(rho) / choice.rounds)
    raise _obstacle(rules, room, options)


def _rules(kind: type[Rule], room: Room, options: EncodeOptions) -> Iterator[Rule]:
    """Yield the candidate rules for every size of index that the samples could serve."""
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
            rules = list(kind.candidates(room.slots, index_bits, options))
        except OptionError:
            # A marginal that SciPy cannot follow further out is still of use up to there.
            if found:
                return
            raise
        yield from rules
        if rules and options.marginal is not None:
            if rules[0].reach - reach < _LEAST_RISE and index_bits > _UNJUDGED_INDEX_BITS:
                return
            reach = rules[0].reach
        found = found or bool(rules)


def _samples(room: Room, options: EncodeOptions, bits: float) -> float:
    """Return how many samples may be scanned for a body of this many bits."""
    if room.samples is not None:
        return room.samples
    if options.index_bits is not None:
        return _MOST_ASKED_CELLS / room.cells
    wanted = max(SCAN_CELLS[options.effort] / room.cells, _LEAST_ROWS_PER_BIT * bits / room.slots)
    return min(wanted, _MOST_UNASKED_CELLS / room.cells)


def _bits(rule: Rule, rounds: int) -> float:
    """Return the mean bits that a rule's settings and so many rounds take."""
    settings = BitWriter()
    rule.write(settings)
    return settings.position + STOP_BITS + rounds * rule.round_bits


def _demanded(rule: Rule, room: Room, options: EncodeOptions) -> int | None:
    """Return the rounds that must be sent, if the options fix them.

    If --rounds is too few for --error, the result is more than any message may have.
    """
    if room.error is None:
        return options.rounds
    needed = math.ceil(min(max(rule.variance(0), rule.variance(1)) / room.error**2, 2.0**60))
    if options.rounds is None:
        return needed
    return options.rounds if needed <= options.rounds else room.most_rounds + 1


def _slack(rule: Rule, rounds: int) -> float:
    """Return the bits to hold back, so that these rounds all but surely fit."""
    if not rule.waits:
        return 0
    return _SLACK_BITS + 3 * _LENGTH_SPREAD * math.sqrt(rounds * rule.slots - 1)


def _fit(rule: Rule, room: Room, options: EncodeOptions, careful: bool) -> RuleChoice | None:
    """Fit as many rounds of a rule as the bits and the samples allow. None if too few fit."""
    demanded = _demanded(rule, room, options)
    least = demanded or 1
    if least > room.most_rounds or (_bits(rule, least) + _slack(rule, least) > room.bits):
        return None
    rounds = demanded or int((room.bits - _bits(rule, 0)) / rule.round_bits)
    # If the code words come out short, a few more rounds will fit.
    lucky = math.ceil(_slack(rule, rounds) / rule.round_bits)
    most = demanded or min(rounds + lucky, room.most_rounds)
    rounds = min(rounds, most)

    available = _samples(room, options, _bits(rule, rounds)) / rule.round_rows
    if room.samples is None:
        if available < (rounds if options.index_bits else least):
            return None
        rounds = min(rounds, int(available))
        if not options.index_bits:
            most = min(most, int(available))
    else:
        if room.mixed and not careful:
            # A mixed table sends what rounds it holds, even if more were asked for.
            least = 1
        if available < _rounds_to_have_rows_for(rule, least, room, options, careful):
            return None
        if rule.waits and not rule.joint:
            # A round is complete only once the unluckiest of the columns has its sample.
            available *= 1 - math.sqrt(2 * math.log(rule.slots) / available)
        rounds = max(int(min(rounds, available)), least)
    return RuleChoice(rule, rounds, most, _bits(rule, rounds))


def _rounds_to_have_rows_for(
    rule: Rule, least: int, room: Room, options: EncodeOptions, careful: bool
) -> float:
    """Return how many rounds a finite source must hold on average, if `least` must be found."""
    if not rule.waits:
        return least
    if careful:
        # The number of rounds found is nearly Poisson, and this is five of its deviations clear.
        return least + 5 * math.sqrt(least) + 8
    if options.index_bits and not room.error:
        return least / _GAMBLE
    return least


def _obstacle(rules: list[Rule], room: Room, options: EncodeOptions) -> Exception:
    """Return the error that says why none of the rules fits."""
    rounds = options.rounds or 1
    if rounds > room.most_rounds:
        return OptionError(f"--rounds can be at most {room.most_rounds:,} with these settings")
    if room.error:
        return OptionError(
            f"no message reaches a standard error of {room.error:g} with these rows and "
            "settings; allow a larger --error"
        )
    missing = min(_bits(rule, rounds) + _slack(rule, rounds) - room.bits for rule in rules)
    if missing > 0:
        return ShortOfBits(math.ceil(missing))
    wanted = rounds * min(rule.round_rows for rule in rules)
    if room.samples is None:
        return OptionError(
            f"these settings would scan for too long, at about {wanted / rounds:.3g} samples a "
            "round; lower --index-bits, --rounds or --block"
        )
    return SourceError(
        f"the stream ends early: it holds {room.samples:,} samples or blocks, and {rounds:,} "
        f"round(s) take about {math.ceil(wanted):,.6g}; lower --index-bits, --rounds or --block"
    )
