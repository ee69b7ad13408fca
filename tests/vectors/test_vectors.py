"""Messages of format version 1, which every later release must read the same way."""

import json

import numpy as np
import pytest

import corrwire
from protocol.errors import MessageError
from tests.vectors.cases import CASES, alice, bob
from tests.vectors.make import PATH

VECTORS = json.loads(PATH.read_text())


@pytest.mark.parametrize("case", CASES, ids=str)
def test_a_good_vector_gives_its_fields_and_its_estimate(case):
    vector = VECTORS["good"][case.name]
    message = bytes.fromhex(vector["hex"])
    fields, expected = corrwire.inspect(message), vector["fields"]
    for name in ("scheme", "target", "seed", "columns", "rows", "keys", "window", "bits"):
        assert fields[name] == expected[name]
    result = corrwire.estimate(bob(case), message, **case.source)
    for name in ("unclipped", "standard_error"):
        np.testing.assert_allclose(getattr(result, name), np.array(vector[name], float), atol=1e-7)

    his = bob(case).to_pandas().y
    if window := case.window:
        unit = 60_000_000 if window.timed else 1
        his = his[window.start // unit : window.stop // unit]
    truth = [column.corr(his) for _, column in alice(case).to_pandas().iloc[:, :2].items()]
    for place in range(min(case.columns, 2)):
        assert abs(result.unclipped[place, 0] - truth[place]) < 4 * result.standard_error[place, 0]


@pytest.mark.parametrize("name", VECTORS["bad"])
def test_a_bad_vector_is_refused_for_its_cause(name):
    with pytest.raises(MessageError, match=VECTORS["bad"][name]["cause"]):
        corrwire.inspect(bytes.fromhex(VECTORS["bad"][name]["hex"]))
