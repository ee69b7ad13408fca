"""The flat scheme. Its body is the allocation, any joint matrix, the gains and the paths."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from protocol.arrays import Floats, unit
from protocol.budget import least, within
from protocol.mixing.folded import Folded
from protocol.mixing.space import Space
from protocol.sample.codewords import Codebooks, MixedProbes, MixedVectors, vector_signs
from protocol.sample.gain import Gain, gain_bits
from protocol.sample.joint import JointMatrix
from protocol.sample.probes import Probes
from protocol.sample.scheme import Body, Forecast, Job, Report, SampleScheme
from protocol.sample.summary import Summary
from protocol.sample.trellis.allocation import Allocation, allot, path_bits
from protocol.sample.trellis.code import Path, Trellis, read_path, write_path
from protocol.sample.trellis.design import Designer
from protocol.sample.trellis.search import cumulative_progress, search
from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.constants import BUCKETS_PER_BIT, GAP_STATE_BITS_FEWER, LEAST_STATE_BITS
from protocol.wire.header import Header

# Finer than this, a coordinate's digits are those of the arithmetic and not of the data.
_USEFUL_BITS_PER_COORDINATE = 24
# Each vector also needs about so many bits of the allocation.
_ALLOCATION_BITS = 9


@dataclass(frozen=True, eq=False)
class FlatBody(Body):
    """A gain and a path for each vector. If no column varies there are none, in any scheme."""

    allocation: Allocation = field(default_factory=Allocation)
    matrix: JointMatrix | None = None
    gains: tuple[Gain, ...] = ()
    paths: tuple[Path, ...] = ()

    @property
    def parameters(self) -> dict[str, object]:
        return super().parameters | {
            "joint_components": len(self.allocation.entry_bits),
            **self.allocation.parameters,
            "path_bits": [len(path) for path in self.paths],
        }

    def probes(self, space: Space) -> Probes:
        books = _Trellises(space, self.summary, self.allocation, [len(p) for p in self.paths])
        words = (books.word(at, path) for at, path in enumerate(self.paths))
        return MixedProbes(books, words, self.gains, self.matrix)


class Flat(SampleScheme):
    """One trellis path for each vector."""

    def wanted_width(self, columns: int, size: int) -> int:
        """Return a width with 45 to 90 buckets for each bit of one column's share."""
        return 1 << (8 * size * BUCKETS_PER_BIT // columns).bit_length()

    def forecast(self, job: Job, size: int) -> Forecast:
        return Designer(job, job.bits(size)).separate().forecast

    def size(self, job: Job) -> int:
        """Return the message's bytes: less than the budget, if a tiny table has no use for it."""
        size = super().size(job)
        if job.options.budget_bytes is None:
            return size
        # This raises, and names the least budget, if the one given is too small.
        within(size, lambda size: self.forecast(job, size))
        each = _USEFUL_BITS_PER_COORDINATE * job.space.dimensions
        useful = (each + gain_bits(each) + _ALLOCATION_BITS) * job.summary.vectors()
        if 8 * size <= useful:
            return size
        return min(size, least(lambda tried: job.bits(tried) >= useful))

    def encode(self, job: Job, folded: Folded, report: Report) -> bytes:
        size = self.size(job)
        mixed = MixedVectors(folded, job.summary)
        out = BitWriter()
        design = Designer(job, job.bits(size)).best(mixed.columns)
        lengths = [path_bits(allotment) for allotment in design.allotments]
        books = _Trellises(job.space, job.summary, design.allocation, lengths)
        paths = []
        coded = cumulative_progress(report, sum(lengths))

        def found() -> Iterator[tuple[Floats, Floats]]:
            """Search for each vector's path in turn, and yield the vector and its codeword."""
            for at, vector in enumerate(mixed.keep(books.kept, len(books.entry_bits))):
                signs = vector_signs(job.space.seed, at, len(vector))
                paths.append(search(books.trellis(at), vector * signs, coded))
                yield vector, books.word(at, paths[-1])

        gains, matrix = mixed.calibrate(books, found(), map(gain_bits, design.allotments))
        design.allocation.write(out, job.summary)
        if matrix is not None:
            matrix.write(out)
        for gain in gains:
            gain.write(out)
        for path in paths:
            write_path(out, path)
        return job.message(size, out)

    def read(self, bits: BitReader, header: Header, summary: Summary, width: int) -> Body:
        allocation = Allocation.read(bits, summary)
        matrix = JointMatrix.read(bits, len(summary.columns), allocation.entry_bits)
        allotments = allot(bits.remaining, allocation.shares)
        gains = tuple(Gain.read(bits, gain_bits(allotment)) for allotment in allotments)
        paths = tuple(read_path(bits, path_bits(allotment)) for allotment in allotments)
        return FlatBody(summary, allocation, matrix, gains, paths)


class _Trellises(Codebooks):
    """The trellis of each vector."""

    def __init__(
        self, space: Space, summary: Summary, allocation: Allocation, lengths: Sequence[int]
    ) -> None:
        mains = summary.mains(allocation.entry_bits)
        kept = allocation.kept(max(lengths[:mains]), space.dimensions)
        super().__init__(space, lengths, mains, kept, allocation.entry_bits)
        self._state_bits = allocation.state_bits

    def trellis(self, vector: int) -> Trellis:
        state_bits = self._state_bits
        if vector >= self.mains:
            state_bits -= GAP_STATE_BITS_FEWER
        return Trellis(self.lengths[vector], self.size(vector), max(state_bits, LEAST_STATE_BITS))

    def word(self, vector: int, path: Path) -> Floats:
        """Return the unit codeword that a vector's path stands for."""
        signs = vector_signs(self.space.seed, vector, self.size(vector))
        return unit(self.trellis(vector).codeword(path)) * signs
