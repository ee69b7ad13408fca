"""Codes a column of whole numbers in few bits.

The levels are turned into small numbers by one of four predictions, and those go in a Golomb code.
Long runs of zeros may be listed apart. A column that repeats itself is deflated instead.
"""

import zlib
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from protocol.arrays import Ints
from protocol.errors import MessageError
from protocol.sample.bands.runs import Holes
from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.codes import DELTA, GAMMA, Golomb
from protocol.wire.constants import EXACT_LEVEL_BITS, EXACT_MOST_ZEROS, VARINT_DIGIT_BITS

_PREDICTION_BITS = 2
# A second difference has two more bits than a level, and its sign takes another.
_MOST_NUMBER_BITS = EXACT_LEVEL_BITS + 3
_MOST_VARINT_BYTES = -(-_MOST_NUMBER_BITS // VARINT_DIGIT_BITS)
_MORE_FOLLOWS = 1 << VARINT_DIGIT_BITS
# zlib's name for a raw stream, with no header or checksum, and the largest window.
_RAW_DEFLATE = -15
_WINDOW_BYTES = 1 << 15
# The moduli that Alice tries, as multiples of the typical number.
_MODULUS_FACTORS = (0.25, 0.4, 0.55, 0.7, 0.9, 1.2, 1.6)


class Prediction(IntEnum):
    """What each number says of its level."""

    ABOVE_LEAST = 0
    FROM_MIDDLE = 1
    CHANGE = 2
    CHANGE_OF_CHANGE = 3


class Packed(NamedTuple):
    """A column's bits, and which of its levels Bob will read as level 0."""

    bits: BitWriter
    zero_level: int


class _Coding(NamedTuple):
    """One way to Golomb-code a column. With `sparse`, only numbers above zero are coded."""

    length: int
    prediction: Prediction
    sparse: bool
    modulus: int


class Packer:
    """Packs or unpacks the columns of one message, in order.

    A deflated column may refer to the bytes of the columns before it, which both sides keep here.
    """

    def __init__(self) -> None:
        self._earlier = b""

    def pack(self, levels: Ints, most_bits: int) -> Packed | None:
        """Return the shortest coding of the levels, or None if it has more than `most_bits`."""
        changes = _varints(_numbers(levels, Prediction.CHANGE))
        compressor = zlib.compressobj(9, zlib.DEFLATED, _RAW_DEFLATE, zdict=self._earlier)
        deflated = compressor.compress(changes) + compressor.flush()
        self._remember(changes)
        deflated_length = DELTA.length(len(deflated)) + 8 * len(deflated)
        best = min(_codings(levels))
        if min(best.length, deflated_length) >= most_bits:
            return None
        out = BitWriter()
        if best.length <= deflated_length:
            out.write(0, 1)
            _write_numbers(out, _numbers(levels, best.prediction), best)
            return Packed(out, _zero_level(levels, best.prediction))
        out.write(1, 1)
        DELTA.write(out, len(deflated))
        with out.part("indices"):
            out.write(int.from_bytes(deflated), 8 * len(deflated))
        return Packed(out, _zero_level(levels, Prediction.CHANGE))

    def unpack(self, bits: BitReader, count: int) -> Ints:
        """Read a column of `count` levels."""
        if bits.read(1):
            levels = _levels(self._inflate(bits, count - 1), Prediction.CHANGE)
        else:
            prediction = Prediction(bits.read(_PREDICTION_BITS))
            first_is_zero = prediction >= Prediction.CHANGE
            levels = _levels(_read_numbers(bits, count - first_is_zero), prediction)
        if not 0 < np.ptp(levels) < 1 << EXACT_LEVEL_BITS:
            raise MessageError("the message's readings are all equal, or are out of range")
        self._remember(_varints(_numbers(levels, Prediction.CHANGE)))
        return levels

    def _remember(self, changes: bytes) -> None:
        self._earlier = (self._earlier + changes)[-_WINDOW_BYTES:]

    def _inflate(self, bits: BitReader, count: int) -> Ints:
        size = DELTA.read(bits)
        with bits.part("indices"):
            deflated = bits.read(8 * size).to_bytes(size)
        inflater = zlib.decompressobj(_RAW_DEFLATE, zdict=self._earlier)
        try:
            data = inflater.decompress(deflated, count * _MOST_VARINT_BYTES + 1)
        except zlib.error:
            raise MessageError("the message's deflated readings are not valid") from None
        if not inflater.eof or inflater.unused_data:
            raise MessageError("the message's deflated readings do not end where it says")
        return _from_varints(data, count)


def _zero_level(levels: Ints, prediction: Prediction) -> int:
    if prediction == Prediction.ABOVE_LEAST:
        return int(levels.min())
    if prediction == Prediction.FROM_MIDDLE:
        return int(np.median(levels))
    return int(levels[0])


def _numbers(levels: Ints, prediction: Prediction) -> Ints:
    """Return what is coded for the levels. Signed numbers are interleaved: 0, -1, 1, -2, 2, ..."""
    signed = levels - _zero_level(levels, prediction)
    if prediction == Prediction.ABOVE_LEAST:
        return signed
    if prediction >= Prediction.CHANGE:
        signed = np.diff(signed)
    if prediction == Prediction.CHANGE_OF_CHANGE:
        signed = np.diff(signed, prepend=0)
    return np.asarray(2 * np.abs(signed) - (signed < 0))


def _levels(numbers: Ints, prediction: Prediction) -> Ints:
    """Undo `_numbers`."""
    if prediction == Prediction.ABOVE_LEAST:
        return numbers
    signed = np.where(numbers % 2, -(numbers + 1) // 2, numbers // 2)
    if prediction == Prediction.FROM_MIDDLE:
        return signed
    if prediction == Prediction.CHANGE_OF_CHANGE:
        # A change beyond this is refused anyway, and must not overflow the next sum.
        signed = np.clip(np.cumsum(signed), -(1 << EXACT_LEVEL_BITS), 1 << EXACT_LEVEL_BITS)
    return np.concatenate([[0], np.cumsum(signed)])


def _codings(levels: Ints) -> Iterator[_Coding]:
    """Yield the Golomb codings that are worth trying, each with its length in bits."""
    for prediction in Prediction:
        numbers = _numbers(levels, prediction)
        options = [(False, numbers, 0)]
        if 2 * np.count_nonzero(numbers) < len(numbers):
            listing = Holes.of(numbers == 0).length
            options.append((True, numbers[numbers > 0] - 1, listing))
        for sparse, coded, listing in options:
            for modulus in _likely_moduli(coded):
                fields = _PREDICTION_BITS + 1 + DELTA.length(modulus) + listing
                yield _Coding(fields + _golomb_length(coded, modulus), prediction, sparse, modulus)


def _likely_moduli(numbers: Ints) -> set[int]:
    # A glitch would pull the mean far from the typical number, so the largest are held back.
    typical = np.minimum(numbers, 8 * np.median(numbers) + 8).mean()
    return {max(round(factor * typical), 1) for factor in _MODULUS_FACTORS}


def _golomb_length(numbers: Ints, modulus: int) -> int:
    """Return the bits that `_write_number` takes for all of the numbers."""
    quotients, remainders = np.divmod(numbers, modulus)
    width = (modulus - 1).bit_length()
    of_remainders = width * len(numbers) - np.count_nonzero(remainders < (1 << width) - modulus)
    digits = np.frexp(np.maximum(quotients - EXACT_MOST_ZEROS, 0) + 1)[1]
    of_quotients = np.minimum(quotients, EXACT_MOST_ZEROS) + 2 * digits - 1
    return int(of_remainders + of_quotients.sum())


def _write_numbers(out: BitWriter, numbers: Ints, coding: _Coding) -> None:
    out.write(coding.prediction, _PREDICTION_BITS)
    out.write(coding.sparse, 1)
    DELTA.write(out, coding.modulus)
    with out.part("indices"):
        if coding.sparse:
            Holes.of(numbers == 0).write(out)
            numbers = numbers[numbers > 0] - 1
        for number in numbers.tolist():
            _write_number(out, number, Golomb(coding.modulus))


def _read_numbers(bits: BitReader, count: int) -> Ints:
    sparse = bits.read(1)
    code = Golomb(DELTA.read(bits))
    coded = np.ones(count, dtype=bool)
    numbers = np.zeros(count, dtype=np.int64)
    with bits.part("indices"):
        if sparse:
            coded = Holes.read(bits, count).presence == 0
        numbers[coded] = [_read_number(bits, code) + sparse for _ in range(coded.sum())]
    return numbers


def _write_number(out: BitWriter, number: int, code: Golomb) -> None:
    """Write a Golomb code whose large quotients go on in the gamma code, so a glitch is cheap."""
    quotient = number // code.modulus
    out.write(0, min(quotient, EXACT_MOST_ZEROS))
    GAMMA.write(out, max(quotient - EXACT_MOST_ZEROS, 0) + 1)
    code.write_remainder(out, number)


def _read_number(bits: BitReader, code: Golomb) -> int:
    quotient = bits.read_zeros(bits.remaining)
    if quotient > EXACT_MOST_ZEROS:
        digits = quotient - EXACT_MOST_ZEROS
        quotient = EXACT_MOST_ZEROS + (1 << digits | bits.read(digits)) - 1
    number = quotient * code.modulus + code.read_remainder(bits)
    if number.bit_length() > _MOST_NUMBER_BITS:
        raise MessageError("one of the message's readings is out of range")
    return number


def _varints(numbers: Ints) -> bytes:
    """Write each number seven bits to a byte, lowest first. The top bit says that more follow."""
    places = np.arange(max(-(-int(numbers.max()).bit_length() // VARINT_DIGIT_BITS), 1))
    rests = numbers[:, None] >> VARINT_DIGIT_BITS * places
    octets = rests % _MORE_FOLLOWS + _MORE_FOLLOWS * (rests >= _MORE_FOLLOWS)
    return bytes(octets[(rests > 0) | (places == 0)].astype(np.uint8))


def _from_varints(data: bytes, count: int) -> Ints:
    octets = np.frombuffer(data, dtype=np.uint8).astype(np.int64)
    ends = np.flatnonzero(octets < _MORE_FOLLOWS) + 1
    lengths = np.diff(ends, prepend=0)
    if len(ends) != count or ends[-1] != len(data) or lengths.max() > _MOST_VARINT_BYTES:
        raise MessageError("the message's deflated readings are not as many as its rows")
    starts = ends - lengths
    places = np.arange(len(data)) - np.repeat(starts, lengths)
    return np.add.reduceat(octets % _MORE_FOLLOWS << VARINT_DIGIT_BITS * places, starts)
