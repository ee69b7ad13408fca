"""How a peer turns coordinates into bytes, and what Bob makes of them."""

from dataclasses import dataclass
from typing import Literal, Protocol, TypeAlias

import numpy as np

from protocol.arrays import Floats

# Whose kept coordinates are compared in length with the whole column.
Lengths: TypeAlias = Literal["neither", "bob", "both"]

HALF_BYTES = 2


class Code(Protocol):
    def capacity(self, size: int) -> int:
        """How many coordinates `size` bytes hold."""

    def encode(self, x: Floats) -> bytes: ...

    def estimate(self, message: bytes, y: Floats) -> Floats:
        """The correlation with each vector along the last axis of `y`."""


def pack_halves(*values: float) -> bytes:
    return np.array(values, np.float16).tobytes()


def unpack_halves(data: bytes) -> list[float]:
    return [float(value) for value in np.frombuffer(data, np.float16)]


def cosine(vector: Floats, others: Floats) -> Floats:
    return np.asarray(others @ vector / np.linalg.norm(vector) / np.linalg.norm(others, axis=-1))


def log_power(values: Floats) -> Floats:
    return np.asarray(np.log(np.mean(values**2, axis=-1)))


def corrected(plain: Floats, y: Floats, alice_log_power: float, lengths: Lengths) -> Floats:
    """Take out of a cosine the part of its error that the kept lengths give away.

    The log powers average about zero and are correlated with that error, so they serve as control
    variates. For m exact Gaussian coordinates the variance falls from (1 - r²)² / m by a factor
    of 1 - r²/2 with Bob's, and of 1 / (1 + r²) with both, which is that of maximum likelihood.
    """
    if lengths == "neither":
        return plain
    r = np.clip(plain, -1, 1)
    slope = r * (1 - r**2) / 2
    if lengths == "bob":
        return plain - slope * log_power(y)
    return plain - slope / (1 + r**2) * (log_power(y) + alice_log_power)


class Signs:
    """Both sides keep only signs, and Bob inverts the arcsine law."""

    def capacity(self, size: int) -> int:
        return 8 * size

    def encode(self, x: Floats) -> bytes:
        return np.packbits(x > 0).tobytes()

    def estimate(self, message: bytes, y: Floats) -> Floats:
        hers = np.unpackbits(np.frombuffer(message, np.uint8), count=y.shape[-1])
        return np.asarray(np.cos(np.pi * np.mean(hers != (y > 0), axis=-1)))


@dataclass(frozen=True)
class FloatValues:
    dtype: Literal["float16", "float32"]
    lengths: Lengths

    def capacity(self, size: int) -> int:
        return size // np.dtype(self.dtype).itemsize

    def encode(self, x: Floats) -> bytes:
        return x.astype(self.dtype).tobytes()

    def estimate(self, message: bytes, y: Floats) -> Floats:
        x = np.frombuffer(message, self.dtype).astype(float)
        return corrected(cosine(x, y), y, float(log_power(x)), self.lengths)


@dataclass(frozen=True)
class ByteValues:
    """Eight bits a value, scaled to the largest. A cosine needs no scale, so none is sent."""

    lengths: Lengths

    def capacity(self, size: int) -> int:
        return size - HALF_BYTES * (self.lengths == "both")

    def encode(self, x: Floats) -> bytes:
        power = pack_halves(float(log_power(x))) if self.lengths == "both" else b""
        return bytes(np.rint(127 * x / np.abs(x).max()).astype(np.int8)) + power

    def estimate(self, message: bytes, y: Floats) -> Floats:
        count = y.shape[-1]
        x = np.frombuffer(message, np.int8, count).astype(float)
        return corrected(cosine(x, y), y, sum(unpack_halves(message[count:])), self.lengths)
