"""The population target from end to end, through the public functions."""

import math

import numpy as np
import pytest

import corrwire
from protocol.errors import MismatchError, SourceError

SCHEMES = ["max", "threshold", "stopping-set", "quantized"]


def gaussian_pair(rows, rho=0.6, seed=0):
    x, noise = np.random.default_rng(seed).standard_normal((2, rows))
    return x, rho * x + math.sqrt(1 - rho * rho) * noise


def exchange(x, y, **options):
    return corrwire.estimate(y, corrwire.encode(x, target="population", **options))


def assert_calibrated(results, truth):
    """A bias of one standard error, or a variance off by half, would fail."""
    z = np.array([(r.unclipped - truth) / r.standard_error for r in results])
    assert np.abs(z.mean(axis=0)).max() < 4 / math.sqrt(len(z))
    assert np.abs(np.log(z.var(axis=0))).max() < 3.5 * math.sqrt(2 / len(z))


@pytest.mark.long
@pytest.mark.parametrize(
    ("family", "rho", "truth", "options"),
    [
        ("gaussian", "0.9/-0.3", [[0.9, -0.3]], {"scheme": "max"}),
        ("laplace", "0.8", [[0.8]], {"marginal": "laplace"}),
        ("pareto", "0.8", [[0.8]], {"scheme": "quantized", "marginal": "pareto"}),
        ("gaussian,columns=2,within=0.5", "0.9:0.3", [[0.9], [0.3]], {"scheme": "stopping-set"}),
        ("gaussian,columns=2,within=0.5", "0.9:0.3", [[0.9], [0.3]], {"transform": "1,1/1,-2"}),
    ],
)
def test_streams_give_calibrated_errors(family, rho, truth, options):
    specs = [f"synthetic:{family},seed={seed}" for seed in range(400)]
    results = [exchange(s, f"{s},rho={rho}", index_bits=6, bytes=70, **options) for s in specs]
    assert_calibrated(results, np.array(truth))


@pytest.mark.long
@pytest.mark.parametrize("scheme", ["max", "threshold"])
def test_a_short_table_that_is_not_standard_gives_calibrated_errors(scheme):
    pairs = (gaussian_pair(400, seed=seed) for seed in range(400))
    assert_calibrated(
        [exchange(x + 1e9, y * 1e-19, scheme=scheme, bytes=70) for x, y in pairs], 0.6
    )


@pytest.mark.parametrize("scheme", SCHEMES)
def test_vectors_on_both_sides_with_dependent_and_constant_columns(scheme):
    (a, y), (b, z) = gaussian_pair(60_000, 0.9, 1), gaussian_pair(60_000, -0.5, 2)
    flat = np.full_like(a, 0.1)
    alice, bob = np.column_stack([a, flat, b, a + b, -a]), np.column_stack([y, z, flat])
    result = exchange(alice, bob, scheme=scheme)
    truth = np.array([[0.9, 0], [0, -0.5], [0.9 / 2**0.5, -0.5 / 2**0.5], [-0.9, 0]])
    varying = np.ix_([0, 2, 3, 4], [0, 1])
    assert (np.abs(result.unclipped[varying] - truth) < 4 * result.standard_error[varying]).all()
    assert result.standard_error[varying].max() < 0.07
    assert np.isnan(result.correlation[1]).all() and np.isnan(result.low[:, 2]).all()
    assert sum("constant" in warning for warning in result.warnings) == 2


@pytest.mark.parametrize("options", [{}, {"value_bits": 2}])
def test_the_heaviest_pareto_tail_is_quantised_without_bias(options):
    spec = "synthetic:pareto,alpha=2.1"
    settings = {"scheme": "quantized", "marginal": "pareto:2.1", "index_bits": 8, "bytes": 4000}
    result = exchange(spec, f"{spec},rho=0.9", **settings | options)
    assert abs(result.unclipped - 0.9) < 3 * result.standard_error < 0.1


def test_a_table_of_constants_is_all_null():
    result = exchange(np.ones(100), gaussian_pair(100)[1])
    assert np.isnan(result.correlation).all() and result.warnings


def test_blocks_from_a_file_match_blocks_from_an_array(tmp_path):
    x, y = np.sign(gaussian_pair(300_000))
    np.savetxt(tmp_path / "y.csv", y, "%d", header="y", comments="")
    message = corrwire.encode(x, target="population", block=300)
    result = corrwire.estimate(y, message)
    assert corrwire.estimate(tmp_path / "y.csv", message).unclipped == pytest.approx(
        result.unclipped
    )
    assert abs(result.unclipped - 2 / math.pi * math.asin(0.6)) < 3 * result.standard_error < 0.15


def test_raw_bits_count_the_agreements():
    x, y = np.sign(gaussian_pair(2000))
    result = exchange(x, y, marginal="binary")
    assert result.unclipped[0, 0] == pytest.approx(np.corrcoef(x, y)[0, 1], abs=2e-3)
    assert result.bits["indices"] == 2000


@pytest.mark.parametrize("rows", [4999, 5001])
def test_row_counts_that_differ_are_refused(rows):
    with pytest.raises(MismatchError, match="5,000"):
        exchange(gaussian_pair(5000)[0], gaussian_pair(rows)[1])


def test_a_stream_that_ends_early_is_refused():
    with pytest.raises(MismatchError, match="ends early"):
        exchange("synthetic:gaussian", "synthetic:gaussian,rows=1000", index_bits=8)


def test_a_missing_cell_is_refused():
    x, y = gaussian_pair(5000)
    y[17] = np.nan
    with pytest.raises(SourceError, match="row 18"):
        exchange(x, y)


@pytest.mark.parametrize("spoil", [lambda y: y**3, np.cumsum])
def test_a_column_of_bobs_that_breaks_the_model_gets_no_interval(spoil):
    x, y = gaussian_pair(20_000)
    result = exchange(x, np.column_stack([y, spoil(y)]))
    assert (result.high - result.low).tolist() == [[pytest.approx(0.1, abs=0.05), 2]]
    assert "'1'" in result.warnings[-1]


def test_a_wrong_marginal_widens_the_interval_and_warns():
    result = exchange(
        "synthetic:laplace", "synthetic:laplace,rho=0.7", marginal="gaussian", index_bits=10
    )
    assert result.unclipped > 0.75 and result.low < 0.7
    assert "assumed law" in result.warnings[0]


def test_noise_that_grows_with_alices_sample_widens_the_interval():
    x, noise = np.random.default_rng(5).standard_normal((2, 200_000))
    # Bob's column is exactly Gaussian, and uncorrelated, yet it is as large as Alice's.
    result = exchange(x, np.abs(x) * np.sign(noise))
    assert result.standard_error > 0.04 and "scatter" in result.warnings[0]
