"""Lean frames, from Alice's rows to Bob's result."""

import json

import numpy as np
import pandas as pd
import pytest

import corrwire
from protocol.errors import MessageError, MismatchError, OptionError, SourceError
from tests.corrwire.terminal import piped as run
from tests.stations import DAY, FIRST_DAY, PROFILE, ROWS, day, weather
from tests.trials import Reread, Trials

KEYED = {"key": "time"}
LEAN = KEYED | {"profile": PROFILE}
HERS, HIS = weather(1), weather(2)
pytestmark = pytest.mark.filterwarnings("ignore::corrwire.CorrwireWarning")


def frame_of(rows, size=24, **options):
    return corrwire.encode(rows, bytes=size, effort="low", **LEAN | options)


def true_r(hers, his):
    both = hers.merge(his, on="time", suffixes=("", "_his"))
    return both.temp.corr(both.temp_his)


def assert_near(result, truth):
    low, high = result.low[0, 0], result.high[0, 0]
    slack = (high - low) / 2 + 1e-9
    assert low - slack <= truth <= high + slack and high - low < 0.5


@pytest.mark.long_after_first
@pytest.mark.parametrize("link", ["lorawan-11", "sigfox", "iridium-50"])
def test_a_day_fits_each_small_link_and_every_bit_is_in_the_ledger(link):
    frame = corrwire.encode(day(HERS, 17), link=link, **LEAN)
    result = corrwire.estimate(HIS, frame, **LEAN)
    assert len(frame) == {"lorawan-11": 11, "sigfox": 12, "iridium-50": 50}[link]
    assert result.window["index"] == FIRST_DAY + 17
    assert result.bits["check"] == 8
    assert 2 * result.bits["total"] == sum(result.bits.values()) == 16 * len(frame)
    assert corrwire.inspect(frame, profile=PROFILE)["bits"] == result.bits
    assert_near(result, true_r(day(HERS, 17), HIS))


@pytest.mark.long_after_first
@pytest.mark.parametrize(
    "options",
    [
        {"scheme": "trellis"},
        {"scheme": "max"},
        {"scheme": "threshold"},
        {"scheme": "quantized"},
        {"scheme": "stopping-set"},
        {"gaps": "cover"},
        {"seed": 5},
    ],
    ids=str,
)
def test_every_sample_body_rides_in_a_lean_frame(options):
    frame = frame_of(day(HERS, 9), 40, **options)
    assert frame[0] >> 7 and len(frame) <= 40
    assert_near(corrwire.estimate(HIS, frame, **LEAN), true_r(day(HERS, 9), HIS))


@pytest.mark.long_after_first
@pytest.mark.parametrize("size", [65, 63, 64, 66])
def test_a_frame_of_over_64_bytes_has_the_longer_check(size):
    frame = frame_of(day(HERS, 9), size, scheme="trellis")
    result = corrwire.estimate(HIS, frame, **LEAN)
    assert (len(frame), result.bits["check"]) == (size, 8 if size <= 64 else 16)


def test_columns_that_are_whole_gappy_constant_and_empty_share_a_frame():
    hers = day(HERS, 12).assign(stuck=7.0, gappy=day(weather(3), 12).temp, empty=np.nan)
    hers.loc[hers.index[40:50], "gappy"] = np.nan
    his = HIS.drop(day(HIS, 12).index[100:110])
    options = KEYED | {"profile": PROFILE + ",columns=4,fit"}
    frame = corrwire.encode(hers, bytes=64, columns=list(hers.columns[1:]), **options)
    result = corrwire.estimate(his, frame, **options)
    assert np.isnan(result.correlation[:, 0]).tolist() == [False, True, False, True]
    for place, name in ((0, "temp"), (2, "gappy")):
        both = hers.merge(his, on="time", suffixes=("", "_his")).dropna(subset=name)
        assert result.overlap[place, 0] == len(both)
        difference = (both[name] - both.temp_his).mean()
        assert abs(result.correlation[place, 0] - both[name].corr(both.temp_his)) < 0.06
        assert abs(result.mean_difference[place, 0] - difference) < 0.2


def test_a_station_with_no_data_still_says_that_she_is_alive():
    frame = frame_of(day(HERS, 12).assign(temp=3.5), 11)
    result = corrwire.estimate(HIS, frame, **LEAN)
    assert len(frame) == 3 and np.isnan(result.correlation[0, 0])
    assert "constant or empty" in result.warnings[0]


@pytest.mark.long
def test_a_lag_is_found_from_a_lean_frame():
    late = HIS.assign(time=HIS.time + 3 * DAY / ROWS)
    rough = HERS.assign(temp=np.random.default_rng(0).standard_normal(len(HERS)))
    frame = frame_of(day(rough, 12), 51)
    result = corrwire.estimate(late.assign(temp=rough.temp), frame, max_lag=6, **LEAN)
    assert result.lag[0, 0] == 3 and result.delay[0, 0] == pytest.approx(1800, abs=300)


@pytest.mark.long
def test_a_filter_is_carried_in_the_long_form():
    result = corrwire.estimate(HIS, frame_of(day(HERS, 12), 51, diff=True), **LEAN)
    changes = [day(side, 12).temp.diff().to_numpy()[1:] for side in (HERS, HIS)]
    assert result.rows == ROWS - 1 and result.filters == {"diff": True}
    assert_near(result, np.corrcoef(changes)[0, 1])


@pytest.mark.long
def test_frames_with_their_own_seeds_are_pooled():
    frames = [frame_of(day(HERS, 12), seed=seed) for seed in range(3)]
    alone, pooled = (corrwire.estimate(HIS, given, **LEAN) for given in (frames[0], frames))
    assert pooled.messages == 3 and pooled.standard_error[0, 0] < alone.standard_error[0, 0]


def test_both_sides_put_their_rows_on_the_grid():
    def jittered(rows, seed):
        seconds = np.random.default_rng(seed).integers(-20, 20, len(rows))
        return rows.assign(time=rows.time + pd.to_timedelta(seconds, "s"))

    hers = day(HERS, 12)
    early = jittered(hers, 1)
    assert early.time.iloc[0] < hers.time.iloc[0]
    frame = frame_of(hers)
    assert frame_of(early) == frame
    assert frame_of(pd.concat([hers, hers.assign(time=hers.time + DAY / 1440)])) == frame
    exact, moved = (corrwire.estimate(his, frame, **LEAN) for his in (HIS, jittered(HIS, 1)))
    assert moved.correlation == exact.correlation and moved.warnings == []


def test_bob_is_warned_only_if_his_rows_end_within_the_window():
    frame, his = frame_of(day(HERS, 12)), day(HIS, 12)
    early = his.assign(time=his.time - pd.Timedelta(seconds=2))
    assert corrwire.estimate(early, frame, **LEAN).warnings == []
    assert "may be incomplete" in corrwire.estimate(his[:-1], frame, **LEAN).warnings[0]


def test_bob_looks_among_the_last_16_windows_of_the_rows_that_he_chose():
    oldest, too_old = (frame_of(day(HERS, number)) for number in (4, 3))
    assert corrwire.estimate(HIS, oldest, **LEAN).window["index"] == FIRST_DAY + 4
    with pytest.raises(MessageError, match=r"2024-03-05 to 2024-03-21; choose others with --from"):
        corrwire.estimate(HIS, too_old, **LEAN)
    chosen = corrwire.estimate(HIS, too_old, to="2024-03-10", **LEAN)
    assert chosen.window["index"] == FIRST_DAY + 3
    with pytest.raises(MismatchError, match="no rows in the message's window"):
        corrwire.estimate(HIS.drop(day(HIS, 4).index), oldest, **LEAN)


def test_a_wrong_profile_is_refused_with_the_likely_causes():
    frame = frame_of(day(HERS, 12))
    with pytest.raises(MessageError, match=r"not window=1d,step=5min;.*clock.*another application"):
        corrwire.estimate(HIS, frame, profile="window=24h, step=300s", **KEYED)
    with pytest.raises(MessageError, match="Bob needs Alice's --profile"):
        corrwire.estimate(HIS, frame, **KEYED)


def test_a_bob_with_a_profile_still_reads_full_messages():
    message = corrwire.encode(HERS, bytes=51, **KEYED)
    assert corrwire.estimate(HIS, message, **LEAN).id == corrwire.estimate(HIS, message, **KEYED).id


@pytest.mark.parametrize(
    ("rows", "options", "error", "cause"),
    [
        (HERS, {}, SourceError, "about one window"),
        (day(HERS, 1), {"key": None, "columns": "temp"}, OptionError, "needs a key that is a time"),
        (day(HERS, 1).assign(wind=1.0), {}, OptionError, "columns=1 and the source has 2"),
        (day(HERS, 1), {"fit": True}, OptionError, "ending it in ,fit"),
        (day(HERS, 1), {"compat": 1}, OptionError, "no earlier release"),
        (day(HERS, 1), {"target": "population"}, OptionError, "only with --target sample"),
        (day(HERS, 1), {"profile": "window=1d"}, OptionError, "lacks its step"),
        (day(HERS, 1), {"profile": "window=1d,step=7min"}, OptionError, "whole number of its"),
        (day(HERS, 1), {"profile": "window=1d,step=1ms"}, OptionError, "from 2 to 16,777,216"),
        (day(HERS, 1), {"profile": "window=1d,step=2"}, OptionError, "must be a duration"),
        (day(HERS, 1), {"profile": PROFILE + ",fit=no"}, OptionError, "cannot have 'fit=no'"),
        (day(HERS, 1), {"profile": PROFILE + ",step=1h"}, OptionError, "its step twice"),
        (day(HERS, 1), {"profile": PROFILE + ",columns=0"}, OptionError, "count from 1"),
    ],
)
def test_what_a_frame_cannot_hold_is_refused_with_the_cause(rows, options, error, cause):
    with pytest.raises(error, match=cause):
        frame_of(rows, **options)


def test_a_step_that_is_shorter_than_the_loggers_is_warned_of():
    with pytest.warns(corrwire.CorrwireWarning, match="rows are 20min apart"):
        frame_of(day(HERS, 1)[::2], 200)


@pytest.mark.long
def test_a_plan_takes_its_shape_from_the_profile():
    planned = corrwire.plan(profile=PROFILE, bytes=11)
    assert (planned["rows"], planned["columns"], planned["bytes"]) == (ROWS, 1, 11)
    assert corrwire.plan(ROWS, 1, profile=PROFILE, bytes=11) == planned
    lean, full = (corrwire.plan(ROWS, bytes=24, profile=given) for given in (PROFILE, None))
    assert lean["standard_error"]["0"] < full["standard_error"]["0"]
    assert corrwire.plan(day(HERS, 1), bytes=24, **LEAN)["bytes"] == 24
    with pytest.raises(OptionError, match="the profile has 144 rows"):
        corrwire.plan(100, profile=PROFILE)


@pytest.mark.long
def test_the_commands_take_a_profile(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    day(HERS, 12).to_csv(tmp_path / "alice.csv", index=False)
    HIS.to_csv(tmp_path / "bob.csv", index=False)
    lean = "--key", "time", "--profile", PROFILE
    run("encode", "alice.csv", "-o", "frame", "--link", "lorawan-11", *lean)
    result = json.loads(run("estimate", "bob.csv", "frame", "--json", *lean).stdout)
    facts = json.loads(run("inspect", "frame", "--json", "--profile", PROFILE).stdout)
    assert result["bits"] == facts["bits"] and facts["bytes"] == 11
    assert (facts["window_modulo_16"], facts["checked"]) == ((FIRST_DAY + 12) % 16, False)
    assert (
        json.loads(run("plan", "--profile", PROFILE, "--json").stdout)["links"]["lorawan-11"] < 0.3
    )


@pytest.mark.long
def test_r_and_the_fit_are_honest_in_11_bytes_over_windows_with_their_own_seeds():
    hers, his = day(HERS, 0), day(HIS, 0)
    hers = hers.assign(temp=1.3 * hers.temp + 3.8)
    options, results = {"profile": PROFILE + ",fit"}, []
    for number in range(400):
        moved = (side.assign(time=side.time + number * DAY) for side in (hers, his))
        alice, bob = (Reread(side, KEYED, "bob") for side in moved)
        frame = corrwire.encode(alice, bytes=11, effort="low", **options)
        results.append(corrwire.estimate(bob, frame, **options))
    Trials.of(results, true_r(hers, his)).assert_covers()
    truths = {
        "slope": np.polyfit(his.temp, hers.temp, 1)[0],
        "mean_difference": (hers.temp - his.temp).mean(),
    }
    for name, truth in truths.items():
        best, low, high = (
            np.array([getattr(result, name + end)[0, 0] for result in results])
            for end in ("", "_low", "_high")
        )
        assert np.mean((low <= truth) & (truth <= high)) > 0.95 - 3.5 * np.sqrt(0.0475 / 400), name
        if name == "mean_difference":
            assert abs(best.mean() - truth) < 3.5 * best.std() / np.sqrt(400)
            assert np.median(high - low) < 1.5 * 2 * np.quantile(abs(best - truth), 0.95)
