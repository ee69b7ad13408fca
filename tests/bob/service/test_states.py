"""A station's state, by the table in docs/stations.md."""

import pytest

from bob.service.senders import SenderEntry
from bob.service.states import Facts, Verdict, judge_result, judge_station, watched_pairs

LIMITS = SenderEntry.build(min_correlation=0.9, max_mean_difference=2)


def result(r=(0.95, 0.93, 0.97), offset=(0.1, -0.1, 0.3), warnings=()):
    found = {"alice_columns": ["temp"], "bob_columns": ["temp"], "warnings": list(warnings)}
    names = ["correlation", "low", "high"]
    if offset:
        names += ["mean_difference", "mean_difference_low", "mean_difference_high"]
    return found | {name: [[value]] for name, value in zip(names, r + offset, strict=True)}


@pytest.mark.parametrize(
    ("given", "state", "reason"),
    [
        ({}, "ok", ""),
        ({"r": (0.8, 0.7, 0.89)}, "drifted", "r of temp is 0.8, below 0.9"),
        ({"r": (0.85, 0.7, 0.91)}, "unsure", "may be below 0.9"),
        ({"r": (0.95, 0.89, 0.99)}, "unsure", "may be below 0.9"),
        ({"offset": (3.8, 3.6, 4.0)}, "drifted", "the offset of temp is 3.8, beyond ±2"),
        ({"offset": (-3.8, -4.0, -3.6)}, "drifted", "is -3.8"),
        ({"offset": (2.1, 1.9, 2.3)}, "unsure", "may be beyond"),
        ({"offset": (0.0, None, None)}, "unsure", "may be beyond"),
        ({"offset": ()}, "unsure", "she must send a fit"),
        ({"r": (None, None, None)}, "unsure", "no correlation"),
        ({"r": (0.85, 0.7, 0.91), "offset": (3.8, 3.6, 4.0)}, "drifted", "offset"),
        ({"warnings": ["they fit better 3 h later [shifted-times]"]}, "unsure", "look shifted"),
        ({"r": (0.1, 0.0, 0.2), "warnings": ["by luck [chance-frame]"]}, "failing", "be read"),
    ],
)
def test_a_result_is_judged_by_its_intervals(given, state, reason):
    verdict, _ = judge_result(result(**given), LIMITS, ())
    assert verdict.state == state and reason in verdict.reason


def test_a_watched_column_that_is_constant_is_failing():
    assert judge_result(result(r=(None,) * 3), SenderEntry(), {0})[0].state == "failing"


@pytest.mark.parametrize(
    ("compare", "his", "watched"),
    [
        ({}, ["wind", "rain", "temp"], [(0, 2), (1, 0)]),
        ({}, ["a", "b", "c"], [(0, 0)]),
        ({"wind": "c"}, ["wind", "b", "c"], [(1, 2)]),
        ({"wind": "absent"}, ["wind", "b", "c"], []),
    ],
)
def test_the_watched_pairs_are_those_named_or_alike_or_first(compare, his, watched):
    found = {"alice_columns": ["temp", "wind"], "bob_columns": his, "warnings": []}
    found |= {name: [[0.5] * 3] * 2 for name in ("correlation", "low", "high")}
    entry = SenderEntry.build(compare=compare)
    assert [pair.place for pair in watched_pairs(found, entry)] == watched
    assert judge_result(found, entry, ())[0].state == ("ok" if watched else "unsure")


@pytest.mark.parametrize(
    ("facts", "quiet_after", "on_result", "state"),
    [
        (Facts(None, 100, None, None), None, None, "quiet"),
        (Facts(251, 100, "refused", None), None, "drifted", "quiet"),
        (Facts(249, 100, "refused", None), None, "drifted", "failing"),
        (Facts(61, 100, None, None), "1min", "ok", "quiet"),
        (Facts(1e9, None, None, None), None, "ok", "ok"),
        (Facts(0, 100, None, "no rows"), None, "drifted", "drifted"),
        (Facts(0, 100, None, "no rows"), None, "ok", "unsure"),
        (Facts(0, 100, None, None), None, None, "unsure"),
    ],
)
def test_the_state_is_the_first_that_holds(facts, quiet_after, on_result, state):
    verdict = on_result and Verdict(on_result)
    assert judge_station(facts, SenderEntry.build(quiet_after=quiet_after), verdict).state == state
