"""The trellis: the best of 2^k directions, without the max scheme's 2^k samples.

A path of k bits is shifted through a register, a few bits a step. Each state selects a row of a
fixed Gaussian codebook for the next few coordinates. Decoding is that lookup; `trellis_search`
finds the path. Above about six bits a coordinate, a path is plain rounding instead.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from protocol.arrays import Bools, Floats, Ints
from protocol.randomness import Stream

Path: TypeAlias = NDArray[np.uint8]

LEAST_STATE_BITS = 11
MOST_ROUNDING_BITS = 32
# More coordinates than this for each bit would cost time and gain under 1%.
COORDINATES_PER_BIT = 96
# Rows this long are better all of one length. Shorter ones need their lengths to vary.
_NORMALISED_FROM = 8
_CODEBOOK = Stream.of(0, "codebook")
_WORDS_PER_STATE = 256


@dataclass(frozen=True)
class Trellis:
    """The code of `bits` bits for a vector of `dimensions` coordinates."""

    bits: int
    dimensions: int
    state_bits: int

    @property
    def rounds_off(self) -> bool:
        return self.bits > most_step_bits(self.state_bits) * self.dimensions

    @property
    def step_bits(self) -> int:
        return max(2, -(-self.bits // self.dimensions))

    @property
    def steps(self) -> int:
        """The first step takes a few bits more than the rest, to get clear of the zero state."""
        return max(1, (self.bits - (4 if self.step_bits < 4 else 0)) // self.step_bits)

    @property
    def lead_bits(self) -> int:
        return self.bits - (self.steps - 1) * self.step_bits

    @property
    def covered(self) -> int:
        return min(self.dimensions, COORDINATES_PER_BIT * self.bits)

    @cached_property
    def in_step(self) -> Bools:
        """Steps by the longest step's coordinates: True for those that each step has."""
        lengths = np.diff(np.arange(self.steps + 1) * self.covered // self.steps)
        return np.asarray(np.arange(lengths.max()) < lengths[:, None])

    def states(self, path: Path) -> Ints:
        """Each step's register. The newest bit is the highest."""
        stream = np.pad(path, (self.state_bits - self.lead_bits, 0)).astype(np.int64)
        windows = np.lib.stride_tricks.sliding_window_view(stream, self.state_bits)
        return windows[:: self.step_bits] @ (1 << np.arange(self.state_bits))

    def codeword(self, path: Path) -> Floats:
        if self.rounds_off:
            digits = self._digits
            placed = np.zeros(digits.shape)
            placed[digits] = 2.0 * path[: digits.sum()] - 1
            return placed @ 0.5 ** np.arange(1, digits.shape[1] + 1)
        in_step = self.in_step
        rows = codebook_rows(self.states(path), in_step.shape[1])
        word = np.zeros(self.dimensions)
        word[: self.covered] = rows[in_step]
        return word

    @property
    def _digits(self) -> Bools:
        """Coordinates by binary places: True for those sent. The first ones get any spare bits."""
        each, spare = divmod(min(self.bits, MOST_ROUNDING_BITS * self.dimensions), self.dimensions)
        places = each + (np.arange(self.dimensions) < spare)
        return np.asarray(np.arange(each + 1) < places[:, None])

    def rounded(self, vector: Floats) -> Path:
        """The binary digits of each coordinate's place in the vector's range."""
        digits = self._digits
        places = digits.shape[1]
        cells = np.minimum((vector / np.abs(vector).max() + 1) * 2 ** (places - 1), 2**places - 1)
        path = (cells.astype(np.int64)[:, None] >> np.arange(places)[::-1] & 1)[digits]
        return np.pad(path.astype(np.uint8), (0, self.bits - len(path)))


def most_step_bits(state_bits: int) -> int:
    """A register must hold two steps."""
    return min(state_bits // 2, 6)


def codebook_rows(states: Ints, length: int) -> Floats:
    """Each 64-bit word gives four normal quantiles, from its lowest 16 bits up."""
    positions = states[:, None] * _WORDS_PER_STATE + np.arange(-(-length // 4))
    quarters = _CODEBOOK.at(positions.view(np.uint64)).astype("<u8", copy=False).view("<u2")
    rows: Floats = _quantiles().take(quarters[:, :length])
    if length >= _NORMALISED_FROM:
        rows *= np.sqrt(length / np.einsum("ij,ij->i", rows, rows))[:, None]
    return rows


@cache
def _quantiles() -> Floats:
    return np.asarray(ndtri((np.arange(1 << 16) + 0.5) / (1 << 16)))
