import socket
import time
from email.utils import formatdate

import pytest

from alice.service.links import open_link
from alice.service.links.base import pause_after
from alice.service.settings import LinkSettings
from protocol.errors import OptionError
from tests.services.rig import bearer, canned, cause, eventually, metric, results, write_csv


def transmit(alice, **options):
    return alice.post("/v1/transmissions", json=options)


def settled(alice, reply, **request):
    def state():
        transmission = alice.get(reply.headers["location"], **request).json()
        return transmission["status"] != "queued" and transmission

    return eventually(state)


@pytest.fixture
def nobody():
    """An address on loopback that refuses connections."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{reserved.getsockname()[1]}"


def test_the_reply_waits_for_the_first_attempt(site):
    bob = site.bob()
    reply = transmit(site.alice(bob.base_url), bits=800)
    sent = reply.json()
    assert (reply.status_code, sent["status"], sent["attempts"]) == (201, "delivered", 1)
    result = bob.get(f"/v1/estimates/{sent['estimate_id']}").json()
    assert result["bits"] == sent["bits"] and 51 * 8 < sent["bits"]["total"] <= 800
    assert result["alice_columns"] == ["x"]


def test_with_bob_down_it_is_queued_and_a_restart_sends_the_stored_bytes_at_once(site, nobody, x):
    alice = site.alice(nobody, retention="1us")
    reply = transmit(alice)
    assert (reply.status_code, reply.json()["status"]) == (202, "queued")
    assert reply.json()["sent_bytes"] == 0 and "cannot reach Bob" in reply.json()["error"]
    assert metric(alice, "queue_depth") == 1
    write_csv(site.alice_file, "x", -x)
    bob = site.bob()
    sent = settled(site.alice(bob.base_url), reply)
    assert (sent["status"], sent["retransmitted_bytes"], sent["error"]) == ("delivered", 0, None)
    assert results(bob)[0]["correlation"][0][0] > 0.5


@pytest.mark.long
def test_each_failure_is_retried_with_the_same_bytes_which_are_counted_apart(site):
    bob = site.bob()
    proxy = site.proxy(bob.base_url)
    faults = ["drop request", "cut request", "drop reply", "cut reply", "trickle"]
    faults += [canned(200, "<html>Log in to this network</html>"), canned(302, ""), canned(500, "")]
    proxy.script(*faults)
    alice = site.alice(proxy.url, timeout=0.7)
    sent = settled(alice, transmit(alice))
    (body,) = {seen.body for seen in proxy.seen}
    assert len(proxy.seen) == sent["attempts"] > len(faults)
    assert sent["bits"]["total"] == 8 * len(body)
    assert sent["retransmitted_bytes"] == len(body) * (len(proxy.seen) - 1)
    assert metric(alice, "retransmitted_bits_total") == 8 * sent["retransmitted_bytes"]
    assert [result["id"] for result in results(bob)] == [sent["estimate_id"]]


@pytest.mark.long
@pytest.mark.parametrize("status, dated", [(429, False), (503, True)])
def test_retry_after_holds_back_every_message(site, status, dated):
    proxy = site.proxy(site.bob().base_url)
    alice = site.alice(proxy.url)
    due = int(time.time()) + 2
    earliest = time.monotonic() + (due - time.time() if dated else 1)
    proxy.script(canned(status, "", f"Retry-After: {formatdate(due, usegmt=True) if dated else 1}"))
    for reply in [transmit(alice), transmit(alice, seed=1)]:
        assert settled(alice, reply)["status"] == "delivered"
    assert len(proxy.seen) == 3 and proxy.seen[1].at >= earliest - 0.01


def test_a_permanent_refusal_stops_with_bobs_reason(site, x):
    proxy = site.proxy(site.bob().base_url)
    source = write_csv(site.alice_file, "x", x[:-1])
    refused = transmit(site.alice(proxy.url, source)).json()
    assert refused["status"] == "refused"
    assert "599" in refused["error"] and "600" in refused["error"]
    alice = site.alice(proxy.url, write_csv(source, "x", x))
    assert transmit(alice).json()["status"] == "delivered"
    assert alice.get("/v1/transmissions?status=refused").json()["items"] == [refused]
    assert len(proxy.seen) == 2


def test_a_message_refused_for_its_token_goes_again_after_a_restart(site, tokens, monkeypatch):
    url = site.bob().base_url
    monkeypatch.setenv("CORRWIRE_SEND_TOKEN", "stale")
    reply = site.alice(url).post("/v1/transmissions", headers=bearer("stale"))
    assert reply.json()["status"] == "refused"
    monkeypatch.setenv("CORRWIRE_SEND_TOKEN", "to-send")
    alice = site.alice(url)
    assert settled(alice, reply, headers=bearer("to-send"))["status"] == "delivered"


def test_proxy_variables_are_ignored_and_the_proxy_option_is_not(site, monkeypatch):
    url, proxy = site.bob().base_url, site.proxy()
    for name in ("HTTP_PROXY", "http_proxy", "ALL_PROXY"):
        monkeypatch.setenv(name, proxy.url)
    for name in ("NO_PROXY", "no_proxy"):
        monkeypatch.delenv(name, raising=False)
    assert transmit(site.alice(url)).json()["status"] == "delivered"
    assert proxy.seen == []
    proxy.script(canned(201, {"id": "abc"}))
    assert transmit(site.alice(url, proxy=proxy.url)).json()["estimate_id"] == "abc"


def test_bad_requests_are_problems_and_store_nothing(site, nobody):
    alice = site.alice(nobody, max_queued=1)
    for body, expected in [
        ('{"bits": 8}', (422, "budget-too-small")),
        ('{"bits": 800, "bytes": 100}', (422, "bad-option")),
        ('{"bits": true}', (422, "bad-option")),
        ("[", (422, "bad-option")),
        ('{"bytes": 200000}', (422, "over-limit")),
        (" " * 100_000, (413, "body-too-large")),
    ]:
        assert cause(alice.post("/v1/transmissions", content=body)) == expected
    assert alice.get("/v1/transmissions").json() == {"items": [], "next": None}
    assert transmit(alice).status_code == 202
    assert cause(transmit(alice)) == (503, "queue-full")


def test_a_request_cannot_scan_an_endless_stream_for_ever(site, nobody):
    alice = site.alice(nobody, "synthetic:gaussian,seed=1", max_request_seconds=0.05)
    assert cause(transmit(alice, scheme="max", rounds=1, index_bits=28)) == (422, "over-limit")


def test_pauses_double_up_to_the_cap_with_jitter():
    for failures, longest in [(1, 0.25), (2, 0.5), (5, 4), (8, 30), (10**6, 30)]:
        pauses = {pause_after(failures, 30) for _ in range(50)}
        assert len(pauses) > 40 and longest / 2 <= min(pauses) and max(pauses) <= longest


@pytest.mark.parametrize(
    "url", ["localhost:8000", "ftp://localhost", "http://", "http://a:secret@localhost"]
)
def test_a_bad_address_is_named_without_its_password(url):
    with pytest.raises(OptionError, match="--bob must be a URL") as caught:
        open_link(LinkSettings(bob=url), None)
    assert "secret" not in str(caught.value)
