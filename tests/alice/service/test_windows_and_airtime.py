"""Which windows Alice sends, in what form, and when."""

import json
import logging
import sqlite3
import sys
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import alice.service.parcels
import corrwire
from alice.service.outbox import Outbox
from alice.service.settings import AliceSettings, FrameLimit
from protocol.errors import BudgetError, OptionError
from tests.alice.service.test_command_link import listed, program
from tests.services.rig import canned, eventually, failing
from tests.stations import DAY, PROFILE, ROWS, day, days_ago, weather, write_days

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the modem is an sh script")
DAILY = {"key": "time", "window": "1d"}
LEAN = {"key": "time", "profile": PROFILE}


@pytest.fixture
def modem(site):
    """Keeps each frame in a file, but only while the file `sky` is there."""
    return program(site, "test -e sky || exit 3; cat >part; mv part frame$(ls frame* | wc -l)")


def aired(site):
    return [path.read_bytes() for path in sorted(site.folder.glob("frame*"))]


def statuses(alice):
    return [item["status"] for item in listed(alice)]


def events(caplog):
    return [
        (record.message, record.fields) for record in caplog.records if record.name == "corrwire"
    ]


def change_outbox(site, statement):
    with closing(sqlite3.connect(site.folder / "alice" / "alice.sqlite3")) as database, database:
        database.execute(statement)


def test_a_profile_gives_her_windows_and_an_early_first_row_keeps_its_place(site, modem):
    (site.folder / "sky").touch()
    rows = weather(1, days_ago(3))
    early = rows.assign(time=rows.time - pd.Timedelta(seconds=2))
    site.alice("", write_days(site.alice_file, early, 2), send_command=modem, bytes=11, **LEAN)
    eventually(lambda: len(aired(site)) == 2)
    written = pd.read_csv(write_days(site.folder / "exact.csv", rows, 2))
    expected = [corrwire.encode(day(written, n), bytes=11, effort="low", **LEAN) for n in (0, 1)]
    assert aired(site) == expected


def test_a_window_that_differs_from_the_profile_stops_the_start(site, modem):
    with pytest.raises(OptionError, match="--profile gives the window"):
        site.alice("", send_command=modem, window="1h", **LEAN)


@pytest.mark.long
@pytest.mark.parametrize("size", [40, 6])
def test_a_window_that_bob_could_not_place_is_sent_in_full_or_skipped(site, modem, size):
    (site.folder / "sky").touch()
    source = write_days(site.alice_file, weather(1, days_ago(16)), 3)
    alice = site.alice("", source, send_command=modem, bytes=size, **LEAN)
    eventually(lambda: statuses(alice)[2:] == ["delivered"])
    old = listed(alice)[0]
    assert aired(site)[-1][0] >> 7
    if size == 40:
        assert corrwire.inspect(aired(site)[0])["window"] == old["window"]
        assert "so a full message is sent" in old["warnings"][0]
    else:
        assert old["status"] == "skipped" and "last 16 windows" in old["error"]


@pytest.mark.long
@pytest.mark.parametrize("size", [40, 6])
def test_so_is_a_frame_that_waits_too_long_in_the_outbox(site, modem, size):
    source = write_days(site.alice_file, weather(1, days_ago(2)), 1)
    alice = site.alice("", source, send_command=modem, bytes=size, **LEAN)
    eventually(lambda: listed(alice) and listed(alice)[0]["error"])
    change_outbox(site, "UPDATE transmissions SET expires = expires - 14 * 86400")
    eventually(lambda: listed(alice)[0]["warnings"] or statuses(alice) == ["skipped"])
    (site.folder / "sky").touch()
    eventually(lambda: statuses(alice) != ["queued"] and failing(alice) == [])
    (sent,) = listed(alice)
    if size == 40:
        (full,) = aired(site)
        assert corrwire.inspect(full)["bits"] == sent["bits"] and len(full) <= size
        assert sent["sent_bytes"] == sent["retransmitted_bytes"] + len(full) > len(full)
    else:
        assert aired(site) == [] and "does not fit the budget" in sent["error"]


def test_a_window_that_cannot_fit_holds_up_no_later_one(site, modem, monkeypatch):
    def encode(source, options, window, **more):
        if window.index == 1:
            raise BudgetError("too ragged")
        return real(source, options, window=window, **more)

    real = alice.service.parcels.encode
    monkeypatch.setattr(alice.service.parcels, "encode", encode)
    (site.folder / "sky").touch()
    client = site.alice("", send_command=modem, window="200")
    eventually(lambda: statuses(client) == ["delivered", "skipped", "delivered"])
    assert listed(client)[1]["error"] == "too ragged" and failing(client) == []


@pytest.mark.long
def test_after_an_outage_the_newest_go_first_and_the_limit_outlasts_a_restart(site, modem, caplog):
    caplog.set_level(logging.WARNING)
    options = {"send_command": modem, "max_frames": "2/1d"} | DAILY
    source = write_days(site.alice_file, weather(1), 5)
    alice = site.alice("", source, **options)
    eventually(lambda: len(listed(alice)) == 5 and listed(alice)[-1]["attempts"] > 2)
    (site.folder / "sky").touch()
    eventually(lambda: statuses(alice) == ["queued"] * 3 + ["delivered"] * 2)
    (backlog,) = [fields for event, fields in events(caplog) if event == "backlog"]
    assert backlog["messages"] == 5 and "at most 2 in 1d" in backlog["detail"]

    alice = site.alice("", source, **options)
    assert alice.post("/v1/transmissions").json()["attempts"] == 0 and len(aired(site)) == 2
    change_outbox(site, "UPDATE airtime SET sent = sent - 86400")
    eventually(lambda: len(aired(site)) == 4)
    starts = [
        facts["window"]["start"] for facts in map(corrwire.inspect, aired(site)) if facts["window"]
    ]
    assert pd.to_timedelta(pd.Series(starts).diff()[1:], "us").eq(-DAY).all()


@pytest.mark.parametrize("text", ["10", "0/1d", "10/", "10/7", "-1/1d", "1.5/1h"])
def test_a_limit_is_a_count_and_a_duration(text):
    with pytest.raises(OptionError, match="such as 10/1d"):
        AliceSettings.build(max_frames=text)


@pytest.mark.long
def test_history_is_not_sent_again_unannounced(site, modem, caplog):
    caplog.set_level(logging.WARNING)
    (site.folder / "sky").touch()
    source = write_days(site.alice_file, weather(1), 2)
    site.alice("", source, send_command=modem, **DAILY)
    eventually(lambda: len(aired(site)) == 2)
    assert events(caplog) == []
    source = write_days(site.folder / "moved.csv", weather(1), 3)
    alice = site.alice("", source, send_command=modem, columns="temp", every="20min", **DAILY)
    eventually(lambda: statuses(alice) == ["delivered"] * 5)
    assert [event for event, _ in events(caplog)][:1] == ["sending history again"]
    repeated = ["sent before" in "".join(item["warnings"]) for item in listed(alice)]
    assert repeated == [False, False, True, True, False]


@pytest.mark.long
@pytest.mark.parametrize(
    ("size", "options"), [(51, DAILY), (11, LEAN | {"profile": PROFILE + ",columns=4"})]
)
def test_a_ragged_day_goes_out_in_its_turn_within_the_frame(site, modem, size, options):
    (site.folder / "sky").touch()
    rows, dice = weather(1, days_ago(4)), np.random.default_rng(5)
    for number in (2, 3, 4):
        rows[f"column {number}"] = weather(number, noise=number).temp
    for name in rows.columns[1:]:
        rows.loc[day(rows, 1).index[dice.random(ROWS) < 0.08], name] = np.nan
    source = write_days(site.alice_file, rows, 3)
    alice = site.alice("", source, send_command=modem, bytes=size, **options)
    eventually(lambda: statuses(alice)[2:] == ["delivered"])
    assert statuses(alice) == ["delivered"] * 3 and max(map(len, aired(site))) <= size


@pytest.mark.parametrize(
    ("problem", "status"),
    [
        ({"detail": "any words", "retryable": True}, "queued"),
        ({"detail": "needs a newer corrwire", "retryable": False}, "refused"),
        ({"detail": "unknown field 14; the message needs a newer corrwire"}, "queued"),
    ],
)
def test_she_retries_by_the_field_and_by_the_words_only_of_an_older_bob(site, problem, status):
    proxy = site.proxy()
    body = json.dumps(problem | {"type": "urn:corrwire:problem:bad-message"})
    proxy.fault = lambda: canned(400, body)
    assert site.alice(proxy.url).post("/v1/transmissions").json()["status"] == status


def days_aired(site, start):
    windows = (corrwire.inspect(frame)["window"] for frame in aired(site))
    return [(pd.Timestamp(w["start"], unit="us", tz="UTC") - start) // DAY for w in windows]


def append_rows(path, rows):
    rows.to_csv(path, index=False, header=False, mode="a", float_format="%.2f")


@pytest.mark.long
@pytest.mark.parametrize(("days_ahead", "stopped"), [(3650, False), (3650, True), (20, False)])
def test_a_clock_that_ran_ahead_and_is_set_right_recovers(site, modem, days_ahead, stopped):
    (site.folder / "sky").touch()
    start = days_ago(40)
    rows = weather(1, start)
    source = write_days(site.alice_file, rows.assign(time=rows.time + days_ahead * DAY), 2)
    alice = site.alice("", source, send_command=modem, **DAILY)
    eventually(lambda: len(aired(site)) == 2)
    if stopped:
        site.alice("", "synthetic:gaussian", send_command=modem)
    append_rows(source, rows[2 * ROWS + 10 : 5 * ROWS + 10])
    if stopped:
        alice = site.alice("", source, send_command=modem, **DAILY)
    eventually(lambda: len(aired(site)) >= 5 and failing(alice) == [])
    assert days_aired(site, start) == [days_ahead, days_ahead + 1, 2, 3, 4]


@pytest.mark.long
def test_windows_that_a_fast_clock_sent_too_early_are_sent_again_with_their_true_rows(
    site, modem, caplog
):
    (site.folder / "sky").touch()
    start = days_ago(2)
    rows = weather(1, start)
    source = write_days(site.alice_file, rows.assign(time=rows.time + 3 * DAY), 2)
    site.alice("", source, send_command=modem, **DAILY)
    eventually(lambda: len(aired(site)) == 2)
    append_rows(source, rows[2 * ROWS + 10 : 2 * ROWS + 20])
    eventually(lambda: "clock set back" in caplog.messages)
    append_rows(source, rows[2 * ROWS + 20 : 6 * ROWS + 10])
    eventually(lambda: len(aired(site)) == 6)
    assert days_aired(site, start) == [3, 4, 2, 3, 4, 5]
    result = corrwire.estimate(rows, aired(site)[-1], key="time")
    assert result.rows == ROWS and result.correlation[0, 0] > 0.99


@pytest.mark.long
def test_old_rows_that_are_written_again_send_only_the_day_that_was_lacking(site, modem):
    (site.folder / "sky").touch()
    rows = weather(1)[: 5 * ROWS + 10]
    rows.drop(day(rows, 1).index)[: 3 * ROWS + 10].to_csv(site.alice_file, index=False)
    site.alice("", send_command=modem, **DAILY)
    eventually(lambda: len(aired(site)) == 3)
    append_rows(site.alice_file, rows[ROWS : 3 * ROWS])
    eventually(lambda: len(aired(site)) == 4)
    append_rows(site.alice_file, rows[4 * ROWS + 10 :])
    eventually(lambda: len(aired(site)) >= 5)
    assert days_aired(site, rows.time[0]) == [0, 2, 3, 1, 4]
    assert corrwire.inspect(aired(site)[-1])["rows"] == ROWS


def test_a_limit_counts_what_may_have_left_and_survives_a_clock_that_is_set_back(site):
    outbox, limit = Outbox(site.folder / "alice"), FrameLimit.parse("2/1h")
    site.stack.callback(outbox.database.close)
    declined, sent = outbox.reserve_airtime(limit), outbox.reserve_airtime(limit)
    assert outbox.reserve_airtime(limit) is None
    outbox.settle_airtime(declined, used=False)
    outbox.settle_airtime(sent, used=True)
    assert outbox.reserve_airtime(limit) is not None
    for hours, allowed in ((1000, False), (-1, True)):
        change_outbox(site, f"UPDATE airtime SET sent = sent + {hours} * 3600")
        assert outbox.has_airtime(limit) == allowed
