"""Theorem 5: block sums of an unknown law, and the doubly symmetric binary example."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc, gammaln

from corrwire import theory
from corrwire.reproduce.exact_laws import waits
from corrwire.reproduce.findings import Claim, Measured, squared_error
from corrwire.reproduce.simulation import Experiment, Study, round_estimates
from protocol.arrays import Floats, Ints
from protocol.limits import MAX_FETCHED_ROWS
from protocol.paper.engine.rule import Picks

_RHO = 0.9
_K = 5
# In the binary example, Bob's bit differs from Alice's with this probability.
_FLIP = 0.25
_LARGE_BLOCK = 4096


class _BinaryTail(NamedTuple):
    """The blocks of ±1 whose standard sum passes a threshold, by their count of +1."""

    ones: Ints
    sums: Floats
    probabilities: Floats


def unknown_law(study: Study) -> Claim:
    """Check that block sums approach the Gaussian figures, for a bounded law and a skewed one."""
    claim = Claim("blocks", f"Theorem 5: sums of M samples, k = {_K}, rho = {_RHO}")
    claim.x_label = "block size M"
    claim.y_label = "mean squared error"
    t, s = theory.threshold(_K), theory.threshold_moments(_K).mean
    gaussian = theory.threshold_variance(_RHO, _K)
    sizes = [4, 16, 64, 256, 1024]
    for family, name, tail in (("binary", "binary", _binary), ("expon", "skewed", _exponential)):
        curve = claim.curve(name)
        for block in sizes:
            # Blocks above 256 get fewer rounds, so that each takes about as long.
            rounds = study.trials(2000) * 256 // max(block, 256)
            experiment = Experiment("threshold", family, _RHO, index_bits=_K, block=block)
            run = experiment.rounds(rounds, study)
            mean, second = tail(t, block)
            exact = (1 - _RHO**2 + _RHO**2 * (second - 2 * mean * s + s * s)) / (s * s)
            label = f"{name}, M = {block}"
            claim.check(f"bias, {label}", "scan", run.bias, "=", _RHO * (mean / s - 1))
            claim.check(f"error, {label}", "scan", run.squared_error, "=", exact)
            curve.add(block, run.squared_error, exact)
        ratio = run.squared_error.scaled(1 / gaussian)
        claim.check(f"over the Gaussian figure, {label}", "scan", ratio, "=", 1, slack=0.05)
        first, last = (abs(curve.exact[at] / gaussian - 1) for at in (0, -1))
        claim.check(f"gap to it, {label} against 4", "exact", Measured(last), "<=", first / 4)
    claim.reference("Gaussian", list(map(float, sizes)), [gaussian] * len(sizes))
    return claim


def _binary_tail(t: float, block: int) -> _BinaryTail:
    """Return the law of a block's sum above t."""
    ones = np.arange(block + 1)
    sums = (2 * ones - block) / math.sqrt(block)
    log_ways = gammaln(block + 1) - gammaln(ones + 1) - gammaln(block - ones + 1)
    probabilities = np.exp(log_ways - block * math.log(2))
    passes = sums > t
    return _BinaryTail(ones[passes], sums[passes], probabilities[passes])


def _binary(t: float, block: int) -> tuple[float, float]:
    """Return the first two moments of a binary block's sum, given that it passes t."""
    _, sums, mass = _binary_tail(t, block)
    return float(mass @ sums / mass.sum()), float(mass @ sums**2 / mass.sum())


def _exponential(t: float, block: int) -> tuple[float, float]:
    """Return the same for exponential samples, whose sum has a gamma law."""
    tails = gammaincc(block + np.arange(3), block + t * math.sqrt(block))
    first, second = block * tails[1] / tails[0], block * (block + 1) * tails[2] / tails[0]
    return (first - block) / math.sqrt(block), (second - 2 * block * first + block**2) / block


def binary_example(study: Study) -> Claim:
    """Check that for binary data, indices of block sums beat sending the raw bits."""
    claim = Claim("binary", f"The doubly symmetric binary pair, p = {_FLIP}: estimating p")
    rho, per_bit = 1 - 2 * _FLIP, _FLIP * (1 - _FLIP)
    raw = Experiment("max", "binary", rho, marginal="binary").rounds(study.trials(8000), study)
    # Since p = (1 - rho) / 2, a squared error in p is a quarter of that in rho.
    one_bit = raw.squared_error.scaled(1 / 4)
    claim.check("bias, raw bits", "scan", raw.bias, "=", 0)
    claim.check("variance, one raw bit", "scan", one_bit, "=", per_bit)
    blocks, bits = claim.curve(f"sums of {_LARGE_BLOCK}"), claim.curve("raw bits")
    for k in (4, 8, 16, 32, 64):
        error = _large_blocks(k, rho, study)
        exact = theory.threshold_variance(rho, k) / 4
        claim.check(f"blocks, k = {k}", "law", error, "=", exact, slack=0.05 * exact)
        blocks.add(k, error, exact)
        bits.add(k, one_bit.scaled(1 / k), per_bit / k)
    claim.check(f"blocks over raw bits, k = {k}", "law", error.over(one_bit).scaled(k), "<=", 1)
    claim.reference("p (1 - p) / (2 k ln 2)", bits.x, [per_bit / k / math.log(4) for k in bits.x])
    return claim


def _large_blocks(k: int, rho: float, study: Study) -> Measured:
    """Measure the squared error in p, with each chosen sum drawn from its binomial law."""
    block, rng = _LARGE_BLOCK, study.rng
    experiment = Experiment("threshold", "binary", rho, index_bits=k, block=block)
    rounds = MAX_FETCHED_ROWS // block
    plan = experiment.plan(rounds)
    rule = plan.choice.rule
    ones, sums, mass = _binary_tail(rule.reach, block)
    errors = []
    for _ in range(study.trials(2)):
        chosen = rng.choice(len(ones), rounds, p=mass / mass.sum())
        gaps = [[wait] for wait in waits(float(mass.sum()), rounds, rng)]
        body, _ = experiment.transmit(plan, Picks(rule.places(gaps), sums[chosen, None]))
        bobs = rng.binomial(ones[chosen], 1 - _FLIP) + rng.binomial(block - ones[chosen], _FLIP)
        values = (2 * bobs[:, None] - block) / math.sqrt(block)
        errors.append((round_estimates(body, values) - rho) / 2)
    return squared_error(np.concatenate(errors))
