"""Bob's own rows, as each message needs them: the source as it is now, or one window of it."""

import hashlib
import logging
import os
import secrets
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Self

from prometheus_client import Counter

from bob.service.overlay import overlaid, spans_window
from bob.service.row_digests import RowDigest, digest_windows
from party.following import Follower, HeldBack, followable, is_piped
from party.service.logs import log
from party.service.problems import Refusal
from party.settings import Retention
from party.source_options import SourceOptions
from party.sources import is_synthetic, open_source
from party.sources.base import Source
from party.sources.cache import CachedSource, Stamp, stamp_of
from party.sources.files.folders import list_parts
from party.sources.window import WindowSource
from party.state import folder_failure, refuse_state_files
from protocol.errors import MismatchError, RowsPendingError, SourceError
from protocol.wire.rows import Window

# How long followed rows are kept when the retention is a count of results.
_ROW_SECONDS = 30 * 86400
_REST_SECONDS = 30
_REREAD_CELLS = 1 << 20
# With other values of these options, Bob has other rows, and not corrected ones.
DEFINING_OPTIONS = {
    "columns",
    "key",
    "where",
    "every",
    "align",
    "sheet",
    "timezone",
    "table",
    "query",
}


@dataclass(frozen=True)
class Rows:
    """Bob's rows for one message."""

    source: Source
    # Equal only if the rows and Bob's settings are the same.
    context: str
    # The source is just the window's rows.
    windowed: bool = False
    # They are from a file that spans the whole window, so any that it lacks were deleted.
    complete: bool = False


class RowsUsed(NamedTuple):
    """What a result records of its window's rows. Only those of one `reading` can be compared."""

    # A digest of the options that say what a row is.
    reading: str
    digest: RowDigest

    def __str__(self) -> str:
        return f"{self.reading} {self.digest.rows} {self.digest.total}"

    @classmethod
    def parse(cls, text: str) -> Self:
        reading, rows, total = text.split()
        return cls(reading, RowDigest(int(rows), int(total)))


class Holdings:
    """Bob's rows. They are followed from his start, since an unseen rotation would shift them."""

    def __init__(
        self,
        spec: str,
        options: SourceOptions,
        folder: Path,
        follow: bool | None,
        counter: Counter | None = None,
    ) -> None:
        with suppress(SourceError):
            refuse_state_files(list_parts(os.path.expanduser(spec)) or [spec])
        self._cache = CachedSource(spec, options, folder / "bob-cache")
        rows = folder / "bob-rows"
        follower = Follower(spec, options, "bob", rows, counter)
        following = followable(spec) if follow is None else follow
        # Any other file is followed from its first window, if only their order pairs its rows.
        by_order = follow is None and options.key is None and not is_synthetic(spec)
        self._spare = follower if by_order else None
        self._follower = follower if following or (by_order and rows.exists()) else None
        self._piped = following and is_piped(spec)
        self._complaint = ""
        self._may_be_absent = bool(follow)
        self._spec = os.path.expanduser(spec)
        self._options = options
        self._is_file = not (is_synthetic(spec) or is_piped(self._spec))
        defining = options.model_dump_json(include=DEFINING_OPTIONS, exclude_none=True)
        self._reading = hashlib.sha256(defining.encode()).hexdigest()[:8]
        self._grew_at: float | None = None
        self._rows_seen = 0
        # Settings can differ after a restart, so nothing computed before one is taken on trust.
        self._run = secrets.token_hex(8)
        self._rest_until = 0.0

    def check(self) -> None:
        """Raise now for a source that could answer no message."""
        if self._piped:
            return
        try:
            self._cache.snapshot()
        except SourceError:
            # A live file may be empty, half written or between two rotations.
            if self._follower is None:
                raise
            self._follower.start()
            if not (self._may_be_absent or self._follower.rows or Path(self._spec).exists()):
                raise

    def rows_for(self, window: Window | None, *, again: bool = False) -> Rows:
        """Return the rows for a message. If it was answered before (`again`), corrections count."""
        with folder_failure(), unavailable():
            if window and not window.timed:
                self._follower = self._follower or self._spare
            if self._follower and window:
                return self._followed(self._follower, window, again)
            if self._follower and self._piped:
                self._follower.poll()
                return Rows(self._follower.everything(), self.version())
            return self._whole()

    @property
    def filling(self) -> bool:
        """Whether the source is a pipe that is still open."""
        return self._follower is not None and self._piped and not self._follower.ended

    def version(self) -> str:
        """Return a token that changes whenever an incomplete window may have become complete."""
        if self._follower:
            return f"{self._run}:{self._follower.rows}:{self._follower.ended}"
        return self._cache.snapshot()[1]

    def follow(self, *, needed: bool) -> bool:
        """Take in what has arrived, and say whether there was any."""
        if self._follower is None or (not needed and time.monotonic() < self._rest_until):
            return False
        try:
            return self._follower.poll() > 0
        except SourceError as error:
            if needed or self._follower.in_use or (self._piped and self._follower.rows):
                raise
            # A table can be fit for whole messages without being fit to follow.
            if isinstance(error, HeldBack) and str(error) != self._complaint:
                log("not following", logging.WARNING, detail=str(error))
            self._complaint = str(error)
            self._rest_until = time.monotonic() + (1 if self._follower.rows else _REST_SECONDS)
            return False

    def last_row_time(self) -> float | None:
        """Return when his source last gained a row, in seconds since 1970, if that is known."""
        stamp = self.stamp()
        changed = max(modified for _, _, _, modified, _ in stamp) / 1e9 if stamp else None
        if self._follower is None or not self._follower.rows:
            return changed
        # A file may change without gaining a row, and a pipe has no time of its own.
        if self._follower.rows != self._rows_seen:
            self._rows_seen = self._follower.rows
            self._grew_at = time.time() if changed is None else changed
        return self._grew_at

    def stamp(self) -> Stamp | None:
        """Return the state of his files, or None if there are none to read again."""
        with suppress(SourceError):
            return stamp_of(self._spec) if self._is_file else None
        return None

    def describe(self, digest: RowDigest) -> RowsUsed:
        """Return what a result would record of the rows with this digest."""
        return RowsUsed(self._reading, digest)

    def rows_used(self, rows: Rows, window: Window) -> RowsUsed | None:
        """Return what a result records of these rows, or None if they can never be corrected."""
        if not self._is_file:
            return None
        source = rows.source if rows.windowed else WindowSource(rows.source, window)
        with suppress(MismatchError):
            digests = digest_windows(source.chunks(), {window}, window.start)
            return self.describe(digests.get(window, RowDigest()))
        return None

    def first_used(self, window: Window) -> RowsUsed | None:
        """Return the same for a window's rows as they first came, if he still has those."""
        taken = self._taken(window)
        return None if taken is None else self.rows_used(Rows(taken, "", windowed=True), window)

    def digests_in_file(self, windows: Collection[Window]) -> dict[Window, RowDigest]:
        """Read his file afresh, and return the digest of each of these windows that it has."""
        if self._follower is not None and self._follower.keys_differ:
            return {}
        numbered = self._follower is not None and self._follower.intact
        wanted = {window for window in windows if window.timed or numbered}
        if not wanted:
            return {}
        return digest_windows(open_source(self._spec, self._options, "bob").chunks(), wanted)

    def corrected(self, window: Window) -> Rows | None:
        """Return a window's rows as his file has them now, or None if it cannot tell.

        A file may have only part of a window, as after a rotation. Its rows are then laid over
        those that he has taken.
        """
        if self._follower is not None and self._follower.keys_differ:
            return None
        with folder_failure(), suppress(SourceError):
            if not window.timed:
                # Without a time, only a file that was followed is known to have its old numbers.
                return self._reread(self._follower) if self._follower else None
            whole = self._whole()
            if whole.source.key_kind != "time":
                return None
            if spans_window(whole.source, window):
                return replace(whole, complete=True)
            taken = self._taken(window)
            if taken is None:
                return whole
            if taken.columns != whole.source.columns:
                return None
            return Rows(overlaid(taken, whole.source, window), whole.context, windowed=True)
        return None

    def prune(self, retention: Retention) -> None:
        """Discard the followed rows that are past the retention."""
        if self._follower and self._follower.rows and retention != Retention():
            self._follower.discard_older_than(retention.seconds or _ROW_SECONDS)

    def _followed(self, follower: Follower, window: Window, again: bool) -> Rows:
        if not follower.is_complete(window):
            # A fault further on in the file leaves the message waiting, and `follow` reports it.
            with suppress(SourceError):
                follower.poll()
        try:
            taken = Rows(follower.window(window), self._run, windowed=True)
        except MismatchError as error:
            # Rows past the retention may still be in the file.
            whole = None if isinstance(error, RowsPendingError) else self._reread(follower)
            if whole is None:
                raise
            return whole
        # Otherwise a repeat would cost more with every day that the log grows.
        cheap = not follower.growing or follower.rows * len(taken.source.columns) <= _REREAD_CELLS
        if again and cheap and self._is_file:
            return self.corrected(window) or taken
        return taken

    def _taken(self, window: Window) -> Source | None:
        """Return a window's rows as they were followed, if he has any."""
        if self._follower is not None:
            with suppress(MismatchError, SourceError):
                return self._follower.window(window)
        return None

    def _whole(self) -> Rows:
        source, token = self._cache.snapshot()
        return Rows(source, f"{self._run}:{token}")

    def _reread(self, follower: Follower) -> Rows | None:
        """Return the file as it is now, or None if its rows may have lost their numbers."""
        with suppress(SourceError):
            # The last look at the file may have caught it half written.
            follower.poll()
            if follower.intact:
                taken = follower.rows
                whole = self._whole()
                # A rotation just before the read must be noticed.
                while follower.poll():
                    pass
                if follower.intact and whole.source.count_rows() >= taken:
                    return whole
        return None


@contextmanager
def unavailable() -> Iterator[None]:
    """Turn a fault in Bob's source into a 503. Its text may quote his data, so is only logged."""
    try:
        yield
    except SourceError as error:
        log("source unavailable", logging.ERROR, detail=str(error))
        raise Refusal(
            "source-unavailable", "Bob cannot read his own source just now; his log has the cause"
        ) from None
