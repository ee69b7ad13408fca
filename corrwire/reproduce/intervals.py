"""How often the population target's 95% interval holds the truth, for whole messages."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

import corrwire
from corrwire.reproduce.findings import TOLERATED_ERRORS, Claim, Measured
from corrwire.reproduce.simulation import Study
from protocol.arrays import Floats

_RHO = 0.6
# Draws the sources of Alice and Bob for one trial.
_Pair = Callable[[Study], tuple[object, object]]


class _Case(NamedTuple):
    """A pair of sources, their true correlation, and the options of Alice's message."""

    pair: _Pair
    truth: float
    options: dict[str, Any]


def _stream(family: str, rho: str = str(_RHO)) -> _Pair:
    """Return a pair of synthetic streams."""

    def pair(study: Study) -> tuple[object, object]:
        source = f"synthetic:{family},seed={study.seed()}"
        return source, f"{source},rho={rho}"

    return pair


def _table(draw: Callable[[Generator, int], Floats], rows: int) -> _Pair:
    """Return a pair of tables so far from standard that each side must find its mean and scale."""

    def pair(study: Study) -> tuple[object, object]:
        x, noise = draw(study.rng, rows), draw(study.rng, rows)
        return x + 1e9, 1e-19 * (_RHO * x + math.sqrt(1 - _RHO**2) * noise)

    return pair


def _mostly_zero(rng: Generator, rows: int) -> Floats:
    return np.where(rng.random(rows) < 0.04, 1.0, 0.0)


_CASES = {
    "max": _Case(_stream("gaussian"), _RHO, {"scheme": "max"}),
    "threshold": _Case(_stream("gaussian", "0.9"), 0.9, {"scheme": "threshold"}),
    "threshold, rho = 0.99": _Case(_stream("gaussian", "0.99"), 0.99, {"scheme": "threshold"}),
    "threshold, one round": _Case(_stream("gaussian"), _RHO, {"scheme": "threshold", "rounds": 1}),
    "stopping sets": _Case(
        _stream("gaussian,columns=2", "0.1:0.95"), 0.1, {"scheme": "stopping-set"}
    ),
    "quantised Pareto": _Case(
        _stream("pareto"), _RHO, {"scheme": "quantized", "marginal": "pareto"}
    ),
    "heavy tails, M = 32": _Case(_stream("pareto"), _RHO, {"block": 32, "index_bits": 4}),
    "table near 1e9 and 1e-19": _Case(
        _table(Generator.standard_normal, 4000), _RHO, {"index_bits": 5}
    ),
    "table 96% zero, M = 64": _Case(
        _table(_mostly_zero, 50_000), _RHO, {"block": 64, "index_bits": 4}
    ),
}


def coverage(study: Study) -> Claim:
    """Check the coverage and the bias of whole messages, through the public API."""
    claim = Claim("intervals", "Coverage of the 95% interval, for whole messages of 115 bytes")
    trials = study.trials(80, times=25)
    for label, (pair, truth, options) in _CASES.items():
        covered, errors = 0, []
        for _ in range(trials):
            alice, bob = pair(study)
            chosen = {"target": "population", "bytes": 115, "index_bits": 7} | options
            result = corrwire.estimate(bob, corrwire.encode(alice, **chosen))
            covered += bool(result.low[0, 0] <= truth <= result.high[0, 0])
            errors.append(result.unclipped[0, 0] - truth)
        share = Measured(covered / trials, math.sqrt(0.95 * 0.05 / trials))
        if "block" in options:
            # A finite block leaves a bias. The interval allows for it, and so may cover too often.
            least = 0.95 - TOLERATED_ERRORS * share.error
            claim.check(f"coverage, {label}", "scan", share, ">=", least)
        else:
            # The interval is drawn round the clipped estimate. Where 1 is itself within reach of
            # the truth, no estimate is too high, and only the lower tail's 2.5% can miss.
            one_sided = 1 - truth < 1.96 * np.std(errors)
            claim.check(f"coverage, {label}", "scan", share, "=", 0.975 if one_sided else 0.95)
            claim.check(f"bias, {label}", "scan", Measured.mean_of(np.array(errors)), "=", 0)
    return claim
