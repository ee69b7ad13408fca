"""The trellis: the best of 2^k directions, without the max scheme's 2^k samples.

A path of k bits is shifted through a register, a few bits a step. Each state selects a row of a
fixed Gaussian codebook for the next few coordinates. Decoding is that lookup; `search`
finds the path. Above about six bits a coordinate, a path is plain rounding instead.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from protocol.arrays import Bools, Floats, Ints
from protocol.wire import constants as frozen
from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.randomness import Stream

# The bits of a path, one to an element.
Path: TypeAlias = NDArray[np.uint8]

_CODEBOOK = Stream.of(0, "codebook")


@dataclass(frozen=True)
class Trellis:
    """The code of `bits` bits for a vector of `dimensions` coordinates."""

    bits: int
    dimensions: int
    state_bits: int

    @property
    def rounds_off(self) -> bool:
        """Whether there are so many bits for each coordinate that a path is plain rounding."""
        return self.bits > most_step_bits(self.state_bits) * self.dimensions

    @property
    def step_bits(self) -> int:
        """The bits that each step after the first shifts into the register."""
        return max(frozen.LEAST_STEP_BITS, (self.bits + self.dimensions - 1) // self.dimensions)

    @property
    def steps(self) -> int:
        """The number of steps in a path."""
        # The first step takes a few bits more than the rest, to get clear of the zero state.
        extra = frozen.LEAD_BITS if self.step_bits < frozen.LEAD_BITS else 0
        return max(1, (self.bits - extra) // self.step_bits)

    @property
    def lead_bits(self) -> int:
        """The bits of the first step."""
        return self.bits - (self.steps - 1) * self.step_bits

    @property
    def coded(self) -> int:
        """How many of the first coordinates a codeword covers. The rest of it is zero."""
        return min(self.dimensions, frozen.COORDINATES_PER_BIT * self.bits)

    @cached_property
    def in_step(self) -> Bools:
        """A row for each step, with True for each of the coordinates that it covers.

        Steps differ in length by at most one, so only the last column can be False.
        """
        lengths = np.diff(np.arange(self.steps + 1) * self.coded // self.steps)
        return np.asarray(np.arange(lengths.max()) < lengths[:, None])

    def states(self, path: Path) -> Ints:
        """Return the register after each step. The newest bit is the highest."""
        stream = np.pad(path, (self.state_bits - self.lead_bits, 0)).astype(np.int64)
        windows = np.lib.stride_tricks.sliding_window_view(stream, self.state_bits)
        return windows[:: self.step_bits] @ (1 << np.arange(self.state_bits))

    def codeword(self, path: Path) -> Floats:
        """Return the vector that a path stands for. Only its direction matters."""
        if self.rounds_off:
            digits = self._digits
            placed = np.zeros(digits.shape)
            # A digit of 1 adds its place's value, and a digit of 0 takes it away.
            placed[digits] = 2.0 * path[: digits.sum()] - 1
            return placed @ 0.5 ** np.arange(1, digits.shape[1] + 1)
        in_step = self.in_step
        rows = codebook_rows(self.states(path), in_step.shape[1])
        word = np.zeros(self.dimensions)
        word[: self.coded] = rows[in_step]
        return word

    @property
    def _digits(self) -> Bools:
        """For plain rounding: a row for each coordinate, with True for each binary digit sent.

        The first coordinates get any spare bits.
        """
        each, spare = divmod(
            min(self.bits, frozen.MOST_ROUNDING_BITS * self.dimensions), self.dimensions
        )
        places = each + (np.arange(self.dimensions) < spare)
        return np.asarray(np.arange(each + 1) < places[:, None])

    def rounded(self, vector: Floats) -> Path:
        """Return the path that has the binary digits of each coordinate's place in the range."""
        digits = self._digits
        places = digits.shape[1]
        cells = np.minimum((vector / np.abs(vector).max() + 1) * 2 ** (places - 1), 2**places - 1)
        binary = (cells.astype(np.int64)[:, None] >> np.arange(places)[::-1]) & 1
        path = binary[digits]
        return np.pad(path.astype(np.uint8), (0, self.bits - len(path)))


def write_path(out: BitWriter, path: Path) -> None:
    padding = -len(path) % 8
    with out.part("indices"):
        out.write(int.from_bytes(np.packbits(path).tobytes()) >> padding, len(path))


def read_path(bits: BitReader, length: int) -> Path:
    padding = -length % 8
    with bits.part("indices"):
        octets = (bits.read(length) << padding).to_bytes((length + 7) // 8)
    return np.unpackbits(np.frombuffer(octets, dtype=np.uint8), count=length)


def most_step_bits(state_bits: int) -> int:
    """Return the most bits in a step, given that a register must hold two steps."""
    return min(state_bits // 2, frozen.MOST_STEP_BITS)


def codebook_rows(states: Ints, length: int) -> Floats:
    """Return `length` Gaussian coordinates for each state.

    Each random 64-bit word gives four normal quantiles, from its lowest 16 bits up.
    """
    positions = states[:, None] * frozen.WORDS_PER_STATE + np.arange((length + 3) // 4)
    quarters = _CODEBOOK.at(positions.view(np.uint64)).astype("<u8", copy=False).view("<u2")
    rows: Floats = _quantiles().take(quarters[:, :length])
    if length >= frozen.NORMALISED_FROM:
        rows *= np.sqrt(length / np.einsum("ij,ij->i", rows, rows))[:, None]
    return rows


@cache
def _quantiles() -> Floats:
    """Return the standard normal's quantiles at evenly spaced probabilities."""
    return np.asarray(
        ndtri((np.arange(frozen.CODEBOOK_QUANTILES) + 0.5) / frozen.CODEBOOK_QUANTILES)
    )
