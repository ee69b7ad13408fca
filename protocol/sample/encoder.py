"""From Alice's finished fold to a sample message: which body, and whether it covers gaps."""

from contextlib import suppress
from dataclasses import replace

from protocol.budget import ShortOfBits, within
from protocol.errors import BudgetError, OptionError
from protocol.mixing.folded import Folded
from protocol.mixing.ordered import is_held
from protocol.options import EncodeOptions, SchemeName
from protocol.sample.exact.scheme import exact_within
from protocol.sample.scheme import Job, Report, SampleScheme, likely_size
from protocol.sample.summary import Summary
from protocol.sample.uncovered import MOST_UNSHARED

# With fewer bits than this for each vector, `--gaps auto` keeps them all for the main ones.
_BITS_WORTH_COVERING = 48
# From this rate on, the probe's own squares are a better measure than a vector sent for them.
_SHARP_BITS_PER_ROW = 1.0


def may_cover(name: SchemeName, scheme: SampleScheme, options: EncodeOptions) -> bool:
    """Say whether the message may cover gaps, or refuse a scheme that cannot when it must."""
    if options.gaps == "cover" and not scheme.can_cover_gaps:
        raise OptionError(f"--scheme {name} cannot cover gaps; use the trellis for --gaps cover")
    return scheme.can_cover_gaps and options.gaps != "none"


def encode_sample(job: Job, folded: Folded, report: Report) -> bytes:
    """Return the exact message if it fits, and else the scheme's. The job does not cover gaps."""
    options = job.options
    if not job.summary.columns:
        return within(options.most_bytes, lambda size: _summary_alone(job, size))
    if job.given.scheme != "trellis" or options.scheme != "auto" or options.compat:
        return _encode_by_scheme(job, folded, report)
    if options.budget_bytes is not None:
        exact = exact_within(job, folded, options.budget_bytes)
        return exact or _encode_by_scheme(job, folded, report)
    # For a stated error, the exact message is sent only if it is no longer.
    exact = exact_within(job, folded, likely_size(options, job.summary.size))
    try:
        coded = _encode_by_scheme(job, folded, report)
    except BudgetError:
        if exact is None:
            raise
        return exact
    return exact if exact and len(exact) <= len(coded) else coded


def _encode_by_scheme(job: Job, folded: Folded, report: Report) -> bytes:
    """Code the job in its own scheme, covering gaps if that is asked for or is worth its bits."""
    asked = job.options.gaps == "cover"
    missing = max(column.missing for column in job.summary.columns)
    if may_cover(job.given.scheme, job.scheme, job.options) and (
        missing or job.space.keys or asked
    ):
        covering = replace(job, summary=Summary.of(folded, covers_gaps=True))
        # Without cover, Bob might have to refuse a column that lacks so many cells. An older Bob
        # always would. For a newer one, a message that fits is still better than none.
        needed = missing > MOST_UNSHARED * (job.space.rows - missing)
        if asked or (needed and job.options.compat):
            return job.scheme.encode(covering, folded, report)
        if needed or (_affordable(covering) and not is_sharp_picture(job, folded)):
            with suppress(BudgetError):
                return job.scheme.encode(covering, folded, report)
    return job.scheme.encode(job, folded, report)


def is_sharp_picture(job: Job, folded: Folded) -> bool:
    """Say whether Bob will see complete columns so well that his own gaps need no more cover."""
    budget, summary = job.options.budget_bytes, job.summary
    if budget is None or job.options.compat or summary.patterns:
        return False
    bits_per_row = job.bits(budget) / len(summary.columns) / job.space.span
    return is_held(folded.fold, job.space) and bits_per_row >= _SHARP_BITS_PER_ROW


def _affordable(job: Job) -> bool:
    """Say whether the budget has enough bits for each of the job's vectors."""
    budget = job.options.budget_bytes
    return budget is None or job.bits(budget) >= _BITS_WORTH_COVERING * job.summary.vectors()


def _summary_alone(job: Job, size: int) -> bytes:
    """Write the message of a table in which no column varies."""
    if (bits := job.bits(size)) < 0:
        raise ShortOfBits(-bits)
    return job.message(size)
