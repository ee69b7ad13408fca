"""One pass over a source into folds: in this thread, in several, or on a Dask cluster."""

from collections.abc import Sequence

from party.folding.pieces import Outcome
from party.folding.threads import fold_in_threads
from party.progress import Progress, silent
from party.sources.base import Source
from party.workers import Workers
from protocol.errors import LimitError
from protocol.limits import MAX_FOLD_CELLS
from protocol.mixing.fold import Fold, FoldPlan


def fold_source(
    source: Source, plans: Sequence[FoldPlan], workers: Workers, progress: Progress = silent
) -> tuple[list[Fold], list[str]]:
    """A fold for each plan, and the warnings that reading gave."""
    cells = len(source.columns) * sum(plan.cells(source.rows) for plan in plans)
    if cells > MAX_FOLD_CELLS:
        raise LimitError(
            f"folding {len(source.columns):,} columns for {len(plans)} message(s) would take "
            f"{cells / 2**27:.0f} GiB; choose fewer columns with --columns"
        )
    parts, notes = source.parts(), []
    outcome: Outcome
    if hasattr(parts[0], "delayed") or (workers.scheduler is not None and len(parts) > 1):
        from party.folding.cluster import fold_with_dask

        outcome = fold_with_dask(source, plans, workers, progress)
    else:
        if workers.scheduler is not None:
            notes.append("the source has only one part, so it was read here and not on the cluster")
        outcome = fold_in_threads(source, plans, workers.threads, cells, progress)
    return outcome.folds, list(dict.fromkeys([*source.warnings, *outcome.warnings, *notes]))
