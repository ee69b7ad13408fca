"""The shortcut: where a scan would stop, and on what value, drawn without scanning 2^k samples."""

import math

import numpy as np
from numpy.random import Generator
from scipy.special import exprel, ndtr, ndtri

from protocol.arrays import Floats
from protocol.paper.engine.rule import Picks, Rule
from protocol.paper.engine.scalar import ScalarRule
from protocol.paper.maximum import Maximum
from protocol.paper.stopping_set import StoppingSets
from protocol.paper.theory.geometric import LN2
from protocol.paper.theory.laws import Gaussian, Law

_FLOAT_DIGITS = 53


def draw_picks(rule: Rule, law: Law, rounds: int, rng: Generator) -> Picks:
    """Draw the picks that a scan of samples from this law would give."""
    if isinstance(rule, StoppingSets):
        return _stopping_sets(rule, rounds, rng)
    assert isinstance(rule, ScalarRule)
    shape = (rounds, rule.slots)
    log_sides = LN2 if rule.two_sided else 0.0
    depth = rng.exponential(size=shape)
    if isinstance(rule, Maximum):
        # The largest of n has a tail probability of 1 - exp(-E / n), for a unit exponential E.
        log_rate = np.log(depth) - rule.index_bits * LN2
        values = law.upper_quantile(log_rate + np.log(exprel(-np.exp(log_rate))) - log_sides)
        numbers = [[_random_bits(rule.index_bits, rng) for _ in row] for row in depth]
    else:
        log_tail = law.log_tail(rule.reach)
        values = law.upper_quantile(log_tail - depth)
        numbers = [waits(math.exp(log_tail + log_sides), rule.slots, rng) for _ in depth]
    signs = rng.choice([-1.0, 1.0], shape) if rule.two_sided else 1.0
    return Picks(rule.places(numbers), signs * values)


def waits(p: float, count: int, rng: Generator) -> list[int]:
    """Draw the number of failures before each of `count` events of probability p."""
    drawn = [int(rng.exponential() / -math.log1p(-p)) for _ in range(count)]
    # The digits below those that a float holds are as good as uniform.
    return [wait + _random_bits(max(wait.bit_length() - _FLOAT_DIGITS, 0), rng) for wait in drawn]


def _random_bits(bits: int, rng: Generator) -> int:
    """Draw a uniform integer below 2^bits."""
    words = rng.bit_generator.random_raw(math.ceil(bits / 64))
    return int.from_bytes(words.tobytes(), "little") >> (64 * len(words) - bits)


def _stopping_sets(rule: StoppingSets, rounds: int, rng: Generator) -> Picks:
    """Draw the picks of Theorem 4's rule, for Gaussian samples."""
    slots = rule.slots
    law = Gaussian()
    within = float(ndtr(rule.b) - ndtr(-rule.b))
    values: Floats = ndtri(0.5 + within * (rng.random((rounds, slots, slots)) - 0.5))
    log_tail = law.log_tail(rule.reach)
    strong = law.upper_quantile(log_tail - rng.exponential(size=(rounds, slots)))
    values[:, np.arange(slots), np.arange(slots)] = strong * rng.choice([-1, 1], strong.shape)
    p = 2 * math.exp(log_tail) * within ** (slots - 1)
    places, last = [], -1
    for _ in range(rounds):
        row = [0] * slots
        order = rng.permutation(slots).tolist() if rule.union else list(range(slots))
        for done, slot in enumerate(order):
            wanted_sets = slots - done if rule.union else 1
            (wait,) = waits(p * wanted_sets, 1, rng)
            last += wait + 1
            row[slot] = last
        places.append(row)
    return Picks(places, values)
