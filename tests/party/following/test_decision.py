"""The table in docs/following.md, and the promises that hold for any facts at all."""

from itertools import product

import pytest

from party.following.decision import Action, Fate, FeedFacts, Relation, decide

READ, NEXT, LATER = Action.READ_ON, Action.READ_NEXT, Action.READ_LATER_ROWS
DOUBT, RESUME, HOLD = Action.READ_NEXT_WITH_DOUBT, Action.RESUME, Action.HOLD_BACK
STALL = "a wait that is reported"

# For each event: its facts, and the actions with no key, another key, and a time key.
TABLE = {
    "appended": (Fate.IN_PLACE, Relation.GROWN, READ, READ, READ),
    "old file written": (Fate.STILL_WRITTEN, Relation.GROWN, *[Action.LOSE_COUNT] * 3),
    "rotation missing": (Fate.ROTATED_WITH_GAP, Relation.NEW, HOLD, HOLD, NEXT),
    "between two files": (Fate.ROTATED, Relation.EXPECTED, *[Action.WAIT] * 3),
    "empty": (Fate.LOST, Relation.EMPTY, STALL, STALL, Action.WAIT),
    "gone": (Fate.LOST, Relation.GONE, STALL, STALL, STALL),
    "replaced at once": (Fate.NEVER_READ, Relation.NEW, *[Action.START_OVER] * 3),
    "corrected": (Fate.LOST, Relation.SAME_PLACE, RESUME, RESUME, RESUME),
    "trimmed": (Fate.LOST, Relation.TRIMMED, RESUME, RESUME, RESUME),
    "row removed": (Fate.LOST, Relation.SHIFTED, HOLD, RESUME, RESUME),
    "pipe differs": (Fate.IN_PLACE, Relation.DIVERGED, HOLD, HOLD, HOLD),
    "pipe starts again": (Fate.PIPE_REOPENED, Relation.NEW, DOUBT, NEXT, NEXT),
    "sorted": (Fate.LOST, Relation.REWRITTEN, HOLD, HOLD, LATER),
    "rotated": (Fate.ROTATED, Relation.TOO_SHORT, NEXT, NEXT, NEXT),
    "short new file": (Fate.READ_TO_END, Relation.TOO_SHORT, STALL, STALL, NEXT),
    "perhaps a copy": (Fate.READ_TO_END, Relation.SIMILAR, HOLD, HOLD, NEXT),
    "deleted": (Fate.READ_TO_END, Relation.NEW, NEXT, NEXT, NEXT),
    "emptied while idle": (Fate.EMPTIED_WHILE_IDLE, Relation.NEW, DOUBT, DOUBT, NEXT),
    "emptied while stopped": (Fate.LOST, Relation.NEW, HOLD, HOLD, NEXT),
}


@pytest.mark.parametrize("event", TABLE)
def test_each_event_has_the_action_that_the_manual_gives(event):
    old, new, *expected = TABLE[event]
    found = []
    for keyed, timed in ((False, False), (True, False), (True, True)):
        decision = decide(FeedFacts(old, new, keyed, timed))
        is_stall = decision.action is Action.WAIT and decision.cause
        found.append(STALL if is_stall else decision.action)
    assert found == expected


def test_without_a_key_a_file_is_counted_on_silently_only_if_the_old_one_was_read_to_its_end():
    for old, new in product(Fate, Relation):
        decision = decide(FeedFacts(old, new))
        assert decision.action is not LATER
        assert decision.action is not HOLD or decision.cause
        if decision.action is NEXT:
            assert old in (Fate.ROTATED, Fate.READ_TO_END) and new is not Relation.REWRITTEN


@pytest.mark.parametrize(
    "old, was_skipping, expected",
    [(Fate.LOST, False, LATER), (Fate.ROTATED, True, LATER), (Fate.ROTATED, False, NEXT)],
)
def test_earlier_times_are_skipped_unless_a_plain_rotation_shows_them_to_be_new_rows(
    old, was_skipping, expected
):
    facts = FeedFacts(old, Relation.NEW, True, True, starts_earlier=True, was_skipping=was_skipping)
    assert decide(facts).action is expected
