"""Checks one stored vector against today's decoder, through the public API alone."""

import json
from pathlib import Path

import numpy as np
import pytest

import corrwire
import tests.vectors.lean as lean
import tests.vectors.small as small
from tests.vectors.cases import CASES, Case, alice, bob

PATH = Path(__file__).with_name("version-1.json")
VECTORS = json.loads(PATH.read_text())
# One vector sets every bit, so it lists all the doubts that version 0.2.0 could name.
RELEASED_DOUBTS = VECTORS["limits"]["digits of a delta code"]["fields"]["doubts"]
# A good vector is a Case. A lean frame, or one that needs no data, is its group and its name.
EVERY_CASE = [
    *((group, name) for group in ("limits", "bad") for name in VECTORS.get(group, ())),
    *(("lean", name) for name in lean.CASES),
    *(("small", name) for name in [*small.CASES, "rules"]),
    *CASES,
]


def check(case):
    """Raise AssertionError or CorrwireError if one of EVERY_CASE is not read as it was written."""
    if isinstance(case, Case):
        return _check_good(case)
    group, name = case
    if group == "lean":
        return lean.check(name)
    if group == "small":
        return small.check(name)
    vector = VECTORS[group][name]
    if group == "bad":
        return _check_refused(lambda: _inspected(vector["hex"]), vector["cause"])
    check_fields(_inspected(vector["hex"]), vector["fields"])
    return _check_refused(lambda: _inspected(vector["beyond"]))


def check_parsing(case):
    """The part of `check` that needs no data, for a good vector."""
    if isinstance(case, Case):
        check_fields(corrwire.inspect(stored(case)[0]), VECTORS["good"][case.name]["fields"])
    elif case[0] == "small":
        small.check_parsing(case[1])


def stored(case):
    vector = VECTORS["good"][case.name]
    return [bytes.fromhex(text) for text in (vector["hex"], *vector.get("pooled_with", ()))]


def estimated(case, messages):
    return corrwire.estimate(bob(case), messages, max_lag=10 if case.lag else None, **case.source)


def check_fields(found, expected, place="fields"):
    """A later release may show more fields, but must keep those that were stored."""
    if isinstance(expected, dict):
        for name, value in expected.items():
            assert isinstance(found, dict) and name in found, f"{place}.{name} is gone"
            check_fields(found[name], value, f"{place}.{name}")
    elif place == "fields.doubts":
        # A bit that had no name when the vector was stored may have been given one since.
        assert [name for name in found if name in expected or name in RELEASED_DOUBTS] == expected
    else:
        wanted = pytest.approx(expected, rel=1e-9, abs=0) if type(expected) is float else expected
        assert found == wanted, f"{place} is {found}, not {expected}"


def _check_good(case):
    vector, messages = VECTORS["good"][case.name], stored(case)
    check_parsing(case)
    result = estimated(case, messages)
    if case.options.get("gaps") == "none":
        assert result.low[0, 0] <= _true_r(case) <= result.high[0, 0]
    if case.refused:
        return None
    unclipped, error = (np.array(vector[name], float) for name in ("unclipped", "standard_error"))
    tolerance = 1e-9 if case.fixed else np.nanmin(error) / 10
    np.testing.assert_allclose(result.unclipped, unclipped, rtol=0, atol=tolerance)
    # Standard errors are not part of the format, and a later release may find better ones.
    if case.options.get("gaps") == "none":
        # These were widened by an assumption about rows that Bob can now measure.
        assert (result.standard_error <= 1.25 * error).all()
    else:
        np.testing.assert_allclose(result.standard_error, error, rtol=0.25, atol=1e-6)
    assert result.to_dict().get("lag") == vector.get("lag")


def _true_r(case):
    his = bob(case).to_pandas().y.set_axis(range(*case.bob_rows or [case.rows]))
    return alice(case).to_pandas().x1.corr(his)


def _inspected(text):
    return corrwire.inspect(bytes.fromhex(text))


def _check_refused(attempt, cause=""):
    try:
        attempt()
    except corrwire.CorrwireError as error:
        assert cause in str(error), f"refused for another cause: {error}"
    else:
        raise AssertionError("it was not refused")
