"""The small body, through the API: when Alice picks it, and whether Bob's answers are honest."""

from dataclasses import replace
from itertools import cycle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import corrwire
from protocol.errors import BudgetError, MessageError
from protocol.message import decode
from protocol.profile import Profile
from protocol.sample.covered import CommonSums
from protocol.wire.bits import BitWriter
from protocol.wire.lean import LeanContext, seal_lean
from tests.small_bodies import only_small, profile_of, timed
from tests.trials import SLACK, Trials

pytestmark = pytest.mark.filterwarnings("ignore::corrwire.CorrwireWarning")

ROWS = 360


def series(memory, seed, rows=ROWS, columns=1):
    white = np.random.default_rng(seed).standard_normal((rows, columns))
    values = lfilter([1], [1, -memory], white, axis=0)
    return values / values.std(axis=0)


def spikes(seed, rows=ROWS):
    rng = np.random.default_rng(seed)
    return (rng.random((rows, 1)) < 0.02) * rng.exponential(size=(rows, 1)) + series(0, seed) / 99


def tones(seed):
    return np.sin(np.arange(ROWS)[:, None] / 4 + seed) + series(0.95, seed) / 2


def without(values, share, run, seed):
    values, rng = values.copy(), np.random.default_rng([seed, run])
    for start in rng.integers(0, len(values) - run + 1, round(share * len(values) / run)):
        values[start : start + run] = np.nan
    return values


def truth_of(hers, his):
    return np.array([pd.DataFrame(his).corrwith(pd.Series(own)).to_numpy() for own in hers.T])


def frame_of(hers, number, size, fit=False):
    profile = profile_of(hers, fit)
    return corrwire.encode(timed(hers, number), key="time", profile=profile, bytes=size)


def answer(hers, his, number, size, fit=False, **asked):
    frame, profile = frame_of(hers, number, size, fit), profile_of(hers, fit)
    return corrwire.estimate(timed(his, number), frame, key="time", profile=profile, **asked)


def trials(pair, size, windows, folded=False):
    """Each window has its own columns, and 12 of Bob's."""
    pairs = [pair(seed) for seed in range(windows)]
    with only_small(folded):
        results = [answer(*own, number, size) for number, own in enumerate(pairs)]
    return Trials.of(results, np.array([truth_of(*own) for own in pairs]))


def related(make, memory, hers=(0, 1), his=(0, 1), same_gaps=False):
    def pair(seed):
        x = make(seed)
        x /= x.std()
        y = 0.5 * x + series(memory, seed + 1000, len(x), 12)
        x = without(x, *hers, seed)
        return x, y + 0 * x if same_gaps else without(y, *his, seed + 1)

    return pair


def smooth(seed):
    return series(0.97, seed)


def white(seed):
    return series(0, seed)


PAIRS = {
    "smooth": related(smooth, 0.9),
    "white": related(white, 0),
    "tones": related(tones, 0.9),
    "spikes": related(spikes, 0),
    "a spectrum unlike hers": related(smooth, 0),
    "her outage": related(smooth, 0.9, hers=(0.25, 90)),
    "her scattered gaps": related(white, 0, hers=(0.2, 1)),
    "his outage": related(smooth, 0.9, his=(0.1, 36)),
    "the same gaps": related(white, 0, hers=(0.3, 1), same_gaps=True),
}


@pytest.mark.long_after_first
@pytest.mark.parametrize(("name", "size"), list(zip(PAIRS, cycle([11, 24]))))
def test_the_estimate_has_no_bias_and_an_honest_interval(name, size):
    found = trials(PAIRS[name], size, 16 if name == "smooth" else 40)
    found.assert_unbiased()
    found.assert_covers()


@pytest.mark.long
def test_so_has_a_folded_window():
    found = trials(related(lambda seed: series(0.9, seed, 3000), 0.5, (0.1, 300)), 24, 30, True)
    found.assert_honest()


@pytest.mark.long
@pytest.mark.parametrize("fault", ["half the variance", "a standard error of bias"])
def test_those_trials_would_catch_a_fault(monkeypatch, fault):
    honest = CommonSums.evidence

    def faulty(sums):
        found = honest(sums)
        if fault == "half the variance":
            return replace(found, variance=lambda r: found.variance(r) / 2)
        return replace(found, estimate=found.estimate + found.deviation)

    monkeypatch.setattr(CommonSums, "evidence", faulty)
    with pytest.raises(AssertionError):
        trials(PAIRS["smooth"], 11, 30).assert_covers()


@pytest.mark.long
def test_a_fit_is_honest_with_gaps_on_both_sides():
    held, windows = [], 120
    for number in range(windows):
        x = 101_325 + 30 * smooth(number)
        y = without(x + 5 + 9 * series(0.5, number + 1000), 0.05, 6, number + 1)
        x = without(x, 0.1, 2, number)
        result, common = answer(x, y, number, 24, fit=True), ~np.isnan(x + y)
        true = np.polyfit(y[common], x[common], 1)[0], np.mean(x[common] - y[common])
        lows = result.slope_low[0, 0], result.mean_difference_low[0, 0]
        highs = result.slope_high[0, 0], result.mean_difference_high[0, 0]
        held.append(np.less_equal(lows, true) & np.less_equal(true, highs))
    assert (np.mean(held, axis=0) >= 0.95 - SLACK * np.sqrt(0.05 * 0.95 / windows)).all()


def body_of(message, **given):
    return corrwire.inspect(message, **given)["parameters"].get("body")


def test_alice_picks_it_unasked_but_never_for_an_older_bob():
    x = smooth(0)
    assert body_of(frame_of(x, 0, 11), profile=profile_of(x)) == "small"
    assert body_of(corrwire.encode(x, bytes=20)) == "small"
    for options in ({"compat": 1}, {"compat": 2}, {"scheme": "trellis"}):
        assert body_of(corrwire.encode(x, bytes=20, effort="low", **options)) != "small"
    assert body_of(corrwire.encode(white(0), bytes=100)) != "small"
    unordered = pd.DataFrame({"id": [f"n{row}" for row in range(ROWS)], "x": x[:, 0]})
    assert body_of(corrwire.encode(unordered, key="id", bytes=30, gaps="none")) != "small"


def test_it_has_far_less_error_than_the_older_bodies_on_a_smooth_day():
    x = series(0.995, 1)
    y = x + series(0.9, 2) / 2
    older = corrwire.estimate(y, corrwire.encode(x, bytes=11, compat=2))
    assert answer(x, y, 0, 11).standard_error < older.standard_error / 3


def test_several_columns_with_gaps_a_fit_and_a_lag():
    whole = series(0.8, 3, ROWS + 7, 3)
    hers, his = 20 + 3 * whole[7:], whole[:-7, [0, 2]]
    hers[:, 1], hers[40:100] = 5.0, np.nan
    with only_small():
        result = answer(hers, his, 9, 100, fit=True, max_lag=20)
    for pair in ((0, 0), (2, 1)):
        assert result.lag[pair] == 7
        assert result.low[pair] > 0.8
        assert result.slope_low[pair] < 3 < result.slope_high[pair]
    assert np.isnan(result.correlation[1]).all()


def test_whatever_is_assumed_is_said():
    x = smooth(0)
    with only_small():
        assert not answer(without(x, 0.2, 72, 0), x, 0, 11).warnings
        assert "fall at random" in answer(without(x, 0.2, 1, 0), x, 0, 11).warnings[0]
        assert "much as elsewhere" in answer(white(0), without(x, 0.3, 1, 0), 0, 11).warnings[0]


@pytest.mark.parametrize("columns", [1, 2, 4])
@pytest.mark.parametrize("share", [0.5, 3])
def test_a_ragged_window_always_fits_its_frame(columns, share):
    whole = series(0.9, 0, 2000, columns)
    hers = np.column_stack([without(own, share, 1, seed) for seed, own in enumerate(whole.T)])
    assert len(frame_of(hers, 0, 11)) <= 11
    result, truth = answer(hers, whole[:, 0], 0, 11), truth_of(hers, whole[:, :1])
    assert ((result.low <= truth + 1e-9) & (truth - 1e-9 <= result.high)).all()


def test_a_frame_with_no_room_says_so_on_both_sides():
    hers = without(series(0.9, 0, columns=4), 0.5, 1, 0)
    with pytest.warns(corrwire.CorrwireWarning, match="too little room"):
        result = answer(hers, hers[:, 0], 0, 8)
    assert (result.low == -1).all() and (result.high == 1).all()
    with pytest.raises(BudgetError, match="minimum is 8 bytes"):
        frame_of(series(0.9, 0, columns=4), 0, 7)


def test_messages_pool():
    x = smooth(0)
    y = x + series(0.9, 1)
    results = [
        corrwire.estimate(y, [corrwire.encode(x, bytes=20, seed=seed) for seed in range(count)])
        for count in (1, 6)
    ]
    assert results[1].standard_error < results[0].standard_error / 1.8
    assert results[1].low <= truth_of(x, y) <= results[1].high


@settings(max_examples=150)
@given(st.sampled_from([24, 200, 1000]), st.integers(1, 3), st.binary(min_size=2, max_size=40))
def test_any_body_under_a_good_check_gives_a_result_or_the_one_error(rows, columns, content):
    profile = Profile.parse(f"window={rows}s,step=1s,columns={columns}")
    out = BitWriter()
    out.write(0b10_0000, 6)
    out.write(int.from_bytes(content) >> 6, 8 * len(content) - 6)
    frame = seal_lean(out, profile, 0, len(content) + 1)
    try:
        message = decode(frame, LeanContext(profile, 0))
    except MessageError:
        return
    assert message.ledger["total"] == 8 * len(frame)
    if message.body.summary.columns and message.header.small:
        probes = message.body.probes(message.space(rows))
        picture, noise = probes.in_rows(0)
        assert np.isfinite(picture).all() and 0 < noise < np.inf
        assert np.isfinite(probes.covariance_in_rows(0, np.eye(2, len(picture)))).all()


@settings(max_examples=25)
@given(
    st.lists(st.none() | st.sampled_from([0, 1, 2.5, -1e9, 1e-9]), min_size=2, max_size=40),
    st.integers(6, 70),
)
def test_any_column_is_coded_within_its_budget(cells, size):
    hers = np.array(cells, dtype=float)[:, None]
    with only_small():
        frame = frame_of(hers, 5, size)
    assert len(frame) <= size
    if np.nanmax(hers, initial=-np.inf) > np.nanmin(hers, initial=np.inf):
        result = corrwire.estimate(timed(hers, 5), frame, key="time", profile=profile_of(hers))
        assert result.high[0, 0] > 0.9
