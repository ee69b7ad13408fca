"""Every coder's intervals are honest, and these trials would notice if they were not."""

from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter

import corrwire
from protocol.paper.engine.indices import Indices
from protocol.sample.bands.reading import BandedProbes
from protocol.sample.codewords import MixedProbes
from protocol.sample.covered import CommonSums
from tests.trials import Trials, pearson

ROWS = 600
NOISE = np.random.default_rng(0).standard_normal((ROWS, 43))
SMOOTH = lfilter([1], [1, -0.97], NOISE, axis=0)
# The method in which each kind of probe works out its estimate and its variance.
MIXED, BANDED = (MixedProbes, "_cosines"), (BandedProbes, "evidence")


@dataclass
class Coder:
    """A way to reach one coder. `shows` is a parameter that only its messages have."""

    name: str
    table: np.ndarray
    source_of_evidence: tuple
    shows: str
    options: dict = field(default_factory=dict)
    columns: int = 1

    def trials(self):
        hers = self.table[:, :1] + self.table[:, 1 : 1 + self.columns] / 2
        his = hers[:, :1] / 2 + self.table[:, 3:]
        options = {"bytes": 60 * self.columns, "effort": "low"} | self.options
        assert corrwire.inspect(corrwire.encode(hers, **options))["parameters"][self.shows]
        return Trials.run(hers, his, pearson(hers, his), 14, **options)


CODERS = [
    Coder("flat", NOISE, MIXED, "state_bits", {"compat": 1}),
    Coder("flat, joint", NOISE, MIXED, "joint_components", {"compat": 1}, columns=2),
    Coder("bands", SMOOTH, BANDED, "bands", {"scheme": "trellis"}),
    Coder("bands, joint", SMOOTH, BANDED, "joint_components", {"scheme": "trellis"}, columns=2),
    Coder("small", SMOOTH, (CommonSums, "evidence"), "head", {"bytes": 24}),
    Coder("max", NOISE, MIXED, "rounds", {"scheme": "max"}),
    Coder("threshold", NOISE, MIXED, "rounds", {"scheme": "threshold"}),
    Coder("quantized", NOISE, MIXED, "value_bits", {"scheme": "quantized"}),
    Coder("stopping-set", NOISE, MIXED, "strong_bits", {"scheme": "stopping-set"}, columns=2),
]
each_coder = pytest.mark.parametrize("coder", CODERS, ids=lambda coder: coder.name)
each_rule = pytest.mark.parametrize("scheme", ["max", "threshold", "quantized", "stopping-set"])


def halve_the_variance(evidence):
    return replace(evidence, variance=lambda r: evidence.variance(r) / 2)


def add_a_standard_error(evidence):
    return replace(evidence, estimate=evidence.estimate + evidence.deviation)


each_error = pytest.mark.parametrize("error", [halve_the_variance, add_a_standard_error])


def plant(monkeypatch, owner, method, error):
    honest = getattr(owner, method)
    monkeypatch.setattr(owner, method, lambda *arguments: error(honest(*arguments)))


@cache
def population_runs(scheme):
    """Messages about Gaussian rows, each with Bob's 30 columns, whose rho is 0.3."""
    runs = []
    for seed in range(14):
        rows = np.random.default_rng(seed).standard_normal((1500, 31))
        options = {"scheme": scheme, "target": "population", "index_bits": 5, "rounds": 20}
        his = 0.3 * rows[:, :1] + np.sqrt(1 - 0.3**2) * rows[:, 1:]
        runs.append((his, corrwire.encode(rows[:, 0], **options)))
    return runs


def population_trials(scheme):
    return Trials.of([corrwire.estimate(*run) for run in population_runs(scheme)], 0.3)


@each_coder
def test_a_sample_coder_is_honest(coder):
    coder.trials().assert_honest()


@each_rule
def test_a_population_coder_is_honest(scheme):
    population_trials(scheme).assert_honest()


@pytest.mark.long
@each_coder
@each_error
def test_an_error_planted_in_a_sample_coder_is_caught(monkeypatch, coder, error):
    plant(monkeypatch, *coder.source_of_evidence, error)
    trials = coder.trials()
    for check in (trials.assert_honest, trials.assert_covers):
        with pytest.raises(AssertionError):
            check()


@pytest.mark.long
@each_rule
@each_error
def test_an_error_planted_in_a_population_coder_is_caught(monkeypatch, scheme, error):
    plant(monkeypatch, Indices, "evidence", error)
    trials = population_trials(scheme)
    for check in (trials.assert_honest, trials.assert_covers):
        with pytest.raises(AssertionError):
            check()


def made_up_trials(covered, width):
    errors = np.random.default_rng(0).normal(0, 0.01, (40, 1))
    return Trials(errors, np.full((40, 1), 0.01), covered, np.full((40, 1), width))


def test_neither_low_coverage_nor_a_vague_interval_passes_for_honest():
    seeds = np.arange(40)[:, None]
    made_up_trials(seeds < 38, 0.04).assert_covers()
    for covered, width in ((seeds < 28, 0.04), (seeds < 40, 2.0)):
        with pytest.raises(AssertionError):
            made_up_trials(covered, width).assert_covers()
