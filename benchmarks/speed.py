"""The cost of coding and folding, each as a ratio within one run. It needs about 4 GB of memory."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from distributed import LocalCluster

import corrwire
from benchmarks.harness import Figure, Run, least_times, main, peak_megabytes
from benchmarks.public import beijing_files
from corrwire import theory
from protocol.message import decode


def start_up(run: Run) -> Iterator[Figure]:
    """Whole processes. Bytecode is cached, as it is in an install."""
    path, values = run.folder / "small.csv", np.random.default_rng(0).standard_normal(8760).cumsum()
    hours = pd.date_range("2024-01-01", periods=len(values), freq="h")
    pd.DataFrame({"time": hours, "value": values.round(1)}).to_csv(path, index=False)
    environment = os.environ | {
        "PYTHONDONTWRITEBYTECODE": "",
        "PYTHONPYCACHEPREFIX": str(run.folder),
    }
    python = partial(subprocess.run, check=True, env=environment, stdout=subprocess.DEVNULL)
    ours = [sys.executable, "-m", "corrwire", "encode", path, "-o", run.folder / "message"]
    theirs = [sys.executable, "-c", f"import pandas; pandas.read_csv({str(path)!r})"]
    encoding, reading = least_times(partial(python, ours), partial(python, theirs), repeats=15)
    yield Figure("corrwire encode of 8,760 rows, against a pandas one-liner", encoding / reading, 2)


def beijing(run: Run) -> Iterator[Figure]:
    if run.data is None:
        return
    hers, his = beijing_files(run.data)
    x, y = (pd.read_csv(path)["PM2.5"].to_numpy() for path in (hers, his))
    both = ~np.isnan(x + y)
    for name, a, b in (("complete rows", x[both], y[both]), ("with its gaps", x, y)):
        estimate = partial(corrwire.estimate, b, corrwire.encode(a))
        works = partial(pd.read_csv, hers), partial(corrwire.encode, a), estimate
        reading, encoding, estimating = least_times(*works, repeats=15)
        yield Figure(f"Beijing PM2.5, {name}: encode against read_csv", encoding / reading, 3)
        yield Figure("  estimate against read_csv", estimating / reading, 0.5)


def many_columns(run: Run) -> Iterator[Figure]:
    rng, path = np.random.default_rng(0), run.folder / "wide.npy"
    values = rng.standard_normal((run.scaled(1e6), 32))
    for name, table in (("unrelated", values), ("related", values + 2 * values[:, :1])):
        np.save(path, table)
        for side in ("encode", "estimate"):
            peak = peak_megabytes(path, run.folder / name, 16384)
            yield Figure(f"32 {name} columns, 16 KiB: {side}, peak MB", peak, 500)
        works = (partial(corrwire.encode, path, bytes=size) for size in (4096, 16384))
        quarter, whole = least_times(*works, repeats=2)
        yield Figure("  encoding time against 4 KiB", whole / quarter, 4.4)


def in_memory(run: Run) -> Iterator[Figure]:
    x, y = np.random.default_rng(0).standard_normal((2, run.scaled(1e8)))
    encode = partial(corrwire.encode, x)
    works = partial(np.corrcoef, x, y), x.sum, encode, partial(encode, threads=1)
    corrcoef, total, ours, one_thread = least_times(*works)
    yield Figure(f"encode {len(x):.0e} rows in memory: against corrcoef", ours / corrcoef, 0.5)
    yield Figure("  on one thread", one_thread / corrcoef, 0.5)
    yield Figure("  against x.sum()", ours / total)
    coding = least_times(partial(corrwire.encode, x[: 1 << 17]))[0]
    yield Figure("  its fold alone against x.sum()", (ours - coding) / total)
    yield Figure("  its fold alone, on one thread", (one_thread - coding) / total)


def threshold_scan(run: Run) -> Iterator[Figure]:
    """Both read the same rows: the bare loop stops where the message's last index lies."""
    x = np.random.default_rng(0).standard_normal(run.scaled(1e8))
    encode = partial(corrwire.encode, x, scheme="threshold", target="population")
    body = decode(encode()).body
    scanned, t = max(body.indices) + 1, theory.threshold(body.parameters["index_bits"])

    def bare(step: int) -> object:
        return [np.flatnonzero(x[at : at + step] > t) for at in range(0, scanned, step)]

    ours, *floors = least_times(encode, *(partial(bare, 1 << e) for e in (16, 18, 20)), repeats=7)
    yield Figure("threshold scan: against a chunked flatnonzero", ours / min(floors), 2)


def bobs_columns(run: Run) -> Iterator[Figure]:
    values = np.random.default_rng(0).standard_normal((run.scaled(5e4), 1000))
    message = corrwire.encode(values[:, 0])
    works = (partial(corrwire.estimate, values[:, :n].copy(), message) for n in (250, 1000))
    few, many = least_times(*works)
    yield Figure("estimate in memory: time a column at 1,000 against 250", many / few / 4, 1.3)


def cluster(run: Run) -> Iterator[Figure]:
    rng, rows, times = np.random.default_rng(0), run.scaled(2e6), []
    for part in range(16):
        table = pa.table({name: rng.standard_normal(rows) for name in "xy"})
        pyarrow.csv.write_csv(table, run.folder / f"{part:02}.csv")
    alone = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    for workers in (1, 2):
        with LocalCluster(n_workers=workers, **alone) as running:
            _one_core_each(running)
            encode = partial(corrwire.encode, run.folder, scheduler=running.scheduler_address)
            times += least_times(encode)
    yield Figure(
        "16 CSV parts: two Dask workers against one, speed", times[0] / times[1], least=1.6
    )


def _one_core_each(running: LocalCluster) -> None:
    """A worker's one Python thread would still start Arrow's own. Linux only."""

    def pin(core: int) -> None:
        import os

        pa.set_cpu_count(1)
        for thread in os.listdir("/proc/self/task"):
            os.sched_setaffinity(int(thread), {core})

    with running.get_client() as client:
        for core, address in enumerate(client.scheduler_info()["workers"]):
            client.run(pin, core, workers=[address])


def stream(run: Run) -> Iterator[Figure]:
    rows = run.scaled(1e9)
    source, message = f"synthetic:gaussian,seed=1,rows={rows}", run.folder / "message"
    start = time.perf_counter()
    message.write_bytes(corrwire.encode(source, target="sample"))
    yield Figure(f"{rows:.0e} generated rows: seconds to encode", time.perf_counter() - start)
    start = time.perf_counter()
    result = corrwire.estimate(f"{source},rho=0.6", message.read_bytes())
    yield Figure("  seconds to estimate", time.perf_counter() - start)
    yield Figure("  estimate, for a true 0.6", result.correlation[0, 0])
    yield Figure("  its standard error", result.standard_error[0, 0])
    yield Figure("  peak MB to estimate", peak_megabytes(f"{source},rho=0.6", message), 400)


if __name__ == "__main__":
    parts = beijing, many_columns, in_memory, threshold_scan, bobs_columns, cluster, stream
    sys.exit(main(__doc__, start_up, *parts))
