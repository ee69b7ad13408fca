"""The sample messages of one estimate, with their probes kept, since several answers use each."""

from collections.abc import Sequence
from functools import cache, lru_cache

from protocol.message import SampleMessage
from protocol.sample.probes import PooledProbe, Probes

# Probes are as long as the rows, so those of a large pool are decoded again and not held.
_KEPT = 8


class Readings:
    """The messages of one estimate."""

    def __init__(self, messages: Sequence[SampleMessage]) -> None:
        self.messages = messages
        self.first = messages[0]
        self._kept = lru_cache(_KEPT)(lambda body, space: body.probes(space))
        self._pooled = cache(self._pool)

    def probes(self, message: SampleMessage, bob_rows: int) -> Probes:
        """Return one message's probes."""
        probes: Probes = self._kept(message.body, message.space(bob_rows))
        return probes

    def every(self, bob_rows: int) -> list[Probes]:
        """Return the probes of every message."""
        return [self.probes(message, bob_rows) for message in self.messages]

    def pooled(self, bob_rows: int) -> list[PooledProbe]:
        """Return a picture of each of Alice's varying columns, from all the messages."""
        return self._pooled(bob_rows)

    def _pool(self, bob_rows: int) -> list[PooledProbe]:
        columns = range(len(self.first.body.summary.columns))
        each = self.every(bob_rows) if columns else []
        return [PooledProbe(each, column) for column in columns]
