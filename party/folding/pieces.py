"""Folding consecutive parts of a source, and joining the outcomes. Any worker may do either."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from party.sources.base import Source
from protocol.errors import SourceError
from protocol.mixing.fold import Fold, FoldPlan


@dataclass
class Outcome:
    """`key_ranges` has each part's least and greatest key, or None if it has none."""

    folds: list[Fold]
    warnings: list[str]
    key_ranges: list[tuple[int, int] | None]


def fold_parts(
    parts: Iterable[Source],
    plans: Sequence[FoldPlan],
    names: tuple[str, ...],
    first_row: int,
    took: Callable[[int], None] = lambda rows: None,
) -> Outcome:
    outcome = Outcome([Fold(plan, names, first_row) for plan in plans], [], [])
    for part in parts:
        ends: list[int] = []
        for chunk in part.chunks():
            if not len(chunk.values):
                continue
            for fold in outcome.folds:
                fold.add(chunk.values, chunk.keys)
            if chunk.keys is not None:
                ends += [int(chunk.keys.min()), int(chunk.keys.max())]
                ends = [min(ends), max(ends)]
            took(len(chunk.values))
        outcome.key_ranges.append((ends[0], ends[1]) if ends else None)
        outcome.warnings += part.warnings
    return outcome


def join(outcomes: Sequence[Outcome]) -> Outcome:
    """Of consecutive parts, in order. It uses them up."""
    whole = outcomes[0]
    for outcome in outcomes[1:]:
        for fold, following in zip(whole.folds, outcome.folds, strict=True):
            if not fold.plan.keyed and fold.first_row + fold.rows != following.first_row:
                raise SourceError(
                    "a part had other rows when it was read than when it was counted; "
                    "try again once the source has stopped changing, or use --threads 1"
                )
            fold.merge(following)
        whole.warnings = list(dict.fromkeys(whole.warnings + outcome.warnings))
        whole.key_ranges += outcome.key_ranges
    return whole
