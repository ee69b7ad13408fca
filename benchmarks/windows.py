"""Short real windows with their own gaps on both sides, sent with no option but a budget."""

import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise, product
from pathlib import Path

import numpy as np
import pandas as pd

import corrwire
from benchmarks.harness import Figure, Run, main
from benchmarks.public import beijing_files

ROWS, COLUMNS, BUDGETS = (24, 96, 288), (1, 3), (24, 51, 340)
WINDOWS_OF_EACH_KIND = 200
_BEIJING = ["PM2.5", "NO2", "CO", "O3", "TEMP", "PRES", "RAIN", "WSPM"]
_NEW_YORK = ["temp", "dewp", "humid", "wind_speed", "pressure", "precip"]
_LEAST_COVERAGE = 0.93


@dataclass
class Tally:
    """What came of the pairs of one kind of window, at one budget."""

    refused: int = 0
    exact: list[bool] = field(default_factory=list)
    covered: list[bool] = field(default_factory=list)
    widths: list[float] = field(default_factory=list)


def station_pairs(data: Path) -> list[tuple[pd.DataFrame, pd.DataFrame]]:
    """Return Alice's and Bob's hourly tables in each city. An hour with no row is all NaN."""
    dongsi, huairou = (pd.read_csv(file)[_BEIJING] for file in beijing_files(data))
    weather = pd.read_csv(data / "nyc-weather" / "weather.csv", parse_dates=["time_hour"])
    hours = pd.date_range(weather.time_hour.min(), weather.time_hour.max(), freq="h")
    newark, kennedy = (
        weather[weather.origin == origin].set_index("time_hour")[_NEW_YORK].reindex(hours)
        for origin in ("EWR", "JFK")
    )
    return [(dongsi, huairou), (newark, kennedy)]


def gappy_windows(
    data: Path, rows: int, columns: int, count: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield windows that lack some cell, in which each pair varies and has half its rows."""
    cities, random = station_pairs(data), np.random.default_rng([rows, columns])
    while count:
        tables = cities[count % len(cities)]
        start = random.integers(len(tables[0]) - rows)
        chosen = random.choice(tables[0].shape[1], columns, replace=False)
        hers, his = (table.iloc[start : start + rows, chosen].to_numpy(float) for table in tables)
        has_gaps = np.isnan(hers).any() or np.isnan(his).any()
        if has_gaps and not np.isnan(_true_r(hers, his)).any():
            count -= 1
            yield hers, his


def _true_r(hers: np.ndarray, his: np.ndarray) -> np.ndarray:
    """Return pandas' r of every pair, or NaN where under half the rows are common."""
    table = pd.DataFrame(np.hstack([hers, his])).corr(min_periods=len(hers) // 2)
    return table.to_numpy()[: hers.shape[1], hers.shape[1] :]


def _count(tally: Tally, hers: np.ndarray, his: np.ndarray, size: int, seed: int) -> None:
    try:
        result = corrwire.estimate(his, corrwire.encode(hers, bytes=size, seed=seed))
    except corrwire.CorrwireError:
        tally.refused += hers.shape[1] * his.shape[1]
        return
    truth, answered = _true_r(hers, his), ~np.isnan(result.low)
    tally.refused += int((~answered).sum())
    tally.exact.append(result.scheme == "exact")
    tally.covered += ((result.low <= truth) & (truth <= result.high))[answered].tolist()
    tally.widths += (result.high - result.low)[answered].tolist()


def real_windows(run: Run) -> Iterator[Figure]:
    warnings.simplefilter("ignore", corrwire.CorrwireWarning)
    for rows, columns in product(ROWS, COLUMNS):
        tallies = {size: Tally() for size in BUDGETS}
        windows = gappy_windows(run.data, rows, columns, run.scaled(WINDOWS_OF_EACH_KIND))
        for number, (hers, his) in enumerate(windows):
            for size, tally in tallies.items():
                # A seed below 4 costs no more than a few bits.
                _count(tally, hers, his, size, seed=number % 4)
        for size, tally in tallies.items():
            kind = f"{rows} rows, {columns} columns, {size} bytes"
            yield Figure(f"{kind}: pairs refused", tally.refused, most=0)
            yield Figure("  share of messages that are exact", np.mean(tally.exact))
            yield Figure("  coverage", np.mean(tally.covered), least=_LEAST_COVERAGE)
            yield Figure("  median width", np.median(tally.widths))
        medians = [np.median(tally.widths) for tally in tallies.values()]
        growth = max(larger / smaller for smaller, larger in pairwise(medians))
        yield Figure("  most that the median width grows with the budget", growth, most=1 + 1e-6)


if __name__ == "__main__":
    sys.exit(main(__doc__, real_windows))
