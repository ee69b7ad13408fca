import numpy as np
import pandas as pd
import pytest

import corrwire
from protocol.errors import MismatchError, OptionError
from protocol.inference.fit import ANSWERS
from tests.trials import SLACK

pytestmark = pytest.mark.filterwarnings("ignore::corrwire.CorrwireWarning")

ROWS = 1000
NOISE = np.random.default_rng(0).standard_normal((ROWS, 7))
X = 12 + 3 * NOISE[:, 0]
Y = np.arange(6) * 5 + 3.5 * (NOISE[:, :1] + NOISE[:, 1:] * np.geomspace(0.3, 2, 6))


def encode(x, **options):
    return corrwire.encode(x, **{"bytes": 80, "effort": "low", "fit": True} | options)


def truths(x, y):
    """By answer, and then by column of Bob's."""
    answers = []
    for column in np.reshape(y, (len(y), -1)).T:
        hers, his = (side[~np.isnan(x + column)] for side in (x, column))
        apart = hers - his
        answers.append([*np.polyfit(his, hers, 1), np.sqrt(np.mean(apart**2)), apart.mean()])
    return dict(zip(ANSWERS, np.transpose(answers), strict=True))


def ends(result, name):
    return [getattr(result, name + end) for end in ("_low", "", "_high")]


def assert_holds(result, truth, row=0):
    for name in ANSWERS:
        low, value, high = (end[row] for end in ends(result, name))
        assert (low <= value).all() and (value <= high).all()
        assert (low <= truth[name]).all() and (truth[name] <= high).all(), name


@pytest.mark.long_after_first
@pytest.mark.parametrize("gaps", [0.0, 0.2])
def test_each_interval_is_as_wide_as_its_error(gaps):
    random = np.random.default_rng(1)
    # Her gaps are on her highest cells, so that the common rows have a mean of their own.
    x = np.where(random.random(ROWS) < 2 * gaps * (X > 12), np.nan, X)
    y = np.where(random.random(Y.shape) < gaps, np.nan, Y)
    results = [corrwire.estimate(y, encode(x, seed=seed)) for seed in range(60)]
    for name, truth in truths(x, y).items():
        low, value, high = np.moveaxis([ends(result, name) for result in results], 1, 0)
        # Without gaps the mean difference has only the uniform error of one rounding.
        z = 0.95 * np.sqrt(3) if name == "mean_difference" and not gaps else 1.96
        scores = (value - truth) / np.where(truth > value, high - value, value - low) * z
        for moment, expected in ((scores, 0), (scores**2, 1)):
            by_seed = moment.mean(axis=(1, 2))
            error = by_seed.std() / np.sqrt(len(by_seed))
            assert abs(by_seed.mean() - expected) < SLACK * error < 0.6, name


@pytest.mark.parametrize(("scale", "offset"), [(1e150, 0), (1e-150, 0), (1, 1e9), (-1, 0)])
def test_any_units_do(scale, offset):
    result = corrwire.estimate(Y[:, 0] * scale + offset, encode(X * scale + offset), 0.9999)
    truth = truths(X, Y[:, 0])
    truth["intercept"] = truth["intercept"] * scale + offset * (1 - truth["slope"])
    truth["rmse"] *= abs(scale)
    truth["mean_difference"] *= scale
    assert_holds(result, truth)
    assert result.slope_high - result.slope_low < 0.1


def test_a_copy_has_a_slope_of_one_and_no_error():
    result = corrwire.estimate(X, encode(X), 0.9999)
    assert_holds(result, {"slope": 1, "intercept": 0, "rmse": 0, "mean_difference": 0})
    assert result.rmse_high[0, 0] < 0.3 * X.std()


@pytest.mark.parametrize("held", [True, False], ids=["measured", "assumed"])
@pytest.mark.parametrize("side", ["alice", "bob"])
def test_gaps_that_the_message_does_not_cover_are_allowed_for(monkeypatch, held, side):
    if not held:
        monkeypatch.setattr("bob.common_rows.MAX_HELD_CELLS", 0)
    x = np.where(X > 18.5, np.nan, X) if side == "alice" else X
    y = np.where((X > 18.5)[:, None], np.nan, Y) if side == "bob" else Y
    result = corrwire.estimate(y, encode(x, bytes=1000, gaps="none", scheme="max"), 0.999)
    assert any("assuming" in warning for warning in result.warnings) != held
    assert_holds(result, truths(x, y))


def test_a_fit_is_at_the_best_lag_of_the_filtered_columns_and_skips_a_constant_one():
    table = pd.DataFrame({"flat": 1.0, "x": X})
    message = encode(table, diff=True, gaps="cover", bytes=300)
    result = corrwire.estimate(np.roll(Y[:, :2], 7, axis=0), message, 0.9999, max_lag=10)
    assert_holds(result, truths(np.diff(X)[:-7], np.diff(Y[:, :2], axis=0)[:-7]), row=1)
    assert result.to_dict()["slope"][0] == [None, None]
    assert corrwire.inspect(message)["fit"]["spreads"] == [
        None,
        pytest.approx(np.diff(X).std(), 1e-3),
    ]


def test_one_message_with_the_scales_is_enough_for_a_pool():
    messages = [encode(X, seed=seed, fit=seed == 2) for seed in range(4)]
    alone, pooled = (corrwire.estimate(Y, some, 0.9999) for some in (messages[2], messages))
    assert_holds(pooled, truths(X, Y))
    assert (pooled.slope_high - pooled.slope_low < 0.6 * (alone.slope_high - alone.slope_low)).all()
    assert "slope" not in corrwire.estimate(Y, messages[0]).to_dict()
    with pytest.raises(MismatchError, match="different means or spreads"):
        corrwire.estimate(Y, [messages[2], encode(1.8 * X + 32)])


def test_there_is_no_fit_where_too_few_rows_are_shared():
    alice = pd.DataFrame({"id": np.arange(ROWS) ** 3, "x": X})
    bob = pd.DataFrame({"id": (np.arange(ROWS) + ROWS - 10) ** 3, "y": Y[:, 0]})
    result = corrwire.estimate(bob, encode(alice, key="id"), key="id").to_dict()
    assert (result["slope"], result["rmse_high"], result["p_value"]) == ([[None]], [[None]], [[1]])


def test_a_fit_needs_a_sample_message_of_this_release():
    for options, cause in (({"compat": 1}, "release 1"), ({"block": 4}, "--target sample")):
        with pytest.raises(OptionError, match=cause):
            encode(X, **options)
    with_fit, without = (corrwire.plan(ROWS, bytes=51, fit=fit) for fit in (True, False))
    assert with_fit["standard_error"]["0"] > 1.05 * without["standard_error"]["0"]
