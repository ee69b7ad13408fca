"""Chooses each vector's basis and bands, and each band's bits.

Every band of every vector is held to the noise that the flat code would have, so no column of
Bob's can do worse. The bits that are left go where his energy is likely to be. The choice rests on
predicted variances, since choosing by a seeded outcome would bias the estimate.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, field
from typing import NamedTuple

import numpy as np

from protocol.arrays import Floats
from protocol.sample.bands.costs import BandCodings, Bands, SpectrumGuess
from protocol.sample.bands.cutting import cut, initial_map
from protocol.sample.bands.runs import BandMap
from protocol.sample.bands.vector import in_basis
from protocol.wire.bits import BitWriter

# Related series agree best where they are strongest, so what Bob has that Alice has not is flatter
# than her spectrum. And some of it may be anywhere.
FLATTER, SURPRISE = 0.2, 0.03
# At this price, only the caps buy bits.
DEAREST = 1e6
# A price is found by narrowing the range of its logarithm so many times, in so many steps.
_LEAST_PRICE_EXPONENT = -70.0
_PRICE_ROUNDS, _PRICE_STEPS = 4, 16
_TIE_BITS = 0.01
# Coordinates are rounded to multiples of one over this.
_PRECISION = 2.0**36


@dataclass(eq=False)
class VectorToCode:
    """A vector to be coded: its coordinates, its part in the error, and the most noise it may have.

    `folded` of the coordinates are a long table's fold. The rest are cut by `map`, in a basis.
    """

    values: Floats
    weight: float
    cap: float
    like_bobs: bool
    folded: int
    cosines: bool = True
    map: BandMap = field(init=False)

    def __post_init__(self) -> None:
        # The last digits depend on the chunks, and must not break the ties between cuts.
        self.values = np.rint(self.values * _PRECISION) / _PRECISION
        self._count = len(self.values) - self.folded
        self._bases = {c: in_basis(self.values, c, self._count) for c in (True, False)}
        self._sums = {c: np.append(0, np.cumsum(v * v)) for c, v in self._bases.items()}
        self.map = initial_map(self._count)

    @property
    def coefficients(self) -> Floats:
        """The vector in its present basis."""
        return self._bases[self.cosines]

    def bands(self) -> tuple[Floats, Floats]:
        """Return each band's size and energy."""
        whole = self.map.with_band(self.folded)
        energy = np.bincount(whole.labels, np.diff(self._sums[self.cosines][whole.edges]))
        return whole.sizes.astype(float), np.maximum(energy, 0)

    def guess(self) -> SpectrumGuess:
        """Guess at the energy that Bob's vectors will have in this one's coefficients."""
        sizes, energy = self.bands()
        white = self.weight * (SURPRISE if self.like_bobs else 1)
        flatter = (self.weight - white) * FLATTER
        roots = float(np.sqrt(energy) @ np.sqrt(sizes)) or 1.0
        return SpectrumGuess(
            self.weight - white - flatter, flatter / roots, white / len(self.values), self.cap
        )

    def recut(self, cosines: bool, price: float, state_bits: int) -> None:
        """Cut the vector afresh in this basis, at this price."""
        guess = self.guess()
        self.cosines = cosines
        self.map = cut(self._sums[cosines][: self._count + 1], guess, price, state_bits)

    def side_bits(self) -> int:
        """Return the bits of the map, and one for the basis."""
        out = BitWriter()
        self.map.write(out)
        return out.position + 1


class BandPlan:
    """The bands of some vectors as they are cut now, side by side."""

    def __init__(self, wanted: Sequence[VectorToCode], state_bits: int) -> None:
        sizes, energy = zip(*(vector.bands() for vector in wanted), strict=True)
        self.vector_of = np.repeat(np.arange(len(wanted)), [len(own) for own in sizes])
        guesses = np.array([astuple(vector.guess()) for vector in wanted])
        # In a long table, each vector's last band is its fold.
        last = np.diff(self.vector_of, append=-1) != 0
        self.bands = Bands(
            np.concatenate(sizes),
            np.concatenate(energy),
            SpectrumGuess(*guesses[self.vector_of].T),
            state_bits,
            last & bool(wanted[0].folded),
        )
        self.side_bits = sum(vector.side_bits() for vector in wanted)

    def price(self, bits: float) -> float:
        """Return the lowest price at which the maps and the bands fit in so many bits."""
        return cheapest(lambda price: self.bands.at(price).bits, bits - self.side_bits)

    def cost(self, price: float) -> float:
        """Return the plan's bits + variance / price."""
        return float(self.bands.at(price).cost.sum()) + self.side_bits

    def variance(self, choice: BandCodings) -> float:
        """Return the variance that these codings would give a column like the guess."""
        return float(choice.noise @ self.bands.weights)


def cheapest(bits_at: Callable[[Floats], Floats], most: float) -> float:
    """Return the lowest price at which the bands' bits add up to at most `most`, or DEAREST."""
    low = _LEAST_PRICE_EXPONENT
    high = math.log2(DEAREST)
    for _ in range(_PRICE_ROUNDS):
        exponents = np.linspace(low, high, _PRICE_STEPS + 1)
        too_cheap = np.flatnonzero(bits_at(2 ** exponents[:, None]).sum(axis=1) > most)
        last = min(too_cheap.max(initial=0), _PRICE_STEPS - 1)
        low, high = exponents[last], exponents[last + 1]
    return float(2**high)


class _BasisTrial(NamedTuple):
    """What some vectors would cost in one basis, and the maps that they would have there."""

    cost: float
    cosines: bool
    maps: list[BandMap]


def plan_bands(
    wanted: Sequence[VectorToCode], joint: int, bits: float | None, state_bits: int
) -> BandPlan:
    """Choose each vector's basis and bands, within `bits` or with as few as meet the caps.

    The first `joint` vectors share a basis.
    """

    def price() -> float:
        return DEAREST if bits is None else BandPlan(wanted, state_bits).price(bits)

    groups: list[Sequence[VectorToCode]] = [[vector] for vector in wanted[joint:]]
    if joint:
        groups.insert(0, wanted[:joint])
    first_price = price()
    for group in groups:
        _choose_basis(group, first_price, state_bits)
    # The first price came from a rough cut, so the vectors are cut once more at a better one.
    if bits is not None and any(len(vector.map.labels) > 1 for vector in wanted):
        second_price = price()
        for vector in wanted:
            vector.recut(vector.cosines, second_price, state_bits)
    return BandPlan(wanted, state_bits)


def _choose_basis(group: Sequence[VectorToCode], price: float, state_bits: int) -> None:
    """Cut the vectors in each basis, and leave them in the one that costs less."""
    first_maps = [vector.map for vector in group]

    def trial(cosines: bool) -> _BasisTrial:
        for vector, first_map in zip(group, first_maps, strict=True):
            vector.cosines = True
            vector.map = first_map
            vector.recut(cosines, price, state_bits)
        maps = [vector.map for vector in group]
        return _BasisTrial(BandPlan(group, state_bits).cost(price), cosines, maps)

    in_cosines, in_rows = trial(cosines=True), trial(cosines=False)
    # On a tie, stay in rows, which need no transform.
    best = in_cosines if in_cosines.cost + _TIE_BITS <= in_rows.cost else in_rows
    for vector, best_map in zip(group, best.maps, strict=True):
        vector.cosines = best.cosines
        vector.map = best_map
