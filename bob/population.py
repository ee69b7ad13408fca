"""Bob's side of the population target: his rows at Alice's indices, and what they say of rho."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from party.first_rows import FirstRows, refuse_gaps, refuse_keys, rows_to_standardise
from party.progress import Progress, silent
from party.sources.base import Source, chunk_rows
from protocol.arrays import Floats, Ints
from protocol.errors import RowsPendingError
from protocol.inference.evidence import Evidence
from protocol.paper.engine.indices import Indices
from protocol.paper.engine.request import Standardisation
from protocol.wire.header import Header

# An allowance of this size widens any interval to [-1, 1].
_WHOLE_RANGE = 2.0


class _Pass(NamedTuple):
    """What one pass over Bob's source gives."""

    block_sums: Floats
    first: FirstRows
    rows: int


def weigh_population(
    source: Source, header: Header, body: Indices, progress: Progress = silent
) -> tuple[Evidence, int]:
    """Return the evidence and the rows that it covers. The source holds just the window's rows."""
    refuse_keys(source)
    needed = (max(body.indices, default=-1) + 1) * body.block
    if source.rows is not None:
        _check_rows(header, source.rows, needed)
    if source.synthetic:
        return body.evidence(fetch_samples(source, body, progress)), source.rows or needed

    blocks, inverse = np.unique(np.asarray(body.indices, dtype=np.int64), return_inverse=True)
    sums, first, rows = _read(source, header, blocks, body.block, needed, progress)
    values = (sums - body.block * first.centre) / first.scale / math.sqrt(body.block)
    evidence = body.evidence(values[inverse], Standardisation(first.rows, first.kurtosis))
    return _judge(evidence, body, first, source.columns), rows


def _check_rows(header: Header, rows: int, needed: int) -> None:
    """Raise if Bob has another number of rows than Alice, or too few for her indices."""
    header.check_count(rows)
    if rows < needed:
        raise RowsPendingError(
            f"the stream ends early, after {rows:,} rows; the message needs {needed:,}"
        )


def fetch_samples(source: Source, body: Indices, progress: Progress = silent) -> Floats:
    """Return Bob's samples at the indices, from a standard source that can reach any row."""
    blocks = np.asarray(body.indices, dtype=np.int64)
    block = body.block
    sums = np.zeros((len(blocks), len(source.columns)))
    step = chunk_rows(len(source.columns))
    total = len(blocks) * block
    for start in range(0, total, step):
        which, within = np.divmod(np.arange(start, min(start + step, total)), block)
        _add(sums, which, source.take((blocks[which] * block + within).tolist()))
        progress("fetching", start + len(which), total)
    return sums / math.sqrt(block)


def _read(
    source: Source, header: Header, blocks: Ints, block: int, needed: int, progress: Progress
) -> _Pass:
    """Sum these blocks of `block` rows, which lie within the first `needed` rows."""
    sums = np.zeros((len(blocks), len(source.columns)))
    to_standardise = rows_to_standardise(max(header.columns, len(source.columns)))
    used = max(needed, to_standardise)
    # Only the end of the source tells whether it has as many rows as Alice's.
    must_count = header.rows is not None and source.rows is None and not source.endless
    prefix = [np.empty((0, len(source.columns)))]
    seen = 0
    for chunk in source.chunks():
        refuse_gaps(chunk.values[: max(used - seen, 0)], seen, source.columns)
        if seen < to_standardise:
            prefix.append(chunk.values[: to_standardise - seen])
        _add_to_blocks(sums, blocks, block, chunk.values, seen)
        seen += len(chunk.values)
        progress("reading", seen, source.rows)
        if seen >= used and not must_count:
            return _Pass(sums, FirstRows.of(np.concatenate(prefix)), source.rows or needed)
    _check_rows(header, seen, needed)
    return _Pass(sums, FirstRows.of(np.concatenate(prefix)), seen)


def _add_to_blocks(sums: Floats, blocks: Ints, block: int, values: Floats, first_row: int) -> None:
    """Add rows, numbered from `first_row`, to the sums of those wanted blocks that they are in."""
    stop_row = first_row + len(values)
    low, high = np.searchsorted(blocks, [first_row // block, (stop_row + block - 1) // block])
    # The part of each of those blocks that lies in these rows.
    starts = np.maximum(blocks[low:high] * block, first_row) - first_row
    stops = np.minimum((blocks[low:high] + 1) * block, stop_row) - first_row
    lengths = stops - starts
    # This lists every row of those parts, without a loop over them.
    listed_before = lengths.cumsum() - lengths
    rows = np.arange(lengths.sum()) + np.repeat(starts - listed_before, lengths)
    _add(sums, np.repeat(np.arange(low, high), lengths), values[rows])


def _add(sums: Floats, which: Ints, values: Floats) -> None:
    """Add each row of values to the sum that `which` names. `which` must be in ascending order."""
    if len(which):
        starts = np.flatnonzero(np.diff(which, prepend=-1))
        sums[which[starts]] += np.add.reduceat(values, starts, axis=0)


def _judge(evidence: Evidence, body: Indices, first: FirstRows, names: tuple[str, ...]) -> Evidence:
    """Blank out constant columns, and give up the interval where the model plainly fails."""
    faults = {
        column: f"does not hold independent draws ({sign}); use --target sample"
        for column, sign in first.dependent(body.block).items()
    }
    if body.assumes_gaussian:
        faults |= {
            column: f"is not Gaussian ({sign}); have Alice use --target sample or --block, "
            "or --marginal gaussian if it is her column plus independent noise"
            for column, sign in first.non_gaussian().items()
        }
    allowance = np.zeros_like(evidence.estimate)
    allowance[:, list(faults)] = _WHOLE_RANGE
    warnings = [
        f"the interval is [-1, 1], since Bob's column {names[column]!r} {fault}"
        for column, fault in faults.items()
    ] + [
        f"Bob's column {names[column]!r} is constant in its first {first.rows:,} rows, "
        "so its correlations are undefined"
        for column in np.flatnonzero(first.constant)
    ]
    return replace(
        evidence,
        estimate=np.where(first.constant, np.nan, evidence.estimate),
        allowance=allowance,
        warnings=(*evidence.warnings, *warnings),
    )
