import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import bob.service.answering
import corrwire
from protocol.wire.frame import with_check
from protocol.wire.rows import Window
from tests.services.events import EVENTS, rockblock, things_stack, uplink
from tests.services.rig import (
    answered,
    bearer,
    cause,
    client_of,
    eventually,
    message_for,
    metric,
    results,
    senders,
    write_csv,
)

FILE = """
[north]
token = "of-north"
devices = ["70b3d57ed0000001"]
columns = ["temp"]

[south]
token = "of+south"
devices = ["300234010000002"]
"""


def counted(bob, network, outcome):
    return metric(bob, f'uplinks_total{{network="{network}",outcome="{outcome}"}}')


@pytest.mark.long_after_first
@pytest.mark.parametrize("network", EVENTS)
def test_a_frame_gets_its_result_once_and_all_else_gets_200(site, x, network):
    bob, message = site.bob(), message_for(x)
    frames = [None, b"\x01\x67\x00\xd7", message[:-1], message, message]
    replies = [uplink(bob, "00AB", frame, network) for frame in frames]
    assert {reply.status_code for reply in replies} == {200}
    fates = ["event", "foreign", "foreign", "stored", "repeat"]
    assert [reply.json()["status"] for reply in replies] == fates
    assert [counted(bob, network, fate) for fate in fates] == [1, 2, 2, 1, 1]
    (result,) = answered(bob, 1)
    assert result["correlation"] == corrwire.estimate(site.bob_file, message).correlation.tolist()
    assert uplink(bob, "00ab", message, network).json() == {"status": "repeat"}
    assert (result["sender"], senders(bob)["00ab"]["messages"]) == ("00ab", 1)
    assert metric(bob, "message_bits_total") == 8 * len(message)


def test_the_forms_that_an_event_may_take(site, x):
    bob, message = site.bob(), message_for(x)
    loose = things_stack("c", message)
    text = loose["uplink_message"]["frm_payload"]
    loose["uplink_message"]["frm_payload"] = text.translate(str.maketrans("+/", "-_", "="))
    replies = [
        bob.post("/v1/uplinks/rockblock", data=rockblock("1", message)),
        bob.post("/v1/uplinks/rockblock", json=rockblock(2, message)),
        bob.post("/v1/uplinks/things-stack", json=loose),
        uplink(bob, "d", message, params={"event": "up"}),
        uplink(bob, "e", message, params={"event": "txack"}),
        bob.post("/v1/uplinks/rockblock", json={"imei": "f", "data": "not hex"}),
        bob.post("/v1/uplinks/things-stack", json={"uplink_message": [], "end_device_ids": 1}),
    ]
    assert [r.json()["status"] for r in replies] == [*["stored"] * 4, "event", "foreign", "event"]
    assert set(senders(bob)) == {"1", "2", "c", "d", "f"}
    for body in (b"\x0a\x24\xff", b"{", b'{"a":' * 9999):
        assert cause(bob.post("/v1/uplinks/chirpstack", content=body)) == (422, "bad-option")
    assert counted(bob, "chirpstack", "refused") == 3


def test_devices_and_tokens_decide_the_sender(site, tokens, x):
    bob, message = site.bob(senders=site.senders(FILE)), message_for(x)
    for token, device in [
        ("of-north", "300234010000002"),
        ("of-north", "south"),
        ("to-send", "north"),
    ]:
        assert cause(uplink(bob, device, message, headers=bearer(token))) == (403, "forbidden")
    by_eui = things_stack("mast-7", message, eui="70B3D57ED0000001")
    assert bob.post("/v1/uplinks/things-stack", json=by_eui, headers=bearer("to-send")).is_success
    assert uplink(bob, "spare", message, headers=bearer("of+south")).is_success
    bob.headers.update(bearer("to-read"))
    found = {result["sender"]: result["alice_columns"] for result in answered(bob, 2)}
    assert found == {"north": ["temp"], "south": ["x1"]}


def test_a_token_may_be_basic_or_in_the_query_on_webhooks_only(site, tokens, x):
    bob, message = site.bob(senders=site.senders(FILE)), message_for(x)
    for query, auth in [("?token=of+south", None), ("", ("any", "to-send")), ("", ("to-send", ""))]:
        event = rockblock("1", message)
        assert bob.post(f"/v1/uplinks/rockblock{query}", data=event, auth=auth).status_code == 200
        assert bob.post(f"/v1/estimates{query}", content=message, auth=auth).status_code == 401
    assert bob.get("/v1/senders?token=to-read", auth=("", "to-read")).status_code == 401
    assert uplink(bob, "1", message, params={"token": "to-read"}).status_code == 403
    refused = uplink(bob, "1", None, headers={"Authorization": "Basic !"})
    assert refused.status_code == 401 and "Basic" in refused.headers["www-authenticate"]


@pytest.mark.long
def test_the_reply_does_not_wait_for_the_estimate_and_senders_take_turns(site, x, monkeypatch):
    opened, real = threading.Event(), bob.service.answering.estimate
    monkeypatch.setattr(
        bob.service.answering, "estimate", lambda *a, **k: opened.wait(60) and real(*a, **k)
    )
    client, messages = site.bob(), [message_for(x, seed=seed) for seed in range(24)]
    with ThreadPoolExecutor(8) as threads:
        fates = [*threads.map(lambda m: uplink(client, "a", m).json()["status"], messages * 2)]
    assert fates.count("stored") == 24 and uplink(client, "b", messages[0]).status_code == 200
    assert results(client) == [] and metric(client, "queue_depth") == 25
    opened.set()
    assert [result["sender"] for result in answered(client, 25)].index("b") <= 16


@pytest.mark.long
def test_a_kill_after_the_reply_loses_nothing_and_no_token_is_logged(site, x, y):
    write_csv(site.bob_file, "y", y[:10])
    variables = {"CORRWIRE_SEND_TOKEN": "s3cret", "CORRWIRE_LOG_LEVEL": "debug"}
    first = site.process("bob", site.bob_file, variables=variables)
    with client_of(first.url) as client:
        assert uplink(client, "a", b"1", auth=("a", "s3cret-wrong")).status_code == 401
        for index in (2, 0, 1):
            frame = message_for(x, Window(index, 100))
            assert uplink(client, "a", frame, params={"token": "s3cret"}).status_code == 200
    first.process.kill()
    first.process.wait()
    assert "uplinks" in first.log.read_text() and "s3cret" not in first.log.read_text()
    found = answered(site.bob(write_csv(site.bob_file, "y", y)), 3)
    assert [result["window"]["index"] for result in found] == [0, 1, 2]


def test_a_frame_that_cannot_be_answered_shows_under_its_sender_with_the_cause(site, x):
    bob, short = site.bob(), message_for(x[:-1])
    for device, frame in [
        ("a", short),
        ("b", with_check(b"\x20\x00\x7f\xff")),
        ("a", message_for(x)),
    ]:
        assert uplink(bob, device, frame).json() == {"status": "stored"}
    eventually(lambda: metric(bob, "queue_depth") == 0)
    a, b = senders(bob).values()
    assert (a["messages"], a["refused"], a["unanswered"]["cause"]) == (2, 1, "rows-differ")
    assert "599" in a["unanswered"]["detail"] and b["unanswered"]["cause"] == "bad-message"
    assert cause(bob.get(f"/v1/estimates/{a['unanswered']['id']}")) == (409, "rows-differ")
    assert len(results(bob)) == 1 and uplink(bob, "a", short).json() == {"status": "repeat"}


def test_a_full_queue_is_refused_for_that_sender_alone(site, x, y):
    bob = site.bob(write_csv(site.bob_file, "y", y[:10]), max_pending=1)
    frames = [message_for(x, Window(index, 100)) for index in (0, 1, 0)]
    assert [uplink(bob, "a", frame).status_code for frame in frames] == [200, 503, 200]
    assert uplink(bob, "b", frames[1]).status_code == 200
