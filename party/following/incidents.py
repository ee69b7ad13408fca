"""How a follower tells its operator of rows that it cannot use, and of what holds it back."""

import logging
from typing import Literal, TypeAlias, get_args

from prometheus_client import Counter

from party.service.logs import log
from protocol.errors import SourceError

RowOutcome: TypeAlias = Literal["taken", "late", "set_aside"]


class HeldBack(SourceError):
    """Going on would be a guess. Nothing is lost, and the follower goes on once it is mended."""


class Incidents:
    """Counts rows by what became of them, and logs what the operator should know."""

    def __init__(self, label: str, counter: Counter | None) -> None:
        self.label = label
        self._counter = counter
        # A count of zero makes each outcome appear in the metrics from the start.
        for outcome in get_args(RowOutcome):
            self.count(outcome, 0)

    def count(self, outcome: RowOutcome, rows: int, detail: str = "") -> None:
        """Add some rows to the metric. If there is a detail, log them too."""
        if self._counter is not None:
            self._counter.labels(outcome).inc(rows)
        if rows and detail:
            event = f"rows {outcome.replace('_', ' ')}"
            log(event, logging.WARNING, source=self.label, rows=rows, detail=detail)

    def changed(self, detail: str) -> None:
        """Log that the source was changed in some way other than by growing."""
        log("source changed", logging.WARNING, source=self.label, detail=detail)

    def skipping_old_rows(self) -> None:
        """Log that the source now has rows from before the time reached."""
        self.changed("it was rewritten or replaced; only rows later than the old ones are taken")
