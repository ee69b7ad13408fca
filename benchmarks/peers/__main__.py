"""Run corrwire beside its peers on the same data and bytes, and print the errors."""

import argparse
import statistics
import sys
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.peers import data, plot, real, small, tables, timing
from benchmarks.peers.bound import least_variance
from benchmarks.peers.cache import Cache
from benchmarks.peers.figures import (
    DEFAULT,
    EXPECTING,
    PAPER,
    PROFILED,
    Case,
    options_of,
    our_errors,
)
from benchmarks.peers.real import MAIN_BYTES
from benchmarks.peers.sketches import faiss_peers, plain_peers, scored
from benchmarks.public import nine_pairs

TARGET_LEAD = 1.8
# With a profile, on the real pairs, in the largest of the small frames.
TARGET_SMALL_LEAD = 1.0
# Gaussian messages scored at each budget. The long ones are slow to encode.
MESSAGES = {51: 96, 115: 96, MAIN_BYTES: 256, 1024: 48, 4096: 24}
BOB_COLUMNS, TUNING = 12, 96
QUICK_SHARE = 12


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.peers", description=__doc__)
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="the public data's folder")
    parser.add_argument("--only", choices=("real", "small", "gaussian"))
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the real pairs' errors")
    parser.add_argument("--quick", action="store_true", help="a rough run, on far fewer seeds")
    parser.add_argument("--cache", type=Path, default=Path.home() / ".cache" / "corrwire-peers")
    arguments = parser.parse_args()
    if arguments.plot and not arguments.plot.parent.is_dir():
        parser.error(f"--plot: there is no folder {arguments.plot.parent}")
    pairs = []
    if arguments.only != "gaussian" and arguments.data and arguments.data.is_dir():
        try:
            pairs = [data.pair(*columns) for columns in nine_pairs(arguments.data)]
        except FileNotFoundError as error:
            parser.error(f"--data: {error.filename} is missing; docs/peers.md lists the files")
    elif arguments.only in ("real", "small") or arguments.plot:
        parser.error("the real pairs are needed, so give their folder in --data")
    elif not arguments.only:
        print("--data names no folder, so the real pairs are left out", file=sys.stderr)

    share, cache = QUICK_SHARE if arguments.quick else 1, Cache(arguments.cache)
    # faiss has to be loaded before its threads can be limited.
    faiss_peers()
    with threadpool_limits(1):
        missed = False
        if pairs and arguments.only != "small":
            _real(pairs, share, cache, arguments.plot)
        if pairs and arguments.only != "real":
            missed |= _small(pairs, share, cache) < TARGET_SMALL_LEAD
        if arguments.only in (None, "gaussian"):
            missed |= _gaussian(share, cache) < TARGET_LEAD
    return int(missed and not arguments.quick)


def _real(pairs: list[data.Data], share: int, cache: Cache, picture: Path | None) -> None:
    cases, limits = [], []
    for pair in pairs:
        cases.append(real.compare(pair, real.MESSAGES // share, cache))
        limits.append([least_variance(pair.alice, pair.bob[0, 0], size) for size in real.SIZES])
        print(f"{pair.name}: done", file=sys.stderr)
    at = real.SIZES.index(MAIN_BYTES)
    errors = tables.root_errors([row[at] for row in cases], [row[at] for row in limits])
    _show(f"Root mean square error at {MAIN_BYTES} bytes", errors)
    _show("Lead over the best peer", tables.leads_by_pair(cases))
    if picture:
        plot.save(cases, limits, picture)


def _small(pairs: list[data.Data], share: int, cache: Cache) -> float:
    """Print the tables for the smallest frames, and return the mean lead in the largest of them."""
    cases = []
    for pair in pairs:
        cases.append(small.compare(pair, max(small.MESSAGES // share, 2), cache))
        print(f"{pair.name}: done", file=sys.stderr)
    for at, size in enumerate(small.SIZES):
        errors = tables.root_errors([row[at] for row in cases])
        _show(f"Root mean square error at {size} bytes", errors)
    _show("Lead over the best peer, with a profile", tables.leads_by_pair(cases, PROFILED))
    _show("Lead without one", tables.leads_by_pair([row[1:] for row in cases], DEFAULT))
    return statistics.geometric_mean(row[-1].lead(PROFILED).value for row in cases)


def _gaussian(share: int, cache: Cache) -> float:
    """Print the tables, and return the lead at r = 0."""
    columns, peers = data.gaussian(BOB_COLUMNS), faiss_peers() | plain_peers()
    cases, settings = {}, {}
    for size, count in MESSAGES.items():
        messages = count // share
        methods = [DEFAULT, EXPECTING, *(PAPER if size == MAIN_BYTES else ())]
        ours = {method: our_errors(columns, method, size, messages) for method in methods}
        theirs, settings[size] = cache.call(scored, columns, peers, size, messages, TUNING // share)
        cases[size] = [
            Case(f"r = {r:g}", size, {method: ours[method][at] for method in ours}, theirs[at])
            for at, r in enumerate(columns.truth)
        ]
    unrelated, given = cases[MAIN_BYTES][0], (columns.alice, columns.bob[0, 0], MAIN_BYTES)
    seconds = {name: timing.our_seconds(*given, **options_of(name, 0)) for name in unrelated.ours}
    seconds |= {n: timing.peer_seconds(*given, s) for n, s in settings[MAIN_BYTES][0].items()}
    errors = tables.squared_errors(cases[MAIN_BYTES], seconds)
    _show(f"Mean squared error in millionths on Gaussian rows, at {MAIN_BYTES} bytes", errors)
    leads = tables.leads_by_size(list(cases.values()), DEFAULT, EXPECTING)
    _show(
        f"Lead without / with `expect` (at least {TARGET_LEAD} at r = 0, {MAIN_BYTES} bytes)", leads
    )
    return unrelated.lead(DEFAULT).value


def _show(title: str, table: str) -> None:
    print(f"{title}\n\n{table}\n", flush=True)


if __name__ == "__main__":
    sys.exit(main())
