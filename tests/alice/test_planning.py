import io
import json
import math

import numpy as np
import pytest

import corrwire
from protocol.errors import BudgetError
from protocol.message import decode
from protocol.options import LINK_BYTES
from tests.corrwire.terminal import piped

RNG = np.random.default_rng(0)
NOISE = RNG.standard_normal((3000, 2))
WALK = NOISE[:, 0].cumsum()


def as_csv(values):
    np.savetxt(text := io.StringIO(), values, delimiter=",")
    return text.getvalue()


def worst_error(message, rows):
    decoded = decode(message)
    probes = decoded.body.probes(decoded.space(rows))
    return math.sqrt(max(probes.in_rows(c)[1] for c in range(decoded.header.columns)))


@pytest.mark.long_after_first
@pytest.mark.parametrize(
    ("values", "options"),
    [(WALK, {"error": 0.01}), (NOISE, {"bytes": 100}), (WALK, {"bytes": 80, "fit": True})],
)
def test_a_plan_from_a_pipe_is_that_of_the_messages_that_encode_writes(values, options):
    text, options = as_csv(values), options | {"effort": "low"}
    flags = [f"--{name}" if on is True else f"--{name}={on}" for name, on in options.items()]
    planned = json.loads(piped("plan", "-", "--json", *flags, input=text).stdout)
    assert planned.keys() == json.loads(piped("plan", "--rows", 99, "--json").stdout).keys()
    message = corrwire.encode(io.StringIO(text), **options)
    assert (planned["bytes"], planned["rows"]) == (len(message), len(values))
    assert planned["standard_error"]["0"] == pytest.approx(worst_error(message, len(values)))
    options |= {"bytes": None, "error": None}
    for link in LINK_BYTES:
        if planned["links"][link] is None:
            with pytest.raises(BudgetError):
                corrwire.encode(io.StringIO(text), link=link, **options)
            continue
        message = corrwire.encode(io.StringIO(text), link=link, **options)
        assert planned["links"][link] == pytest.approx(worst_error(message, len(values)))


@pytest.mark.parametrize("r", ["0", "0.6", "0.9"])
def test_bob_meets_the_worst_case_on_noise_and_no_more_on_a_series(r):
    for hers, least in ((NOISE[:, 0], 0.9), (WALK, 0.0)):
        planned = corrwire.plan(hers, bytes=200, effort="low")["standard_error"][r]
        his = float(r) * hers / hers.std() + math.sqrt(1 - float(r) ** 2) * NOISE[:, 1]
        result = corrwire.estimate(his, corrwire.encode(hers, bytes=200, effort="low"))
        assert least * planned < result.standard_error[0, 0] < 1.1 * planned


def test_a_series_needs_far_fewer_bytes_than_any_table_of_its_size():
    own, usual = (corrwire.plan(x, error=0.01, effort="low") for x in (WALK, len(WALK)))
    assert own["bytes"] < usual["bytes"] / 3 and own["standard_error"]["0"] < 0.0105


def test_a_population_is_planned_without_reading_it_all():
    source, options = "synthetic:gaussian,seed=1", {"bytes": 20, "index_bits": 8}
    planned = corrwire.plan(source, **options)
    message = corrwire.encode(source, **options)
    assert (planned["target"], planned["rows"]) == ("population", None)
    assert planned["bytes"] == len(message)
    assert planned["parameters"] == corrwire.inspect(message)["parameters"]


def test_a_link_that_is_too_small_is_named():
    text = as_csv(RNG.standard_normal((200, 30)))
    said = piped("plan", "-", "--effort", "low", input=text).stdout
    assert said.count("too few bytes") == 4


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((), "either"),
        (("-", "--rows", 10), "either"),
        (("--rows", 10, "--columns", "temp"), "is a count"),
        (("--rows", 10, "--key", "time"), "--key is about a SOURCE"),
        (("-",), "every column is constant"),
    ],
)
def test_mistakes(arguments, cause):
    with pytest.raises(corrwire.CorrwireError, match=cause):
        piped("plan", *arguments, input="a\n1\n1\n1\n")
