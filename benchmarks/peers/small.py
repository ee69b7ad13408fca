"""Every method on one real pair of columns, in the smallest frames. The pair is one window."""

import numpy as np

from benchmarks.lean_windows import answer, in_python
from benchmarks.means import estimate_from_means
from benchmarks.peers.cache import Cache
from benchmarks.peers.compressors import COMPRESSORS
from benchmarks.peers.data import Data
from benchmarks.peers.figures import DEFAULT, PROFILED, Case, Figure, our_errors
from benchmarks.peers.real import compressor_errors
from benchmarks.peers.sketches import faiss_peers, scored

SIZES = (11, 24, 51)
MESSAGES = 40


def compare(data: Data, messages: int, cache: Cache) -> list[Case]:
    compressed = {name: cache.call(compressor_errors, name, data, SIZES) for name in COMPRESSORS}
    hers, his, truth = data.alice, data.bob[0, 0], data.truth[0]
    cases = []
    for size in SIZES:
        found = [answer(in_python, hers, his, number, size) for number in range(messages)]
        errors = np.array([result.correlation[0, 0] - truth for result in found])
        ours = {PROFILED: Figure.mean(errors**2)}
        if size > SIZES[0]:
            # A full message's header leaves next to nothing of the smallest frame.
            ours[DEFAULT] = our_errors(data, DEFAULT, size, messages)[0]
        eden = {"EDEN": faiss_peers()["EDEN"]}
        (peers,), _ = cache.call(scored, data, eden, size, messages, messages)
        # Like a compressor it has no seed, so it is scored at sizes a byte either way too.
        of_means = [estimate_from_means(hers, his, size + more) - truth for more in (-1, 0, 1)]
        peers["Window means"] = Figure(float(np.mean(np.square(of_means))))
        peers |= {name: by_size[size] for name, by_size in compressed.items()}
        cases.append(Case(data.name, size, ours, peers))
    return cases
