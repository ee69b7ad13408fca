"""Sending without a service: one message, or as many as make Bob's estimate tight enough."""

import asyncio
import json
import math
from collections.abc import Awaitable, Callable, Sequence

from alice.encoding import Encoded
from alice.service.links.base import DeliveryError, Link, Reply, pause_after
from alice.service.links.http import HttpLink
from party.progress import Progress
from protocol.errors import BudgetError, OptionError
from protocol.limits import MAX_POOLED_MESSAGES, MAX_SEED
from protocol.message import decode
from protocol.options import EncodeOptions

_ATTEMPTS = 4


class Exchange:
    """A conversation with Bob that counts the bytes of every body, each way."""

    def __init__(self, link: Link, read_token: str | None, patience: float) -> None:
        self._link = link
        self._read_token = read_token
        self._patience = patience
        self.messages = self.message_bytes = 0
        self._sent_bytes = self._request_bytes = 0

    def traffic(self) -> dict[str, int]:
        return {
            "messages": self.messages,
            "message_bytes": self.message_bytes,
            "retransmitted_bytes": self._sent_bytes - self.message_bytes,
            "request_bytes": self._request_bytes,
            "reply_bytes": self._link.reply_bytes,
        }

    def two_way(self) -> HttpLink:
        if not isinstance(self._link, HttpLink):
            raise OptionError("--until-error needs Bob's replies, so --bob must be an HTTP address")
        return self._link

    async def send(self, encoded: Encoded, *, receipt_only: bool = False) -> Reply:
        """Send a message. Return its result if that is wanted and may be read, or a receipt."""

        async def count() -> None:
            self._sent_bytes += len(encoded.message)

        reply = await self._persist(
            lambda: self._link.submit(
                encoded.message, encoded.columns, count, receipt_only=receipt_only
            )
        )
        self.messages += 1
        self.message_bytes += len(encoded.message)
        if receipt_only or not reply or "correlation" in reply or self._read_token is None:
            return reply
        path = f"/v1/estimates/{reply['id']}"
        return await self._persist(lambda: self.two_way().read(path, self._read_token))

    async def pool(self, ids: Sequence[str]) -> Reply:
        body = json.dumps({"ids": ids}, separators=(",", ":")).encode()

        def ask() -> Awaitable[Reply]:
            self._request_bytes += len(body)
            return self.two_way().read("/v1/pools", self._read_token, body)

        return await self._persist(ask)

    async def _persist(self, attempt: Callable[[], Awaitable[Reply]]) -> Reply:
        """Make a few attempts. Someone is waiting, so an outage is left to `corrwire alice`."""
        for failures in range(1, _ATTEMPTS):
            try:
                return await attempt()
            except DeliveryError as error:
                if error.refused or error.retry_after > self._patience:
                    raise
                await asyncio.sleep(max(error.retry_after, pause_after(failures, self._patience)))
        return await attempt()


async def sharpen(
    exchange: Exchange,
    first: Encoded,
    encode: Callable[[EncodeOptions], Encoded],
    options: EncodeOptions,
    goal: float,
    max_bytes: int,
    progress: Progress,
) -> tuple[Reply, bool]:
    """Send with new seeds until every standard error is at most `goal`, or a cap is met.

    Returns the pooled result, and whether it reached the goal.
    """
    exchange.two_way()
    if decode(first.message, first.lean).header.target != "sample":
        raise OptionError(
            "--until-error needs --target sample on a finite source: "
            "population messages about the same samples repeat each other"
        )
    if len(first.message) > max_bytes:
        raise BudgetError(
            f"--max-bytes {max_bytes} is less than one message of {len(first.message)} bytes"
        )
    result = await exchange.send(first)
    if "correlation" not in result:
        raise OptionError("--until-error needs read access to Bob; set CORRWIRE_READ_TOKEN")
    ids = [result["id"]]
    while True:
        error, correlation = _loosest(result)
        if error <= goal:
            return result, True
        # Pooling costs bytes too, so it is asked for half way to where the goal should be met.
        wanted = math.ceil(len(ids) * ((error / goal) ** 2 - 1))
        before = len(ids)
        for _ in range(min(math.ceil(wanted / 2), before, MAX_POOLED_MESSAGES - before)):
            changes = {"seed": (options.seed + len(ids)) % (MAX_SEED + 1), "expect": correlation}
            encoded = encode(options.model_copy(update=changes))
            if exchange.message_bytes + len(encoded.message) > max_bytes:
                break
            ids.append((await exchange.send(encoded, receipt_only=True))["id"])
            progress("sending", len(ids), before + wanted)
        if len(ids) == before:
            return result, False
        result = await exchange.pool(ids)


def _loosest(result: Reply) -> tuple[float, float]:
    """Return the largest standard error, and the |r| to expect of that entry.

    It is the interval's end nearest to zero, because expecting too much costs more than too little.
    """
    rows = zip(result["standard_error"], result["low"], result["high"], strict=True)
    entries = [entry for row in rows for entry in zip(*row, strict=True) if None not in entry]
    if not entries:
        raise OptionError("no correlation is defined, so more messages would not help")
    error, low, high = max(entries)
    return error, round(max(low, -high, 0.0), 3)
