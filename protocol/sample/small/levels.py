"""The code for a run of rounded values. Each one's Golomb code follows from those before it."""

from collections.abc import Iterable

import numpy as np

from protocol.arrays import Floats, Ints
from protocol.errors import MessageError
from protocol.wire import constants as frozen
from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.codes import GAMMA, Truncated

# A symbol is at most about 2^14, so this refuses nothing that an encoder writes.
_MOST_SYMBOL = 1 << 20


def to_symbols(levels: Ints, dithers: Floats) -> Ints:
    """Number the levels 0, 1, -1, 2, -2 and so on, starting on the side that the dither favours."""
    favoured = np.where(dithers > 0, levels, -levels)
    return np.where(favoured > 0, 2 * favoured - 1, -2 * favoured)


def from_symbols(symbols: Ints, dithers: Floats) -> Ints:
    favoured = np.where(symbols % 2 == 1, (symbols + 1) // 2, -(symbols // 2))
    return np.where(dithers > 0, favoured, -favoured)


def write_symbols(out: BitWriter, symbols: Iterable[int], mean: int) -> None:
    """Write the symbols. `mean` is what is expected of the first, in sixteenths."""
    unary = frozen.SMALL_UNARY_QUOTIENTS
    for symbol in symbols:
        modulus = _modulus(mean)
        quotient, remainder = divmod(symbol, modulus)
        # The gamma code's leading zeros carry on from the unary code's.
        out.write(0, min(quotient, unary))
        GAMMA.write(out, max(quotient - unary, 0) + 1)
        Truncated(modulus).write(out, remainder)
        mean = _next_mean(mean, symbol)


def symbols_length(symbols: Iterable[int], mean: int) -> int:
    """Return how many bits `write_symbols` would write."""
    unary, length = frozen.SMALL_UNARY_QUOTIENTS, 0
    for symbol in symbols:
        modulus = _modulus(mean)
        quotient, remainder = divmod(symbol, modulus)
        length += min(quotient, unary) + 2 * (max(quotient - unary, 0) + 1).bit_length() - 1
        length += Truncated(modulus).length(remainder)
        mean = _next_mean(mean, symbol)
    return length


def read_symbols(bits: BitReader, count: int, mean: int) -> list[int]:
    symbols = []
    for _ in range(count):
        modulus = _modulus(mean)
        symbol = _read_quotient(bits) * modulus + Truncated(modulus).read(bits)
        if symbol > _MOST_SYMBOL:
            raise MessageError("a rounded value in the message is too large to be valid")
        symbols.append(symbol)
        mean = _next_mean(mean, symbol)
    return symbols


def _read_quotient(bits: BitReader) -> int:
    for quotient in range(frozen.SMALL_UNARY_QUOTIENTS):
        if bits.read(1):
            return quotient
    return frozen.SMALL_UNARY_QUOTIENTS + GAMMA.read(bits) - 1


def _modulus(mean: int) -> int:
    return mean // frozen.SMALL_MEAN_PER_MODULUS + 1


def _next_mean(mean: int, symbol: int) -> int:
    return mean * frozen.SMALL_MEAN_KEPT // 16 + symbol * (16 - frozen.SMALL_MEAN_KEPT)
