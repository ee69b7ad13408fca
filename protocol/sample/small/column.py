"""One column's fields in a small body, and the numbers that both sides derive from them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from protocol.arrays import Floats, Ints
from protocol.errors import MessageError
from protocol.sample.small.levels import from_symbols, read_symbols, write_symbols
from protocol.sample.small.randomness import Purpose, Randomness
from protocol.sample.small.tree import Tree, padded_size, usual_fit
from protocol.wire import constants as frozen
from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.codes import DELTA, GAMMA, Truncated


@dataclass(frozen=True)
class ColumnRoom:
    """What is known of a column before its fields: its bits, and how many cells are kept."""

    bits: int
    cells: int
    folded: bool

    @property
    def dimensions(self) -> int:
        return self.cells + (frozen.SMALL_BUCKETS if self.folded else 0)

    @property
    def mixed_size(self) -> int:
        return padded_size(self.dimensions)

    @cached_property
    def heads(self) -> list[int]:
        """The lengths that the head may have: 0, 1, 2, 3, 4, 6, 8, 12, 16, 24 and so on."""
        most = (self.bits - frozen.SMALL_LEAST_ALLOTMENT) // frozen.SMALL_BITS_PER_HEAD_VALUE
        heads, head = [0], 1
        while head <= most and heads[-1] < self.cells - 1:
            heads.append(min(head, self.cells - 1))
            head += max(1 << head.bit_length() >> 2, 1)
        return heads

    @property
    def allows_peaks(self) -> bool:
        return self.bits >= frozen.SMALL_LEAST_BITS_FOR_PEAKS

    @property
    def scale_bits(self) -> int:
        width = self.bits.bit_length() - frozen.SMALL_SCALE_DIGITS_FEWER
        return min(max(width, frozen.SMALL_LEAST_SCALE_BITS), frozen.SMALL_MOST_SCALE_BITS)

    def has_tail(self, head: int) -> bool:
        return self.folded or head < self.cells - 1

    def uses_cosines(self, head: int) -> bool:
        return self.folded or head > 0


class Widths(NamedTuple):
    """The bits of the fields that follow the rounded values."""

    scale: int
    gain: int
    path: int

    @classmethod
    def of(cls, room: ColumnRoom, head: int, peaks: int, left: int) -> "Widths":
        """Divide the `left` bits. If they are too few, `fit_in` says so."""
        if not head + peaks:
            scale, gain = 0, room.scale_bits
        elif room.has_tail(head):
            scale, gain = room.scale_bits, room.scale_bits - 1
        else:
            return cls(0, room.scale_bits - 1, 0)
        path = min(left - scale - gain, room.mixed_size)
        return cls(scale, gain, max(path, frozen.SMALL_LEAST_PATH))

    def fit_in(self, left: int) -> bool:
        return sum(self) <= left


@dataclass(frozen=True)
class CodedColumn:
    """A column's fields. `symbols` are the head's from its last to its first, then the peaks'.

    `gain` is None if the column has no usable probe.
    """

    room: ColumnRoom
    head: int = 0
    peaks: tuple[int, ...] = ()
    symbols: tuple[int, ...] = ()
    widths: Widths = Widths(0, 0, 0)  # noqa: RUF009
    scale: int = 0
    gain: int | None = None
    path: int = 0

    @property
    def cosines(self) -> bool:
        return self.room.uses_cosines(self.head)

    @property
    def rounded(self) -> Ints:
        """The coordinates that are rounded, in the order of their symbols."""
        return np.array([*range(self.head, 0, -1), *self.peaks], dtype=np.int64)

    def write_rounded(self, out: BitWriter) -> None:
        """Write all that comes before the scale."""
        with out.part("matrix"):
            Truncated(len(self.room.heads)).write(out, self.room.heads.index(self.head))
            if self.room.allows_peaks:
                GAMMA.write(out, len(self.peaks) + 1)
            for before, peak in pairwise([_before_peaks(self.head), *self.peaks]):
                DELTA.write(out, peak - before)
        with out.part("indices"):
            write_symbols(out, self.symbols[: self.head], frozen.SMALL_FIRST_HEAD_MEAN)
            write_symbols(out, self.symbols[self.head :], frozen.SMALL_FIRST_PEAK_MEAN)

    def write(self, out: BitWriter) -> None:
        if self.room.bits < frozen.SMALL_LEAST_ALLOTMENT:
            return
        self.write_rounded(out)
        with out.part("matrix"):
            out.write(self.scale, self.widths.scale)
            out.write(0 if self.gain is None else self.gain + self.gain_reach + 1, self.widths.gain)
        with out.part("indices"):
            out.write(self.path, self.widths.path)

    @classmethod
    def read(cls, bits: BitReader, room: ColumnRoom) -> "CodedColumn":
        if room.bits < frozen.SMALL_LEAST_ALLOTMENT:
            return cls(room)
        end = bits.position + room.bits
        with bits.part("matrix"):
            head = room.heads[Truncated(len(room.heads)).read(bits)]
            count = GAMMA.read(bits) - 1 if room.allows_peaks else 0
            steps = [DELTA.read(bits) for _ in range(count)]
            peaks = tuple(accumulate(steps, initial=_before_peaks(head)))[1:]
        if peaks and peaks[-1] >= room.cells:
            raise MessageError("the message has a peak beyond its rows")
        with bits.part("indices"):
            symbols = read_symbols(bits, head, frozen.SMALL_FIRST_HEAD_MEAN)
            symbols += read_symbols(bits, count, frozen.SMALL_FIRST_PEAK_MEAN)
        widths = Widths.of(room, head, count, end - bits.position)
        if not widths.fit_in(end - bits.position):
            raise MessageError("a column of the message overruns its share of the bits")
        with bits.part("matrix"):
            scale, gain = bits.read(widths.scale), bits.read(widths.gain)
        with bits.part("indices"):
            path = bits.read(widths.path)
        column = cls(room, head, peaks, tuple(symbols), widths, scale, None, path)
        return replace(column, gain=gain - column.gain_reach - 1) if gain else column

    @property
    def gain_reach(self) -> int:
        return (1 << self.widths.gain - 1) - 1


def _before_peaks(head: int) -> int:
    """Return the coordinate from which the first peak's place is counted."""
    return head if head else -1


@dataclass(frozen=True)
class Companded:
    """A dithered quantiser with no bias, whose steps are even near zero and grow beyond `unit`."""

    unit: float
    step: float
    dither: float

    def level(self, value: float) -> int:
        return math.floor(math.asinh(value / self.unit) / self.step + self.dither + 0.5)

    def value(self, level: int) -> float:
        # The mean of sinh over one step is larger than its middle value by this factor.
        excess = math.sinh(self.step / 2) / (self.step / 2)
        return self.unit * math.sinh(self.step * (level - self.dither)) / excess

    def variance(self, level: int) -> float:
        return (self.unit**2 + self.value(level) ** 2) * self.step**2 / 12


class DecodedColumn:
    """What a column's fields stand for, in steps of its rounding. The gain makes that a probe."""

    def __init__(self, column: CodedColumn, randomness: Randomness) -> None:
        self.column = column
        room = column.room
        widths = column.widths
        dithers = randomness.dithers(Purpose.LEVELS, column.rounded)
        self.values: Floats = from_symbols(np.array(column.symbols, np.int64), dithers) - dithers
        self.tree = Tree(randomness, room.mixed_size, widths.path)
        self._scale_dither, self._gain_dither = randomness.dithers(Purpose.GAINS, np.arange(2))

    @property
    def scale_code(self) -> Companded:
        step = frozen.SMALL_SCALE_RANGE / ((1 << self.column.widths.scale) - 1)
        return Companded(frozen.SMALL_SCALE_UNIT, step, self._scale_dither)

    @property
    def scale(self) -> float:
        """The root mean square of the tail's codeword."""
        if self.column.widths.scale:
            return self.scale_code.value(self.column.scale)
        return 1.0 if self.column.widths.path else 0.0

    @property
    def scale_variance(self) -> float:
        return self.scale_code.variance(self.column.scale) if self.column.widths.scale else 0.0

    @cached_property
    def _fitting_energy(self) -> float:
        """The energy of a tail whose codeword has the scale 1, if the path fits as usual."""
        tree = self.tree
        return tree.size * float(usual_fit(tree.bits, tree.size)) if tree.bits else 0.0

    @cached_property
    def energy(self) -> float:
        """The column's sum of squares, as far as the fields before the gain show it."""
        squares = float(self.values @ self.values)
        if not self.column.cosines:
            squares -= float(self.values.sum()) ** 2 / self.column.room.cells
        # The rounding adds a twelfth to each square.
        of_rounded = max(squares - len(self.values) / 12, (len(self.values) + 1) / 48)
        return of_rounded + self.scale**2 * self._fitting_energy

    @property
    def tail_share(self) -> float:
        return self.scale**2 * self._fitting_energy / self.energy

    @property
    def path_luck(self) -> float:
        """The relative deviation of the cosine that a search finds from the usual one."""
        if not self.tree.bits:
            return 0.0
        return frozen.SMALL_LUCK_OF_ONE_BIT / self.tree.bits + frozen.SMALL_LEAST_LUCK

    @property
    def gain_code(self) -> Companded:
        """The code for how far the gain is from 1 / √energy, as a share of that."""
        luck = self.path_luck + (frozen.SMALL_FOLD_LUCK if self.column.room.folded else 0.0)
        of_rounding = math.sqrt(len(self.values) + 1) * frozen.SMALL_ROUNDING_LUCK
        of_scale = self.scale_variance * self._fitting_energy
        unit = self.tail_share * luck + (of_rounding + of_scale) / self.energy
        step = frozen.SMALL_GAIN_RANGE / self.column.gain_reach
        return Companded(unit + frozen.SMALL_LEAST_GAIN_UNIT, step, self._gain_dither)
