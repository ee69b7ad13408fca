import subprocess
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import corrwire
from protocol.wire.rows import Window
from tests.services.rig import (
    cause,
    client_of,
    eventually,
    lines,
    message_for,
    metric,
    pair,
    results,
    write_csv,
)

SIZE = 100


def append(path, text):
    with path.open("a") as file:
        file.write(text)


def post_window(bob, x, index, **options):
    return bob.post("/v1/estimates", content=message_for(x, Window(index, SIZE), **options))


def finished(bob, count):
    eventually(lambda: len(results(bob)) >= count)
    return results(bob)[::-1]


def offline(x, y, index):
    return corrwire.estimate(y, message_for(x, Window(index, SIZE))).correlation


@pytest.mark.long
def test_fifty_windows_at_different_paces_with_a_restart_of_each_service(site):
    x, y = pair(50 * SIZE)
    texts = {"alice": "x\n" + lines(x), "bob": "y\n" + lines(y)}
    paths = {"alice": site.alice_file, "bob": site.bob_file}
    written = dict.fromkeys(texts, 0)

    def grow(**shares):
        """Up to a byte, so mostly to the middle of a line."""
        for side, share in shares.items():
            upto = round(share * len(texts[side]))
            append(paths[side], texts[side][written[side] : upto])
            written[side] = upto

    for path in paths.values():
        path.write_text("")
    proxy = site.proxy()
    sending = ["--bob", proxy.url, "--window", SIZE, "--bytes", 51, "--effort", "low"]
    alice = site.process("alice", site.alice_file, *sending, "--retry-cap", 0.2)
    bob = site.process("bob", site.bob_file)
    proxy.upstream = bob.url
    grow(alice=0.31, bob=0.11)
    client = client_of(bob.url)
    eventually(lambda: len(results(client)) == 5 and metric(client, "queue_depth") == 10)
    bob.process.kill()
    bob.process.wait()
    grow(alice=0.45, bob=0.25)
    proxy.upstream = site.process("bob", site.bob_file).url
    grow(alice=0.63, bob=0.87)
    client = client_of(proxy.upstream)
    finished(client, 24)
    alice.process.kill()
    alice.process.wait()
    grow(alice=0.77)
    alice = site.process("alice", site.alice_file, *sending)
    grow(alice=1, bob=1)

    found, asking = finished(client, 50), client_of(alice.url)
    assert [result["window"]["index"] for result in found] == list(range(50))
    for index, result in enumerate(found):
        np.testing.assert_allclose(result["correlation"], offline(x, y, index), atol=1e-12)
    eventually(lambda: metric(asking, "queue_depth") == 0)
    sent = asking.get("/v1/transmissions").json()["items"][::-1]
    assert [transmission["estimate_id"] for transmission in sent] == [r["id"] for r in found]


@pytest.mark.long_after_first
@pytest.mark.parametrize("follow", [None, False])
def test_a_message_waits_for_its_rows_and_keeps_its_id(site, x, y, follow):
    bob = site.bob(write_csv(site.bob_file, "y", y[:150]), follow=follow, max_pending=1)
    first, waiting = post_window(bob, x, 0), post_window(bob, x, 1)
    assert (first.status_code, waiting.status_code) == (201, 202)
    assert post_window(bob, x, 1).json() == waiting.json()
    assert bob.get(waiting.headers["location"]).status_code == 202
    assert cause(post_window(bob, x, 2)) == (503, "queue-full")
    append(site.bob_file, lines(y[150:]))
    result = finished(bob, 2)[1]
    assert result["id"] == waiting.json()["id"]
    for index, expected in enumerate([first.json(), result]):
        repeat = post_window(bob, x, index)
        assert (repeat.status_code, repeat.json()) == (200, expected)


def test_a_repeat_over_a_corrected_row_is_computed_afresh(site, x, y):
    bob = site.bob()
    first, second = (post_window(bob, x, index).json() for index in (1, 2))
    y[250] += 9
    write_csv(site.bob_file, "y", y)
    assert post_window(bob, x, 1).json() == first
    corrected = post_window(bob, x, 2).json()
    assert corrected["id"] != second["id"]
    np.testing.assert_allclose(corrected["correlation"], offline(x, y, 2), atol=1e-12)


def test_without_following_a_corrected_window_is_computed_afresh(site, x, y):
    bob = site.bob(follow=False)
    before = post_window(bob, x, 2).json()["correlation"][0][0]
    write_csv(site.bob_file, "y", -y)
    assert post_window(bob, x, 2).json()["correlation"][0][0] == pytest.approx(-before)


def test_rotation_and_truncation_neither_skip_nor_repeat_a_window(site, x, y):
    write_csv(site.alice_file, "x", x[:250])
    bob = site.bob(write_csv(site.bob_file, "y", y[:330]))
    site.alice(bob.base_url, window=str(SIZE))
    finished(bob, 2)
    site.alice_file.rename(site.folder / "x.csv.1")
    write_csv(site.alice_file, "x", x[250:])
    write_csv(site.bob_file, "y", y[330:])
    found = finished(bob, 6)
    np.testing.assert_allclose(
        [result["correlation"] for result in found],
        [offline(x, y, i) for i in range(6)],
        atol=1e-12,
    )
    assert post_window(bob, x, 0).json() == found[0]
    ranged = bob.get("/v1/estimates?from=200&to=400").json()["items"]
    assert [result["window"]["start"] for result in ranged] == [300, 200]


def test_windows_of_time(site, x, y):
    start = datetime(2026, 3, 1, tzinfo=UTC)
    times = [(start + timedelta(minutes=n)).isoformat() for n in range(250)]
    for path, values in ((site.alice_file, x), (site.bob_file, y)):
        write_csv(path, "time,value", [f"{t},{v}" for t, v in zip(times, values, strict=False)])
    bob = site.bob(key="time")
    site.alice(bob.base_url, key="time", window="1h", bytes=80)
    for hour, result in enumerate(finished(bob, 4)):
        rows = slice(60 * hour, 60 * hour + 60)
        truth = np.corrcoef(x[rows], y[rows])[0, 1]
        assert abs(result["correlation"][0][0] - truth) < 4 * result["standard_error"][0][0]
    ranged = bob.get("/v1/estimates?from=2026-03-01T01:00Z&to=2026-03-01T03:00%2B01:00").json()
    assert [r["window"]["start"] for r in ranged["items"]] == [(start.timestamp() + 3600) * 1e6]
    assert "2026-03-01T01:00:00+00:00" in bob.get("/v1/estimates.csv").text


@pytest.mark.long
def test_both_follow_pipes_and_stop_cleanly_while_they_are_open(site, x, y):
    bob = site.process("bob", "-", stdin=subprocess.PIPE)
    sending = ["--bob", bob.url, "--window", SIZE, "--bytes", 51, "--effort", "low"]
    alice = site.process("alice", "-", *sending, stdin=subprocess.PIPE)
    for service, values in ((alice, x), (bob, y)):
        service.process.stdin.write(f"value\n{lines(values[:250])}".encode())
        service.process.stdin.flush()
    found = finished(client_of(bob.url), 2)
    np.testing.assert_allclose(found[1]["correlation"], offline(x, y, 1), atol=1e-12)
    early = client_of(bob.url).post("/v1/estimates", content=message_for(x))
    assert cause(early) == (503, "source-unavailable")
    assert (alice.stop(), bob.stop()) == (0, 0)


@pytest.mark.long
def test_a_budget_too_small_holds_the_windows_back_until_it_is_mended(site):
    bob = site.bob()
    alice = site.alice(bob.base_url, window=str(SIZE), bytes=6)
    eventually(lambda: alice.get("/healthz").json()["failing"] == ["windows"])
    site.alice(bob.base_url, window=str(SIZE))
    assert len(finished(bob, 6)) == 6


def test_a_waiting_message_that_does_not_fit_keeps_its_reason(site, x, y, monkeypatch):
    # A window that is too long to hold gives Bob no picture of the rows that he lacks.
    monkeypatch.setattr("bob.common_rows.MAX_HELD_CELLS", 0)
    bob = site.bob(write_csv(site.bob_file, "y", y[:50]))
    location = post_window(bob, x, 0).headers["location"]
    append(site.bob_file, lines(["NA"] * 50))
    eventually(lambda: bob.get(location).status_code != 202)
    assert cause(bob.get(location)) == (409, "rows-differ")
    assert metric(bob, "queue_depth") == 0


@pytest.mark.long
def test_retention_by_count_does_not_bring_old_windows_back(site):
    bob = site.bob(retention="2")
    alice = site.alice(bob.base_url, window=str(SIZE), retention="1")
    eventually(lambda: [result["window"]["index"] for result in results(bob)] == [5, 4])
    eventually(lambda: len(alice.get("/v1/transmissions").json()["items"]) == 1)
    proxy = site.proxy(bob.base_url)
    site.alice(proxy.url, window=str(SIZE))
    append(site.alice_file, lines(pair(SIZE)[0]))
    eventually(lambda: metric(bob, "queue_depth") == 1)
    assert len(proxy.seen) == 1


def test_retention_by_age(site, x):
    bob = site.bob()
    post_window(bob, x, 0)
    assert len(results(bob)) == 1
    bob = site.bob(retention="1ms")
    eventually(lambda: results(bob) == [])
    assert post_window(bob, x, 1).status_code == 201
