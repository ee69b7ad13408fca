import shutil
from contextlib import closing

import pytest

from bob.service.store import Store
from party.state import Database, StateError
from tests.services.rig import cause, message_for, results


def fill(client):
    """Leave the database no room to grow, which SQLite reports as it does a full disk."""
    with client.app.state.service._database.reading() as connection:
        connection.execute("PRAGMA max_page_count = 1")


def test_a_full_folder_acknowledges_only_what_it_stored(site, x):
    bob, acknowledged = site.bob(), []
    fill(bob)
    for seed in range(50):
        reply = bob.post("/v1/estimates", content=message_for(x, seed=seed))
        if reply.is_error:
            break
        acknowledged.insert(0, reply.json())
    assert cause(reply) == (503, "storage-failed")
    assert "full" in reply.text and "retry-after" in reply.headers
    assert bob.get("/healthz").json() == {"status": "degraded", "failing": ["storage"]}
    assert results(site.bob()) == acknowledged


def test_alice_sends_nothing_that_she_could_not_store(site):
    proxy = site.proxy()
    alice = site.alice(proxy.url, bytes=400, retry_cap=30)
    fill(alice)
    replies = [alice.post("/v1/transmissions", json={"seed": seed}) for seed in range(12)]
    assert cause(replies[-1]) == (503, "storage-failed")
    stored = alice.get("/v1/transmissions").json()["items"]
    assert len({seen.body for seen in proxy.seen}) <= len(stored) < len(replies)


@pytest.mark.parametrize("from_the_start", [True, False])
def test_a_read_only_folder_is_refused_until_it_is_mended(site, x, from_the_start):
    folders = [site.folder / "alice", site.folder / "bob"]
    for folder in folders:
        folder.mkdir(0o500 if from_the_start else 0o700)
    bob, alice, message = site.bob(), site.alice(site.proxy().url), message_for(x)
    for mode, statuses in [(0o500, [503, 503]), (0o700, [201, 202])]:
        for folder in folders:
            folder.chmod(mode)
        replies = [bob.post("/v1/estimates", content=message), alice.post("/v1/transmissions")]
        assert [reply.status_code for reply in replies] == statuses
        assert all(reply.is_success or "read-only" in reply.text for reply in replies)


def test_a_deleted_folder_is_not_written_to_in_vain(site, x):
    bob = site.bob()
    shutil.rmtree(site.folder / "bob")
    assert cause(bob.post("/v1/estimates", content=message_for(x))) == (503, "storage-failed")


@pytest.mark.long
def test_the_database_is_durable_and_has_one_owner(tmp_path):
    database = Store(tmp_path).database
    with database.reading() as connection:
        names = ("journal_mode", "synchronous", "user_version")
        assert [connection.execute(f"PRAGMA {n}").fetchone()[0] for n in names] == ["wal", 2, 3]
    with pytest.raises(StateError, match="another service"):
        Store(tmp_path)
    database.close()


def test_an_older_schema_is_migrated_and_a_newer_or_damaged_one_is_left_alone(tmp_path):
    path, first = tmp_path / "state.sqlite3", "CREATE TABLE t (a); INSERT INTO t VALUES (1)"
    Database(path, (first,)).close()
    database = Database(path, (first, "ALTER TABLE t ADD b DEFAULT 2"))
    with closing(database), database.reading() as connection:
        assert tuple(connection.execute("SELECT * FROM t").fetchone()) == (1, 2)
    with pytest.raises(StateError, match="schema version 2"):
        Database(path, (first,))
    path.write_bytes(b"not a database" * 100)
    with pytest.raises(StateError, match="damaged"):
        Database(path, (first,))
    with pytest.raises(StateError, match="not a folder"):
        Database(path / "below", (first,))
