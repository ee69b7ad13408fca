"""Real numbers on the wire. They spare Bob from knowing, or integrating, Alice's marginal."""

import math
from dataclasses import dataclass

from protocol.errors import MessageError, OptionError
from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.codes import INTEGER
from protocol.wire.constants import COARSE_DIGITS, FINE_DIGITS, MOST_REAL_EXPONENT


@dataclass(frozen=True)
class Real:
    """A floating-point code for a positive number, (2^digits + fraction) · 2^(exponent - digits).

    The exponent is sent first, and then the fraction.
    """

    digits: int

    def _parts(self, value: float) -> tuple[int, int]:
        """Return the exponent and the fraction of the nearest number that can be sent."""
        mantissa, exponent = math.frexp(max(value, 2.0**-MOST_REAL_EXPONENT))
        if not (math.isfinite(value) and exponent < MOST_REAL_EXPONENT):
            raise OptionError("this marginal's tail is out of range here; lower --index-bits")
        whole = round(math.ldexp(mantissa, self.digits + 1))
        # Rounding may carry the mantissa up to the next power of two.
        carry = whole >> (self.digits + 1)
        return exponent - 1 + carry, (whole >> carry) - (1 << self.digits)

    def _value(self, exponent: int, fraction: int) -> float:
        return math.ldexp((1 << self.digits) + fraction, exponent - self.digits)

    def rounded(self, value: float) -> float:
        """Return the value as Bob will read it."""
        return self._value(*self._parts(value))

    def write(self, out: BitWriter, value: float) -> None:
        exponent, fraction = self._parts(value)
        INTEGER.write(out, exponent)
        out.write(fraction, self.digits)

    def read(self, bits: BitReader) -> float:
        exponent = INTEGER.read(bits)
        if abs(exponent) > MOST_REAL_EXPONENT:
            raise MessageError("a number in the message's header is out of range")
        return self._value(exponent, bits.read(self.digits))


FINE = Real(FINE_DIGITS)
COARSE = Real(COARSE_DIGITS)
