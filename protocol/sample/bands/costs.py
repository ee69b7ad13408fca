"""What Alice expects of a band: its noise for some bits, and the bits that are worth their price.

A band of m coefficients and energy e has the noise e / (m η (4^R - 1)) at R bits each. If Bob has
the energy w in each, then variance + price · bits is least at sinh(R ln 2) = √(w e ln 2 / (2 m η
price)). That is reverse water-filling, for a code without bias.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from protocol.arrays import Bools, Floats
from protocol.sample.trellis.code import most_step_bits
from protocol.sample.trellis.design import (
    LARGEST_USEFUL_RATE,
    LOST_PATH_BITS,
    ROUNDING_EFFICIENCY,
    efficiency,
)
from protocol.wire.constants import BAND_BUCKETS_PER_BIT

_LN2 = math.log(2)
_USUAL_EFFICIENCY = 0.85
_LEAST_PATH = 9
# The bits that announce a band of each kind, besides its runs.
PATH_SIDE_BITS, _FINE_SIDE_BITS = 10, 9
_FINEST = 64


@dataclass(frozen=True)
class Guess:
    """Bob's energy in a coefficient, if Alice's there is s: `like` · s + `flatter` · √s + `white`.

    No band may have more noise than `cap`, whatever the price.
    """

    like: float | Floats
    flatter: float | Floats
    white: float | Floats
    cap: float | Floats

    def weight(self, level: Floats) -> Floats:
        return np.asarray(self.like * level + self.flatter * np.sqrt(level) + self.white)


def ideal_cost(sizes: Floats, energy: Floats, guess: Guess, price: float) -> Floats:
    """Bits + variance / price, with no cost for being a band. It is what a cut can save."""
    level = np.maximum(energy, 0) / sizes / _USUAL_EFFICIENCY + 1e-30
    scaled = level * guess.weight(level) / price
    x = np.sqrt(scaled * (_LN2 / 2))
    ratio = np.maximum(2 * x * (x + np.sqrt(1 + x * x)), level / guess.cap)
    return np.asarray(sizes * (np.log1p(ratio) / (2 * _LN2) + scaled / ratio))


def path_noise(bits: Floats, sizes: Floats, state_bits: int) -> Floats:
    """For a band of unit energy, and a path of so many bits."""
    coded = np.minimum(sizes, BAND_BUCKETS_PER_BIT * bits)
    rate = np.minimum(bits / coded, LARGEST_USEFUL_RATE)
    rounds_off = rate > most_step_bits(state_bits)
    reached = np.where(rounds_off, ROUNDING_EFFICIENCY, efficiency(rate, state_bits))
    reached = np.maximum(reached, ROUNDING_EFFICIENCY)
    code = (1 + LOST_PATH_BITS / bits) / np.expm1(2 * _LN2 * rate) / reached / coded
    return np.asarray(code + 1 / coded - 1 / sizes)


def bad_luck(bits: Floats, sizes: Floats) -> Floats:
    """How far above its usual noise a short path may come out, beyond what a cap forgives."""
    return np.asarray(np.maximum(np.sqrt(1.5 / bits + 0.5 * bits**2 / sizes**3) + 0.96, 1.0))


class Choice(NamedTuple):
    """For each band: how it is coded, all its bits, its noise, and bits + variance / price."""

    fine: Bools
    fineness: Floats
    bits: Floats
    noise: Floats
    cost: Floats


class Bands:
    """Some bands, to be coded at any price. Those that are `folded` cannot be fine."""

    def __init__(
        self, sizes: Floats, energy: Floats, guess: Guess, state_bits: int, folded: Bools | bool
    ) -> None:
        self.sizes, self.energy = sizes, np.maximum(energy, 1e-18)
        self.cap, self._state_bits, self._folded = guess.cap, state_bits, folded
        self._level = self.energy / sizes
        self.weights = guess.weight(self._level) * sizes
        bits = np.maximum(sizes * np.log2(1 + self._level / self.cap) / 2, _LEAST_PATH)
        for _ in range(4):
            ratio = np.expm1(2 * _LN2 * np.minimum(bits / sizes, 32)) * self.over_cap(bits)
            bits = np.maximum((bits + 3 * sizes * np.log2(1 + ratio) / 2) / 4, _LEAST_PATH)
        self._least_path = bits
        self._least_fineness = np.maximum(np.ceil(-np.log2(12 * self.cap)), 0)

    def noise(self, path: Floats) -> Floats:
        return self.energy * path_noise(path, self.sizes, self._state_bits)

    def over_cap(self, path: Floats) -> Floats:
        return np.asarray(self.noise(path) * bad_luck(path, self.sizes) / self.cap)

    def path(self, price: float | Floats) -> Floats:
        x = np.sqrt(self.weights * self._level / self.sizes * _LN2 / 2 / _USUAL_EFFICIENCY / price)
        return np.asarray(np.maximum(self.sizes * np.arcsinh(x) / _LN2, self._least_path))

    def allotment(self, path: Floats) -> Floats:
        """About the bits of a path with its length and gain."""
        return np.asarray(path + 1.5 * np.log2(path + 10) + np.floor(path / self.sizes) + 0.5)

    def at(self, price: float | Floats) -> Choice:
        """A column of prices gives a row for each."""
        path = self.path(price)
        bits, noise = self.allotment(path) + PATH_SIDE_BITS, self.noise(path)
        fineness = np.rint(-np.log2(6 * price * self.sizes / _LN2 / self.weights))
        fineness = np.minimum(np.maximum(fineness, self._least_fineness), _FINEST)
        step = 2.0**-fineness
        rounded = self.sizes * np.log2(4 + 20.5 * self._level / step) / 2 + _FINE_SIDE_BITS
        costs = bits + noise * self.weights / price, rounded + step / 12 * self.weights / price
        # With few coefficients, or few steps in its register, a path's noise is left to luck.
        erratic = (self.sizes < 8) | (4 * path > self._state_bits * self.sizes)
        fine = ((costs[1] < costs[0]) | erratic) & ~np.asarray(self._folded)
        return Choice(
            fine,
            fineness,
            np.where(fine, rounded, bits),
            np.where(fine, step / 12, noise),
            np.where(fine, costs[1], costs[0]),
        )
