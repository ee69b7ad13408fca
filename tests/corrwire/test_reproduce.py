import json

import numpy as np
import pytest
from typer.testing import CliRunner

from corrwire import theory
from corrwire.cli import app
from corrwire.reproduce import reproduce
from corrwire.reproduce.findings import Check
from corrwire.reproduce.simulation import Experiment, Study
from protocol.paper.engine.scalar import ScalarRule

# The claims left out only repeat these at other settings, or what tests/bob checks.
CLAIMS = ["threshold", "stopping-set", "blocks", "binary", "tails", "quantized", "shortcut"]


@pytest.mark.long
@pytest.mark.parametrize("name", CLAIMS)
def test_the_claim_holds(name):
    (claim,) = reproduce([name], quick=True, seed=0)
    assert claim.checks and [check for check in claim.checks if not check.passed] == []


def test_a_verdict_follows_the_error_and_the_relation():
    assert Check("", "law", 1.04, 0.01, "=", 1).passed
    assert not Check("", "law", 1.05, 0.01, "=", 1).passed
    assert not Check("", "law", float("nan"), 0.01, "=", 1).passed
    assert not Check("", "law", 0.61, 0.1, "<=", 0.6).passed


def test_single_round_messages_have_the_exact_variance():
    experiment = Experiment("threshold", "gaussian", 0.9, index_bits=1000, two_sided=True)
    outcome = experiment.messages(800, Study(True, np.random.default_rng(0)))
    value, error = outcome.squared_error
    assert abs(value - theory.threshold_variance(0.9, 1000, two_sided=True)) < 4 * error
    assert outcome.bits == pytest.approx(1001.03, abs=0.2)


@pytest.mark.long
def test_the_command_writes_results_and_plots(tmp_path):
    arguments = ["reproduce", "--quick", "--only", "vector-y", "--json", "--out", str(tmp_path)]
    run = CliRunner().invoke(app, arguments)
    assert run.exit_code == 0
    assert json.loads(run.stdout) == json.loads((tmp_path / "results.json").read_text())
    assert (tmp_path / "vector-y.png").read_bytes().startswith(b"\x89PNG")


def test_an_estimator_that_is_off_by_three_percent_fails_the_command(monkeypatch):
    honest = ScalarRule.divisors
    monkeypatch.setattr(ScalarRule, "divisors", lambda self, levels: 1.03 * honest(self, levels))
    run = CliRunner().invoke(app, ["reproduce", "--quick", "--only", "vector-y"])
    assert run.exit_code == 1
    assert "FAIL" in run.stdout and "drawn from their" in run.stdout
