"""Additive noise with a known marginal: how the tail sets the rate, and the quantised estimator."""

import math

from corrwire import theory
from corrwire.reproduce.findings import Claim, Curve
from corrwire.reproduce.gaussian import RHO
from corrwire.reproduce.simulation import Experiment, Study, check_exact

_ALPHA = 6
_PARETO = f"pareto:{_ALPHA}"


def _curve(claim: Claim, marginal: str, sizes: tuple[int, ...], study: Study) -> Curve:
    """Measure the threshold estimator under a marginal, at each size of index."""
    curve = claim.curve(marginal)
    for k in sizes:
        experiment = Experiment("threshold", marginal, RHO, index_bits=k, marginal=marginal)
        run = experiment.rounds(study.trials(5000), study)
        exact = theory.threshold_variance(RHO, k, marginal)
        check_exact(claim, f"{marginal}, k = {k}", run, exact)
        curve.add(run.bits, run.squared_error, exact)
    return curve


def tails(study: Study) -> Claim:
    """Check how the variance falls with k for each weight of tail, and Pareto's floor."""
    claim = Claim("tails", f"The threshold estimator under a known marginal, rho = {RHO}")
    sizes = (8, 32, 256, 1000)
    # The variance should fall as this power of k. Once the tail is as heavy as Laplace's, the
    # chosen sample's own scatter is the larger part, and that falls as k^-2.
    powers = {"light": -0.5, "gaussian": -1, "laplace": -2, "stretched": -2}
    for marginal, power in powers.items():
        curve = _curve(claim, marginal, sizes, study)
        claim.check(f"power of k, {marginal}", "law", curve.slope(), "=", power, slack=0.02)
        if marginal == "laplace":
            scaled = curve.last.scaled(sizes[-1] ** 2)
            limit = (2 - RHO**2) / math.log(2) ** 2
            claim.check("k² variance, laplace", "law", scaled, "=", limit, slack=0.01 * limit)
    curve = _curve(claim, _PARETO, sizes, study)
    floor = RHO**2 / (_ALPHA * (_ALPHA - 2))
    claim.check("floor, pareto", "law", curve.last, "=", floor)
    # A law from SciPy is checked only against its exact variance, which `_curve` does.
    _curve(claim, "gamma:3", (8, 20), study)
    return claim


def quantized(study: Study) -> Claim:
    """Check that sending the value too makes the error fall exponentially on Pareto tails."""
    claim = Claim("quantized", f"Sending the value too: Pareto with alpha = {_ALPHA}, rho = {RHO}")
    claim.log_x = False
    curve = claim.curve("quantized")
    bounds = []
    for k in (10, 20, 40, 80, 120):
        value_bits = k // (_ALPHA - 1)
        sizes = {"index_bits": k - value_bits, "value_bits": value_bits}
        experiment = Experiment("quantized", _PARETO, RHO, marginal=_PARETO, **sizes)
        run = experiment.rounds(study.trials(8000), study)
        exact = theory.quantized_error(RHO, k - value_bits, value_bits, _PARETO)
        check_exact(claim, f"k = {k}", run, exact.unbiased_variance)
        curve.add(run.bits, run.squared_error, exact.unbiased_variance)
        # Multiplying the gain back in gives the paper's own estimator.
        literal = run._replace(errors=(run.errors + RHO) * exact.gain - RHO)
        bounds.append(theory.quantized_bound(RHO, k - value_bits, value_bits, _ALPHA))
        claim.check(
            f"the paper's bound, k = {k}", run.method, literal.squared_error, "<=", bounds[-1]
        )
        if k == 10:
            claim.check("bias without the gain, k = 10", "scan", literal.bias, "=", exact.bias)
    extra_bits = curve.x[-1] - curve.x[-2]
    rate = curve.last_log_ratio().scaled(-1 / math.log(2) / extra_bits)
    # The paper's proposition on Pareto tails gives this many halvings of the error for each bit.
    limit = 2 / _ALPHA * (_ALPHA - 2) / (_ALPHA - 1)
    claim.check("halvings a bit", "law", rate, "=", limit, slack=0.01 * limit)
    claim.reference("the paper's bound", curve.x, bounds)
    plain = [theory.threshold_variance(RHO, k, _PARETO) for k in curve.x]
    claim.reference("the index alone", curve.x, plain)
    return claim
