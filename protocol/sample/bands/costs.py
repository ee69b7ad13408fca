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
from protocol.sample.trellis.design import (
    LARGEST_USEFUL_RATE,
    noise_over_ideal,
)
from protocol.wire.constants import BAND_BUCKETS_PER_BIT

_LN2 = math.log(2)
# This stands for the trellis's efficiency before a band's rate is known.
_USUAL_EFFICIENCY = 0.85
_LEAST_PATH_BITS = 9
# The bits that announce a band of each kind, besides its runs.
_PATH_SIDE_BITS = 10
_FINE_SIDE_BITS = 9
_MOST_FINENESS = 64
# A uniform rounding error has the variance of its step squared, over this.
_UNIFORM = 12
# A Rice code of Gaussian levels with the variance v takes about log2(4 + 20.5 v) / 2 bits each.
_RICE_FLOOR, _RICE_SLOPE = 4, 20.5
# A path's noise varies by luck. These were fitted to its relative variance, which is about
# 1.5 / bits + 0.5 bits² / size³. A cap forgives the first 4%.
_LUCK_OF_BITS, _LUCK_OF_SIZE, _UNFORGIVEN = 1.5, 0.5, 0.96
# With fewer coefficients, or fewer steps in the trellis's register, the noise is too erratic.
_LEAST_PATH_COEFFICIENTS = 8
_LEAST_STEPS_IN_REGISTER = 4
_REFINEMENTS = 4


@dataclass(frozen=True)
class SpectrumGuess:
    """Alice's guess at Bob's energy in a coefficient.

    If hers there is s, his is `like` · s + `flatter` · √s + `white`. No band may have more noise
    than `cap`, whatever the price.
    """

    like: float | Floats
    flatter: float | Floats
    white: float | Floats
    cap: float | Floats

    def weight(self, level: Floats) -> Floats:
        """Return Bob's energy in a coefficient where Alice's is `level`."""
        return np.asarray(self.like * level + self.flatter * np.sqrt(level) + self.white)


def ideal_cost(sizes: Floats, energy: Floats, guess: SpectrumGuess, price: float) -> Floats:
    """Return each run's bits + variance / price, leaving out what it costs to be a band."""
    level = np.maximum(energy, 0) / sizes / _USUAL_EFFICIENCY + 1e-30
    scaled = level * guess.weight(level) / price
    sinh = np.sqrt(scaled * (_LN2 / 2))
    # This is 4^R - 1 at the best rate R, or at the rate that the cap needs.
    ratio = np.maximum(2 * sinh * (sinh + np.sqrt(1 + sinh * sinh)), level / guess.cap)
    return np.asarray(sizes * (np.log1p(ratio) / (2 * _LN2) + scaled / ratio))


def path_noise(bits: Floats, sizes: Floats, state_bits: int) -> Floats:
    """Return the noise of a band of unit energy that has a path of so many bits."""
    coded = np.minimum(sizes, BAND_BUCKETS_PER_BIT * bits)
    rate = np.minimum(bits / coded, LARGEST_USEFUL_RATE)
    of_ideal_code = 1 / np.expm1(2 * _LN2 * rate) / coded
    # A band with more coefficients than buckets also has the noise of its fold.
    of_fold = 1 / coded - 1 / sizes
    return np.asarray(of_ideal_code * noise_over_ideal(bits, rate, state_bits) + of_fold)


def bad_luck(bits: Floats, sizes: Floats) -> Floats:
    """Return how far above its usual noise a short path may come out, beyond what is forgiven."""
    deviation = np.sqrt(_LUCK_OF_BITS / bits + _LUCK_OF_SIZE * bits**2 / sizes**3)
    return np.asarray(np.maximum(deviation + _UNFORGIVEN, 1.0))


class BandCodings(NamedTuple):
    """For each band: how it is coded, all its bits, its noise, and bits + variance / price."""

    fine: Bools
    fineness: Floats
    bits: Floats
    noise: Floats
    cost: Floats


class Bands:
    """Some bands, to be coded at any price. Those that are `folded` cannot be fine."""

    def __init__(
        self,
        sizes: Floats,
        energy: Floats,
        guess: SpectrumGuess,
        state_bits: int,
        folded: Bools | bool,
    ) -> None:
        self.sizes = sizes
        self.energy = np.maximum(energy, 1e-18)
        self.cap = guess.cap
        self._state_bits = state_bits
        self._folded = folded
        self._level = self.energy / sizes
        self.weights = guess.weight(self._level) * sizes
        bits = np.maximum(sizes * np.log2(1 + self._level / self.cap) / 2, _LEAST_PATH_BITS)
        # The least path that meets the cap is found by damped steps from an ideal code's.
        for _ in range(_REFINEMENTS):
            ratio = np.expm1(
                2 * _LN2 * np.minimum(bits / sizes, LARGEST_USEFUL_RATE)
            ) * self.over_cap(bits)
            bits = np.maximum((bits + 3 * sizes * np.log2(1 + ratio) / 2) / 4, _LEAST_PATH_BITS)
        self._least_path = bits
        self._least_fineness = np.maximum(np.ceil(-np.log2(_UNIFORM * self.cap)), 0)

    def noise(self, path: Floats) -> Floats:
        """Return each band's noise with a path of so many bits."""
        return self.energy * path_noise(path, self.sizes, self._state_bits)

    def over_cap(self, path: Floats) -> Floats:
        """Return each band's noise with an unlucky path of so many bits, over its cap."""
        return np.asarray(self.noise(path) * bad_luck(path, self.sizes) / self.cap)

    def path(self, price: float | Floats) -> Floats:
        """Return the bits of each band's best path at this price."""
        product = self.weights * self._level / self.sizes
        sinh = np.sqrt(product * _LN2 / 2 / _USUAL_EFFICIENCY / price)
        return np.asarray(np.maximum(self.sizes * np.arcsinh(sinh) / _LN2, self._least_path))

    def allotment(self, path: Floats) -> Floats:
        """Return about how many bits a path takes with its length and its gain."""
        # This is a smooth fit to the fields that `divide` sets aside.
        return np.asarray(path + 1.5 * np.log2(path + 10) + np.floor(path / self.sizes) + 0.5)

    def at(self, price: float | Floats) -> BandCodings:
        """Choose each band's coding at this price. A column of prices gives a row for each."""
        path = self.path(price)
        path_bits, of_path = self.allotment(path) + _PATH_SIDE_BITS, self.noise(path)
        path_cost = path_bits + of_path * self.weights / price

        # A fine band is best where halving its noise is just worth half a bit for each coefficient.
        fineness = np.rint(-np.log2(_UNIFORM / 2 * price * self.sizes / _LN2 / self.weights))
        fineness = np.minimum(np.maximum(fineness, self._least_fineness), _MOST_FINENESS)
        squared_step = 2.0**-fineness
        each = np.log2(_RICE_FLOOR + _RICE_SLOPE * self._level / squared_step) / 2
        fine_bits, of_rounding = self.sizes * each + _FINE_SIDE_BITS, squared_step / _UNIFORM
        fine_cost = fine_bits + of_rounding * self.weights / price

        too_dense = _LEAST_STEPS_IN_REGISTER * path > self._state_bits * self.sizes
        is_erratic = (self.sizes < _LEAST_PATH_COEFFICIENTS) | too_dense
        fine = ((fine_cost < path_cost) | is_erratic) & ~np.asarray(self._folded)
        return BandCodings(
            fine,
            fineness,
            np.where(fine, fine_bits, path_bits),
            np.where(fine, of_rounding, of_path),
            np.where(fine, fine_cost, path_cost),
        )
