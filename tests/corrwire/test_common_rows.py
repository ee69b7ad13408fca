"""Rows that only one side has, measured from the probe. The truth is pandas' pairwise r."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import corrwire
from protocol.errors import BudgetError
from tests.trials import Trials

pytestmark = pytest.mark.filterwarnings("ignore::corrwire.CorrwireWarning")

ROWS = 300
NOISE = np.random.default_rng(0).standard_normal((ROWS, 31))
X = NOISE[:, 0] + np.linspace(-1, 1, ROWS)
Y = X[:, None] / 2 + NOISE[:, 1:]
# The flat code, with no bits for gaps.
FLAT = {"compat": 1, "gaps": "none", "effort": "low"}


def holed(values, share, seed=1):
    return np.where(np.random.default_rng(seed).random(values.shape) < share, np.nan, values)


def truth(hers, his):
    hers, his = pd.DataFrame(hers), pd.DataFrame(his)
    return np.array([his.corrwith(hers[column]) for column in hers])


def width(result):
    return result.high - result.low


@pytest.mark.long_after_first
@pytest.mark.parametrize(
    ("share", "options"),
    [
        (0.3, {"bytes": 51}),
        (0.03, {"bytes": 51}),
        (0.3, {"bytes": 400}),
        (0.2, {"bytes": 51, "expect": 0.9}),
        (0.2, {"bytes": 100, "scheme": "max"}),
    ],
)
def test_any_probe_answers_over_the_common_rows(share, options):
    his = holed(Y, share)
    Trials.run(X, his, truth(X, his), 20, **FLAT | options).assert_honest()


def test_more_bytes_are_never_wider_whatever_the_body():
    hers = pd.DataFrame({"t": np.arange(ROWS), "x": X})
    his = pd.DataFrame({"t": np.arange(ROWS), "y": holed(Y[:, 0], 0.2)})
    messages = (corrwire.encode(hers, key="t", bytes=n, effort="low") for n in (30, 60, 150, 400))
    widths = [width(corrwire.estimate(his, message, key="t"))[0, 0] for message in messages]
    assert widths == sorted(widths, reverse=True) and widths[-1] < 0.001


def test_holes_that_are_only_counted_are_bounded_by_bobs_own_cells():
    # She lacks just the rows that hold the most of his variance.
    hers = np.where(np.abs(Y[:, 0]) > 1.8, np.nan, X)
    result = corrwire.estimate(Y[:, 0], corrwire.encode(hers, bytes=300, **FLAT))
    assert result.low < truth(hers, Y[:, 0]) < result.high and width(result) < 0.5
    assert "does not say which" in result.warnings[0] and "assum" not in result.warnings[0]


def glitch_beyond_the_overlap(size):
    signal = np.random.default_rng(0).standard_normal(2005)
    hers, his = signal[:-5].copy(), signal[5:] + 0.3 * np.roll(signal[5:], 900)
    hers[0] = 40
    result = corrwire.estimate(his, corrwire.encode(hers, bytes=size, **FLAT), 0.99, max_lag=9)
    return result, np.corrcoef(hers[5:], his[:-5])[0, 1]


def test_a_glitch_that_a_lag_leaves_out_is_measured():
    result, r = glitch_beyond_the_overlap(100)
    assert result.lag[0, 0] == -5 and result.warnings == []
    assert result.low < r < result.high and width(result) < 0.15


def test_an_assumption_about_a_lags_rows_is_stated_however_few_they_are(monkeypatch):
    monkeypatch.setattr("bob.common_rows.MAX_HELD_CELLS", 0)
    result, _ = glitch_beyond_the_overlap(24)
    assert "a lag of 5" in result.warnings[0] and "assuming that" in result.warnings[0]


@pytest.mark.long_after_first
@pytest.mark.parametrize("her_share", [0.0, 0.1])
@pytest.mark.parametrize("first_size", [40, 300])
def test_one_more_message_never_makes_a_pool_wider(her_share, first_size):
    hers, his = holed(X, her_share), holed(Y[:, :8], 0.2)
    first = corrwire.encode(hers, bytes=first_size, gaps="cover", effort="low")
    alone = width(corrwire.estimate(his, first))
    for options in (FLAT | {"bytes": 14}, FLAT | {"bytes": 200}, {"bytes": 24, "effort": "low"}):
        second = corrwire.encode(hers, seed=1, **options)
        for pool in ([first, second], [second, first]):
            # A width also moves a little with the estimate.
            assert width(corrwire.estimate(his, pool)).mean() < 1.03 * alone.mean()


@pytest.mark.parametrize("ids", [False, True], ids=["too long to hold", "other ids"])
def test_a_message_that_cannot_answer_does_not_spoil_one_that_can(monkeypatch, ids):
    monkeypatch.setattr("bob.common_rows.MAX_HELD_CELLS", 0)
    keys = np.arange(ROWS) ** (3 if ids else 1)
    hers, his = pd.DataFrame({"k": keys, "x": X}), pd.DataFrame({"k": keys, "y": Y[:, 0]})[60:]
    covering = corrwire.encode(hers, key="k", gaps="cover", compat=1, effort="low")
    other = corrwire.encode(hers, key="k", seed=1, bytes=51, **FLAT)
    alone, pooled = (corrwire.estimate(his, m, key="k") for m in (covering, [other, covering]))
    assert pooled.correlation == pytest.approx(alone.correlation)


def walks(rows, columns):
    noise = np.random.default_rng(2).standard_normal((rows, columns))
    return lfilter([1], [1, -0.99], noise, axis=0)


def test_scattered_holes_are_listed_when_that_predicts_less_error():
    table = walks(2000, 2)
    hers, his = holed(table[:, 0], 0.08), table[:, 0] + table[:, 1] / 10
    new, old = (corrwire.encode(hers, compat=compat, effort="low") for compat in (None, 2))
    assert [corrwire.inspect(m)["parameters"].get("exact_gaps") for m in (new, old)] == [1, 0]
    assert width(corrwire.estimate(his, new)) < width(corrwire.estimate(his, old)) / 3
    white = holed(np.random.default_rng(3).standard_normal(4000), 0.08)
    assert not corrwire.inspect(corrwire.encode(white, effort="low"))["parameters"].get(
        "exact_gaps"
    )


@pytest.mark.long
@pytest.mark.parametrize("columns", [1, 3])
def test_a_probe_that_is_scaled_on_its_cells_is_honest(columns):
    table = walks(800, 16)
    hers = holed(table[:, :1] + 0.3 * table[:, 1 : 1 + columns], 0.04 / columns)
    his = table[:, :1] + 0.1 * table[:, 4:]
    Trials.run(hers, his, truth(hers, his), 90, bytes=140 * columns).assert_honest()


@pytest.mark.parametrize("columns", [1, 3])
@pytest.mark.parametrize("options", [{}, {"scheme": "trellis"}], ids=["default", "flat"])
def test_a_ragged_window_fits_about_the_budget_of_a_whole_one(columns, options):
    times = pd.date_range("2025-01-01", periods=ROWS, freq="4min")
    whole = pd.DataFrame(Y[:, :columns]).add_prefix("c").assign(t=times)
    with pytest.raises(BudgetError) as too_small:
        corrwire.encode(whole, key="t", bytes=4, **options)
    least = int(str(too_small.value).split("minimum is ")[1].split()[0])
    ragged = pd.DataFrame(holed(Y[:, :columns], 0.3)).add_prefix("c").assign(t=times)
    ragged = ragged[np.arange(ROWS) % 7 != 3]
    # Without the small body she needs bits for a fingerprint, and for counts that she cannot drop.
    size = least + (5 + 2 * columns if options else 1)
    message = corrwire.encode(ragged, key="t", bytes=size, effort="low", **options)
    result = corrwire.estimate(pd.DataFrame({"t": times, "y": X}), message, 0.999, key="t")
    r = ragged.drop(columns="t").corrwith(pd.Series(X)).to_numpy()[:, None]
    assert len(message) <= size and ((result.low <= r) & (r <= result.high)).all()
    fuller = corrwire.encode(ragged, key="t", seed=1, effort="low")
    for pool in ([message, fuller], [fuller, message]):
        result = corrwire.estimate(pd.DataFrame({"t": times, "y": X}), pool, 0.999, key="t")
        assert ((result.low <= r) & (r <= result.high)).all() and width(result).max() < 0.2


def test_ranks_over_differing_gaps_say_that_they_are_not_spearmans():
    def warned(hers, his):
        result = corrwire.estimate(his, corrwire.encode(hers, ranks=True, bytes=100, effort="low"))
        return any("not Spearman's" in warning for warning in result.warnings)

    assert warned(X, holed(Y[:, 0], 0.1)) and warned(holed(X, 0.1), Y[:, 0])
    assert not warned(X, Y[:, 0])
