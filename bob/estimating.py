"""From messages and Bob's own source to a result."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bob.filtering import filter_source, shared_rate
from bob.key_doubts import header_doubts, without_doubts_of_spelling
from bob.matching import check_source
from bob.population import weigh_population
from bob.profiles import decode_among_rows, is_on_grid, rows_on_grid
from bob.readings import Readings
from bob.result import Result
from bob.sample import weigh_sample
from party.progress import Progress, silent
from party.sources.base import Source
from party.sources.window import WindowSource
from party.workers import Workers
from protocol.errors import LimitError, OptionError
from protocol.inference.pooling import check_poolable
from protocol.limits import MAX_SYNTHETIC_WINDOW
from protocol.message import SampleMessage
from protocol.profile import Profile
from protocol.sample.scheme import Body


def estimate(
    source: Source,
    messages: Sequence[bytes],
    *,
    confidence: float = 0.95,
    max_lag: int | None = None,
    alice_columns: Sequence[str] | None = None,
    profile: str | None = None,
    latest_window: int | None = None,
    windowed: bool = False,
    workers: Workers = Workers(),  # noqa: B008
    progress: Progress = silent,
) -> Result:
    """Estimate from one message, or pool several.

    A message's window is cut from the source, unless that is `windowed` already. A lean frame is
    sought in the windows up to number `latest_window`, or else up to that of Bob's last row.
    """
    distinct = list(dict.fromkeys(messages))
    if not distinct:
        raise OptionError("there is no message to estimate from")
    shared = None if profile is None else Profile.parse(profile)
    decoded, source = decode_among_rows(distinct, source, shared, latest_window)
    check_poolable(decoded)
    header, body = decoded[0].header, decoded[0].body
    labels = _labels(alice_columns, header.columns)
    if header.window and source.synthetic and header.window.size > MAX_SYNTHETIC_WINDOW:
        raise LimitError(
            f"the message's window has {header.window.size:,} rows; of a generated stream "
            f"the limit is {MAX_SYNTHETIC_WINDOW:,}"
        )
    if header.window is not None and shared and is_on_grid(header, shared):
        source = rows_on_grid(source, shared, header.window.index, windowed=windowed)
    elif header.window is not None and not windowed:
        source = WindowSource(source, header.window)

    told = [text for message in decoded for text in header_doubts(message.header, source)]
    fields: dict[str, Any] = {}
    if isinstance(body, Body):
        rate = shared_rate([message.header for message in decoded], source.clock)
        if header.filters and header.filters.active:
            source = filter_source(source, header, header.filters)
        else:
            check_source(header, source)
        readings = Readings([message for message in decoded if isinstance(message, SampleMessage)])
        if max_lag is None:
            evidence, rows, fields = weigh_sample(
                source, readings, labels, confidence, workers, progress
            )
        else:
            # SciPy's splines and root finders are slow to import, and only this needs them.
            from bob.delay import weigh_lags

            evidence, rows, fields = weigh_lags(source, readings, labels, max_lag, confidence, rate)
    elif max_lag is None:
        evidence, rows = weigh_population(source, header, body, progress)
    else:
        raise OptionError("--max-lag needs a sample message; have Alice use --target sample")

    low, high = evidence.interval(confidence)
    unclipped = fields.pop("unclipped", evidence.estimate)
    warnings = list(dict.fromkeys([*source.warnings, *evidence.warnings, *told]))
    if fields.pop("same_keys", False):
        warnings = without_doubts_of_spelling(warnings)
    return Result(
        scheme="+".join(sorted({message.header.scheme for message in decoded})),
        target=header.target,
        rows=rows,
        confidence=confidence,
        alice_columns=labels,
        bob_columns=list(source.columns),
        correlation=np.clip(unclipped, -1.0, 1.0),
        unclipped=unclipped,
        standard_error=evidence.standard_error,
        low=low,
        high=high,
        bits={part: sum(m.ledger[part] for m in decoded) for part in decoded[0].ledger},
        warnings=warnings,
        messages=len(distinct),
        overlap=None if evidence.overlap is None else np.rint(evidence.overlap),
        window=None if header.window is None else header.window.describe(),
        filters=decoded[0].describe()["filters"],
        **fields,
    ).identified(distinct)


def _labels(given: Sequence[str] | None, columns: int) -> list[str]:
    if given is None:
        return [f"x{place}" for place in range(1, columns + 1)]
    if len(given) != columns:
        given = [name for names in given for name in names.split(",")]
    if len(given) != columns:
        raise OptionError(
            f"{len(given)} names were given for Alice's columns, and the message has {columns}"
        )
    return list(given)
