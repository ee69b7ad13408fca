"""Messages with different seeds have independent errors, and combine by inverse variance."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from protocol.arrays import Floats
from protocol.errors import LimitError, MismatchError
from protocol.inference.evidence import Evidence
from protocol.limits import MAX_POOLED_MESSAGES
from protocol.message import Message, SampleMessage
from protocol.sample.summary import Summary
from protocol.wire.filters import Filters
from protocol.wire.header import Header

_FALSE_ALARMS = 0.002


def check_poolable(messages: Sequence[Message]) -> None:
    """Refuse distinct messages that are not about the same data, or whose errors are related."""
    if len(messages) > MAX_POOLED_MESSAGES:
        raise LimitError(f"{len(messages)} messages; at most {MAX_POOLED_MESSAGES} can be pooled")
    if len(messages) < 2:
        return
    if len({(m.header.filters or Filters()).effect(m.header.keys) for m in messages}) > 1:
        raise MismatchError(
            "the messages' filters differ, so they cannot be pooled; estimate from each"
        )
    if not _about_the_same_rows([message.header for message in messages]):
        raise MismatchError(
            "the messages are about different rows, so they cannot be pooled; estimate from each"
        )
    summaries = [m.body.summary for m in messages if isinstance(m, SampleMessage)]
    if len(summaries) < len(messages):
        raise MismatchError(
            "population messages cannot be pooled: over the same samples they repeat each other's "
            "indices, whatever the seed; send one longer message, or use --target sample"
        )
    if len({_cells_by_column(summary) for summary in summaries}) > 1:
        raise MismatchError(
            "the messages are about different columns, so they cannot be pooled; estimate from each"
        )
    # An exact message has no error for another's to repeat.
    seeds = [m.header.seed for m in messages if isinstance(m, SampleMessage) and not m.body.exact]
    if len(set(seeds)) < len(seeds):
        raise MismatchError(
            "two different messages have the same seed, so their errors are not independent and "
            "they cannot be pooled; encode each with its own --seed"
        )


def _about_the_same_rows(headers: Sequence[Header]) -> bool:
    """Say whether the headers agree on the rows. One may count absent keys as missing cells."""
    spans = {(h.rows, h.window, h.keys and (h.keys.timed, h.keys.grid)) for h in headers}
    key_sets = {h.keys for h in headers if h.keys and not h.keys.fill_grid}
    return len(spans) == 1 and len(key_sets) <= 1


def _cells_by_column(summary: Summary) -> tuple[int | None, ...]:
    """Return each column's cells, or in row order minus its missing cells; None if constant."""
    rows = summary.keys.count if summary.keys else 0
    cells = {column.place: rows - column.missing for column in summary.columns}
    return tuple(cells.get(place) for place in range(summary.size))


def pool(parts: Sequence[Evidence]) -> Evidence:
    """Average the estimates by their precisions.

    The weights are taken at one common r, since each message's own would favour the extreme ones.
    """
    if len(parts) == 1:
        return parts[0]
    estimates = np.array([part.estimate for part in parts])
    allowances = np.array([np.broadcast_to(p.allowance, p.estimate.shape) for p in parts])
    estimate = np.zeros_like(estimates[0])
    for _ in range(3):
        weights = _precisions(parts, estimate) * np.where(allowances < 2, 1.0, 1e-12)
        weights /= weights.sum(axis=0)
        estimate = (weights * estimates).sum(axis=0)

    def variance(r: Floats) -> Floats:
        return np.asarray((weights**2 / _precisions(parts, r)).sum(axis=0))

    overlap = (weights * np.array([part.overlap for part in parts])).sum(axis=0)
    allowance = np.where(allowances.min(axis=0) < 2, (weights * allowances).sum(axis=0), 2.0)
    return Evidence(estimate, variance, allowance, overlap)


def check_agreement(pooled: Evidence, parts: Sequence[Evidence]) -> Evidence:
    """Warn if Cochran's Q is too large for any pair, and widen that pair's interval to match."""
    if len(parts) == 1:
        return pooled
    gaps = np.array([np.abs(part.estimate - pooled.estimate) - part.allowance for part in parts])
    scatter = (np.maximum(gaps, 0) ** 2 * _precisions(parts, pooled.estimate)).sum(axis=0)
    apart = chdtrc(len(parts) - 1, scatter) < _FALSE_ALARMS / scatter.size
    if not apart.any():
        return pooled
    excess = np.where(apart, scatter / (len(parts) - 1), 1.0)
    warning = (
        "the messages disagree by more than their errors allow, so they may be about different "
        "data; the interval is widened to match their scatter"
    )
    return replace(
        pooled, variance=lambda r: pooled.variance(r) * excess, warnings=(*pooled.warnings, warning)
    )


def _precisions(parts: Sequence[Evidence], r: Floats) -> Floats:
    """Return one over each part's variance at r."""
    return np.array([1 / part.variance(np.clip(r, -1.0, 1.0)) for part in parts])
