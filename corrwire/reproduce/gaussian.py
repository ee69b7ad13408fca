"""Theorems 1 to 3, the Golomb code, and the test of the shortcut against the real scan."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from corrwire import theory
from corrwire.reproduce.exact_laws import waits
from corrwire.reproduce.findings import Claim, Measured
from corrwire.reproduce.simulation import Experiment, Study, check_exact
from protocol.options import SchemeName
from protocol.paper.theory.geometric import golomb_modulus, mean_golomb_length
from protocol.wire.codes import Golomb
from protocol.wire.constants import MAX_INDEX_BITS

RHO = 0.6
SIZES = (4, 8, 20, 64, 256, 1000)


class _ShortcutCase(NamedTuple):
    """A scheme, a synthetic pair, and the options to run it with."""

    scheme: SchemeName
    family: str
    rho: str
    options: dict[str, Any]


def maximum(study: Study) -> Claim:
    """Check Theorem 1's variance, its rate and its efficiency."""
    claim = Claim("max", f"Theorem 1: the max estimator, rho = {RHO}")
    _scalar(claim, "max", theory.max_variance, study)
    _efficiency(claim, theory.cramer_rao_bound(RHO, theory.max_moments(SIZES[-1]).second))
    return claim


def threshold(study: Study) -> Claim:
    """Check Theorem 2's variance, its rate and its efficiency."""
    claim = Claim("threshold", f"Theorem 2: the threshold estimator, rho = {RHO}")
    _scalar(claim, "threshold", theory.threshold_variance, study)
    _efficiency(claim, theory.cramer_rao_bound(RHO, theory.threshold_moments(SIZES[-1]).second))
    return claim


def _scalar(claim: Claim, scheme: SchemeName, exact: Callable[..., float], study: Study) -> None:
    """Check a scheme against its exact variance, and against the limit of Zhang and Berger."""
    for two_sided in (False, True):
        curve = claim.curve("two-sided, with its sign bit" if two_sided else "one-sided")
        for k in (4, 8, 64) if two_sided else SIZES:
            experiment = Experiment(scheme, "gaussian", RHO, index_bits=k, two_sided=two_sided)
            run = experiment.rounds(study.trials(8000), study)
            variance = exact(RHO, k, two_sided=two_sided)
            label = f"k = {k} + sign" if two_sided else f"k = {k}"
            check_exact(claim, label, run, variance)
            curve.add(run.bits, run.squared_error, variance)
    limit = [theory.zhang_berger_variance(RHO, k) for k in SIZES]
    claim.reference("(1 - rho²) / (2 k ln 2)", list(SIZES), limit)
    curve = claim.curves[0]
    claim.check("power of k, from 256 to 1000", "law", curve.slope(), "=", -1, slack=0.02)
    ratio = curve.last.scaled(1 / limit[-1])
    claim.check("over Zhang-Berger, k = 1000", "law", ratio, "=", 1, slack=0.01)


def _efficiency(claim: Claim, bound: float) -> None:
    """Check that the claim's first curve ends at the Cramér-Rao bound."""
    curve = claim.curves[0]
    ratio = curve.last.scaled(1 / bound)
    claim.check("over Cramér-Rao, k = 1000", "law", ratio, "=", 1, slack=0.01)


def vector_y(study: Study) -> Claim:
    """Check that one index serves all of Bob's columns better than an index for each."""
    rho = (0.9, 0.5, -0.2)
    claim = Claim("vector-y", f"Theorem 3: one index for three columns of Bob's, rho = {rho}")
    claim.y_label = "total variance"
    curve = claim.curve("one shared index")
    for k in (8, 20, 64, 256):
        experiment = Experiment("threshold", "gaussian", "/".join(map(str, rho)), index_bits=k)
        run = experiment.rounds(study.trials(5000), study)
        total = sum(theory.threshold_variance(entry, k) for entry in rho)
        check_exact(claim, f"k = {k}", run, total)
        curve.add(run.bits, run.squared_error, total)
    apart = [sum(theory.threshold_variance(entry, k / 3) for entry in rho) for k in curve.x]
    claim.reference("an index for each column", curve.x, apart)
    ratio = run.squared_error.scaled(1 / apart[-1])
    claim.check(f"over an index each, k = {k}", "law", ratio, "=", 1 / 3, slack=0.02)
    covariance = np.outer(rho, rho) + np.diag(1 - np.square(rho))
    bound = theory.vector_y_cramer_rao_bound(rho, covariance, theory.threshold_moments(k).second)
    ratio = run.squared_error.scaled(1 / np.trace(bound))
    claim.check(f"over Cramér-Rao, k = {k}", "law", ratio, "=", 1, slack=0.03)
    return claim


def golomb(study: Study) -> Claim:
    """Check that the Golomb code wastes under a tenth of a bit."""
    claim = Claim("golomb", "The Golomb code's mean length, less the index's entropy")
    excess = {
        k: mean_golomb_length(golomb_modulus(k), theory.inverse_geometric_entropy(k)) - k
        for k in range(8, MAX_INDEX_BITS + 1)
    }
    claim.check("worst, k = 8 to 1000", "exact", Measured(max(excess.values())), "<=", 0.1)
    for k in (8, 9, 20, 1000):
        code = Golomb(golomb_modulus(k))
        p = theory.inverse_geometric_entropy(k)
        lengths = [code.length(wait) - k for wait in waits(p, study.trials(20_000), study.rng)]
        measured = Measured.mean_of(np.array(lengths, dtype=np.float64))
        claim.check(f"k = {k}", "law", measured, "=", excess[k])
    return claim


def shortcut(study: Study) -> Claim:
    """Check that picks drawn from their laws give the errors and the bits of a real scan."""
    claim = Claim("shortcut", "Drawing from the exact laws, over the real scan, at k = 6")
    cases = {
        "max": _ShortcutCase("max", "gaussian", "0.95", {}),
        "threshold + sign": _ShortcutCase("threshold", "gaussian", "0.95", {"two_sided": True}),
        "Laplace": _ShortcutCase("threshold", "laplace", "0.95", {"marginal": "laplace"}),
        "quantised Pareto": _ShortcutCase(
            "quantized", "pareto,alpha=9", "0.95", {"marginal": "pareto:9"}
        ),
        "stopping sets": _ShortcutCase(
            "stopping-set", "gaussian,columns=2", "0.95:0.1", {"b": 1.0}
        ),
    }
    for label, (scheme, family, rho, options) in cases.items():
        experiment = Experiment(scheme, family, rho, index_bits=6, **options)
        run = experiment.rounds
        count = study.trials(8000)
        if experiment.scheme.joint:
            run = experiment.messages
            count = study.trials(300)
        drawn, scanned = run(count, study, "law"), run(count, study, "scan")
        claim.check(
            f"error, {label}", "scan", drawn.squared_error.over(scanned.squared_error), "=", 1
        )
        # A Golomb word's length has a variance of 2, and there are two runs. Max has fixed words.
        error = 0.0 if scheme == "max" else (4 * len(experiment.truth) / count) ** 0.5
        bits = Measured(drawn.bits, error).scaled(1 / scanned.bits)
        claim.check(f"bits, {label}", "scan", bits, "=", 1, slack=1e-12)
    return claim
