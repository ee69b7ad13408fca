"""What one message tells Bob, in the one form that intervals and pooling need."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from protocol.arrays import Floats

_USUAL = 0.95
_MOST_STEPS = 100
_TOLERANCE = 1e-12
_WIDTH_IN_ERRORS = 5
_STEPS_BETWEEN_HALVINGS = 8
# Within _NEAR deviations of ±1, a strong r has this share of its misses on the outer side. From
# _FAR deviations on it has half.
_MOST_OUTER_SHARE = 0.98
_NEAR, _FAR = 2.5, 5.0
_STRONG = 0.9


@dataclass(frozen=True)
class Evidence:
    """Matrices with a row per column of Alice's and a column per column of Bob's.

    `estimate` is unclipped, and NaN where it is undefined. `variance(r)` is its variance if the
    truth were r. `allowance` bounds an error that is not random, and so does not shrink when
    messages are pooled; 2 or more makes the interval [-1, 1]. `overlap` counts shared rows.
    """

    estimate: Floats
    variance: Callable[[Floats], Floats]
    allowance: Floats | float = 0.0
    overlap: Floats | None = None
    warnings: tuple[str, ...] = ()

    @property
    def correlation(self) -> Floats:
        """The estimate, held to [-1, 1]."""
        return np.clip(self.estimate, -1.0, 1.0)

    @property
    def deviation(self) -> Floats:
        """The estimate's standard deviation, if it were itself the truth."""
        return np.where(np.isnan(self.estimate), np.nan, np.sqrt(self.variance(self.correlation)))

    @property
    def standard_error(self) -> Floats:
        """The deviation, but at least a fifth of the 95% interval's width.

        The floor is needed because the deviation vanishes at r = ±1, and leaves out any allowance.
        """
        low, high = self._usual_interval
        return np.maximum(self.deviation, (high - low) / _WIDTH_IN_ERRORS)

    def interval(self, confidence: float) -> tuple[Floats, Floats]:
        """Return the span of the r in [-1, 1] for which the estimate would be no surprise."""
        return self._usual_interval if confidence == _USUAL else self._ends(confidence)

    @cached_property
    def _usual_interval(self) -> tuple[Floats, Floats]:
        return self._ends(_USUAL)

    def _ends(self, confidence: float) -> tuple[Floats, Floats]:
        return self._end(-1.0, 1 - confidence), self._end(1.0, 1 - confidence)

    def _end(self, limit: float, misses: float) -> Floats:
        """Find the end towards `limit`, for all entries at once, by the Illinois method."""
        # Measuring from the clipped estimate keeps the set from being empty, and only widens it.
        centre = self.correlation

        def excess(r: Floats) -> Floats:
            """Return how far the estimate is beyond what a true r would let pass."""
            deviation = np.sqrt(self.variance(r))
            share = _share_of_misses(r, deviation, -limit)
            z = np.maximum(-ndtri(share * misses), _TOLERANCE)
            return np.asarray(np.abs(r - centre) - z * deviation)

        older = centre
        newer = np.full_like(centre, limit)
        at_older, at_newer = excess(older), excess(newer)
        for step in range(_MOST_STEPS):
            crossing = (at_older * at_newer < 0) & (np.abs(newer - older) > _TOLERANCE)
            if not crossing.any():
                break
            share = at_newer / np.where(crossing, at_newer - at_older, np.inf)
            # A variance that jumps can stall false position, so every so often halve instead.
            if (step + 1) % _STEPS_BETWEEN_HALVINGS == 0:
                share = np.where(crossing, 0.5, 0.0)
            trial = newer - (newer - older) * share
            at_trial = excess(trial)
            crossed = at_trial * at_newer < 0
            older = np.where(crossed, newer, older)
            at_older = np.where(crossed, at_newer, at_older / 2)
            newer, at_newer = trial, at_trial
        end = np.clip(newer + limit * self.allowance, -1.0, 1.0)
        return np.where(np.isnan(centre), np.nan, end)


def _share_of_misses(r: Floats, deviation: Floats, side: float) -> Floats:
    """Return the share of a true r's misses that are allowed to fall on this `side` of it.

    It is a half, except within a few deviations of ±1. The error shrinks fast towards that bound,
    so an interval reaches far inwards and hardly at all outwards. Allowing most misses on the outer
    side then shortens it, and its level stays the same.
    """
    room = (1 - np.abs(r)) / np.maximum(deviation, _TOLERANCE)
    nearness = np.clip((_FAR - room) / (_FAR - _NEAR), 0.0, 1.0)
    # At r = 0 both bounds are as near, and the share must not jump there.
    outwards = side * np.clip(r / _STRONG, -1.0, 1.0)
    return np.asarray(0.5 + (_MOST_OUTER_SHARE - 0.5) * nearness * outwards**3)
