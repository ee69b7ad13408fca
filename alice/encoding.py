"""From Alice's source to a message."""

from collections.abc import Iterator
from dataclasses import dataclass

from alice.population import encode_population
from party.folding import fold_source
from party.progress import Progress, silent
from party.sources.base import NoRowsError, Source
from party.sources.window import WindowSource
from party.workers import Workers
from protocol.bits import Ledger
from protocol.errors import OptionError, SourceError
from protocol.limits import MAX_COLUMNS
from protocol.message import decode
from protocol.mixing.fold import Fold, FoldPlan
from protocol.mixing.folded import Folded
from protocol.mixing.space import Space
from protocol.options import POPULATION_FIELDS, EncodeOptions, Target
from protocol.rows import Window
from protocol.sample.body import SampleBody
from protocol.sample.encoder import encode_sample, may_cover
from protocol.sample.sizing import first_width
from protocol.sample.table import Table


@dataclass(frozen=True)
class Encoded:
    """`rows` is None for a stream that was not read to its end."""

    message: bytes
    bits: Ledger
    columns: tuple[str, ...]
    rows: int | None
    warnings: tuple[str, ...]


def choose_target(options: EncodeOptions, synthetic: bool) -> Target:
    if options.target is not None:
        return options.target
    if options.scheme == "trellis" or options.gaps == "cover":
        return "sample"
    describes_law = any(getattr(options, name) is not None for name in POPULATION_FIELDS)
    return "population" if synthetic or describes_law else "sample"


def encode(
    source: Source,
    options: EncodeOptions,
    *,
    window: Window | None = None,
    windowed: bool = False,
    workers: Workers = Workers(),  # noqa: B008
    progress: Progress = silent,
) -> Encoded:
    """The window is cut from the source, unless that is `windowed` already."""
    if len(source.columns) > MAX_COLUMNS:
        raise SourceError(
            f"the source has {len(source.columns):,} columns and a message holds at most "
            f"{MAX_COLUMNS:,}; choose some with --columns (an array must be rows by columns)"
        )
    if window is not None and not windowed:
        source = WindowSource(source, window)
    if choose_target(options, source.synthetic) == "population":
        message = encode_population(source, options, window, progress)
        return Encoded(
            message, decode(message).ledger, source.columns, source.rows, source.warnings
        )

    fold, warnings = _fold(source, options, workers, progress)
    keys = fold.keys.described(source.key_kind == "time") if source.key_kind else None
    folded = Folded(fold, Space(options.seed, fold.plan.width, fold.rows, keys))
    message = encode_sample(folded, options, window, lambda *bits: progress("coding", *bits))
    decoded = decode(message)
    if isinstance(decoded.body, SampleBody):
        warnings += _warnings(fold, decoded.body.table, options)
    return Encoded(message, decoded.ledger, source.columns, fold.rows, tuple(warnings))


def _fold(
    source: Source, options: EncodeOptions, workers: Workers, progress: Progress
) -> tuple[Fold, list[str]]:
    if source.endless:
        raise OptionError(
            "the sample target needs a finite table, and this stream is endless; give it rows=N, "
            "or use --window or --target population"
        )
    keyed, cover = source.key_kind is not None, may_cover(options)
    width = first_width(options, len(source.columns), keyed)

    def fold_with(squares: bool) -> tuple[Fold, list[str]]:
        plan = FoldPlan(options.seed, width, keyed, squares)
        folds, warnings = fold_source(source, [plan], workers, progress)
        return folds[0], warnings

    # Squares are needed only for gaps, so they wait for one where a second pass is cheap.
    cheap = source.in_memory or source.synthetic
    fold, warnings = fold_with(cover and (keyed or options.gaps == "cover" or not cheap))
    if cover and fold.missing.any() and not fold.plan.squares:
        fold, warnings = fold_with(True)
    if not fold.rows:
        raise NoRowsError("the source has no rows")
    return fold, warnings


def _warnings(fold: Fold, table: Table, options: EncodeOptions) -> Iterator[str]:
    for name, constant in zip(fold.names, fold.constant, strict=True):
        if constant:
            yield f"column {name!r} is constant or empty, so its correlations are undefined"
    missing = any(column.missing for column in table.columns)
    if table.columns and not table.covered and (missing or (table.keys and options.gaps == "auto")):
        yield (
            "the message does not cover gaps, so Bob can answer only if his rows are nearly the "
            "same as these; to cover them, use the trellis with --gaps cover and enough bytes"
        )
