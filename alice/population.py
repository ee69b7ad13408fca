"""Alice's side of the population target: the paper's schemes, run on her rows as they are."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from typing import Any, TypeVar

import numpy as np

from party.marginal_profile import Profile, prefix_rows, refuse_gaps, refuse_keys
from party.progress import Progress, silent
from party.sources.base import Source
from party.sources.synthetic import SyntheticSource
from protocol.arrays import Floats
from protocol.bits import BitWriter
from protocol.errors import BudgetError, OptionError, SourceError
from protocol.frame import OVERHEAD_BITS, seal
from protocol.header import Header
from protocol.limits import MAX_COLUMNS, MAX_MESSAGE_BYTES
from protocol.options import EncodeOptions, SchemeName
from protocol.rows import RowCount, Window
from protocol.schemes.base import Population, Request, ShortOfBits
from protocol.schemes.body import describe
from protocol.schemes.limits import MAX_BLOCK
from protocol.schemes.maximum import BINARY
from protocol.schemes.planning import SCAN_CELLS
from protocol.schemes.registry import INDEX_SCHEMES
from protocol.schemes.scheme import Plan, Scheme

_T = TypeVar("_T")
# A piece is checked for gaps and then scanned while it is still in the cache.
_PIECE_CELLS = 1 << 17
# A synthetic stream is already standard, so its first rows only have to show its shape.
_SYNTHETIC_PREFIX = 1 << 12
_USUAL_BLOCK = 256


def encode_population(
    source: Source,
    options: EncodeOptions,
    window: Window | None = None,
    progress: Progress = silent,
) -> bytes:
    """The whole message. The source holds just the window's rows; `window` only names them."""
    refuse_keys(source)
    name = _scheme_name(options)
    scheme, columns = INDEX_SCHEMES[name], len(source.columns)
    scheme.check_options(Request(columns, 0, None, options))
    exact = source.model.correlation if isinstance(source, SyntheticSource) else None
    wanted = _SYNTHETIC_PREFIX if exact is not None else prefix_rows(columns)

    pieces = _checked(source, progress)
    # A pipe is held back for as long as a default scan, in case it ends before that.
    held, ended = _hold(pieces, wanted if source.repeatable else SCAN_CELLS["normal"] // columns)
    rows = sum(map(len, held)) if ended else source.rows
    if rows is None and source.repeatable and not source.endless:
        rows = source.count_rows()
    profile = Profile.of(np.concatenate(held or [np.empty((0, columns))])[:wanted])

    header = _header(name, rows, columns, options, window)
    population = _population(profile, source, exact, scheme.joint or bool(options.transform))
    request = Request(columns, _body_bits(header, options), rows, options, population=population)
    samples: Iterator[Floats] = chain(held, pieces)
    if population.constant:
        samples = (piece[:, ~profile.constant] for piece in samples)
    if not profile.constant.all():
        _refuse_misfit(profile, source.columns, _plan(scheme, request))
    if rows is None:
        samples = _to_the_end(samples)

    content = BitWriter()
    header.write(content)
    _within_budget(lambda: scheme.encode(samples, request, content), scheme, request)
    return seal(content)


def plan_population(rows: int | None, columns: int, options: EncodeOptions) -> dict[str, Any]:
    """What a message would hold, and its standard error, for independent standard columns.

    For stopping sets, rho stands for the multiple correlation of Bob's column with all of hers.
    """
    name = _scheme_name(options)
    header = _header(name, rows, columns, options, None)
    request = Request(columns, _body_bits(header, options), rows, options)
    plan = _plan(INDEX_SCHEMES[name], request)
    layout, rounds = plan.choice.layout, plan.choice.rounds
    factor = plan.conditions.factor
    spread = 1.0 if factor is None else float(np.square(factor.matrix).sum(axis=1).max())
    return {
        "scheme": name,
        "bytes": math.ceil((OVERHEAD_BITS + header.length + plan.bits) / 8),
        "parameters": describe(layout, rounds, plan.conditions),
        "standard_error": {
            rho: math.sqrt(spread * layout.variance(float(rho)) / rounds)
            for rho in ("0", "0.6", "0.9", "0.99")
        },
    }


def _scheme_name(options: EncodeOptions) -> SchemeName:
    if options.scheme == "trellis":
        raise OptionError(
            "the trellis codes a finite table; use --target sample, or another scheme"
        )
    if options.gaps == "cover":
        raise OptionError("--gaps cover is for --target sample; a population has complete rows")
    if options.scheme != "auto":
        return options.scheme
    if any(value is not None for value in (options.split, options.b, options.union)):
        return "stopping-set"
    if options.value_bits is not None:
        return "quantized"
    # For the same rows and bits the maximum has the smaller variance, but it needs a known law.
    return "max" if options.marginal in (None, BINARY) and options.block is None else "threshold"


def _header(
    name: SchemeName, rows: int | None, columns: int, options: EncodeOptions, window: Window | None
) -> Header:
    if not 0 < columns <= MAX_COLUMNS:
        raise SourceError(f"a message holds 1 to {MAX_COLUMNS} columns; choose with --columns")
    count = None if rows is None else RowCount.of(rows)
    return Header(name, "population", count, options.seed, columns, window=window)


def _body_bits(header: Header, options: EncodeOptions) -> int:
    budget = MAX_MESSAGE_BYTES if options.budget_bytes is None else options.budget_bytes
    return 8 * budget - OVERHEAD_BITS - header.length


def _plan(scheme: Scheme, request: Request) -> Plan:
    return _within_budget(lambda: scheme.plan(request), scheme, request)


def _within_budget(work: Callable[[], _T], scheme: Scheme, request: Request) -> _T:
    try:
        return work()
    except ShortOfBits as short:
        extra = math.ceil(short.missing / 8)
    budget = request.options.budget_bytes
    # A larger budget may be given a finer matrix, and then needs a little more again.
    while budget is not None and len(request.population.constant) < request.columns:
        try:
            scheme.plan(replace(request, bits=request.bits + 8 * extra))
            break
        except ShortOfBits as short:
            extra += math.ceil(short.missing / 8)
    if budget is None or budget + extra > MAX_MESSAGE_BYTES:
        raise BudgetError(
            f"these settings need more than the largest message, {MAX_MESSAGE_BYTES:,} bytes"
        )
    raise BudgetError(
        f"a budget of {budget} bytes is too small for these settings; "
        f"the minimum is {budget + extra} bytes ({8 * (budget + extra)} bits)"
    )


def _checked(source: Source, progress: Progress) -> Iterator[Floats]:
    step, seen = max(_PIECE_CELLS // len(source.columns), 256), 0
    for chunk in source.chunks():
        for first in range(0, len(chunk.values), step):
            piece = chunk.values[first : first + step]
            if not source.synthetic:
                refuse_gaps(piece, seen + first, source.columns)
            yield piece
        seen += len(chunk.values)
        progress("scanning", seen, source.rows)


def _hold(pieces: Iterator[Floats], rows: int) -> tuple[list[Floats], bool]:
    """Pieces that cover more than this many rows, or all of them; and whether that was all."""
    held = []
    for piece in pieces:
        held.append(piece)
        rows -= len(piece)
        if rows < 0:
            return held, False
    return held, True


def _to_the_end(samples: Iterator[Floats]) -> Iterator[Floats]:
    """The plan took the stream to be endless, so a scan that exhausts it has been cut short."""
    seen = 0
    for piece in samples:
        seen += len(piece)
        yield piece
    raise SourceError(
        f"the stream ends early, after {seen:,} rows, before the message is complete; "
        "read it from a file, or lower --effort, --index-bits or --rounds"
    )


def _population(profile: Profile, source: Source, exact: Floats | None, joint: bool) -> Population:
    varying = ~profile.constant
    known = Population(correlation=exact, constant=tuple(np.flatnonzero(~varying).tolist()))
    if not source.synthetic:
        known = replace(known, centre=profile.centre[varying], scale=profile.scale[varying])
    if joint and (exact is None or known.constant):
        standard = profile.standard[:, varying]
        measured = standard.T @ standard / profile.rows
        known = replace(known, correlation=measured, measured_rows=profile.rows)
    return known


def _refuse_misfit(profile: Profile, names: tuple[str, ...], plan: Plan) -> None:
    """Refuse rows that plainly break the model, since the estimate would be of something else."""
    block, reach = plan.conditions.block, plan.choice.layout.reach
    for column, evidence in profile.dependent(block).items():
        raise SourceError(
            f"the rows of column {names[column]!r} are not independent draws ({evidence}), as the "
            "population target assumes; use --target sample"
        )
    bounds = profile.bounds()
    column = int(bounds.argmin())
    # A named marginal may itself be bounded, and then its threshold lies within the bound.
    if bounds[column] * math.sqrt(block) * (1 + plan.conditions.additive / 20) <= reach:
        # The remark before Theorem 5 asks for M > t² / x²; sums need far more to be Gaussian.
        least = max(16 * (reach / bounds[column]) ** 2, _USUAL_BLOCK)
        raise SourceError(
            f"column {names[column]!r} is bounded: with a block of {block} it reaches "
            f"{bounds[column] * math.sqrt(block):.3g} standard deviations, and never the "
            f"threshold of {reach:.3g}; sum blocks first, as with "
            f"--block {min(1 << math.ceil(math.log2(least)), MAX_BLOCK)}"
        )
    if plan.request.options.block is None and not plan.conditions.additive:
        for column, evidence in profile.non_gaussian().items():
            raise SourceError(
                f"column {names[column]!r} is not Gaussian ({evidence}); name its law with "
                f"--marginal, sum blocks first with --block {_USUAL_BLOCK}, or use --target sample"
            )
