"""What a message would hold and how precise it would be: for any table, or for Alice's own."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

from alice.encoding import FoldedSource, choose_target, scales_for, start_header
from alice.filtering import asked_filters
from alice.population import Outlook, plan_population, plan_population_of
from alice.profiles import frame_options, settle_profile
from party.progress import Progress, silent
from party.sources.base import Source
from party.sources.clock import Clock
from party.workers import Workers
from protocol.budget import within
from protocol.errors import CorrwireError, OptionError, SourceError
from protocol.limits import MAX_COLUMNS, MAX_ROWS
from protocol.message import SampleMessage, decode
from protocol.mixing.space import Space
from protocol.options import BUDGET_FIELDS, LINK_BYTES, EncodeOptions
from protocol.profile import Profile
from protocol.registry import SAMPLE_SCHEMES, scheme_name
from protocol.sample.encoder import may_cover
from protocol.sample.scheme import Job
from protocol.sample.summary import Summary
from protocol.wire.header import Header
from protocol.wire.rows import Keys


def plan(rows: int | None, columns: int | None, options: EncodeOptions) -> dict[str, Any]:
    """Plan for complete, unrelated columns, in row order or on a profile's grid.

    Related ones only do better.
    """
    profile = None if options.profile is None else Profile.parse(options.profile)
    rows, columns = _shape(rows, columns, profile)
    window = None
    if profile:
        window = profile.span(0)
        options = frame_options(options, profile, window)
    if not 2 <= rows <= MAX_ROWS:
        raise OptionError("--rows must be at least 2, and at most 2^62")
    if not 1 <= columns <= MAX_COLUMNS:
        raise OptionError(f"--columns must be from 1 to {MAX_COLUMNS:,}")
    target = choose_target(options, synthetic=False)
    # A plan knows no rate, so a band is costed as if the keys were times.
    filters = asked_filters(options, Clock(), timed=True)
    scheme = scheme_name(options, target)
    fit = scales_for(options, columns)
    given = Header(scheme, target, window=window, filters=filters, fit=fit, profile=profile)
    by_target = plan_population if target == "population" else _plan_sample
    return _fields(given, rows, columns, by_target(rows, columns, options, given))


def _shape(rows: int | None, columns: int | None, profile: Profile | None) -> tuple[int, int]:
    """Return the numbers of rows and columns. A profile gives both, and any others must agree."""
    if profile is None:
        if rows is None:
            raise OptionError("rows and columns must be whole numbers")
        return rows, 1 if columns is None else columns
    if rows not in (None, profile.rows) or columns not in (None, profile.columns):
        raise OptionError(
            f"the profile has {profile.rows:,} rows and {profile.columns:,} columns; "
            "leave out --rows and --columns"
        )
    return profile.rows, profile.columns


def plan_source(
    source: Source,
    options: EncodeOptions,
    workers: Workers,
    progress: Progress = silent,
    *,
    links: bool = False,
) -> tuple[dict[str, Any], tuple[str, ...]]:
    """Return the plan of the message that `encode` would write, and its warnings, from one pass.

    How well a table is coded shows only by coding it, so each of its messages is really made.
    """
    source, options, window = settle_profile(source, options)
    given = start_header(source, options, window)
    columns = len(source.columns)
    outlook: Callable[[EncodeOptions], Outlook]
    if given.target == "population":
        rows, outlook = plan_population_of(source, options, given, progress)
        warnings = source.warnings
    else:
        on_links = [with_budget(options, link=link) for link in LINK_BYTES] if links else []
        encode = cache(FoldedSource(source, given, [options, *on_links], workers, progress).encode)
        rows, warnings = encode(options).rows, encode(options).warnings

        def outlook(chosen: EncodeOptions) -> Outlook:
            # The budget may also be a link's, and is then coded only once.
            encoded = encode(options if chosen.budget_bytes == options.budget_bytes else chosen)
            message = decode(encoded.message, encoded.lean)
            assert isinstance(message, SampleMessage) and encoded.rows
            parameters = {"fold_width": message.width} | message.body.parameters
            return Outlook(len(encoded.message), parameters, worst_variance(message, encoded.rows))

    planned = _fields(given, rows, columns, outlook(options))
    if links:
        planned["links"] = _by_link(
            options, lambda chosen: math.sqrt(outlook(chosen).variance(0.0))
        )
    return planned, warnings


def worst_variance(message: SampleMessage, rows: int) -> Callable[[float], float]:
    """Return the largest variance at each r, over Alice's columns and all that Bob could hold."""
    if not message.body.summary.columns:
        raise SourceError("every column is constant or empty, so there is no error to plan for")
    probes = message.body.probes(message.space(rows))
    return lambda r: float(probes.worst(r).max())


def with_budget(options: EncodeOptions, **budget: Any) -> EncodeOptions:
    """Return the options with this budget in place of their own."""
    return options.model_copy(update=dict.fromkeys(BUDGET_FIELDS) | budget)


def _fields(given: Header, rows: int | None, columns: int, outlook: Outlook) -> dict[str, Any]:
    """Return a plan as JSON values."""
    size, parameters, variance = outlook
    return {
        "target": given.target,
        "rows": rows,
        "columns": columns,
        "scheme": given.scheme,
        "bytes": size,
        "parameters": parameters,
        "standard_error": {r: math.sqrt(variance(float(r))) for r in ("0", "0.6", "0.9", "0.99")},
        "bits": 8 * size,
    }


def _plan_sample(rows: int, columns: int, options: EncodeOptions, given: Header) -> Outlook:
    """Return the outlook for the sample target, from the scheme's forecast."""
    scheme = SAMPLE_SCHEMES[given.scheme]
    keys = Keys(True, rows, given.profile.grid(0)) if given.profile else None
    space = Space(options.seed, scheme.first_width(options, columns, bool(keys)), rows, keys)
    covers = may_cover(given.scheme, scheme, options) and options.gaps == "cover"
    summary = Summary.gaussian(columns) if covers else Summary.regular(columns)
    job = Job(scheme, given, replace(summary, keys=keys), space, options)
    size = scheme.size(job)
    forecast = within(size, lambda size: scheme.forecast(job, size))
    parameters = {"fold_width": space.width} | forecast.parameters
    return Outlook(size, parameters, lambda r: float(forecast.variance(r).max()))


def errors_by_link(rows: int, columns: int, options: EncodeOptions) -> dict[str, float | None]:
    """Return the worst standard error of one frame on each link, or None if it is too small."""
    return _by_link(options, lambda chosen: plan(rows, columns, chosen)["standard_error"]["0"])


def _by_link(
    options: EncodeOptions, error: Callable[[EncodeOptions], float]
) -> dict[str, float | None]:
    """Return the error with each link's budget, or None where that budget is refused."""
    errors: dict[str, float | None] = dict.fromkeys(LINK_BYTES)
    for link in errors:
        with suppress(CorrwireError):
            errors[link] = error(with_budget(options, link=link))
    return errors
