"""What Bob tells an operator of each station, and how he keeps stations apart and together."""

import csv
import io
import logging

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from party.service.labels import sender_headers as named
from tests.services.events import rockblock, things_stack, uplink
from tests.services.rig import (
    answered,
    bearer,
    cause,
    eventually,
    failing,
    message_for,
    results,
    senders,
)
from tests.stations import DAY, FIRST_DAY, ROWS, day, frame_of, weather, write_days

HERS, HIS = weather(1), weather(2)
ODD_NAME = 'a "b"} \\ 1'
pytestmark = pytest.mark.filterwarnings("ignore::corrwire.CorrwireWarning")


@pytest.fixture
def start(site):
    write_days(site.bob_file, HIS, 6)
    return lambda text="", **more: site.bob(key="time", senders=site.senders(text), **more)


def post(bob, name, message):
    return bob.post("/v1/estimates", content=message, headers=named(name))


def lines(bob):
    return {line["name"]: line for line in bob.get("/page/stations").json()}


def series(bob, name):
    families = text_string_to_metric_families(bob.get("/metrics").text)
    samples = (s for family in families for s in family.samples if s.name == f"corrwire_{name}")
    return {tuple(value for _, value in sorted(s.labels.items())): s.value for s in samples}


def test_each_station_has_her_state_in_the_list_and_in_the_metrics(site, start):
    limits = 'columns = ["temp"]\nmin_correlation = 0.8\nmax_mean_difference = 2.0\n'
    sent = {
        "healthy": HERS,
        "warm": HERS.assign(temp=HERS.temp + 3.8),
        "stuck": HERS.assign(temp=4.0),
        "early": HERS.assign(time=HERS.time + 10 * DAY),
    }
    bob = start("".join(f"[{name}]\n{limits}" for name in (*sent, "off", f"'{ODD_NAME}'")))
    for name, rows in sent.items():
        post(bob, name, frame_of(rows, 1, fit=True))
    post(bob, ODD_NAME, b"\x01\x02\x03\x04")
    states = {"healthy": "ok", "warm": "drifted", "stuck": "failing", "early": "unsure"}
    states |= {"off": "quiet", ODD_NAME: "failing"}
    assert {name: sender["state"] for name, sender in senders(bob).items()} == states
    shown = series(bob, "sender_state")
    assert dict(labels for labels, value in shown.items() if value) == states and len(shown) == 30
    offsets = series(bob, "sender_mean_difference")
    truth = 3.8 + (day(HERS, 1).temp - day(HIS, 1).temp).mean()
    assert offsets["temp", "temp", "warm"] == pytest.approx(truth, abs=0.02) and len(offsets) == 2
    assert series(bob, "sender_correlation")["temp", "temp", "healthy"] > 0.9
    assert len(series(bob, "sender_last_received_timestamp_seconds")) == 5
    modified = site.bob_file.stat().st_mtime
    assert series(bob, "source_last_row_timestamp_seconds")[()] == pytest.approx(modified, abs=1e-3)

    site.senders('[warm]\nquiet_after = "1ms"\n[healthy]\nmin_correlation = 0.99999')
    eventually(lambda: senders(bob)["warm"]["state"] == "quiet")
    assert senders(bob)["healthy"]["state"] == "drifted" and "off" not in senders(bob)


@pytest.mark.long
def test_the_newest_window_is_shown_and_lost_ones_are_counted(start):
    bob, broken = start("[north]\nmin_correlation = 0.9"), HERS.assign(temp=-HERS.temp)
    for number, rows in ((0, HERS), (5, broken), (3, HERS)):
        post(bob, "north", frame_of(rows, number))
    north = lines(bob)["north"]
    assert north["latest"]["window"]["index"] == FIRST_DAY + 5
    assert (north["state"], north["missed_windows"]) == ("drifted", 3)
    assert np.sign(north["latest"]["trend"]).tolist() == [1, 1, -1]
    # A clock that is years off, either way, adds no missed windows.
    for years in (-20, 20):
        post(bob, "north", frame_of(HERS.assign(time=HERS.time + 365 * years * DAY), 0))
    assert senders(bob)["north"]["missed_windows"] == 3
    ahead, behind = bob.get("/page/unanswered?sender=north").json()
    assert "clock seems to be ahead" in ahead["detail"] and behind["cause"] == "rows-differ"


@pytest.mark.long
def test_a_result_over_part_of_a_window_says_so_everywhere(start):
    bob = start()
    part = post(bob, "north", frame_of(HERS[: ROWS + 44], 1)).json()
    assert part["warnings"][-1].endswith("have 44 of its 144 rows [partial-window]")
    latest = lines(bob)["north"]["latest"]
    assert (latest["overlap"], latest["window_rows"]) == (44, ROWS)
    assert post(bob, "north", frame_of(HERS, 2)).json()["warnings"] == []
    exported = csv.DictReader(io.StringIO(bob.get("/v1/estimates.csv").text))
    assert [(line["overlap"], line["window_rows"]) for line in exported] == [
        ("144.0", "144"),
        ("44.0", "144"),
    ]


@pytest.mark.long
def test_unreadable_uplinks_count_against_their_device_but_not_on_other_ports(site, x):
    bob, message = (
        site.bob(senders=site.senders('[north]\ndevices = ["ab"]\nports = [1]')),
        message_for(x),
    )
    uplink(bob, "ab", message)
    answered(bob, 1)
    battery = things_stack("ab", b"\x0c\xe4")
    battery["uplink_message"]["f_port"] = 5
    assert bob.post("/v1/uplinks/things-stack", json=battery).json()["status"] == "ignored"
    assert senders(bob)["north"]["state"] == "ok"
    assert uplink(bob, "ab", message[:-1]).json()["status"] == "foreign"
    north = senders(bob)["north"]
    assert (north["state"], north["unreadable"], north["messages"]) == ("failing", 1, 1)
    uplink(bob, "ab", message_for(x, seed=1))
    eventually(lambda: senders(bob)["north"]["state"] == "ok")


@pytest.mark.long
def test_a_payload_in_another_format_is_stored_or_refused_but_is_never_an_event(site, x):
    bob, frames = site.bob(), [message_for(x, seed=seed) for seed in (0, 1)]
    core = [{"json": rockblock("1", frames[0])}, {"data": rockblock("1", frames[1])}]
    assert [bob.post("/v1/uplinks/cloudloop", **body).json()["status"] for body in core] == [
        "stored"
    ] * 2
    filtered = things_stack("a", frames[0])
    filtered["uplink_message"] = {"f_port": 1, "decoded_payload": {"bytes": [1, 2]}}
    for network, body in [
        ("things-stack", filtered),
        ("things-stack", {"dev_id": "a", "payload_raw": "AQI="}),
        ("cloudloop", {"thing": "a", "payload": "AQI="}),
    ]:
        assert cause(bob.post(f"/v1/uplinks/{network}", json=body)) == (422, "bad-option")


def test_two_devices_never_merge_silently(site, tokens, x, caplog):
    caplog.set_level(logging.WARNING)
    bob, message = site.bob(senders=site.senders('[shed]\ntoken = "of-shed"')), message_for(x)
    for application in ("masts", "farm", "masts", "farm"):
        event = things_stack("north", message)
        event["end_device_ids"]["application_ids"]["application_id"] = application
        bob.post("/v1/uplinks/things-stack", json=event, headers=bearer("to-send"))
    for device in ("ab", "cd"):
        uplink(bob, device, message, headers=bearer("of-shed"))
    bob.headers.update(bearer("to-read"))
    assert {name: sender["devices"] for name, sender in senders(bob).items()} == {
        "north": ["north@masts"],
        "north@farm": ["north@farm"],
        "shed": ["ab", "cd"],
    }
    assert caplog.messages == ["same id", "second device"]


@pytest.mark.long
@pytest.mark.parametrize("listed_id", ["mast-7", "70b3d57ed00000ff", "mast-7@masts"])
def test_naming_a_device_keeps_her_history(site, start, listed_id):
    bob, frames = start(), [frame_of(HERS, number) for number in (0, 1, 2, 10)]
    for frame in (frames[0], frames[1], frames[3]):
        uplink(bob, "mast-7", frame, "things-stack")
    before = answered(bob, 2)
    for name in ("south", "south field"):
        site.senders(f'["{name}"]\ndevices = ["{listed_id}"]\ncolumns = ["temp"]')
        eventually(
            lambda name=name: (
                [s["messages"] for s in senders(bob).values() if s["name"] == name] == [3]
            )
        )
    fates = [uplink(bob, "mast-7", frame, "things-stack").json()["status"] for frame in frames]
    assert fates == ["repeat", "repeat", "stored", "repeat"]
    after = answered(bob, 3, sender="south field")
    assert after[:2] == [r | {"sender": "south field", "alice_columns": ["temp"]} for r in before]
    (south,) = senders(bob).values()
    assert (south["messages"], south["waiting"], len(results(bob))) == (4, 1, 3)


def test_a_history_that_was_split_is_joined_and_counts_once(site, start):
    bob = start()
    for name, numbers in (("ab", (0, 1)), ("north", (1, 2))):
        for number in numbers:
            post(bob, name, frame_of(HERS, number))
    bob = start('[north]\ndevices = ["AB"]')
    assert sorted(r["window"]["index"] - FIRST_DAY for r in results(bob, sender="north")) == [
        0,
        1,
        2,
    ]
    assert {name: sender["messages"] for name, sender in senders(bob).items()} == {"north": 3}


@pytest.mark.long
def test_tokens_change_with_no_restart_and_a_wrong_file_changes_nothing(site, tokens, x):
    bob, message = site.bob(senders=site.senders('[north]\ntoken = "old"')), message_for(x)

    def accepted():
        tried = ("old", "new", "newer")
        return [t for t in tried if uplink(bob, "ab", message, headers=bearer(t)).is_success]

    site.senders('[north]\ntoken = ["old", "new"]')
    eventually(lambda: accepted() == ["old", "new"])
    site.senders('[north]\ntoken_file = "north.token"')
    eventually(lambda: failing(bob) == ["senders"])
    assert accepted() == ["old", "new"]
    for token in ("new", "newer"):
        (site.folder / "north.token").write_text(token)
        eventually(lambda token=token: accepted() == [token] and failing(bob) == [])


@pytest.mark.long
def test_a_bob_who_had_a_token_does_not_open_when_the_last_one_goes(site, x):
    bob = site.bob(senders=site.senders('[north]\ntoken = "old"'))
    site.senders("")
    eventually(lambda: uplink(bob, "ab", None, headers=bearer("old")).status_code == 401)
    assert cause(bob.get("/v1/senders")) == (401, "unauthorized")
