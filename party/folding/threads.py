"""Folding on one machine. NumPy and the readers release the interpreter's lock, so threads help."""

import os
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import accumulate, pairwise

from party.folding.pieces import FoldedParts, fold_parts, join
from party.progress import Progress
from party.sources.base import Source
from protocol.mixing.fold import FoldPlan

_MOST_THREADS = 8
# Each thread has folds of its own, so by default large ones get fewer threads.
_CELLS_FOR_THREADS = 1 << 24


class _Abandoned(Exception):
    """Another thread failed, or the user interrupted."""


def fold_in_threads(
    source: Source, plans: Sequence[FoldPlan], threads: int | None, cells: int, progress: Progress
) -> FoldedParts:
    """Give each thread a run of the source's parts. `cells` is the size of one thread's folds."""
    parts = source.parts()
    usual = min(_cores(), _MOST_THREADS, max(_CELLS_FOR_THREADS // max(cells, 1), 1))
    count = min(threads or usual, len(parts))
    lock = threading.Lock()
    stop = threading.Event()
    seen = 0

    def on_rows(rows: int) -> None:
        nonlocal seen
        if stop.is_set():
            raise _Abandoned
        with lock:
            seen += rows
            progress("reading", seen, source.rows)

    if count == 1:
        return fold_parts([source], plans, source.columns, 0, on_rows)

    def fold_group(group: Sequence[Source], first_row: int) -> FoldedParts | None:
        try:
            return fold_parts(group, plans, source.columns, first_row, on_rows)
        except _Abandoned:
            return None
        except BaseException:
            stop.set()
            raise

    cuts = [len(parts) * thread // count for thread in range(count + 1)]
    with ThreadPoolExecutor(count) as pool:
        try:
            first_rows = [0] * len(parts)
            if source.key_kind is None:
                # A row's place then stands for its key, so each thread must know where it starts.
                counts = pool.map(lambda part: part.count_rows(), parts[: cuts[-2]])
                first_rows = list(accumulate(counts, initial=0))
            groups = [parts[low:high] for low, high in pairwise(cuts)]
            pieces = list(pool.map(fold_group, groups, [first_rows[cut] for cut in cuts[:-1]]))
        finally:
            stop.set()
    folded = join([piece for piece in pieces if piece is not None])
    source.check_keys_across(folded.key_ranges)
    return folded


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
