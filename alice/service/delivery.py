"""Delivers what is in the outbox: the same bytes, again and again, until Bob answers for good."""

import asyncio
import logging
import time
from collections.abc import Iterator
from contextlib import aclosing, contextmanager, suppress
from dataclasses import dataclass

from alice.service.airtime import Airtime
from alice.service.links.base import DeliveryError, Link, pause_after
from alice.service.outbox import Outbox, Parcel
from alice.service.parcels import NO_ROOM_IN_FULL, SENT_IN_FULL
from alice.service.schema import MISDIRECTED
from party.service.logs import log
from party.service.metrics import Metrics
from party.state import StorageError

# Retries under way at once, beside one for windows. A long queue costs an outage no more than this.
_LANES = 8
_TICK_SECONDS = 0.1


@dataclass(frozen=True)
class _Pause:
    """How often in a row something has failed, and when it may be tried again."""

    failures: int = 0
    until: float = 0.0
    # The message may be the cause, so another's success says nothing about it.
    suspect: bool = False

    def longer(self, cap: float, *, suspect: bool) -> "_Pause":
        failures = self.failures + 1
        return _Pause(failures, time.monotonic() + pause_after(failures, cap), suspect)


class Courier:
    """Retries queued messages. Its pauses are not stored, so a restart tries everything at once."""

    def __init__(
        self, outbox: Outbox, link: Link, airtime: Airtime, metrics: Metrics, retry_cap: float
    ) -> None:
        self._airtime = airtime
        self._outbox = outbox
        self._link = link
        self._metrics = metrics
        self._cap = retry_cap
        self._claimed: set[str] = set()
        self._pauses: dict[str, _Pause] = {}
        self._quiet_until = 0.0
        # While suspects give way to each other, this keeps the whole queue from being sent in vain.
        self._rest = _Pause()
        self._freed = asyncio.Event()

    @property
    def stalled(self) -> bool:
        """A message has failed, and waits to be tried again."""
        return bool(self._pauses)

    async def run(self) -> None:
        """Start an attempt for each message whose turn has come, for ever."""
        with suppress(StorageError):
            await asyncio.to_thread(self._outbox.requeue_misdirected)
        async with aclosing(self._link), asyncio.TaskGroup() as retries:
            while True:
                self._freed.clear()
                with suppress(StorageError):
                    for id in await asyncio.to_thread(self._next_in_turn):
                        rested = time.monotonic() >= self._rest.until
                        if rested and id not in self._claimed and self._due(id):
                            retries.create_task(self._retry(id))
                with suppress(TimeoutError):
                    async with asyncio.timeout(_TICK_SECONDS):
                        await self._freed.wait()

    @contextmanager
    def claim(self, id: str) -> Iterator[None]:
        """Keep the retries away from a message while its sender makes an attempt."""
        self._claimed.add(id)
        try:
            yield
        finally:
            self._claimed.discard(id)
            self._freed.set()

    async def attempt(self, id: str) -> None:
        """Try a claimed message once, unless Bob has asked for quiet or --max-frames is reached."""
        try:
            parcel = await asyncio.to_thread(self._current_parcel, id)
            if parcel is None:
                self._pauses.pop(id, None)
            elif self._due(id):
                ticket = await asyncio.to_thread(self._airtime.reserve)
                if ticket is not None:
                    used = await self._deliver(id, parcel)
                    await asyncio.to_thread(self._airtime.settle, ticket, used=used)
        except Exception as error:
            # Whatever went wrong, the message is still stored, and the others must go on.
            fault = not isinstance(error, StorageError)
            log("attempt failed", logging.ERROR, trace=fault, id=id, detail=str(error))
            self._pause(id, suspect=True)

    def _next_in_turn(self) -> list[str]:
        if not self._airtime.may_start():
            return []
        return self._outbox.next_in_turn(_LANES, newest_first=self._airtime.newest_first)

    def _current_parcel(self, id: str) -> Parcel | None:
        """Return what to send for this id, which is not a lean frame that has waited too long."""
        parcel = self._outbox.parcel(id)
        if parcel is None or parcel.expires is None or time.time() < parcel.expires:
            return parcel
        parcel = self._outbox.expire(id)
        if parcel is None:
            self._metrics.messages.labels("skipped").inc()
            log("skipped", logging.ERROR, id=id, detail=NO_ROOM_IN_FULL)
        else:
            log("sending in full", logging.WARNING, id=id, detail=SENT_IN_FULL)
        return parcel

    async def _retry(self, id: str) -> None:
        if id not in self._claimed:
            with self.claim(id):
                await self.attempt(id)

    async def _deliver(self, id: str, parcel: Parcel) -> bool:
        """Make one attempt and record its outcome. Return whether it used any airtime."""
        sends = parcel.sends

        async def count() -> None:
            nonlocal sends
            await asyncio.to_thread(self._outbox.sending, id)
            self._metrics.count_bits(parcel.message, again=sends > 0)
            sends += 1

        try:
            reply = await self._link.submit(parcel.message, parcel.labels, count, receipt_only=True)
        except DeliveryError as error:
            sent = sends > parcel.sends
            await self._failed(id, error, sent=sent)
            return sent and not error.declined
        estimate_id = str(reply["id"]) if reply else None
        await asyncio.to_thread(self._outbox.delivered, id, estimate_id)
        self._metrics.messages.labels("delivered").inc()
        log("delivered", id=id, estimate_id=estimate_id, bytes=len(parcel.message))
        recovered = self.stalled
        self._rest = _Pause()
        self._pauses = {i: pause for i, pause in self._pauses.items() if pause.suspect and i != id}
        if recovered:
            await asyncio.to_thread(self._outbox.requeue_misdirected)
        return True

    async def _failed(self, id: str, error: DeliveryError, *, sent: bool) -> None:
        self._quiet_until = max(self._quiet_until, time.monotonic() + error.retry_after)
        if error.suspect:
            self._rest = self._rest.longer(self._cap, suspect=True)
        if error.refused and error.status not in MISDIRECTED:
            self._pauses.pop(id, None)
        else:
            self._pause(id, suspect=error.suspect)
        if error.refused:
            self._metrics.messages.labels("refused").inc()
            log("refused", logging.ERROR, id=id, detail=str(error))
        else:
            log("will retry", logging.WARNING, id=id, detail=str(error))
        await asyncio.to_thread(self._outbox.failed, id, error, sent=sent)

    def _due(self, id: str) -> bool:
        return time.monotonic() >= max(self._quiet_until, self._pauses.get(id, _Pause()).until)

    def _pause(self, id: str, *, suspect: bool) -> None:
        self._pauses[id] = self._pauses.get(id, _Pause()).longer(self._cap, suspect=suspect)
