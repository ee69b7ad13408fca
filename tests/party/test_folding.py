import os
import signal
import threading

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import corrwire
from protocol.errors import OptionError, SourceError

ROWS, OPTIONS = 30_000, {"bytes": 60, "effort": "low", "columns": ["x"]}
RNG = np.random.default_rng(0)
FRAME = pd.DataFrame({"t": np.arange(ROWS), "x": RNG.standard_normal(ROWS).round(4)})
FRAME["y"] = (FRAME.x + RNG.standard_normal(ROWS)).round(4)
FRAME.loc[RNG.random(ROWS) < 0.02, "x"] = np.nan
FRAME.x += np.arange(ROWS) // 5000


def write_parts(folder, frame, cuts, suffix="csv"):
    folder.mkdir()
    for number, rows in enumerate(np.split(np.arange(len(frame)), cuts)):
        getattr(frame.iloc[rows], f"to_{suffix}")(folder / f"{number:02}.{suffix}", index=False)
    return folder


@pytest.fixture(scope="module")
def cluster():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **options) as running:
        yield running


@pytest.mark.long_after_first
@pytest.mark.parametrize("key", [None, "t"])
@pytest.mark.parametrize("threads", [1, 3])
def test_threads_and_partitions_change_nothing(tmp_path, key, threads):
    alice = write_parts(tmp_path / "a", FRAME, [10, 9000, 9001, 25_000])
    bob = write_parts(tmp_path / "b", FRAME, [15_000], "parquet")
    message = corrwire.encode(alice, key=key, threads=threads, **OPTIONS)
    assert message == corrwire.encode(FRAME, key=key, **OPTIONS)
    result = corrwire.estimate(bob, message, key=key, threads=threads, columns=["y"])
    whole = corrwire.estimate(FRAME, message, key=key, columns=["y"])
    assert result.correlation == pytest.approx(whole.correlation, abs=1e-12)


def test_a_fault_in_one_thread_is_the_error_shown(tmp_path):
    frame = FRAME.astype({"x": object})
    frame.loc[29_000, "x"] = "oops"
    with pytest.raises(SourceError, match="oops"):
        corrwire.encode(write_parts(tmp_path / "a", frame, [100, 200]), threads=3, **OPTIONS)


def test_a_key_in_two_parts_is_refused(tmp_path):
    folder = write_parts(tmp_path / "a", pd.concat([FRAME, FRAME[77:78]]), [100, ROWS])
    with pytest.raises(SourceError, match="77"):
        corrwire.encode(folder, key="t", threads=2, **OPTIONS)


@pytest.mark.parametrize("key", [None, "t"])
def test_dask_collections_are_sources(key):
    message = corrwire.encode(FRAME, key=key, **OPTIONS)
    assert corrwire.encode(dd.from_pandas(FRAME, npartitions=11), key=key, **OPTIONS) == message
    if key is None:
        array = da.from_array(FRAME.x.to_numpy(), chunks=7001)
        assert corrwire.encode(array, bytes=60, effort="low") == message


@pytest.mark.long
def test_a_cluster_folds_parts_named_from_another_folder(cluster, tmp_path, monkeypatch):
    write_parts(tmp_path / "a", FRAME, np.arange(2500, ROWS, 2500))
    monkeypatch.chdir(tmp_path)
    for key in (None, "t"):
        message = corrwire.encode("a", key=key, scheduler=cluster.scheduler_address, **OPTIONS)
        assert message == corrwire.encode(FRAME, key=key, **OPTIONS)
    with Client(cluster) as client:
        ran = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(ran.values()) >= 2 * 12


def partition(number, folder):
    """The eighth waits to be killed, the first time that it runs."""
    if number == 7 and not (folder / "pid").exists():
        (folder / "pid.part").write_text(str(os.getpid()))
        (folder / "pid.part").rename(folder / "pid")
        threading.Event().wait(120)
    return FRAME[2500 * number : 2500 * (number + 1)]


@pytest.mark.long
def test_a_worker_killed_midway_changes_nothing(cluster, tmp_path):
    done, killed = threading.Event(), []

    def kill_when_it_waits():
        while not done.wait(0.02) and not killed:
            if (tmp_path / "pid").exists():
                killed.append(int((tmp_path / "pid").read_text()))
                if killed[0] != os.getpid():
                    os.kill(killed[0], signal.SIGKILL)

    parts = [dask.delayed(partition)(number, tmp_path) for number in range(12)]
    killer = threading.Thread(target=kill_when_it_waits)
    killer.start()
    try:
        source = dd.from_delayed(parts, meta=FRAME[:0])
        message = corrwire.encode(source, key="t", scheduler=cluster.scheduler_address, **OPTIONS)
    finally:
        done.set()
        killer.join()
    assert killed and killed[0] != os.getpid()
    assert message == corrwire.encode(FRAME, key="t", **OPTIONS)


@pytest.mark.long
def test_an_address_that_is_no_scheduler_is_a_clear_error(tmp_path):
    with pytest.raises(OptionError, match="--scheduler"):
        corrwire.encode(write_parts(tmp_path / "a", FRAME, [9]), scheduler="nonsense://", **OPTIONS)
