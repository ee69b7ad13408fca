"""Short real windows with their own gaps on both sides, and clocks that are off."""

import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise, product
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

import corrwire
from benchmarks.harness import Figure, Run, least_times, main
from benchmarks.public import beijing_files, nine_pairs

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


def _timed(values: np.ndarray, hours_late: int = 0) -> pd.DataFrame:
    times = pd.date_range("2020-01-01", periods=len(values), freq="h")
    return pd.DataFrame({"time": times + pd.Timedelta(hours=hours_late), "value": values})


def _looks_shifted(hers: np.ndarray, his: np.ndarray, hours_late: int = 0) -> bool:
    message = corrwire.encode(_timed(hers), key="time", effort="low")
    result = corrwire.estimate(_timed(his, hours_late), message, key="time")
    return any(warning.endswith("[shifted-times]") for warning in result.warnings)


def shifted_clocks(run: Run) -> Iterator[Figure]:
    """How often Bob sees a clock that is off in whole pairs, and one that is not in windows."""
    warnings.simplefilter("ignore", corrwire.CorrwireWarning)
    tables = station_pairs(run.data)
    pairs = [(a[name].to_numpy(float), b[name].to_numpy(float)) for a, b in tables for name in a]
    pairs.append(next(nine_pairs(run.data))[1:])
    for hours in (0, 8, -8, 1, -1):
        caught = sum(_looks_shifted(*pair, hours) for pair in pairs)
        limit = {"most": 0} if hours == 0 else {"least": 7 if abs(hours) == 8 else 0}
        yield Figure(f"whole pairs flagged of {len(pairs)}, {hours} hours off", caught, **limit)
    random = np.random.default_rng(0)
    for rows in (24, 168, 720):
        flagged = []
        for hers, his in pairs * run.scaled(40):
            start = random.integers(len(hers) - rows)
            window = hers[start : start + rows], his[start : start + rows]
            if np.isfinite(sum(window)).sum() >= rows / 2:
                flagged.append(_looks_shifted(*window))
        yield Figure(f"false alarms in aligned windows of {rows} rows", np.mean(flagged), most=0.02)
    for rows in (24, 720, len(pairs[0][0])):
        hers, his = (_timed(side[:rows]) for side in pairs[0])
        yield Figure(f"Bob's time with the check over without, {rows} rows", _cost(hers, his), 1.15)


def _cost(hers: pd.DataFrame, his: pd.DataFrame) -> float:
    checking = partial(corrwire.estimate, his, corrwire.encode(hers, key="time"), key="time")

    def not_checking() -> None:
        with patch("bob.sample.has_time_grid", new=lambda message: False):
            checking()

    with_check, without = least_times(checking, not_checking, repeats=30)
    return with_check / without


if __name__ == "__main__":
    sys.exit(main(__doc__, real_windows, shifted_clocks))
