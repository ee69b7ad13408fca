"""One vector in bands, as it travels, and the probe that it stands for.

A fine band is dithered rounding, in a Rice code. Any other is the flat code in small: its own fold
and rotation, a trellis path, a gain and a length. One last gain makes the probe exact along the
whole vector, so that the error vanishes as |r| nears 1.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.fft

from protocol.arrays import Floats, Ints, dot, unit
from protocol.errors import MessageError
from protocol.mixing.space import Space
from protocol.sample.bands.runs import BandMap
from protocol.sample.gain import Gain, gain_bits, usual_angle
from protocol.sample.trellis.code import Path, Trellis, read_path, write_path
from protocol.sample.trellis.search import search
from protocol.wire import constants as frozen
from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.codes import Golomb, Signed
from protocol.wire.quantisers import Dithered, reach
from protocol.wire.randomness import Stream

_LEVEL_CODE = Golomb(frozen.BAND_LEVEL_MODULUS)
_FINENESS_CODE = Signed(Golomb(frozen.FINENESS_CHANGE_MODULUS))
# A shorter band is sent as if it had this length, which is below the arithmetic's own error.
LEAST_LENGTH = 2.0**-30
_MOST_GAIN = reach(frozen.LAST_GAIN_BITS)
_LN2 = math.log(2)


def in_basis(vectors: Floats, cosines: bool, count: int, *, back: bool = False) -> Floats:
    """Take the first `count` coordinates to their orthonormal cosines, or `back` from them.

    Without `cosines` the basis is the rows, and nothing changes.
    """
    if not cosines:
        return vectors
    transform = scipy.fft.idct if back else scipy.fft.dct
    changed = transform(vectors[..., :count], norm="ortho")
    if count == vectors.shape[-1]:
        return np.asarray(changed)
    return np.concatenate([changed, vectors[..., count:]], axis=-1)


class BandProbe(NamedTuple):
    """A band's coefficients as Bob has them, and what he knows of their errors.

    `energy` is the true band's. `noise` is the variance that a unit of his energy meets there, and
    `rounding` the relative variance of the band's scale, of which `of_gain` is from its gain.
    """

    values: Floats
    energy: float
    noise: float
    rounding: float = 0.0
    of_gain: float = 0.0


@dataclass(frozen=True, eq=False)
class FineBand:
    """Each coefficient is a dithered multiple of 2^(-`fineness` / 2)."""

    fineness: int
    order: int
    levels: Ints

    @classmethod
    def of(cls, values: Floats, fineness: int, seed: int) -> "FineBand":
        """Round the values, and choose the Rice code that is shortest for their levels."""
        levels = _rounding(fineness, len(values), seed).levels(values)
        orders = range(int(np.abs(levels).max()).bit_length() + 1)
        return min((cls(fineness, order, levels) for order in orders), key=lambda band: band.bits)

    @property
    def bits(self) -> int:
        """The bits that the levels take."""
        unsigned = 2 * np.abs(self.levels) - (self.levels < 0)
        return int((unsigned >> self.order).sum()) + len(unsigned) * (self.order + 1)

    def probe(self, size: int, seed: int) -> BandProbe:
        """Return the band's coefficients as Bob has them."""
        rounding = _rounding(self.fineness, size, seed)
        values = rounding.values(self.levels)
        return BandProbe(
            values, float(dot(values, values)) - size * rounding.variance, rounding.variance
        )


@dataclass(frozen=True, eq=False)
class PathBand:
    """A band that is coded by a trellis path.

    Its length is below 2^(1 - `octave`), and `fraction` is its level in that octave. The other
    fields are filled in once the bits are divided.
    """

    octave: int
    allotment: int = 0
    state_bits: int = 0
    fraction: int = 0
    gain: Gain | None = None
    path: Path | None = None

    @classmethod
    def announced(cls, values: Floats) -> "PathBand":
        """Return the band with just its octave, which is sent before the bits are divided."""
        length = max(math.sqrt(dot(values, values)), LEAST_LENGTH)
        # A length of 1 is common, and its last digit must not decide its octave.
        return cls(math.floor(1 - math.log2(length) + 1e-9))

    @property
    def bits(self) -> int:
        """The bits that the path takes."""
        return 0 if self.path is None else len(self.path)

    def coded(self, values: Floats, seed: int, report: Callable[[int], None]) -> "PathBand":
        """Search for the band's path, and measure its gain and its length."""
        if dot(values, values) < LEAST_LENGTH**2:
            values = np.full(len(values), LEAST_LENGTH / math.sqrt(len(values)))
        length = math.sqrt(dot(values, values))
        code = _PathCode(self, len(values), seed)
        mixed = code.space.rotation.forward(code.space.fold(lambda part: values[part] / length))
        path = search(code.trellis, mixed, report)
        cosine = float(dot(code.direction(path), values)) / length
        fraction = np.clip(np.array([1 - math.log2(length) - self.octave]), 0, 1)
        gain = Gain.of(cosine, code.gain_bits, code.usual, code.dither)
        return replace(self, fraction=int(code.octave.levels(fraction)[0]), gain=gain, path=path)

    def probe(self, size: int, seed: int) -> BandProbe:
        """Return the band's coefficients as Bob has them."""
        assert self.gain is not None and self.path is not None
        code = _PathCode(self, size, seed)
        length = 2 ** (1 - self.octave - float(code.octave.values(np.array([self.fraction]))[0]))
        angle = self.gain.angle(code.usual, code.dither)
        of_length = code.octave.variance * _LN2**2
        values = code.direction(self.path) * (length / angle.cosine)
        noise = length**2 * angle.tangent_squared / max(size - 1, 1)
        return BandProbe(values, length**2, noise, angle.rounding + of_length, angle.rounding)

    def write(self, out: BitWriter, size: int) -> None:
        assert self.gain is not None and self.path is not None
        out.write(self.fraction, divide(self.allotment, size).length)
        self.gain.write(out)
        write_path(out, self.path)

    def read(self, bits: BitReader, size: int) -> "PathBand":
        of_length, of_gain, of_path = divide(self.allotment, size)
        fraction = bits.read(of_length)
        gain = Gain.read(bits, of_gain)
        return replace(self, fraction=fraction, gain=gain, path=read_path(bits, of_path))


class PathBits(NamedTuple):
    """The bits of each of a path band's fields."""

    length: int
    gain: int
    path: int


def divide(allotment: int, size: int) -> PathBits:
    """Divide the allotment of a path band of `size` coefficients among its fields."""
    rate = min(allotment // max(size, frozen.LEAST_COEFFICIENTS_FOR_RATE), frozen.FINEST_RATE)
    of_length = allotment.bit_length() - frozen.BAND_LENGTH_BITS_FEWER + rate
    of_gain = gain_bits(allotment) - frozen.BAND_GAIN_BITS_FEWER
    return PathBits(of_length, of_gain, allotment - of_length - of_gain)


class _PathCode:
    """What both sides derive for a path band."""

    def __init__(self, band: PathBand, size: int, seed: int) -> None:
        of_length, self.gain_bits, of_path = divide(band.allotment, size)
        self.space = Space(seed, frozen.BAND_BUCKETS_PER_BIT * of_path, size)
        self.trellis = Trellis(of_path, self.space.dimensions, band.state_bits)
        self.dither, length_dither = Stream.of(seed, "gains").dither(2)
        self.usual = usual_angle(of_path, size)
        self.octave = Dithered(1 / ((1 << of_length) - 1), np.array([length_dither]))

    def direction(self, path: Path) -> Floats:
        """Return the unit vector that a path stands for, in the band's own coefficients."""
        return unit(self.space.unfold(self.space.rotation.back(self.trellis.codeword(path))))


def _rounding(fineness: int, size: int, seed: int) -> Dithered:
    """Return a fine band's quantiser."""
    step = 2.0 ** (-fineness / frozen.FINENESS_PER_OCTAVE)
    return Dithered(step, Stream.of(seed, "rounding").dither(size))


def band_seed(seed: int, vector: int, band: int) -> int:
    """Return the seed of one band's own randomness."""
    return Stream.of(seed, f"bands/{vector}").word(band)


@dataclass(frozen=True, eq=False)
class BandedVector:
    """The bands of `map`, and then one for the fold of a long table. `gain` is the last gain."""

    cosines: bool
    map: BandMap
    bands: list[FineBand | PathBand]
    gain: int = 0

    def write_outline(self, out: BitWriter) -> None:
        """Write the fields that have a length of their own. The paths take the bits that remain."""
        out.write(self.cosines, 1)
        self.map.write(out)
        fineness = frozen.FIRST_FINENESS
        for number, band in enumerate(self.bands):
            if number < len(self.map.sizes):
                out.write(isinstance(band, FineBand), 1)
            if isinstance(band, PathBand):
                _LEVEL_CODE.write(out, band.octave)
                continue
            _FINENESS_CODE.write(out, band.fineness - fineness)
            _LEVEL_CODE.write(out, band.order)
            fineness = band.fineness
            code = Signed(Golomb(1 << band.order))
            with out.part("indices"):
                for level in band.levels.tolist():
                    code.write(out, level)

    @classmethod
    def read_outline(cls, bits: BitReader, size: int, folded: bool) -> "BandedVector":
        """Read the outline of `size` coefficients, and if `folded`, of a long table's fold."""
        cosines = bool(bits.read(1))
        bands = BandMap.read(bits, size)
        vector = cls(cosines, bands, [])
        fineness = frozen.FIRST_FINENESS
        for count in bands.sizes.tolist():
            if not bits.read(1):
                vector.bands.append(PathBand(_checked_level(_LEVEL_CODE.read(bits))))
                continue
            fineness = _checked_level(
                fineness + _FINENESS_CODE.read(bits), frozen.FINENESS_PER_OCTAVE
            )
            order = _checked_level(_LEVEL_CODE.read(bits))
            if count * (order + 1) > bits.remaining:
                raise MessageError("the message is too short for the bands that it claims")
            code = Signed(Golomb(1 << order))
            with bits.part("indices"):
                levels = np.array([code.read(bits) for _ in range(count)])
            vector.bands.append(FineBand(fineness, order, levels))
        if folded:
            vector.bands.append(PathBand(_checked_level(_LEVEL_CODE.read(bits))))
        return vector


def _checked_level(level: int, per_octave: int = 1) -> int:
    """Return a level that was read, or refuse it if it is out of range."""
    if not 0 <= level <= frozen.MOST_BAND_OCTAVES * per_octave:
        raise MessageError("a level of the message's bands is out of range")
    return level


class VectorProbe:
    """A whole vector's probe in its basis, and for each band the fields of `BandProbe`."""

    def __init__(self, vector: BandedVector, number: int, space: Space, joint: int) -> None:
        """The first `joint` vectors are joint components."""
        seed = space.seed
        is_long = len(vector.bands) > len(vector.map.sizes)
        self.cosines = vector.cosines
        self.map = vector.map.with_band(space.dimensions) if is_long else vector.map
        self.values = np.empty(self.map.edges[-1])
        parts = []
        for at, (band, size) in enumerate(zip(vector.bands, self.map.sizes.tolist(), strict=True)):
            parts.append(band.probe(size, band_seed(seed, number, at)))
            self.values[self.map.members(at)] = parts[-1].values
        self.energy = np.array([part.energy for part in parts])
        self.noise = np.array([part.noise for part in parts])
        self.rounding = np.array([part.rounding for part in parts])
        self.of_gain = np.array([part.of_gain for part in parts])
        self.fine = np.array([isinstance(band, FineBand) for band in vector.bands])
        # A band's probe is as much longer than the band as its noise makes it.
        self.noise_energy = self.map.sums(self.values**2) - self.energy
        self.energy = np.maximum(self.energy, self.noise)
        # The last gain's range follows from the variance of the probe along its own vector.
        along = self.rounding @ self.energy**2 + (self.noise * self.fine) @ self.energy
        if number < joint:
            along += ((joint - 1) * frozen.LAST_GAIN_JOINT_SHARE * self.noise.max()) ** 2
        step = frozen.LAST_GAIN_RANGE * math.sqrt(along) / self.energy.sum() / _MOST_GAIN
        self._gain = Dithered(step, Stream.of(seed, "gains").dither(number + 1)[number:])
        if is_long:
            self.noise[-1] += space.collisions * self.energy[-1]

    @property
    def worst(self) -> float:
        """The most variance that any unit vector can meet."""
        return float(np.maximum(self.noise, self.rounding * self.energy).max())

    @property
    def noise_by_coefficient(self) -> Floats:
        """The variance of each of `values`."""
        return self.map.spread(self.noise_energy / self.map.sizes)

    def last_gain(self, vectors: Floats) -> int:
        """Return the level of the last gain, for Alice to send.

        `vectors` are the true coefficients: the vector's, or all the joint components'.
        """
        along = max(math.hypot(*dot(self.values, vectors) / dot(vectors, vectors)), LEAST_LENGTH)
        level = self._gain.levels(np.array([math.log(along)]))[0]
        return int(np.clip(level, -_MOST_GAIN, _MOST_GAIN))

    def calibrate(self, gain: int) -> float:
        """Divide by the last gain, and return the variance of its rounding."""
        scale = math.exp(-float(self._gain.values(np.array([gain]))[0]))
        self.values *= scale
        self.energy, self.noise, self.noise_energy = (
            part * scale**2 for part in (self.energy, self.noise, self.noise_energy)
        )
        return self._gain.variance
