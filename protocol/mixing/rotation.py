"""The seeded rotation that spreads every spike and trend evenly over the coordinates."""

import numpy as np
import scipy.fft

from protocol.arrays import Floats
from protocol.wire.constants import ANY_LENGTH_IS_QUICK
from protocol.wire.randomness import Stream


class Rotation:
    """Three rounds of signs and an orthonormal DCT-II: of the first, last and first coordinates."""

    def __init__(self, seed: int, dimensions: int) -> None:
        self._dimensions = dimensions
        length = _quick_length(dimensions)
        first, last = slice(length), slice(-length, None)
        self._rounds = [
            (Stream.of(seed, f"rotation/{turn}").signs(dimensions), part)
            for turn, part in enumerate((first, last, first))
        ]

    def forward(self, vectors: Floats) -> Floats:
        """Rotate vectors that lie along the last axis."""
        for signs, part in self._rounds:
            vectors = vectors * signs
            vectors[..., part] = scipy.fft.dct(vectors[..., part], norm="ortho", overwrite_x=True)
        return vectors

    def back(self, kept: Floats) -> Floats:
        """Apply the transpose of rotating and then keeping the first coordinates."""
        vector = np.pad(kept, (0, self._dimensions - len(kept)))
        for signs, part in reversed(self._rounds):
            vector[part] = scipy.fft.idct(vector[part], norm="ortho")
            vector *= signs
        return vector


def _quick_length(dimensions: int) -> int:
    """Return the longest length within the dimensions that has no prime factor above 5.

    Padding up to such a length instead would waste bits.
    """
    if dimensions <= ANY_LENGTH_IS_QUICK:
        return dimensions
    odd: list[int] = [3**threes * 5**fives for threes in range(14) for fives in range(10)]
    # Each odd part is doubled as often as fits.
    return max(
        part << ((dimensions // part).bit_length() - 1) for part in odd if part <= dimensions
    )
