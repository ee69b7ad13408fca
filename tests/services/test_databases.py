import sqlite3
from contextlib import closing

import numpy as np
import pytest

from alice.encoding import encode
from bob.service import database_holdings
from party.following import database
from party.following.database import DatabaseFollower
from party.source_options import SourceOptions
from party.sources import open_source
from party.sources.databases import sqlite
from party.sources.databases.base import DatabaseDownError
from protocol.errors import OptionError
from protocol.options import EncodeOptions
from protocol.wire.rows import Window
from tests.postgres import PASSWORD
from tests.services.rig import answered, client_of, eventually, failing, pair, results

ROWS, HOUR = 60, 3600 * 10**6
FIRST_HOUR = 475_000
X, Y = pair(4 * ROWS)
SECONDS = FIRST_HOUR * 3600 + 60 * np.arange(len(X))
KEYED = {"key": "time", "epoch": "s"}


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(database, "_LEAST_PAUSE_SECONDS", 0.05)
    monkeypatch.setattr(database, "_PAUSE_FACTOR", 0)
    monkeypatch.setattr(database_holdings, "_CHANGE_SECONDS", 1)
    monkeypatch.setattr(sqlite, "_LOCK_WAIT_SECONDS", 0.05)


def run(path, statements):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(statements)
    return path


def insert(values, start, stop, time="{}"):
    rows = [f"({time.format(SECONDS[row])}, {values[row]})" for row in range(start, stop)]
    return f"insert into t values {', '.join(rows)};"


def table(path, values, stop):
    create = "create table t (time integer primary key, value real);"
    return run(path, create + (insert(values, 0, stop) if stop else ""))


def post(bob, hour):
    source = open_source({"time": SECONDS, "x": X}, SourceOptions.build(**KEYED), "alice")
    window = Window(FIRST_HOUR + hour, HOUR, timed=True)
    message = encode(source, EncodeOptions(bytes=200, effort="low"), window=window).message
    return bob.post("/v1/estimates", content=message)


def is_right(result, hour, y=Y):
    rows = slice(hour * ROWS, (hour + 1) * ROWS)
    return result["correlation"][0][0] == pytest.approx(
        np.corrcoef(X[rows], y[rows])[0, 1], abs=0.01
    )


def test_bob_waits_for_a_window_and_answers_it_again_when_it_is_corrected(site):
    path = table(site.folder / "bob.db", -Y, 0)
    bob = site.bob(path, **KEYED)
    assert post(bob, 0).status_code == 202
    run(path, insert(-Y, 0, ROWS + 1))
    assert is_right(answered(bob, 1)[0], 0, -Y)
    run(path, "update t set value = -value")
    eventually(lambda: is_right(results(bob)[0], 0))
    assert not failing(bob)
    assert not (site.folder / "bob" / "bob-rows").exists()


@pytest.mark.long
def test_without_following_bob_answers_a_part_of_a_window_and_says_so(site):
    path = table(site.folder / "bob.db", Y, ROWS - 10)
    bob = site.bob(path, follow=False, **KEYED)
    assert "may be incomplete" in post(bob, 0).text
    run(path, insert(Y, ROWS - 10, ROWS - 5))
    eventually(lambda: results(bob)[0]["overlap"] == [[ROWS - 5]])
    assert "may be incomplete" in str(results(bob)[0]["warnings"])


def test_a_stray_time_completes_no_window_and_empty_windows_are_passed_over(tmp_path):
    path = table(tmp_path / "a.db", X, ROWS)
    run(path, insert(X, 2 * ROWS, 3 * ROWS + 1) + "insert into t values (4000000000, 1)")
    follower = DatabaseFollower(str(path), SourceOptions.build(**KEYED), "alice")
    follower.start()
    windows = follower.complete_windows(HOUR, True, None)
    assert [window.index - FIRST_HOUR for window in windows] == [0, 2]
    with pytest.raises(OptionError, match="give --window a duration"):
        next(follower.complete_windows(ROWS, False, None))


@pytest.mark.long
def test_alice_skips_no_window_while_locked_out_and_repeats_none_after_a_restart(site, monkeypatch):
    bob = site.bob(table(site.folder / "bob.db", Y, 4 * ROWS), **KEYED)
    path = table(site.folder / "alice.db", X, ROWS + 1)
    options = {"window": "1h", "bytes": 200, **KEYED}

    def locked(self, window):
        raise DatabaseDownError("locked between the look and the read")

    with monkeypatch.context() as patch:
        patch.setattr(DatabaseFollower, "window", locked)
        alice = site.alice(bob.base_url, path, **options)
        eventually(lambda: "windows" in failing(alice))
    answered(bob, 1)
    with closing(sqlite3.connect(path)) as writer:
        writer.execute("begin exclusive")
        writer.execute(insert(X, ROWS + 1, 4 * ROWS))
        eventually(lambda: "windows" in failing(alice))
        alice = site.alice(bob.base_url, path, **options)
        writer.commit()
    assert all(is_right(result, hour) for hour, result in enumerate(answered(bob, 3)))
    assert len(alice.get("/v1/transmissions").json()["items"]) == 3
    eventually(lambda: not failing(alice))


@pytest.mark.long
def test_nothing_is_lost_when_postgres_is_stopped_under_bob(site, postgres):
    stamped = "to_timestamp({})"
    postgres.run("create table t (time timestamptz primary key, value numeric);")
    postgres.run(insert(Y, 0, 2 * ROWS + 1, stamped))
    bob = client_of(site.process("bob", postgres.url, "--key", "time").url)
    assert post(bob, 0).status_code == 201

    postgres.stop()
    eventually(lambda: "source" in failing(bob))
    replies = [post(bob, 1), post(bob, 2)]
    assert [reply.status_code for reply in replies] == [202, 202]
    postgres.start()
    answered(bob, 2)
    postgres.run(insert(Y, 2 * ROWS + 1, 4 * ROWS, stamped))
    assert all(is_right(result, hour) for hour, result in enumerate(answered(bob, 3)))
    eventually(lambda: not failing(bob))

    shown = [reply.content for reply in replies]
    shown += [bob.get(route).content for route in ("/", "/healthz", "/metrics", "/v1/estimates")]
    shown += [path.read_bytes() for path in site.folder.rglob("*") if path.is_file()]
    assert any(b"postgresql://station@" in text for text in shown)
    assert not any(PASSWORD.encode() in text for text in shown)


@pytest.mark.long
def test_both_services_start_while_postgres_is_down(site, postgres):
    postgres.run("create table t (time bigint, value float8);" + insert(X, 0, ROWS + 1))
    postgres.stop()
    bob = site.bob(postgres.url, **KEYED)
    alice = site.alice(bob.base_url, postgres.url, window="1h", bytes=200, **KEYED)
    eventually(lambda: "source" in failing(bob) and "windows" in failing(alice))
    assert alice.post("/v1/transmissions").status_code == 503
    postgres.start()
    assert is_right(answered(bob, 1)[0], 0, X)
    assert alice.post("/v1/transmissions").json()["status"] == "delivered"
