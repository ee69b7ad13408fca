"""Prefix codes for integers. Each has `write`, `read` and `length`, and uses integers alone."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.constants import DELTA_LENGTH_DIGITS


class Code(ABC):
    """A prefix code for some of the integers."""

    @abstractmethod
    def write(self, out: BitWriter, value: int) -> None: ...
    @abstractmethod
    def read(self, bits: BitReader) -> int: ...

    def length(self, value: int) -> int:
        """Return the number of bits in a value's code word."""
        out = BitWriter()
        self.write(out, value)
        return out.position


@dataclass(frozen=True)
class FixedWidth(Code):
    """Values from 0 to 2^width - 1."""

    width: int

    def write(self, out: BitWriter, value: int) -> None:
        out.write(value, self.width)

    def read(self, bits: BitReader) -> int:
        return bits.read(self.width)


@dataclass(frozen=True)
class EliasGamma(Code):
    """Values from 1: a zero for each binary digit after the first, then the digits."""

    max_digits: int = 64

    def write(self, out: BitWriter, value: int) -> None:
        out.write(value, 2 * _digits(value, self.max_digits) - 1)

    def read(self, bits: BitReader) -> int:
        rest = bits.read_zeros(self.max_digits - 1)
        return (1 << rest) | bits.read(rest)


@dataclass(frozen=True)
class EliasDelta(Code):
    """Values from 1: the number of digits in the gamma code, then the digits after the first."""

    def write(self, out: BitWriter, value: int) -> None:
        digits = _digits(value, (1 << DELTA_LENGTH_DIGITS) - 1)
        _DIGIT_COUNT.write(out, digits)
        out.write(value - (1 << (digits - 1)), digits - 1)

    def read(self, bits: BitReader) -> int:
        rest = _DIGIT_COUNT.read(bits) - 1
        return (1 << rest) | bits.read(rest)


@dataclass(frozen=True)
class Golomb(Code):
    """Values from 0: value // modulus in unary, then the remainder in truncated binary.

    It is the optimal prefix code for a geometric law (Gallager and Van Voorhis, 1975).
    """

    modulus: int

    def _remainder(self, value: int) -> tuple[int, int]:
        """Return the code word for a value's remainder, and its width."""
        if value < 0:
            raise ValueError(f"a Golomb code has no word for {value}")
        width, short = self._shape()
        remainder = value % self.modulus
        return (remainder, width - 1) if remainder < short else (remainder + short, width)

    def _shape(self) -> tuple[int, int]:
        """Return the longer remainders' width, and how many remainders take one bit fewer."""
        width = (self.modulus - 1).bit_length()
        return width, (1 << width) - self.modulus

    def write(self, out: BitWriter, value: int) -> None:
        word, width = self._remainder(value)
        out.write(1, value // self.modulus + 1)
        out.write(word, width)

    def write_remainder(self, out: BitWriter, value: int) -> None:
        """Write only what follows the quotient."""
        out.write(*self._remainder(value))

    def read(self, bits: BitReader) -> int:
        quotient = bits.read_zeros(bits.remaining)
        return quotient * self.modulus + self.read_remainder(bits)

    def read_remainder(self, bits: BitReader) -> int:
        """Read only what follows the quotient."""
        width, short = self._shape()
        remainder = bits.read(max(width - 1, 0))
        if width and remainder >= short:
            remainder = ((remainder << 1) | bits.read(1)) - short
        return remainder

    def length(self, value: int) -> int:
        _, remainder_width = self._remainder(value)
        return value // self.modulus + 1 + remainder_width


@dataclass(frozen=True)
class Truncated(Code):
    """Values below `count`, in truncated binary: the lowest take one bit fewer than the rest."""

    count: int

    def write(self, out: BitWriter, value: int) -> None:
        Golomb(self.count).write_remainder(out, value)

    def read(self, bits: BitReader) -> int:
        return Golomb(self.count).read_remainder(bits)

    def length(self, value: int) -> int:
        width = (self.count - 1).bit_length()
        short = (1 << width) - self.count
        return width - 1 if value < short else width


@dataclass(frozen=True)
class FromZero(Code):
    """A code for values from 1, shifted to start at 0."""

    inner: Code

    def write(self, out: BitWriter, value: int) -> None:
        self.inner.write(out, value + 1)

    def read(self, bits: BitReader) -> int:
        return self.inner.read(bits) - 1


@dataclass(frozen=True)
class Signed(Code):
    """A code for values from 0, interleaved as 0, -1, 1, -2, 2, ..."""

    inner: Code

    def write(self, out: BitWriter, value: int) -> None:
        self.inner.write(out, 2 * value if value >= 0 else -2 * value - 1)

    def read(self, bits: BitReader) -> int:
        half, negative = divmod(self.inner.read(bits), 2)
        return -half - 1 if negative else half


def _digits(value: int, most: int) -> int:
    """Return the number of a value's binary digits, of which it may have `most`."""
    if value < 1 or value >> most:
        raise ValueError(f"an Elias code of {most} digits has no word for {value}")
    return value.bit_length()


_DIGIT_COUNT = EliasGamma(DELTA_LENGTH_DIGITS)
# GAMMA and DELTA code values from 1, COUNT those from 0, and INTEGER any integer.
GAMMA = EliasGamma()
DELTA = EliasDelta()
COUNT = FromZero(DELTA)
INTEGER = Signed(COUNT)
