import numpy as np
import pytest

import corrwire
from protocol.errors import MismatchError
from tests.trials import Trials, partners, pearson

X = np.random.default_rng(0).standard_normal(3000)
Y = partners(X, 0.6, 30)


def frames(x, seeds, **options):
    options = {"bytes": 51, "effort": "low"} | options
    return [corrwire.encode(x, seed=seed, **options) for seed in seeds]


@pytest.mark.long
def test_eight_messages_have_an_eighth_of_the_variance():
    messages = frames(X, range(256, 256 + 8 * 20))
    results = [corrwire.estimate(Y, messages[at : at + 8]) for at in range(0, len(messages), 8)]
    pooled = Trials.of(results, 0.6)
    single = Trials.of([corrwire.estimate(Y, message) for message in messages[:40]], 0.6)
    pooled.assert_honest()
    assert np.mean(pooled.stated**2) < np.mean(single.stated**2) / 7.7
    assert sum(bool(result.warnings) for result in results) <= 1
    assert (results[0].messages, results[0].bits["total"]) == (8, 8 * 408)


@pytest.mark.long
def test_unlike_messages_are_weighed_by_their_precision():
    results = []
    for seed in range(0, 45, 3):
        messages = frames(X, [seed], bytes=200) + frames(X, [seed + 1], scheme="max")
        results.append(corrwire.estimate(Y, messages + frames(X, [seed + 2], expect=0.95)))
    Trials.of(results, 0.6).assert_honest()
    assert (results[-1].standard_error < corrwire.estimate(Y, messages[0]).standard_error).all()


@pytest.mark.long
def test_messages_that_cover_gaps_pool_before_the_ratio():
    x, y = X.copy(), Y[:, :4].copy()
    x[:600], y[2000:] = np.nan, np.nan
    messages = frames(x, range(4 * 110), bytes=44)
    results = [corrwire.estimate(y, messages[at : at + 4]) for at in range(0, len(messages), 4)]
    Trials.of(results, pearson(x[600:2000], y[600:2000])).assert_honest()


def test_a_duplicate_counts_once_and_order_does_not_matter():
    a, b = frames(X, [1, 2])
    once, twice = corrwire.estimate(Y, [a, b]), corrwire.estimate(Y, [b, a, b])
    assert (once.id, once.bits) == (twice.id, twice.bits)
    assert corrwire.estimate(Y, [a, a]).id == corrwire.estimate(Y, a).id != once.id


@pytest.mark.parametrize(
    ("other", "options", "cause"),
    [
        (X[:-1], {"seed": 2}, "different rows"),
        (np.column_stack([X, X**2]), {"seed": 2}, "different columns"),
        (X, {"seed": 1, "bytes": 60}, "same seed"),
        (X, {"seed": 2, "target": "population"}, "population"),
    ],
)
def test_messages_that_cannot_pool_are_refused(other, options, cause):
    message = corrwire.encode(other, **{"effort": "low"} | options)
    with pytest.raises(MismatchError, match=cause):
        corrwire.estimate(Y, [*frames(X, [1]), message])


def test_population_messages_repeat_each_other_whatever_the_seed():
    with pytest.raises(MismatchError, match="repeat each other"):
        corrwire.estimate(Y, frames(X, [1, 2], target="population"))


def test_disagreement_is_a_warning_and_widens_the_interval():
    agreeing = corrwire.estimate(Y[:, 0], frames(X, [1, 2]))
    result = corrwire.estimate(Y[:, 0], frames(X, [1]) + frames(X[::-1], [2]))
    assert "disagree" in result.warnings[0]
    assert result.standard_error > 3 * agreeing.standard_error
