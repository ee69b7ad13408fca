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
        return self.bits > most_step_bits(self.state_bits) * self.dimensions

    @property
    def step_bits(self) -> int:
        return max(frozen.LEAST_STEP_BITS, -(-self.bits // self.dimensions))

    @property
    def steps(self) -> int:
        """The first step takes a few bits more than the rest, to get clear of the zero state."""
        return max(
            1,
            (self.bits - frozen.LEAD_BITS * (self.step_bits < frozen.LEAD_BITS)) // self.step_bits,
        )

    @property
    def lead_bits(self) -> int:
        return self.bits - (self.steps - 1) * self.step_bits

    @property
    def coded(self) -> int:
        return min(self.dimensions, frozen.COORDINATES_PER_BIT * self.bits)

    @cached_property
    def in_step(self) -> Bools:
        """Steps by the longest step's coordinates: True for those that each step has."""
        lengths = np.diff(np.arange(self.steps + 1) * self.coded // self.steps)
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
        word[: self.coded] = rows[in_step]
        return word

    @property
    def _digits(self) -> Bools:
        """Coordinates by binary places: True for those sent. The first ones get any spare bits."""
        each, spare = divmod(
            min(self.bits, frozen.MOST_ROUNDING_BITS * self.dimensions), self.dimensions
        )
        places = each + (np.arange(self.dimensions) < spare)
        return np.asarray(np.arange(each + 1) < places[:, None])

    def rounded(self, vector: Floats) -> Path:
        """The binary digits of each coordinate's place in the vector's range."""
        digits = self._digits
        places = digits.shape[1]
        cells = np.minimum((vector / np.abs(vector).max() + 1) * 2 ** (places - 1), 2**places - 1)
        path = (cells.astype(np.int64)[:, None] >> np.arange(places)[::-1] & 1)[digits]
        return np.pad(path.astype(np.uint8), (0, self.bits - len(path)))


def write_path(out: BitWriter, path: Path) -> None:
    with out.part("indices"):
        out.write(int.from_bytes(np.packbits(path).tobytes()) >> -len(path) % 8, len(path))


def read_path(bits: BitReader, length: int) -> Path:
    with bits.part("indices"):
        octets = (bits.read(length) << -length % 8).to_bytes((length + 7) // 8)
    return np.unpackbits(np.frombuffer(octets, dtype=np.uint8), count=length)


def most_step_bits(state_bits: int) -> int:
    """A register must hold two steps."""
    return min(state_bits // 2, frozen.MOST_STEP_BITS)


def codebook_rows(states: Ints, length: int) -> Floats:
    """Each 64-bit word gives four normal quantiles, from its lowest 16 bits up."""
    positions = states[:, None] * frozen.WORDS_PER_STATE + np.arange(-(-length // 4))
    quarters = _CODEBOOK.at(positions.view(np.uint64)).astype("<u8", copy=False).view("<u2")
    rows: Floats = _quantiles().take(quarters[:, :length])
    if length >= frozen.NORMALISED_FROM:
        rows *= np.sqrt(length / np.einsum("ij,ij->i", rows, rows))[:, None]
    return rows


@cache
def _quantiles() -> Floats:
    return np.asarray(
        ndtri((np.arange(frozen.CODEBOOK_QUANTILES) + 0.5) / frozen.CODEBOOK_QUANTILES)
    )
