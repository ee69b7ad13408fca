"""Finds the decimal or binary grid that a column's readings lie on."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from protocol.arrays import Floats, Ints
from protocol.errors import MessageError
from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.codes import DELTA, INTEGER
from protocol.wire.constants import EXACT_LEVEL_BITS, EXACT_UNIT_BITS, MOST_EXACT_EXPONENT

# No instrument gives more significant digits than this.
_MOST_DECIMAL_DIGITS = 13
# A decimal is not a double, and arithmetic adds a little more error. A reading counts as on the
# grid if it is within both of these shares: of the grid's step, and of the largest reading.
_SHARE_OF_STEP = 1e-7
_SHARE_OF_LARGEST = 1e-10


@dataclass(frozen=True)
class Ruler:
    """Says that level k stands for (origin + k * step) * base ** exponent.

    The base is 2 if `binary`, and otherwise 10. With `single`, the reading is that number rounded
    to single precision, as a float32 column holds it.
    """

    binary: bool
    single: bool
    exponent: int
    step: int = 1
    origin: int = 0

    def readings(self, levels: Ints) -> Floats:
        """Return the readings that the levels stand for."""
        units = self.origin + self.step * levels.astype(np.float64)
        power = (2.0 if self.binary else 10.0) ** abs(self.exponent)
        values = units * power if self.exponent >= 0 else units / power
        if not self.single:
            return values
        with np.errstate(over="ignore"):
            return values.astype(np.float32).astype(np.float64)

    def from_level(self, level: int) -> "Ruler":
        """Return the same grid, with its levels counted from this one."""
        return replace(self, origin=self.origin + level * self.step)

    def write(self, out: BitWriter) -> None:
        out.write(self.binary, 1)
        out.write(self.single, 1)
        INTEGER.write(out, self.exponent)
        DELTA.write(out, self.step)
        INTEGER.write(out, self.origin)

    @classmethod
    def read(cls, bits: BitReader) -> "Ruler":
        binary, single = bool(bits.read(1)), bool(bits.read(1))
        exponent = INTEGER.read(bits)
        step = DELTA.read(bits)
        origin = INTEGER.read(bits)
        too_long = max(step, abs(origin)).bit_length() > EXACT_UNIT_BITS
        if too_long or abs(exponent) > MOST_EXACT_EXPONENT:
            raise MessageError("the grid of the message's readings is out of range")
        return cls(binary, single, exponent, step, origin)


class Levels(NamedTuple):
    """A column's readings as whole numbers, and the ruler that turns them back."""

    values: Ints
    ruler: Ruler


def find_levels(readings: Floats) -> Levels | None:
    """Return the readings on the coarsest grid that holds them all, or None if there is none."""
    found = [levels for levels in (_decimal(readings), _binary(readings)) if levels is not None]
    usable = [levels for levels in found if levels.values.max() < 1 << EXACT_LEVEL_BITS]
    return min(usable, key=lambda levels: levels.values.max(), default=None)


def _decimal(readings: Floats) -> Levels | None:
    """Try one significant digit, then two, and so on."""
    largest = float(np.abs(readings).max())
    first = math.floor(math.log10(largest))
    for exponent in range(first, first - _MOST_DECIMAL_DIGITS, -1):
        if abs(exponent) > MOST_EXACT_EXPONENT:
            return None
        units = np.rint(readings / 10.0**exponent).astype(np.int64)
        if units.min() == units.max():
            continue
        levels = _reduced(units, Ruler(binary=False, single=False, exponent=exponent))
        step = levels.ruler.step * 10.0**exponent
        error = np.abs(levels.ruler.readings(levels.values) - readings).max()
        if error <= min(_SHARE_OF_STEP * step, _SHARE_OF_LARGEST * largest):
            return levels
        single = replace(levels.ruler, single=True)
        if np.array_equal(single.readings(levels.values), readings):
            return Levels(levels.values, single)
    return None


def _binary(readings: Floats) -> Levels | None:
    """Count in the last binary place of the largest reading, and drop the places not in use."""
    exponent = math.frexp(np.abs(readings).max())[1] - EXACT_UNIT_BITS
    scaled = np.ldexp(readings, -exponent)
    units = scaled.astype(np.int64)
    if not np.array_equal(np.ldexp(units, exponent), readings):
        return None
    used = int(np.bitwise_or.reduce(units))
    unused = (used & -used).bit_length() - 1
    if abs(exponent + unused) > MOST_EXACT_EXPONENT:
        return None
    return _reduced(units >> unused, Ruler(binary=True, single=False, exponent=exponent + unused))


def _reduced(units: Ints, ruler: Ruler) -> Levels:
    """Count from the least of the units, in the largest step that divides all their differences."""
    origin = int(units.min())
    step = int(np.gcd.reduce(units - origin))
    return Levels((units - origin) // step, replace(ruler, step=step, origin=origin))
