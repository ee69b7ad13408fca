"""Chooses the flat code's allocation for a number of bits, by predicting its variance."""

import math
from dataclasses import dataclass, replace

import numpy as np

from protocol.arrays import Floats
from protocol.budget import ShortOfBits
from protocol.limits import MAX_JOINT_COLUMNS
from protocol.sample.gain import gain_bits
from protocol.sample.joint import choose_entry_bits, needed_loadings
from protocol.sample.probes import kept_variance
from protocol.sample.scheme import Forecast, Job
from protocol.sample.trellis.allocation import Allocation, allot, path_bits
from protocol.sample.trellis.code import most_step_bits
from protocol.wire.constants import (
    COORDINATES_PER_BIT,
    GAP_STATE_BITS_FEWER,
    LEAST_ALLOTMENT,
    SHARE_BITS,
)

# The state bits at each effort. A short body gets more, since time is cheap and every bit counts.
_SHORT_BODY_BITS = 1024
_STATE_BITS_IF_SHORT = {"low": 11, "normal": 16, "high": 18}
_STATE_BITS_IF_LONG = {"low": 11, "normal": 14, "high": 17}
# Above two bits a coordinate, only whole numbers fill the trellis's steps evenly.
_RATES = (0, 1, 2, 3, 4, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 48, 64, 80, 96)
_LARGEST_EXPECTED_R = 0.9995

# The noise model was fitted to measured cosines. With 14 state bits and a rate near 0, the trellis
# falls short of an ideal code by this share, and each further state bit multiplies that by the
# factor. The shortfall grows as a quadratic in the rate, with these coefficients.
_FITTED_STATE_BITS = 14
_SHORTFALL = 0.072
_SHORTFALL_FACTOR = 0.86
_SHORTFALL_PER_RATE = 0.4
_SHORTFALL_PER_SQUARED_RATE = 0.08
# The efficiency of plain rounding, for a long vector.
ROUNDING_EFFICIENCY = 0.12
# A path's noise is as if it were this many bits shorter.
LOST_PATH_BITS = 5
# More bits for each coordinate than this are forecast to gain nothing.
LARGEST_USEFUL_RATE = 32

# Coding jointly also gains from what the other columns explain, which Alice cannot see. So its
# forecast is multiplied by this before it is compared.
_JOINT_DISCOUNT = 0.85
# Codewords with few bits, or in few coordinates, overlap so much that a joint matrix would amplify
# their noise. So each needs a number of bits, and more bits and coordinates for each component.
_LEAST_JOINT_BITS = 32
_JOINT_BITS_PER_COMPONENT = 8
_JOINT_COORDINATES_PER_COMPONENT = 16

# To weigh a gap vector, Alice assumes this r if she has no guess, at least this share of gaps on
# Bob's side, and this share of unmatched rows if her keys are on no grid.
_USUAL_R = 0.8
_USUAL_GAPS = 0.03
_USUAL_UNMATCHED = 0.25
# The variance of z² for a Gaussian z. No column is taken to have lighter tails.
_GAUSSIAN_EXCESS_VARIANCE = 2.0
# These keep a gap vector from taking the bits of the main ones when r is near 1.
_LEAST_UNEXPLAINED = 0.05
_MOST_GAP_WEIGHT = 0.5

# The logarithm of the water level is found by bisection within this range.
_LEVEL_RANGE = (-40.0, 60.0)
_BISECTIONS = 30


@dataclass(frozen=True)
class Design:
    """An allocation, the bits that it gives each vector, and the variance to expect of it.

    For each vector, `weights` is its part in the error, and `noise` is its own at the expected r.
    """

    allocation: Allocation
    allotments: list[int]
    forecast: Forecast
    weights: Floats
    noise: Floats


def noise_over_ideal(bits: float | Floats, rate: float | Floats, state_bits: int) -> Floats:
    """Return a path's noise over an ideal code's, for so many bits at `rate` a coordinate."""
    at_rate_zero = _SHORTFALL * _SHORTFALL_FACTOR ** (state_bits - _FITTED_STATE_BITS)
    growth = 1 + _SHORTFALL_PER_RATE * rate + _SHORTFALL_PER_SQUARED_RATE * rate**2
    of_trellis = np.maximum(1 - at_rate_zero * growth, ROUNDING_EFFICIENCY)
    efficiency = np.where(rate > most_step_bits(state_bits), ROUNDING_EFFICIENCY, of_trellis)
    return np.asarray((1 + LOST_PATH_BITS / bits) / efficiency)


def code_noise(bits: int, kept: int, state_bits: int) -> float:
    """Return the variance of a unit vector's product with a probe of `kept` coordinates."""
    coded = min(kept, COORDINATES_PER_BIT * bits)
    rate = min(bits / coded, LARGEST_USEFUL_RATE)
    # An ideal code loses the uncoded coordinates, and 4^-rate of the energy of the coded ones.
    lost = 1 - coded / kept + coded / kept * 4.0**-rate
    return float(lost / (1 - lost) / max(kept - 1, 1) * noise_over_ideal(bits, rate, state_bits))


class Designer:
    """The designs for a job whose body has `bits` after its summary."""

    def __init__(self, job: Job, bits: int) -> None:
        self.bits = bits
        self.summary = job.summary
        self.space = job.space
        self.options = job.options
        self._expected = min(abs(job.options.expect or 0.0), _LARGEST_EXPECTED_R)

    def separate(self) -> Design:
        """Return the best design that codes each column by itself."""
        return self._design(None)

    def best(self, columns: Floats) -> Design:
        """Return a joint design if that is better for these unit columns, else a separate one."""
        separate, r = self.separate(), self._expected
        if not 1 < len(columns) <= MAX_JOINT_COLUMNS:
            return separate
        try:
            joint = self._design(needed_loadings(columns, float(separate.forecast.noise.mean())))
        except ShortOfBits:
            return separate
        joint_variance = _JOINT_DISCOUNT * joint.forecast.variance(r).mean()
        better = joint_variance < separate.forecast.variance(r).mean()
        if self.options.error is not None:
            better &= joint.forecast.variance(0).max() <= self.options.error**2
        return joint if better else separate

    def _design(self, loadings: Floats | None) -> Design:
        """Return the best design for components with these loadings, or for separate columns."""
        by_effort = _STATE_BITS_IF_LONG if self.bits > _SHORT_BODY_BITS else _STATE_BITS_IF_SHORT
        state_bits = by_effort[self.options.effort]
        weights = np.ones(len(self.summary.columns))
        entry_bits: tuple[int, ...] = ()
        if loadings is not None:
            weights = np.square(loadings).sum(axis=0)
            entry_bits = choose_entry_bits(loadings, self.bits, self._expected)
        weights = np.concatenate([weights, self._gap_weights()])
        allocation = Allocation(entry_bits, state_bits, (1,) * len(weights))
        designs = [self._with_rate(allocation, weights, loadings)]
        # Keeping only some coordinates pays only where a high r is expected.
        rates = _RATES[1:] if self._expected else ()
        for rate in rates:
            try:
                designs.append(self._with_rate(replace(allocation, rate=rate), weights, loadings))
            except ShortOfBits:
                break
        return min(designs, key=lambda design: design.forecast.variance(self._expected).mean())

    def _with_rate(
        self, allocation: Allocation, weights: Floats, loadings: Floats | None
    ) -> Design:
        """Return the design that has this allocation's rate, with the best shares for it."""
        mains, dimensions = self.summary.mains(allocation.entry_bits), self.space.dimensions
        bits = self.bits - allocation.length(self.summary)
        allocation = self._with_shares(allocation, weights, bits)
        allotments = allot(bits, allocation.shares)
        lengths = [path_bits(allotment) for allotment in allotments[:mains]]
        kept = allocation.kept(max(lengths), dimensions)
        noise = np.array([code_noise(length, kept, allocation.state_bits) for length in lengths])
        r, projection = self._expected, self.space.projection_variance(kept)

        rounds_off = np.array(lengths) > most_step_bits(allocation.state_bits) * kept
        discount = np.where(rounds_off, _short_rounding_discount(kept), 1)
        by_vector = list(noise * discount + kept_variance(np.float64(r), projection) / (1 - r * r))
        gap_state_bits = allocation.state_bits - GAP_STATE_BITS_FEWER
        for allotment in allotments[mains:]:
            of_gap = code_noise(path_bits(allotment), dimensions, gap_state_bits)
            by_vector.append(of_gap + self.space.collisions)

        if loadings is not None:
            if kept < _JOINT_COORDINATES_PER_COMPONENT * mains or rounds_off.any():
                raise ShortOfBits(0)
            # Undoing the overlap of the codewords amplifies their noise, here by at most 2.
            noise = np.square(loadings) @ noise / (1 - min(float(noise.sum()), 0.5))
        forecast = Forecast(noise, projection, allocation.parameters)
        return Design(allocation, allotments, forecast, weights, np.array(by_vector))

    def _with_shares(self, allocation: Allocation, weights: Floats, bits: int) -> Allocation:
        """Return the allocation with shares that divide the bits by the vectors' weights."""
        mains, dimensions = self.summary.mains(allocation.entry_bits), self.space.dimensions
        least = np.full(len(weights), float(LEAST_ALLOTMENT))
        if allocation.entry_bits:
            least[:mains] = _LEAST_JOINT_BITS + _JOINT_BITS_PER_COMPONENT * mains
        if bits < least.sum():
            raise ShortOfBits(int(least.sum()) - bits)
        if not (allocation.entry_bits or self.summary.gap_vectors):
            return allocation
        # The shares decide how many coordinates are kept, and that in turn moves the shares.
        sizes = np.full(len(weights), float(dimensions))
        for _ in range(2):
            spare = _water_fill(weights, sizes, least, bits) - LEAST_ALLOTMENT
            shares = np.maximum(np.rint(2**SHARE_BITS * spare / max(spare.max(), 1e-9)), 1)
            allocation = replace(allocation, shares=tuple(shares.astype(int).tolist()))
            sizes[:mains] = allocation.kept(int(spare[:mains].max()) + LEAST_ALLOTMENT, dimensions)
        return allocation

    def _gap_weights(self) -> list[float]:
        """Return each gap vector's part in the variance of r, against one main vector's.

        Alice knows nothing of Bob's gaps or tails, and takes them to be at least as bad as hers.
        """
        r = self._expected or _USUAL_R
        lever = r * r / 4 / max(1 - r * r, _LEAST_UNEXPLAINED)
        tails = np.square(self.summary.excess_spreads(self.space.seed))
        weights = []
        for gap in self.summary.gap_vectors:
            count = self.space.rows - self.summary.columns[gap.columns[0]].missing
            gaps = _USUAL_UNMATCHED if math.isinf(self.space.span) else 1 - count / self.space.span
            if gap.kind == "excess":
                gaps = max(gaps, _USUAL_GAPS)
            each = lever * np.maximum(tails[gap.columns], _GAUSSIAN_EXCESS_VARIANCE) * gaps
            weights.append(float(np.minimum(each, _MOST_GAP_WEIGHT).sum()))
        return weights


def _short_rounding_discount(coordinates: int) -> float:
    """Return the noise of rounding so few coordinates, over that of rounding a long vector.

    The cells must span the largest coordinate, whose square is about 2 ln n - 1.5. The forecast for
    a long vector takes that to be 25.
    """
    return min(0.04 * (2 * math.log(coordinates + 2) - 1.5), 1)


def _water_fill(weights: Floats, sizes: Floats, least: Floats, bits: int) -> Floats:
    """Return the bits k for each vector that minimise Σ weight / (size (4^(k/size) - 1))."""
    low, high = _LEVEL_RANGE
    for _ in range(_BISECTIONS):
        level = (low + high) / 2
        paths = sizes / math.log(2) * np.arcsinh(math.exp(level) * np.sqrt(weights) / sizes)
        allotments = np.maximum(paths + gain_bits(bits // len(weights)), least)
        if allotments.sum() > bits:
            high = level
        else:
            low = level
    return np.asarray(allotments)
