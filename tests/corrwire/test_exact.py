"""Short windows are sent without loss. The truth is from pandas, NumPy and SciPy."""

import zlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import spearmanr

import corrwire
from protocol.errors import BudgetError, OptionError
from protocol.sample.exact.packing import Packer
from protocol.wire.bits import BitReader

pytestmark = pytest.mark.filterwarnings("ignore::corrwire.CorrwireWarning")

ROWS = 96
RANDOM = np.random.default_rng(0)
WALK = RANDOM.standard_normal(ROWS + 10).cumsum()
HERS = np.round(1013 + WALK[10:], 1)
HIS = np.where(RANDOM.random(ROWS) < 0.4, np.nan, WALK[10:] + RANDOM.standard_normal(ROWS))


def exactly(hers, his, max_lag=None, key=None, **options):
    message = corrwire.encode(hers, key=key, **options)
    assert corrwire.inspect(message)["scheme"] == "exact"
    return corrwire.estimate(his, message, max_lag=max_lag, key=key)


def pearson(hers, his):
    return pd.Series(hers, dtype=float).corr(pd.Series(his))


@pytest.mark.parametrize(
    "hers",
    [
        HERS,
        HERS.astype(np.float32),
        np.round(WALK[10:] * 16) / 16,
        np.round(WALK[10:]) * 1.15078,
        np.round(WALK[10:]) * 1e-19,
        np.round(WALK[10:]) + 2.0**52,
        np.where(np.arange(ROWS) == np.isnan(HIS).argmax(), 9999999.9, HERS),
        np.where(np.arange(ROWS) % 5 == 1, np.nan, HERS),
    ],
    ids=["decimal", "float32", "binary", "knots", "tiny", "huge", "glitch he lacks", "her holes"],
)
def test_readings_on_a_grid_give_the_r_of_the_common_rows(hers):
    result = exactly(hers, HIS)
    assert result.correlation[0, 0] == pytest.approx(pearson(hers - np.nanmin(hers), HIS), abs=1e-9)
    assert result.high - result.low < 1e-6 and result.warnings == []
    assert result.overlap[0, 0] == np.isfinite(hers + HIS).sum()


def test_keyed_columns_with_shared_and_separate_holes():
    hers = pd.DataFrame({"t": 60 * np.arange(ROWS), "a": HERS, "b": HERS[::-1], "flat": 1.0})
    hers = hers.assign(c=np.round(WALK[:ROWS]), d=np.round(WALK[:ROWS] ** 2))
    hers.loc[20:30, ["b", "c"]] = hers.loc[50:60, "d"] = np.nan
    hers, his = hers.drop([3, 4, 70]), pd.DataFrame({"t": hers.t, "y": HIS}).drop([0, 9])
    truth = hers.set_index("t").corrwith(his.set_index("t").y)
    result = exactly(hers, his.sample(frac=1, random_state=0), key="t")
    np.testing.assert_allclose(result.correlation[:, 0], truth, atol=1e-9)


def test_the_fit_is_exact_and_comes_only_if_asked_for():
    result, common = exactly(HERS, HIS, fit=True), np.isfinite(HIS)
    apart = HERS[common] - HIS[common]
    truths = *np.polyfit(HIS[common], HERS[common], 1), np.sqrt(np.mean(apart**2)), apart.mean()
    for name, truth in zip(("slope", "intercept", "rmse", "mean_difference"), truths, strict=True):
        low, high = (getattr(result, name + end)[0, 0] for end in ("_low", "_high"))
        assert low <= truth <= high < low + 1e-5
    assert corrwire.inspect(corrwire.encode(HERS, fit=True))["fit"] == {
        "means": [pytest.approx(HERS.mean())],
        "spreads": [pytest.approx(HERS.std())],
    }
    assert exactly(HERS.astype(np.float32), HIS).slope is None


def test_ranks_are_taken_again_among_the_common_rows():
    hers = np.where(np.arange(ROWS) < 20, np.nan, HERS)
    result = exactly(hers, HIS, ranks=True)
    truth = spearmanr(hers, HIS, nan_policy="omit").statistic
    assert result.correlation[0, 0] == pytest.approx(truth, abs=1e-9) and result.warnings == []


def test_changes_are_exact_too():
    result = exactly(HERS, HIS, diff=True)
    assert result.correlation[0, 0] == pytest.approx(pearson(np.diff(HERS), np.diff(HIS)), abs=1e-9)


def test_each_lag_has_the_r_of_its_own_overlap():
    hers = np.where(np.arange(ROWS) // 10 == 3, np.nan, HERS)
    his = pd.Series(np.where(np.arange(ROWS) % 7, np.round(WALK[7:-3], 1), np.nan))
    result = exactly(hers, his.to_numpy(), max_lag=12)
    truth = [pearson(hers, his.shift(-lag)) for lag in range(-12, 13)]
    np.testing.assert_allclose(result.cross_correlation[0, 0], truth, atol=1e-9)
    assert result.lag_candidates == [[[3]]] and result.low[0, 0] > 0.999999


def test_a_column_that_is_constant_on_the_common_rows_has_no_r():
    hers = np.column_stack([np.where(np.isnan(HIS), HERS, 5.0), HERS])
    result = exactly(hers, HIS)
    assert np.isnan(result.correlation[:, 0]).tolist() == [True, False]
    assert "constant or empty" in result.warnings[0]


def deflated_size(levels):
    """The bytes of the changes as zigzag varints, deflated if that helps."""
    packed = bytearray()
    for change in np.diff(levels, prepend=0).tolist():
        value = 2 * abs(change) - (change < 0)
        while value > 127:
            packed.append(value & 127 | 128)
            value >>= 7
        packed.append(value)
    return min(len(packed), len(zlib.compress(packed, 9, -15)))


@pytest.mark.parametrize(
    "levels",
    [
        np.rint(10 * WALK[:24]),
        np.arange(288) // 50 % 2,
        np.arange(70_000) % 1000,
        np.tile(RANDOM.integers(0, 5000, 24), 12),
        np.where(RANDOM.random(288) < 0.05, RANDOM.integers(1, 300, 288), 0),
        np.where(RANDOM.random(100) < 0.2, 99_999, RANDOM.integers(0, 9, 100)),
    ],
    ids=["a day", "a switch", "a long sawtooth", "a schedule", "rain", "fault codes"],
)
def test_no_message_is_much_larger_than_its_deflated_rows(levels):
    levels = levels.astype(int)
    message = corrwire.encode(levels / 10, bytes=1000)
    assert len(message) <= deflated_size(levels) + 16
    assert corrwire.estimate(levels, message).low[0, 0] > 0.999999


@given(
    st.lists(st.integers(0, 2**32 - 1) | st.integers(0, 9), min_size=2, max_size=30),
    st.integers(1, 9),
)
def test_any_levels_are_read_back(values, repeats):
    columns = [np.tile([*values, values[0] ^ 1], repeats), np.repeat([0, *values, 1], repeats)]
    hers, his = Packer(), Packer()
    for levels in columns:
        packed = hers.pack(levels, 10**6)
        bits = BitReader(packed.bits.to_bytes())
        assert (his.unpack(bits, len(levels)) + packed.zero_level == levels).all()
        assert bits.position == packed.bits.position


def test_it_is_sent_just_when_it_fits():
    message = corrwire.encode(HERS)
    assert corrwire.encode(HERS, bytes=len(message)) == message
    assert corrwire.encode(HERS, error=1e-6) == message
    assert corrwire.plan(HERS)["standard_error"]["0"] < 1e-6
    for options in ({"bytes": len(message) - 1}, {"compat": 2}, {"scheme": "trellis"}):
        assert corrwire.inspect(corrwire.encode(HERS, **options))["scheme"] == "trellis"
    assert corrwire.inspect(corrwire.encode(WALK))["scheme"] == "trellis"


def test_asking_for_it_names_what_is_in_the_way():
    with pytest.raises(BudgetError, match=f"minimum is {len(corrwire.encode(HERS))} bytes"):
        corrwire.encode(HERS, scheme="exact", bytes=20)
    with pytest.raises(OptionError, match="decimal or binary grid"):
        corrwire.encode(WALK, scheme="exact")
    with pytest.raises(OptionError, match="no earlier version"):
        corrwire.encode(HERS, scheme="exact", compat=2)


def test_a_pool_with_an_exact_message_is_exact_and_notices_other_data():
    coarse, exact = corrwire.encode(HERS, bytes=20), corrwire.encode(HERS)
    for pool in ([coarse, exact], [exact, corrwire.encode(HERS, seed=1)]):
        result = corrwire.estimate(HIS, pool)
        assert result.correlation[0, 0] == pytest.approx(pearson(HERS, HIS), abs=1e-9)
        assert result.warnings == []
    assert "disagree" in corrwire.estimate(HIS, [exact, corrwire.encode(HERS[::-1])]).warnings[0]


def test_a_lean_frame_carries_it_with_a_fit():
    times = pd.date_range("2025-03-01", periods=24, freq="h")
    hers, his = (
        pd.DataFrame({"t": times, "x": HERS[:24]}),
        pd.DataFrame({"t": times, "y": HIS[:24]}),
    )
    asked = {"key": "t", "profile": "window=1d,step=1h,fit"}
    result = corrwire.estimate(his, corrwire.encode(hers.drop(5), bytes=32, **asked), **asked)
    assert result.scheme == "exact"
    assert result.mean_difference[0, 0] == pytest.approx((hers.x - his.y).drop(5).mean(), abs=1e-9)
