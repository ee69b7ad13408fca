"""Several columns on Alice's side."""

import numpy as np
import pytest

import corrwire
from tests.trials import Trials, pearson

RNG = np.random.default_rng(1)
FACTORS = RNG.standard_normal((2500, 3))
RELATED = FACTORS[:, :1] + FACTORS * [0, 0.5, 0.3]
DEPENDENT = np.column_stack([RELATED, RELATED[:, 0] + RELATED[:, 1], -RELATED[:, 2]])
EXPLAINED = RELATED[:, 1:2] - 0.5 * RELATED[:, 2:]
NOISE = RNG.standard_normal((2500, 16))


def components(message):
    return corrwire.inspect(message)["parameters"]["joint_components"]


@pytest.mark.long
@pytest.mark.parametrize("options", [{}, {"expect": 0.9}, {"scheme": "stopping-set"}])
def test_dependent_columns_get_honest_intervals_no_wider_than_needed(options):
    y = EXPLAINED + NOISE * np.geomspace(0.4, 4, 16)
    trials = Trials.run(DEPENDENT, y, pearson(DEPENDENT, y), 50, **options)
    trials.assert_honest()
    assert np.mean(trials.width / trials.stated) < 1.05 * 2 * 1.96
    assert components(corrwire.encode(DEPENDENT, effort="low", **options)) == 3


@pytest.mark.long
@pytest.mark.parametrize("noise", [0, 0.03, 0.1])
def test_a_column_that_hers_all_but_explain_is_still_covered(noise):
    y = EXPLAINED + noise * NOISE
    trials = Trials.run(RELATED, y, pearson(RELATED, y), 40)
    trials.assert_unbiased()
    # Bob cannot measure how little is left unexplained, so he errs on the wide side.
    trials.assert_covers(widest=3.5)
    assert trials.rms < 0.004


def test_joint_coding_beats_even_ideal_separate_codes():
    y = EXPLAINED + 0.3 * NOISE
    truth = pearson(RELATED, y)
    ideal = np.mean(1 - truth**2) / (2500 * (4 ** (2720 / 3 / 2500) - 1))
    assert Trials.run(RELATED, y, truth, 10).rms ** 2 < ideal / 1.5


@pytest.mark.long
def test_columns_go_separately_when_the_matrix_would_cost_too_much():
    message = corrwire.encode(NOISE, bytes=200, effort="low")
    assert components(message) == 0
    y = NOISE[:, :3] + NOISE[:, 1:4]
    Trials.run(NOISE, y, pearson(NOISE, y), 12, bytes=200).assert_honest()


@pytest.mark.long
def test_a_nearly_dependent_column_is_not_biased_by_leaving_its_component_out():
    x = np.column_stack([FACTORS[:, 0], FACTORS[:, 0] + 0.002 * FACTORS[:, 1]])
    assert components(corrwire.encode(x, effort="low")) == 1
    y = FACTORS[:, :1] + NOISE * 0.1 + FACTORS[:, 1:2]
    trials = Trials.run(x, y, pearson(x, y), 60)
    trials.assert_unbiased()
    trials.assert_covers()


def test_constant_columns_are_null_and_cost_no_precision():
    x = np.column_stack([np.full(2500, 0.1), RELATED[:, 0], np.full(2500, np.nan)])
    with pytest.warns(corrwire.CorrwireWarning, match="constant"):
        message = corrwire.encode(x, effort="low")
    result = corrwire.estimate(np.column_stack([NOISE[:, 0], np.ones(2500)]), message)
    assert np.isnan(result.correlation).tolist() == [[True, True], [False, True], [True, True]]
    assert result.to_dict()["low"][0] == [None, None]
    assert sum("constant" in warning for warning in result.warnings) == 3
    assert result.standard_error[1, 0] < 0.013


@pytest.mark.filterwarnings("ignore::corrwire.CorrwireWarning")
@pytest.mark.parametrize("rows", [1, 50])
def test_a_table_of_constants_is_a_short_message_and_all_null(rows):
    message = corrwire.encode(np.ones((rows, 2)))
    assert len(message) <= 8
    assert np.isnan(corrwire.estimate(NOISE[:rows, 0], message).high).all()
