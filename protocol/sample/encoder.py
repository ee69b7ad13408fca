"""From Alice's finished fold to a sample message."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from protocol.arrays import Floats
from protocol.bits import BitReader, BitWriter
from protocol.errors import BudgetError, OptionError
from protocol.frame import seal
from protocol.header import Header
from protocol.limits import MAX_JOINT_COLUMNS
from protocol.mixing.folded import Folded
from protocol.options import EncodeOptions
from protocol.rows import Window
from protocol.sample.allocation import needed_components, principal_loadings
from protocol.sample.body import SampleBody, read_indices
from protocol.sample.codewords import Codewords, vector_signs
from protocol.sample.gain import Gain, gain_bits
from protocol.sample.layout import path_bits
from protocol.sample.matrix import Matrix
from protocol.sample.sizing import Sizing, sample_scheme
from protocol.sample.table import Table
from protocol.sample.unshared import MOST_UNSHARED
from protocol.schemes.base import ShortOfBits
from protocol.schemes.registry import INDEX_SCHEMES
from protocol.schemes.trellis_search import search
from protocol.vectors import dot, unit

# With fewer bits than this for each vector, `--gaps auto` keeps them all for the main ones.
_BITS_WORTH_COVERING = 48
_COORDINATES_AT_ONCE = 1 << 14

Report = Callable[[int, int], None]


def may_cover(options: EncodeOptions) -> bool:
    scheme = sample_scheme(options)
    able = scheme == "trellis" or not INDEX_SCHEMES[scheme].joint
    if options.gaps == "cover" and not able:
        raise OptionError(f"--scheme {scheme} cannot cover gaps; use the trellis for --gaps cover")
    return able and options.gaps != "none"


def encode_sample(
    folded: Folded, options: EncodeOptions, window: Window | None, report: Report
) -> bytes:
    """`report` hears how many bits are coded, and of how many."""
    sizing = Sizing(Table.of(folded, covered=False), folded.space, options, window)
    if not sizing.table.columns:
        return _without_codewords(sizing)
    gappy = folded.space.keys is not None or any(c.missing for c in sizing.table.columns)
    if may_cover(options) and (gappy or options.gaps == "cover"):
        covering = replace(sizing, table=Table.of(folded, covered=True))
        if options.gaps == "cover" or _essential(sizing):
            return _Encoder(folded, covering, report).message()
        if _affordable(covering):
            try:
                return _Encoder(folded, covering, report).message()
            except BudgetError:
                pass
    return _Encoder(folded, sizing, report).message()


def _essential(sizing: Sizing) -> bool:
    """Whether Bob would have to refuse a column if the message did not cover its gaps."""
    most = max(column.missing for column in sizing.table.columns)
    return most > MOST_UNSHARED * (sizing.space.rows - most)


def _affordable(sizing: Sizing) -> bool:
    budget, table = sizing.options.budget_bytes, sizing.table
    vectors = len(table.columns) + len(table.extras)
    return budget is None or sizing.bits(budget) >= _BITS_WORTH_COVERING * vectors


def _without_codewords(sizing: Sizing) -> bytes:
    def attempt(size: int) -> bytes:
        if (bits := sizing.bits(size)) < 0:
            raise ShortOfBits(-bits)
        return seal(_written(sizing.header(size), SampleBody(sizing.table)))

    return sizing.within(sizing.largest, attempt)


def _written(header: Header, body: SampleBody) -> BitWriter:
    content = BitWriter()
    header.write(content)
    body.write(content)
    return content


class _Encoder:
    def __init__(self, folded: Folded, sizing: Sizing, report: Report) -> None:
        self._folded, self._sizing, self._report = folded, sizing, report
        self._space, self._table = sizing.space, sizing.table
        self._columns = np.empty((len(self._table.columns), self._space.dimensions))
        for mixed, column in zip(self._columns, self._table.columns, strict=True):
            mixed[:] = unit(self._space.rotate(folded.standard(column.place)))
        # Rows that take the columns to their principal components, if they are coded jointly.
        self._transform: Floats | None = None

    def message(self) -> bytes:
        if sample_scheme(self._sizing.options) == "trellis":
            return self._by_trellis(self._sizing.size())
        return self._sizing.within(self._sizing.size(), self._by_indices)

    def _by_trellis(self, size: int) -> bytes:
        allocator, table = self._sizing.allocator(size), self._table
        if 1 < len(self._columns) <= MAX_JOINT_COLUMNS:
            layout = allocator.best(principal_loadings(self._columns)).layout
        else:
            layout = allocator.separate().layout
        allotments = layout.allotments(allocator.bits - layout.length(table))
        lengths = [path_bits(allotment) for allotment in allotments]
        codewords = Codewords(self._space, layout, layout.mains(table), lengths)
        self._keep(codewords.kept, len(layout.entry_bits))
        paths, done = [], 0

        def coded(bits: int) -> None:
            nonlocal done
            done += bits
            self._report(done, sum(lengths))

        def found() -> Iterator[tuple[Floats, Floats]]:
            for at, vector in enumerate(self._vectors()):
                signs = vector_signs(self._space.seed, at, len(vector))
                paths.append(search(codewords.trellis(at), vector * signs, coded))
                yield vector, codewords.from_path(at, paths[-1])

        gains, matrix = self._calibrate(codewords, found(), map(gain_bits, allotments))
        body = SampleBody(table, layout, matrix, gains, tuple(paths))
        return seal(_written(self._sizing.header(size), body))

    def _by_indices(self, size: int) -> bytes:
        header, table = self._sizing.header(size), self._table
        scheme, loadings = INDEX_SCHEMES[header.scheme], None
        if scheme.joint and 1 < len(self._columns) <= MAX_JOINT_COLUMNS:
            loadings = principal_loadings(self._columns)
            loadings = loadings[:, : needed_components(loadings, 0.0)]
        layout, request = self._sizing.indexed(size, loadings)
        self._keep(self._space.dimensions, len(layout.entry_bits))
        vectors = list(self._vectors())

        dimensions = self._space.dimensions
        samples = np.column_stack(vectors) * math.sqrt(dimensions)
        for at in range(0 if layout.entry_bits else len(vectors)):
            samples[:, at] *= vector_signs(self._space.seed, at, dimensions)
        starts = range(0, dimensions, _COORDINATES_AT_ONCE)
        own = BitWriter()
        scheme.encode((samples[at : at + _COORDINATES_AT_ONCE] for at in starts), request, own)

        indices = read_indices(BitReader(own.to_bytes()), header, len(vectors))
        mains = layout.mains(table)
        codewords = Codewords.indexed(self._space, layout, mains, indices, len(vectors))
        found = ((v, codewords.from_indices(at, indices)) for at, v in enumerate(vectors))
        gains, matrix = self._calibrate(codewords, found, [layout.gain_bits] * len(vectors))
        content = _written(header, SampleBody(table, layout, matrix, gains))
        content.extend(own)
        return seal(content)

    def _keep(self, kept: int, components: int) -> None:
        if kept < self._space.dimensions:
            self._columns = unit(self._columns[:, :kept])
        if components:
            loadings = principal_loadings(self._columns)[:, :components]
            self._transform = (loadings / np.square(loadings).sum(axis=0)).T

    def _vectors(self) -> Iterator[Floats]:
        """Unit vectors, one at a time: the main ones, then the extras."""
        if self._transform is None:
            yield from self._columns
        else:
            yield from (unit(row @ self._columns) for row in self._transform)
        folded, space = self._folded, self._space
        everywhere = None
        for extra in self._table.extras:
            place = self._table.columns[extra.columns[0]].place
            vector = folded.excess(place) if extra.kind == "excess" else folded.presence(place)
            if extra.kind == "presence" and math.isfinite(space.span):
                everywhere = folded.everywhere() if everywhere is None else everywhere
                vector = vector - folded.counts[place] / space.span * everywhere
            yield unit(space.rotate(vector))

    def _calibrate(
        self, codewords: Codewords, found: Iterable[tuple[Floats, Floats]], bits: Iterable[int]
    ) -> tuple[tuple[Gain, ...], Matrix | None]:
        """Measure each (vector, codeword) pair."""
        gains, inner, noise = [], [], []
        for at, ((vector, word), width) in enumerate(zip(found, bits, strict=True)):
            if self._transform is None or at >= codewords.mains:
                gains.append(codewords.gain(at, float(dot(word, vector)), width))
                continue
            along = self._transform @ (self._columns @ word)
            gains.append(codewords.gain(at, float(np.linalg.norm(along)), width))
            angle = codewords.angle(at, gains[-1])
            inner.append(along / angle.cosine)
            noise.append(codewords.noise(at, angle))
        if self._transform is None:
            return tuple(gains), None
        loadings = self._columns @ self._columns.T @ self._transform.T
        widths, seed = codewords.layout.entry_bits, self._space.seed
        return tuple(gains), Matrix.fit(loadings, np.array(inner), np.array(noise), widths, seed)
