"""Run corrwire beside its peers on the same data and bytes, and print squared error and time."""

import argparse
import sys
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.peers import data, plot, tables, timing
from benchmarks.peers.outside import Peers, faiss_peers, plain_peers
from benchmarks.peers.study import DEFAULT, Case, compare

MAIN_BYTES, TARGET_LEAD = 340, 1.8
# Messages scored at each budget. The long ones are slow to encode.
MESSAGES = {51: 96, 115: 96, MAIN_BYTES: 256, 1024: 48, 4096: 24}
BOB_COLUMNS, TUNING = 12, 96
# A public pair has one column of Bob's, so each seed gives just one estimate.
PUBLIC_MESSAGES, PUBLIC_TUNING = 200, 500
TIMING_REPEATS = 7
QUICK_SHARE = 16


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.peers", description=__doc__)
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="also score the public data")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw error against bytes")
    parser.add_argument("--quick", action="store_true", help="a rough run, on far fewer seeds")
    arguments = parser.parse_args()
    if arguments.plot and not arguments.plot.parent.is_dir():
        parser.error(f"--plot: there is no folder {arguments.plot.parent}")
    pairs = []
    if arguments.data and not arguments.data.is_dir():
        _note(f"there is no folder {arguments.data}, so the public data is left out")
    elif arguments.data:
        try:
            pairs = data.public(arguments.data)
        except FileNotFoundError as error:
            parser.error(f"--data: {error.filename} is missing; docs/peers.md lists the files")

    # faiss has to be loaded before its threads can be limited.
    peers = faiss_peers() | plain_peers()
    with threadpool_limits(1):
        by_size = _run(peers, pairs, QUICK_SHARE if arguments.quick else 1)
    if arguments.plot:
        plot.save(by_size, arguments.plot)
    lead = by_size[MAIN_BYTES][0].lead(DEFAULT)
    print(
        f"At r = 0 and {MAIN_BYTES} bytes, corrwire has {lead.value:.2f} ±{lead.noise:.0%} times "
        f"less squared error than the best outside peer (target: at least {TARGET_LEAD})."
    )
    return int(lead.value < TARGET_LEAD and not arguments.quick)


def _run(peers: Peers, pairs: list[data.Data], share: int) -> dict[int, list[Case]]:
    """Print each table when it is ready, and return the Gaussian cases by budget."""

    def score(columns: data.Data, size: int, messages: int, tuning: int) -> list[Case]:
        cases = compare(columns, peers, size, max(messages // share, 2), tuning // share)
        _note(f"{columns.name}, {size} bytes: done after {time.process_time():.0f} s of CPU")
        return cases

    gaussian = data.gaussian(BOB_COLUMNS)
    by_size = {size: score(gaussian, size, count, TUNING) for size, count in MESSAGES.items()}
    cases = by_size[MAIN_BYTES]
    _show_errors(f"{data.ROWS:,} Gaussian rows", cases)
    _show("Lead over the best outside peer, by budget", tables.leads(by_size))
    seconds = {
        method: [
            timing.seconds(case, method, gaussian.alice, bob[0], max(TIMING_REPEATS // share, 1))
            for case, bob in zip(cases, gaussian.bob, strict=True)
        ]
        for method in cases[0].errors
    }
    _show(f"CPU milliseconds at {MAIN_BYTES} bytes, Alice + Bob", tables.times(cases, seconds))
    if pairs:
        scored = [score(pair, MAIN_BYTES, PUBLIC_MESSAGES, PUBLIC_TUNING)[0] for pair in pairs]
        _show_errors("public data", scored)
    return by_size


def _show_errors(subject: str, cases: list[Case]) -> None:
    first = cases[0]
    _show(
        f"Mean squared error in millionths: {subject}, {first.size} bytes "
        f"(messages × Bob's columns: {first.messages} × {first.columns})",
        tables.errors(cases),
    )


def _show(title: str, table: str) -> None:
    print(f"{title}\n\n{table}\n", flush=True)


def _note(text: str) -> None:
    print(text, file=sys.stderr)


if __name__ == "__main__":
    sys.exit(main())
