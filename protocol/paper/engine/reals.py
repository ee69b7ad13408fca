"""Real numbers on the wire. They spare Bob from knowing, or integrating, Alice's marginal."""

import math
from dataclasses import dataclass

from protocol.errors import MessageError, OptionError
from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.codes import INTEGER
from protocol.wire.constants import COARSE_DIGITS, FINE_DIGITS, MOST_REAL_EXPONENT

_EXPONENTS = range(-MOST_REAL_EXPONENT, MOST_REAL_EXPONENT + 1)


@dataclass(frozen=True)
class Real:
    """A positive number (2^digits + fraction) · 2^(exponent - digits): exponent, then fraction."""

    digits: int

    def _parts(self, value: float) -> tuple[int, int]:
        mantissa, exponent = math.frexp(max(value, 2.0 ** _EXPONENTS[0]))
        if not (math.isfinite(value) and exponent < _EXPONENTS[-1]):
            raise OptionError("this marginal's tail is out of range here; lower --index-bits")
        whole = round(math.ldexp(mantissa, self.digits + 1))
        carry = whole >> self.digits + 1
        return exponent - 1 + carry, (whole >> carry) - (1 << self.digits)

    def _value(self, exponent: int, fraction: int) -> float:
        return math.ldexp((1 << self.digits) + fraction, exponent - self.digits)

    def rounded(self, value: float) -> float:
        return self._value(*self._parts(value))

    def write(self, out: BitWriter, value: float) -> None:
        exponent, fraction = self._parts(value)
        INTEGER.write(out, exponent)
        out.write(fraction, self.digits)

    def read(self, bits: BitReader) -> float:
        exponent = INTEGER.read(bits)
        if not _EXPONENTS[0] <= exponent <= _EXPONENTS[-1]:
            raise MessageError("a number in the message's header is out of range")
        return self._value(exponent, bits.read(self.digits))


FINE, COARSE = Real(FINE_DIGITS), Real(COARSE_DIGITS)
