"""An option given on one side only pairs the wrong rows, and Bob says so where it shows."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

import corrwire
from bob.key_doubts import MatchCount, few_matches
from protocol.mixing.keyset import KeySet

pytestmark = pytest.mark.filterwarnings("ignore::corrwire.CorrwireWarning")
ROWS = 2400


def table(zone=None):
    times = pd.date_range("2024-01-01", periods=ROWS, freq="h", tz=zone)
    return pd.DataFrame({"time": times, "x": np.random.default_rng(0).standard_normal(ROWS)})


def doubts(alice, bob, hers=None, his=None):
    message = corrwire.encode(alice, key="time", effort="low", **hers or {})
    warnings = corrwire.estimate(bob, message, key="time", **his or {}).warnings
    return " ".join(text for text in warnings if "--every" in text or "--timezone" in text)


def test_every_on_one_side_only():
    daily = {"every": "1d", "align": "nearest"}
    assert "Bob's keys come 24.0 times as often" in doubts(table(), table(), hers=daily)
    assert "Alice's keys come 24.0 times as often" in doubts(table(), table(), his=daily)
    assert not doubts(table(), table(), daily, daily)


def test_a_zone_on_one_side_only():
    assert "9 h after" in doubts(table("Asia/Tokyo"), table())
    assert "9 h before" in doubts(table(), table("Asia/Tokyo"))
    assert not doubts(table(), table("Asia/Tokyo"), hers={"timezone": "Asia/Tokyo"})


def test_a_zone_whose_summer_time_starts_within_the_table():
    zoned = table("America/Los_Angeles")
    local = zoned.assign(time=zoned.time.dt.tz_localize(None))
    assert "8 h before" in doubts(zoned, local)
    assert not doubts(zoned, local, his={"timezone": "America/Los_Angeles"})


@pytest.mark.parametrize("rows", [slice(5, None), slice(3, -3), slice(ROWS // 2), slice(None)])
def test_ordinary_gaps_raise_no_doubt(rows):
    assert not doubts(table(), table()[rows])
    assert not doubts(table()[rows].sample(frac=0.5, random_state=0), table())


def test_parts_give_the_same_doubt(tmp_path):
    for number, first in enumerate(range(0, ROWS, 1000)):
        table("Asia/Tokyo")[first : first + 1000].to_parquet(tmp_path / f"{number}.parquet")
    assert "9 h before" in doubts(table(), tmp_path)


def test_a_search_over_lags_has_the_same_doubts():
    lags = {"max_lag": 20}
    assert "9 h after" in doubts(table("Asia/Tokyo"), table(), his=lags)
    assert "24.0 times as often" in doubts(table(), table(), {"every": "1d"}, lags)
    assert not doubts(table(), table(), his=lags)


def as_keywords(option):
    flag, value = shlex.split(option)
    return {flag.removeprefix("--").replace("-", "_"): value}


def spelled(spell):
    short = table()[:100]
    return short.assign(time=short.time.map(spell))


@pytest.mark.long_after_first
@pytest.mark.parametrize(
    "spell",
    [
        lambda time: time.value // 10**9,
        lambda time: time.value // 10**6,
        lambda time: int(f"{time:%Y%m%d%H}"),
    ],
)
@pytest.mark.parametrize("side", ["Alice", "Bob"])
def test_the_option_that_a_refusal_names_makes_the_keys_match(spell, side):
    tables = {"Alice": table()[:100], "Bob": table()[:100], side: spelled(spell)}
    options = {"Alice": {}, "Bob": {}}

    def estimate():
        message = corrwire.encode(tables["Alice"], key="time", effort="low", **options["Alice"])
        return corrwire.estimate(tables["Bob"], message, key="time", **options["Bob"])

    with pytest.raises(corrwire.CorrwireError, match="are times and") as refusal:
        estimate()
    options[side] = as_keywords(re.search(rf"give {side} (--\S+ \w+)", str(refusal.value))[1])
    assert estimate().correlation[0, 0] > 0.99


def test_numbers_that_count_time_in_different_units_name_both_options():
    hers, his = spelled(lambda time: time.value // 10**9), spelled(lambda time: time.value // 10**6)
    with pytest.raises(corrwire.CorrwireError, match="give Alice --epoch s and Bob --epoch ms"):
        doubts(hers, his)


def test_a_time_read_as_text_is_no_doubt_once_all_the_keys_match():
    both = spelled(lambda time: f"{time:%d janvier %Y %H:%M}")
    with pytest.warns(corrwire.CorrwireWarning, match="time-as-text"):
        message = corrwire.encode(both, key="time", effort="low")
    assert corrwire.estimate(both, message, key="time").warnings == []


@pytest.mark.parametrize(
    ("least", "said"), [(-300, "few keys match, if any"), (300, "about 600 keys")]
)
def test_no_count_of_matches_is_stated_that_could_be_noise(least, said):
    his = KeySet()
    his.add(np.arange(5000) ** 2)
    (warning,) = few_matches(his.described(timed=False), MatchCount(least, 900), his)
    assert said in warning
