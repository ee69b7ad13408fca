"""What Alice does to save airtime: she keeps to `--max-frames`, and warns of a backlog."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from alice.service.outbox import Outbox
from alice.service.settings import FrameLimit
from party.service.logs import log

# So many waiting messages are a backlog.
_BACKLOG = 3
# A source that never pauses must not keep her from sending for longer than this.
_LONGEST_WAIT_SECONDS = 60.0


@dataclass
class Airtime:
    """Decides whether a message may leave now. Its methods block.

    On a `metered` link nothing leaves while `catching_up()` says that more windows are being
    encoded. Only then can she tell how long the backlog is, and which window is the newest.
    """

    outbox: Outbox
    limit: FrameLimit | None
    metered: bool
    catching_up: Callable[[], bool] = lambda: False
    _waiting_since: float | None = field(default=None, init=False)
    _announced: bool = field(default=False, init=False)

    @property
    def newest_first(self) -> bool:
        """Under a limit, a backlog may take days, and today's window must not wait for it."""
        return self.limit is not None

    def may_start(self) -> bool:
        """Say whether to go through the queue now, and first warn of any backlog in it."""
        if not self.metered:
            return True
        if self._waits_for_windows():
            return False
        self._announce_backlog()
        return self.limit is None or self.outbox.has_airtime(self.limit)

    def reserve(self) -> int | None:
        """Count one message against the limit. Return a ticket, or None if the limit is reached."""
        return 0 if self.limit is None else self.outbox.reserve_airtime(self.limit)

    def settle(self, ticket: int, *, used: bool) -> None:
        """Date a ticket by the end of its attempt, or take it back if nothing went on the air."""
        if self.limit is not None:
            self.outbox.settle_airtime(ticket, used=used)

    def _waits_for_windows(self) -> bool:
        if not self.catching_up():
            self._waiting_since = None
            return False
        self._waiting_since = self._waiting_since or time.monotonic()
        return time.monotonic() - self._waiting_since < _LONGEST_WAIT_SECONDS

    def _announce_backlog(self) -> None:
        waiting = self.outbox.count_queued()
        if waiting >= _BACKLOG and not self._announced:
            pace = (
                f"the newest first, and at most {self.limit} (--max-frames)"
                if self.limit
                else "one after another; to space them, give --max-frames, such as 10/1d"
            )
            detail = (
                f"{waiting:,} messages of {self.outbox.queued_bytes():,} bytes in all wait for a "
                f"metered link, and will be sent {pace}"
            )
            log("backlog", logging.WARNING, messages=waiting, detail=detail)
            self._announced = True
        elif waiting == 0:
            self._announced = False
