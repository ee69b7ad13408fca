"""Alice's choice of a column's head, peaks and step.

She tries every combination with a model of its bits and its noise. The choice does not look at the
dither, since one that did would bias the estimate.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from protocol.arrays import Bools, Floats, Ints
from protocol.sample.small.column import ColumnRoom
from protocol.sample.small.layout import KeptRows
from protocol.sample.small.tree import usual_fit
from protocol.wire import constants as frozen

# The steps to try, for a column of length one.
_STEPS = 2.0 ** (-np.arange(2, 27) / 2)
# A coordinate beyond the head is a peak if its size is over one of these. The first allows none.
_THRESHOLDS = np.array([2.0, *2.0 ** (-np.arange(2, 11) / 2)])
# A value of x steps takes about log2(FLOOR + SLOPE x²) / 2 bits.
_COST_FLOOR, _COST_SLOPE = 2.5, 64.0
# The tail's scale is kept to this share of the largest that can be sent.
_SCALE_HEADROOM = 0.5
# The length of the delta code for a number, by its binary digits.
_DELTA_BITS = np.array([1, *(n + 2 * n.bit_length() - 2 for n in range(1, 33))])


class Guess(NamedTuple):
    """How Bob's energy is spread: like the squares of her coordinates, like their sizes, evenly."""

    like_squares: float
    like_sizes: float
    even: float


# Only what Bob has that Alice has not meets any noise, and that is flatter than her spectrum.
# The even share also keeps the tail's noise low, which sets the interval's width near r = 1.
_GUESS = Guess(0.35, 0.35, 0.3)


@dataclass(frozen=True)
class Plan:
    """How one column is to be coded, and the noise that this predicts in each coordinate.

    `rounded_shares` are the rounded coordinates' shares of the squares, the sizes and the count.
    """

    head: int
    peaks: tuple[int, ...]
    step: float
    rounded_noise: float
    tail_noise: float
    rounded_shares: tuple[float, ...]

    @property
    def worst_noise(self) -> float:
        return max(self.rounded_noise, self.tail_noise)

    def variance(self, guess: Guess = _GUESS) -> float:
        share = float(np.dot(guess, self.rounded_shares))
        return self.rounded_noise * share + self.tail_noise * max(1 - share, 0)


class _Parts(NamedTuple):
    """What is rounded, for each head and each threshold. `bits` is also by step."""

    number: Floats
    energy: Floats
    size: Floats
    tail_energy: Floats
    bits: Floats


def plan_column(column: Floats, layout: KeptRows, room: ColumnRoom, cap: float) -> Plan:
    """Return the plan with the least predicted variance, for a centred column of length one.

    Only a plan with no head and no peaks may have more noise than `cap` in some coordinate.
    """
    cosines = layout.coordinates(column, cosines=True)
    if room.folded:
        return _best(cosines, room.heads, room, cap)
    plans = [_best(column, [0], room, cap)]
    if len(room.heads) > 1:
        plans.append(_best(cosines, room.heads[1:], room, cap))
    return min(plans, key=Plan.variance)


def _best(values: Floats, heads: list[int], room: ColumnRoom, cap: float) -> Plan:
    """Return the best plan among those in one basis."""
    thresholds = _THRESHOLDS if room.allows_peaks else _THRESHOLDS[:1]
    parts = _parts(values, np.array(heads), thresholds, room)
    with_tail = np.array([room.has_tail(head) for head in heads])[:, None]
    side_bits = np.where(parts.number > 0, 2 * room.scale_bits - 1, room.scale_bits)
    left = room.bits - math.log2(len(room.heads)) - parts.bits - side_bits
    path = np.clip(left, frozen.SMALL_LEAST_PATH, room.mixed_size)
    scale_squared = with_tail * parts.tail_energy / usual_fit(path, room.mixed_size)
    tail_noise = (scale_squared - with_tail * parts.tail_energy) / room.mixed_size
    steps = _STEPS[:, None, None]
    rounded_noise = np.where(parts.number > 0, steps**2 / 12, 0.0)

    shares = np.stack([parts.energy, parts.size / np.abs(values).sum(), parts.number / len(values)])
    rounded_share = np.tensordot(_GUESS, shares, 1)
    variance = rounded_noise * rounded_share + tail_noise * np.maximum(1 - rounded_share, 0)

    most_scale = _SCALE_HEADROOM * frozen.SMALL_SCALE_UNIT * math.sinh(frozen.SMALL_SCALE_RANGE)
    allowed = (parts.number == 0) | (
        (left >= np.where(with_tail, frozen.SMALL_LEAST_PATH + 2, -room.scale_bits))
        & (np.maximum(rounded_noise, tail_noise) <= cap)
        & (scale_squared / room.mixed_size <= (most_scale * steps) ** 2)
    )
    variance = np.where(allowed, variance, np.inf)
    best = np.unravel_index(variance.argmin(), variance.shape)
    step, head, threshold = _STEPS[best[0]], heads[best[1]], thresholds[best[2]]
    places = np.flatnonzero(np.abs(values[: room.cells]) > threshold)
    peaks = tuple(places[places > head if head else places >= 0].tolist())
    noises = float(rounded_noise[best]), float(tail_noise[best])
    return Plan(head, peaks, float(step), *noises, tuple(shares[:, best[1], best[2]].tolist()))


def _parts(values: Floats, heads: Ints, thresholds: Floats, room: ColumnRoom) -> _Parts:
    """Add up what each combination would round. Only the first and the large values can count."""
    sizes = np.abs(values[: room.cells])
    candidates = sizes > thresholds[-1]
    candidates[1 : heads[-1] + 1] = True
    places = np.flatnonzero(candidates)
    sizes = sizes[places]

    # These masks are by head, by threshold and by place.
    in_head = ((places >= 1) & (places <= heads[:, None]))[:, None]
    may_be_peak = ((places > heads[:, None]) | (heads[:, None] == 0))[:, None]
    is_peak = may_be_peak & (sizes > thresholds[:, None])
    rounded = (in_head | is_peak).astype(float)

    value_bits = np.log2(_COST_FLOOR + _COST_SLOPE * (sizes[:, None] / _STEPS) ** 2) / 2
    bits = np.moveaxis(rounded @ value_bits, -1, 0) + _place_bits(is_peak, places, heads)

    count, energy = rounded.sum(axis=-1), rounded @ sizes**2
    tail_energy = values @ values - energy
    if not room.uses_cosines(int(heads[0])):
        # In rows the tail is sent without its mean.
        tail_energy -= (rounded @ values[places]) ** 2 / np.maximum(room.cells - count, 1)
    return _Parts(count, energy, rounded @ sizes, np.maximum(tail_energy, 0), bits)


def _place_bits(is_peak: Bools, places: Ints, heads: Ints) -> Ints:
    """Return the bits that count and place the peaks, by head and by threshold."""
    starts = np.broadcast_to(heads[:, None, None], (*is_peak.shape[:2], 1))
    latest_peak = np.maximum.accumulate(np.where(is_peak, places, starts), axis=-1)
    digits_of_distance = np.frexp(np.diff(latest_peak, prepend=starts))[1]
    digits_of_count = np.frexp(is_peak.sum(axis=-1) + 1)[1]
    of_places = (is_peak * _DELTA_BITS[digits_of_distance]).sum(axis=-1)
    return np.asarray(of_places + 2 * digits_of_count - 1)
