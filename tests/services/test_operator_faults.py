"""What an operator sees of a fault in a followed source: in health, metrics and results."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from party import state
from protocol.errors import CorrwireError, OptionError
from protocol.wire.rows import Window
from tests.services.rig import cause, eventually, lines, message_for, metric, results, write_csv

SIZE = 100


def append(path, text):
    with path.open("a") as file:
        file.write(text)


def failing(service):
    return service.get("/healthz").json()["failing"]


def assert_right(bob, x, y, count):
    eventually(lambda: len(results(bob)) == count)
    for result in results(bob):
        rows = slice(SIZE * result["window"]["index"], SIZE * (result["window"]["index"] + 1))
        error = result["correlation"][0][0] - np.corrcoef(x[rows], y[rows])[0, 1]
        assert abs(error) < 4 * result["standard_error"][0][0] < 0.1


def rotate(bob, path, values):
    """Bob has taken 200 rows, and the others come in a new file."""
    eventually(lambda: metric(bob, 'rows_total{outcome="taken"}') == 200)
    old = path.rename(path.with_suffix(".csv.1"))
    write_csv(path, "y", values[200:])
    eventually(lambda: metric(bob, 'rows_total{outcome="taken"}') == len(values))
    old.unlink()


@pytest.mark.long
def test_a_failed_start_after_a_rotation_changes_nothing(site, x, y):
    rotate(site.bob(write_csv(site.bob_file, "y", y[:200])), site.bob_file, y)
    site._running.pop("bob").stop(wait=True)
    with pytest.raises(CorrwireError, match="tmep"):
        _ = site.process("bob", site.bob_file, "--columns", "tmep").url
    bob = site.bob()
    site.alice(bob.base_url, window=str(SIZE))
    assert_right(bob, x, y, 6)


@pytest.mark.long
@pytest.mark.parametrize("side", ["alice", "bob"])
def test_a_removed_row_is_a_stall_that_outlasts_a_restart_and_ends_when_undone(site, x, y, side):
    path, name, values = (site.alice_file, "x", x) if side == "alice" else (site.bob_file, "y", y)
    write_csv(path, name, values[:350])
    proxy = site.proxy()

    def start():
        bob = site.bob()
        proxy.upstream = str(bob.base_url)
        return {"bob": bob, "alice": site.alice(proxy.url, window=str(SIZE))}

    services = start()
    assert_right(services["bob"], x, y, 3)
    write_csv(site.folder / "draft", name, np.delete(values, 200)).replace(path)
    for restart in (False, True):
        services = start() if restart else services
        eventually(lambda s=services: {"source", "windows"} & set(failing(s[side])))
        assert len(results(services["bob"])) == 3
    write_csv(path, name, values)
    assert_right(services["bob"], x, y, 6)
    eventually(lambda: not failing(services[side]))


def test_bob_follows_a_binary_file_once_windows_of_rows_are_cut_from_it(site, x, y):
    np.save(path := site.folder / "y.npy", y[:300])
    bob = site.bob(path)
    for index in range(2):
        bob.post("/v1/estimates", content=message_for(x, Window(index, SIZE)))
    np.save(path, y[250:])
    bob.post("/v1/estimates", content=message_for(x, Window(2, SIZE)))
    assert_right(bob, x, y, 3)


def test_stray_and_repeated_times_cost_no_window(site, x, y):
    def timed(values, rows):
        return lines(f"{np.datetime64(0, 's') + np.timedelta64(n, 's')},{values[n]}" for n in rows)

    for path, values in ((site.alice_file, x), (site.bob_file, y)):
        path.write_text("time,value\n" + timed(values, range(50)))
    bob = site.bob(key="time")
    alice = site.alice(bob.base_url, key="time", window="100s", bytes=80)
    for path, values in ((site.alice_file, x), (site.bob_file, y)):
        append(path, "2999-01-01T00:00:00,1\n" + timed(values, [*range(50, 150), *range(149, 350)]))
    assert_right(bob, x, y, 3)
    for service in (alice, bob):
        assert metric(service, 'rows_total{outcome="set_aside"}') == 2
        assert 'rows_total{outcome="late"} 0.0' in service.get("/metrics").text


def test_a_full_queue_is_a_stall(site):
    alice = site.alice(site.proxy().url, window=str(SIZE), max_queued=2)
    eventually(lambda: "windows" in failing(alice))


def test_a_replaced_state_folder_is_opened_again(site, monkeypatch, x, y):
    bob, folder = site.bob(write_csv(site.bob_file, "y", y[:150])), site.folder / "bob"
    assert bob.post("/v1/estimates", content=message_for(x, Window(0, SIZE))).status_code == 201
    shutil.copytree(folder, site.folder / "copy")
    monkeypatch.setattr(state, "SETTLE_SECONDS", 1e9)
    folder.rename(site.folder / "old")
    (site.folder / "copy").rename(folder)
    append(site.bob_file, lines(y[150:]))
    message = message_for(x, Window(1, SIZE))
    assert cause(bob.post("/v1/estimates", content=message)) == (503, "storage-failed")
    monkeypatch.setattr(state, "SETTLE_SECONDS", 0)
    eventually(lambda: bob.post("/v1/estimates", content=message).is_success)
    assert_right(site.bob(), x, y, 2)


def test_a_rotation_beside_the_state_keeps_the_lock(site, y):
    (site.folder / "bob").mkdir()
    path = write_csv(site.folder / "bob" / "bob.csv", "y", y[:200])
    rotate(site.bob(path), path, y)
    code = "import sqlite3, sys; sqlite3.connect(sys.argv[1], 0).execute('BEGIN EXCLUSIVE')"
    other = [sys.executable, "-c", code, path.with_suffix(".lock")]
    assert b"locked" in subprocess.run(other, capture_output=True).stderr


def test_a_source_that_includes_the_state_is_refused(site):
    with pytest.raises(OptionError, match="--state"):
        site.bob(site.folder / "bob" / "*")


@pytest.mark.skipif(os.name != "posix", reason="a folder cannot be synced")
def test_the_parent_of_each_new_folder_is_synced(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_ino))
    state.Database(tmp_path / "a" / "b" / "bob.sqlite3", ()).close()
    assert {path.stat().st_ino for path in (tmp_path, tmp_path / "a")} <= set(synced)
