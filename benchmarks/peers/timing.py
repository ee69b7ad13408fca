"""CPU time for one column a side, from an array in memory to a message and on to an estimate."""

import time
from collections.abc import Callable
from statistics import median
from typing import TypeAlias

import corrwire
from benchmarks.peers.data import standardised
from benchmarks.peers.study import Case, options_of
from benchmarks.peers.views import Columns
from protocol.arrays import Floats

_Sides: TypeAlias = tuple[Callable[[int], bytes], Callable[[int, bytes], object]]


def seconds(case: Case, method: str, x: Floats, y: Floats, repeats: int) -> tuple[float, float]:
    """Alice's and Bob's medians. Each repeat has its own seed."""
    encode, estimate = _sides(case, method, x, y)
    alice, bob = [], []
    for seed in range(repeats):
        start = time.process_time()
        message = encode(seed)
        sent = time.process_time()
        estimate(seed, message)
        alice.append(sent - start)
        bob.append(time.process_time() - sent)
    return median(alice), median(bob)


def _sides(case: Case, method: str, x: Floats, y: Floats) -> _Sides:
    if setting := case.settings.get(method):
        return (
            lambda seed: setting.encode(Columns(standardised(x), seed), case.size),
            lambda seed, sent: setting.estimate(Columns(standardised(y), seed), sent, case.size),
        )
    options = options_of(method, case.r)
    return (
        lambda seed: corrwire.encode(x, bytes=case.size, seed=seed, **options),
        lambda _, sent: corrwire.estimate(y, sent),
    )
