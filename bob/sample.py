"""Bob's side of the sample target: fold his rows as Alice did hers, and weigh her messages."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bob.calibration import both_units, has_units
from bob.chance import keeping_order, p_values, rows_in_order
from bob.common_rows import CommonRows, PairAnswers
from bob.key_doubts import MatchCount, doubts_explaining, few_matches, key_doubts
from bob.matching import COVER, check_fold
from bob.readings import Readings
from bob.shifted_times import NamedColumns, has_time_grid, shifted_times
from party.folding import fold_source
from party.progress import Progress
from party.sources.base import Source
from party.workers import Workers
from protocol.arrays import Bools, Floats
from protocol.errors import MismatchError
from protocol.inference.evidence import Evidence
from protocol.inference.fit import FIT_FIELDS
from protocol.inference.shifts import Side
from protocol.mixing.fold import Fold
from protocol.mixing.ordered import Held
from protocol.sample.uncovered import (
    ASSUMPTION,
)

_MOST_NAMED = 3


def weigh_sample(
    source: Source,
    readings: Readings,
    labels: Sequence[str],
    confidence: float,
    workers: Workers,
    progress: Progress,
) -> tuple[Evidence, int, dict[str, Any]]:
    """Return the pooled evidence, the number of Alice's rows, and more of the result's fields."""
    first, plans = readings.first, [message.plan for message in readings.messages]
    if source.key_kind != "text":
        plans[0] = keeping_order(first, source)
    folds, warnings = fold_source(source, plans, workers, progress)
    with doubts_explaining(first.header, warnings):
        evidence, arrays = weigh_folds(readings, folds, labels, confidence)
    fields: dict[str, Any] = dict(arrays)
    rows = first.space(folds[0].rows).rows
    doubts = key_doubts(first.header.keys, folds[0].keys, folds[0].keys_off_grid)
    held = rows_in_order(readings, folds[0])
    keys = first.header.keys
    fields["same_keys"] = keys is not None and folds[0].keys.same_as(keys)
    fields["p_value"] = p_values(readings, folds[0], held, evidence)
    warnings += [*evidence.warnings, *doubts]
    if held is not None and has_time_grid(first):
        probes = readings.pooled(folds[0].rows)
        warnings += shifted_times(first, probes, labels, _varying_columns(held))
    return replace(evidence, warnings=tuple(warnings)), rows, fields


def _varying_columns(held: Held) -> NamedColumns:
    """Return those of Bob's held columns that vary."""
    places = np.flatnonzero(~held.fold.constant).tolist()
    values = np.array([held.standard(place) for place in places])
    presence = np.array([held.presence(place) for place in places])
    return NamedColumns(Side(values, presence), [held.fold.names[place] for place in places])


def weigh_folds(
    readings: Readings,
    folds: Sequence[Fold],
    labels: Sequence[str],
    confidence: float,
    shift: int = 0,
) -> tuple[Evidence, dict[str, Floats]]:
    """Return the evidence for r, and the result's fields for r and any fit.

    `labels` name Alice's columns. `shift` rows are unshared because of a lag, and are not held
    against the message.
    """
    messages, first, fold = readings.messages, readings.first, folds[0]
    # Every message is checked, even once one has shown that the rows differ.
    checked = [check_fold(message.header, message.body, fold) for message in messages]
    summary, space = first.body.summary, first.space(fold.rows)
    places = [column.place for column in summary.columns]
    undefined = np.ones((summary.size, len(fold.names)), dtype=bool)
    undefined[places] = fold.constant
    warnings = _constant_warnings(labels, places, fold)
    fitted = has_units(messages)
    if undefined.all():
        unknown = np.full(undefined.shape, np.nan)
        fields = dict.fromkeys(("unclipped", *FIT_FIELDS) if fitted else ("unclipped",), unknown)
        return Evidence(unknown, np.ones_like, warnings=tuple(warnings)), fields

    common = CommonRows(readings, folds, all(checked), shift)
    answers = common.choose()
    evidence, fields = answers.evidence, {"unclipped": answers.reported}
    pairs = _PairNames([labels[place] for place in places], fold.names)
    refused = answers.refused & ~fold.constant
    undefined[places] |= refused
    if refused.any():
        warnings.append(_refusal(pairs, refused, common.unshared))
    if undefined.all():
        raise MismatchError(warnings[-1])
    warnings += _pair_warnings(pairs, common, answers, ~undefined[places])
    undefined[places] |= np.isnan(evidence.estimate)
    if answers.common_rows is not None:
        # A key may match although one side's cell there is missing.
        most = answers.common_rows.most + (space.rows - common.hers) + fold.missing
        least = answers.common_rows.least[:, ~fold.constant].max()
        matches = MatchCount(float(least), min(float(most[:, ~fold.constant].min()), fold.rows))
        warnings += few_matches(first.header.keys, matches, fold.keys, fold.keys_off_grid)
    if fitted:
        fields |= answers.fit(both_units(messages, fold), confidence)
    fields = {name: _spread(values, places, undefined) for name, values in fields.items()}
    return _with_all_columns(evidence, places, undefined, warnings), fields


@dataclass(frozen=True)
class _PairNames:
    """The names of the varying columns on each side."""

    hers: Sequence[str]
    his: Sequence[str]

    def named(self, chosen: Bools) -> str:
        """List the first few of the chosen pairs, and count the rest."""
        names = [
            f"{self.hers[i]!r} with {self.his[j]!r}" for i, j in np.argwhere(chosen)[:_MOST_NAMED]
        ]
        more = int(chosen.sum()) - len(names)
        return ", ".join(names) + (f" and {more:,} more pairs" if more else "")


def _constant_warnings(labels: Sequence[str], varying: Sequence[int], fold: Fold) -> list[str]:
    """Name each column, on either side, that does not vary."""
    hers = [f"Alice's column {labels[i]!r}" for i in sorted({*range(len(labels))} - {*varying})]
    his = [f"Bob's column {fold.names[j]!r}" for j in np.flatnonzero(fold.constant)]
    return [
        f"{name} is constant or empty, so its correlations are undefined" for name in hers + his
    ]


def _refusal(pairs: _PairNames, refused: Bools, unshared: Floats) -> str:
    """Say why these pairs have no answer."""
    return (
        f"the rows differ for {pairs.named(refused)}: up to {unshared[refused].max():.1%} of one "
        "side's are missing on the other, and the message does not cover gaps, so there is no "
        f"answer; {COVER}"
    )


def _pair_warnings(
    pairs: _PairNames, common: CommonRows, answers: PairAnswers, answered: Bools
) -> Iterator[str]:
    """Say what was assumed for any pair that is `answered`, and why any interval is wide."""
    evidence = answers.evidence
    allowance = np.broadcast_to(evidence.allowance, answered.shape)
    if (constant := answered & np.isnan(evidence.estimate)).any():
        yield (
            f"there is no correlation for {pairs.named(constant)}: on the rows that both sides "
            "have, one of the columns is constant or empty"
        )
    assumed = answered & answers.assumed
    if (for_gaps := assumed & (common.unshared > 0)).any():
        yield (
            f"the rows differ for {pairs.named(for_gaps)}: up to "
            f"{100 * common.unshared[for_gaps].max():.2g}% of one side's are missing on the other, "
            "and the message does not cover gaps. The interval is widened, assuming that "
            f"{ASSUMPTION}; to assume nothing, {COVER}"
        )
    if (assumed & ~for_gaps).any():
        yield (
            f"a lag of {common.shift:,} leaves rows that only one side has. The interval is "
            f"widened, assuming that {ASSUMPTION}; to assume nothing, {COVER}"
        )
    if (vague := answered & (allowance >= 2)).any():
        yield (
            f"the interval is [-1, 1] for {pairs.named(vague)}: the rows in common are too few, or "
            "hold too little of the variance, for this budget; send more bytes, or select the "
            "common range on both sides with --from and --to"
        )
    if (unlisted := answered & ~assumed & ~vague & (allowance > evidence.deviation)).any():
        yield (
            f"for {pairs.named(unlisted)}, the message counts the cells that Alice lacks but does "
            "not say which they are. The interval is widened to allow for any; send more bytes"
        )
    if (reranked := answered & common.ranked_on_other_rows(evidence)).any():
        yield (
            f"for {pairs.named(reranked)}, each side ranked cells that the other lacks. So r is "
            "the correlation of those ranks over the common rows, and not Spearman's rho of the "
            "common rows; select the same rows on both sides, or send enough bytes to be exact"
        )


def _spread(values: Floats | float | None, places: list[int], undefined: Bools) -> Floats:
    """Put back the rows of Alice's constant columns, and blank out what is undefined."""
    whole = np.full(undefined.shape, np.nan)
    whole[places] = values
    return np.where(undefined, np.nan, whole)


def _with_all_columns(
    evidence: Evidence, places: list[int], undefined: Bools, warnings: list[str]
) -> Evidence:
    """Return the evidence with a row for every column of Alice's, and these warnings first."""
    spread = partial(_spread, places=places, undefined=undefined)

    def variance(r: Floats) -> Floats:
        return spread(evidence.variance(np.nan_to_num(r[places])))

    return Evidence(
        spread(evidence.estimate),
        variance if undefined.any() else evidence.variance,
        spread(evidence.allowance),
        spread(evidence.overlap),
        (*warnings, *evidence.warnings),
    )
