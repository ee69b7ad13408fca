"""Lean frames at Bob's: placed by when they came, with each sender's own profile."""

import json

import numpy as np
import pandas as pd
import pytest

import corrwire
from party.service.labels import sender_headers as named
from protocol.message import decode
from protocol.profile import Profile
from protocol.wire.bits import BitWriter
from protocol.wire.frame import with_check
from protocol.wire.lean import LeanContext, seal_lean
from tests.corrwire.terminal import piped
from tests.services.events import EVENTS, things_stack, uplink
from tests.services.rig import answered, cause, eventually, results, senders
from tests.stations import DAY, PROFILE, day, days_ago, frame_of, weather, write_days

START = days_ago(6)
HERS, HIS = weather(1, START), weather(2, START)
LISTED = f'[north]\ndevices = ["ab"]\nprofile = "{PROFILE}"\n'
pytestmark = pytest.mark.filterwarnings("ignore::corrwire.CorrwireWarning")


@pytest.fixture
def start(site):
    write_days(site.bob_file, HIS, 5)
    return lambda text=LISTED, **more: site.bob(key="time", senders=site.senders(text), **more)


def lean(number, profile=PROFILE, rows=HERS, **options):
    return frame_of(rows, number, **{"profile": profile, "bytes": 24} | options)


def day_of(result):
    return (pd.Timestamp(result["window"]["start"], unit="us", tz="UTC") - START) // DAY


@pytest.mark.long_after_first
@pytest.mark.parametrize("network", EVENTS)
def test_a_webhook_gives_what_estimate_does_and_a_repeat_counts_once(site, start, network):
    bob, frame = start(), lean(2, bytes=11)
    assert [uplink(bob, "ab", frame, network).json()["status"] for _ in "12"] == [
        "stored",
        "repeat",
    ]
    (result,) = answered(bob, 1)
    expected = corrwire.estimate(site.bob_file, frame, key="time", profile=PROFILE).to_dict()
    assert (result["sender"], day_of(result), result["warnings"]) == ("north", 2, [])
    np.testing.assert_allclose(result["correlation"], expected["correlation"], atol=1e-9)
    assert result["bits"] == expected["bits"] and senders(bob)["north"]["bytes"] == 11


@pytest.mark.long
def test_each_sender_has_her_own_profile_and_may_send_full_messages_too(start):
    bob = start(profile=PROFILE + ",fit")

    def post(name, message):
        return bob.post("/v1/estimates", content=message, headers=named(name))

    assert "slope" not in post("north", lean(1)).json()
    assert "slope" in post("unlisted", lean(1, PROFILE + ",fit")).json()
    assert day_of(post("north", frame_of(HERS, 2)).json()) == 2
    wrong = post("north", lean(3, PROFILE + ",fit"))
    assert cause(wrong) == (400, "bad-message") and not wrong.json()["retryable"]
    assert "Alice's profile is not window=1d,step=10min;" in wrong.json()["detail"]
    ids = [post("north", lean(1, seed=seed)).json()["id"] for seed in (0, 1)]
    assert bob.post("/v1/pools", json={"ids": ids}).json()["messages"] == 2


@pytest.mark.long
def test_an_exact_frame_pools_with_another_and_ends_a_conversation_at_once(site, start):
    bob, rounded = start(), HERS.round({"temp": 0})
    ids = [
        bob.post("/v1/estimates", content=frame, headers=named("north")).json()["id"]
        for frame in (lean(1, rows=rounded, bytes=200), lean(1, rows=rounded, bytes=16, seed=1))
    ]
    pooled = bob.post("/v1/pools", json={"ids": ids}).json()
    truth = day(rounded, 1).temp.corr(day(HIS, 1).temp.round(2))
    assert pooled["messages"] == 2 and pooled["correlation"][0][0] == pytest.approx(truth, abs=1e-6)
    day(rounded, 1).to_csv(site.alice_file, index=False)
    sending = ["--bob", bob.base_url, "--name", "north", "--key", "time", "--profile", PROFILE]
    said = piped("send", site.alice_file, *sending, "--until-error", 0.001, "--json")
    assert json.loads(said.stdout)["traffic"]["messages"] == 1


def test_a_problem_says_whether_a_retry_could_succeed(site):
    bob = site.bob()
    newer, damaged = with_check(b"\x20\x00\x7f\xff"), with_check(b"\x24\x00\x00")[:-1]
    problems = [bob.post("/v1/estimates", content=m).json() for m in (lean(1), newer, damaged)]
    assert [problem["retryable"] for problem in problems] == [True, True, False]
    # An older Alice goes by these words.
    assert "needs a newer corrwire" in problems[1]["detail"]


@pytest.mark.long
def test_a_frame_waits_for_its_rows_across_a_restart_and_a_change_of_profile(site, start):
    bob = start()
    uplink(bob, "ab", lean(5))
    eventually(lambda: senders(bob)["north"]["waiting"])
    write_days(site.bob_file, HIS, 6)
    assert day_of(answered(start(LISTED.replace("10min", "5min")), 1)[0]) == 5


@pytest.mark.long
def test_frames_that_came_before_the_right_profile_are_answered_once_it_is_given(site, start):
    bob = start("")
    assert uplink(bob, "ab", lean(0)).json()["status"] == "foreign"
    site.senders(LISTED.replace("10min", "5min"))
    eventually(lambda: "ab" not in senders(bob))
    assert uplink(bob, "ab", lean(1)).json()["status"] == "foreign"
    north = senders(bob)["north"]
    assert (north["state"], north["unreadable"]) == ("failing", 2) and "profile" in north["reason"]
    site.senders(LISTED)
    assert [(day_of(r), r["warnings"]) for r in answered(bob, 2)] == [(0, []), (1, [])]
    north = senders(bob)["north"]
    assert (north["state"], north["unreadable"], north["messages"]) == ("ok", 0, 2)


def resealed(frame, number):
    """The frame with the check of another window, as if it had passed by chance."""
    out = BitWriter()
    out.write(int.from_bytes(frame[:-1]), 8 * len(frame) - 8)
    return seal_lean(out, Profile.parse(PROFILE), number, len(frame))


@pytest.mark.long_after_first
@pytest.mark.parametrize("passes_first", [False, True])
def test_a_frame_that_passes_among_failures_is_not_clean(start, passes_first):
    bob, ahead = start(), HERS.assign(time=HERS.time + 160 * DAY)
    frames = [lean(number, rows=ahead) for number in range(3)]
    lucky = resealed(frames.pop(), (START - pd.Timestamp(0, tz="UTC")) // DAY + 2)
    if passes_first:
        uplink(bob, "ab", lucky)
        assert answered(bob, 1)[0]["warnings"] == []
    assert {uplink(bob, "ab", frame).json()["status"] for frame in frames} == {"foreign"}
    uplink(bob, "ab", lucky)
    assert answered(bob, 1)[0]["warnings"][-1].endswith("[chance-frame]")
    assert senders(bob)["north"]["state"] == "failing"
    assert "[chance-frame]" in bob.get("/v1/estimates.csv").text
    # Once her frames pass again, they vouch for each other.
    for number in (3, 4):
        uplink(bob, "ab", lean(number))
    assert [result["warnings"] for result in answered(bob, 3)] == [[]] * 3
    assert senders(bob)["north"]["state"] == "ok"


@pytest.mark.long
def test_a_frame_that_waited_at_the_network_is_placed_by_the_networks_time(site):
    long_ago = days_ago(25)
    write_days(site.bob_file, weather(2, long_ago), 3)
    bob = site.bob(key="time", profile=PROFILE)
    event = things_stack("ab", lean(1, rows=weather(1, long_ago)))
    assert bob.post("/v1/uplinks/things-stack", json=event).json()["status"] == "foreign"
    event["received_at"] = (long_ago + 2 * DAY).isoformat()
    assert bob.post("/v1/uplinks/things-stack", json=event).json()["status"] == "stored"
    assert answered(bob, 1)[0]["correlation"][0][0] > 0.8


@pytest.mark.long
def test_two_windows_with_the_same_bytes_are_two_results(site):
    """A stuck sensor's frames differ only in their checks, which sooner or later are equal."""
    profile, now = Profile.parse("window=1h,step=10min"), pd.Timestamp.now("UTC")
    latest, seen = profile.number_at(now.value // 1000), {}
    for number in range(latest - 2, latest - 700, -1):
        out = BitWriter()
        out.write(0b10_0000_10_010 | (number % 16) << 5, 11)
        frame = seal_lean(out, profile, number, 3)
        if frame in seen:
            break
        seen[frame] = number
    else:
        pytest.skip("no two recent windows have the same check")
    assert not decode(frame, LeanContext(profile, number)).body.summary.columns
    times = pd.date_range(end=now.floor("h"), periods=6 * 710, freq="10min")
    pd.DataFrame({"time": times, "y": np.arange(len(times))}).to_csv(site.bob_file, index=False)
    bob = site.bob(key="time", profile=str(profile))
    for window in (number, seen[frame]):
        heard = pd.Timestamp(window + 1, unit="h", tz="UTC").isoformat()
        bob.post(
            "/v1/uplinks/things-stack", json=things_stack("ab", frame) | {"received_at": heard}
        )
    assert [result["window"]["index"] for result in answered(bob, 2)] == [number, seen[frame]]


@pytest.mark.long
def test_alices_service_reaches_bob_in_11_bytes_a_day(site, start):
    bob = start()
    source = write_days(site.alice_file, HERS, 3)
    site.alice(bob.base_url, source, key="time", profile=PROFILE, bytes=11, name="north")
    for number, result in enumerate(answered(bob, 3)):
        truth = day(HERS, number).temp.corr(day(HIS, number).temp)
        assert (day_of(result), result["bits"]["total"]) == (number, 88)
        assert abs(result["correlation"][0][0] - truth) < 2 * (1 - result["low"][0][0])
    assert len(results(bob)) == 3
