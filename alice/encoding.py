"""From Alice's source to a message."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from alice.doubts import with_doubts
from alice.filtering import asked_filters, filter_source
from alice.population import encode_population
from alice.profiles import settle_profile
from party.folding import fold_source
from party.progress import Progress, silent
from party.sources import check_columns
from party.sources.base import NoRowsError, Source
from party.sources.window import WindowSource
from party.workers import Workers
from protocol.errors import OptionError
from protocol.message import SampleMessage, decode
from protocol.mixing.fold import Fold, FoldPlan
from protocol.mixing.folded import Folded
from protocol.mixing.space import Space
from protocol.options import POPULATION_FIELDS, EncodeOptions, Target, flag
from protocol.profile import Profile
from protocol.registry import ENGINES, SAMPLE_SCHEMES, scheme_name
from protocol.sample.encoder import encode_sample, is_sharp_picture, may_cover
from protocol.sample.scheme import Body, Job, likely_size
from protocol.sample.summary import Summary
from protocol.wire.bits import Ledger
from protocol.wire.header import Header
from protocol.wire.lean import LeanContext
from protocol.wire.lean_scales import LeanScales, usual_digits
from protocol.wire.rows import Window
from protocol.wire.scales import Scales

_SPARE_DIGITS = 3


@dataclass(frozen=True)
class Encoded:
    """A message, and what Alice knows of it. `rows` is None if a stream was left unfinished."""

    message: bytes
    bits: Ledger
    columns: tuple[str, ...]
    rows: int | None
    warnings: tuple[str, ...]
    # What `decode` needs, if the message is a lean frame.
    lean: LeanContext | None = None


def choose_target(options: EncodeOptions, synthetic: bool) -> Target:
    """Return the target that was asked for, or else the one that the options imply."""
    describes_law = any(getattr(options, name) is not None for name in POPULATION_FIELDS)
    if asked := [name for name in (*options.filters, "profile", "fit") if getattr(options, name)]:
        if options.target == "population" or describes_law:
            raise OptionError(f"{flag(asked[0])} works only with --target sample")
        return "sample"
    if options.target is not None:
        return options.target
    if options.scheme not in ("auto", *ENGINES) or options.gaps == "cover":
        return "sample"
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
    """Encode a source. Any window is cut from it, unless it is `windowed` already."""
    if window is not None and not windowed:
        source = WindowSource(source, window)
    source, options, window = settle_profile(source, options, window)
    given = start_header(source, options, window)
    if given.target == "population":
        message = encode_population(source, options, given, progress)
        ledger = decode(message).ledger
        return Encoded(message, ledger, source.columns, source.rows, source.warnings)
    return FoldedSource(source, given, [options], workers, progress).encode(options)


def start_header(source: Source, options: EncodeOptions, window: Window | None = None) -> Header:
    """Return a header with the fields that are known before any row is read."""
    check_columns(len(source.columns))
    target = choose_target(options, source.synthetic)
    given = Header(scheme_name(options, target), target, window=window)
    if source.alignment and source.alignment.label != "nearest":
        given = replace(given, alignment=source.alignment)
    given = replace(given, brief_times=options.compat != 1)
    if options.profile is not None:
        given = replace(given, profile=Profile.parse(options.profile))
    if target == "sample":
        filters = asked_filters(options, source.clock, source.key_kind == "time")
        given = replace(given, filters=filters, fit=scales_for(options, len(source.columns)))
    given.check_compat(options.compat)
    return given


class FoldedSource:
    """One pass over a source, after which any of `choices` can be coded. Only budgets differ."""

    def __init__(
        self,
        source: Source,
        given: Header,
        choices: Sequence[EncodeOptions],
        workers: Workers,
        progress: Progress,
    ) -> None:
        if given.filters and given.filters.active:
            source, filters = filter_source(source, given.filters, choices[0], given.window)
            given = replace(given, filters=filters)
        self._source = source
        self._given = given
        self._progress = progress
        self._scheme = SAMPLE_SCHEMES[given.scheme]
        plans = list(dict.fromkeys(map(self._plan, choices)))
        folds, self._warnings = _fold(source, plans, choices[0].gaps == "cover", workers, progress)
        self._folds = dict(zip(plans, folds, strict=True))

    def _plan(self, options: EncodeOptions) -> FoldPlan:
        """Say what the pass must collect for these options."""
        source, scheme, keyed = self._source, self._scheme, self._source.key_kind is not None
        cover = may_cover(self._given.scheme, scheme, options)
        width = scheme.first_width(options, len(source.columns), keyed)
        series = scheme.series(options, len(source.columns), source.rows)
        in_order = None if source.key_kind == "text" else series
        return FoldPlan(options.seed, width, keyed, cover, series=in_order)

    def encode(self, options: EncodeOptions) -> Encoded:
        """Write the message for one of the choices."""
        source = self._source
        plan = self._plan(options)
        warnings = list(self._warnings)
        fold = self._folds[plan]
        keys = fold.keys.described(source.key_kind == "time") if source.key_kind else None
        source.clock.check_grid(keys)
        folded = Folded(fold, Space(options.seed, plan.width, fold.rows, keys))
        given = replace(self._given, fit=scales_for(options, len(source.columns), fold))
        job = Job(self._scheme, given, Summary.of(folded, covers_gaps=False), folded.space, options)
        message = with_doubts(
            lambda bits: encode_sample(
                replace(job, given=replace(given, doubts=bits)),
                folded,
                lambda *done: self._progress("coding", *done),
            ),
            warnings,
            options,
        )
        lean = None
        if given.profile and given.window:
            lean = LeanContext(given.profile, given.window.index)
        decoded = decode(message, lean)
        assert isinstance(decoded, SampleMessage)
        warnings += _warnings(job, folded, decoded.body)
        return Encoded(message, decoded.ledger, source.columns, fold.rows, tuple(warnings), lean)


def scales_for(options: EncodeOptions, columns: int, fold: Fold | None = None) -> Scales | None:
    """Return the means and spreads for `--fit`. With no fold, they are usual stand-ins."""
    if not options.fit:
        return None
    means, spreads = fold.moments() if fold else (np.full(columns, 20.0), np.full(columns, 5.0))
    column_bytes = likely_size(options, columns) // columns
    if options.profile is not None:
        return LeanScales.of(means, spreads, usual_digits(column_bytes), options.seed)
    # They are rounded far more finely than the message is likely to give r.
    return Scales.of(means, spreads, column_bytes.bit_length() + _SPARE_DIGITS, options.seed)


def _fold(
    source: Source, plans: list[FoldPlan], must_cover: bool, workers: Workers, progress: Progress
) -> tuple[list[Fold], list[str]]:
    """Fold the source for each plan, and return the warnings that reading gave."""
    if source.endless:
        raise OptionError(
            "the sample target needs a finite table, and this stream is endless; give it rows=N, "
            "or use --window or --target population"
        )
    # Squares are needed only for gaps, so they wait for one where a second pass is cheap.
    waits = (source.in_memory or source.synthetic) and not (plans[0].keyed or must_cover)
    first = [replace(plan, squares=plan.squares and not waits) for plan in plans]
    folds, warnings = fold_source(source, first, workers, progress)
    if first != plans and folds[0].missing.any():
        folds, warnings = fold_source(source, plans, workers, progress)
    if not folds[0].rows:
        raise NoRowsError("the source has no rows")
    return folds, warnings


def _warnings(job: Job, folded: Folded, body: Body) -> Iterator[str]:
    """Name the constant columns, and say if the message leaves gaps uncovered."""
    fold, options = folded.fold, job.options
    for name, constant in zip(fold.names, fold.constant, strict=True):
        if constant:
            yield f"column {name!r} is constant or empty, so its correlations are undefined"
    for place in body.blank_columns:
        yield (
            f"the budget has too little room for column {fold.names[place]!r}, so Bob's intervals "
            "for it will be [-1, 1]; send more bytes or fewer columns"
        )
    columns = body.summary.columns
    gappy = any(c.missing for c in columns) or (body.summary.keys and options.gaps == "auto")
    if columns and gappy and not (body.covers_gaps or is_sharp_picture(job, folded)):
        yield (
            "the message does not cover gaps, so Bob's answer is precise only if his rows are "
            "nearly the same as these; to cover them, use the trellis with --gaps cover and enough "
            "bytes"
        )
