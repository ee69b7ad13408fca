"""One banded message in the making: which vectors it sends, their bands, and their codewords."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from protocol.arrays import Floats, dot, unit
from protocol.budget import least
from protocol.mixing.folded import Folded
from protocol.sample import joint
from protocol.sample.bands.body import BandedBody
from protocol.sample.bands.costs import BandCodings
from protocol.sample.bands.planning import DEAREST, BandPlan, VectorToCode, plan_bands
from protocol.sample.bands.reading import BodyShape
from protocol.sample.bands.shares import Paths, allotments
from protocol.sample.bands.vector import (
    BandedVector,
    FineBand,
    PathBand,
    VectorProbe,
    band_seed,
)
from protocol.sample.scheme import Job, Report
from protocol.sample.summary import GapVector
from protocol.sample.trellis.design import Design
from protocol.sample.trellis.search import cumulative_progress
from protocol.wire.constants import LAST_GAIN_BITS

# Bands must promise this share of the flat code's variance, or less.
_WORTH_IT = 0.95
# How far the rounding of shares may take a band past its cap.
_TOLERANCE = 1.02
# Fine bands may take more bits than planned. Each further try holds back the excess and a margin.
_MOST_TRIES = 4
_MARGIN_BITS = 4
# A unit column is smooth if its squared changes add up to less than this. White noise has 2.
_MOST_ROUGHNESS = 1.0
# Filling its holes may make a unit column's sum of squares at most this large.
_MOST_FILLED_ENERGY = 3.0


class _Excess(NamedTuple):
    """The gap vector of one column's z² − 1, and its number in the flat code's design."""

    column: int
    design_index: int
    gap: GapVector


class BandedDraft:
    """A banded message in the making.

    Call `plan` once, which settles the vectors and the summary. Then judge the plan with
    `beats_flat_code` and `cost`, and write it with `message`.

    `rival` is the flat code's design for `size` bytes, and no band may have more noise than it has.
    `columns` are Alice's unit columns in `view`'s coordinates.
    """

    def __init__(
        self, job: Job, view: Folded, shape: BodyShape, columns: Floats, rival: Design, size: int
    ) -> None:
        self._job = job
        self._view = view
        self._rival = rival
        self._size = size
        self._seed = job.space.seed
        self._by_error = job.options.error is not None
        self._fold_size = job.space.dimensions if shape.blocks.shift else 0
        self._caps = rival.noise
        self._entry_bits = rival.allocation.entry_bits
        self._main_count = job.summary.mains(self._entry_bits)
        self._state_bits = rival.allocation.state_bits
        self._shape = shape
        self._columns = np.array([self._filled(at, column) for at, column in enumerate(columns)])
        self._vectors: list[VectorToCode] = []

    def _filled(self, at: int, column: Floats) -> Floats:
        """Interpolate across listed holes if the column is smooth. Zeros spread its spectrum."""
        if (holes := self._shape.holes_of(at)) is None:
            return column
        known = np.flatnonzero(holes.presence)
        filled = np.interp(np.arange(len(column)), known, column[known])
        smoother = np.square(np.diff(filled)).sum() < _MOST_ROUGHNESS
        return filled if smoother and dot(filled, filled) < _MOST_FILLED_ENERGY else column

    def plan(self) -> BandPlan:
        """Settle which vectors are sent, and cut them into bands."""
        summary, main_vectors = self._job.summary, self._columns
        if self._entry_bits:
            transform = joint.principal_transform(main_vectors, self._main_count)
            main_vectors = unit(transform @ main_vectors)
        for design_index, values in enumerate(main_vectors):
            self._add_vector(design_index, values)
        # Bob can estimate a held column's z² − 1 from its probe. So a first plan leaves those
        # vectors out, and shows how noisy the probes will be.
        left_out = []
        for design_index, gap in enumerate(summary.gap_vectors, self._main_count):
            if gap.kind == "excess" and not self._fold_size:
                left_out.append(_Excess(gap.columns[0], design_index, gap))
            elif gap in self._shape.gap_vectors:
                self._add_vector(design_index, unit(summary.gap_value(gap, self._view)))
        self._keep_excesses(set(range(len(summary.columns))) - {own.column for own in left_out})
        plan = self._cut()
        needed = self._worth_sending(left_out, plan)
        if not needed:
            return plan
        for excess in needed:
            self._add_vector(excess.design_index, unit(summary.gap_value(excess.gap, self._view)))
        self._keep_excesses({excess.column for excess in needed})
        return self._cut()

    def _worth_sending(self, excesses: list[_Excess], plan: BandPlan) -> list[_Excess]:
        """Return the excesses that would tell Bob more than their columns' probes will."""
        noises, spreads = self._picture_noise(plan), self._job.summary.excess_spreads(self._seed)
        worth = []
        for excess in excesses:
            # Both are the variance that one row which Bob lacks adds to the sum of her squares.
            noise, cap = noises[excess.column], self._caps[excess.design_index]
            from_probe = 2 * noise * (noise + 2)
            from_excess = spreads[excess.column] ** 2 * cap * self._job.space.span
            if from_probe > from_excess:
                worth.append(excess)
        return worth

    def beats_flat_code(self, plan: BandPlan) -> bool:
        """Say whether the plan meets its caps, and beats the flat code in error or in bytes."""
        choice = plan.bands.at(self._price(plan))
        spare = self._band_bits(self._size) - plan.side_bits - float(choice.bits.sum())
        if self._by_error:
            return spare > (1 - _WORTH_IT) * 8 * self._size
        flat = float(self._rival.weights @ self._caps)
        return spare >= 0 and plan.variance(choice) < _WORTH_IT * flat

    def cost(self, plan: BandPlan) -> float:
        """Return the predicted variance, or for a stated error the bits. Less is better."""
        choice = plan.bands.at(self._price(plan))
        if self._by_error:
            return plan.side_bits + float(choice.bits.sum()) - self._band_bits(self._size)
        # Holes that are neither listed nor covered widen an interval by about their share.
        unlisted = 0.0
        for at, column in enumerate(self._job.summary.columns):
            if not self._job.summary.covers_gaps and self._shape.holes_of(at) is None:
                cells = self._job.space.rows - column.missing
                unlisted += (1 - cells / self._job.space.span) ** 2
        return plan.variance(choice) + unlisted

    def _add_vector(self, design_index: int, values: Floats) -> None:
        """Add a vector to be coded. It is vector `design_index` of the flat code's design."""
        weight, cap = self._rival.weights[design_index], self._caps[design_index]
        is_main = design_index < self._main_count
        self._vectors.append(VectorToCode(values, weight, cap, is_main, self._fold_size))

    def _keep_excesses(self, kept: set[int]) -> None:
        """Drop the excesses that are not `kept`, and the cover if nothing then needs it."""
        summary = self._job.summary
        columns = [
            column if at in kept else replace(column, excess=0)
            for at, column in enumerate(summary.columns)
        ]
        summary = replace(summary, columns=tuple(columns))
        shape = replace(self._shape, summary=summary)
        shared = any(column.like_previous for column in summary.columns)
        if not (self._fold_size or shape.gap_vectors or shared):
            shape = replace(shape, summary=replace(summary, covers_gaps=False))
        self._shape = shape

    def _body(self, vectors: list[BandedVector]) -> BandedBody:
        return BandedBody(self._shape.summary, self._shape, self._state_bits, vectors)

    def _body_bits(self, size: int) -> int:
        """Return the bits for the outline, the shares and the path bands."""
        bits = replace(self._job, summary=self._shape.summary).bits(size)
        return bits - joint.matrix_bits(len(self._columns), self._shape.entry_bits)

    def _band_bits(self, size: int) -> int:
        """Return the bits for the vectors' maps and bands."""
        gains = LAST_GAIN_BITS * len(self._vectors)
        return self._body_bits(size) - self._body([]).outline().position - gains

    def _price(self, plan: BandPlan) -> float:
        """Return the price at which the plan just fills the message."""
        return DEAREST if self._by_error else plan.price(self._band_bits(self._size))

    def _cut(self) -> BandPlan:
        """Cut the vectors into bands, and refine any joint matrix to match."""
        bits = None if self._by_error else self._band_bits(self._size)
        plan = plan_bands(self._vectors, len(self._entry_bits), bits, self._state_bits)
        if self._entry_bits and not self._by_error:
            # The matrix must be as much finer as the bands are. A noise that falls as one over the
            # bits is about the price of a bit times all the bits, shared among the columns.
            loadings = joint.principal_loadings(self._columns)[:, : self._main_count]
            noise = self._price(plan) * 8 * self._size / len(loadings)
            expected = abs(self._job.options.expect or 0.0)
            finer = joint.choose_entry_bits(loadings, 8 * self._size, expected, min(noise, 1.0))
            widths = tuple(map(max, finer, self._entry_bits))
            self._shape = replace(self._shape, entry_bits=widths)
        return plan

    def _picture_noise(self, plan: BandPlan) -> Floats:
        """Return the variance that each column's standardised probe will have in a row."""
        noise = plan.bands.at(self._price(plan)).noise * plan.bands.sizes
        main_noises = np.bincount(plan.vector_of, noise)[: self._main_count]
        if not self._entry_bits:
            return np.asarray(main_noises)
        return (
            np.square(joint.principal_loadings(self._columns)[:, : self._main_count]) @ main_noises
        )

    def message(self, plan: BandPlan, report: Report) -> bytes | None:
        """Write the message, or return None if the fine bands leave too few bits after all."""
        size, held_back = self._size, 0.0
        for _ in range(_MOST_TRIES):
            price = DEAREST if self._by_error else plan.price(self._band_bits(size) - held_back)
            choice = plan.bands.at(price)
            body = self._body(self._outlines(plan, choice))
            used = body.outline().position
            paths = Paths(plan.bands, ~choice.fine)
            if self._by_error:
                size = self._least_size(paths, used)
                if size >= self._size:
                    return None
            if (shares := paths.shares(self._body_bits(size) - used, _TOLERANCE)) is not None:
                return self._coded(
                    replace(body, shares=shares), size, self._body_bits(size) - used, report
                )
            held_back += max(paths.least_bits + used - self._body_bits(size), 0) + _MARGIN_BITS
        return None

    def _least_size(self, paths: Paths, used: int) -> int:
        """Return the fewest bytes in which the path bands meet their caps."""
        return least(lambda size: paths.shares(self._body_bits(size) - used, 1.0) is not None)

    def _outlines(self, plan: BandPlan, choice: BandCodings) -> list[BandedVector]:
        """Round each fine band, and announce each path band."""
        vectors = []
        for at, vector_to_code in enumerate(self._vectors):
            vectors.append(BandedVector(vector_to_code.cosines, vector_to_code.map, []))
            for number, band in enumerate(np.flatnonzero(plan.vector_of == at).tolist()):
                values, seed = self._band(at, number)
                vectors[-1].bands.append(
                    FineBand.of(values, int(choice.fineness[band]), seed)
                    if choice.fine[band]
                    else PathBand.announced(values)
                )
        return vectors

    def _band(self, at: int, number: int) -> tuple[Floats, int]:
        """Return the coefficients and the seed of one band of one vector."""
        vector_to_code = self._vectors[at]
        members = vector_to_code.map.with_band(self._fold_size).members(number)
        return vector_to_code.coefficients[members], band_seed(self._seed, at, number)

    def _coded(self, body: BandedBody, size: int, bits: int, report: Report) -> bytes:
        """Search for the paths, measure the last gains and any matrix, and write the message."""
        vectors = body.vectors
        components = len(self._entry_bits)
        progress = cumulative_progress(report, bits)
        waiting = body.path_bands(self._fold_size)
        for placed, allotment in zip(waiting, allotments(bits, body.shares), strict=True):
            values, seed = self._band(placed.vector, placed.number)
            announced = PathBand(placed.band.octave, allotment, self._state_bits)
            vectors[placed.vector].bands[placed.number] = announced.coded(values, seed, progress)

        true = np.array([own.coefficients for own in self._vectors])
        probes = []
        for number, vector in enumerate(vectors):
            probe = VectorProbe(vector, number, self._job.space, components)
            gain = probe.last_gain(true[:components] if number < components else true[[number]])
            vectors[number] = replace(vector, gain=gain)
            probe.calibrate(gain)
            probes.append(probe)
        if components:
            in_rows = np.array([own.values for own in self._vectors[:components]])
            joint_probes = np.array([probe.values for probe in probes[:components]])
            matrix = joint.JointMatrix.fit(
                loadings=self._columns @ in_rows.T,
                inner=joint_probes @ true[:components].T,
                noise=np.array([probe.worst for probe in probes[:components]]),
                entry_bits=self._shape.entry_bits,
                seed=self._seed,
                squares=dot(self._columns, self._columns),
            )
            body = replace(body, matrix=matrix)
        return replace(self._job, summary=body.summary).message(size, body.written(self._fold_size))
