"""What every link to Bob has in common: one attempt at a time, and what its failure means."""

import random
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from protocol.errors import CorrwireError

Reply: TypeAlias = dict[str, Any]
# Awaited each time that a message's bytes are about to leave.
BeforeBody: TypeAlias = Callable[[], Awaitable[None]]

_FIRST_PAUSE = 0.25


@dataclass(eq=False)
class DeliveryError(CorrwireError):
    """An attempt failed."""

    slug = "not-delivered"

    text: str
    # The HTTP status, if a reply came.
    status: int | None = None
    retry_after: float = 0.0
    # Bob himself has refused the message, or the token or address that it came with.
    refused: bool = False
    # The message may be the cause, so it gives way to those behind it.
    suspect: bool = False
    # The link says that it did not take the message, so no airtime was used.
    declined: bool = False

    def __str__(self) -> str:
        return self.text


class Link(ABC):
    """A way to get a message to Bob."""

    # The bodies of replies. The caller counts what is sent.
    reply_bytes = 0

    @abstractmethod
    async def submit(
        self, message: bytes, columns: Sequence[str], before_body: BeforeBody, *, receipt_only: bool
    ) -> Reply:
        """Hand a message over, or raise DeliveryError. On a one-way link the reply is empty."""

    async def aclose(self) -> None:  # noqa: B027
        """Let go of any connection that is kept between messages."""


def pause_after(failures: int, cap: float) -> float:
    """Return a pause that doubles up to the cap. Jitter keeps senders from returning at once."""
    return min(cap, _FIRST_PAUSE * 2.0 ** min(failures - 1, 40)) * random.uniform(0.5, 1)
