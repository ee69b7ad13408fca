"""Theorem 1: Alice sends the index of the largest of 2^k samples, and Bob takes Y_J / E X_J.

With k = 0 and a sign bit, it is the baseline of the paper's binary example: the raw bits.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from protocol.arrays import Floats
from protocol.errors import OptionError
from protocol.options import EncodeOptions, SchemeName
from protocol.paper.engine.rule import Picks, read_index_bits, write_index_bits
from protocol.paper.engine.samples import SampleStream
from protocol.paper.engine.scalar import ScalarRule
from protocol.paper.theory.normal import Moments, max_moments
from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.codes import Code, FixedWidth

BINARY = "binary"


@dataclass(frozen=True)
class Maximum(ScalarRule):
    """Theorem 1's rule: J is the place of the largest of the next 2^k samples."""

    name: ClassVar[SchemeName] = "max"
    uses: ClassVar[tuple[str, ...]] = ("two_sided", "transform", "marginal")
    waits: ClassVar[bool] = False

    @classmethod
    def candidates(cls, slots: int, index_bits: int, options: EncodeOptions) -> Iterator[Self]:
        if options.marginal is None:
            yield cls(slots, index_bits, bool(options.two_sided))
        elif options.marginal != BINARY:
            raise OptionError("the max scheme has no use for this --marginal; use threshold")
        elif options.index_bits is not None:
            raise OptionError("--marginal binary sends the bits themselves; leave out --index-bits")
        else:
            yield cls(slots, index_bits=0, two_sided=True)

    def write(self, out: BitWriter) -> None:
        if not self.additive:
            write_index_bits(out, self.index_bits)
            out.write(self.two_sided, 1)

    @classmethod
    def read(cls, bits: BitReader, slots: int, additive: bool) -> Self:
        if additive:
            return cls(slots, index_bits=0, two_sided=True)
        return cls(slots, read_index_bits(bits), bool(bits.read(1)))

    @property
    def additive(self) -> bool:
        """Whether it sends raw bits, with no index."""
        return self.index_bits == 0

    @property
    def moments(self) -> Moments:
        return Moments(1.0, 0.0) if self.additive else max_moments(self.index_bits, self.two_sided)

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
        size = 1 << self.index_bits
        return [[count * size + number for number in row] for count, row in enumerate(numbers)]

    def scan(self, samples: SampleStream, rounds: int) -> Picks:
        size = 1 << self.index_bits
        places = np.zeros((rounds, self.slots), dtype=np.int64)
        values = np.zeros(places.shape)
        best_scores = np.full(places.shape, -np.inf)
        seen = 0
        for chunk in samples.first(rounds * size).chunks:
            for piece in _split_at_rounds(chunk, -seen % size, size):
                count, length, _ = piece.shape
                scores = np.abs(piece - samples.centre) if self.two_sided else piece
                winners = scores.argmax(axis=1)
                in_piece = np.arange(count)[:, None]
                chosen = in_piece, winners, np.arange(self.slots)
                # A round may span chunks, so its winner must beat the best so far.
                these = slice(seen // size, seen // size + count)
                better = scores[chosen] > best_scores[these]
                np.copyto(best_scores[these], scores[chosen], where=better)
                np.copyto(values[these], piece[chosen], where=better)
                np.copyto(places[these], seen + length * in_piece + winners, where=better)
                seen += count * length
        complete = seen // size
        return Picks(places[:complete].tolist(), samples.standardise(values[:complete]))


def _split_at_rounds(chunk: Floats, unfinished: int, size: int) -> Iterator[Floats]:
    """Yield the end of the round under way, then the whole rounds, then the start of the next.

    The round under way lacks `unfinished` rows. Each piece is rounds by rows by columns.
    """
    start = min(unfinished, len(chunk))
    stop = len(chunk) - (len(chunk) - start) % size
    if start:
        yield chunk[None, :start]
    if stop > start:
        yield chunk[start:stop].reshape(-1, size, chunk.shape[1])
    if stop < len(chunk):
        yield chunk[None, stop:]
