import numpy as np
import pyarrow as pa
import pytest
from scipy.signal import lfilter
from scipy.special import ndtri
from scipy.stats import binom, norm

import corrwire
from protocol.inference.chance import after_search
from tests.trials import SLACK

pytestmark = pytest.mark.filterwarnings("ignore::corrwire.CorrwireWarning")

ROWS = 2000


def unrelated(smooth, seed, columns=41, rows=ROWS):
    white = np.random.default_rng(seed).standard_normal((rows + 300, columns))
    return lfilter([1], [1, -smooth], white, axis=0)[300:]


def p_values(table, seed=0, keys=None, size=115, **asked):
    hers, his, named = table[:, 0], table[:, 1:], {}
    if keys is not None:
        whole = pa.table({"key": keys} | {f"c{at}": cells for at, cells in enumerate(table.T)})
        hers, his, named = whole.select([0, 1]), whole.drop_columns("c0"), {"key": "key"}
    message = corrwire.encode(hers, bytes=size, effort="low", seed=seed, **named)
    return corrwire.estimate(his, message, **named, **asked).p_value[0]


def assert_uniform(found):
    """The squares of the normal scores have mean 1, which shows a wrong variance soonest."""
    by_seed = np.mean(ndtri(np.array(found) / 2) ** 2, axis=1)
    error = by_seed.std() / np.sqrt(len(by_seed))
    assert abs(by_seed.mean() - 1) < SLACK * error < 0.45, by_seed.mean()


@pytest.mark.long_after_first
@pytest.mark.parametrize(("smooth", "size"), [(0, 20), (0, 400), (0.98, 115)])
def test_unrelated_series_give_uniform_p_values_whichever_error_is_larger(smooth, size):
    assert_uniform([p_values(unrelated(smooth, seed), seed, size=size) for seed in range(10)])


@pytest.mark.long
@pytest.mark.parametrize(
    ("smooth", "keys"),
    [
        (0.95, np.flatnonzero(np.random.default_rng(0).random(4 * ROWS) < 0.3)[:1000]),
        (0.95, np.cumsum(np.random.default_rng(0).integers(900, 1100, 1000))),
        (0, [f"n{row}" for row in range(200)]),
    ],
    ids=["sparse grid", "no grid", "no order"],
)
def test_so_do_keyed_ones(smooth, keys):
    assert_uniform(
        [p_values(unrelated(smooth, seed, rows=len(keys)), seed, keys, 45) for seed in range(10)]
    )


@pytest.mark.long
def test_so_do_series_with_gaps():
    tables = [unrelated(0.95, seed) for seed in range(10)]
    for seed, table in enumerate(tables):
        table[np.random.default_rng(seed).random(table.shape) < 0.2] = np.nan
        table[:400, 0] = table[-400:, 1:] = np.nan
    assert_uniform([p_values(table, seed, size=300) for seed, table in enumerate(tables)])


def test_so_do_series_too_long_to_hold(monkeypatch):
    monkeypatch.setattr("bob.chance.MAX_HELD_CELLS", 1000)
    assert_uniform([p_values(unrelated(0.95, seed), seed) for seed in range(10)])


@pytest.mark.long
@pytest.mark.parametrize("smooth", [0, 0.9])
def test_so_does_the_best_of_many_lags(smooth):
    assert_uniform([p_values(unrelated(smooth, seed), seed, max_lag=4) for seed in range(8)])


@pytest.mark.parametrize("alike", [0.0, 0.98])
def test_the_chance_after_a_search_is_that_of_simulated_paths(alike):
    paths = unrelated(alike, 0, columns=8000, rows=200) * np.sqrt(1 - alike**2)
    passed = np.mean(np.abs(paths).max(axis=0) > 3)
    assert after_search(3, alike ** np.arange(200)) == pytest.approx(passed, rel=0.2)
    assert after_search(3, np.ones(5000)) == pytest.approx(2 * norm.sf(3), rel=0.01)


def test_a_relation_is_evidence_and_a_shared_trend_or_season_is_not():
    rows, noise = np.arange(ROWS), unrelated(0, 0, 2)
    for shared in (rows / 100, 10 * np.cos(2 * np.pi * rows / 500)):
        assert p_values(noise + shared[:, None]) > 0.1
    assert p_values(noise + unrelated(0.5, 1, 1)) < 1e-6


def rain(seed, columns=41, rows=288):
    """Mostly zeros, with a few showers of some hours."""
    random = np.random.default_rng(seed)
    starts = random.exponential(size=(rows, columns)) ** 2 * (random.random((rows, columns)) < 0.01)
    starts[random.integers(rows, size=columns), np.arange(columns)] += 1
    return np.round(lfilter([1], [1, -0.6], starts, axis=0), 1)


def assert_no_more_than_chance(found, levels=(0.05, 0.01, 0.001)):
    for level in levels:
        assert (np.ravel(found) < level).sum() <= binom.ppf(0.999, np.size(found), level), level


@pytest.mark.long_after_first
@pytest.mark.parametrize("max_lag", [None, 24])
def test_unrelated_spikes_give_small_p_values_no_more_often_than_they_should(max_lag):
    assert_no_more_than_chance([p_values(rain(seed), max_lag=max_lag) for seed in range(10)])


@pytest.mark.long
def test_so_do_spikes_with_no_order():
    keys = [f"n{row}" for row in range(288)]
    assert_no_more_than_chance([p_values(rain(seed), seed, keys, 200) for seed in range(10)])


def test_so_do_cycles_of_one_period_and_any_phase():
    random = np.random.default_rng(0)
    cycles = np.sin(np.arange(288)[:, None] / 3.7 + random.uniform(0, 2 * np.pi, 400))
    assert_no_more_than_chance(p_values(cycles + 0.2 * unrelated(0, 0, 400, 288), size=340))


def test_a_walk_and_its_near_copy_are_related_though_walks_are_so_smooth():
    found = []
    for seed in range(10):
        walk, noise = np.random.default_rng(seed).standard_normal((2, 288))
        walk = walk.cumsum()
        found.append(p_values(np.column_stack([walk, walk + 0.02 * walk.std() * noise]), size=340))
    assert np.max(found) < 0.05


def test_only_a_sample_message_has_a_p_value_and_only_a_defined_pair():
    x, y = unrelated(0, 0, 2).T
    assert corrwire.estimate(y, corrwire.encode(x, bytes=51, target="population")).p_value is None
    assert np.isnan(p_values(np.column_stack([x, y, 0 * y]))).tolist() == [False, True]
    assert np.isnan(p_values(np.column_stack([0 * x, y]))).all()
