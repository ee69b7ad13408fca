"""Whatever a proxy answers in Bob's place, Alice delivers in the end."""

import gzip
import json
import time
import zlib
from email.utils import formatdate

import httpx
import pytest

from alice.service.links.http import _retry_after
from tests.services.rig import answered, bearer, canned, eventually, failing, metric

RECEIPT = json.dumps({"id": "a" * 24, "status": "done"}).encode()


def transmit(alice, **request):
    return alice.post("/v1/transmissions", **request).json()


def statuses(alice):
    return [item["status"] for item in alice.get("/v1/transmissions").json()["items"]][::-1]


def test_no_answer_but_bobs_is_final(site):
    bob = site.bob()
    proxy = site.proxy(bob.base_url)
    pages = [canned(s, "<h1>No</h1>") for s in (400, 401, 403, 404, 407, 409, 410, 413, 421, 422)]
    others = [
        canned(400, {"type": "about:blank", "detail": "blocked"}),
        canned(202, {"id": "request-17", "status": "accepted"}),
        canned(422, {"type": "urn:corrwire:problem:bad-source", "detail": "his own file"}),
        canned(
            400, {"type": "urn:corrwire:problem:bad-message", "detail": "needs a newer corrwire"}
        ),
        canned(303, "", "Location: /login"),
        canned(307, "", "Location: http://[broken"),
    ]
    proxy.script(*pages, *others)
    alice = site.alice(proxy.url, retry_cap=0.001)
    assert transmit(alice)["status"] == "queued"
    eventually(lambda: statuses(alice) == ["delivered"] and failing(alice) == [])
    assert len(answered(bob, 1)) == 1 and len(proxy.seen) == 17


def test_a_window_that_a_proxy_always_refuses_holds_up_no_other(site):
    bob = site.bob()
    proxy = site.proxy(bob.base_url)
    proxy.fault = lambda: canned(413, "") if proxy.seen[-1].body == proxy.seen[0].body else None
    alice = site.alice(proxy.url, window="200")
    eventually(lambda: statuses(alice) == ["queued", "delivered", "delivered"])
    assert failing(alice) == ["delivery"]


def test_an_error_page_for_everything_does_not_make_her_send_the_whole_queue(site):
    proxy = site.proxy()
    proxy.fault = lambda: canned(400, "")
    alice = site.alice(proxy.url, window="20", retry_cap=30)
    eventually(lambda: len(statuses(alice)) == 30 and proxy.seen)
    assert len(proxy.seen) < 12


@pytest.mark.parametrize(
    "reply",
    [
        canned(201, gzip.compress(RECEIPT), "Content-Encoding: gzip"),
        canned(200, zlib.compress(RECEIPT), "Content-Encoding: deflate"),
        canned(203, RECEIPT),
        b"HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n" + canned(201, RECEIPT),
        canned(201, {"id": "a" * 24, "correlation": [[0.5] * 200_000]}),
    ],
    ids=["gzip", "deflate", "transformed", "interim", "preference dropped"],
)
def test_a_receipt_that_a_proxy_has_changed_still_counts(site, reply):
    proxy = site.proxy()
    proxy.script(reply)
    assert transmit(site.alice(proxy.url))["estimate_id"] == "a" * 24


def test_she_asks_for_no_coding_once_she_has_met_one(site):
    proxy = site.proxy(site.bob().base_url)
    proxy.script(canned(201, b"\x8b\x02", "Content-Encoding: br"))
    alice = site.alice(proxy.url)
    transmit(alice)
    eventually(lambda: statuses(alice) == ["delivered"])
    assert [b"Accept-Encoding: identity" in seen.head for seen in proxy.seen] == [False, True]


def test_column_names_are_dropped_if_a_proxy_finds_the_headers_too_large(site):
    proxy = site.proxy(site.bob().base_url)
    proxy.script(canned(431, ""))
    assert transmit(site.alice(proxy.url))["status"] == "delivered"
    assert [b"Corrwire-Columns" in seen.head for seen in proxy.seen] == [True, False]


@pytest.mark.long_after_first
@pytest.mark.parametrize("status", [301, 307, 308])
def test_a_redirect_is_followed_on_the_same_host_and_the_token_stays_at_its_port(
    site, tokens, status
):
    proxy, other = site.proxy(site.bob().base_url), site.proxy()
    alice = site.alice(proxy.url, retry_cap=30)
    alice.headers.update(bearer("to-send"))
    proxy.script(canned(status, "", "Location: /v1/estimates?moved"))
    sent = transmit(alice)
    assert (sent["status"], sent["sent_bytes"]) == ("delivered", 2 * len(proxy.seen[0].body))
    assert metric(alice, "retransmitted_bits_total") == sent["bits"]["total"]
    proxy.script(canned(status, "", f"Location: {other.url}/v1/estimates"))
    other.script(canned(201, RECEIPT))
    assert transmit(alice)["status"] == "delivered" and b"to-send" not in other.seen[0].head
    proxy.fault = lambda: canned(
        status, "", f"Location: {other.url.replace('127.0.0.1', 'localhost')}"
    )
    assert "give that as --bob" in transmit(alice)["error"] and len(other.seen) == 1


def test_retry_after_in_every_form_and_whatever_her_clock_says(monkeypatch, request):
    def wait(text, **more):
        return _retry_after(httpx.Response(503, headers={"Retry-After": text} | more))

    monkeypatch.setenv("TZ", "EST5")
    time.tzset()
    request.addfinalizer(lambda: (monkeypatch.undo(), time.tzset()))
    soon = time.gmtime(time.time() + 100)
    for text in ("100", time.asctime(soon), time.strftime("%A, %d-%b-%y %H:%M:%S GMT", soon)):
        assert 60 < wait(text) <= 100
    assert wait(formatdate(1e9 + 7, usegmt=True), Date=formatdate(1e9, usegmt=True)) == 7
    assert [wait(text) for text in ("", "soon", "-1", "1.2.3", "9" * 400)] == [0, 0, 0, 0, 3600]


@pytest.mark.long
def test_windows_refused_for_the_token_outlive_retention_and_go_once_bob_is_mended(
    site, monkeypatch
):
    monkeypatch.setenv("CORRWIRE_SEND_TOKEN", "mistyped")
    proxy = site.proxy(site.bob().base_url)
    monkeypatch.setattr("alice.service.app.PRUNE_SECONDS", 0.01)
    monkeypatch.setenv("CORRWIRE_SEND_TOKEN", "right")
    alice = site.alice(proxy.url, window="100", retention="1")
    alice.headers.update(bearer("right"))
    eventually(lambda: statuses(alice) == ["refused"] * 6 and len(proxy.seen) > 8)
    assert metric(alice, "queue_depth") == 6 and failing(alice) == ["delivery"]
    monkeypatch.delenv("CORRWIRE_SEND_TOKEN")
    bob = site.bob()
    proxy.upstream = str(bob.base_url)
    assert sorted(result["window"]["index"] for result in answered(bob, 6)) == list(range(6))
