"""From messages to a stored result, and whose fault it is if there is none."""

import json
import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

from bob.estimating import estimate
from bob.result import Result
from bob.service.database_holdings import AnyHoldings
from bob.service.holdings import Rows
from bob.service.partial_windows import partial_warnings, rows_in_window
from bob.service.records import Answer, Arrival, Stored, within_sender
from bob.service.roster_file import RosterFile
from bob.service.settings import BobSettings
from bob.service.store import Store
from bob.service.uplink_log import DOUBTED, UplinkLog
from party.service.logs import log
from party.service.problems import Refusal
from party.state import secret_id
from party.workers import Workers
from protocol.errors import LimitError, MismatchError, OptionError, RowsPendingError, SourceError
from protocol.message import decode
from protocol.wire.header import Header
from protocol.wire.rows import Window


class WindowPendingError(RowsPendingError):
    """Bob has not got all of a window's rows, whichever message asks for them."""


@dataclass
class Answerer:
    """Estimates and stores.

    Trouble with Bob's own source, options or cluster is raised as `source-unavailable`.
    """

    store: Store
    holdings: AnyHoldings
    settings: BobSettings
    rosters: RosterFile
    uplink_log: UplinkLog
    workers: Workers

    def answer(self, arrival: Arrival, window: Window | None) -> tuple[Stored, bool]:
        """Return a message's result, and whether it is new."""
        known = self.store.result_for(arrival)
        filling = self.holdings.filling
        rows = None
        try:
            with _own_trouble():
                rows = self._rows_for(window, again=known is not None)
                if known and known.context == rows.context:
                    return known, False
                return self._save(rows, [arrival], arrival.labels)
        except MismatchError as error:
            if window is None and filling:
                detail = f"Bob's pipe is still open, and so far {error}"
                raise Refusal("source-unavailable", detail) from None
            if rows and rows.windowed:
                # The window is whole, so any rows that the message wants beyond it will not come.
                raise MismatchError(str(error)) from None
            raise

    def answer_again(self, arrival: Arrival, rows: Rows) -> Stored | None:
        """Answer a stored message from corrected rows. Return the result if it is a new one."""
        known = self.store.result_for(arrival)
        if known is None and self.store.held(arrival) is None:
            # It was pruned, or its sender was renamed, since it was read.
            return None
        labels = json.loads(known.result)["alice_columns"] if known else arrival.labels
        with _own_trouble():
            stored, _ = self._save(rows, [arrival], labels)
        return None if known and stored.id == known.id else stored

    def pool(self, arrivals: Sequence[Arrival], labels: list[str] | None) -> tuple[Stored, bool]:
        """Return the pooled result of one sender's messages, and whether it is new."""
        with _own_trouble():
            rows = self._rows_for(_header(arrivals[0]).window, again=True)
            return self._save(rows, arrivals, labels)

    def _rows_for(self, window: Window | None, *, again: bool) -> Rows:
        try:
            return self.holdings.rows_for(window, again=again)
        except RowsPendingError as error:
            raise WindowPendingError(str(error)) from None

    def _save(
        self, rows: Rows, arrivals: Sequence[Arrival], labels: list[str] | None
    ) -> tuple[Stored, bool]:
        first = arrivals[0]
        header = _header(arrivals[0])
        result = self._estimate(rows, arrivals, labels, header.columns)
        values = result.to_dict() | {"id": first.in_window(result.id)}
        if (window_rows := rows_in_window(header)) is not None:
            values["window_rows"] = window_rows
            values["warnings"] = [*result.warnings, *partial_warnings(result, window_rows)]
        used = self.holdings.rows_used(rows, header.window) if header.window else None
        alone = first if len({arrival.digest for arrival in arrivals}) == 1 else None
        # A result's own id is a hash of its numbers, which a patient sender could search for.
        is_open = self.rosters.access.open
        new_id = within_sender(first.sender, values["id"]) if is_open else secret_id()
        # Holding the database keeps a failed uplink from raising a doubt that this would miss.
        with self.store.database.reading():
            if any(one.lean and self.uplink_log.is_doubted(one) for one in arrivals):
                values["warnings"] = [*values["warnings"], DOUBTED]
            answer = Answer(values, first.sender, alone, rows.context, str(used) if used else None)
            return self.store.save(answer, new_id)

    def _estimate(
        self, rows: Rows, arrivals: Sequence[Arrival], labels: list[str] | None, columns: int
    ) -> Result:
        """Run the estimate. Neither labels nor a wish for lags may cost Alice a result."""
        settings, roster, sender = self.settings, self.rosters.current, arrivals[0].sender
        usual = [name for names in settings.alice_columns or () for name in names.split(",")]
        labels = labels or list(roster.entry(sender).columns) or usual
        notes = []
        if labels and len(labels) != columns:
            notes.append(f"the {len(labels)} names for Alice's columns do not fit, and are ignored")
            labels = None
        contexts = {arrival.lean for arrival in arrivals if arrival.lean}
        if len(contexts) > 1:
            raise MismatchError("the messages are about different rows, so they cannot be pooled")
        lean = contexts.pop() if contexts else None
        profile = lean.profile if lean else roster.profile_of(sender)
        run = partial(
            estimate,
            rows.source,
            [arrival.message for arrival in arrivals],
            confidence=settings.confidence,
            alice_columns=labels or None,
            profile=str(profile) if profile else None,
            latest_window=lean.latest if lean else None,
            windowed=rows.windowed,
            workers=self.workers,
        )
        try:
            result = run(max_lag=settings.max_lag)
        except (OptionError, LimitError) as error:
            if settings.max_lag is None:
                raise
            result = run()
            notes.append(f"no delay was searched for: {error}")
        return replace(result, warnings=[*result.warnings, *notes])


def _header(arrival: Arrival) -> Header:
    return decode(arrival.message, arrival.lean).header


@contextmanager
def _own_trouble() -> Iterator[None]:
    try:
        yield
    except (SourceError, OptionError, OSError, MemoryError) as error:
        log("source unavailable", logging.ERROR, detail=str(error) or type(error).__name__)
        # Any text but an option's may quote his data.
        cause = error if isinstance(error, OptionError) else "his log has the cause"
        raise Refusal("source-unavailable", f"Bob cannot use his own rows: {cause}") from None
