"""What Bob's store holds: messages, results, and the digests by which they are known again."""

import hashlib
import json
import sqlite3
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

from protocol.profile import Profile
from protocol.wire.lean import LeanContext
from protocol.wire.rows import Window

# Why a message has no result. It is queued until its turn and its rows have come, stalled by
# trouble on Bob's side, or refused because it does not fit his rows.
State: TypeAlias = Literal["queued", "stalled", "refused"]
# The slug and the text of an error.
Cause: TypeAlias = tuple[str, str]


@dataclass(frozen=True)
class Arrival:
    """A message, and what came beside it. A lean frame's context has its own window's number."""

    sender: str
    message: bytes
    labels: list[str] | None = None
    lean: LeanContext | None = None

    @property
    def digest(self) -> str:
        return within_sender(self.sender, self.in_window(hashlib.sha256(self.message).hexdigest()))

    @property
    def profile(self) -> str | None:
        return None if self.lean is None else str(self.lean.profile)

    def in_window(self, digest: str) -> str:
        """Tie a digest to a lean frame's window, since two windows may give the very same bytes."""
        return digest if self.lean is None else _salted(str(self.lean.latest), digest)


@dataclass(frozen=True)
class Stored:
    """A result, as JSON text. A pool has no `arrival` of its own."""

    id: str
    sender: str
    result: str
    arrival: Arrival | None
    context: str | None = None


@dataclass(frozen=True)
class Answer:
    """A result that is to be stored, as JSON values, and the state of the rows behind it."""

    result: dict[str, Any]
    sender: str
    arrival: Arrival | None
    context: str
    rows_used: str | None


@dataclass(frozen=True)
class HeldMessage:
    """A message that has no result yet. Its result will have this id."""

    id: str
    sequence: int
    arrival: Arrival
    window: Window | None
    state: State
    cause: Cause | None


class Lane(NamedTuple):
    """One sender's queued windows of one size, which fall due in order. Size 0 is no window."""

    sender: str
    timed: bool
    size: int


def within_sender(sender: str, digest: str) -> str:
    """Return a digest that no other sender shares. The unnamed one's is unchanged."""
    return _salted(sender, digest) if sender else digest


def _salted(salt: str, digest: str) -> str:
    return hashlib.sha256(f"{salt}\n{digest}".encode()).hexdigest()[: len(digest)]


def arrival_of(row: sqlite3.Row) -> Arrival:
    """Return the message in a row of `pending` or `estimates`. Only a held one has its labels."""
    labels = json.loads(dict(row).get("labels", "null"))
    lean = None
    if row["profile"] is not None:
        lean = LeanContext(Profile.parse(row["profile"]), row["start"] // row["size"])
    return Arrival(row["sender"], row["message"], labels, lean)


def stored_of(row: sqlite3.Row) -> Stored:
    """Return the result in a row of `estimates`."""
    arrival = None if row["message"] is None else arrival_of(row)
    return Stored(row["id"], row["sender"], row["result"], arrival, row["context"])


def held_of(row: sqlite3.Row) -> HeldMessage:
    """Return the message in a row of `pending`."""
    size = row["size"]
    window = Window(row["start"] // size, size, bool(row["timed"])) if size else None
    cause = tuple(json.loads(row["refusal"])) if row["refusal"] else None
    return HeldMessage(row["id"], row["sequence"], arrival_of(row), window, row["state"], cause)
