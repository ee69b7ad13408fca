"""Decides what a follower does next, from what it has seen of its source.

Two things settle it: what became of the text that was being read (its `Fate`), and how the rows
that the source has now relate to those already taken (their `Relation`). The cases of `decide`
are the table "Changes to the source" in docs/following.md.
"""

from dataclasses import dataclass
from enum import Enum, auto

from party.following.incidents import HeldBack


class Fate(Enum):
    """What became of the text that was being read. Whatever was left of it has been taken."""

    # It is still the source.
    IN_PLACE = auto()
    # It was replaced some time ago, and the logger has since written more rows to it.
    STILL_WRITTEN = auto()
    # It was replaced before a single line had been taken from it.
    NEVER_READ = auto()
    # It was renamed or copied as a rotation does it.
    ROTATED = auto()
    # It was rotated, but a file that was rotated after it is missing.
    ROTATED_WITH_GAP = auto()
    # It was deleted or moved away, and could be read to its end.
    READ_TO_END = auto()
    # It was emptied with no copy, while the follower was watching and no rows were due.
    EMPTIED_WHILE_IDLE = auto()
    # It was a pipe, which the follower has opened again since a restart.
    PIPE_REOPENED = auto()
    # It is gone, and may have had rows that were never read.
    LOST = auto()


class Relation(Enum):
    """How the rows that the source has now relate to the rows that were taken."""

    # Nothing has changed before the place reached.
    GROWN = auto()
    # There is nothing to compare yet, but there should be soon, as in the middle of a rotation.
    EXPECTED = auto()
    # There is no file.
    GONE = auto()
    # There is a file with no rows.
    EMPTY = auto()
    # The last rows taken are there, with the numbers that they had.
    SAME_PLACE = auto()
    # The last rows taken are there, and only the first rows were dropped.
    TRIMMED = auto()
    # The last rows taken are there, but rows were added or removed before them.
    SHIFTED = auto()
    # A pipe began to repeat its old stream, and then gave other bytes.
    DIVERGED = auto()
    # It clearly has rows that were taken, but not the last ones.
    REWRITTEN = auto()
    # It has too few changes of value to show that it is not part of a copy.
    TOO_SHORT = auto()
    # It may or may not have rows that were taken.
    SIMILAR = auto()
    # It has none of the rows that were taken.
    NEW = auto()


@dataclass(frozen=True)
class FeedFacts:
    """Everything that a decision rests on."""

    old: Fate
    new: Relation
    # The rows have a key, and that key is a time.
    keyed: bool = False
    timed: bool = False
    # With a time key: the new text has a row before the time reached.
    starts_earlier: bool = False
    # With a time key: the old text was itself giving old rows again, which were being skipped.
    was_skipping: bool = False


class Action(Enum):
    """What a feed can do."""

    # Take the rows after the place reached.
    READ_ON = auto()
    # Forget the old text, and treat the new one as the first.
    START_OVER = auto()
    # Move the place to just after the last row taken, wherever that is now.
    RESUME = auto()
    # Count all the rows of the new text as the next ones.
    READ_NEXT = auto()
    # The same, and warn in every later window that rows may have been lost.
    READ_NEXT_WITH_DOUBT = auto()
    # Take only those rows of the new text that are later than the time reached.
    READ_LATER_ROWS = auto()
    # Give up windows of rows for good. Windows of time go on when the source has more rows.
    LOSE_COUNT = auto()
    # Look again later. If the decision has a cause, the operator is told of it meanwhile.
    WAIT = auto()
    # Take nothing more until the operator has mended the source.
    HOLD_BACK = auto()


_REMEDY = (
    ", so later rows could be paired wrongly; {undo}, or start both sides with a new --state on "
    "files that begin at the same row"
)


class Cause(Enum):
    """Why no rows can be taken, in words for the operator."""

    GONE = "{name} is gone"
    TOO_SHORT = "{name} was emptied or replaced, and has too few rows to judge"
    ROTATION_MISSING = (
        "a file that was rotated after {old} is missing, or their order is unclear; "
        "put them back, numbered from .1 for the newest"
    )
    SHIFTED = "rows were added or removed among those already taken from {name}" + _REMEDY
    REWRITTEN = "{name} was rewritten, and the last rows taken are not in it" + _REMEDY
    ROWS_MAY_BE_LOST = "{name} was emptied or replaced, and unread rows may be lost" + _REMEDY
    PIPE_DIVERGED = (
        "the pipe began as it did before and then differed, so it is unclear which of its "
        "rows are new; give it the old stream again, or only the new rows"
    )


@dataclass(frozen=True)
class Decision:
    """An action, and the cause that the operator must be told of, if there is one."""

    action: Action
    cause: Cause | None = None

    def raise_cause(self, name: str, old: str = "", undo: str = "put it back as it was") -> None:
        """Raise HeldBack if there is a cause. `name` is the new text, and `old` the old one."""
        if self.cause is not None:
            raise HeldBack(self.cause.value.format(name=name, old=old, undo=undo))


def decide(facts: FeedFacts) -> Decision:
    """Return what to do about these facts. The first case that matches applies."""
    match facts:
        # The logger writes on to a file that was replaced.
        case FeedFacts(old=Fate.STILL_WRITTEN):
            return Decision(Action.LOSE_COUNT)

        # Rows are appended.
        case FeedFacts(new=Relation.GROWN):
            return Decision(Action.READ_ON)

        # A numbered rotation is missing.
        case FeedFacts(old=Fate.ROTATED_WITH_GAP, timed=False):
            return Decision(Action.HOLD_BACK, Cause.ROTATION_MISSING)

        # There is no file, or it has no rows.
        case FeedFacts(new=Relation.EXPECTED) | FeedFacts(new=Relation.EMPTY, timed=True):
            return Decision(Action.WAIT)
        case FeedFacts(new=Relation.EMPTY):
            return Decision(Action.WAIT, Cause.TOO_SHORT)
        case FeedFacts(new=Relation.GONE):
            return Decision(Action.WAIT, Cause.GONE)

        # The file is replaced before any line was taken.
        case FeedFacts(old=Fate.NEVER_READ):
            return Decision(Action.START_OVER)

        # A cell is corrected, the first rows are dropped, or a pipe repeats itself.
        case FeedFacts(new=Relation.SAME_PLACE | Relation.TRIMMED):
            return Decision(Action.RESUME)

        # Rows are added or removed among those taken. Without a key, the other side may count the
        # rows as they came or as they now stand.
        case FeedFacts(new=Relation.SHIFTED, keyed=True):
            return Decision(Action.RESUME)
        case FeedFacts(new=Relation.SHIFTED):
            return Decision(Action.HOLD_BACK, Cause.SHIFTED)

        # A pipe starts to repeat itself, and then differs.
        case FeedFacts(new=Relation.DIVERGED):
            return Decision(Action.HOLD_BACK, Cause.PIPE_DIVERGED)

        # A pipe starts again with other rows. What it gave meanwhile cannot be put back.
        case FeedFacts(old=Fate.PIPE_REOPENED, keyed=True):
            return Decision(Action.READ_NEXT)
        case FeedFacts(old=Fate.PIPE_REOPENED):
            return Decision(Action.READ_NEXT_WITH_DOUBT)

        # Rows are sorted or converted, the last one is changed, or an old copy is put back.
        case FeedFacts(new=Relation.REWRITTEN, timed=True):
            return Decision(Action.READ_LATER_ROWS)
        case FeedFacts(new=Relation.REWRITTEN):
            return Decision(Action.HOLD_BACK, Cause.REWRITTEN)

        # The file is rotated. If the old one was repeating old times, the next may go on with them.
        case FeedFacts(was_skipping=True, starts_earlier=True):
            return Decision(Action.READ_LATER_ROWS)
        case FeedFacts(old=Fate.ROTATED | Fate.ROTATED_WITH_GAP):
            return Decision(Action.READ_NEXT)

        # From here on, the file was deleted, emptied or replaced with no rotation.
        # A time key puts each row in its place, whatever was lost.
        case FeedFacts(timed=True, starts_earlier=True):
            return Decision(Action.READ_LATER_ROWS)
        case FeedFacts(timed=True):
            return Decision(Action.READ_NEXT)

        # Otherwise the new file must first show that it is no copy of the old one.
        case FeedFacts(new=Relation.TOO_SHORT):
            return Decision(Action.WAIT, Cause.TOO_SHORT)
        case FeedFacts(new=Relation.SIMILAR):
            return Decision(Action.HOLD_BACK, Cause.REWRITTEN)

        # It was deleted or moved away while the service ran.
        case FeedFacts(old=Fate.READ_TO_END):
            return Decision(Action.READ_NEXT)

        # It was emptied with no copy, while idle.
        case FeedFacts(old=Fate.EMPTIED_WHILE_IDLE):
            return Decision(Action.READ_NEXT_WITH_DOUBT)

        # It was emptied with no copy, while the service was stopped or rows came steadily.
        case _:
            return Decision(Action.HOLD_BACK, Cause.ROWS_MAY_BE_LOST)
