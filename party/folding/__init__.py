"""One pass over a source into folds: in this thread, in several, or on a Dask cluster."""

import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from party.folding.pieces import FoldedParts
from party.folding.threads import fold_in_threads
from party.progress import Progress, silent
from party.sources.base import Source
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
    """Read a source once, and return a fold for each plan and the warnings that reading gave."""
    cells = len(source.columns) * sum(plan.cells(source.rows) for plan in plans)
    if cells > MAX_FOLD_CELLS:
        raise LimitError(
            f"folding {len(source.columns):,} columns for {len(plans)} message(s) would take "
            f"{8 * cells / 2**30:.0f} GiB; choose fewer columns with --columns"
        )
    parts = source.parts()
    notes = []
    plans, holders = _holding_once(plans, len(source.columns))
    folded: FoldedParts
    if hasattr(parts[0], "delayed") or (workers.scheduler is not None and len(parts) > 1):
        from party.folding.cluster import fold_with_dask

        folded = fold_with_dask(source, plans, workers, progress)
    else:
        if workers.scheduler is not None:
            notes.append("the source has only one part, so it was read here and not on the cluster")
        folded = fold_in_threads(source, plans, workers.threads, cells, progress)
    for fold, holder in zip(folded.folds, holders, strict=True):
        fold.series = folded.folds[holder].series
    return folded.folds, list(dict.fromkeys([*source.warnings, *folded.warnings, *notes]))


def _holding_once(plans: Sequence[FoldPlan], columns: int) -> tuple[list[FoldPlan], list[int]]:
    """Let only the first of the plans that would hold the same rows do so.

    Held rows do not depend on the seed. Return the changed plans, and for each of them the number
    of the plan that keeps its series.
    """
    changed, holders = [], []
    first_to_hold: dict[object, int] = {}
    for number, plan in enumerate(plans):
        series, holder = plan.series, number
        if series and series.held:
            holder = first_to_hold.setdefault((series, plan.grid), number)
            if series.held * columns > _MOST_HELD_IN_MEMORY:
                series = replace(series, allocate=_on_disk)
        changed.append(replace(plan, series=series if holder == number else None))
        holders.append(holder)
    return changed, holders


def _on_disk(shape: tuple[int, int]) -> Floats:
    """Return an array of zeros that lives in a temporary file."""
    size, folder = 8 * shape[0] * shape[1], tempfile.gettempdir()
    if shutil.disk_usage(folder).free < size:
        raise SourceError(
            f"holding {shape[0]:,} columns takes {size / 1e9:.1f} GB in {folder}, which has no "
            "room; set TMPDIR to another folder, or choose fewer columns with --columns"
        )
    with tempfile.TemporaryFile() as file:
        return np.asarray(np.memmap(file, np.float64, "w+", shape=shape))
