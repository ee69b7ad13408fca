"""Folding consecutive parts of a source, and joining what they give. Any worker may do either."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from party.sources.base import KeyRange, Source, widened
from party.sources.notices import Notice
from protocol.errors import SourceError
from protocol.mixing.fold import Fold, FoldPlan


@dataclass
class FoldedParts:
    """Some consecutive parts of a source, folded together once for each plan."""

    folds: list[Fold]
    notices: list[Notice]
    # The range of each part's keys, or None if it has none.
    key_ranges: list[KeyRange | None]


def fold_parts(
    parts: Iterable[Source],
    plans: Sequence[FoldPlan],
    names: tuple[str, ...],
    first_row: int,
    on_rows: Callable[[int], None] = lambda rows: None,
) -> FoldedParts:
    """Fold parts that start at row `first_row` of their source. `on_rows` hears of each chunk."""
    folded = FoldedParts([Fold(plan, names, first_row) for plan in plans], [], [])
    for part in parts:
        key_range = None
        for chunk in part.chunks():
            if not len(chunk.values):
                continue
            for fold in folded.folds:
                fold.add(chunk.values, chunk.keys)
            key_range = widened(key_range, chunk)
            on_rows(len(chunk.values))
        folded.key_ranges.append(key_range)
        folded.notices += part.notices
    return folded


def join(pieces: Sequence[FoldedParts]) -> FoldedParts:
    """Merge consecutive pieces, in order, into the first of them."""
    whole = pieces[0]
    for piece in pieces[1:]:
        for fold, following in zip(whole.folds, piece.folds, strict=True):
            if not fold.plan.keyed and fold.first_row + fold.rows != following.first_row:
                raise SourceError(
                    "a part had other rows when it was read than when it was counted; "
                    "try again once the source has stopped changing, or use --threads 1"
                )
            fold.merge(following)
        whole.notices = list(dict.fromkeys(whole.notices + piece.notices))
        whole.key_ranges += piece.key_ranges
    return whole
