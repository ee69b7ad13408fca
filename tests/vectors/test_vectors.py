"""Messages of format version 1, which every later release must read the same way."""

import numpy as np
import pytest

import corrwire
from tests.vectors.cases import CASES, alice, bob
from tests.vectors.checking import EVERY_CASE, VECTORS, check, estimated, stored
from tests.vectors.make import encoded

WRITTEN = [case for case in CASES if not case.body]


@pytest.mark.parametrize("case", EVERY_CASE, ids=str)
def test_a_vector_is_read_as_it_was_written(case):
    check(case)


def test_no_stored_vector_has_lost_its_case():
    assert set(VECTORS["good"]) == {case.name for case in CASES}


@pytest.mark.parametrize("case", [case for case in WRITTEN if not case.refused], ids=str)
def test_a_vector_is_near_the_truth(case):
    hers, his = alice(case).to_pandas(), bob(case).to_pandas()
    his = his.y.set_axis(range(*case.bob_rows or [case.rows])).shift(-case.lag)
    if window := VECTORS["good"][case.name]["fields"]["window"]:
        unit = 60_000_000 if window["timed"] else 1
        his = his[window["start"] // unit : window["stop"] // unit]
    if case.reading:
        # Rows are a minute apart, from midnight.
        size, shift = {"a doubt": (1440, 720), "ends of hours": (60, 59)}.get(case.name, (1440, 0))
        hers, his = (
            side.groupby((side.index + shift) // size).mean() for side in (hers[["x1"]], his)
        )
    is_spearman = case.options.get("ranks") and not case.options.get("diff")
    method = "spearman" if is_spearman else "pearson"
    truth = hers.iloc[:, : min(case.columns, 2)].corrwith(his, method=method).to_numpy()
    unclipped, error = (
        np.array(VECTORS["good"][case.name][name][: len(truth)]).ravel()
        for name in ("unclipped", "standard_error")
    )
    assert (abs(unclipped - truth) < 4 * error).all()


def test_the_vectors_of_the_exact_body_have_it():
    for case in CASES:
        is_exact = VECTORS["good"][case.name]["fields"]["scheme"] == "exact"
        assert is_exact == case.name.startswith("exact"), case


def test_a_degenerate_ratio_gives_the_whole_interval():
    (case,) = (case for case in CASES if case.name == "degenerate")
    result = estimated(case, stored(case))
    assert (result.low[0, 0], result.high[0, 0]) == (-1, 1)


@pytest.mark.parametrize("case", [case for case in WRITTEN if case.compat], ids=str)
def test_the_same_input_gives_the_same_bytes(case):
    """The search is in single precision, but four OpenBLAS kernels all gave these bytes."""
    for message, expected in zip(encoded(case), stored(case), strict=True):
        assert corrwire.inspect(message) == corrwire.inspect(expected)
        assert message == expected
