"""Every method on one real pair of columns, at several budgets."""

import numpy as np

from benchmarks.peers.cache import Cache
from benchmarks.peers.compressors import COMPRESSORS, Column, estimates
from benchmarks.peers.data import Data
from benchmarks.peers.figures import DEFAULT, EXPECTING, RELEASE_1, Case, Figure, our_errors
from benchmarks.peers.sketches import faiss_peers, scored

SIZES, MAIN_BYTES = (51, 115, 340, 1024), 340
MESSAGES = 100
# A compressor has no seed, and one error can be small by luck. So it is scored at five budgets.
_NEARBY = (0.96, 0.98, 1, 1.02, 1.04)


def compare(data: Data, messages: int, cache: Cache) -> list[Case]:
    compressed = {name: cache.call(compressor_errors, name, data) for name in COMPRESSORS}
    cases = []
    for size in SIZES:
        # These are run every time, so the other budgets get half of the seeds.
        seeds = {DEFAULT: messages // 2}
        if size == MAIN_BYTES:
            seeds = {DEFAULT: messages, EXPECTING: messages}
        ours = {method: our_errors(data, method, size, count)[0] for method, count in seeds.items()}
        # Release 1's messages never change.
        ours[RELEASE_1] = cache.call(our_errors, data, RELEASE_1, size, messages)[0]
        # EDEN is the best of the sketches, which all see any column as Gaussian noise.
        eden = {"EDEN": faiss_peers()["EDEN"]}
        (sketched,), _ = cache.call(scored, data, eden, size, messages, messages)
        peers = sketched | {name: errors[size] for name, errors in compressed.items()}
        cases.append(Case(data.name, size, ours, peers))
    return cases


def compressor_errors(name: str, data: Data, sizes: tuple[int, ...] = SIZES) -> dict[int, Figure]:
    """By budget, with the one formula of Bob's that does best on this pair over all budgets."""
    x, y = Column(data.alice), Column(data.bob[0, 0])
    found = [
        [list(estimates(COMPRESSORS[name], x, y, round(size * near)).values()) for near in _NEARBY]
        for size in sizes
    ]
    errors = np.mean((np.array(found) - data.truth[0]) ** 2, axis=1)
    best = errors[:, np.log(errors).sum(axis=0).argmin()]
    return {size: Figure(float(error)) for size, error in zip(sizes, best, strict=True)}
