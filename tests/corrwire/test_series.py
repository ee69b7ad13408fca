"""Series with structure, which are coded in bands. The truth is pandas' r of the common rows."""

from types import SimpleNamespace

import dask.array
import numpy as np
import pandas as pd
import pytest
from scipy.fft import idct
from scipy.signal import lfilter

import corrwire
from party import folding
from protocol.mixing import series
from tests.trials import Trials, pearson

ROWS = 1500


def smooth(columns, seed, rows=ROWS, memory=0.99):
    noise = np.random.default_rng(seed).standard_normal((rows, columns))
    return lfilter([1], [1, -memory], noise, axis=0)


X = smooth(1, 0)[:, 0]
WHITE = smooth(12, 1, memory=0)
RELATED = X[:, None] * np.linspace(-1, 2, 12) + smooth(12, 2)
CLOSE = X[:, None] + smooth(12, 3) / 10


def holed(values, share, run=1, seed=0):
    lacking = (
        np.random.default_rng(seed).random((len(values) // run + 1, *values.shape[1:])) < share
    )
    return np.where(np.repeat(lacking, run, axis=0)[: len(values)], np.nan, values)


def keyed(values, rows=slice(None)):
    table = pd.DataFrame(values).add_prefix("c")
    return table.assign(key=1000 * table.index + 17)[rows]


def in_bands(message):
    return "bands" in corrwire.inspect(message)["parameters"]


def tried(hers, his, seeds, gain, **options):
    """Trials whose stated variance is `gain` times less than release 1's."""
    source = {"key": "key"} if isinstance(hers, pd.DataFrame) else {}
    sides = [side.set_index("key") if source else pd.DataFrame(side) for side in (hers, his)]
    truth = np.array([[sides[0][a].corr(sides[1][b]) for b in sides[1]] for a in sides[0]])
    options = {"bytes": None if "error" in options else 120} | options
    trials = Trials.run(hers, his, truth, seeds, source, **options)
    cover = {"gaps": "cover"} if sides[1].isna().any(axis=None) else {}
    flat = Trials.run(hers, his, truth, 2, source, **options | cover, compat=1)
    assert np.mean(flat.stated**2) > gain * np.mean(trials.stated**2)
    return trials


def octave():
    spectrum = np.random.default_rng(4).standard_normal((ROWS, 12))
    return idct(spectrum * (np.arange(ROWS) // 300 == 1)[:, None], axis=0)


@pytest.mark.long
@pytest.mark.parametrize(
    ("his", "gain"),
    [(RELATED, 20), (WHITE, 2), (octave(), 2), (np.eye(ROWS)[:, ::125], 2)],
    ids=["related", "white", "one octave", "spikes"],
)
def test_the_interval_is_honest_whatever_bobs_spectrum(his, gain):
    tried(X, his, 45, gain).assert_honest()


def assert_cautious(trials):
    """Near |r| = 1 Bob cannot measure how little is unexplained, so he errs on the wide side."""
    trials.assert_unbiased()
    trials.assert_covers()
    assert 0.7 < trials.rms**2 / np.mean(trials.stated**2) < 1.1


@pytest.mark.long
@pytest.mark.parametrize(("options", "gain"), [({}, 20), ({"expect": 0.99, "bytes": 250}, 1)])
def test_a_strong_correlation_is_covered_and_no_worse_for_being_expected(options, gain):
    assert_cautious(tried(X, CLOSE, 45, gain, **options))


@pytest.mark.long
def test_her_own_fine_detail_and_her_own_column_are_covered():
    his = np.column_stack([np.diff(X, prepend=X[0]), X - np.convolve(X, np.ones(9) / 9, "same"), X])
    trials = tried(X, his, 60, 2)
    trials.assert_covers()
    assert np.abs(trials.error[..., 2]).max() < 1e-3


@pytest.mark.long
def test_a_sparse_column_is_coded_by_its_rows():
    rain = np.abs(WHITE[:, 0]) ** 3 * (np.arange(ROWS) % 97 < 2)
    assert corrwire.inspect(corrwire.encode(rain))["parameters"]["basis"] == ["rows"]
    tried(rain, rain[:, None] * (1 + WHITE[::-1]) + WHITE / 10, 45, 3).assert_honest()


@pytest.mark.long
@pytest.mark.parametrize(
    ("hers", "his", "size", "gain"),
    [
        (X, holed(CLOSE, 0.1), 120, 100),
        (holed(X, 0.1, 50), holed(RELATED, 0.3, 100), 120, 20),
        (holed(X, 0.1), holed(RELATED, 0.05, seed=1), 200, 2),
        (keyed(X, slice(1000)), keyed(RELATED, slice(500, None)), 120, 20),
    ],
    ids=["his gaps", "exact holes", "a presence", "half overlap"],
)
def test_gaps_keep_the_gain_and_the_honesty(hers, his, size, gain):
    tried(hers, his, 90, gain, bytes=size).assert_honest()


@pytest.mark.long
@pytest.mark.parametrize("share", [0, 0.03])
def test_related_columns_are_banded_jointly(share):
    hers = holed(X[:, None] + smooth(3, 5) / 2, share, 30)
    assert corrwire.inspect(corrwire.encode(hers))["parameters"]["joint_components"] == 3
    tried(hers, holed(RELATED[:, ::2], share), 40, 10, bytes=340).assert_honest()


@pytest.mark.long
def test_joint_columns_that_explain_nearly_all_of_bobs_are_covered():
    rows = np.arange(5000)
    hers = np.column_stack([rows % 24 / 7, np.cos(rows / 530)])
    his = hers[:, :1] + smooth(8, 11, 5000, memory=0) / 10
    assert_cautious(tried(hers, his, 45, 1, expect=0.95, bytes=115))


@pytest.mark.long
@pytest.mark.parametrize("gaps", [False, True])
def test_a_table_too_long_to_hold_is_banded_by_its_blocks(monkeypatch, gaps):
    monkeypatch.setattr(series, "MAX_HELD_CELLS", 1 << 11)
    walks = smooth(9, 6, 12_000, 0.9995)
    hers, his = walks[:, 0], walks[:, :1] + walks[:, 1:]
    if gaps:
        hers, his = keyed(holed(hers, 0.02, 100)), keyed(his, slice(2000, None))
    message = corrwire.encode(hers, key="key" if gaps else None)
    assert corrwire.inspect(message)["parameters"]["blocks"] in (92, 94)
    tried(hers, his, 60, 2, bytes=150 if gaps else 80).assert_honest()


@pytest.mark.parametrize("held", [1 << 22, 1 << 11])
def test_parts_threads_and_dask_give_the_same_bytes(monkeypatch, tmp_path, held):
    monkeypatch.setattr(series, "MAX_HELD_CELLS", held)
    walk = smooth(1, 7, 9000, 1.0)
    for at, part in enumerate(np.array_split(walk, 5)):
        np.save(tmp_path / f"{at}.npy", part)
    sources = [(walk, 1), (tmp_path, 1), (tmp_path, 3), (dask.array.from_array(walk, 700), 2)]
    (message,) = {corrwire.encode(source, threads=n, effort="low") for source, n in sources}
    assert in_bands(message)
    results = [corrwire.estimate(source, message, threads=n).unclipped for source, n in sources]
    np.testing.assert_allclose(results, 1, atol=1e-4)


@pytest.mark.long_after_first
@pytest.mark.parametrize("memory", [0, 0.3, 0.6, 0.9])
@pytest.mark.parametrize("size", [51, 340])
def test_no_column_of_bobs_does_worse_than_with_the_flat_code(memory, size):
    hers = smooth(1, 8, memory=memory)
    his = idct(np.eye(ROWS)[:, np.unique(np.geomspace(1, ROWS - 1, 40).astype(int))], axis=0)
    errors = [
        max(
            corrwire.estimate(
                his, corrwire.encode(hers, bytes=size, seed=seed, effort="low", compat=compat)
            ).standard_error.max()
            for seed in range(4)
        )
        for compat in (None, 1)
    ]
    assert errors[0] <= 1.05 * errors[1]


def test_white_noise_and_compat_get_release_1s_bytes():
    assert corrwire.encode(WHITE[:, 0]) == corrwire.encode(WHITE[:, 0], compat=1)
    assert in_bands(corrwire.encode(X)) and not in_bands(corrwire.encode(X, compat=1))


def test_an_error_takes_far_fewer_bytes_and_holds_for_any_column():
    message = corrwire.encode(X, error=0.01, effort="low")
    assert len(message) < len(corrwire.encode(X, error=0.01, effort="low", compat=1)) / 3
    his = idct(np.eye(ROWS)[:, 1::7], axis=0)
    assert 0.009 < corrwire.estimate(his, message).standard_error.max() < 0.0105


@pytest.mark.long
def test_banded_and_release_1_messages_pool():
    in_bands = {"bytes": 51, "effort": "low", "scheme": "trellis"}

    def three(seed):
        wanted = [{"seed": 3 * seed + at, "compat": 1 if at == 2 else None} for at in range(3)]
        return [corrwire.encode(X, **in_bands | options) for options in wanted]

    pooled = Trials.of(
        [corrwire.estimate(RELATED, three(s)) for s in range(30)], pearson(X, RELATED)
    )
    pooled.assert_honest()
    one = corrwire.estimate(RELATED, three(0)[0]).standard_error
    assert np.mean(pooled.stated**2) < 0.6 * np.mean(one**2)


@pytest.mark.parametrize("held", [1 << 22, 1 << 11])
def test_a_delay_is_found(monkeypatch, held):
    monkeypatch.setattr(series, "MAX_HELD_CELLS", held)
    signal = smooth(1, 9, 3040, 0.97)[:, 0]
    message = corrwire.encode(signal[40:], effort="low")
    result = corrwire.estimate(signal[17:-23], message, max_lag=100)
    assert in_bands(message) and 23 in result.lag_candidates[0][0]
    assert abs(result.lag[0, 0] - 23) <= 1 and result.high[0, 0] > 0.99


def test_rows_held_on_disk_give_the_same_answer(monkeypatch):
    messages = [corrwire.encode(X, bytes=51, seed=seed, effort="low") for seed in range(2)]
    his = holed(RELATED, 0.1) * 1e200
    in_memory = corrwire.estimate(his, messages)
    monkeypatch.setattr(folding, "_MOST_HELD_IN_MEMORY", 100)
    assert corrwire.estimate(his, messages).to_dict() == in_memory.to_dict()
    monkeypatch.setattr("shutil.disk_usage", lambda folder: SimpleNamespace(free=100))
    with pytest.raises(corrwire.CorrwireError, match="TMPDIR"):
        corrwire.estimate(his, messages)


def test_a_long_count_of_rows_is_exact():
    walk = smooth(1, 10, 70_000, 1.0)
    with pytest.raises(corrwire.CorrwireError, match="Alice has 70,000 rows and Bob has 135,521"):
        corrwire.estimate(np.resize(walk, 135_521), corrwire.encode(walk, bytes=51, effort="low"))
