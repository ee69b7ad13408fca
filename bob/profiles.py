"""Bob's side of `--profile`: which window a lean frame is about, and his rows on its grid."""

from collections.abc import Sequence
from typing import NamedTuple

from party.held_rows import HeldRows
from party.profile_rows import (
    GridMeans,
    RowsInMemory,
    require_time_key,
    spelled_windows,
    timed_chunks,
)
from party.sources.base import NoRowsError, Source
from protocol.errors import LeanFrameError, LimitError, MismatchError, RowsPendingError
from protocol.limits import MAX_FILTER_CELLS
from protocol.message import Message, decode
from protocol.profile import Profile
from protocol.wire.header import Header
from protocol.wire.lean import WINDOWS_IN_REACH, LeanContext, is_lean


class Decoded(NamedTuple):
    """Messages, and Bob's source. That is a copy if placing them has used up a pipe."""

    messages: list[Message]
    source: Source


def decode_among_rows(
    messages: Sequence[bytes], source: Source, profile: Profile | None, latest: int | None
) -> Decoded:
    """Decode messages, and place any lean frame in window `latest` or one of those before it.

    With no time of arrival to give `latest`, it is the window of Bob's last row.
    """
    if profile is None or not any(map(is_lean, messages)):
        return Decoded([decode(message) for message in messages], source)
    require_time_key(source)
    if latest is not None:
        return Decoded([decode(one, LeanContext(profile, latest)) for one in messages], source)
    if not source.repeatable:
        source = _in_memory(source)
    last_key = max((int(keys.max()) for keys, _ in timed_chunks(source)), default=None)
    if last_key is None:
        raise NoRowsError("the source has no rows")
    latest = profile.number_at(last_key)
    try:
        return decode_among_rows(messages, source, profile, latest)
    except LeanFrameError as error:
        searched = spelled_windows(profile, latest - WINDOWS_IN_REACH + 1, latest)
        raise LeanFrameError(
            f"{error}. The last {WINDOWS_IN_REACH} windows of Bob's rows are those from "
            f"{searched}; choose others with --from and --to"
        ) from None


def is_on_grid(header: Header, profile: Profile) -> bool:
    """Say whether a message is about one of the profile's windows, at the profile's step.

    That is so of every lean frame, and of one that had waited too long and was sent in full.
    """
    if header.window is None or header.keys is None or header.keys.grid is None:
        return False
    grid = header.keys.grid
    same_points = grid.step == profile.step and grid.start % profile.step == 0
    return same_points and header.window == profile.span(header.window.index)


def rows_on_grid(source: Source, profile: Profile, number: int, *, windowed: bool) -> Source:
    """Return Bob's rows at those points of one window's grid that he has any near.

    A source that is `windowed` holds just that window, which is known to be complete.
    """
    require_time_key(source)
    grid = profile.grid(number)
    means = GridMeans(grid, source.columns)
    passed = windowed
    source = source.around(grid.start - grid.step, grid.last + grid.step)
    for keys, values in timed_chunks(source):
        means.add(keys, values)
        passed = passed or int(keys.max()) >= grid.last - grid.step // 2
    if not means.present.any():
        error = MismatchError if passed else RowsPendingError
        window = spelled_windows(profile, number, number)
        raise error(f"no overlap: Bob has no rows in the message's window, {window}")
    notes = [] if passed else ["the source ends within this window, so it may be incomplete"]
    return RowsInMemory(source, means.rows()[means.present], notes)


def _in_memory(source: Source) -> Source:
    def check_size(rows: int) -> None:
        if rows * len(source.columns) > MAX_FILTER_CELLS:
            raise LimitError(
                "a pipe is held in memory to place a lean frame, so it may have at most "
                f"{MAX_FILTER_CELLS:,} cells; use --from and --to, or a file"
            )

    return RowsInMemory(source, HeldRows.as_read(source, check_size).rows())
