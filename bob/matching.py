"""Whether Bob's rows are the ones that a sample message is about."""

from bob.key_doubts import one_side_has_times, options_for_numbers
from party.sources.base import Source
from protocol.errors import MessageError, MismatchError
from protocol.mixing.fold import Fold
from protocol.sample.scheme import Body
from protocol.wire.header import Header

COVER = "have Alice encode with --gaps cover (and a budget that can bear it)"
# Alice's grid may have so many points for each of Bob's rows on it, and a number more.
_MOST_POINTS_PER_ROW = 64
_SPARE_POINTS = 1 << 23


def check_source(header: Header, source: Source) -> None:
    """Raise for any mismatch that shows before a row is read."""
    keys = header.keys
    if keys is None and source.key_kind is not None:
        raise MismatchError(
            "Alice's rows are matched by order, and Bob's by key; give --key on both sides, "
            "or on neither"
        )
    if keys is not None and source.key_kind is None:
        raise MismatchError("Alice's rows are matched by key; name Bob's key column with --key")
    if keys is not None and keys.timed != (source.key_kind == "time"):
        raise MismatchError(one_side_has_times(header, source))
    if source.endless:
        raise MismatchError(
            "the message is about a finite table, and Bob's source is endless; give it rows=N"
        )
    if source.rows is not None:
        header.check_count(source.rows)


def check_fold(header: Header, body: Body, fold: Fold) -> bool:
    """Raise if Bob's rows cannot be matched. Return whether they are exactly Alice's."""
    header.check_count(fold.rows)
    keys = header.keys
    rows = fold.rows if keys is None else keys.count
    if any(column.missing > rows - 2 for column in body.summary.columns):
        raise MessageError("the message claims more missing cells than it has rows for")
    if keys is None or fold.keys.same_as(keys):
        return True
    if not fold.rows:
        raise MismatchError(
            f"no overlap: none of Bob's {fold.keys_off_grid.count:,} keys is among Alice's; check "
            "that both sides name the same key, in the same range and time zone, or give both "
            f"the same --every and --align{options_for_numbers(keys, fold.keys_off_grid)}"
        )
    # This also bounds the work that a message can ask for by Bob's own rows.
    if (
        keys.grid is not None
        and keys.grid.length > _MOST_POINTS_PER_ROW * fold.rows + _SPARE_POINTS
    ):
        raise MismatchError(
            f"too little overlap: Bob has only {fold.rows:,} of the {keys.grid.length:,} keys in "
            "Alice's range; have her select the common range with --from and --to"
        )
    return False
