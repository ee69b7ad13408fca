"""One pass over a source into folds: in this thread, in several, or on a Dask cluster."""

import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from party.folding.threads import fold_in_threads
from party.progress import Progress, silent
from party.sources.base import Source
from party.sources.notices import Notice, as_texts
from party.sources.rows.dask_source import DaskPart
from party.workers import Workers
from protocol.arrays import Floats
from protocol.errors import LimitError, SourceError
from protocol.limits import MAX_FOLD_CELLS
from protocol.mixing.fold import Fold, FoldPlan

# More held cells than this go to a temporary file.
_MOST_HELD_IN_MEMORY = 1 << 24


def fold_source(
    source: Source, plans: Sequence[FoldPlan], workers: Workers, progress: Progress = silent
) -> tuple[list[Fold], list[str]]:
    """Return a fold for each plan, and the warnings that reading gave."""
    cells = len(source.columns) * sum(plan.cells(source.rows) for plan in plans)
    if cells > MAX_FOLD_CELLS:
        raise LimitError(
            f"folding {len(source.columns):,} columns for {len(plans)} message(s) would take "
            f"{8 * cells / 2**30:.0f} GiB; choose fewer columns with --columns"
        )
    parts = source.parts()
    notices = []
    holders = _holders_of_series(plans)
    plans = [
        _for_holder(plan, len(source.columns)) if holder == place else replace(plan, series=None)
        for place, (plan, holder) in enumerate(zip(plans, holders, strict=True))
    ]
    if isinstance(parts[0], DaskPart) or (workers.scheduler is not None and len(parts) > 1):
        from party.folding.cluster import fold_with_dask

        folded = fold_with_dask(source, plans, workers, progress)
    else:
        if workers.scheduler is not None:
            text = "the source has only one part, so it was read here and not on the cluster"
            notices.append(Notice(text))
        folded = fold_in_threads(source, plans, workers.threads, cells, progress)
    for fold, holder in zip(folded.folds, holders, strict=True):
        fold.series = folded.folds[holder].series
    return folded.folds, list(as_texts([*source.notices, *folded.notices, *notices]))


def _holders_of_series(plans: Sequence[FoldPlan]) -> list[int]:
    """Return for each plan the place of the plan that will keep its series.

    Rows that are held in order are the same under any seed, so equal plans share one copy.
    """
    first_with: dict[object, int] = {}
    holders = []
    for place, plan in enumerate(plans):
        if plan.series and plan.series.held:
            holders.append(first_with.setdefault((plan.series, plan.grid), place))
        else:
            holders.append(place)
    return holders


def _for_holder(plan: FoldPlan, columns: int) -> FoldPlan:
    """Have a plan hold its rows on disk, if they are too many for memory."""
    if plan.series and plan.series.held * columns > _MOST_HELD_IN_MEMORY:
        return replace(plan, series=replace(plan.series, allocate=_on_disk))
    return plan


def _on_disk(shape: tuple[int, int]) -> Floats:
    """Allocate an array in a temporary file."""
    size = 8 * shape[0] * shape[1]
    folder = tempfile.gettempdir()
    if shutil.disk_usage(folder).free < size:
        raise SourceError(
            f"holding {shape[0]:,} columns takes {size / 1e9:.1f} GB in {folder}, which has no "
            "room; set TMPDIR to another folder, or choose fewer columns with --columns"
        )
    with tempfile.TemporaryFile() as file:
        return np.asarray(np.memmap(file, np.float64, "w+", shape=shape))
