"""The default code against `--compat 1` on real series, over seeds, with every bit counted."""

import sys
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from scipy.fft import idct

import corrwire
from benchmarks.accuracy import FIRST_SEED, trials
from benchmarks.harness import Figure, Run, least_times, main, peak_megabytes
from benchmarks.public import beijing_files, nine_pairs
from protocol.message import decode
from tests.trials import Trials, partners, pearson


def _against_flat(x: Any, y: Any, truth: Any, seeds: int, **options: Any) -> tuple[Trials, float]:
    """The gain is from the stated errors, which many more seeds show to be the true ones."""
    found = trials(x, y, truth, seeds, **options)
    flat = trials(x, y, truth, min(seeds, 12), compat=1, **options)
    paired = Trials(*(part[: len(flat.error)] for part in vars(found).values()))
    return found, float(np.mean(flat.stated**2) / np.mean(paired.stated**2))


def gains(run: Run) -> Iterator[Figure]:
    for size in (340, 115, 51):
        stated, measured = [], []
        for name, x, y in nine_pairs(run.data):
            given = {"bytes": size, "scheme": "trellis"}
            found, gain = _against_flat(x, y, pearson(x, y), run.scaled(60), **given)
            yield Figure(f"{name}, {size} bytes: gain (rms {found.rms:.2g})", gain, least=1 / 1.05)
            stated.append(gain)
            measured.append(gain * np.mean(found.stated**2) / found.rms**2)
        for kind, each in (("stated", stated), ("measured", measured)):
            mean = np.exp(np.mean(np.log(each)))
            yield Figure(f"  geometric mean, {kind} error", mean, least=8 if size == 340 else 1)


def smallest(run: Run) -> Iterator[Figure]:
    """From real errors on both sides: near r = 1 the flat code's stated one varies too much."""
    for name, x, y in islice(nine_pairs(run.data), 2):
        seeds = run.scaled(250)
        given = {"bytes": 51, "scheme": "trellis"}
        ours, flat = (trials(x, y, pearson(x, y), seeds, compat=c, **given) for c in (None, 1))
        what = f"{name}, 51 bytes: gain (rms {ours.rms:.2g} and {flat.rms:.2g})"
        yield Figure(what, (flat.rms / ours.rms) ** 2, least=4)
        yield Figure("  coverage", ours.covered.mean(), least=0.92)


def _unlike(x: np.ndarray) -> dict[str, np.ndarray]:
    rng, places = np.random.default_rng(0), np.arange(len(x))
    octave = idct(rng.standard_normal(len(x)) * (8 * places // len(x) == 1))
    detail = x - np.convolve(np.pad(x, 4, "edge"), np.ones(9) / 9, "valid")
    return {"an octave": octave, "a spike": 1.0 * (places == len(x) // 3), "her detail": detail}


def honesty(run: Run) -> Iterator[Figure]:
    """At low effort, which changes the codewords' precision and nothing else."""
    for name, x, y in nine_pairs(run.data):
        others = _unlike(x)
        his, seeds = np.column_stack([y, *others.values()]), run.scaled(2000)
        found = trials(x, his, pearson(x, his), seeds, effort="low")
        errors, covered = found.error[:, 0], found.covered[:, 0].mean(axis=0)
        yield Figure(f"{name}: coverage", covered[0], 0.97, 0.93)
        yield Figure("  least for an octave, a spike, her detail", covered[1:].min(), least=0.93)
        bias = errors[:, 0].mean() / errors[:, 0].std() * np.sqrt(seeds)
        yield Figure("  bias, in its own standard errors", bias, 3, -3)


def worst_case(run: Run) -> Iterator[Figure]:
    """Bob's worst column lies in her noisiest band. Each seed's is taken."""
    for size in (51, 115, 340, 1024):
        ratios = []
        for _, x, _ in nine_pairs(run.data):
            for seed in range(FIRST_SEED, FIRST_SEED + run.scaled(10)):
                sent = [
                    decode(corrwire.encode(x, bytes=size, seed=seed, compat=c)) for c in (None, 1)
                ]
                ours, flat = (m.body.probes(m.space(len(x))).in_rows(0)[1] for m in sent)
                ratios.append(np.sqrt(ours / flat))
        yield Figure(
            f"{size} bytes: largest standard error over the flat code's", max(ratios), 1.05
        )
    x = next(nine_pairs(run.data))[1]
    message = corrwire.encode(x, error=0.005)
    his = idct(np.eye(len(x))[:, 1::9], axis=0)
    yield Figure("Seattle, --error 0.005: bytes", len(message), 250)
    yield Figure(
        "  worst standard error", corrwire.estimate(his, message).standard_error.max(), 0.00525
    )


def options(run: Run) -> Iterator[Figure]:
    x = np.random.default_rng(0).standard_normal(20_000)
    pairs = [("white noise", x, partners(x, 0.6, 1)[:, 0]), *nine_pairs(run.data)]
    for size, expecting in ((51, True), (340, True), (4096, False)):
        found = []
        for _, x, y in pairs:
            r = pearson(x, y)
            wanted = {"bytes": size, "expect": r[0, 0] if expecting else None}
            found.append(_against_flat(x, y, r, run.scaled(6), **wanted)[1])
        what = f"{size} bytes{', with --expect' * expecting}"
        yield Figure(f"{what}: least gain, of the nine and white noise", min(found), least=1 / 1.05)
        yield Figure("  geometric mean", np.exp(np.mean(np.log(found[1:]))))


def gaps(run: Run) -> Iterator[Figure]:
    hers, his = (pd.read_csv(path, index_col="No") for path in beijing_files(run.data))
    weather = pd.read_csv(run.data / "nyc-weather" / "weather.csv", parse_dates=["time_hour"])
    ewr, jfk = (weather[weather.origin == name].set_index("time_hour") for name in ("EWR", "JFK"))
    for name, x, y, most in (
        ("EWR ~ JFK temp", ewr.temp, jfk.temp, 0.001),
        ("Beijing TEMP", hers.TEMP, his.TEMP, 0.0011),
        ("Beijing TEMP, half overlap", hers.TEMP[:23376], his.TEMP[11688:], 0.011),
        ("Beijing PM2.5", hers["PM2.5"], his["PM2.5"], 0.022),
        *((f"Beijing {c}", hers[c], his[c], np.inf) for c in ("CO", "WSPM", "RAIN")),
    ):
        tables = (side.rename_axis("key").reset_index() for side in (x, y))
        found, gain = _against_flat(*tables, x.corr(y), run.scaled(200), key="key")
        yield Figure(f"{name}, with keys and gaps: RMS error", found.rms, most)
        yield Figure("  gain", gain, least=1 / 1.05)
        yield Figure("  coverage", found.covered.mean(), least=0.9)


def joint(run: Run) -> Iterator[Figure]:
    pollutants = ["PM2.5", "PM10", "SO2", "NO2", "CO", "O3"]
    x, y = (pd.read_csv(path)[pollutants] for path in beijing_files(run.data))
    truth = np.array([[x[a].corr(y[b]) for b in y] for a in x])
    complete = (x + y).notna().all(axis=1)
    rows = x[complete].to_numpy(), y[complete].to_numpy()
    for name, sides, most in (
        ("complete rows", (*rows, pearson(*rows)), 0.012),
        ("with their gaps", (x, y, truth), np.inf),
    ):
        found, gain = _against_flat(*sides, run.scaled(60), bytes=1024)
        yield Figure(f"six pollutants, 1 KiB, {name}: RMS error", found.rms, most)
        yield Figure("  gain", gain, least=1 / 1.05)
        yield Figure("  coverage", found.covered.mean(), least=0.93)


def long_walk(run: Run) -> Iterator[Figure]:
    x, y = np.random.default_rng(0).standard_normal((2, run.scaled(3e7))).cumsum(axis=1)
    y += x
    message = run.folder / "message"
    for side, values in (("encode", x), ("estimate", y)):
        np.save(path := run.folder / f"{side}.npy", values)
        yield Figure(
            f"{len(x):.0e} rows of a random walk: peak MB to {side}",
            peak_megabytes(path, message),
            400,
        )
    result = corrwire.estimate(y, message.read_bytes())
    error = result.standard_error[0, 0]
    yield Figure("  standard error", error, 0.001)
    yield Figure("  error over that", (result.unclipped - pearson(x, y))[0, 0] / error, 4, -4)
    corrcoef, ours = least_times(partial(np.corrcoef, x, y), partial(corrwire.encode, x))
    yield Figure("  encoding time against corrcoef", ours / corrcoef, 0.5)


def timing(run: Run) -> Iterator[Figure]:
    walk = np.random.default_rng(0).standard_normal(10**6 + 3).cumsum()
    for name, x, *_ in [*nine_pairs(run.data), ("a walk of a prime million rows", walk)]:
        works = (partial(corrwire.encode, x, compat=compat) for compat in (None, 1))
        ours, flat = least_times(*works, repeats=5)
        yield Figure(f"{name}: Alice's time against the flat code's", ours / flat, 3)


if __name__ == "__main__":
    sys.exit(
        main(__doc__, gains, smallest, honesty, worst_case, options, gaps, joint, long_walk, timing)
    )
