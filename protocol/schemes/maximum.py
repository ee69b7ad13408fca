"""Theorem 1: Alice sends the index of the largest of 2^k samples, and Bob takes Y_J / E X_J."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from protocol.arrays import Floats
from protocol.bits import BitReader, BitWriter
from protocol.codes import GAMMA, Code, FixedWidth
from protocol.options import EncodeOptions, SchemeName
from protocol.schemes.layout import Picks, read_index_bits
from protocol.schemes.samples import Samples
from protocol.schemes.scalar import ScalarLayout
from protocol.theory.normal import Moments, max_moments


@dataclass(frozen=True)
class Maximum(ScalarLayout):
    name: ClassVar[SchemeName] = "max"
    uses: ClassVar[tuple[str, ...]] = ("two_sided", "transform")
    waits: ClassVar[bool] = False

    @classmethod
    def candidates(cls, slots: int, index_bits: int, options: EncodeOptions) -> Iterator[Self]:
        yield cls(slots, index_bits, bool(options.two_sided))

    def write(self, out: BitWriter) -> None:
        GAMMA.write(out, self.index_bits)
        out.write(self.two_sided, 1)

    @classmethod
    def read(cls, bits: BitReader, slots: int, additive: bool) -> Self:
        return cls(slots, read_index_bits(bits), bool(bits.read(1)))

    @property
    def moments(self) -> Moments:
        return max_moments(self.index_bits, self.two_sided)

    @property
    def reach(self) -> float:
        return self.moments.mean

    @property
    def round_rows(self) -> float:
        return 2.0**self.index_bits

    @property
    def mean_index_length(self) -> float:
        return self.index_bits

    @property
    def code(self) -> Code:
        return FixedWidth(self.index_bits)

    def numbers(self, places: Sequence[Sequence[int]]) -> list[list[int]]:
        return [[place % (1 << self.index_bits) for place in row] for row in places]

    def places(self, numbers: list[list[int]]) -> list[list[int]]:
        return [[(at << self.index_bits) + n for n in row] for at, row in enumerate(numbers)]

    def scan(self, samples: Samples, rounds: int) -> Picks:
        size = 1 << self.index_bits
        places = np.zeros((rounds, self.slots), dtype=np.int64)
        values, best = np.zeros(places.shape), np.full(places.shape, -np.inf)
        seen = 0
        for chunk in samples.first(rounds * size).chunks:
            for piece in _within_rounds(chunk, -seen % size, size):
                count, length, _ = piece.shape
                scores = np.abs(piece - samples.centre) if self.two_sided else piece
                at = scores.argmax(axis=1)
                chosen = np.arange(count)[:, None], at, np.arange(self.slots)
                span = slice(seen // size, seen // size + count)
                better = scores[chosen] > best[span]
                np.copyto(best[span], scores[chosen], where=better)
                np.copyto(values[span], piece[chosen], where=better)
                np.copyto(places[span], seen + length * chosen[0] + at, where=better)
                seen += count * length
        whole = seen // size
        return Picks(places[:whole].tolist(), (values[:whole] - samples.centre) / samples.scale)


def _within_rounds(chunk: Floats, head: int, size: int) -> Iterator[Floats]:
    """The end of the round under way, the whole rounds, and the start of the next."""
    head = min(head, len(chunk))
    tail = len(chunk) - (len(chunk) - head) % size
    if head:
        yield chunk[None, :head]
    if tail > head:
        yield chunk[head:tail].reshape(-1, size, chunk.shape[1])
    if tail < len(chunk):
        yield chunk[None, tail:]
