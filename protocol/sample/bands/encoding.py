"""From Alice's rows to a banded message, if one would be better than the flat code."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from protocol.arrays import Floats, dot, unit
from protocol.budget import ShortOfBits, least
from protocol.errors import BudgetError
from protocol.limits import MAX_MESSAGE_BYTES
from protocol.mixing.folded import Folded
from protocol.mixing.ordered import Blocked, Blocks, Held, is_held, points
from protocol.sample import joint
from protocol.sample.bands.body import BandedBody
from protocol.sample.bands.costs import Choice
from protocol.sample.bands.planning import DEAREST, Plan, Wanted, plan_bands
from protocol.sample.bands.reading import Shape
from protocol.sample.bands.runs import Holes
from protocol.sample.bands.shares import Paths, allotments
from protocol.sample.bands.vector import (
    BandedVector,
    FineBand,
    PathBand,
    VectorProbe,
    band_seed,
)
from protocol.sample.scheme import Job, Report
from protocol.sample.summary import Summary
from protocol.sample.trellis.design import Design, Designer
from protocol.sample.trellis.search import counting
from protocol.wire.constants import LAST_GAIN_BITS

# With fewer rows, bits a vector or variance in a long table's blocks, bands cannot pay their way.
_LEAST_ROWS, _LEAST_BITS, _LEAST_SHARE_IN_BLOCKS = 32, 64, 0.05
# Bob's work grows as the square of the joint components.
_MOST_COMPONENTS = 32
# The share of the bits that exact holes may always take.
_FOR_HOLES = 0.2
# Bands must promise this share of the flat code's variance, or less.
_WORTH_IT = 0.95
# How far the rounding of shares may take a band past its cap.
_TOLERANCE = 1.02
_ALL_BUT_EXACT = 1e-12
# A unit column is smooth if its squared changes add up to less than this. White noise has 2.
_MOST_ROUGHNESS = 1.0
# Filling its holes may make a unit column's sum of squares at most this large.
_MOST_FILLED_ENERGY = 3.0


def encode_in_bands(
    job: Job, folded: Folded, report: Report, to_beat: float = math.inf
) -> bytes | None:
    """Return None unless bands predict less variance than the flat code, and than `to_beat`."""
    if (ordered := _ordered(folded, job.summary)) is None:
        return None
    view, blocks = ordered
    places = [column.place for column in job.summary.columns]
    columns = np.array([view.standard(place) / math.sqrt(view.counts[place]) for place in places])
    size, rival = _rival(job, columns)
    if len(rival.allocation.entry_bits) > _MOST_COMPONENTS or rival.noise.max() < _ALL_BUT_EXACT:
        return None
    if 8 * size < _LEAST_BITS * job.summary.mains(rival.allocation.entry_bits):
        return None
    job = replace(job, given=replace(job.given, banded=True), names_width=blocks.shift > 0)
    for draft, plan in _promising_drafts(job, view, blocks, columns, rival, size):
        if draft.cost(plan) > to_beat:
            break
        with suppress(ShortOfBits):
            if message := draft.message(plan, report):
                return message
    return None


def _promising_drafts(
    job: Job, view: Folded, blocks: Blocks, columns: Floats, rival: Design, size: int
) -> list[tuple["_Draft", Plan]]:
    """Return the drafts that would beat the flat code, with the one that promises most first."""
    found = []
    for holes in _ways_to_list(job, view, blocks, rival, size):
        shape = Shape(job.summary, job.space.rows, blocks, rival.allocation.entry_bits, holes)
        on_cells = any(holes) and not job.options.compat and not job.given.profile
        flagged = replace(job, given=replace(job.given, scaled_on_cells=on_cells))
        draft = _Draft(flagged, view, shape, columns, rival, size)
        with suppress(ShortOfBits):
            if draft.promises(plan := draft.plan()):
                found.append((draft, plan))
    return sorted(found, key=lambda one: one[0].cost(one[1]))


def _ways_to_list(
    job: Job, view: Folded, blocks: Blocks, rival: Design, size: int
) -> Iterator[list[Holes | None]]:
    """Yield the holes to list, by pattern: first the cheap ones, and then all if they could fit."""
    summary, mains = job.summary, job.summary.mains(rival.allocation.entry_bits)
    if blocks.shift or job.options.gaps == "none":
        yield [None] * len(summary.patterns)
        return
    every = [Holes.of(view.presence(summary.columns[own[0]].place)) for own in summary.patterns]
    # Each run takes at least two bits, which rules out most long lists without counting them.
    lengths = [h.length if len(h.edges) <= 8 * size else math.inf for h in every]
    cheap = []
    for pattern, length in enumerate(lengths):
        of_presence = rival.allotments[mains + pattern] if summary.covers_gaps else 0
        cheap.append(length <= max(_FOR_HOLES * 8 * size / len(every), of_presence))
    yield [holes if listed else None for holes, listed in zip(every, cheap, strict=True)]
    if not (all(cheap) or job.options.compat) and sum(lengths) < 8 * size:
        yield [*every]


def _rival(job: Job, columns: Floats) -> tuple[int, Design]:
    """The flat code's size and design. Bands may reach an error that it cannot."""
    try:
        size = job.scheme.size(job)
        return size, Designer(job, job.bits(size)).best(columns)
    except BudgetError:
        if job.options.error is None:
            raise
        design = Designer(job, job.bits(MAX_MESSAGE_BYTES)).best(columns)
        lacking = float(design.forecast.variance(0).max()) / job.options.error**2
        return MAX_MESSAGE_BYTES, replace(design, noise=design.noise / lacking)


def _ordered(folded: Folded, summary: Summary) -> tuple[Folded, Blocks] | None:
    fold, space = folded.fold, folded.space
    if fold.series is None or not _LEAST_ROWS <= space.span < math.inf:
        return None
    if is_held(fold, space):
        return Held(fold, space), Blocks(points(space), 0)
    fold.series.summed()
    blocks = Blocks(points(space), fold.series.shift)
    view = Blocked(fold, space, blocks)
    share = max(view.share_in_blocks(column.place) for column in summary.columns)
    return (view, blocks) if share > _LEAST_SHARE_IN_BLOCKS + blocks.count / space.span else None


class _Draft:
    """A banded message in the making. Its caps are the noises of `rival`, of `size` bytes."""

    def __init__(
        self, job: Job, view: Folded, shape: Shape, columns: Floats, rival: Design, size: int
    ) -> None:
        self._job, self._view, self._rival, self._size = job, view, rival, size
        self._seed, self._by_error = job.space.seed, job.options.error is not None
        self._folded = job.space.dimensions if shape.blocks.shift else 0
        self._caps, self._entry_bits = rival.noise, rival.allocation.entry_bits
        self._mains = job.summary.mains(self._entry_bits)
        self._state_bits = rival.allocation.state_bits
        self._shape = shape
        self._columns = np.array([self._filled(at, column) for at, column in enumerate(columns)])
        self._wanted: list[Wanted] = []

    def _filled(self, at: int, column: Floats) -> Floats:
        """Interpolate across listed holes if the column is smooth. Zeros spread its spectrum."""
        if (holes := self._shape.holes_of(at)) is None:
            return column
        known = np.flatnonzero(holes.presence)
        filled = np.interp(np.arange(len(column)), known, column[known])
        smoother = np.square(np.diff(filled)).sum() < _MOST_ROUGHNESS
        return filled if smoother and dot(filled, filled) < _MOST_FILLED_ENERGY else column

    def plan(self) -> Plan:
        """Settle which vectors are sent, and cut them into bands."""
        summary, mains = self._job.summary, self._columns
        if self._entry_bits:
            mains = unit(joint.principal_transform(mains, self._mains) @ mains)
        for at, values in enumerate(mains):
            self._want(at, values)
        # Bob's picture of a held column stands in for its excess, unless it proves the noisier.
        excesses = {}
        for at, gap in enumerate(summary.gap_vectors, self._mains):
            if gap.kind == "excess" and not self._folded:
                excesses[gap.columns[0]] = at, gap
            elif gap in self._shape.gap_vectors:
                self._want(at, unit(summary.gap_value(gap, self._view)))
        self._keep_excesses(set(range(len(summary.columns))) - set(excesses))
        plan = self._cut()
        noise, spreads = self._picture_noise(plan), summary.excess_spreads(self._seed)
        # Each side is the variance that one row which Bob lacks adds to the sum of her squares.
        needed = {
            column: (at, gap)
            for column, (at, gap) in excesses.items()
            if 2 * noise[column] * (noise[column] + 2)
            > spreads[column] ** 2 * self._caps[at] * self._job.space.span
        }
        if not needed:
            return plan
        for at, gap in needed.values():
            self._want(at, unit(summary.gap_value(gap, self._view)))
        self._keep_excesses(set(needed))
        return self._cut()

    def promises(self, plan: Plan) -> bool:
        """Whether the plan meets its caps, with less error than the flat code or fewer bytes."""
        choice = plan.bands.at(self._price(plan))
        spare = self._bits(self._size) - plan.side_bits - float(choice.bits.sum())
        if self._by_error:
            return spare > (1 - _WORTH_IT) * 8 * self._size
        flat = float(self._rival.weights @ self._caps)
        return spare >= 0 and plan.variance(choice) < _WORTH_IT * flat

    def cost(self, plan: Plan) -> float:
        """Return the predicted variance, or for a stated error the bits. Less is better."""
        choice = plan.bands.at(self._price(plan))
        if self._by_error:
            return plan.side_bits + float(choice.bits.sum()) - self._bits(self._size)
        # Holes that are neither listed nor covered widen an interval by about their share.
        unlisted = 0.0
        for at, column in enumerate(self._job.summary.columns):
            if not self._job.summary.covers_gaps and self._shape.holes_of(at) is None:
                unlisted += (
                    1 - (self._job.space.rows - column.missing) / self._job.space.span
                ) ** 2
        return plan.variance(choice) + unlisted

    def _want(self, at: int, values: Floats) -> None:
        """`at` is the vector's number in the flat design."""
        weight, cap = self._rival.weights[at], self._caps[at]
        self._wanted.append(Wanted(values, weight, cap, at < self._mains, self._folded))

    def _keep_excesses(self, kept: set[int]) -> None:
        """Of the job's summary, leave only what is still to be sent."""
        summary = self._job.summary
        columns = (
            replace(c, excess=c.excess * (at in kept)) for at, c in enumerate(summary.columns)
        )
        summary = replace(summary, columns=tuple(columns))
        shape = replace(self._shape, summary=summary)
        shared = any(column.like_previous for column in summary.columns)
        if not (self._folded or shape.gap_vectors or shared):
            shape = replace(shape, summary=replace(summary, covers_gaps=False))
        self._shape = shape

    def _body(self, vectors: list[BandedVector]) -> BandedBody:
        return BandedBody(self._shape.summary, self._shape, self._state_bits, vectors)

    def _room(self, size: int) -> int:
        """The bits for the outline, the shares and the path bands."""
        bits = replace(self._job, summary=self._shape.summary).bits(size)
        return bits - joint.matrix_bits(len(self._columns), self._shape.entry_bits)

    def _bits(self, size: int) -> int:
        """The bits for the vectors' maps and bands."""
        gains = LAST_GAIN_BITS * len(self._wanted)
        return self._room(size) - self._body([]).outline().position - gains

    def _price(self, plan: Plan) -> float:
        return DEAREST if self._by_error else plan.price(self._bits(self._size))

    def _cut(self) -> Plan:
        bits = None if self._by_error else self._bits(self._size)
        plan = plan_bands(self._wanted, len(self._entry_bits), bits, self._state_bits)
        if self._entry_bits and not self._by_error:
            # The matrix must be as much finer as the bands are.
            loadings = joint.principal_loadings(self._columns)[:, : self._mains]
            noise = self._price(plan) * 8 * self._size / len(loadings)
            expected = abs(self._job.options.expect or 0.0)
            finer = joint.choose_entry_bits(loadings, 8 * self._size, expected, min(noise, 1.0))
            widths = tuple(map(max, finer, self._entry_bits))
            self._shape = replace(self._shape, entry_bits=widths)
        return plan

    def _picture_noise(self, plan: Plan) -> Floats:
        """The variance of each column's standardised probe in a row."""
        noise = plan.bands.at(self._price(plan)).noise * plan.bands.sizes
        mains = np.bincount(plan.vector_of, noise)[: self._mains]
        if not self._entry_bits:
            return np.asarray(mains)
        return np.square(joint.principal_loadings(self._columns)[:, : self._mains]) @ mains

    def message(self, plan: Plan, report: Report) -> bytes | None:
        """None if the fine bands leave too few bits after all."""
        size, held_back = self._size, 0.0
        for _ in range(4):
            price = DEAREST if self._by_error else plan.price(self._bits(size) - held_back)
            choice = plan.bands.at(price)
            body = self._body(self._outlines(plan, choice))
            used, paths = body.outline().position, Paths(plan.bands, ~choice.fine)
            if self._by_error:
                size = self._least_size(paths, used)
                if size >= self._size:
                    return None
            if (shares := paths.shares(self._room(size) - used, _TOLERANCE)) is not None:
                return self._coded(
                    replace(body, shares=shares), size, self._room(size) - used, report
                )
            held_back += max(paths.least_bits + used - self._room(size), 0) + 4
        return None

    def _least_size(self, paths: Paths, used: int) -> int:
        return least(lambda size: paths.shares(self._room(size) - used, 1.0) is not None)

    def _outlines(self, plan: Plan, choice: Choice) -> list[BandedVector]:
        vectors = []
        for at, wanted in enumerate(self._wanted):
            vectors.append(BandedVector(wanted.cosines, wanted.map, []))
            for number, band in enumerate(np.flatnonzero(plan.vector_of == at).tolist()):
                values, seed = self._band(at, number)
                vectors[-1].bands.append(
                    FineBand.of(values, int(choice.fineness[band]), seed)
                    if choice.fine[band]
                    else PathBand.announced(values)
                )
        return vectors

    def _band(self, at: int, number: int) -> tuple[Floats, int]:
        wanted = self._wanted[at]
        members = wanted.map.with_band(self._folded).members(number)
        return wanted.coefficients[members], band_seed(self._seed, at, number)

    def _coded(self, body: BandedBody, size: int, bits: int, report: Report) -> bytes:
        vectors, waiting, count = body.vectors, body.path_bands(self._folded), len(self._entry_bits)
        coded = counting(report, bits)
        for (at, number, band, _), allotment in zip(
            waiting, allotments(bits, body.shares), strict=True
        ):
            announced = PathBand(band.octave, allotment, self._state_bits)
            vectors[at].bands[number] = announced.coded(*self._band(at, number), coded)
        probes = [VectorProbe(v, at, self._job.space, count) for at, v in enumerate(vectors)]
        components = np.array([wanted.coefficients for wanted in self._wanted[:count]])
        for at, (probe, wanted) in enumerate(zip(probes, self._wanted, strict=True)):
            gain = probe.last_gain(components if at < count else wanted.coefficients[None])
            vectors[at] = replace(vectors[at], gain=gain)
            probe.calibrate(gain)
        if count:
            matrix = joint.JointMatrix.fit(
                self._columns @ np.array([wanted.values for wanted in self._wanted[:count]]).T,
                np.array([probe.values for probe in probes[:count]]) @ components.T,
                np.array([probe.worst for probe in probes[:count]]),
                self._shape.entry_bits,
                self._seed,
                dot(self._columns, self._columns),
            )
            body = replace(body, matrix=matrix)
        return replace(self._job, summary=body.summary).message(size, body.written(self._folded))
