"""The shortcut: where a scan would stop, and on what value, drawn without scanning 2^k samples."""

import math

import numpy as np
from numpy.random import Generator
from scipy.special import exprel, ndtr, ndtri

from protocol.arrays import Floats
from protocol.schemes.layout import Layout, Picks
from protocol.schemes.maximum import Maximum
from protocol.schemes.scalar import ScalarLayout
from protocol.schemes.stopping_set import StoppingSets
from protocol.theory.geometric import LN2
from protocol.theory.laws import Gaussian, Law


def draw_picks(layout: Layout, law: Law, rounds: int, rng: Generator) -> Picks:
    if isinstance(layout, StoppingSets):
        return _stopping_sets(layout, rounds, rng)
    assert isinstance(layout, ScalarLayout)
    shape, sides = (rounds, layout.slots), layout.two_sided * LN2
    depth = rng.exponential(size=shape)
    if isinstance(layout, Maximum):
        # The largest of n has a tail probability of 1 - exp(-E / n), for a unit exponential E.
        log_rate = np.log(depth) - layout.index_bits * LN2
        values = law.upper_quantile(log_rate + np.log(exprel(-np.exp(log_rate))) - sides)
        numbers = [[_below(layout.index_bits, rng) for _ in row] for row in depth]
    else:
        log_tail = law.log_tail(layout.reach)
        values = law.upper_quantile(log_tail - depth)
        numbers = [waits(math.exp(log_tail + sides), layout.slots, rng) for _ in depth]
    signs = rng.choice([-1.0, 1.0], shape) if layout.two_sided else 1.0
    return Picks(layout.places(numbers), signs * values)


def waits(p: float, count: int, rng: Generator) -> list[int]:
    """The failures before each of `count` events of probability p."""
    drawn = [int(rng.exponential() / -math.log1p(-p)) for _ in range(count)]
    # A float has 53 digits. Those below them are as good as uniform.
    return [wait + _below(max(wait.bit_length() - 53, 0), rng) for wait in drawn]


def _below(bits: int, rng: Generator) -> int:
    """A uniform integer below 2^bits."""
    words = rng.bit_generator.random_raw(-(-bits // 64))
    return int.from_bytes(words.tobytes(), "little") >> -bits % 64


def _stopping_sets(layout: StoppingSets, rounds: int, rng: Generator) -> Picks:
    slots, law = layout.slots, Gaussian()
    within = float(ndtr(layout.b) - ndtr(-layout.b))
    values: Floats = ndtri(0.5 + within * (rng.random((rounds, slots, slots)) - 0.5))
    log_tail = law.log_tail(layout.reach)
    strong = law.upper_quantile(log_tail - rng.exponential(size=(rounds, slots)))
    values[:, np.arange(slots), np.arange(slots)] = strong * rng.choice([-1, 1], strong.shape)
    p = 2 * math.exp(log_tail) * within ** (slots - 1)
    places, last = [], -1
    for _ in range(rounds):
        row = [0] * slots
        order = rng.permutation(slots).tolist() if layout.union else list(range(slots))
        for done, slot in enumerate(order):
            last += waits(p * (slots - done if layout.union else 1), 1, rng)[0] + 1
            row[slot] = last
        places.append(row)
    return Picks(places, values)
