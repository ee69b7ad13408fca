"""The windows of a source that grows."""

import glob
import os
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from prometheus_client import Counter

from party.following.feeds import Feed
from party.following.feeds.file import FileFeed
from party.following.feeds.intake import Intake
from party.following.feeds.pipe import PipeFeed
from party.following.feeds.rereading import RereadingFeed
from party.following.history import History
from party.following.incidents import HeldBack, Incidents
from party.following.migrations import rebuild_reread_landmarks, rebuild_text_landmarks
from party.following.store import clock
from party.following.store.spool import Spool
from party.following.store.spooled import SpooledSource
from party.following.store.totals import SpoolTotals
from party.source_options import SourceOptions
from party.sources import is_synthetic, open_source
from party.sources.base import Side, Source
from party.sources.files.streams import is_pipe
from party.sources.opening import is_plain_text
from party.sources.window import WindowSource
from party.state import StorageError, refuse_state_files
from protocol.errors import MismatchError, OptionError, RowsPendingError, SourceError
from protocol.limits import MAX_ROWS
from protocol.wire.rows import Window

# So many lines in a row that no window will hold are a stall.
_MOST_USELESS_LINES = 10
_STEPS_IN_A_POLL = 16
# A gap in time of more than so many windows is believed only when several rows agree.
_LONGEST_GAP_WINDOWS = 2
_NOT_TEXT = (".npy", ".parquet", ".arrow", ".feather", ".xlsx", ".wav", ".gz", ".zip")


def is_piped(spec: str) -> bool:
    """Return whether the source is standard input or another pipe."""
    return spec == "-" or is_pipe(spec)


def followable(spec: str) -> bool:
    """Say if rows can be taken in as they come: from a pipe, plain text, or a paced stream."""
    if is_synthetic(spec):
        return _pace_of(open_source(spec, SourceOptions.build(), "bob")) is not None
    spec = os.path.expanduser(spec)
    if is_piped(spec):
        return True
    refuse_state_files([spec])
    if os.path.isfile(spec) and os.path.getsize(spec):
        return is_plain_text(spec)
    # There are no bytes to go by, so the name must tell.
    return not (os.path.isdir(spec) or glob.has_magic(spec) or spec.lower().endswith(_NOT_TEXT))


class Follower:
    """Takes rows into a spool under `folder`, so that a restart neither skips nor repeats one.

    It is safe to use from several threads, and opens nothing until it is first asked something.
    """

    def __init__(
        self,
        spec: str,
        options: SourceOptions,
        side: Side,
        folder: Path,
        counter: Counter | None = None,
    ) -> None:
        self._spec = os.path.expanduser(spec)
        self._options = options
        self._side = side
        self._incidents = Incidents("standard input" if spec == "-" else self._spec, counter)
        piped = is_piped(self._spec)
        self._history = History(self._spec, options, side, piped, folder, self._incidents)
        self._lock = threading.RLock()
        self._open_spool: Spool | None = None
        self._feed: Feed | None = None
        # A synthetic source needs no feed, since any of its rows can be generated again.
        self._synthetic = open_source(spec, options, side) if is_synthetic(spec) else None
        self._synthetic_rows = 0
        self._last_cut: Window | None = None
        # Rows came after the source had been read to its end.
        self.growing = False

    @property
    def rows(self) -> int:
        """The number of rows ever taken in, discarded or not."""
        return self._synthetic_rows if self._synthetic else self._totals_or_blank.rows

    @property
    def ended(self) -> bool:
        """Whether the source will never give another row."""
        if self._synthetic:
            return self._synthetic_rows == self._synthetic.rows
        return self._feed is not None and self._feed.ended

    @property
    def identity(self) -> str:
        """A name for these rows. It changes whenever windows that were sent must be sent again."""
        return self._spool.totals.identity

    @property
    def in_use(self) -> bool:
        """Whether a window was ever cut."""
        return self._totals_or_blank.in_use

    @property
    def keys_differ(self) -> bool:
        """Whether the stored keys were read by older rules than a fresh reading would use."""
        return self._totals_or_blank.key_rules == "old" and not self._options.key_rules

    @property
    def intact(self) -> bool:
        """Whether the source as it stands has all the rows, under the numbers they came with."""
        if self._totals_or_blank.lost_count or self.keys_differ or self._feed is None:
            return False
        return self._feed.in_place and not self._spool.checkpoint.rotated

    # Taking rows

    def start(self) -> None:
        """Take in the first rows, and raise for a fault that is in the options, or in every row."""
        try:
            self.poll()
        except HeldBack:
            if not self.rows:
                raise

    def poll(self) -> int:
        """Take in a bounded amount of what has arrived, and return the number of new rows."""
        with self._lock:
            spool, rows_before = self._spool, self.rows
            if self._synthetic:
                self._synthetic_rows = max(rows_before, self._rows_due(self._synthetic))
                return self.rows - rows_before

            was_live = spool.live
            try:
                self._take_some(spool)
            except SourceError:
                # The rows before a fault are good. The next poll meets the fault again.
                if self.rows == rows_before:
                    raise
            new_rows = self.rows - rows_before
            if was_live and new_rows:
                self.growing = True
            if not new_rows and spool.useless_lines >= _MOST_USELESS_LINES:
                raise HeldBack(
                    f"the last rows of {self._incidents.label} are all late, far in the future, "
                    "or no rows at all; check the logger's clock and its format"
                )
            return new_rows

    def close(self) -> None:
        with self._lock:
            if self._feed is not None:
                self._feed.close()
            if self._open_spool is not None:
                self._open_spool.close()
            self._feed = self._open_spool = None

    def _take_some(self, spool: Spool) -> None:
        """Let the feed take a few steps, or fewer if it reaches the source's end."""
        if self._feed is None:
            self._feed = self._open_feed(spool)
        for _ in range(_STEPS_IN_A_POLL):
            if self._feed is None or not self._feed.step():
                if self.rows:
                    spool.live = True
                return

    def _open_feed(self, spool: Spool) -> Feed | None:
        """Return the feed that suits the source, or None if there has never been a source."""
        spec, options = self._spec, self._history.options_for(spool)
        if is_piped(spec):
            intake = Intake(spool, options, self._incidents.label)
            rebuild_text_landmarks(intake, None)
            return PipeFeed(spec, intake)
        if not (os.path.exists(spec) or glob.has_magic(spec) or spool.totals.rows):
            return None
        if followable(spec):
            intake = Intake(spool, options, spec)
            rebuild_text_landmarks(intake, spec)
            return FileFeed(spec, intake)
        rebuild_reread_landmarks(spool, spec, options, self._side)
        return RereadingFeed(spec, options, self._side, spool)

    def _rows_due(self, source: Source) -> int:
        """Return how many rows a synthetic source has given by now."""
        total = source.rows or MAX_ROWS
        pace = _pace_of(source)
        if pace is None:
            return total
        spool = self._spool
        started = spool.checkpoint.started
        if started is None:
            started = time.time()
            spool.append([], replace(spool.checkpoint, started=started))
        return min(int((time.time() - started) * pace), total)

    # Cutting windows

    def is_complete(self, window: Window) -> bool:
        """Return whether all the rows of a window have come."""
        if not window.timed:
            return window.stop <= self.rows
        totals = self._totals_or_blank
        reached = clock.time_reached(totals.recent_keys, _LONGEST_GAP_WINDOWS * window.size)
        if reached is None:
            return False
        if totals.cut_until is not None:
            reached = max(reached, totals.cut_until)
        if self.ended or window.stop <= reached:
            return True
        # Late rows set the clock back, but take nothing from the rows that came before them.
        following = Window(window.index + 1, window.size, timed=True)
        return self._spool.count_in(following) >= clock.WITNESSES

    def complete_windows(self, size: int, timed: bool, after: int | None) -> Iterator[Window]:
        """Yield the complete windows after window `after`, but for empty or discarded ones."""
        totals = self._spool.totals
        self._check_kind_of_window(timed)
        if timed:
            yield from self._complete_windows_of_time(size, after)
            return
        first = (totals.first_kept_row + size - 1) // size
        if after is not None:
            first = max(first, after + 1)
        for index in range(first, self.rows // size):
            window = Window(index, size)
            self._check_count(window)
            yield window

    def window(self, window: Window) -> Source:
        """Return the rows of a complete window. Rows that come for it later count as late."""
        totals = self._spool.totals
        self._check_kind_of_window(window.timed)
        self._check_count(window)
        if not self.is_complete(window):
            raise RowsPendingError(
                f"window {window.index:,} is not complete: the source has {self.rows:,} rows so far"
            )
        if self._synthetic:
            return WindowSource(self._synthetic, window)
        last_discarded = totals.last_discarded_key if window.timed else totals.first_kept_row - 1
        if last_discarded is not None and window.start <= last_discarded:
            raise MismatchError(
                f"the rows of window {window.index:,} were discarded; keep history for longer"
            )
        first = self._spool.first_key(window.start) if window.timed else window.start
        if first is None or first >= window.stop:
            raise MismatchError(f"the source has no rows in window {window.index:,}")

        self._record_cut(window)
        source = SpooledSource(self._spool, window, self._options)
        if source.set_aside and window != self._last_cut:
            detail = f"a key is repeated in window {window.index:,}"
            self._incidents.count("set_aside", source.set_aside, detail)
        self._last_cut = window
        return source

    def everything(self) -> Source:
        """Return all the rows that are kept, as a whole message about a pipe needs them."""
        if not self._spool.segments(0, self.rows, timed=False):
            raise RowsPendingError("the source has given no rows yet")
        return SpooledSource(self._spool, None, self._options)

    def set_back_to(self, size: int) -> Window | None:
        """Return the window of time that the logger has gone back to, if it has.

        That is so when several rows agree on a time before the last window that was cut.
        """
        totals = self._spool.totals
        run, reached = totals.late_run, totals.time_reached
        if run is None or reached is None or totals.cut_until is None:
            return None
        if reached >= totals.cut_until - size:
            return None
        return Window(run.least_key // size, size, timed=True)

    def rewind(self, window: Window) -> None:
        """Cut windows again from this one on, which `set_back_to` has given."""
        with self._lock:
            totals = self._spool.totals
            # If a window was cut before its end had come, the clock was ahead, and the rows that
            # it stamped would clash with the true ones. Otherwise they may be good.
            was_ahead = totals.cut_until is not None and totals.cut_until > time.time() * 1e6
            from_row = totals.late_run.first_row if totals.late_run and was_ahead else 0
            self._spool.rewind(window.start, from_row)

    def discard_before(self, window: Window) -> None:
        """Delete the stored rows before a window."""
        self._spool.discard_before(window)

    def discard_older_than(self, seconds: float) -> None:
        """Delete the stored rows that were taken longer ago than this."""
        self._spool.discard_older_than(seconds)

    def _complete_windows_of_time(self, size: int, after: int | None) -> Iterator[Window]:
        """Yield the complete windows of time, going from each to the next one that has a row."""
        least_key = -MAX_ROWS if after is None else (after + 1) * size
        if (discarded := self._spool.totals.last_discarded_key) is not None:
            least_key = max(least_key, (discarded // size + 1) * size)
        while (key := self._spool.first_key(least_key)) is not None:
            window = Window(key // size, size, timed=True)
            if not self.is_complete(window):
                return
            yield window
            least_key = window.stop

    def _record_cut(self, window: Window) -> None:
        """Record that the spool is in use, and up to what time its windows have been cut."""
        spool = self._spool
        if self._last_cut is None:
            # These options have now proved to be meant, so the others' rows may age out.
            self._history.forget_others(spool)
        cut_until = spool.totals.cut_until
        if window.timed and (cut_until is None or window.stop > cut_until):
            spool.update(cut_until=window.stop, in_use=True)
        elif not spool.totals.in_use:
            spool.update(in_use=True)

    def _check_count(self, window: Window) -> None:
        """Raise for a window of rows whose numbers may differ from the other side's."""
        lost = self._totals_or_blank.lost_count
        if lost and not window.timed and window.stop > lost.sure_rows:
            raise HeldBack(
                f"the count of rows in {self._incidents.label} is lost, since {lost.reason}; undo "
                "that, use windows of time, or start both sides with a new --state on files that "
                "begin at the same row"
            )

    def _check_kind_of_window(self, timed: bool) -> None:
        """Raise if the source and its options cannot give windows of time, or of rows."""
        totals = self._totals_or_blank
        key_is_known = bool(totals.columns) or self._options.key is None
        if timed and key_is_known and not totals.timed:
            raise OptionError("a window of time needs a key that is a time; name it with --key")
        if not timed and self._options.merges:
            raise OptionError(
                "--every and --duplicates change which row is which; "
                "give --window a duration, such as 1h"
            )

    # The spool

    @property
    def _spool(self) -> Spool:
        """The spool. It is opened at its first use, and again if its file was replaced."""
        spool = self._open_spool
        if spool is not None and not spool.stale:
            return spool
        with self._lock:
            if self._open_spool is not None and self._open_spool.stale:
                self.close()
            if self._open_spool is None:
                self._open_spool = self._history.open()
            return self._open_spool

    @property
    def _totals_or_blank(self) -> SpoolTotals:
        """The spool's totals, or those of an empty spool while it cannot be opened."""
        with suppress(StorageError, SourceError):
            return self._spool.totals
        return SpoolTotals()


def _pace_of(synthetic: Source) -> float | None:
    """Return the rows that a synthetic source gives a second, or None if it gives all at once."""
    return getattr(synthetic, "rate", None)
