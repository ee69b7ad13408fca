"""Trouble on Bob's side is never final, and holds up no other message."""

from datetime import UTC, datetime, timedelta

import pytest

import bob.service.answering
import corrwire
from protocol.errors import OptionError, SourceError
from protocol.wire.rows import Window
from tests.services.events import uplink
from tests.services.rig import (
    answered,
    cause,
    eventually,
    failing,
    message_for,
    results,
    senders,
    write_csv,
)

HOURLY = {"key": "time", "window": "1h", "bytes": 80}


def write_minutes(path, values, repeated=None):
    start = datetime(2026, 3, 1, tzinfo=UTC)
    rows = [f"{(start + timedelta(minutes=n)).isoformat()},{v}" for n, v in enumerate(values[:190])]
    if repeated:
        rows.insert(repeated, rows[repeated])
    return write_csv(path, "time,value", rows)


def statuses(alice):
    return [item["status"] for item in alice.get("/v1/transmissions").json()["items"]]


@pytest.mark.long_after_first
@pytest.mark.parametrize(
    "error",
    [SourceError("secret"), OptionError("no scheduler"), ConnectionResetError(), MemoryError()],
)
def test_his_own_trouble_is_a_503_or_a_wait_until_it_is_mended(site, x, monkeypatch, error):
    def broken(*arguments, **keywords):
        raise error

    client = site.bob()
    with monkeypatch.context() as patch:
        patch.setattr(bob.service.answering, "estimate", broken)
        whole = client.post("/v1/estimates", content=message_for(x))
        assert cause(whole) == (503, "source-unavailable") and "secret" not in whole.text
        window = client.post("/v1/estimates", content=message_for(x, Window(0, 100)))
        assert (window.status_code, uplink(client, "a", message_for(x)).status_code) == (202, 200)
        assert eventually(lambda: senders(client)["a"]["unanswered"])["cause"] == cause(whole)[1]
        eventually(lambda: failing(client) == ["answers"])
    assert window.json()["id"] in [result["id"] for result in answered(client, 2)]
    eventually(lambda: failing(client) == [])


def test_a_fault_on_one_frame_holds_up_no_other(site, x, monkeypatch):
    frames, real = (
        [message_for(x, Window(i, 100)) for i in range(3)],
        bob.service.answering.estimate,
    )
    monkeypatch.setattr(
        bob.service.answering,
        "estimate",
        lambda source, given, **k: real(source, None if given == frames[:1] else given, **k),
    )
    client = site.bob()
    for frame in frames:
        uplink(client, "a", frame)
    assert [result["window"]["index"] for result in answered(client, 2)] == [1, 2]
    assert senders(client)["a"]["unanswered"]["cause"] == "internal"


def test_a_repeated_key_costs_no_window_once_he_is_told_what_to_do_with_it(site, x, y):
    bob = site.bob(write_minutes(site.bob_file, y, repeated=90), key="time")
    alice = site.alice(bob.base_url, write_minutes(site.alice_file, x), **HOURLY)
    eventually(lambda: statuses(alice) == ["delivered"] * 3)
    assert len(answered(site.bob(key="time", duplicates="first"), 3)) == 3


@pytest.mark.long
def test_windows_that_came_while_he_lacked_his_key_get_their_results(site, x, y):
    bob = site.bob(write_minutes(site.bob_file, y), columns="value")
    alice = site.alice(bob.base_url, write_minutes(site.alice_file, x), **HOURLY)
    eventually(lambda: statuses(alice) == ["delivered"] * 3)
    eventually(lambda: failing(bob) == ["answers"])
    assert len(answered(site.bob(key="time"), 3)) == 3


def test_a_refused_window_is_tried_again_after_his_next_start(site, x, y):
    bob = site.bob(write_minutes(site.bob_file, y), key="time", follow=False)
    refused = bob.post("/v1/estimates", content=message_for(x, Window(0, 100)))
    assert cause(refused) == (409, "rows-differ") and results(bob) == [] == failing(bob)
    (result,) = answered(site.bob(columns="value", follow=False), 1)
    assert result["correlation"][0][0] > 0.5


@pytest.mark.long
def test_a_whole_table_is_tried_again_only_if_its_keys_say_which_rows_are_meant(site, x, y):
    keyed = corrwire.encode(write_minutes(site.alice_file, x), key="time", bytes=80, effort="low")
    bob = site.bob()
    uplink(bob, "a", message_for(x[:190]))
    eventually(lambda: senders(bob)["a"]["refused"])
    assert cause(bob.post("/v1/estimates", content=keyed)) == (409, "rows-differ")
    # The next frame is answered only after the refused ones before it have had their turn.
    bob = site.bob(write_csv(site.bob_file, "y", y[-190:]))
    uplink(bob, "b", message_for(x[-190:]))
    assert [result["sender"] for result in answered(bob, 1)] == ["b"]
    bob = site.bob(write_minutes(site.folder / "timed.csv", y), key="time")
    assert answered(bob, 1, sender="")[0]["correlation"][0][0] > 0.5
