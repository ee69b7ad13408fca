"""Additive noise with a known marginal: how the tail sets the rate, and the quantised estimator."""

import math

from corrwire import theory
from corrwire.reproduce.findings import Claim, Curve, Measured
from corrwire.reproduce.gaussian import RHO, SIZES
from corrwire.reproduce.simulation import Experiment, Study, check_exact

_ALPHA = 6
_PARETO = f"pareto:{_ALPHA}"


def _curve(claim: Claim, marginal: str, sizes: tuple[int, ...], study: Study) -> Curve:
    curve = claim.curve(marginal)
    for k in sizes:
        experiment = Experiment("threshold", marginal, RHO, index_bits=k, marginal=marginal)
        outcome = experiment.rounds(study.trials(5000), study)
        exact = theory.threshold_variance(RHO, k, marginal)
        check_exact(claim, f"{marginal}, k = {k}", outcome, exact)
        curve.add(outcome.bits, outcome.squared_error, exact)
    return curve


def tails(study: Study) -> Claim:
    claim = Claim("tails", f"The threshold estimator under a known marginal, rho = {RHO}")
    sizes = (8, 32, 256, 1000)
    for marginal, power in (("light", -0.5), ("gaussian", -1), ("laplace", -2), ("stretched", -2)):
        curve = _curve(claim, marginal, sizes, study)
        claim.check(f"power of k, {marginal}", "law", curve.slope(), "=", power, slack=0.02)
        if marginal == "laplace":
            scaled = Measured(curve.y[-1], curve.error[-1]).scaled(sizes[-1] ** 2)
            limit = (2 - RHO**2) / math.log(2) ** 2
            claim.check("k² variance, laplace", "law", scaled, "=", limit, slack=0.01 * limit)
    curve = _curve(claim, _PARETO, sizes, study)
    floor = RHO**2 / (_ALPHA * (_ALPHA - 2))
    claim.check("floor, pareto", "law", Measured(curve.y[-1], curve.error[-1]), "=", floor)
    _curve(claim, "gamma:3", (SIZES[1], SIZES[2]), study)
    return claim


def quantized(study: Study) -> Claim:
    claim = Claim("quantized", f"Sending the value too: Pareto with alpha = {_ALPHA}, rho = {RHO}")
    claim.log_x = False
    curve, bounds = claim.curve("quantized"), []
    for k in (10, 20, 40, 80, 120):
        value_bits = k // (_ALPHA - 1)
        sizes = {"index_bits": k - value_bits, "value_bits": value_bits}
        experiment = Experiment("quantized", _PARETO, RHO, marginal=_PARETO, **sizes)
        outcome = experiment.rounds(study.trials(8000), study)
        exact = theory.quantized_error(RHO, k - value_bits, value_bits, _PARETO)
        check_exact(claim, f"k = {k}", outcome, exact.unbiased_variance)
        curve.add(outcome.bits, outcome.squared_error, exact.unbiased_variance)
        # Multiplying the gain back in gives the paper's own estimator.
        literal = outcome._replace(errors=(outcome.errors + RHO) * exact.gain - RHO)
        bounds.append(theory.quantized_bound(RHO, k - value_bits, value_bits, _ALPHA))
        claim.check(
            f"the paper's bound, k = {k}", outcome.method, literal.squared_error, "<=", bounds[-1]
        )
        if k == 10:
            claim.check("bias without the gain, k = 10", "scan", literal.bias, "=", exact.bias)
    rate = curve.fall().scaled(-1 / math.log(2) / (curve.x[-1] - curve.x[-2]))
    limit = 2 / _ALPHA * (_ALPHA - 2) / (_ALPHA - 1)
    claim.check("halvings a bit", "law", rate, "=", limit, slack=0.01 * limit)
    claim.reference("the paper's bound", curve.x, bounds)
    plain = [theory.threshold_variance(RHO, k, _PARETO) for k in curve.x]
    claim.reference("the index alone", curve.x, plain)
    return claim
