"""The days of stations that share their weather, with a row every ten minutes."""

import numpy as np
import pandas as pd

from alice.encoding import encode
from party.source_options import SourceOptions
from party.sources import open_source
from protocol.options import EncodeOptions
from protocol.wire.rows import Window

PROFILE = "window=1d,step=10min"
ROWS, DAYS = 144, 20
DAY = pd.Timedelta(days=1)
START = pd.Timestamp("2024-03-01", tz="UTC")
FIRST_DAY = (START - pd.Timestamp(0, tz="UTC")) // DAY


def weather(site, start=START, noise=0.3):
    """A daily cycle and fronts that every site has, and this site's own noise."""
    rows = np.arange(DAYS * ROWS)
    shocks = np.random.default_rng(0).standard_normal(len(rows))
    fronts = np.convolve(shocks, np.ones(18) / 4, "same")
    own = noise * np.random.default_rng(site).standard_normal(len(rows))
    temp = 10 + 4 * np.sin(2 * np.pi * rows / ROWS) + fronts + own
    return pd.DataFrame(
        {"time": pd.date_range(start, periods=len(rows), freq="10min"), "temp": temp}
    )


def day(rows, number):
    return rows[number * ROWS : (number + 1) * ROWS]


def days_ago(count):
    """A midnight in UTC, for a log whose lean frames Bob places by the time that they arrive."""
    return pd.Timestamp.now("UTC").floor("D") - count * DAY


def write_days(path, rows, count):
    """Write so many whole days, and enough of the next to show that the last is complete."""
    rows[: count * ROWS + 10].to_csv(path, index=False, float_format="%.2f")
    return path


def frame_of(rows, number, **options):
    """The message that Alice's service would send about one day of these rows."""
    source = open_source(day(rows, number), SourceOptions.build(key="time"), "alice")
    size = DAY // pd.Timedelta(microseconds=1)
    window = Window(day(rows, number).time.iloc[0].value // 1000 // size, size, timed=True)
    chosen = EncodeOptions.build(**{"bytes": 51, "effort": "low"} | options)
    return encode(source, chosen, window=window, windowed=True).message
