"""Bob sees from the readings alone that a clock is off."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import corrwire

pytestmark = pytest.mark.filterwarnings("ignore::corrwire.CorrwireWarning")


def weather(rows, seed=0):
    """A daily cycle of hourly rows; slow weather; and noise for each side."""
    noise = np.random.default_rng(seed).standard_normal((3, rows))
    return (
        3 * np.sin(2 * np.pi * np.arange(rows) / 24),
        lfilter([1], [1, -0.9], noise[0]),
        noise[1:],
    )


def timed(values, late="0h", step="h"):
    times = pd.date_range("2025-03-01", periods=len(values), freq=step)
    return pd.DataFrame({"time": times + pd.Timedelta(late), "temp": values})


def answer(hers, his, max_lag=None, **options):
    message = corrwire.encode(hers, key="time", effort="low", **options)
    return corrwire.estimate(his, message, key="time", max_lag=max_lag)


def told(result):
    return [warning for warning in result.warnings if warning.endswith("[shifted-times]")]


CYCLE, SLOW, NOISE = weather(720)
X, Y = CYCLE + SLOW + NOISE / 2


@pytest.mark.parametrize(
    ("late", "step", "words"),
    [("8h", "h", "8h later"), ("-1h", "h", "1h earlier"), ("330min", "5min", "330min later")],
)
def test_the_offset_and_the_r_there_are_named(late, step, words):
    (warning,) = told(answer(timed(X, step=step), timed(Y, late, step)))
    assert words in warning and "'x1' fits 'temp'" in warning
    r = float(warning.split("r near ")[1][:4])
    assert r == pytest.approx(np.corrcoef(X, Y)[0, 1], abs=0.02)


def test_it_changes_no_number(monkeypatch):
    hers, his = timed(X), timed(Y, "8h")
    checked = answer(hers, his).to_dict()
    monkeypatch.setattr("bob.sample.has_time_grid", lambda message: False)
    unchecked = answer(hers, his).to_dict()
    assert checked.pop("warnings") != unchecked.pop("warnings") and checked == unchecked


def test_following_its_advice_finds_the_delay_and_ends_it():
    hers, his = timed(X), timed(Y, "8h")
    (warning,) = told(answer(hers, his, max_lag=2))
    result = answer(hers, his, max_lag=int(warning.split("--max-lag ")[1].split()[0]))
    assert result.lag[0, 0] == 8 and result.warnings == answer(hers, his, 12).warnings
    assert not told(result)


def test_aligned_windows_of_any_length_are_seldom_flagged():
    flagged = 0
    for seed in range(30):
        cycle, slow, noise = weather([24, 72, 200][seed % 3], seed)
        hers, his = np.round(cycle + slow + noise * (1 + seed % 2), 1)
        flagged += len(told(answer(timed(hers), timed(his))))
    assert flagged <= 1


def test_a_late_shower_or_a_later_daily_peak_is_no_wrong_clock():
    shower = np.exp(-(((np.arange(720) - 300) / 2) ** 2)).round(2)
    assert not told(answer(timed(shower), timed(np.roll(shower, 3))))
    hers, his = 5 * CYCLE + SLOW + NOISE[0], 5 * np.roll(CYCLE, 1) + SLOW + NOISE[1]
    assert not told(answer(timed(hers), timed(his)))


def test_a_true_delay_of_another_pair_is_no_wrong_clock():
    his = timed(Y).assign(soil=np.roll(X, 6) + 2 * NOISE[1], flat=1.0)
    assert not told(answer(timed(X), his))
