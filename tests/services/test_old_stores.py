"""State that released versions wrote. A new schema version adds its own files to stores/."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from tests.services.rig import eventually, metric, results

SOURCE = "synthetic:gaussian,seed=1"
# These files do not get younger.
KEPT = {"retention": "forever"}


@pytest.fixture
def old(site):
    """Restores both stores, and returns a query on Bob's and Alice's as they were."""
    scripts = {
        side: (Path(__file__).parent / "stores" / f"{side}-1.sql").read_text()
        for side in ("alice", "bob")
    }
    for side, script in scripts.items():
        (site.folder / side).mkdir()
        with closing(sqlite3.connect(site.folder / side / f"{side}.sqlite3")) as database:
            database.executescript(script)

    def column(side, query):
        with closing(sqlite3.connect(":memory:")) as database:
            database.executescript(scripts[side])
            return [value for (value,) in database.execute(query)]

    return column


def test_bob_serves_his_old_results_and_finishes_the_message_that_waited(site, old):
    bob = site.bob(f"{SOURCE},rows=400,rho=0.7", **KEPT)
    eventually(lambda: metric(bob, "queue_depth") == 0)
    *earlier, finished = results(bob)[::-1]
    assert earlier == list(map(json.loads, old("bob", "SELECT result FROM estimates")))
    assert [finished["id"]] == old("bob", "SELECT id FROM pending")
    assert abs(finished["correlation"][0][0] - 0.7) < 0.2
    assert len(bob.get("/v1/estimates?from=100&to=300").json()["items"]) == 2
    assert bob.get("/v1/estimates.csv").text.count("\n") == 8


def test_alice_delivers_what_was_queued_and_sends_no_window_again(site, old):
    bob = site.bob(f"{SOURCE},rows=300,rho=0.7", **KEPT)
    proxy = site.proxy(bob.base_url)
    alice = site.alice(proxy.url, f"{SOURCE},rows=300", window="100", target="sample", **KEPT)
    eventually(lambda: metric(alice, "queue_depth") == 0)
    assert alice.post("/v1/transmissions").json()["status"] == "delivered"
    stored = alice.get("/v1/transmissions").json()["items"][::-1]
    assert [t["status"] for t in stored] == [*["delivered"] * 5, "refused", *["delivered"] * 2]
    (queued,) = old("alice", "SELECT message FROM transmissions WHERE status = 'queued'")
    assert proxy.seen[0].body == queued and stored[6]["retransmitted_bytes"] == len(queued)
