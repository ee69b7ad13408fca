"""The windows of a database. Each is one range query, so no rows are stored."""

import hashlib
import os
import threading
import time
from collections.abc import Iterator
from contextlib import suppress

from party.following.store import clock
from party.source_options import SourceOptions
from party.sources import open_source
from party.sources.base import NoRowsError, Side, Source
from party.sources.cache import Snapshot, copy_of
from party.sources.databases.base import DatabaseDownError
from party.sources.databases.urls import is_postgres, without_secrets
from party.sources.rows.database_source import DatabaseSource
from protocol.errors import CorrwireError, MismatchError, OptionError, RowsPendingError, SourceError
from protocol.wire.rows import Window

_DAY_SECONDS = 86_400
# The pause between looks is so many times what a look takes, which spares a table with no index.
_PAUSE_FACTOR = 20
_LEAST_PAUSE_SECONDS = 1.0
# A gap in time of more than so many windows is believed only when several rows agree.
_LONGEST_GAP_WINDOWS = 2
_RECENT_KEYS = 2 * clock.WITNESSES - 1
# A change of these options is no reason to send the windows again.
_HARMLESS = {"missing", "rate"}


class DatabaseFollower:
    """Watches a table's newest keys, to tell which windows of time are complete.

    It stands in for a `Follower`, and is safe to use from several threads.
    """

    def __init__(self, spec: str, options: SourceOptions, side: Side) -> None:
        self._spec = spec
        self._options = options
        self._side = side
        place = without_secrets(spec) if is_postgres(spec) else os.path.abspath(spec)
        reading = options.model_dump_json(exclude_none=True, exclude=_HARMLESS)
        self.identity = hashlib.sha256(ascii([place, reading]).encode()).hexdigest()[:32]
        self._lock = threading.Lock()
        self._source: DatabaseSource | None = None
        # What the last look found, or why it failed. A table with no time key has no recent keys.
        self.recent_keys: list[int] = []
        self._problem: CorrwireError | None = None
        self._next_look = self._last_cost = 0.0
        # The window and the recent keys for which no later complete window was found.
        self._caught_up: tuple[int | None, list[int]] | None = None

    @property
    def rows(self) -> int:
        """The number of the newest rows that are in view. It is 0 only if there are none."""
        return len(self.recent_keys)

    def start(self) -> None:
        """Look once, and raise for a fault in the options. The database may yet come up."""
        with suppress(DatabaseDownError):
            self.poll()

    def poll(self, at_once: bool = False) -> int:
        """Look at the table if it is time to, and return how many of its recent keys are new."""
        with self._lock:
            known = set(self.recent_keys)
            if at_once or time.monotonic() >= self._next_look:
                self._look()
            if self._problem is not None:
                raise self._problem.with_traceback(None)
            return len(set(self.recent_keys) - known)

    def source(self) -> DatabaseSource:
        """Return the whole table. How to read it is settled once, when it first has rows."""
        source = self._source
        if source is None:
            opened = open_source(self._spec, self._options, self._side)
            if not isinstance(opened, DatabaseSource):
                raise SourceError("the source is no longer a database; restart the service")
            opened.require_rows()
            self._source = source = opened
        return source

    def is_complete(self, window: Window) -> bool:
        """Whether the last look found rows after a window."""
        reached = clock.time_reached(self.recent_keys, _LONGEST_GAP_WINDOWS * window.size)
        return reached is not None and window.stop <= reached

    def complete_windows(self, size: int, timed: bool, after: int | None) -> Iterator[Window]:
        """Yield the complete windows after window `after` that have any rows."""
        self._check_kind_of_window(timed)
        while (recent := self.recent_keys) and self._caught_up != (after, recent):
            start = None if after is None else (after + 1) * size
            key = self.source().within(start, None).first_key()
            if key is None or not self.is_complete(window := Window(key // size, size, timed)):
                self._caught_up = after, recent
                return
            yield window
            after = window.index

    def window(self, window: Window) -> Source:
        """Return the rows that a complete window has now."""
        return self.snapshot(window).source

    def snapshot(self, window: Window) -> Snapshot:
        """As `window`, with a token that is the same only if the rows are."""
        if not self.is_complete(window):
            raise RowsPendingError(
                f"window {window.index:,} is not complete: no later row has come"
            )
        snapshot = copy_of(self.source().within(window.start, window.stop))
        if not snapshot.source.rows:
            raise MismatchError(f"the source has no rows in window {window.index:,}")
        return snapshot

    def set_back_to(self, size: int) -> Window | None:
        """Return None. A table does not say in what order its rows came, so no clock goes back."""
        return None

    def rewind(self, window: Window) -> None:
        """Do nothing, since any window can be read again."""

    def discard_before(self, window: Window) -> None:
        """Do nothing, since no rows are stored."""

    def _look(self) -> None:
        began = time.monotonic()
        pause = _LEAST_PAUSE_SECONDS
        try:
            self.recent_keys = self._read_recent_keys()
            self._problem = None
        except NoRowsError:
            self.recent_keys = []
            self._problem = None
            self._source = None
        except CorrwireError as error:
            self._problem = error
            if not isinstance(error, DatabaseDownError):
                # The table's columns may have been changed.
                self._source = None
        else:
            # One slow look may only have waited for a lock.
            cost = time.monotonic() - began
            pause = max(pause, _PAUSE_FACTOR * min(cost, self._last_cost))
            self._last_cost = cost
        self._next_look = time.monotonic() + pause

    def _read_recent_keys(self) -> list[int]:
        """Return the greatest keys. Those past tomorrow are passed over, if there are others."""
        source = self.source()
        if source.key_kind != "time":
            source.require_rows()
            return []
        tomorrow = int((time.time() + _DAY_SECONDS) * 1e6)
        keys = source.within(None, tomorrow).last_keys(_RECENT_KEYS)
        return [int(key) for key in (keys if len(keys) else source.last_keys(_RECENT_KEYS))]

    def _check_kind_of_window(self, timed: bool) -> None:
        if not timed:
            raise OptionError(
                "a database's rows have no fixed numbers; give --window a duration, such as 1h, "
                "and name the column of times with --key"
            )
        source = self._source
        if self._options.key is None or (source is not None and source.key_kind != "time"):
            raise OptionError("a window of time needs a key that is a time; name it with --key")
