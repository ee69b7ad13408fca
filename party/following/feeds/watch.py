"""Remembers what a follower has seen of its file from one look to the next."""

import math
import statistics
import time
from collections import deque
from itertools import pairwise

# After a longer time between two looks, anything may have happened to the file.
_LONGEST_BLINK_SECONDS = 10
# Once rows have come so many times, more are due until twice the usual pause has passed.
_STEADY_ARRIVALS = 10
_DUE_PAUSES = 2


class Watch:
    """Knows whether the follower was looking when its file was replaced, and has been since."""

    def __init__(self) -> None:
        # The follower saw the file in place, and has since missed nothing that had its name.
        self.unbroken = False
        # The file had been read to its end, and no rows were due.
        self.idle = False
        # Since the file was last in place, two different texts have had its name.
        self.saw_two_texts = False
        self._last_look = -math.inf
        self._start_of_new_text = b""
        self._arrivals: deque[float] = deque(maxlen=_STEADY_ARRIVALS)

    def saw_in_place(self, *, grew: bool, read_to_end: bool) -> None:
        """Note a look at which the file still had the place reached."""
        self._last_look = now = time.monotonic()
        if grew:
            self._arrivals.append(now)
        self.unbroken = True
        self.idle = read_to_end and not grew and not self._rows_are_due(now)
        self.saw_two_texts = False
        self._start_of_new_text = b""

    def saw_replaced(self, start: bytes) -> None:
        """Note a look at which the name had another text, with these first bytes, or none."""
        now = time.monotonic()
        if not start.startswith(self._start_of_new_text):
            self.saw_two_texts = True
        if self.saw_two_texts or now - self._last_look >= _LONGEST_BLINK_SECONDS:
            self.unbroken = False
        self._last_look = now
        self._start_of_new_text = start

    def _rows_are_due(self, now: float) -> bool:
        """Return whether rows have been coming steadily, so that more could come at any moment."""
        if len(self._arrivals) < _STEADY_ARRIVALS:
            return False
        pauses = [later - earlier for earlier, later in pairwise(self._arrivals)]
        return now - self._arrivals[-1] < _DUE_PAUSES * statistics.median(pauses)
