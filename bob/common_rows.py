"""How Bob gets from a pool of messages to each pair's r over the rows that both sides have.

There are three ways, from best to worst:

1. An exact message gives r itself.
2. The sums over the common rows are measured: from what a message sends to cover gaps, or from its
   probe as a picture of Alice's rows.
3. A few rows that only one side has are assumed to be ordinary.

Each way pools the messages that it can use, and each pair takes the way that leaves it the
narrowest interval. So one more message never costs an answer.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bob.exact import exact_evidence
from bob.matching import COVER
from bob.readings import Readings
from protocol.arrays import Bools, Floats, Ints
from protocol.errors import MismatchError
from protocol.inference.evidence import Evidence
from protocol.inference.fit import FIT_FIELDS, Units, fit
from protocol.inference.pooling import check_agreement, pool
from protocol.limits import MAX_HELD_CELLS
from protocol.message import SampleMessage
from protocol.mixing.fold import Fold
from protocol.mixing.ordered import Held, is_held
from protocol.sample.covered import CommonSums, RowRange
from protocol.sample.picture import picture_sums
from protocol.sample.uncovered import (
    MOST_UNSHARED,
    allow_for_unshared,
    assumed_sums,
    unshared_shares,
)

# An interval reaches about this many standard errors each way.
_REACH = 2.0
# Bob assumes nothing unless measuring would make the interval this many times wider.
_WORTH_ASSUMING = 1.5
# An assumed r that is this many standard errors beyond the measured one is taken to be wrong.
_CONTRADICTION = 3.0
# The rescaled estimate is the one that the format fixes. It is reported while it is within this
# many standard errors of the measured one.
_AS_GOOD = 1.0


@dataclass(frozen=True)
class _Way:
    """One way to an answer for every pair. Only a fit needs the sums, so they wait for one."""

    evidence: Evidence
    sums: Callable[[], CommonSums]
    # The evidence that goes with the sums, if that is not the same.
    for_fit: Callable[[], Evidence] | None = None

    @classmethod
    def measured(cls, parts: Sequence[CommonSums]) -> "_Way":
        sums = CommonSums.pooled(parts)
        return cls(sums.evidence(), lambda: sums)

    def half_width(self, r: Floats) -> Floats:
        return np.asarray(_REACH * np.sqrt(self.evidence.variance(r)) + self.evidence.allowance)


@dataclass(frozen=True)
class PairAnswers:
    """For each pair, the way that was `taken`, its evidence, and the estimate to be `reported`.

    `assumed` marks the pairs that rest on an assumption, and `refused` those with no answer.
    `common_rows` bounds the number of common rows, if they were measured.
    """

    ways: Sequence[_Way]
    taken: Ints
    evidence: Evidence
    reported: Floats
    assumed: Bools
    refused: Bools
    common_rows: RowRange | None

    def fit(self, units: Units, confidence: float) -> dict[str, Floats]:
        """Return the fields of a fit, with each pair's from its own way."""
        fields = {name: np.full(self.taken.shape, np.nan) for name in FIT_FIELDS}
        for number in np.unique(self.taken).tolist():
            way = self.ways[number]
            evidence = way.for_fit() if way.for_fit else self.evidence
            for name, values in fit(way.sums(), evidence, units, confidence).items():
                fields[name] = np.where(self.taken == number, values, fields[name])
        return fields


class CommonRows:
    """The messages of one estimate, each with Bob's fold for it.

    `hers` is a column of Alice's counts of cells, and `his` a row of Bob's. `unshared` is the most
    of either side's cells that the other may lack, leaving aside the `shift` rows of a lag.
    """

    def __init__(
        self, readings: Readings, folds: Sequence[Fold], same_rows: bool, shift: int
    ) -> None:
        self._readings = readings
        self._folds = folds
        self._same_rows = same_rows
        self.shift = shift
        self._rows = folds[0].rows
        self._summary = readings.first.body.summary
        self._space = space = readings.first.space(self._rows)
        self._possible = space.rows if same_rows else space.span
        self.hers = np.array([[space.rows - c.missing] for c in self._summary.columns], dtype=float)
        self.his = np.maximum(self._rows - folds[0].missing, 1.0)[None]
        self.unshared = np.maximum(*unshared_shares(self.hers, self.his + shift, self._possible))
        self._complete = (self.hers == self._possible) & (self.his == self._possible)
        self._filters = readings.first.header.filters
        self._is_exact = any(message.body.exact for message in readings.messages)

    def choose(self) -> PairAnswers:
        """Answer each pair in the best way that the messages allow."""
        messages = self._readings.messages
        exact, covering, pictured, rescaled = [], [], [], []
        # Each message's own best answer, to see whether they agree.
        parts = []
        for message, fold in zip(messages, self._folds, strict=True):
            if message.body.exact:
                exact.append(self._exact_way(message, fold))
                parts.append(exact[-1].evidence)
            elif message.body.covers_gaps:
                covering.append(self._covering_sums(message, fold))
                parts.append(covering[-1].evidence())
            elif np.isfinite(self._possible):
                rescaled.append(self._rescaled(message, fold))
                parts.append(rescaled[-1])
                if self._held is not None:
                    pictured.append(self._pictured_sums(message, self._held))
                    parts[-1] = pictured[-1].evidence()
        if not parts:
            raise MismatchError(
                f"the rows differ: Alice's {self._space.rows:,} keys are not Bob's {self._rows:,}, "
                f"and the message does not cover gaps; {COVER}"
            )
        if exact:
            way = replace(exact[0], evidence=pool([way.evidence for way in exact]))
            return self._chosen([way], None, parts)
        assumed = None
        if rescaled:
            evidence = pool([*rescaled, *(sums.evidence() for sums in covering)])
            counts = self.hers, self.his, self._possible
            assumed = _Way(evidence, lambda: assumed_sums(evidence, *counts))
        return self._chosen(_measured_ways([*covering, *pictured]), assumed, parts)

    def ranked_on_other_rows(self, evidence: Evidence) -> Bools:
        """Mark the pairs whose ranks were taken among more cells than both sides have."""
        if not (self._filters and self._filters.ranks) or self._ranks_again:
            return np.zeros(self._complete.shape, dtype=bool)
        return np.asarray(np.asarray(evidence.overlap) < np.maximum(self.hers, self.his) - 1e-6)

    @property
    def _ranks_again(self) -> bool:
        """A focus asks for ranks among all the rows, so only without one are they taken again."""
        filters = self._filters
        return self._is_exact and filters is not None and filters.ranks and not filters.focus

    @cached_property
    def _held(self) -> Held | None:
        """Bob's rows in order, if he has kept them and a picture would tell him anything."""
        if self._complete.all() or len(self.hers) * self._space.span > MAX_HELD_CELLS:
            return None
        for message, fold in zip(self._readings.messages, self._folds, strict=True):
            if is_held(fold, space := message.space(self._rows)):
                return Held(fold, space)
        return None

    def _exact_way(self, message: SampleMessage, fold: Fold) -> _Way:
        assert message.body.exact is not None
        held = message.body.view(fold, message.space(self._rows))
        assert isinstance(held, Held)
        evidence = exact_evidence(message.body.exact.values, held, ranks=self._ranks_again)

        def sums() -> CommonSums:
            return self._covering_sums(message, fold)

        return _Way(evidence, sums, lambda: sums().evidence())

    def _covering_sums(self, message: SampleMessage, fold: Fold) -> CommonSums:
        folded = message.body.view(fold, message.space(self._rows))
        probes = self._readings.probes(message, self._rows)
        return message.body.common_sums(probes, folded, self._same_rows)

    def _pictured_sums(self, message: SampleMessage, held: Held) -> CommonSums:
        probes = self._readings.probes(message, self._rows)
        return picture_sums(probes, message.body.summary, held, self._same_rows)

    def _rescaled(self, message: SampleMessage, fold: Fold) -> Evidence:
        folded = message.body.view(fold, message.space(self._rows))
        columns = ((folded.standard(j)[None], count) for j, count in enumerate(self.his.T))
        cosines = self._readings.probes(message, self._rows).measure(columns).cosines(0)
        return allow_for_unshared(cosines, self.hers, self.his, self._possible)

    def _chosen(
        self, measured: list[_Way], assumed: _Way | None, parts: list[Evidence]
    ) -> PairAnswers:
        """Give each pair the narrowest of the measured ways, or else the assumed one."""
        ways = measured if assumed is None else [*measured, assumed]
        r = np.nan_to_num(ways[0].evidence.correlation)
        taken = np.zeros(r.shape, dtype=np.int64)
        if len(measured) > 1:
            taken = np.argmin([way.half_width(r) for way in measured], axis=0)
        evidence = _gathered(ways, taken)
        few = self.unshared <= MOST_UNSHARED
        assumes = np.full(r.shape, not measured)
        reported = evidence.estimate
        if assumed is not None and measured:
            apart = np.abs(assumed.evidence.estimate - evidence.estimate)
            best = replace(ways[0], evidence=evidence)
            allowed = assumed.half_width(r) + _CONTRADICTION * evidence.deviation
            narrower = _WORTH_ASSUMING * assumed.half_width(r) < best.half_width(r)
            assumes = self._complete | (few & narrower & (apart <= allowed + evidence.allowance))
            stands = assumes | (few & (apart <= _AS_GOOD * evidence.standard_error))
            reported = np.where(stands, assumed.evidence.estimate, evidence.estimate)
            taken = np.where(assumes, len(measured), taken)
            evidence = _gathered(ways, taken)
        common_rows = None
        if self._is_exact:
            common_rows = RowRange(np.asarray(evidence.overlap), np.asarray(evidence.overlap))
        elif measured:
            common_rows = measured[0].sums().common_rows
        return PairAnswers(
            ways,
            taken,
            check_agreement(evidence, parts),
            reported,
            assumed=assumes & ~self._complete,
            refused=assumes & ~few,
            common_rows=common_rows,
        )


def _measured_ways(parts: list[CommonSums]) -> list[_Way]:
    """Pool all of the sums. If only some have an allowance, pool those and the rest apart too.

    An allowance does not shrink in a pool, so either group may do better without the other.
    """
    bounded = [sums for sums in parts if np.any(sums.allowance)]
    free = [sums for sums in parts if not np.any(sums.allowance)]
    groups = [parts, bounded, free] if bounded and free else [parts]
    return [_Way.measured(group) for group in groups if group]


def _gathered(ways: Sequence[_Way], taken: Ints) -> Evidence:
    """Return the evidence that has each pair's from the way that it has taken."""
    if taken.min() == taken.max():
        return ways[int(taken.min())].evidence

    def each(part: Callable[[Evidence], Floats | float | None]) -> Floats:
        return np.asarray(np.choose(taken, [np.asarray(part(way.evidence)) for way in ways]))

    return Evidence(
        each(lambda evidence: evidence.estimate),
        lambda r: each(lambda evidence: evidence.variance(r)),
        each(lambda evidence: evidence.allowance),
        each(lambda evidence: evidence.overlap),
        tuple(text for at in np.unique(taken) for text in ways[at].evidence.warnings),
    )
