"""Folding with Dask. Each part is folded where it is read, and only folds travel."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from functools import partial
from itertools import accumulate
from typing import Any

from party.folding.pieces import FoldedParts, fold_parts, join
from party.progress import Progress
from party.sources.base import Source
from party.sources.rows.dask_source import DaskPart
from party.workers import Workers
from protocol.errors import OptionError, SourceError
from protocol.mixing.fold import FoldPlan

_JOINED_AT_ONCE = 8
_CONNECT_SECONDS = 10
_FIRST_WORKER_SECONDS = 60


def fold_with_dask(
    source: Source, plans: Sequence[FoldPlan], workers: Workers, progress: Progress
) -> FoldedParts:
    """Fold each part in a task of its own, and join the folds in a tree."""
    parts = source.parts()
    with _scheduling(workers) as dask:

        def task_for(work: Callable[[Source], Any], part: Source) -> Any:
            # Held in a partial, the arguments are neither searched for tasks nor hashed.
            if isinstance(part, DaskPart):
                task = partial(_on_partition, work, part.with_data)
                return dask.delayed(task, pure=False)(part.delayed)
            return dask.delayed(partial(work, part), pure=False)()

        counts = [0] * len(parts)
        if source.key_kind is None:
            # A row's place then stands for its key, so each task must know where it starts.
            progress("counting", 0, None)
            counts = dask.compute(
                *(task_for(_count, part) if part.rows is None else part.rows for part in parts[:-1])
            )
        tasks = [
            task_for(partial(_fold, plans, source.columns, first_row), part)
            for part, first_row in zip(parts, accumulate(counts, initial=0), strict=False)
        ]
        while len(tasks) > 1:
            starts = range(0, len(tasks), _JOINED_AT_ONCE)
            tasks = [dask.delayed(_join)(*tasks[at : at + _JOINED_AT_ONCE]) for at in starts]
        progress("reading", 0, None)
        folded: FoldedParts = deepcopy(tasks[0].compute())
        if len(parts) > 1:
            source.check_keys_across(folded.key_ranges)
    return folded


@contextmanager
def _scheduling(workers: Workers) -> Iterator[Any]:
    """Yield the dask module, set to use the cluster that is named, or else its own scheduler."""
    try:
        import dask

        if workers.scheduler is not None:
            import distributed
    except ImportError:
        raise OptionError("--scheduler needs Dask: pip install 'corrwire[dask]'") from None
    if workers.scheduler is None:
        with dask.config.set({"num_workers": workers.threads} if workers.threads else {}):
            yield dask
        return
    try:
        client = distributed.Client(workers.scheduler, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise OptionError(
            f"no Dask scheduler answers at {workers.scheduler} ({error}); check --scheduler"
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_FIRST_WORKER_SECONDS)
            yield dask
        except (TimeoutError, distributed.KilledWorker, ModuleNotFoundError) as error:
            raise SourceError(
                f"the Dask cluster could not fold the source ({error}); it needs workers with "
                "corrwire installed, and enough memory for one part each"
            ) from None


def _on_partition(work: Callable[[Source], Any], bind: Callable[[Any], Source], data: Any) -> Any:
    return work(bind(data))


def _count(part: Source) -> int:
    return part.count_rows()


def _fold(
    plans: Sequence[FoldPlan], names: tuple[str, ...], first_row: int, part: Source
) -> FoldedParts:
    return fold_parts([part], plans, names, first_row)


def _join(*pieces: FoldedParts) -> FoldedParts:
    # Dask may run a task again on the same inputs after a worker is lost, so they stay whole.
    return join(deepcopy(pieces))
