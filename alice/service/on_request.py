"""Turns a request into one message about the whole source, in the outbox."""

import time
from dataclasses import dataclass

from alice.service.models import Transmission
from alice.service.outbox import Outbox
from alice.service.parcels import prepare
from alice.service.settings import AliceSettings
from party.progress import Progress
from party.service.metrics import Metrics
from party.service.problems import Refusal
from party.sources.cache import CachedSource
from party.state import folder_failure
from party.workers import Workers
from protocol.errors import OptionError
from protocol.options import BUDGET_FIELDS, EncodeOptions


@dataclass
class RequestEncoder:
    """Encodes the source as it is now, within the limits that a request is held to."""

    # None for a pipe that windows are being cut from.
    source: CachedSource | None
    defaults: EncodeOptions
    settings: AliceSettings
    workers: Workers
    outbox: Outbox
    metrics: Metrics

    def store(self, id: str, asked: EncodeOptions) -> Transmission:
        """Encode the source with the options that a request asks for, and queue the message."""
        if self.source is None:
            raise OptionError("Alice follows a pipe with --window, so she sends only windows")
        limit = self.settings.max_request_bytes
        # The service's own budget is exempt. So is an `error`, which only the time limit bounds.
        sets_own_budget = bool(asked.model_fields_set & set(BUDGET_FIELDS))
        if sets_own_budget and (asked.budget_bytes or 0) > limit:
            raise Refusal(
                "over-limit", f"a request may ask for {limit:,} bytes (--max-request-bytes)"
            )
        if self.outbox.count_queued() >= self.settings.max_queued:
            raise Refusal(
                "queue-full", f"{self.settings.max_queued:,} messages already wait for Bob"
            )
        with folder_failure():
            rows = self.source.current()
        timeout = _search_timeout(self.settings.max_request_seconds)
        prepared = prepare(rows, self._merged(asked), self.workers, progress=timeout)
        stored = self.outbox.add(id, prepared)
        self.metrics.messages.labels("queued").inc()
        return stored

    def _merged(self, asked: EncodeOptions) -> EncodeOptions:
        """Lay a request's options over the service's. Its budget, in any unit, replaces theirs."""
        given = asked.model_dump(exclude_unset=True, exclude_none=True)
        replaced = set(BUDGET_FIELDS) if given.keys() & set(BUDGET_FIELDS) else set()
        kept = self.defaults.model_dump(exclude_unset=True, exclude=replaced)
        return EncodeOptions.build(**kept | given)


def _search_timeout(seconds: float) -> Progress:
    """Return a progress callback that ends a long search. Reading a table is not timed."""
    began: dict[str, float] = {}

    def check(stage: str, done: int, total: int | None) -> None:
        # A scan of a stream with no known end is a search too, and might never finish.
        searching = stage == "coding" or (stage == "scanning" and total is None)
        if searching and time.monotonic() - began.setdefault(stage, time.monotonic()) > seconds:
            raise Refusal(
                "over-limit",
                f"encoding took over {seconds:g} s (--max-request-seconds); "
                "ask for fewer bits, fewer index_bits or less effort",
            )

    return check
