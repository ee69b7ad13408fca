"""The messages that Bob has acknowledged and not yet answered.

Queued messages are taken from each sender's lanes in turn, so that none waits behind another's
flood. One that fails leaves its lane, so that it holds up nothing. If the trouble was Bob's it is
stalled, and tried again until he is mended. If it does not fit his rows it is refused, and tried
once after each start, since his options may have been the cause.
"""

import logging
import threading
import time
from contextlib import suppress
from functools import partial
from typing import TypeAlias

from bob.service.answering import Answerer, WindowPendingError
from bob.service.records import Cause, HeldMessage, Lane, State
from party.service.logs import log
from party.service.metrics import Metrics
from party.service.problems import FAULT, problem_of
from party.state import StorageError
from protocol.errors import CorrwireError, RowsPendingError
from protocol.message import decode
from protocol.wire.rows import Window

# The windows, and the ids of messages, that Bob's rows are known to be too short for.
_Short: TypeAlias = set[Window | str | None]

_TURN = 8
_LOCKS = 64
_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 8.0


def state_after(error: CorrwireError, window: Window | None) -> tuple[State, Cause | None]:
    """Return the state and the cause to store for a message that met this error."""
    if isinstance(error, StorageError):
        raise error
    if window and isinstance(error, RowsPendingError):
        return "queued", None
    problem = problem_of(error)
    return "stalled" if problem.status >= 500 else "refused", (problem.cause, problem.detail)


class Backlog:
    """Works off the held messages. One thread calls `step`, and any may call `drain`."""

    def __init__(self, answerer: Answerer, metrics: Metrics) -> None:
        self._answerer = answerer
        self._store = answerer.store
        self._metrics = metrics
        self._locks = [threading.RLock() for _ in range(_LOCKS)]
        self._short: tuple[str | None, _Short] = None, set()
        # How far the retries have come, as sequence numbers. The refused are gone through once.
        self._stalled_at = 0
        self._refused_at: int | None = 0
        self._pause = _FIRST_PAUSE
        self._retry_at = 0.0
        self.stalled = self.awaits_rows = False

    def turn_of(self, sender: str) -> threading.RLock:
        """Return the lock under which a sender's windows are answered, one at a time, in order."""
        return self._locks[hash(sender) % _LOCKS]

    def step(self) -> bool:
        """Give each lane a turn, and retry what is due. True if there may be more to do."""
        retried = [self._retry_refused(), self._retry_stalled()]
        lanes = self._store.lanes()
        self.awaits_rows = any(lane.size for lane in lanes)
        return any(retried + [self.drain(lane, _TURN) for lane in lanes])

    def drain(self, lane: Lane, most: float) -> bool:
        """Answer a lane's messages until one lacks its rows. True if any left the lane."""
        done = 0
        with self.turn_of(lane.sender):
            while done < most and (held := self._store.first_in(lane)):
                short = self._known_short() if held.window else set()
                if held.window in short or held.id in short or self._try(held, short) == "queued":
                    break
                done += 1
        return done > 0

    def _known_short(self) -> _Short:
        """Return the windows and messages that Bob lacks rows for. New rows empty the set."""
        version = None
        with suppress(CorrwireError, OSError):
            version = self._answerer.holdings.version()
        known = self._short
        if version is None or version != known[0]:
            self._short = known = version, set()
        return known[1]

    def _retry_refused(self) -> bool:
        if self._refused_at is not None:
            held = self._store.next_after("refused", self._refused_at)
            if held and _may_fit_later(held):
                self._retry(held)
            self._refused_at = held.sequence if held else None
        return self._refused_at is not None

    def _retry_stalled(self) -> bool:
        """Retry one stalled message if it is due, and return whether it has left that state.

        The pauses grow while they fail, since each failure may be slow too.
        """
        first = self._store.next_after("stalled", 0)
        self.stalled = first is not None
        if first is None or time.monotonic() < self._retry_at:
            return False
        held = self._store.next_after("stalled", self._stalled_at) or first
        self._stalled_at = held.sequence
        if self._retry(held) != "stalled":
            self._pause = _FIRST_PAUSE
            return True
        self._retry_at = time.monotonic() + self._pause
        # The pause grows once in each pass, so that a first pass soon finds any that are mended.
        if held == first:
            self._pause = min(2 * self._pause, _LONGEST_PAUSE)
        return False

    def _retry(self, held: HeldMessage) -> State | None:
        with self.turn_of(held.arrival.sender):
            # Its sender may have posted it again meanwhile.
            current = self._store.held(held.arrival)
            return self._try(current, set()) if current else None

    def _try(self, held: HeldMessage, short: _Short) -> State | None:
        """Try to answer a message. Return its new state, or None if it has its result."""
        note = partial(log, id=held.id, sender=held.arrival.sender or None)
        try:
            self._answerer.answer(held.arrival, held.window)
        except CorrwireError as error:
            state, cause = state_after(error, held.window)
            if state == "queued":
                short.add(held.window if isinstance(error, WindowPendingError) else held.id)
        except Exception:
            note("fault", logging.ERROR, trace=True)
            state, cause = state_after(FAULT, held.window)
        else:
            self._metrics.messages.labels("finished").inc()
            note("finished")
            return None
        if (state, cause) != (held.state, held.cause):
            self._store.hold(held.arrival, held.window, state, cause)
            if cause:
                self._metrics.refusals.labels(cause[0]).inc()
                event = "refused late" if state == "refused" else "stalled"
                note(event, logging.WARNING, cause=cause[0], detail=cause[1])
        return state


def _may_fit_later(held: HeldMessage) -> bool:
    """Say whether a refused message is worth another try.

    It is not if only its number of rows says which they are: another day's table may have as many.
    """
    differed = held.cause is not None and held.cause[0] == "rows-differ"
    return not differed or bool(held.window or decode(held.arrival.message).header.keys)
