"""Errors, coverage, bias and time in frames of 11, 24 and 51 bytes, from Python and from C."""

import math
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

import corrwire
from benchmarks.harness import Figure, Run, main
from benchmarks.lean_windows import Encoder, answer, in_c, in_python, profile_of, timed
from benchmarks.means import estimate_from_means
from benchmarks.public import nine_pairs

ROWS, WINDOWS = 720, 4
# What 0.2.0 pays for a window of time, beyond rows in order.
TIMED_HEADER_BYTES = 3
LEAST_GAIN = {11: 4.5, 24: 2.4, 51: 1.7}
LEAST_GAIN_IN_C = {11: 4.0, 24: 2.0}
LEAST_COVERAGE, MOST_WIDTH = 0.93, 1.5
# The width of a 95% interval, in standard errors.
USUAL_WIDTH = 3.92
BOB_COLUMNS = 8

Pair = tuple[np.ndarray, np.ndarray]


class Outcomes(NamedTuple):
    """For each estimate: its error once clipped and before, whether it is covered, its width."""

    error: np.ndarray
    unclipped_error: np.ndarray
    covered: np.ndarray
    width: np.ndarray

    @classmethod
    def of(cls, results: Sequence[corrwire.Result], pairs: Sequence[Pair]) -> "Outcomes":
        truth = np.array([pearson(*pair) for pair in pairs])
        found, unclipped, low, high = (
            np.array([getattr(result, name)[0] for result in results])
            for name in ("correlation", "unclipped", "low", "high")
        )
        return cls(found - truth, unclipped - truth, (low <= truth) & (truth <= high), high - low)

    @property
    def squared_error(self) -> float:
        return float(np.mean(self.error**2))

    @property
    def excess_width(self) -> float:
        """The mean width, over what the errors need."""
        return float(self.width.mean() / USUAL_WIDTH / np.sqrt(np.mean(self.unclipped_error**2)))


def pearson(hers: np.ndarray, his: np.ndarray) -> np.ndarray:
    """Return r with each of Bob's columns, over the rows that both have."""
    found = []
    for column in his.reshape(len(his), -1).T:
        common = ~np.isnan(hers + column)
        found.append(np.corrcoef(hers[common], column[common])[0, 1])
    return np.array(found)


def sent(encoder: Encoder, pairs: Sequence[Pair], size: int, first: int = 0) -> Outcomes:
    results = [answer(encoder, *pair, number, size) for number, pair in enumerate(pairs, first)]
    return Outcomes.of(results, pairs)


@cache
def real_windows(data: Path | None) -> dict[str, list[Pair]]:
    """Evenly spread windows of each real pair, in which both sides vary."""
    if data is None:
        sys.exit("this part needs the public data; give --data")
    found = {}
    for name, hers, his in nine_pairs(data):
        cuts = [slice(start, start + ROWS) for start in range(0, len(hers) - ROWS, ROWS)]
        cuts = [cut for cut in cuts if hers[cut].std() and his[cut].std()]
        places = np.linspace(0, len(cuts) - 1, WINDOWS + 2)[1:-1].astype(int)
        found[name] = [(hers[cuts[place]], his[cuts[place]]) for place in places]
    return found


@cache
def older_errors(data: Path, name: str, size: int, seeds: int) -> list[float]:
    """Return each window's mean squared error as version 0.2.0 sends it, in row order.

    A seed would cost a full message bits that a lean frame does not pay. Each of the seeds from
    128 to 255 costs two bytes, so the message gets two more.
    """
    found, budget = [], size - TIMED_HEADER_BYTES + 2
    for hers, his in real_windows(data)[name]:
        errors = []
        for seed in range(128, 128 + min(seeds, 128)):
            message = corrwire.encode(hers, bytes=budget, seed=seed, compat=2)
            errors.append(corrwire.estimate(his, message).correlation[0] - pearson(hers, his))
        found.append(float(np.mean(np.square(errors))))
    return found


def on_real_windows(run: Run, encoder: Encoder, least: dict[int, float]) -> Iterator[Figure]:
    """A pair's gain is the geometric mean over its windows."""
    for size, least_gain in least.items():
        gains, covered = [], []
        for name, windows in real_windows(run.data).items():
            seeds = run.scaled(40 if size < 51 else 24)
            ours = [
                sent(encoder, [pair] * seeds, size, 100 * at) for at, pair in enumerate(windows)
            ]
            older = older_errors(run.data, name, size, run.scaled(24))
            squared = [max(own.squared_error, 1e-12) for own in ours]
            gains.append(geometric_mean(np.divide(older, squared)))
            whole = Outcomes(*map(np.concatenate, zip(*ours, strict=True)))
            covered.append(whole.covered.mean())
            label = f"{name}, {size} bytes:"
            yield Figure(f"{label} rms error", math.sqrt(whole.squared_error))
            yield Figure(f"{label} gain", gains[-1], least=1 / 1.05)
            yield Figure(f"{label} coverage", covered[-1])
            yield Figure(f"{label} width over what the error needs", whole.excess_width, MOST_WIDTH)
        yield Figure(f"All nine, {size} bytes: gain", geometric_mean(gains), least=least_gain)
        # A window that is sent exactly has a gain without bound, which would swamp the mean.
        but_best = geometric_mean(sorted(gains)[:-1])
        yield Figure(f"All but the best pair, {size} bytes: gain", but_best, least=least_gain)
        yield Figure(f"All nine, {size} bytes: coverage", np.mean(covered), least=LEAST_COVERAGE)


def gain(run: Run) -> Iterator[Figure]:
    yield from on_real_windows(run, in_python, LEAST_GAIN)


def gain_in_c(run: Run) -> Iterator[Figure]:
    yield from on_real_windows(run, in_c(run.folder), LEAST_GAIN_IN_C)


def means(run: Run) -> Iterator[Figure]:
    for name, windows in real_windows(run.data).items():
        for size in LEAST_GAIN:
            errors = [estimate_from_means(*pair, size) - pearson(*pair) for pair in windows]
            rms = math.sqrt(np.mean(np.square(errors)))
            yield Figure(f"{name}, {size} bytes: rms error of the window's means", rms)


def worst_column(run: Run) -> Iterator[Figure]:
    """The variance against whichever column of Bob's fares worst, as `plan` finds it."""
    for size in LEAST_GAIN:
        ratios = []
        for hers, _ in (pair for pairs in real_windows(run.data).values() for pair in pairs):
            ours = corrwire.plan(timed(hers, 0), key="time", profile=profile_of(hers), bytes=size)
            older = corrwire.plan(hers, bytes=size - TIMED_HEADER_BYTES, compat=2)
            ratios.append((ours["standard_error"]["0"] / older["standard_error"]["0"]) ** 2)
        yield Figure(
            f"{size} bytes: worst column's variance over 0.2.0's, at most", max(ratios), 1.05
        )


def noise(rng: np.random.Generator, memory: float, shape: tuple[int, ...]) -> np.ndarray:
    values = lfilter([1], [1, -memory], rng.standard_normal(shape), axis=0)
    return (values - values.mean(axis=0)) / values.std(axis=0)


def with_gaps(rng: np.random.Generator, values: np.ndarray, share: float, run: int) -> np.ndarray:
    values = values.copy()
    for start in rng.integers(0, len(values) - run + 1, round(share * len(values) / run)):
        values[start : start + run] = np.nan
    return values


class Kind(NamedTuple):
    """Made-up windows. A memory is the correlation of one row with the next."""

    r: float
    her_memory: float
    # Of the part of Bob's columns that is not hers.
    his_memory: float
    # Each side's share of missing rows, and the length of their runs.
    her_gaps: tuple[float, int] = (0, 1)
    his_gaps: tuple[float, int] = (0, 1)

    def pair(self, seed: int, rows: int = ROWS, columns: int = BOB_COLUMNS) -> Pair:
        rng = np.random.default_rng(seed)
        hers, own = (
            noise(rng, self.her_memory, (rows,)),
            noise(rng, self.his_memory, (rows, columns)),
        )
        his = self.r * hers[:, None] + math.sqrt(1 - self.r**2) * own
        return with_gaps(rng, hers, *self.her_gaps), with_gaps(rng, his, *self.his_gaps)


KINDS = {
    "White noise, r = 0": Kind(0, 0, 0),
    "White noise, r = 0.8": Kind(0.8, 0, 0),
    "White noise, r = 0.99": Kind(0.99, 0, 0),
    "Smooth, r = 0.99": Kind(0.99, 0.99, 0.9),
    "Smooth, r = 0.999": Kind(0.999, 0.99, 0.9),
    "Hers smooth, his rough": Kind(0.5, 0.99, 0),
    "Hers rough, his smooth": Kind(0.5, 0, 0.99),
    "She lacks a fifth, in one run": Kind(0.9, 0.98, 0.9, her_gaps=(0.2, 144)),
    "She lacks a tenth, scattered": Kind(0.9, 0.9, 0.5, her_gaps=(0.1, 1)),
    "He lacks a tenth, in one run": Kind(0.9, 0.98, 0.9, his_gaps=(0.1, 72)),
    "Both lack a tenth, in short runs": Kind(0.9, 0.98, 0.9, (0.1, 6), (0.1, 12)),
}


def coverage(run: Run) -> Iterator[Figure]:
    for name, kind in KINDS.items():
        pairs = [kind.pair(seed) for seed in range(run.scaled(80))]
        for size in (11, 24):
            found, label = sent(in_python, pairs, size), f"{name}, {size} bytes:"
            yield Figure(f"{label} coverage", found.covered.mean(), least=LEAST_COVERAGE)
            yield Figure(f"{label} excess width", found.excess_width, MOST_WIDTH)


def bias(run: Run) -> Iterator[Figure]:
    """The mean error over 2,000 windows, in its own standard errors."""
    windows = [pair for pairs in real_windows(run.data).values() for pair in pairs]
    pairs = [windows[at % len(windows)] for at in range(run.scaled(2000))]
    for size in (11, 24):
        errors = sent(in_python, pairs, size, first=1000).unclipped_error[:, 0]
        # Each window's errors are scaled by their own size, and signed so that a pull to 0 shows.
        sizes = [np.sqrt(np.mean(errors[at :: len(windows)] ** 2)) for at in range(len(windows))]
        signs = np.sign([pearson(*pair)[0] for pair in pairs])
        scores = signs * errors / np.resize(sizes, len(errors))
        yield Figure(f"{size} bytes: bias", scores.sum() / math.sqrt(len(scores)), 3, -3)


def fit_in_c(run: Run) -> Iterator[Figure]:
    """The coverage of r, the slope and the mean difference together, for readings near 101,325."""
    encoder = in_c(run.folder)
    cases = {
        "720 rows, 11 bytes": (Kind(0.9, 0.98, 0.9), ROWS, 11, 200),
        "720 rows with gaps, 24 bytes": (KINDS["Both lack a tenth, in short runs"], ROWS, 24, 200),
        "86,400 rows, 24 bytes": (Kind(0.9, 0.9998, 0.999), 86_400, 24, 100),
        "86,400 rows with gaps, 24 bytes": (
            Kind(0.9, 0.9998, 0.999, (0.1, 30), (0.05, 2000)),
            86_400,
            24,
            100,
        ),
    }
    for name, (kind, rows, size, windows) in cases.items():
        held = []
        for seed in range(run.scaled(windows)):
            hers, his = (np.round(101_325 + 30 * side, 1) for side in kind.pair(seed, rows, 2))
            held += _held(answer(encoder, hers, his, seed, size, fit=True), hers, his)
        for what, share in zip(("r", "slope", "mean difference"), np.mean(held, 0), strict=True):
            yield Figure(f"{name}: coverage of the {what}", share, least=LEAST_COVERAGE)


def _held(result: corrwire.Result, hers: np.ndarray, his: np.ndarray) -> list[list[bool]]:
    """Say for each of Bob's columns whether each interval holds. One with no ends says nothing."""
    held = []
    for at, column in enumerate(his.T):
        common = ~np.isnan(hers + column)
        x, y = hers[common], column[common]
        truths = {"": np.corrcoef(x, y)[0, 1], "slope_": np.polyfit(y - y[0], x, 1)[0]}
        truths["mean_difference_"] = np.mean(x - y)
        ends = [(getattr(result, f"{n}low"), getattr(result, f"{n}high")) for n in truths]
        pairs = zip(ends, truths.values(), strict=True)
        held.append([low[0, at] <= truth <= high[0, at] for (low, high), truth in pairs])
    return held


def alice_time(run: Run) -> Iterator[Figure]:
    """CPU time over all the real windows, over that of `compat=2` with the same rows and bytes."""
    columns = [hers for pairs in real_windows(run.data).values() for hers, _ in pairs]

    def ratio(ours: Callable[[np.ndarray], object], older: Callable[[np.ndarray], object]) -> float:
        seconds = np.full((len(columns), 2), np.inf)
        for _, at, which in np.ndindex(2, len(columns), 2):
            start = time.process_time()
            (ours, older)[which](columns[at])
            seconds[at, which] = min(seconds[at, which], time.process_time() - start)
        return float(seconds[:, 0].sum() / seconds[:, 1].sum())

    for size in LEAST_GAIN:

        def older(hers: np.ndarray, size: int = size) -> bytes:
            return corrwire.encode(hers, bytes=size, compat=2)

        with_profile = ratio(lambda hers, size=size: in_python(hers, 0, size), older)
        yield Figure(f"{size} bytes: Alice's time with a profile", with_profile, 1)
        in_order = ratio(lambda hers, size=size: corrwire.encode(hers, bytes=size), older)
        yield Figure(f"{size} bytes: Alice's time without one", in_order, 1)


if __name__ == "__main__":
    warnings.simplefilter("ignore", corrwire.CorrwireWarning)
    parts = gain, means, worst_column, coverage, bias, alice_time, gain_in_c, fit_in_c
    sys.exit(main(__doc__, *parts))
