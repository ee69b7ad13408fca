"""From Alice's rows to a banded message, if one would be better than the flat code."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from protocol.arrays import Floats
from protocol.budget import ShortOfBits
from protocol.errors import BudgetError
from protocol.limits import MAX_MESSAGE_BYTES
from protocol.mixing.folded import Folded
from protocol.mixing.ordered import Blocked, Blocks, Held, is_held, points
from protocol.sample.bands.draft import BandedDraft
from protocol.sample.bands.planning import BandPlan
from protocol.sample.bands.reading import BodyShape
from protocol.sample.bands.runs import Holes
from protocol.sample.scheme import Job, Report
from protocol.sample.summary import Summary
from protocol.sample.trellis.design import Design, Designer

# With fewer rows, bits a vector or variance in a long table's blocks, bands cannot pay their way.
_LEAST_ROWS, _LEAST_BITS, _LEAST_SHARE_IN_BLOCKS = 32, 64, 0.05
# Bob's work grows as the square of the joint components.
_MOST_COMPONENTS = 32
# The share of the bits that exact holes may always take.
_FOR_HOLES = 0.2
_ALL_BUT_EXACT = 1e-12


class _PlannedDraft(NamedTuple):
    """A draft, its plan, and what that predicts."""

    draft: BandedDraft
    plan: BandPlan
    cost: float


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
    for draft, plan, cost in _promising_drafts(job, view, blocks, columns, rival, size):
        if cost > to_beat:
            break
        with suppress(ShortOfBits):
            if message := draft.message(plan, report):
                return message
    return None


def _promising_drafts(
    job: Job, view: Folded, blocks: Blocks, columns: Floats, rival: Design, size: int
) -> list[_PlannedDraft]:
    """Return the drafts that would beat the flat code, with the one that promises most first."""
    found = []
    for holes in _ways_to_list(job, view, blocks, rival, size):
        shape = BodyShape(job.summary, job.space.rows, blocks, rival.allocation.entry_bits, holes)
        on_cells = any(holes) and not job.options.compat and not job.given.profile
        flagged = replace(job, given=replace(job.given, scaled_on_cells=on_cells))
        draft = BandedDraft(flagged, view, shape, columns, rival, size)
        with suppress(ShortOfBits):
            if draft.beats_flat_code(plan := draft.plan()):
                found.append(_PlannedDraft(draft, plan, draft.cost(plan)))
    return sorted(found, key=lambda planned: planned.cost)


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
    """Return the flat code's size and design.

    Bands may reach an error that it cannot. Its noises are then scaled down to that error.
    """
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
    """Return Alice's vectors in the order of her rows, or None if bands could not use that."""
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
