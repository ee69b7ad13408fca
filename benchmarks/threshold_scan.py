"""The paper's threshold scan of an array, against a bare chunked `flatnonzero(x > t)`.

    python benchmarks/threshold_scan.py [ROWS]

Both read the same rows: the bare loop stops where the message's last index lies.
"""

import sys
import time
from collections.abc import Callable

import numpy as np

import corrwire
from corrwire import theory
from protocol.message import decode

TARGET, REPEATS = 2.0, 7


def least_time(work: Callable[[], object]) -> float:
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def main(rows: int) -> int:
    x = np.random.default_rng(0).standard_normal(rows)

    def encode() -> bytes:
        return corrwire.encode(x, scheme="threshold", target="population")

    body = decode(encode()).body
    scanned, t = max(body.indices) + 1, theory.threshold(body.parameters["index_bits"])

    def bare(step: int) -> object:
        return [np.flatnonzero(x[at : at + step] > t) for at in range(0, scanned, step)]

    floor = min(least_time(lambda step=1 << e: bare(step)) for e in (16, 18, 20))
    ours = least_time(encode)
    print(f"{scanned:,} of {rows:,} rows scanned for t = {t:.2f}")
    print(f"bare {floor * 1e3:.0f} ms, encode {ours * 1e3:.0f} ms")
    print(f"ratio {ours / floor:.2f} (target: at most {TARGET})")
    return int(ours / floor > TARGET)


if __name__ == "__main__":
    sys.exit(main(int(float(sys.argv[1])) if len(sys.argv) > 1 else 10**8))
