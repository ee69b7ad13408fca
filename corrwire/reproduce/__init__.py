"""Monte Carlo for each claim of the paper, through the real coders and estimators."""

from collections.abc import Callable, Iterator

import numpy as np

from corrwire.reproduce import additive, blocks, gaussian, intervals, vector_x
from corrwire.reproduce.findings import Claim
from corrwire.reproduce.simulation import Study

CLAIMS: dict[str, Callable[[Study], Claim]] = {
    "max": gaussian.maximum,
    "threshold": gaussian.threshold,
    "vector-y": gaussian.vector_y,
    "stopping-set": vector_x.stopping_sets,
    "transform": vector_x.transforms,
    "blocks": blocks.unknown_law,
    "binary": blocks.binary_example,
    "tails": additive.tails,
    "quantized": additive.quantized,
    "golomb": gaussian.golomb,
    "shortcut": gaussian.shortcut,
    "intervals": intervals.coverage,
}


def reproduce(names: list[str], *, quick: bool, seed: int) -> Iterator[Claim]:
    """Run the named claims in turn.

    Each has its own random stream, so it gives the same figures alone as with the rest.
    """
    for name in names:
        yield CLAIMS[name](Study(quick, np.random.default_rng([seed, *name.encode()])))
