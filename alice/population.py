"""Alice's side of the population target: the paper's schemes, run on her rows as they are."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from typing import NamedTuple, TypeVar, cast

import numpy as np

from alice.doubts import doubts_to_send
from party.first_rows import FirstRows, refuse_gaps, refuse_keys, rows_to_standardise
from party.progress import Progress, silent
from party.sources.base import Source
from party.sources.rows.extremes import Extremes
from party.sources.synthetic import SyntheticSource
from protocol.arrays import Floats
from protocol.budget import within
from protocol.errors import OptionError, SourceError
from protocol.limits import MAX_BLOCK
from protocol.options import EncodeOptions
from protocol.paper.engine.choice import SCAN_CELLS
from protocol.paper.engine.indices import describe
from protocol.paper.engine.request import Population, Request
from protocol.paper.engine.steps import Engine, ScanPlan
from protocol.registry import ENGINES
from protocol.wire.bits import BitWriter
from protocol.wire.frame import OVERHEAD_BITS, seal
from protocol.wire.header import Header
from protocol.wire.rows import RowCount

_T = TypeVar("_T")
# A piece is checked for gaps and then scanned while it is still in the cache.
_PIECE_CELLS = 1 << 17
_LEAST_PIECE_ROWS = 256
# A synthetic stream is already standard, so its first rows only have to show its shape.
_SYNTHETIC_PREFIX = 1 << 12
_USUAL_BLOCK = 256
# The remark before Theorem 5 asks for a block of M > t² / x². Gaussian sums need this times more.
_BLOCK_MARGIN = 16
# A named marginal may itself be bounded, and its threshold may lie this close to the bound.
_BOUND_MARGIN = 1.05


class Outlook(NamedTuple):
    """What a message would be: its bytes, its settings, and its variance at a true correlation."""

    size: int
    parameters: dict[str, object]
    variance: Callable[[float], float]


class _Prepared(NamedTuple):
    """What the first rows settle, and the samples that are then to be scanned."""

    header: Header
    request: Request
    samples: Iterator[Floats]


def encode_population(
    source: Source, options: EncodeOptions, given: Header, progress: Progress = silent
) -> bytes:
    """Return the whole message. The source holds just the rows of any window that is `given`."""
    header, request, samples = _prepare(source, options, given, progress)
    scheme = _engine(given, options)
    content = BitWriter()
    header.write(content)
    _within_budget(lambda asked: scheme.encode(samples, asked, content), scheme, request)
    return seal(content)


def _prepare(
    source: Source, options: EncodeOptions, given: Header, progress: Progress
) -> _Prepared:
    """Read the first rows, check that they fit the model, and make the header and the request."""
    refuse_keys(source)
    scheme = _engine(given, options)
    columns = len(source.columns)
    scheme.check_options(Request(columns, 0, None, options))
    exact = source.model.correlation if isinstance(source, SyntheticSource) else None
    wanted = _SYNTHETIC_PREFIX if exact is not None else rows_to_standardise(columns)

    pieces = _checked_pieces(source, progress)
    # A pipe is held back for as long as a default scan, in case it ends before that.
    held, ended = _read_ahead(
        pieces, wanted if source.repeatable else SCAN_CELLS["normal"] // columns
    )
    rows = sum(map(len, held)) if ended else source.rows
    if rows is None and source.repeatable and not source.endless:
        rows = source.count_rows()
    first = FirstRows.of(np.concatenate(held or [np.empty((0, columns))])[:wanted])

    # The header goes before the scan, so it has only the doubts that the first rows raise.
    extremes = Extremes(source.columns)
    if exact is None:
        for piece in held:
            extremes.add(piece)
    given = replace(
        given, doubts=doubts_to_send([*source.warnings, *map(str, extremes.notices)], options)
    )
    header = _header(given, rows, columns, options)
    population = _population(first, source, exact, scheme.joint or bool(options.transform))
    request = Request(columns, _body_bits(header, options), rows, options, population=population)
    samples: Iterator[Floats] = chain(held, pieces)
    if population.constant:
        samples = (piece[:, ~first.constant] for piece in samples)
    if not first.constant.all():
        _refuse_misfit(first, source.columns, _plan(scheme, request))
    if rows is None:
        samples = _failing_at_the_end(samples)
    return _Prepared(header, request, samples)


def plan_population(rows: int, columns: int, options: EncodeOptions, given: Header) -> Outlook:
    """Return the outlook for a table of independent standard columns."""
    header = _header(given, rows, columns, options)
    return _outlook(header, Request(columns, 0, rows, options))


def plan_population_of(
    source: Source, options: EncodeOptions, given: Header, progress: Progress
) -> tuple[int | None, Callable[[EncodeOptions], Outlook]]:
    """Return the number of rows, if it is known in time, and the outlook for any budget."""
    header, request, _ = _prepare(source, options, given, progress)
    if len(request.population.constant) == request.columns:
        raise SourceError("every column is constant, so there is no error to plan for")
    return request.rows, lambda chosen: _outlook(header, replace(request, options=chosen))


def _outlook(header: Header, request: Request) -> Outlook:
    """Plan a request without scanning.

    For stopping sets, rho stands for the multiple correlation of Bob's column with all of hers.
    """
    request = replace(request, bits=_body_bits(header, request.options))
    plan = _plan(_engine(header, request.options), request)
    rule, rounds = plan.choice.rule, plan.choice.rounds
    factor = plan.conditions.factor
    spread = 1.0 if factor is None else float(np.square(factor.matrix).sum(axis=1).max())
    size = math.ceil((OVERHEAD_BITS + header.length + plan.bits) / 8)
    settings = describe(rule, rounds, plan.conditions)
    return Outlook(size, settings, lambda rho: spread * rule.variance(rho) / rounds)


def _engine(given: Header, options: EncodeOptions) -> Engine:
    if options.gaps == "cover":
        raise OptionError("--gaps cover is for --target sample; a population has complete rows")
    return ENGINES[given.scheme]


def _header(given: Header, rows: int | None, columns: int, options: EncodeOptions) -> Header:
    count = None if rows is None else RowCount.of(rows)
    return replace(given, rows=count, seed=options.seed, columns=columns)


def _body_bits(header: Header, options: EncodeOptions) -> int:
    """Return the bits that the budget leaves for the body."""
    return 8 * options.most_bytes - OVERHEAD_BITS - header.length


def _plan(scheme: Engine, request: Request) -> ScanPlan:
    return _within_budget(scheme.plan, scheme, request)


def _within_budget(work: Callable[[Request], _T], scheme: Engine, request: Request) -> _T:
    """Do the work, or if the budget is too small, raise an error that names one that is enough.

    The stream can be scanned only once, so larger budgets are only planned.
    """
    budget = request.options.most_bytes

    def attempt(size: int) -> _T | None:
        if size == budget:
            return work(request)
        if len(request.population.constant) < request.columns:
            scheme.plan(replace(request, bits=request.bits + 8 * (size - budget)))
        return None

    return cast(_T, within(budget, attempt))


def _checked_pieces(source: Source, progress: Progress) -> Iterator[Floats]:
    """Yield the source's rows in small pieces, and raise at a missing cell."""
    step = max(_PIECE_CELLS // len(source.columns), _LEAST_PIECE_ROWS)
    seen = 0
    for chunk in source.chunks():
        for start in range(0, len(chunk.values), step):
            piece = chunk.values[start : start + step]
            if not source.synthetic:
                refuse_gaps(piece, seen + start, source.columns)
            yield piece
        seen += len(chunk.values)
        progress("scanning", seen, source.rows)


def _read_ahead(pieces: Iterator[Floats], rows: int) -> tuple[list[Floats], bool]:
    """Return pieces with more than this many rows, or all there are, and whether that was all."""
    held = []
    for piece in pieces:
        held.append(piece)
        rows -= len(piece)
        if rows < 0:
            return held, False
    return held, True


def _failing_at_the_end(samples: Iterator[Floats]) -> Iterator[Floats]:
    """Yield the samples of a stream that was planned as endless, and raise if they run out."""
    seen = 0
    for piece in samples:
        seen += len(piece)
        yield piece
    raise SourceError(
        f"the stream ends early, after {seen:,} rows, before the message is complete; "
        "read it from a file, or lower --effort, --index-bits or --rounds"
    )


def _population(first: FirstRows, source: Source, exact: Floats | None, joint: bool) -> Population:
    """Return what the scheme needs to know of the columns. `exact` is a synthetic correlation."""
    varying = ~first.constant
    known = Population(correlation=exact, constant=tuple(np.flatnonzero(~varying).tolist()))
    if not source.synthetic:
        known = replace(known, centre=first.centre[varying], scale=first.scale[varying])
    if joint and (exact is None or known.constant):
        standard = first.standard[:, varying]
        measured = standard.T @ standard / first.rows
        known = replace(known, correlation=measured, measured_rows=first.rows)
    return known


def _refuse_misfit(first: FirstRows, names: tuple[str, ...], plan: ScanPlan) -> None:
    """Refuse rows that plainly break the model, since the estimate would be of something else."""
    block, reach = plan.conditions.block, plan.choice.rule.reach
    if dependent := first.dependent(block):
        column, evidence = next(iter(dependent.items()))
        raise SourceError(
            f"the rows of column {names[column]!r} are not independent draws ({evidence}), as the "
            "population target assumes; use --target sample"
        )
    bounds = first.bounds()
    column = int(bounds.argmin())
    margin = _BOUND_MARGIN if plan.conditions.additive else 1
    if bounds[column] * math.sqrt(block) * margin <= reach:
        least = max(_BLOCK_MARGIN * (reach / bounds[column]) ** 2, _USUAL_BLOCK)
        raise SourceError(
            f"column {names[column]!r} is bounded: with a block of {block} it reaches "
            f"{bounds[column] * math.sqrt(block):.3g} standard deviations, and never the "
            f"threshold of {reach:.3g}; sum blocks first, as with "
            f"--block {min(1 << math.ceil(math.log2(least)), MAX_BLOCK)}"
        )
    must_be_gaussian = plan.request.options.block is None and not plan.conditions.additive
    if must_be_gaussian and (non_gaussian := first.non_gaussian()):
        column, evidence = next(iter(non_gaussian.items()))
        raise SourceError(
            f"column {names[column]!r} is not Gaussian ({evidence}); name its law with "
            f"--marginal, sum blocks first with --block {_USUAL_BLOCK}, or use --target sample"
        )
