"""Answers a window again when Bob's own rows in it are filled in or corrected.

No station can send her frame again, but Bob has kept them all. Each result records a digest of the
rows that it was made from. Whenever his file or his results change, he reads the file and compares.
"""

import logging
import time
from typing import Any

from bob.service.answering import Answerer
from bob.service.backlog import Backlog
from bob.service.holdings import Rows, RowsUsed
from bob.service.records import Arrival, arrival_of
from bob.service.row_digests import RowDigest
from party.service.logs import log
from party.sources.cache import Stamp, is_settled
from protocol.errors import CorrwireError, MessageError, MismatchError
from protocol.wire.rows import Window

# The pause between looks is so many times what a look took, so a long file costs 5% of one core.
_PAUSE_FACTOR = 20
_LEAST_PAUSE_SECONDS = 1.0
# A refused message has used no rows. This and its sequence number stand in place of their digest.
_REFUSED = "refused "
STALE = (
    "Bob's rows in this window have changed since this result, and the message does not fit them "
    "as they are now"
)

_CURRENT = "NOT superseded AND message IS NOT NULL AND timed IS NOT NULL"
_WINDOWS = f"""
    SELECT timed, size, start, rows_used FROM estimates WHERE {_CURRENT}
    UNION SELECT timed, size, start, '{_REFUSED}' || sequence FROM pending
        WHERE state = 'refused' AND size > 0
    ORDER BY start"""
_IN_WINDOW = "timed = :timed AND size = :size AND start = :start"


class Corrections:
    """Looks for changed windows in steps. One thread calls `step`."""

    def __init__(self, answerer: Answerer, backlog: Backlog) -> None:
        self._answerer = answerer
        self._backlog = backlog
        self._holdings = answerer.holdings
        self._database = answerer.store.database
        self._next_look = 0.0
        # The state of the file and of the store at the last look, if nothing can have escaped it.
        self._looked_at: tuple[Stamp, int, float] | None = None
        # The windows whose rows in the file differ from those that were used, with both digests.
        self._due: list[tuple[Window, str | None, RowDigest]] = []
        # Those that turned out to need nothing, as when part of a window was rotated away.
        self._harmless: set[tuple[Window, str | None, RowDigest]] = set()
        self._complaint = ""

    def step(self) -> bool:
        """Deal with one changed window, or look for more. Return True if there is more to do."""
        if self._due:
            change = window, used, _ = self._due.pop()
            try:
                if not self._revise(window, used):
                    self._harmless.add(change)
            except Exception:
                # The trouble is Bob's own, so the next look must find this window again.
                self._looked_at = None
                raise
        elif time.monotonic() >= self._next_look:
            began = time.monotonic()
            self._look()
            pause = max(_PAUSE_FACTOR * (time.monotonic() - began), _LEAST_PAUSE_SECONDS)
            self._next_look = time.monotonic() + pause
        return bool(self._due)

    def _look(self) -> None:
        stamp = self._holdings.stamp()
        if stamp is None:
            return
        newest_result, refused = self._database.row(
            "SELECT (SELECT MAX(sequence) FROM estimates),"
            " (SELECT TOTAL(sequence) FROM pending WHERE state = 'refused')"
        )
        state = (stamp, newest_result, refused)
        settled = is_settled(stamp)
        if state == self._looked_at:
            return
        with self._database.reading() as db:
            answered = [
                (Window(start // size, size, bool(timed)), used)
                for timed, size, start, used in db.execute(_WINDOWS)
            ]
        in_file = self._read_file({window for window, _ in answered}, settled)
        differing = [
            (window, used, in_file[window])
            for window, used in answered
            if window in in_file and used != str(self._holdings.describe(in_file[window]))
        ]
        self._harmless.intersection_update(differing)
        self._due = [one for one in differing if one not in self._harmless]
        self._looked_at = state if settled else None

    def _read_file(self, windows: set[Window], settled: bool) -> dict[Window, RowDigest]:
        try:
            return self._holdings.digests_in_file(windows)
        except CorrwireError as error:
            # A file that is being written may end in half a line.
            if settled and str(error) != self._complaint:
                self._complaint = str(error)
                log("corrections not read", logging.WARNING, detail=self._complaint)
            return {}

    def _revise(self, window: Window, used: str | None) -> bool:
        """Answer a window's messages again if its rows have changed. Return whether they had."""
        rows = self._holdings.corrected(window)
        now = None if rows is None else self._holdings.rows_used(rows, window)
        if rows is None or now is None:
            return False
        if used is not None and used.startswith(_REFUSED):
            self._retry_refused(window, rows)
            return False
        # A result of version 0.2.0 has no digest. It was made from the rows as they first came.
        before = RowsUsed.parse(used) if used else self._holdings.first_used(window) or now
        if before.reading != now.reading:
            return False
        if now.digest.rows < before.digest.rows and not rows.complete:
            return False
        place = {"timed": window.timed, "size": window.size, "start": window.start, "used": used}
        affected = f"{_CURRENT} AND {_IN_WINDOW} AND rows_used IS :used"
        if before != now:
            self._answer_again(f"SELECT * FROM estimates WHERE {affected}", place, window, rows)
        with self._database.writing() as db:
            db.execute(
                f"UPDATE estimates SET rows_used = :now WHERE {affected}", place | {"now": str(now)}
            )
        return before != now

    def _retry_refused(self, window: Window, rows: Rows) -> None:
        query = f"SELECT * FROM pending WHERE state = 'refused' AND {_IN_WINDOW}"
        place = {"timed": window.timed, "size": window.size, "start": window.start}
        self._answer_again(query, place, window, rows)

    def _answer_again(self, query: str, values: dict[str, Any], window: Window, rows: Rows) -> None:
        with self._database.reading() as db:
            arrivals = [arrival_of(row) for row in db.execute(query, values)]
        for arrival in arrivals:
            with self._backlog.turn_of(arrival.sender):
                self._answer_one(arrival, window, rows)

    def _answer_one(self, arrival: Arrival, window: Window, rows: Rows) -> None:
        about: dict[str, Any] = {"sender": arrival.sender or None, "window": window.index}
        store = self._answerer.store
        try:
            stored = self._answerer.answer_again(arrival, rows)
        except (MismatchError, MessageError) as error:
            store.set_warning(arrival.digest, STALE, present=True)
            log("not answered again", detail=str(error), **about)
            return
        store.set_warning(arrival.digest, STALE, present=False)
        if stored is not None:
            log("answered again", id=stored.id, **about)
