"""The encoder in C, built for this machine. Bob decodes what it writes."""

import json
import subprocess
import tomllib

import numpy as np
import pandas as pd
import pytest

import corrwire
from tests.corrwire.test_small_body import PAIRS, related, series, truth_of, without
from tests.device.programs import DEVICE, as_lines, built, frame_of, run
from tests.small_bodies import only_small, profile_of, timed
from tests.trials import SLACK, Trials

pytestmark = pytest.mark.filterwarnings("ignore::corrwire.CorrwireWarning")


@pytest.fixture(scope="module")
def encoder(tmp_path_factory):
    return [built(tmp_path_factory.mktemp("device"), "encode", "cc")]


def answer(encoder, hers, his, number, size, fit=False, **asked):
    frame, profile = frame_of(encoder, hers, number, size, fit), profile_of(hers, fit)
    assert len(frame) <= size
    return corrwire.estimate(timed(his, number), frame, key="time", profile=profile, **asked)


def as_floats(values):
    return values.astype(np.float32).astype(float)


def test_bob_reads_its_frames_and_bad_input_gets_an_error(encoder):
    """One test has all the quick cases, so that the encoder is built once."""
    for rows, size in ((24, 51), (360, 11), (1000, 70)):
        x = series(0.9, 1, rows)
        y = x + series(0.5, 2, rows) / 2
        result = answer(encoder, x, y, 20_000, size, confidence=0.999)
        assert result.low <= truth_of(x, y) <= result.high < result.low + 0.5

    hers = 101_325 + 30 * series(0.9, 3, 2000, 4)
    his = hers[:, :1] - 50
    hers[:, 1], hers[500:900], hers[::9, 3] = 7.0, np.nan, np.nan
    result = answer(encoder, hers, his, 77, 242, fit=True, confidence=0.999)
    truth = truth_of(hers[:, [0, 2, 3]], his)
    assert np.abs(result.correlation[[0, 2, 3]] - truth).max() < 0.1
    assert np.isnan(result.correlation[1]).all()
    assert result.mean_difference[0, 0] == pytest.approx(50, abs=0.2)

    for lines, size, cause in [
        (b"1\ninf\n", 11, b"line 2: a reading is infinite"),
        (b"1\n1 2\n", 11, b"line 2: every line needs the same"),
        (b"1\nERROR\n", 11, b"line 2: every line needs the same"),
        (b"1\n" * 25, 11, b"line 25: there are more lines"),
        (b"0\n1e-30\n", 11, b"varies by under"),
        (b"1\n2\n", 10, b"too small"),
    ]:
        done = run(encoder, 24, 1, 0, size, lines=lines)
        assert (done.returncode, done.stdout) == (1, b"") and cause in done.stderr


@pytest.mark.long
@pytest.mark.parametrize("readings", [[5.0] * 24, [np.nan] * 24, [1.0] + [np.nan] * 23])
def test_a_stuck_or_silent_sensor_says_that_it_is_alive(encoder, readings):
    result = answer(encoder, np.array(readings), series(0, 0, 24), 3, 11, fit=True)
    assert np.isnan(result.correlation).all() and "constant or empty" in result.warnings[0]


@pytest.mark.long
def test_four_ragged_columns_still_give_a_frame(encoder):
    whole = series(0.9, 0, 40_000, 4)
    hers = np.column_stack([without(own, 0.5, 1, seed) for seed, own in enumerate(whole.T)])
    result = answer(encoder, hers, whole[:, 0], 0, 11)
    assert (result.low == -1).all() and (result.high == 1).all()


def odd_column(rng, rows):
    """Return readings of some awkward shape and size, with gaps half of the time."""
    row, noise = np.arange(rows), rng.standard_normal(rows)
    shapes = [noise, noise.cumsum(), row, row // 7 % 2, noise > 2, np.round(noise), noise**5]
    values = shapes[rng.integers(len(shapes))] + 1000.0 * rng.integers(2)
    values = as_floats(values * 10.0 ** rng.integers(-9, 9))
    run = rng.integers(1, rows // 4)
    return without(values, rng.integers(2) * rng.random() / 2, run, rng.integers(1000))


@pytest.mark.long
def test_awkward_windows_give_frames_that_bob_reads_rightly(encoder):
    held = []
    for number in range(80):
        rng = np.random.default_rng(number)
        rows, count = rng.choice([24, 33, 100, 512, 960, 961, 4000]), rng.integers(1, 5)
        hers = np.column_stack([odd_column(rng, rows) for _ in range(count)])
        his = np.nan_to_num((hers[:, :1] - np.nanmean(hers[:, 0])) / (np.nanstd(hers[:, 0]) or 1))
        his += series(0.5, number, rows)
        size = rng.choice([11, 12, 24, 51, 64, 65, 242])
        result = answer(encoder, hers, his, number, size, fit=size > 12 * count)
        varying = np.nanmax(hers, axis=0) > np.nanmin(hers, axis=0)
        truth = truth_of(hers[:, varying], his)
        low, high = result.low[varying], result.high[varying]
        outside = np.maximum(low - truth, truth - high)
        assert (outside < high - low).all()
        held += [*(outside <= 0)]
    assert np.mean(held) >= 0.95 - SLACK * np.sqrt(0.05 * 0.95 / len(held))


LONG = {"folded, with an outage": related(lambda seed: series(0.9, seed, 3000), 0.5, (0.1, 300))}


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "size"),
    [("smooth", 11), ("tones", 24), ("spikes", 24), ("the same gaps", 51), (*LONG, 24)],
)
def test_its_estimates_have_no_bias_and_honest_intervals(encoder, name, size):
    pairs = [(PAIRS | LONG)[name](seed) for seed in range(40)]
    results = [answer(encoder, *pair, number, size) for number, pair in enumerate(pairs)]
    found = Trials.of(results, np.array([truth_of(*pair) for pair in pairs]))
    found.assert_unbiased()
    found.assert_covers()


@pytest.mark.long
def test_it_is_about_as_precise_as_the_python_encoder(encoder):
    ratios = []
    for seed in range(12):
        x, y = PAIRS[["smooth", "tones", "spikes"][seed % 3]](seed)
        given = {"key": "time", "profile": profile_of(x)}
        with only_small():
            frame = corrwire.encode(timed(x, seed), bytes=24, **given)
        ours = corrwire.estimate(timed(y, seed), frame, **given).standard_error
        ratios.append(np.log(answer(encoder, x, y, seed, 24).standard_error / ours).mean())
    assert np.exp(np.mean(ratios)) < 1.15


@pytest.mark.long
def test_a_day_of_seconds_near_a_large_value_keeps_its_signal(encoder):
    held, windows = [], 12
    for number in range(windows):
        x = as_floats(101_325 + 3 * series(0.9999, number, 86_400) + series(0, number, 86_400) / 9)
        y = x - 2 + series(0.99, number + 100, 86_400)
        result = answer(encoder, x, y, number, 24, fit=True)
        assert result.high - result.low < 0.15
        held += [
            result.low <= truth_of(x, y) <= result.high,
            result.slope_low <= np.polyfit(y[:, 0], x[:, 0], 1)[0] <= result.slope_high,
            result.mean_difference_low <= np.mean(x - y) <= result.mean_difference_high,
        ]
    assert np.mean(held) >= 0.95 - SLACK * np.sqrt(0.05 * 0.95 / windows)


@pytest.mark.long
@pytest.mark.parametrize("rows", [500, 100_000])
def test_a_glitch_in_the_first_reading_spoils_nothing(encoder, rows):
    x = as_floats(101_325 + 30 * series(0.9, 0, rows))
    x[0] = 0
    result = answer(encoder, x, x, 1, 51, fit=True)
    assert result.unclipped == pytest.approx(1, abs=0.01)
    assert result.slope == pytest.approx(1, abs=0.02)


@pytest.mark.long
def test_lines_that_never_come_count_as_missed(encoder):
    x = series(0.9, 0, 5000)
    x[1234:] = np.nan
    short = run(encoder, 5000, 1, 4, 24, lines=as_lines(x[:1234])).stdout
    given = {"key": "time", "profile": profile_of(x)}
    results = [
        corrwire.estimate(timed(x, 4), frame, **given)
        for frame in (short, frame_of(encoder, x, 4, 24))
    ]
    assert results[0].overlap == results[1].overlap == 1234
    assert results[0].unclipped == pytest.approx(results[1].unclipped, abs=0.01)


@pytest.mark.long
def test_the_example_sends_each_day(tmp_path):
    frames = subprocess.check_output([built(tmp_path, "node", "cc")], text=True).split()
    assert len(frames) == 2
    for day, frame in enumerate(frames, 20_000):
        seconds = day * 86_400 + 120 * np.arange(720)
        his = pd.DataFrame({"time": pd.to_datetime(seconds, unit="s"), "y": -(seconds % 25_200)})
        profile = "window=1d,step=2min"
        result = corrwire.estimate(his, bytes.fromhex(frame), key="time", profile=profile)
        assert result.correlation < -0.97
        assert result.overlap == (360 if day == 20_000 else 720)


def test_the_library_has_the_projects_version():
    version = tomllib.loads((DEVICE.parent / "pyproject.toml").read_text())["project"]["version"]
    assert json.loads((DEVICE / "library.json").read_text())["version"] == version
    assert f"\nversion={version}\n" in (DEVICE / "library.properties").read_text()
