"""Turns each complete window of a growing source into one message in the outbox."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

from alice.service.outbox import Outbox
from alice.service.parcels import OutgoingMessage, prepare
from party.following import Follower, HeldBack
from party.following.database import DatabaseFollower
from party.service.logs import log
from party.service.metrics import Metrics
from party.sources.databases.base import DatabaseError
from party.state import secret_id
from party.workers import Workers
from protocol.errors import CorrwireError, MismatchError, OptionError, SourceError
from protocol.options import EncodeOptions
from protocol.wire.rows import Window

SENT_BEFORE = (
    "a message about these rows was sent before, from another source or with other options, "
    "so history is being sent again; to go on from where she was, undo the change or give --from"
)


@dataclass
class WindowEncoder:
    """Encodes the windows in order.

    A window that does not suit the options, as when it is too ragged for the budget, is set aside.
    If a later window can be encoded, the fault was its own, and it is skipped. Until then the
    options may be at fault, so it is kept, and a restart with better ones loses nothing.
    """

    follower: Follower | DatabaseFollower
    size: int
    timed: bool
    options: EncodeOptions
    workers: Workers
    outbox: Outbox
    metrics: Metrics
    max_queued: int
    # Whether the last step left more to do.
    catching_up: bool = field(default=True, init=False)
    _set_aside: dict[Window, str] = field(default_factory=dict, init=False)
    _repeating: bool = field(default=False, init=False)

    def check(self) -> None:
        """Raise now for a source that could give no window. One that is not there yet may."""
        self.follower.start()
        with suppress(HeldBack):
            next(self._complete_windows(), None)
        if not self.follower.rows:
            log("no rows yet", logging.WARNING, source=self.follower.identity)

    def step(self) -> bool:
        """Encode one window, and take in more rows. Return True if there may be more to do."""
        more = False
        try:
            more = self._step()
        finally:
            self.catching_up = more
        return more

    def _step(self) -> bool:
        try:
            self._follow_clock_back()
            window = next(self._complete_windows(), None)
            if window is not None:
                self._encode(window)
        except CorrwireError:
            # The file may be rotated away meanwhile.
            self.follower.poll()
            raise
        if window is not None:
            # A fault further on in the source is raised once the windows before it are sent.
            with suppress(SourceError):
                self.follower.poll()
            return True
        if self.follower.poll() > 0:
            return True
        if self._set_aside:
            raise OptionError(next(iter(self._set_aside.values())))
        return False

    def _follow_clock_back(self) -> None:
        """Go back with the logger's clock, or every row would be late until it had caught up."""
        window = self.follower.set_back_to(self.size) if self.timed else None
        if window is None:
            return
        detail = "the rows' times have gone back; windows go on from there, but for those sent"
        log("clock set back", logging.WARNING, window=window.index, detail=detail)
        self.outbox.rewind((self.follower.identity, window))
        self.follower.rewind(window)
        self._set_aside.clear()

    def _complete_windows(self) -> Iterator[Window]:
        """Yield the complete windows that have been neither encoded nor set aside."""
        last = self.outbox.last_window(self.follower.identity, self.size, self.timed)
        if self._set_aside:
            last = next(reversed(self._set_aside)).index
        return self.follower.complete_windows(self.size, self.timed, last)

    def _encode(self, window: Window) -> None:
        if self.outbox.count_queued() >= self.max_queued:
            raise HeldBack(f"{self.max_queued:,} messages already wait for Bob (--max-queued)")
        self.catching_up = True
        if not self._set_aside and self.outbox.pass_if_sent((self.follower.identity, window)):
            return
        try:
            prepared = prepare(self.follower.window(window), self.options, self.workers, window)
        except DatabaseError:
            # The window is not at fault, so it waits.
            raise
        except OptionError as error:
            self._set_aside[window] = str(error)
            return
        except (SourceError, MismatchError) as error:
            if self._set_aside:
                # Skipping it would move her place past the windows that are kept.
                self._set_aside[window] = str(error)
                return
            self._skip(window, str(error))
        else:
            for earlier, reason in list(self._set_aside.items()):
                self._skip(earlier, reason)
                del self._set_aside[earlier]
            self._queue(window, prepared)
        self.follower.discard_before(Window(window.index + 1, self.size, self.timed))

    def _queue(self, window: Window, prepared: OutgoingMessage) -> None:
        place = self.follower.identity, window
        repeated = self.outbox.was_sent_before(place)
        if repeated:
            prepared = replace(prepared, notes=(*prepared.notes, SENT_BEFORE))
        if repeated and not self._repeating:
            log("sending history again", logging.WARNING, window=window.index, detail=SENT_BEFORE)
        self._repeating = repeated
        self.outbox.add(secret_id(), prepared, place)
        self.metrics.messages.labels("queued").inc()

    def _skip(self, window: Window, reason: str) -> None:
        """Record that a window has no message. Its rows will never change."""
        self.outbox.skip(secret_id(), (self.follower.identity, window), reason)
        self.metrics.messages.labels("skipped").inc()
        log("skipped", logging.ERROR, window=window.index, detail=reason)
