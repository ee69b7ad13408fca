"""The sample target on complete rows. The truth is NumPy's corrcoef."""

import numpy as np
import pytest
from scipy.signal import lfilter

import corrwire
from tests.trials import SLACK, Trials, partners, pearson

ROWS = 6000


def shaped(kind, count):
    rng = np.random.default_rng(2)
    if kind == "heavy-tailed":
        return rng.standard_t(1.5, (ROWS, count))
    if kind == "mostly zero":
        return rng.exponential(size=(ROWS, count)) * (rng.random((ROWS, 1)) < 0.04)
    if kind == "autocorrelated":
        return lfilter([1], [1, -0.999], rng.standard_normal((ROWS, count)), axis=0)
    if kind == "periodic spikes":
        return (
            rng.standard_normal((ROWS, count)) * np.where(np.arange(ROWS) % 512, 0.01, 1)[:, None]
        )
    return rng.standard_normal((ROWS, count))


def yardstick(r, rows, size):
    return (1 - r * r) / (rows * (4 ** (8 * size / rows) - 1))


@pytest.mark.long
@pytest.mark.parametrize(
    "kind", ["gaussian", "heavy-tailed", "mostly zero", "autocorrelated", "periodic spikes"]
)
@pytest.mark.parametrize("scheme", ["trellis", "max"])
def test_any_column_gets_an_honest_interval(kind, scheme):
    columns = shaped(kind, 13)
    x, y = columns[:, 0], columns[:, :1] * np.linspace(-1, 2, 12) + columns[:, 1:]
    Trials.run(x, y, pearson(x, y), 70, bytes=30, scheme=scheme).assert_honest()


@pytest.mark.long
@pytest.mark.parametrize("scheme", ["trellis", "threshold", "quantized", "stopping-set"])
def test_a_table_longer_than_the_fold_gets_an_honest_interval(scheme):
    # The paper's schemes fold into 2^18 buckets, so their rows are many and their seeds few.
    rows, seeds, count = (20_000, 50, 12) if scheme == "trellis" else (300_000, 30, 8)
    x = np.random.default_rng(0).exponential(size=rows)
    options = {"bytes": 20, "scheme": scheme, "effort": "low"}
    assert corrwire.inspect(corrwire.encode(x, **options))["fold_width"] < rows
    Trials.run(x, partners(x, 0.6, count), 0.6, seeds, **options).assert_honest()


@pytest.mark.long
@pytest.mark.parametrize(
    ("size", "seeds", "target"), [(51, 8, 0.74), (340, 8, 0.88), (4096, 2, 0.86)]
)
def test_efficiency_at_default_effort(size, seeds, target):
    x = np.random.default_rng(0).standard_normal(20_000)
    trials = Trials.run(x, partners(x, 0.0, 250), 0.0, seeds, bytes=size, effort="normal")
    assert yardstick(0, 20_000, size) / np.mean(trials.stated**2) > target
    slack = SLACK * np.sqrt(2 / trials.error.size)
    assert np.mean(trials.error**2) == pytest.approx(np.mean(trials.stated**2), rel=slack)


@pytest.mark.long
@pytest.mark.parametrize(("r", "gain"), [(0.95, 1.7), (0.99, 5)])
def test_a_right_guess_beats_the_papers_formula(r, gain):
    x = np.random.default_rng(0).standard_normal(ROWS)
    trials = Trials.run(x, partners(x, r, 20), r, 40, expect=r, effort="normal")
    trials.assert_honest()
    assert (1 - r * r) / (2 * 2720 * np.log(2)) / trials.rms**2 > gain


@pytest.mark.long
@pytest.mark.parametrize(("expect", "r"), [(0.99, 0.0), (0.99, -0.7), (1, 0.5), (0.0, 0.99)])
def test_a_wrong_guess_costs_no_honesty(expect, r):
    x = np.random.default_rng(0).standard_normal(2000)
    Trials.run(x, partners(x, r, 15), r, 100, bytes=100, expect=expect).assert_honest()


@pytest.mark.long
@pytest.mark.parametrize("options", [{}, {"expect": 0.9}, {"scheme": "max"}])
def test_a_perfect_correlation_is_covered_and_all_but_exact(options):
    x = np.random.default_rng(0).standard_normal(2000)
    y = np.column_stack([3 * x + 1, -x])
    trials = Trials.run(x, y, np.array([[1.0, -1.0]]), 30, bytes=100, **options)
    assert trials.covered.all()
    assert trials.rms < 0.004


@pytest.mark.long_after_first
@pytest.mark.parametrize("rows", [2, 3, 16, 100])
def test_a_tiny_table_is_nearly_exact_and_uses_only_the_bytes_that_help(rows):
    x, y = np.random.default_rng(rows).standard_normal((2, rows))
    trials = Trials.run(x, y, pearson(x, y), 40)
    trials.assert_covers()
    assert trials.rms < 1e-6
    assert len(corrwire.encode(x)) <= 3 * rows + 10


@pytest.mark.long
def test_a_tiny_table_on_a_tiny_budget_is_honest():
    x = np.random.default_rng(0).standard_normal(16)
    Trials.run(x, partners(x, 0.3, 8), 0.3, 150, bytes=14).assert_honest()


@pytest.mark.parametrize(("scale", "shift"), [(1e-19, 0), (1, 1e9), (1e-300, 0), (-1e300, 0)])
def test_units_do_not_matter(scale, shift):
    x, y = np.random.default_rng(0).standard_normal((2, 2000))
    plain = corrwire.estimate(x + y, corrwire.encode(x * np.sign(scale), effort="low"))
    moved = corrwire.encode(x * scale + shift, effort="low")
    result = corrwire.estimate((x + y) * abs(scale) + shift, moved)
    assert result.correlation == pytest.approx(plain.correlation, abs=1e-6)


@pytest.mark.parametrize("scheme", ["trellis", "max"])
@pytest.mark.parametrize(("rows", "columns"), [(200, 1), (50_000, 1), (5000, 3)])
def test_an_error_picks_the_least_budget_that_reaches_it(scheme, rows, columns):
    x = np.random.default_rng(0).standard_normal((rows, columns))
    error, options = 0.04 if scheme == "trellis" else 0.07, {"scheme": scheme, "effort": "low"}
    message = corrwire.encode(x, error=error, **options)
    result = corrwire.estimate(np.random.default_rng(1).standard_normal(rows), message)
    planned = corrwire.plan(rows, columns, error=error, **options)
    assert len(message) <= planned["bytes"]
    assert result.standard_error.max() < 1.03 * error
    smaller = corrwire.plan(rows, columns, bytes=planned["bytes"] - 1, **options)
    assert planned["standard_error"]["0"] <= error < smaller["standard_error"]["0"]
    if scheme == "trellis":
        assert result.standard_error.max() > 0.93 * error


def test_more_effort_gives_less_error():
    x, y = np.random.default_rng(0).standard_normal((2, 3000))
    messages = (corrwire.encode(x, bytes=140, effort=e) for e in ("low", "normal", "high"))
    low, normal, high = (corrwire.estimate(y, m).standard_error[0, 0] for m in messages)
    assert low > normal > high
