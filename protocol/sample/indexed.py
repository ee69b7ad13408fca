"""The paper's schemes on a finite table: its mixed coordinates are their Gaussian samples."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from protocol.arrays import Floats, unit
from protocol.budget import within
from protocol.errors import MessageError
from protocol.limits import MAX_JOINT_COLUMNS
from protocol.mixing.folded import Folded
from protocol.mixing.space import Space
from protocol.options import EncodeOptions
from protocol.paper.engine.indices import Indices
from protocol.paper.engine.request import Request
from protocol.paper.engine.steps import Engine
from protocol.sample import joint
from protocol.sample.codewords import Codebooks, MixedProbes, MixedVectors, vector_signs
from protocol.sample.gain import Gain, gain_bits
from protocol.sample.probes import Probes
from protocol.sample.scheme import Body, Forecast, Job, Report, SampleScheme, likely_size, widest
from protocol.sample.summary import Summary
from protocol.wire import constants as frozen
from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.header import Header

_COORDINATES_AT_ONCE = 1 << 14


@dataclass(frozen=True, eq=False)
class IndexedBody(Body):
    """A decoded body of one of the paper's schemes.

    Each vector's codeword is the scheme's weights at its `indices`, which took `index_bits` in all.
    """

    entry_bits: tuple[int, ...]
    indices: Indices
    index_bits: int
    matrix: joint.JointMatrix | None = None
    gains: tuple[Gain, ...] = ()

    @property
    def parameters(self) -> dict[str, object]:
        return super().parameters | {
            "joint_components": len(self.entry_bits),
            **self.indices.parameters,
        }

    def probes(self, space: Space) -> Probes:
        return MixedProbes(self.books(space), self.words(space), self.gains, self.matrix)

    def books(self, space: Space) -> Codebooks:
        """Return the sizes and lengths of the codewords."""
        count, mains = self.summary.vectors(self.entry_bits), self.summary.mains(self.entry_bits)
        lengths = [self.index_bits // count] * count
        return Codebooks(space, lengths, mains, space.dimensions, self.entry_bits)

    def words(self, space: Space) -> Iterator[Floats]:
        """Yield each vector's unit codeword."""
        if max(self.indices.indices) >= space.dimensions:
            raise MessageError("the message has an index beyond the rows that it describes")
        for at, weights in enumerate(self.indices.weights.T):
            word = np.bincount(self.indices.indices, weights, space.dimensions)
            signs = 1.0 if self.entry_bits else vector_signs(space.seed, at, len(word))
            yield unit(np.asarray(word * signs))


class Indexed(SampleScheme):
    """Any of the paper's schemes, as a coder of mixed vectors."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self.can_cover_gaps = not engine.joint

    def wanted_width(self, columns: int, size: int) -> int:
        return frozen.INDEX_SCHEME_WIDTH

    def first_width(self, options: EncodeOptions, columns: int, keyed: bool) -> int:
        """Return a width with enough coordinates for indices of the stated size to choose among."""
        width = super().first_width(options, columns, keyed)
        if options.index_bits is None or keyed:
            return width
        rounds = options.rounds or 8 * likely_size(options, columns) // options.index_bits
        samples = 2 * rounds << options.index_bits
        return max(width, min(1 << samples.bit_length(), widest(columns)))

    def forecast(self, job: Job, size: int) -> Forecast:
        loadings = np.eye(len(job.summary.columns)) if self._is_joint(job) else None
        choice = self._engine.plan(self._divide(job, size, loadings)[2]).choice
        # The rows' own sampling error is part of a population's variance, and not of a table's.
        own = 1 / job.space.dimensions
        noise = max(choice.rule.variance(0.0) / choice.rounds - own, own / 2)
        return Forecast(np.array([noise]), job.space.collisions)

    def encode(self, job: Job, folded: Folded, report: Report) -> bytes:
        mixed = MixedVectors(folded, job.summary)
        return within(self.size(job), lambda size: self._encode(job, mixed, size))

    def _encode(self, job: Job, mixed: MixedVectors, size: int) -> bytes:
        """Write a message of `size` bytes, or raise ShortOfBits."""
        space, dimensions = job.space, job.space.dimensions
        loadings = joint.needed_loadings(mixed.columns, 0.0) if self._is_joint(job) else None
        entry_bits, gain_width, request = self._divide(job, size, loadings)
        vectors = list(mixed.keep(dimensions, len(entry_bits)))
        samples = np.column_stack(vectors) * math.sqrt(dimensions)
        if not entry_bits:
            for at in range(len(vectors)):
                samples[:, at] *= vector_signs(space.seed, at, dimensions)
        starts = range(0, dimensions, _COORDINATES_AT_ONCE)
        own = BitWriter()
        self._engine.encode((samples[s : s + _COORDINATES_AT_ONCE] for s in starts), request, own)

        indices = self._engine.decode(BitReader(own.to_bytes()), len(vectors), True)
        body = IndexedBody(job.summary, entry_bits, indices, own.ledger["indices"])
        found = zip(vectors, body.words(space), strict=True)
        gains, matrix = mixed.calibrate(body.books(space), found, [gain_width] * len(vectors))
        out = _widths(job.summary, entry_bits, gain_width)
        if matrix is not None:
            matrix.write(out)
        for gain in gains:
            gain.write(out)
        return job.message(size, out, own)

    def read(self, bits: BitReader, header: Header, summary: Summary, width: int) -> Body:
        entry_bits = joint.read_entry_bits(bits, len(summary.columns))
        gain_width = bits.read(frozen.INDEXED_GAIN_WIDTH_BITS) + frozen.LEAST_INDEXED_GAIN_BITS
        matrix = joint.JointMatrix.read(bits, len(summary.columns), entry_bits)
        gains = tuple(Gain.read(bits, gain_width) for _ in range(summary.vectors(entry_bits)))
        indices = self._engine.decode(bits, len(gains), True)
        return IndexedBody(summary, entry_bits, indices, bits.ledger["indices"], matrix, gains)

    def _is_joint(self, job: Job) -> bool:
        """Say whether the job's columns are coded together."""
        return self._engine.joint and 1 < len(job.summary.columns) <= MAX_JOINT_COLUMNS

    @staticmethod
    def _divide(
        job: Job, size: int, loadings: Floats | None
    ) -> tuple[tuple[int, ...], int, Request]:
        """Divide the bits: the matrix's widths, each gain's, and a request for the indices."""
        bits, summary = job.bits(size), job.summary
        entry_bits = () if loadings is None else joint.choose_entry_bits(loadings, bits, 0.0)
        vectors = summary.vectors(entry_bits)
        gain_width = max(gain_bits(max(bits, 0) // vectors), frozen.LEAST_INDEXED_GAIN_BITS)
        bits -= _widths(summary, entry_bits, gain_width).position + gain_width * vectors
        bits -= joint.matrix_bits(len(summary.columns), entry_bits)
        request = Request(vectors, bits, job.space.dimensions, job.options, mixed=True)
        return entry_bits, gain_width, request


def _widths(summary: Summary, entry_bits: tuple[int, ...], gain_width: int) -> BitWriter:
    """Write the widths of the matrix's entries and of the gains."""
    out = BitWriter()
    joint.write_entry_bits(out, len(summary.columns), entry_bits)
    out.write(gain_width - frozen.LEAST_INDEXED_GAIN_BITS, frozen.INDEXED_GAIN_WIDTH_BITS)
    return out
