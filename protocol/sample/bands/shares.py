"""Divides the last bits of a banded message among its path bands, in shares that Bob can read."""

from typing import NamedTuple

import numpy as np

from protocol.arrays import Bools, Floats
from protocol.sample.bands.body import SHARE
from protocol.sample.bands.costs import Bands
from protocol.sample.bands.planning import DEAREST, cheapest
from protocol.sample.bands.vector import divide
from protocol.sample.trellis.allocation import allot
from protocol.wire.constants import LEAST_ALLOTMENT

_USUAL_SHARE_BITS = 5
# Larger shares divide the bits more finely, and cost more to send.
_SCALES = np.geomspace(0.35, 2, 12)
_MOST_RAISES = 5
# No shares can meet the caps with less than this part of the bits that they seem to need.
_WORTH_TRYING = 0.9


class _SharesTrial(NamedTuple):
    """Some shares, and the variance that they predict."""

    variance: float
    shares: tuple[int, ...]


class Paths:
    """The bands that are `chosen` for paths. `least_bits` is about what their caps need."""

    def __init__(self, bands: Bands, chosen: Bools) -> None:
        self._bands = bands
        self._chosen = chosen
        self._count = int(chosen.sum())
        self.least_bits = float(self._wanted(DEAREST).sum()) + _USUAL_SHARE_BITS * self._count

    def _wanted(self, price: float | Floats) -> Floats:
        """Return the allotment that each path band would like at this price."""
        return np.asarray(self._bands.allotment(self._bands.path(price))[..., self._chosen])

    def shares(self, bits: int, tolerance: float) -> tuple[int, ...] | None:
        """Return the best shares that keep each band within `tolerance` times its cap, or None."""
        if bits < _WORTH_TRYING * self.least_bits:
            return None
        if not self._count:
            return ()
        ideal = self._wanted(cheapest(self._wanted, bits - _USUAL_SHARE_BITS * self._count))
        # The bits beyond the least are divided as the squares of the shares.
        roots = np.sqrt(np.maximum(ideal - LEAST_ALLOTMENT, 0))
        trials = [self._within_caps(roots * scale, bits, tolerance) for scale in _SCALES]
        found = [trial for trial in trials if trial is not None]
        return min(found).shares if found else None

    def _within_caps(self, wanted: Floats, bits: int, tolerance: float) -> _SharesTrial | None:
        """Round the shares, and raise any that leaves its band past its cap."""
        bands, chosen = self._bands, self._chosen
        sizes = bands.sizes[chosen].astype(int).tolist()
        paths = np.ones(len(chosen))
        rounded = np.maximum(np.rint(wanted), 1).astype(int)
        for _ in range(_MOST_RAISES):
            shares = tuple(rounded.tolist())
            if bits - _length(shares) < LEAST_ALLOTMENT * self._count:
                return None
            paths[chosen] = [own.path for own in map(divide, allotments(bits, shares), sizes)]
            past_cap = bands.over_cap(paths)[chosen] > tolerance
            if not past_cap.any():
                variances = bands.noise(paths) * bands.weights
                return _SharesTrial(float(variances[chosen].sum()), shares)
            rounded[past_cap] += 1
        return None


def allotments(bits: int, shares: tuple[int, ...]) -> list[int]:
    """Return what each band gets of `bits`, once the shares themselves are sent."""
    return allot(bits - _length(shares), [share**2 for share in shares]) if shares else []


def _length(shares: tuple[int, ...]) -> int:
    """Return the bits that the shares take. A single share is not sent."""
    return sum(SHARE.length(share - 1) for share in shares) if len(shares) > 1 else 0
