"""Bob's own rows when they are in a database, which he asks afresh for each message."""

import hashlib
import secrets
import time
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from typing import TypeAlias

from bob.service.holdings import DEFINING_OPTIONS, Holdings, Rows, RowsUsed, unavailable
from bob.service.row_digests import RowDigest, digest_windows
from party.following.database import DatabaseFollower
from party.settings import Retention
from party.source_options import SourceOptions
from party.sources.base import NoRowsError
from party.sources.cache import FileState, Snapshot, Stamp, copy_of
from party.sources.window import WindowSource
from protocol.errors import MismatchError, RowsPendingError
from protocol.wire.rows import Window

# A database does not say when it has changed, so it is taken to change this often.
_CHANGE_SECONDS = 5


class DatabaseHoldings:
    """Does for a database what `Holdings` does for files."""

    # Only a pipe can be still filling.
    filling = False

    def __init__(self, spec: str, options: SourceOptions, follow: bool | None) -> None:
        self._follower = DatabaseFollower(spec, options, "bob")
        # Whether a window waits until a later row shows that it is complete.
        self._waits = follow is not False
        defining = options.model_dump_json(include=DEFINING_OPTIONS, exclude_none=True)
        self._reading = hashlib.sha256(defining.encode()).hexdigest()[:8]
        # Settings can differ after a restart, so nothing computed before one is taken on trust.
        self._run = secrets.token_hex(8)

    def check(self) -> None:
        """Raise now for a source that could answer no message."""
        self._follower.start()

    def rows_for(self, window: Window | None, *, again: bool = False) -> Rows:
        """Return the rows for a message as they are now, so corrections always count."""
        with unavailable():
            try:
                source = self._follower.source()
            except NoRowsError:
                if window is None:
                    raise
                raise RowsPendingError("Bob's table has no rows yet") from None
            if window is None or not window.timed or source.key_kind != "time":
                return self._rows(copy_of(source.in_order() if window else source))
            if not self._waits:
                return self._rows(copy_of(source.around(window.start, window.stop)))
            if not self._follower.is_complete(window):
                self._follower.poll(at_once=True)
            return replace(self._rows(self._follower.snapshot(window)), windowed=True)

    def version(self) -> str:
        """Return a token that changes whenever an incomplete window may have become complete."""
        return f"{self._run}:{self._follower.recent_keys}:{_last_change()}"

    def follow(self, *, needed: bool) -> bool:
        """Look at the table. This raises while it cannot be read, which shows in his health."""
        return self._follower.poll() > 0

    def last_row_time(self) -> float | None:
        """Return the time of his newest row, in seconds since 1970, if it has one."""
        keys = self._follower.recent_keys
        return keys[-1] / 1e6 if keys else None

    def stamp(self) -> Stamp | None:
        """Return a state that changes whenever it is time to look for corrections."""
        changed_ns = _last_change() * 10**9
        return (FileState(self._follower.identity, 0, 0, changed_ns, changed_ns),)

    def describe(self, digest: RowDigest) -> RowsUsed:
        """Return what a result would record of the rows with this digest."""
        return RowsUsed(self._reading, digest)

    def rows_used(self, rows: Rows, window: Window) -> RowsUsed | None:
        """Return what a result records of these rows, or None if they can never be corrected."""
        if not window.timed:
            return None
        source = rows.source if rows.windowed else WindowSource(rows.source, window)
        with suppress(MismatchError):
            digests = digest_windows(source.chunks(), {window})
            return self.describe(digests.get(window, RowDigest()))
        return None

    def first_used(self, window: Window) -> RowsUsed | None:
        """Return None, since he keeps no copy of the rows as they first came."""
        return None

    def digests_in_file(self, windows: Collection[Window]) -> dict[Window, RowDigest]:
        """Return the digest of each of these windows that has rows, from one range query."""
        timed = {window for window in windows if window.timed}
        if not timed or not self._follower.recent_keys:
            return {}
        start = min(one.start for one in timed)
        stop = max(one.stop for one in timed)
        return digest_windows(self._follower.source().within(start, stop).chunks(), timed)

    def corrected(self, window: Window) -> Rows | None:
        """Return a window's rows as the table has them now, or None if it has none."""
        source = self._follower.source()
        rows = self._rows(copy_of(source.within(window.start, window.stop)))
        if not rows.source.rows:
            return None
        # If nothing older is left, the window's first rows may only have expired.
        has_older = len(source.within(None, window.start + 1).last_keys(1)) > 0
        if not self._waits:
            # The window may still be incomplete, and then its result must say so.
            return replace(self.rows_for(window), complete=has_older)
        return replace(rows, windowed=True, complete=has_older)

    def prune(self, retention: Retention) -> None:
        """Do nothing, since he stores no rows."""

    def _rows(self, snapshot: Snapshot) -> Rows:
        return Rows(snapshot.source, f"{self._run}:{snapshot.token}")


AnyHoldings: TypeAlias = Holdings | DatabaseHoldings


def _last_change() -> int:
    """Return when the table is taken to have changed, in seconds. That is never just now."""
    return (int(time.time()) // _CHANGE_SECONDS - 1) * _CHANGE_SECONDS
