"""Folding consecutive parts of a source, and joining their folds. Any worker may do either."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from party.sources.base import Source
from protocol.errors import SourceError
from protocol.mixing.fold import Fold, FoldPlan


@dataclass
class FoldedParts:
    """Some consecutive parts of a source, folded once for each plan."""

    folds: list[Fold]
    warnings: list[str]
    # Each part's least and greatest key, or None if it has no keys.
    key_ranges: list[tuple[int, int] | None]


def fold_parts(
    parts: Iterable[Source],
    plans: Sequence[FoldPlan],
    names: tuple[str, ...],
    first_row: int,
    on_rows: Callable[[int], None] = lambda rows: None,
) -> FoldedParts:
    """Fold parts whose rows are numbered from `first_row`, telling `on_rows` of each chunk."""
    folded = FoldedParts([Fold(plan, names, first_row) for plan in plans], [], [])
    for part in parts:
        least_keys, greatest_keys = [], []
        for chunk in part.chunks():
            if not len(chunk.values):
                continue
            for fold in folded.folds:
                fold.add(chunk.values, chunk.keys)
            if chunk.keys is not None:
                least_keys.append(int(chunk.keys.min()))
                greatest_keys.append(int(chunk.keys.max()))
            on_rows(len(chunk.values))
        folded.key_ranges.append((min(least_keys), max(greatest_keys)) if least_keys else None)
        folded.warnings += part.warnings
    return folded


def join(results: Sequence[FoldedParts]) -> FoldedParts:
    """Merge the results of consecutive parts into the first, and return it."""
    whole = results[0]
    for folded in results[1:]:
        for fold, following in zip(whole.folds, folded.folds, strict=True):
            if not fold.plan.keyed and fold.first_row + fold.rows != following.first_row:
                raise SourceError(
                    "a part had other rows when it was read than when it was counted; "
                    "try again once the source has stopped changing, or use --threads 1"
                )
            fold.merge(following)
        whole.warnings = list(dict.fromkeys(whole.warnings + folded.warnings))
        whole.key_ranges += folded.key_ranges
    return whole
