"""The small body as one of the default scheme's choices."""

import math
from dataclasses import dataclass, replace

import numpy as np

from protocol.budget import ShortOfBits, within
from protocol.mixing.folded import Folded
from protocol.mixing.ordered import Held, is_held
from protocol.sample.scheme import Job
from protocol.sample.small.body import is_empty, missing_rows
from protocol.sample.small.encoding import SmallDraft
from protocol.sample.small.planning import Guess
from protocol.sample.summary import Summary
from protocol.wire.bits import BitWriter
from protocol.wire.rows import Keys, write_laps

# With more bits than this for each column, the trellis's better codes outweigh its longer fields.
_MOST_BITS_PER_COLUMN = 1024


@dataclass(frozen=True)
class SmallOffer:
    """A small message that is planned. It is coded only if it is chosen."""

    job: Job
    size: int
    # None for an empty body. Its message says only that Alice is alive, and lacks data.
    draft: SmallDraft | None

    def variance(self, guess: Guess) -> float:
        return self.draft.variance(guess) if self.draft else math.inf

    def message(self) -> bytes:
        if self.draft is None:
            return self.job.message(self.size, _laps(self.job))
        body = self.draft.body(self.job.summary).written(self.draft.bits)
        return self.job.message(self.size, _laps(self.job), body)


def may_be_small(job: Job, folded: Folded) -> bool:
    """Say whether the options and the table leave Alice free to send a small body."""
    options, size = job.options, job.options.budget_bytes
    if size is None or options.compat or options.scheme != "auto":
        return False
    if 8 * size > _MOST_BITS_PER_COLUMN * len(job.summary.columns):
        return False
    return is_held(folded.fold, job.space) and not (options.gaps == "none" and has_gaps(job))


def has_gaps(job: Job) -> bool:
    return any(missing_rows(job.summary, int(job.space.span)))


def offer_small(job: Job, folded: Folded, cap: float = math.inf) -> SmallOffer:
    """Plan a small message in which no coordinate has more noise than `cap`, if that can be done.

    A window with gaps gets an empty body if need be, since a frame cannot grow. Otherwise too small
    a budget raises BudgetError.
    """
    given = replace(job.given, small=True)
    summary = Summary.of(folded, covers_gaps=False)
    job = replace(job, given=given, summary=summary, names_width=False)
    size = job.options.most_bytes
    missing = missing_rows(summary, int(job.space.span))

    if is_empty(job.bits(size), missing):
        job = _without_fingerprint(job)
        summary = job.summary

    def bits_in(size: int) -> int:
        bits = job.bits(size) - _laps(job).position
        if bits < 0 or (is_empty(bits, missing) and not any(missing)):
            raise ShortOfBits(-bits)
        return bits

    if given.profile and job.bits(size) < 0:
        # Not even the counts of missing cells fit, so each column claims the largest of them.
        coarse = tuple(replace(column, missing=max(missing)) for column in summary.columns)
        job = replace(job, summary=replace(summary, columns=coarse))
    bits = within(size, bits_in)
    if job.summary != summary or is_empty(bits, missing):
        return SmallOffer(job, size, None)
    held = Held(folded.fold, job.space)
    places = [column.place for column in summary.columns]
    columns = [np.where(held.presence(place), held.standard(place), np.nan) for place in places]
    return SmallOffer(job, size, SmallDraft(np.array(columns), job.space.seed, bits, cap=cap))


def _without_fingerprint(job: Job) -> Job:
    """Count the keys that Alice lacks as missing cells, which takes some 30 bits fewer."""
    keys = job.space.keys
    if keys is None or keys.grid is None or keys.fill_grid:
        return job
    absent = keys.grid.length - keys.count
    filled = Keys(keys.timed, keys.grid.length, keys.grid)
    columns = tuple(replace(own, missing=own.missing + absent) for own in job.summary.columns)
    space = replace(job.space, rows=filled.count, keys=filled)
    return replace(job, summary=replace(job.summary, columns=columns, keys=filled), space=space)


def _laps(job: Job) -> BitWriter:
    out = BitWriter()
    if job.space.keys is None:
        write_laps(out, job.space.rows)
    return out
