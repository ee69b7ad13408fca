"""Chooses a trellis layout for a number of bits, by predicting its variance."""

import math
from dataclasses import dataclass, replace

import numpy as np

from protocol.arrays import Floats
from protocol.mixing.space import Space
from protocol.options import EncodeOptions
from protocol.sample.gain import gain_bits
from protocol.sample.layout import (
    LEAST_ALLOTMENT,
    LEAST_ENTRY_BITS,
    MOST_ENTRY_BITS,
    MOST_SHARE,
    Layout,
    path_bits,
)
from protocol.sample.sketch import ARITHMETIC, kept_variance
from protocol.sample.table import Table
from protocol.schemes.base import ShortOfBits
from protocol.schemes.trellis import COORDINATES_PER_BIT, most_step_bits

# State bits for messages up to `_SHORT` bits, where time is cheap and every bit counts, and above.
_STATE_BITS = {"low": (11, 11), "normal": (16, 14), "high": (18, 17)}
_SHORT = 1024
# Above two bits a coordinate, only whole numbers fill the trellis's steps evenly.
_RATES = (0, 1, 2, 3, 4, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 48, 64, 80, 96)
_USUAL_R = 0.8
_USUAL_GAPS = 0.03
_USUAL_UNMATCHED = 0.25
_LEAST_EIGENVALUE = 1e-7


@dataclass(frozen=True)
class Design:
    """A layout, and each column's predicted variance against a column unrelated to all of them."""

    layout: Layout
    noise: Floats
    projection: float

    def variance(self, r: float) -> Floats:
        """If Alice's other columns explain no more of Bob's than this one does."""
        return (1 - r * r) * self.noise + kept_variance(r, self.projection) + ARITHMETIC


def code_noise(bits: int, kept: int, state_bits: int) -> float:
    """An ideal code's variance over the trellis's efficiency, as fitted to its cosines."""
    covered = min(kept, COORDINATES_PER_BIT * bits)
    rate = min(bits / covered, 32)
    efficiency = 1 - 0.072 * 0.86 ** (state_bits - 14) * (1 + 0.4 * rate + 0.08 * rate**2)
    if rate > most_step_bits(state_bits):
        efficiency = 0.12
    lost = 1 - covered / kept + covered / kept * 4.0**-rate
    return float(lost / (1 - lost) / max(kept - 1, 1) / efficiency * (1 + 5 / bits))


@dataclass(frozen=True)
class Allocator:
    """For a body that has `bits` after its table."""

    bits: int
    table: Table
    space: Space
    options: EncodeOptions

    @property
    def _expected(self) -> float:
        return min(abs(self.options.expect or 0.0), 0.9995)

    def separate(self) -> Design:
        return self._design(None)

    def best(self, loadings: Floats) -> Design:
        """Joint if it is better, given the columns' loadings on their principal components."""
        separate = self.separate()
        components = needed_components(loadings, float(separate.noise.mean()))
        try:
            joint = self._design(loadings[:, :components])
        except ShortOfBits:
            return separate
        # Jointly the error also falls with what the other columns explain, which Alice cannot see.
        r = self._expected
        better = 0.85 * joint.variance(r).mean() < separate.variance(r).mean()
        if self.options.error is not None:
            better &= joint.variance(0).max() <= self.options.error**2
        return joint if better else separate

    def _design(self, loadings: Floats | None) -> Design:
        state_bits = _STATE_BITS[self.options.effort][self.bits > _SHORT]
        weights = np.ones(len(self.table.columns))
        entry_bits: tuple[int, ...] = ()
        if loadings is not None:
            weights = np.square(loadings).sum(axis=0)
            entry_bits = choose_entry_bits(loadings, self.bits, self._expected)
        weights = np.concatenate([weights, self._extra_weights()])
        layout = Layout(entry_bits, state_bits, (1,) * len(weights))
        designs = [self._with_rate(layout, weights, loadings)]
        for rate in _RATES[1:] if self._expected else ():
            try:
                designs.append(self._with_rate(replace(layout, rate=rate), weights, loadings))
            except ShortOfBits:
                break
        return min(designs, key=lambda design: design.variance(self._expected).mean())

    def _with_rate(self, layout: Layout, weights: Floats, loadings: Floats | None) -> Design:
        mains, dimensions = layout.mains(self.table), self.space.dimensions
        bits = self.bits - layout.length(self.table)
        # Codewords with few bits overlap so much that the joint matrix would amplify their noise.
        least = np.full(len(weights), float(LEAST_ALLOTMENT))
        if loadings is not None:
            least[:mains] = 32 + 8 * mains
        if bits < least.sum():
            raise ShortOfBits(int(least.sum()) - bits)
        sizes = np.full(len(weights), float(dimensions))
        for _ in range(2 if loadings is not None or self.table.extras else 0):
            spare = _water_fill(weights, sizes, least, bits) - LEAST_ALLOTMENT
            shares = np.maximum(np.rint(MOST_SHARE * spare / max(spare.max(), 1e-9)), 1)
            layout = replace(layout, shares=tuple(shares.astype(int).tolist()))
            sizes[:mains] = layout.kept(int(spare[:mains].max()) + LEAST_ALLOTMENT, dimensions)
        lengths = [path_bits(allotment) for allotment in layout.allotments(bits)[:mains]]
        kept = layout.kept(max(lengths), dimensions)
        noise = np.array([code_noise(length, kept, layout.state_bits) for length in lengths])
        if loadings is not None:
            if kept < 16 * mains or max(lengths) > most_step_bits(layout.state_bits) * kept:
                raise ShortOfBits(0)
            noise = np.square(loadings) @ noise / (1 - min(float(noise.sum()), 0.5))
        return Design(layout, noise, self.space.projection_variance(kept))

    def _extra_weights(self) -> list[float]:
        """Each extra vector's part in the variance of r, against one main vector's.

        Alice knows nothing of Bob's gaps or tails, and takes them to be at least as bad as hers.
        """
        r = self._expected or _USUAL_R
        lever = r * r / 4 / max(1 - r * r, 0.05)
        tails = np.square(self.table.excess_spreads(self.space.seed))
        weights = []
        for extra in self.table.extras:
            count = self.space.rows - self.table.columns[extra.columns[0]].missing
            gaps = _USUAL_UNMATCHED if math.isinf(self.space.span) else 1 - count / self.space.span
            if extra.kind == "excess":
                gaps = max(gaps, _USUAL_GAPS)
            each = lever * np.maximum(tails[extra.columns], 2.0) * gaps
            weights.append(float(np.minimum(each, 0.5).sum()))
        return weights


def principal_loadings(columns: Floats) -> Floats:
    """Unit columns (as rows) on their principal components, the largest first."""
    # Rounding keeps the last digits, which depend on the chunks, from turning the components.
    values, vectors = np.linalg.eigh(np.rint(columns @ columns.T * 2.0**34) / 2.0**34)
    return np.asarray((vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1])


def needed_components(loadings: Floats, noise: float) -> int:
    """Leave out only components that add nothing to speak of beside the code's noise."""
    tails = np.cumsum(np.square(loadings)[:, ::-1], axis=1).max(axis=0)
    return max(int((tails > max(0.01 * noise, _LEAST_EIGENVALUE)).sum()), 1)


def choose_entry_bits(loadings: Floats, bits: int, expected: float) -> tuple[int, ...]:
    """As fine as makes a bit spent on the matrix worth a bit spent on the codewords."""
    bits = max(bits, 1)
    noise = float(np.linalg.norm(loadings, axis=0).sum()) ** 2 / len(loadings) / (1.3 * bits)
    unexplained = min(1 - expected**2, 0.25)
    step = math.sqrt(12 * unexplained * noise * loadings.size / (1.39 * bits))
    steps = (np.abs(loadings).max(axis=0) + 2 * math.sqrt(noise)) / step
    widths = np.clip(np.rint(np.log2(2 * steps + 2)), LEAST_ENTRY_BITS + 2, MOST_ENTRY_BITS)
    return tuple(widths.astype(int).tolist())


def _water_fill(weights: Floats, sizes: Floats, least: Floats, bits: int) -> Floats:
    """The bits k that minimise the sum of weight / (size (4^(k/size) - 1))."""
    low, high = -40.0, 60.0
    for _ in range(30):
        level = (low + high) / 2
        paths = sizes / math.log(2) * np.arcsinh(math.exp(level) * np.sqrt(weights) / sizes)
        allotments = np.maximum(paths + gain_bits(bits // len(weights)), least)
        low, high = (low, level) if allotments.sum() > bits else (level, high)
    return np.asarray(allotments)
