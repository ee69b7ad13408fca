import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.stats import binom

import corrwire
from protocol.errors import OptionError
from tests.trials import Trials, partners, pearson

ROWS = 8000


def delayed(lag, r, rows=ROWS, smooth=0.0, seed=0):
    """Bob's signal trails Alice's by `lag`."""
    white = np.random.default_rng(seed).standard_normal((2, rows + 4000))
    signal, noise = lfilter([1], [1, -smooth], white)
    y = r * signal[2000 - lag :][:rows] + np.sqrt(1 - r * r) * noise[:rows]
    return signal[2000:][:rows], y


def encode(x, seed=0, **options):
    return corrwire.encode(x, **{"bytes": 51, "effort": "low", "seed": seed} | options)


@pytest.mark.long_after_first
@pytest.mark.parametrize(("lag", "r"), [(137, 0.5), (-137, 0.5), (40, -0.6), (0, 0.5)])
def test_a_white_signals_delay_comes_from_51_bytes(lag, r):
    x, y = delayed(lag, r, 100_000)
    for seed in range(3):
        result = corrwire.estimate(y, encode(x, seed), max_lag=1000)
        assert result.to_dict()["lag"] == [[lag]]
        assert result.lag_significant == [[True]]
        assert not any("assuming" in warning for warning in result.warnings)
        assert lag in result.lag_candidates[0][0]
        assert result.cross_correlation[0, 0, 1000 + lag] == pytest.approx(r, abs=0.2)


@pytest.mark.long
def test_the_value_at_the_best_lag_is_corrected_for_the_overlap():
    x = delayed(0, 0.0)[0]
    y = np.roll(partners(x, 0.7, 8), 2000, axis=0)
    truth = pearson(x[:-2000], y[2000:])
    results = [
        corrwire.estimate(y, encode(x, seed, bytes=150, gaps="cover"), max_lag=2500)
        for seed in range(80)
    ]
    Trials.of(results, truth).assert_honest()
    plain, truth = corrwire.estimate(y[:, 0], encode(x, bytes=600), max_lag=2500), truth[:, :1]
    assert plain.correlation == pytest.approx(truth, abs=0.05)
    assert plain.cross_correlation[..., 4500] == pytest.approx(truth, abs=0.05)
    assert plain.low < truth < plain.high
    assert plain.warnings == []


@pytest.mark.long
@pytest.mark.parametrize("smooth", [0.0, 0.9, 0.995])
def test_unrelated_signals_rarely_show_a_peak(smooth):
    found, count = [], 25
    for seed in range(12):
        white = np.random.default_rng(seed).standard_normal((ROWS, count + 1))
        columns = lfilter([1], [1, -smooth], white, axis=0)
        result = corrwire.estimate(columns[:, 1:], encode(columns[:, 0], seed), max_lag=300)
        found += result.lag_significant[0]
        said = sum("no significant peak" in warning for warning in result.warnings)
        assert said == count - sum(result.lag_significant[0])
    assert sum(found) <= binom.ppf(0.999, len(found), 0.05)


def test_a_broad_peak_is_a_set_of_lags_that_holds_the_full_datas():
    x, y = delayed(25, 0.9, smooth=0.98)
    full = max(range(-100, 101), key=lambda k: np.roll(x, k) @ y)
    for seed in range(15):
        result = corrwire.estimate(y, encode(x, seed), max_lag=100)
        assert full in result.lag_candidates[0][0]
        assert 1 < len(result.lag_candidates[0][0]) < 100
        assert any("cannot be told apart" in warning for warning in result.warnings)


def test_a_periodic_peak_is_significant_and_lists_each_period():
    x, y = np.sin(2 * np.pi * np.arange(ROWS) / 50) + 0.01 * np.array(delayed(0, 0.0))
    result = corrwire.estimate(np.roll(y, 7), encode(x), max_lag=120)
    assert result.lag_significant == [[True]]
    assert {-93, -43, 7, 57, 107} <= set(result.lag_candidates[0][0])


@pytest.mark.filterwarnings("ignore::corrwire.CorrwireWarning")
def test_each_pair_has_its_own_lag_on_a_keyed_grid_with_gaps():
    x, early = delayed(-12, 0.8)
    times = pd.date_range("2024-01-01", periods=ROWS, freq="10min")
    alice = pd.DataFrame({"t": times, "x": x, "near": x + 0.3 * np.roll(x, 900), "flat": 1.0})
    bob = pd.DataFrame({"t": times, "early": early, "late": delayed(30, -0.8)[1], "flat": 2.0})
    message = encode(alice[100:-100], bytes=400, key="t")
    result = corrwire.estimate(bob.sample(frac=0.9, random_state=0), message, key="t", max_lag=50)
    assert result.to_dict()["lag"] == [[-12, 30, None], [-12, 30, None], [None] * 3]
    assert (np.abs(result.correlation[0, :2] - [0.8, -0.8]) < 0.08).all()


def test_pooled_messages_find_a_lag_that_one_cannot():
    x, y = delayed(-60, 0.12, 40_000)
    messages = [encode(x, seed, scheme="trellis") for seed in range(16)]
    assert corrwire.estimate(y, messages[0], max_lag=500).lag_significant == [[False]]
    pooled = corrwire.estimate(y, messages, max_lag=500)
    assert (pooled.lag[0, 0], pooled.lag_significant) == (-60, [[True]])


@pytest.mark.parametrize("options", [{}, {"compat": 1}], ids=["default", "flat"])
def test_a_drifting_copy_has_its_true_lag(options):
    for seed in range(8):
        drift = np.random.default_rng(seed).standard_normal(99).cumsum().cumsum()
        message = encode(drift[3:], seed, bytes=200, **options)
        result = corrwire.estimate(drift[:-3], message, max_lag=12)
        his = pd.Series(drift[:-3])
        curve = [pd.Series(drift[3:]).corr(his.shift(-lag)) for lag in range(-12, 13)]
        np.testing.assert_allclose(result.cross_correlation[0, 0], curve, atol=1e-3)
        assert 3 in result.lag_candidates[0][0]


def test_a_copy_of_a_daily_cycle_is_not_mistaken_for_another_day():
    for seed in range(8):
        weather = lfilter([1], [1, -0.9], np.random.default_rng(seed).standard_normal(291))
        cycle = np.round(6 * np.sin(2 * np.pi * np.arange(291) / 24) + weather / 2, 1)
        result = corrwire.estimate(cycle[:-3], corrwire.encode(cycle[3:]), max_lag=30)
        assert 2.5 < result.delay_low[0, 0] < 3 < result.delay_high[0, 0] < 3.5


def test_what_has_no_lags_is_refused():
    x, y = delayed(0, 0.5)
    with pytest.raises(OptionError, match="at most 4000"):
        corrwire.estimate(y, encode(x), max_lag=4001)
    with pytest.raises(OptionError, match="--target sample"):
        corrwire.estimate(y, encode(x, target="population"), max_lag=5)
    table = pd.DataFrame({"id": [f"n{n}" for n in range(ROWS)], "x": x})
    with pytest.raises(OptionError, match="--every"):
        corrwire.estimate(table, encode(table, key="id"), key="id", max_lag=5)
