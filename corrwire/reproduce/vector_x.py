"""Theorem 4, and the baselines that it is compared with."""

import numpy as np

import corrwire
from corrwire import theory
from corrwire.reproduce.findings import Claim, Measured, squared_error
from corrwire.reproduce.simulation import Experiment, Study, check_exact
from protocol.options import SchemeName

_RHO = (0.95, 0.1)
_PAIR = "gaussian,columns=2"


def _spelled(rho: tuple[float, ...]) -> str:
    """Spell the correlations of Alice's columns as a synthetic source takes them."""
    return ":".join(map(str, rho))


def stopping_sets(study: Study) -> Claim:
    """Check Theorem 4 against its bounds, and against coding each column alone."""
    claim = Claim("stopping-set", f"Theorem 4: stopping sets, d = 2, rho = {_RHO}")
    claim.y_label = "total squared error"
    paper, best = claim.curve("the paper's split, b = 1"), claim.curve("the planned split and b")
    apart = claim.curve("threshold, per column")
    written = _spelled(_RHO)
    for k in (40, 200, 1000):
        exact_index_bits, _ = theory.paper_split(k, 2)
        index_bits = int(exact_index_bits)
        trials = study.trials(300)
        split = Experiment("stopping-set", _PAIR, written, index_bits=index_bits, split="paper")
        run = split.messages(trials, study)
        paper.add(run.bits, run.squared_error)
        planned = Experiment("stopping-set", _PAIR, written, index_bits=k // 2 - 4)
        chosen = planned.messages(trials, study)
        best.add(chosen.bits, chosen.squared_error)
        scalar = Experiment("threshold", _PAIR, written, index_bits=k // 2).rounds(
            4 * trials, study
        )
        exact = sum(theory.threshold_variance(rho, k // 2) for rho in _RHO)
        apart.add(scalar.bits, scalar.squared_error, exact)

        claim.check(f"bias, k = {k}", "law", run.bias, "=", 0)
        claim.check(f"per-column error, k = {k}", "law", scalar.squared_error, "=", exact)
        # The paper's k leaves out Alice's correlation matrix, so the baseline gets those bits too.
        rival = sum(theory.threshold_variance(rho, run.bits / 2) for rho in _RHO)
        claim.check(f"error, k = {k} and the matrix", "law", run.squared_error, "<=", rival)
    leading = [theory.stopping_set_leading_term(_RHO, k) for k in paper.x]
    claim.reference("Theorem 4's leading term", paper.x, leading)
    ratio = run.squared_error.scaled(1 / theory.stopping_set_leading_term(_RHO, k))
    claim.check(f"over the leading term, k = {k}", "law", ratio, "=", 1, slack=0.15)
    bound = theory.vector_x_cramer_rao_bound(_RHO, np.eye(2), index_bits)
    ratio = run.squared_error.scaled(1 / np.trace(bound))
    claim.check(f"over Cramér-Rao, k = {k}", "law", ratio, "=", 1, slack=0.1)

    joint, separate = (_whole_messages(name, study) for name in ("stopping-set", "threshold"))
    claim.check("340 bytes, all counted: over per-column", "scan", joint.over(separate), "<=", 0.6)
    return claim


def _whole_messages(scheme: SchemeName, study: Study) -> Measured:
    """Measure a scheme's squared error through the public API, with every bit counted."""
    errors, effort = [], "low" if study.quick else "normal"
    for _ in range(study.trials(50, times=8)):
        source = f"synthetic:{_PAIR},seed={study.seed()}"
        message = corrwire.encode(source, bytes=340, scheme=scheme, effort=effort)
        result = corrwire.estimate(f"{source},rho={_spelled(_RHO)}", message)
        errors.append(result.unclipped[:, 0] - _RHO)
    return squared_error(np.array(errors))


def transforms(study: Study) -> Claim:
    """Check that whitening helps for one pair of correlations, and hurts for another."""
    claim = Claim("transform", "No linear transform wins everywhere: Alice's columns correlate 0.6")
    claim.y_label = "total variance"
    variances, axes = np.linalg.eigh([[1, 0.6], [0.6, 1]])
    whitening = (axes / np.sqrt(variances)) @ axes.T
    for rho, whitening_wins in (((0.44, -0.44), True), ((0.88, 0.88), False)):
        measured = []
        for transform, inner in ((None, np.array(rho)), ("whiten", whitening @ rho)):
            label = f"{transform or 'as is'}, rho = {rho}"
            curve = claim.curve(label)
            for k in (8, 32, 128):
                run = Experiment(
                    "threshold",
                    f"{_PAIR},within=0.6",
                    _spelled(rho),
                    index_bits=k,
                    transform=transform,
                ).rounds(study.trials(2500), study)
                # Each column of either matrix B has unit length, so the variances simply add.
                exact = sum(theory.threshold_variance(entry, k) for entry in inner)
                curve.add(run.bits, run.squared_error, exact)
                if k == 8:
                    check_exact(claim, f"{label}, k = {k} each", run, exact)
            measured.append(run.squared_error)
        as_is, whitened = measured
        ratio = whitened.over(as_is)
        claim.check(
            f"whitened over as is, {rho}", "law", ratio, "<=" if whitening_wins else ">=", 1
        )
    return claim
