"""RaBitQ and EDEN, quantised by faiss and stripped of the bytes that a correlation does not need.

faiss stores 8 bytes of float32 factors with a vector, and 20 with RaBitQ above one bit. Of these
Bob needs one number, the cosine between the codeword and Alice's vector, and a float16 holds it.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import faiss
import numpy as np

from benchmarks.peers.codes import (
    HALF_BYTES,
    Lengths,
    corrected,
    cosine,
    log_power,
    pack_halves,
    unpack_halves,
)
from protocol.arrays import Floats

# What a multi-bit RaBitQ code holds between its signs and its other bits.
_RABITQ_FACTOR_BYTES = 12


@dataclass(frozen=True)
class Quantiser(ABC):
    bits: int
    lengths: Lengths

    def capacity(self, size: int) -> int:
        scalars = 2 if self.lengths == "both" else 1
        return 8 * (size - scalars * HALF_BYTES) // self.bits

    def encode(self, x: Floats) -> bytes:
        payload = self._payload(self._index(x.size).sa_encode(x[None])[0], x.size)
        # The distance from 1 keeps its digits in a float16, where the cosine itself would not.
        shortfall = 1 - float(cosine(self._codeword(payload, x.size), x))
        power = [float(log_power(x))] if self.lengths == "both" else []
        return payload + pack_halves(shortfall, *power)

    def estimate(self, message: bytes, y: Floats) -> Floats:
        count = y.shape[-1]
        end = self._payload_bytes(count)
        shortfall, *power = unpack_halves(message[end:])
        plain = cosine(self._codeword(message[:end], count), y) / (1 - shortfall)
        return corrected(plain, y, sum(power), self.lengths)

    def check(self) -> None:
        """The stripped message must give what faiss's own search gives, or the layout has moved."""
        x, *others = np.random.default_rng(0).standard_normal((9, 203))
        y, index = np.array(others), self._index(x.size)
        index.add(x[None])
        theirs = index.search(y, 1)[0][:, 0]
        codeword = self._codeword(self.encode(x)[: self._payload_bytes(x.size)], x.size)
        if not np.allclose(y @ codeword * (x @ x) / (x @ codeword), theirs, atol=1e-2):
            raise RuntimeError(f"{self} does not match the search of faiss {faiss.__version__}")

    def _index(self, count: int) -> Any:
        index = self._untrained(count)
        # Training only takes the mean as the centroid.
        index.train(np.zeros((1, count)))
        return index

    def _payload_bytes(self, count: int) -> int:
        return (count * self.bits + 7) // 8

    @abstractmethod
    def _untrained(self, count: int) -> Any: ...

    @abstractmethod
    def _payload(self, code: Any, count: int) -> bytes:
        """The quantised coordinates alone, out of faiss's code."""

    @abstractmethod
    def _codeword(self, payload: bytes, count: int) -> Floats:
        """Up to a scale."""


class Eden(Quantiser):
    def _untrained(self, count: int) -> Any:
        return faiss.IndexEDEN(count, faiss.METRIC_INNER_PRODUCT, self.bits)

    def _payload(self, code: Any, count: int) -> bytes:
        return bytes(code[: self._payload_bytes(count)])

    def _codeword(self, payload: bytes, count: int) -> Floats:
        code = np.frombuffer(payload + np.ones(2, np.float32).tobytes(), np.uint8)
        return np.asarray(self._index(count).sa_decode(code[None])[0], float)


class Rabitq(Quantiser):
    """faiss decodes only the signs, whatever the depth, so the levels are read from the code."""

    def _untrained(self, count: int) -> Any:
        index = faiss.IndexRaBitQ(count, faiss.METRIC_INNER_PRODUCT, self.bits)
        index.qb = 0
        return index

    def _payload(self, code: Any, count: int) -> bytes:
        signs = np.unpackbits(code, count=count, bitorder="little")
        rest = code[(count + 7) // 8 + _RABITQ_FACTOR_BYTES :]
        low = np.unpackbits(rest, count=count * (self.bits - 1), bitorder="little")
        return np.packbits(np.column_stack([low.reshape(count, self.bits - 1), signs])).tobytes()

    def _codeword(self, payload: bytes, count: int) -> Floats:
        digits = np.unpackbits(np.frombuffer(payload, np.uint8), count=count * self.bits)
        return np.asarray((digits.reshape(count, self.bits) - 0.5) @ 2.0 ** np.arange(self.bits))
