import numpy as np
import pandas as pd
import pytest
from scipy.io import wavfile

import corrwire
from protocol.arrays import unit
from protocol.inference.delay import delay_between_rows
from protocol.inference.lags import Peak
from protocol.sample.probes import PooledProbe, Probes
from tests.trials import SLACK

pytestmark = pytest.mark.filterwarnings("ignore::corrwire.CorrwireWarning")

ROWS = 2000


def shifted(shifts, seed=0, band=(0.0, 0.5), noise=0.5):
    """Her signal, and a copy that trails it by each of the shifts. Each has its own noise."""
    frequencies = np.fft.rfftfreq(ROWS + 200)[:, None]
    white = np.random.default_rng(seed).standard_normal((ROWS + 200, len(shifts) + 2))
    spectra = np.fft.rfft(white, axis=0) * (frequencies >= band[0]) * (frequencies <= band[1])
    copies = spectra[:, :1] * np.exp(-2j * np.pi * frequencies * [0, *shifts])
    table = np.fft.irfft(copies + noise * spectra[:, 1:], axis=0)[100:-100]
    return table[:, 0], table[:, 1:]


def encode(x, **options):
    return corrwire.encode(x, **{"bytes": 115, "effort": "low"} | options)


def test_a_broadband_delay_is_not_pulled_towards_whole_rows():
    """A parabola through three lags would be out by 0.1 at a quarter of a row."""
    shifts = np.linspace(-3, -2, 9)
    x, y = shifted(shifts, noise=0.02)
    result = corrwire.estimate(-y, encode(x, bytes=1200), max_lag=8)
    assert result.delay[0] == pytest.approx(shifts, abs=0.006)
    assert (result.delay_unit, np.abs(result.lag - shifts).max()) == ("rows", 0.5)


def test_gaps_on_the_same_rows_of_both_sides_widen_the_interval():
    shifts = np.array([-0.5, -0.3, 0.3, 0.5])
    x, y = shifted(shifts, noise=0.02)
    lacking = np.random.default_rng(0).random(ROWS) < 0.3
    x[lacking] = y[lacking] = np.nan
    result = corrwire.estimate(y, encode(x, bytes=2000), max_lag=8)
    assert np.abs(result.delay - shifts).min() > 0.03
    assert ((result.delay_low < shifts) & (shifts < result.delay_high)).all()


class NoisyCopy(Probes):
    """Far quicker than a message, which would also give every column of Bob's the same error."""

    measure = worst = None

    def __init__(self, x, noise, random):
        self._noise = noise
        self._probe = unit(np.nan_to_num(x - np.nanmean(x))) + random.normal(0, noise**0.5, len(x))

    def in_rows(self, column):
        return self._probe, self._noise


@pytest.mark.long_after_first
@pytest.mark.parametrize(
    ("top", "noise", "gaps"), [(0.5, 1e-3, 0.15), (0.5, 1e-7, 0.0), (0.1, 1e-3, 0.0)]
)
def test_the_interval_is_as_wide_as_the_error_of_the_message_and_the_rows(top, noise, gaps):
    scores = []
    for seed in range(200):
        random = np.random.default_rng([seed, 1])
        shift = random.uniform(-4, 4)
        x, y = (
            np.where(random.random(ROWS) < gaps, np.nan, side.ravel())
            for side in shifted([shift], seed, (0, top))
        )
        probe = PooledProbe([NoisyCopy(x, noise, random)], 0)
        peak = Peak(round(shift), True, np.array([round(shift)]), 0.0)
        delay = delay_between_rows(probe, np.pad(y, 6, constant_values=np.nan), peak, 0.95)
        scores.append((delay.best - shift) / (delay.high - delay.low) * 3.92)
    assert abs(np.mean(scores)) < SLACK * np.sqrt(1 / 200)
    assert abs(np.mean(np.square(scores)) - 1) < SLACK * np.sqrt(2 / 200)


def test_the_interval_holds_every_peak_that_may_be_the_highest():
    x, copies = shifted([-5.0, 6.5, 6.5], noise=0.1)
    echoes = np.column_stack([copies[:, 0] + copies[:, 1], 0.4 * copies[:, 0] + copies[:, 2]])
    result = corrwire.estimate(echoes, encode(x), max_lag=20)
    # Whole lags see only 0.64 of a peak that is half a row from them.
    assert result.lag_candidates[0][0] == [-5]
    assert -5.3 < result.delay_low[0, 0] < -5 and 6.5 < result.delay_high[0, 0] < 6.8
    assert 6.3 < result.delay_low[0, 1] < result.delay_high[0, 1] < 6.7


def test_a_tone_leaves_the_period_open_and_an_unrelated_signal_everything():
    rows, noise = np.arange(ROWS), shifted([0.0])[1][:, 0]
    x, y = (np.sin(2 * np.pi * (rows - shift) / 23.7) for shift in (0, 3.3))
    result = corrwire.estimate(np.column_stack([y, noise, 0 * y]), encode(x), max_lag=30)
    assert result.delay_low[0, 0] < 3.3 - 23.7 and result.delay_high[0, 0] > 3.3 + 23.7
    assert (result.delay_low[0, 1], result.delay_high[0, 1]) == (-30.5, 30.5)
    assert result.to_dict()["delay"][0][2] is None


def test_the_delay_is_in_seconds_if_either_side_knows_the_rate(tmp_path):
    x, y = shifted([2.4])
    wavfile.write(tmp_path / "y.wav", 50, y)
    times = pd.date_range("2024-01-01", periods=ROWS, freq="20ms")
    alice, bob = pd.DataFrame({"t": times, "x": x}), pd.DataFrame({"t": times, "y": y[:, 0]})
    results = [
        corrwire.estimate(y, encode(x, rate=50), max_lag=5),
        corrwire.estimate(y, encode(x), max_lag=5, rate=50),
        corrwire.estimate(tmp_path / "y.wav", encode(x), max_lag=5),
        corrwire.estimate(bob, encode(alice, key="t"), max_lag=5, key="t"),
    ]
    for result in results:
        assert (result.delay_unit, result.lag[0, 0]) == ("s", 2)
        assert result.delay[0, 0] == pytest.approx(0.048, abs=0.0015)
        assert 0 < result.delay_high[0, 0] - result.delay_low[0, 0] < 0.003
    assert results[1].id != corrwire.estimate(y, encode(x), max_lag=5, rate=60).id


@pytest.mark.parametrize("rows", [2, 3, 5, 12])
def test_a_handful_of_rows_still_gives_an_ordered_interval(rows):
    x, y = (side[:rows] for side in shifted([0.0]))
    for most in {0, rows // 2}:
        result = corrwire.estimate(y, encode(x, fit=True, gaps="cover"), max_lag=most)
        assert result.delay_low <= result.delay <= result.delay_high
        assert 0 <= result.p_value[0, 0] <= 1
