"""Rows that only one side has. The truth is pandas' pairwise r."""

import numpy as np
import pandas as pd
import pytest

import corrwire
from protocol.errors import BudgetError, MismatchError, OptionError
from tests.trials import Trials, partners

pytestmark = pytest.mark.filterwarnings("ignore::corrwire.CorrwireWarning")
ROWS, KEYED = 3000, {"key": "key"}
# Bands would cover Bob's gaps unasked, so these ask for the flat code.
UNCOVERED = {"gaps": "none", "compat": 1}


@pytest.fixture
def too_long_to_hold(monkeypatch):
    """Bob then has no picture of Alice's rows."""
    monkeypatch.setattr("bob.common_rows.MAX_HELD_CELLS", 0)


def tables(keys=None, alice_gaps=0.0, bob_gaps=0.0):
    """Trending columns, so that the rows in common have their own mean and spread."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal(ROWS) + np.linspace(-1, 1, ROWS)
    y = x[:, None] * np.linspace(-1, 2, 6) + rng.standard_normal((ROWS, 6))
    x[(rng.random(ROWS) < 2 * alice_gaps) & (x > 0)] = np.nan
    y[rng.random(y.shape) < bob_gaps] = np.nan
    index = pd.Index(np.arange(ROWS) if keys is None else keys, name="key")
    return pd.DataFrame({"x": x}, index), pd.DataFrame(y, index, list("abcdef"))


def truth(alice, bob):
    return np.array([[alice[i].corr(bob[j]) for j in bob] for i in alice])


def keyed_trials(alice, bob, seeds=60, **options):
    shuffled = bob.sample(frac=1, random_state=0).reset_index()
    return Trials.run(alice.reset_index(), shuffled, truth(alice, bob), seeds, KEYED, **options)


def estimate(alice, bob, **options):
    message = corrwire.encode(alice.reset_index(), effort="low", **KEYED, **options)
    return corrwire.estimate(bob.reset_index(), message, **KEYED)


@pytest.mark.long
@pytest.mark.parametrize("scheme", ["trellis", "max"])
def test_missing_cells_in_row_order(scheme):
    alice, bob = tables(alice_gaps=0.15, bob_gaps=0.2)
    Trials.run(alice.values, bob.values, truth(alice, bob), 90, scheme=scheme).assert_honest()


@pytest.mark.long
def test_ranges_that_half_overlap():
    alice, bob = tables(pd.date_range("2024-01-01", periods=ROWS, freq="h"), 0.02, 0.02)
    keyed_trials(alice[:2000], bob[1000:], 120).assert_honest()


@pytest.mark.long
def test_ids_that_mostly_overlap():
    alice, bob = tables([f"id-{n}" for n in range(ROWS)])
    bob[list("ghijkl")] = partners(alice.x.to_numpy(), 0.3, 6)
    keyed_trials(alice[:2500], bob[500:], 140, bytes=180).assert_honest()


@pytest.mark.long
def test_a_grid_longer_than_the_fold():
    alice, bob = tables(np.cumsum(np.random.default_rng(0).integers(1, 20, ROWS)))
    keyed_trials(alice[:2800], bob[200:][["a", "c", "f"]], 100, bytes=80).assert_honest()


@pytest.mark.long
def test_joint_columns_with_their_own_gaps():
    alice, bob = tables(alice_gaps=0.05, bob_gaps=0.05)
    alice = alice.assign(twin=2 * alice.x + bob.a.fillna(0), whole=bob.f.fillna(0))
    bob = bob[list("bcde")]
    keyed_trials(alice, bob, 70, bytes=500).assert_honest()
    message = corrwire.encode(alice.values, bytes=500, effort="low", compat=1)
    parameters = corrwire.inspect(message)["parameters"]
    assert parameters["joint_components"] == 3
    assert len(parameters["path_bits"]) == 3 + 1 + 3


def test_the_same_ids_cost_no_noise_for_their_gaps():
    alice, bob = tables([f"id-{n}" for n in range(ROWS)])
    same, nearly = estimate(alice, bob), estimate(alice, bob[1:])
    assert (same.overlap == ROWS).all()
    assert same.standard_error[0, -1] < nearly.standard_error[0, -1] / 3


def test_the_overlap_is_reported():
    alice, bob = tables(alice_gaps=0.1, bob_gaps=0.1)
    common = bob[1000:][alice.x[1000:].notna()].notna().sum().to_numpy()
    assert estimate(alice, bob[1000:]).overlap[0] == pytest.approx(common, rel=0.04)


def test_no_overlap_is_an_error_or_says_nothing():
    alice, bob = tables()
    with pytest.raises(MismatchError, match="no overlap"):
        estimate(alice[:1000], bob[1000:])
    for keys in (np.arange(ROWS), [f"id-{n}" for n in range(ROWS)]):
        alice, bob = tables(keys)
        result = estimate(alice[np.arange(ROWS) % 3 > 0], bob[::3])
        assert (result.low == -1).all() and (result.high == 1).all()
        assert "[-1, 1]" in result.warnings[0]


def test_a_column_that_is_constant_on_the_common_rows_says_nothing():
    alice, bob = tables()
    alice.loc[1500:, "x"] = 1.0
    result = estimate(alice, bob[1500:])
    assert (result.high - result.low == 2).all()


def test_a_few_uncovered_gaps_widen_the_interval_and_state_the_assumption(too_long_to_hold):
    alice, bob = tables()
    whole = estimate(alice, bob, **UNCOVERED)
    assert whole.warnings == []
    # Bob lacks just the rows where Alice's values are largest.
    bob = bob[alice.x.abs() < alice.x.abs().quantile(0.98)]
    result = estimate(alice, bob, **UNCOVERED)
    assert "assuming that" in result.warnings[0]
    assert (result.high - result.low > whole.high - whole.low).all()
    assert keyed_trials(alice, bob, 20, **UNCOVERED).covered.mean() >= 0.95


@pytest.mark.parametrize("side", ["alice_gaps", "bob_gaps"])
def test_many_uncovered_gaps_are_refused_with_the_remedy(side, too_long_to_hold):
    alice, bob = tables(**{side: 0.1})
    with pytest.raises(MismatchError, match="--gaps cover"):
        corrwire.estimate(bob.values, corrwire.encode(alice.values, **UNCOVERED, effort="low"))


def test_only_the_pairs_with_too_many_uncovered_gaps_are_refused(too_long_to_hold):
    alice, bob = tables()
    bob.loc[:1000, "a"] = np.nan
    result = estimate(alice, bob, **UNCOVERED)
    assert np.isnan(result.correlation[0]).tolist() == [True] + [False] * 5
    assert "'x1' with 'a'" in result.warnings[0] and "--gaps cover" in result.warnings[0]


def test_uncovered_ids_must_be_the_same_set():
    alice, bob = tables([f"id-{n}" for n in range(ROWS)])
    assert estimate(alice, bob, **UNCOVERED).warnings == []
    with pytest.raises(MismatchError, match="--gaps cover"):
        estimate(alice[1:], bob[:-1], **UNCOVERED)


def test_other_holes_in_a_grid_are_noticed_though_the_counts_agree(too_long_to_hold):
    alice, bob = tables()
    assert estimate(alice.drop(5), bob.drop(5), **UNCOVERED).warnings == []
    assert "rows differ" in estimate(alice.drop(5), bob.drop(6), **UNCOVERED).warnings[0]


def test_auto_covers_gaps_only_when_the_budget_can_bear_it():
    alice = tables(alice_gaps=0.005)[0].values
    messages = [corrwire.encode(alice, bytes=n, effort="low", scheme="trellis") for n in (16, 60)]
    covers = [corrwire.inspect(message)["parameters"] for message in messages]
    assert [parameters["covers_gaps"] for parameters in covers] == [False, True]
    with pytest.raises(BudgetError, match="minimum"):
        corrwire.encode(alice, bytes=12, gaps="cover", scheme="trellis")
    with pytest.raises(OptionError, match="cannot cover gaps"):
        corrwire.encode(alice, scheme="stopping-set", gaps="cover")


def test_keys_must_be_of_one_kind_on_both_sides():
    alice, bob = tables()
    keyed = corrwire.encode(alice.reset_index(), bytes=60, effort="low", **KEYED)
    with pytest.raises(MismatchError, match="--key"):
        corrwire.estimate(bob.values, keyed)
    with pytest.raises(MismatchError, match="--key"):
        corrwire.estimate(bob.reset_index(), corrwire.encode(alice.values, effort="low"), **KEYED)
    timed = tables(pd.date_range("2024-01-01", periods=ROWS, freq="s"))[1]
    with pytest.raises(MismatchError, match="times"):
        corrwire.estimate(timed.reset_index(), keyed, **KEYED)
