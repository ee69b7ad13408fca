"""Bob's allowance for the missing rows that Alice did not list, where she repeated a reading.

If those rows fall at random, the repeats blur her column by a filter that their number and their
staleness give. Bob undoes that filter. Where they really fell adds an error, which he can size.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from protocol.arrays import Floats, dot

# The kernel of the filter is cut where it has fallen to this.
_NEGLIGIBLE = 1e-4


@dataclass(frozen=True)
class Repeats:
    """`count` of `rows` rows repeat a reading that is about 2^staleness rows old, on average."""

    count: int
    rows: int
    staleness: int

    @property
    def share(self) -> float:
        return self.count / self.rows

    @property
    def run_length(self) -> float:
        """The length of the run that a repeat lies in, on average."""
        return max(min(2.0 ** (self.staleness + 1) - 1, self.count), 1)

    @property
    def chance(self) -> float:
        """The variance that leaving out these rows gives the mean of a standardised column."""
        return self.share * self.run_length / (self.rows - self.count)

    @property
    def noise(self) -> float:
        """The most variance that the repeats add to a product with a unit vector."""
        return 2 * self.chance / (1 - self.share)

    def undo(self, picture: Floats) -> Floats:
        """Return the picture without the blur."""
        if not self.count:
            return picture
        return picture + self._smoothed(np.diff(picture, prepend=picture[0]))

    def undo_transposed(self, vector: Floats) -> Floats:
        """Return the vector whose product with a picture is this one's with `undo` of it."""
        if not self.count:
            return vector
        smoothed = self._smoothed(vector[::-1])[::-1]
        smoothed[0] = 0.0
        return vector - np.diff(smoothed, append=0.0)

    def likeness(self, column: Floats) -> float:
        """Return a centred column's correlation with itself, at the age of a repeat."""
        age = min(1 << self.staleness, len(column) // 2)
        return 1 - float(np.square(column[age:] - column[:-age]).sum() / (2 * dot(column, column)))

    def variance_of_r(self, r: float, his: Floats) -> float:
        """Return the variance that the repeats' places add to r, for Bob's centred column."""
        if not self.count or not (energy := float(dot(his, his))):
            return 0.0
        # The correlation of his column with a stale reading of hers.
        stale = r * self.likeness(his)
        # This is the variance of x y - r (x² + y²) / 2 for Gaussian x and y of that correlation.
        of_row = (1 + stale**2) * (1 + r**2) - 4 * r * stale
        peakedness = max(len(his) * float(dot(his**2, his**2)) / energy**2 / 3, 1.0)
        return of_row * peakedness * self.chance / (1 - self.share)

    def _smoothed(self, values: Floats) -> Floats:
        """Apply the recursive part of the inverse filter, for runs of geometric length."""
        share = self.share
        persistence = max(1 - 2.0**-self.staleness, share)
        decay = (persistence - share) / (1 - share)
        if decay < _NEGLIGIBLE:
            return values * (share / (1 - share))
        taps = min(math.ceil(math.log(_NEGLIGIBLE) / math.log(decay)), len(values))
        kernel = share / (1 - share) * decay ** np.arange(taps)
        size = next_fast_len(len(values) + taps, real=True)
        return np.asarray(irfft(rfft(values, size) * rfft(kernel, size), size)[: len(values)])
