"""Bob's p-values. How smooth his columns are is kept in the same pass that folds them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bob.readings import Readings
from party.sources.base import Source
from protocol.arrays import Floats, unit
from protocol.inference.chance import (
    Centred,
    Unrelated,
    powers,
    scores,
    two_sided,
    variance_if_alike,
)
from protocol.inference.evidence import Evidence
from protocol.limits import MAX_HELD_CELLS, MAX_LAG_CELLS
from protocol.message import SampleMessage
from protocol.mixing.fold import Fold, FoldPlan
from protocol.mixing.folded import Folded
from protocol.mixing.ordered import Held
from protocol.mixing.series import SeriesPlan
from protocol.mixing.space import Space

# Beyond these, finding how smooth the columns are would cost more than the rest of an estimate.
_MOST_HELD_ROWS, _MOST_BLOCKS = 1 << 18, 1 << 14
# A Gaussian has the kurtosis 3. The rest is a margin for a short column's luck.
_GAUSSIAN_FOURTH = 4.0
# The bound from spikes is loose for small scores, where it is not needed.
_MOST_BY_SPIKES = 0.1
# A pair's r is taken to be at least the near end of its interval at this level.
_SURE = 0.95


def keeping_order(message: SampleMessage, source: Source) -> FoldPlan:
    """Return the message's plan, with as much of the rows' order as fits in a fixed memory.

    A message with a bit for every row is a sharp picture of them, so those are always held.
    """
    plan = message.plan
    each = max(MAX_HELD_CELLS // len(source.columns), 1 << 10)
    held, blocks = min(each, _MOST_HELD_ROWS), min(1 << each.bit_length() - 3, _MOST_BLOCKS)
    rows = plan.grid.length if plan.grid else message.header.rows and message.header.rows.exact
    if rows and rows <= message.ledger["total"]:
        held = max(held, rows)
    series = plan.series or SeriesPlan(held, blocks)
    if plan.series is None and not plan.keyed and source.rows and source.rows > held:
        # The blocks would grow to this size anyway.
        series = SeriesPlan(0, blocks, ((source.rows - 1) // blocks).bit_length())
    return replace(plan, series=replace(series, blocks=max(series.blocks, blocks)))


def rows_in_order(readings: Readings, fold: Fold) -> Held | None:
    """Return Bob's rows in order, if he has kept them and can hold Alice's pictures as well."""
    space, columns = readings.first.space(fold.rows), readings.first.body.summary.columns
    most = min(MAX_HELD_CELLS, MAX_LAG_CELLS // len(readings.messages)) // max(len(columns), 1)
    is_kept = fold.series is not None and fold.series.whole and space.span <= most
    return Held(fold, space) if is_kept else None


def p_values(readings: Readings, fold: Fold, held: Held | None, evidence: Evidence) -> Floats:
    """Return each pair's p-value. `fold` is the first message's, and `held` has any rows of it."""
    space = readings.first.space(fold.rows)
    if evidence.overlap is None:
        return np.full(evidence.estimate.shape, np.nan)
    if held is not None:
        return with_undefined(_from_rows(readings, held, evidence), evidence)
    varying = np.flatnonzero(~fold.constant).tolist()
    inflation = np.ones(len(fold.names))
    if fold.series is not None:
        inflation[varying] = _inflation(fold, space, varying)
    overlap = np.maximum(evidence.overlap, 1.0)
    message = evidence.variance(np.zeros_like(overlap))
    sizes = scores(evidence, message + inflation / overlap)
    # By Markov's inequality, the fourth moment that spikes add to r bounds how often they meet.
    spikes = _spikiness(Folded(fold, space)) ** 2 / overlap
    by_spikes = spikes / np.maximum(np.abs(evidence.estimate), 1e-12) ** 4
    return np.asarray(np.maximum(two_sided(sizes), np.minimum(by_spikes, _MOST_BY_SPIKES)))


def with_undefined(chances: Floats, evidence: Evidence) -> Floats:
    """Put NaN where a pair has no estimate, and 1 where its interval says nothing."""
    chances = np.where(np.asarray(evidence.allowance) >= 2, 1.0, chances)
    return np.where(np.isnan(evidence.estimate), np.nan, chances)


def _from_rows(readings: Readings, his: Held, evidence: Evidence) -> Floats:
    """Return each pair's p-value from Alice's pictures and Bob's held rows."""
    probes, columns = readings.pooled(his.fold.rows), readings.first.body.summary.columns
    hers = [Unrelated(probe.values, probe.presence) for probe in probes]
    chances = np.full(evidence.estimate.shape, np.nan)
    low, high = evidence.interval(_SURE)
    least_r = np.maximum(low, -high)
    for place in np.flatnonzero(~his.fold.constant).tolist():
        centred = Centred(his.standard(place), his.presence(place) > 0)
        for column, unrelated in zip(columns, hers, strict=True):
            pair = column.place, place
            chances[pair] = unrelated.chance(centred, least_r[pair]).p_value
    return chances


def _spikiness(folded: Folded) -> Floats:
    """Return the sum of each unit column's fourth powers, beyond what a Gaussian column has.

    A spike stays a spike in the fold. Alice's column is taken to be as spiky as Bob's.
    """
    in_use = min(folded.fold.rows, folded.space.dimensions)
    fourths = [np.sum(unit(folded.standard(at)) ** 4) for at in range(len(folded.counts))]
    return np.maximum(np.array(fourths) - _GAUSSIAN_FOURTH / in_use, 0.0)


def _inflation(fold: Fold, space: Space, columns: Sequence[int]) -> list[float]:
    """Return how many times further each column strays by chance than a white one, in variance."""
    assert fold.series is not None
    series = fold.series
    folded = Folded(fold, space)
    series.summed()
    first = fold.keys.least >> series.shift if fold.plan.keyed else 0
    rows, absent, values, _ = series.blocks(first, series.plan.blocks)
    factors = []
    for column in columns:
        cells = rows - absent[column]
        count = float(folded.counts[column])
        totals = folded.standard_of(column, values[column], cells)
        filled = cells > 0
        slow = powers(totals[filled] / np.sqrt(cells[filled] * count))
        factors.append(max(count * variance_if_alike(slow, count), 1.0))
    return factors
