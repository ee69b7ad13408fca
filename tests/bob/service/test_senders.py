import csv
import io
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import bob.service.answering
import bob.service.receiver
from bob.service.store import Store, TimeRange
from party.service.labels import sender_headers as named
from protocol.errors import OptionError
from protocol.wire.rows import Window
from tests.services.rig import (
    bearer,
    cause,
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
columns = ["temp"]

[south]
token_file = "south.token"

[east]
columns = ["wind"]
"""


def post(bob, message, **headers):
    return bob.post("/v1/estimates", content=message, headers=headers)


@pytest.fixture
def guarded(site, tokens):
    (site.folder / "south.token").write_text("of-south\n")
    client = site.bob(senders=site.senders(FILE))
    client.headers.update(bearer("to-read"))
    return client


def test_the_same_bytes_from_two_senders_are_two_results(site, x):
    bob, message = site.bob(), message_for(x)
    names = ["north", "south", None]
    first = [post(bob, message, **named(name)) for name in names]
    again = [post(bob, message, **named(name)) for name in names]
    assert [reply.status_code for reply in first + again] == [201] * 3 + [200] * 3
    assert [reply.json()["sender"] for reply in first] == names
    assert len({reply.json()["id"] for reply in first + again}) == 3
    for name, reply in zip(["north", "south", ""], first, strict=True):
        assert results(bob, sender=name) == [reply.json()]
        assert bob.get("/v1/estimates/latest", params={"sender": name}).json() == reply.json()
    assert cause(bob.get("/v1/estimates/latest?sender=west")) == (404, "not-found")
    totals = {name: (s["messages"], s["bytes"]) for name, s in senders(site.bob()).items()}
    assert totals == dict.fromkeys(["north", "south"], (1, len(message)))


def test_a_pool_is_within_one_sender(site, x):
    bob = site.bob()
    north, south = (
        [post(bob, message_for(x, seed=seed), **named(name)).json()["id"] for seed in (0, 1)]
        for name in ("north", "south")
    )
    mixed = bob.post("/v1/pools", json={"ids": [north[0], south[1]]})
    assert cause(mixed) == (409, "rows-differ") and "senders" in mixed.text
    pools = [bob.post("/v1/pools", json={"ids": ids}) for ids in (north, south)]
    assert [(p.status_code, p.json()["sender"]) for p in pools] == [(201, "north"), (201, "south")]
    assert senders(bob)["north"]["messages"] == 2


def test_a_token_decides_the_name_and_can_neither_read_nor_speak_for_another(guarded, x):
    message = message_for(x)
    for token, claimed in [("of-north", "south"), ("of-north", "west"), ("to-send", "north")]:
        assert cause(post(guarded, message, **bearer(token), **named(claimed))) == (
            403,
            "forbidden",
        )
    assert {sender["last_received"] for sender in senders(guarded).values()} == {None}
    for token, claimed in [("of-north", None), ("of-south", "south"), ("to-send", "east")]:
        receipt = post(guarded, message, **bearer(token), **named(claimed)).json()
        assert set(receipt) == {"id", "status"}
    found = [(result["sender"], *result["alice_columns"]) for result in results(guarded)]
    assert found == [("east", "wind"), ("south", "x1"), ("north", "temp")]
    for path in ("/v1/senders", "/v1/estimates?sender=north", "/page/stations", "/metrics"):
        assert cause(guarded.get(path, headers=bearer("of-north"))) == (403, "forbidden")


def test_a_senders_token_alone_closes_the_service(site, x):
    bob = site.bob(senders=site.senders('[north]\ntoken = "of-north"'))
    assert (
        cause(post(bob, message_for(x))) == cause(bob.get("/v1/senders")) == (401, "unauthorized")
    )


def test_alice_gives_her_name(site):
    bob = site.bob()
    site.alice(bob.base_url, name="Île Ø/1").post("/v1/transmissions")
    assert results(bob)[0]["sender"] == "Île Ø/1"


def test_one_sender_cannot_fill_the_queue_for_the_rest(site, x, y, monkeypatch):
    monkeypatch.setattr(bob.service.receiver, "_SHARES", 2)
    source = write_csv(site.bob_file, "y", y[:50])
    client = site.bob(source, max_pending=2, senders=site.senders("[listed]"))
    messages = [message_for(x, Window(index, 100)) for index in range(3)]
    statuses = {
        name: [post(client, message, **named(name)).status_code for message in messages]
        for name in ("a", "b", "c", "listed")
    }
    full = [202, 202, 503]
    assert statuses == {"a": full, "b": full, "c": [202, 503, 503], "listed": full}
    assert senders(client)["a"]["waiting"] == 2


def test_one_sender_cannot_fill_the_pool_of_jobs(site, x, monkeypatch):
    opened, real = threading.Event(), bob.service.answering.estimate
    monkeypatch.setattr(
        bob.service.answering, "estimate", lambda *a, **k: opened.wait(60) and real(*a, **k)
    )
    client = site.bob(concurrency=1, backlog=0)
    with ThreadPoolExecutor() as threads:
        north = threads.submit(post, client, message_for(x), **named("north"))
        eventually(lambda: metric(client, "jobs") == 1)
        refused = post(client, message_for(x, seed=1), **named("north"))
        south = threads.submit(post, client, message_for(x), **named("south"))
        eventually(lambda: metric(client, "jobs") == 2 or south.done())
        opened.set()
    assert [r.status_code for r in (north.result(), refused, south.result())] == [201, 503, 201]


@pytest.mark.long
def test_a_count_of_results_is_kept_for_each_sender(site, x):
    bob = site.bob(retention="2")
    for seed, name in enumerate(["south", *["north"] * 4]):
        post(bob, message_for(x, seed=seed), **named(name))
    eventually(lambda: [r["sender"] for r in results(bob)] == ["north", "north", "south"])
    assert senders(bob)["north"]["messages"] == 4
    bob = site.bob(retention="1ms")
    eventually(lambda: senders(bob) == {})


def test_names_are_text_with_limits_on_their_length_and_number(site, x, monkeypatch):
    names = ["=1+1", "a,b & c=d#e", "'; DROP TABLE senders", "北 ☃", "%41", "x" * 64]
    monkeypatch.setattr(bob.service.receiver, "MAX_SENDERS", len(names))
    client, message = site.bob(senders=site.senders("[listed]")), message_for(x)
    for name in ("x" * 65, "a\r\nb", "a\0", " a"):
        assert cause(post(client, message, **named(name))) == (422, "bad-option")
    assert [post(client, message, **named(name)).json()["sender"] for name in names] == names
    listed, path = [], "/v1/senders?limit=2"
    while path:
        page = client.get(path).json()
        listed, path = listed + [item["name"] for item in page["items"]], page["next"]
    assert listed == sorted([*names, "listed"])
    export = client.get("/v1/estimates.csv?sender=%3D1%2B1").content.decode("utf-8-sig")
    assert [line["sender"] for line in csv.DictReader(io.StringIO(export))] == ["'=1+1"]
    assert cause(post(client, message, **named("one more"))) == (503, "queue-full")
    assert all(post(client, message, **named(name)).is_success for name in ("listed", names[0], ""))


def test_listing_one_sender_does_not_read_the_others_results(tmp_path):
    store, steps = Store(tmp_path), []
    with store.database.writing() as db:
        row = "INSERT INTO estimates (id, identity, digest, created, result, sender) "
        for n in range(3000):
            db.execute(row + "VALUES (?, ?, '', 0, '{}', ?)", [n, n, "others" if n else "north"])
        db.set_progress_handler(lambda: steps.append(1), 1)
    assert store.page(TimeRange(sender="north"), 100) == (["{}"], None)
    assert store.latest("north").id == "0" and len(steps) < 200
    store.database.close()


@pytest.mark.parametrize(
    "text, complaint",
    [
        ("[north", "not TOML.*line 1|not TOML.*end of document"),
        ("[a]\n[a]", "not TOML"),
        ('token = "s3cret"', "under a sender's heading"),
        ('[north]\ntokn = "s3cret"', "'north'.*'tokn' is not one of"),
        ("[st.anne]", "needs quotes"),
        ('[north]\ndevices = "70b3"', "devices must be a list"),
        ("[north]\ndevices = [300234010000001]", "devices: .*string"),
        ('[north]\ntoken = ""', "one token"),
        ('[north]\ntoken = "s3cret s3cret"', "one token"),
        ('[north]\ntoken_file = "s3cret"', "cannot read the file in token_file"),
        ('[north]\ntoken = "s3cret"\ntoken_file = "f"', "not both"),
        ('[a]\ntoken = "s3cret"\n[b]\ntoken = "s3cret"', "'b'.*also that of 'a'"),
        ('[a]\ntoken = "to-read"', "CORRWIRE_READ_TOKEN"),
        ('[a]\ndevices = ["AB"]\n[b]\ndevices = ["ab"]', "'ab' is also that of 'a'"),
        ("[a]\ntoken = []", "empty list"),
        ('[a]\nprofile = "window=1d"', "lacks its step"),
        ('[a]\nprofile = "window=1d,step=1h"\ncolumns = ["t", "w"]', "profile has columns=1"),
        ('[a]\nprofile = "window=1d,step=1h"\nmax_mean_difference = 1', "must have fit"),
        ('[a]\ncolumns = ["t"]\ncompare = { w = "w" }', "not among her columns"),
        ("[a]\nmin_correlation = 90", "min_correlation"),
        ('[a]\nquiet_after = "soon"', "give a duration"),
        ("[a]\nports = 2", "ports must be a list"),
        (f"[{'n' * 65}]", "1 to 64 characters"),
    ],
)
def test_a_mistake_in_the_file_stops_the_start_with_its_cause(site, tokens, text, complaint):
    with pytest.raises(OptionError, match=complaint) as caught:
        site.bob(senders=site.senders(text))
    assert "s3cret" not in str(caught.value) and not (site.folder / "bob").exists()
