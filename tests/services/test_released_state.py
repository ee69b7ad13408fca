"""Both services carry on from whole state folders that version 0.2.0 wrote."""

import json

import numpy as np
import pytest

import corrwire
from tests.released.state import unpack
from tests.services.rig import answered, eventually, metric, results, senders
from tests.services.test_old_stores import KEPT, text_of


def assert_keeps(now, then):
    """Everything that was shown then is shown now. There may be more fields."""
    if isinstance(then, dict):
        for name, value in then.items():
            assert_keeps(now[name], value)
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_keeps(*pair)
    else:
        assert now == then


@pytest.mark.parametrize("kind", ["rows", "times"])
def test_both_carry_on_with_their_senders_frames_and_rows(site, x, y, kind):
    """Of north's windows, 0 and 1 are answered, 2 waits at Bob, and 3 is queued at Alice.

    South has a pool, a refused frame, and a frame that waits for window 4. Both files were
    rotated, so the rows before 150 are only in the state.
    """
    unpack(kind, site.folder)
    shown = json.loads((site.folder / "shown.json").read_text())
    timed = kind == "times"
    options = KEPT | ({"key": "time"} if timed else {})
    bob = site.bob(**options)
    assert_keeps(results(bob), shown["results"])
    assert_keeps(senders(bob), shown["senders"])
    assert (senders(bob)["south"]["waiting"], senders(bob)["south"]["refused"]) == (1, 1)

    proxy = site.proxy(bob.base_url)
    sending = {"window": "100s", "bytes": 80} if timed else {"window": "100"}
    alice = site.alice(proxy.url, name="north", **sending, **options)
    for path, values, start in ((site.alice_file, x, 450), (site.bob_file, y, 250)):
        with path.open("a") as file:
            file.write(text_of(values, range(start, 550), timed))
    north, south = answered(bob, 5, sender="north"), answered(bob, 4, sender="south")
    north.sort(key=lambda result: result["window"]["index"])
    for index, result in [*enumerate(north), (4, south[-1])]:
        rows = slice(100 * index, 100 * index + 100)
        truth = np.corrcoef(x[rows], y[rows])[0, 1]
        assert abs(result["correlation"][0][0] - truth) < 4 * result["standard_error"][0][0]
        assert (result["rows"], result["warnings"]) == (100, [])
    whole = site.folder / "whole.csv"
    whole.write_text("time," * timed + "y\n" + text_of(y, range(600), timed))
    for seen, result in zip(proxy.seen, north[3:], strict=True):
        expected = corrwire.estimate(whole, seen.body, key=options.get("key")).correlation
        np.testing.assert_allclose(result["correlation"], expected, atol=1e-12)

    # The stored messages are whole too: south's first two give her old pool again.
    pool = bob.post("/v1/pools", json={"ids": [result["id"] for result in south[:2]]}).json()
    np.testing.assert_allclose(pool["correlation"], south[2]["correlation"], atol=1e-9)
    eventually(lambda: metric(alice, "queue_depth") == 0)
    _, was_queued, *earlier = alice.get("/v1/transmissions").json()["items"]
    assert_keeps(earlier, shown["transmissions"][1:])
    assert (was_queued["id"], was_queued["status"]) == (
        shown["transmissions"][0]["id"],
        "delivered",
    )
    assert senders(bob)["south"]["refused"] == 1
