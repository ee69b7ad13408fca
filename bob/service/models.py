"""The shapes of Bob's requests and replies."""

from dataclasses import dataclass, field
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, with_config

from bob.result import Result
from bob.service.states import StationState, Verdict
from party.service.models import WindowSpan
from protocol.limits import MAX_POOLED_MESSAGES

_ID, _WHEN = "5c1f0e6b9a7d42c38e01b7aa", "2026-03-01T12:00:00.000Z"


@with_config(ConfigDict(extra="allow"))
@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate(Result):
    """A stored result. A matrix has a row per column of Alice's, and a column per one of Bob's."""

    # A stored result always has these two, so they lose their defaults.
    id: Annotated[str, Field(examples=[_ID])] = field()
    messages: int = field()
    window: WindowSpan | None = None  # type: ignore[assignment]
    window_rows: Annotated[
        int | None, Field(description="The rows in a whole window, to compare `overlap` with.")
    ] = None
    received: Annotated[str, Field(description="When it was stored.", examples=[_WHEN])]
    sender: Annotated[str | None, Field(description="Null if the message came with no name.")]


class Receipt(BaseModel):
    """Proof that a message is stored. It says nothing of Bob's data."""

    id: str = Field(examples=[_ID], description="The id that the result has, or will have.")
    status: Literal["done", "pending"]


class Unanswered(BaseModel):
    """A stored message that Bob could not answer, and why."""

    id: str
    received: str
    cause: str = Field(examples=["rows-differ"], description="As in a problem's `type`.")
    detail: str


class Sender(BaseModel):
    """A station that is listed in --senders, or that Bob has heard from."""

    name: str = Field(examples=["north"])
    last_received: str | None = Field(
        examples=[_WHEN], description="When her last new uplink came. Null if none has."
    )
    messages: int = Field(description="Her distinct messages, also those past the retention.")
    bytes: int = Field(description="The bytes of those messages.")
    waiting: int = Field(description="Stored messages that will yet be answered.")
    refused: int = Field(description="Stored messages that do not fit Bob's rows.")
    unanswered: Unanswered | None = Field(description="The newest that is refused or stalled.")
    state: StationState
    reason: str = Field(description="Why she is in that state. Empty if it is `ok`.")
    missed_windows: int = Field(description="Those that never came, between her first and newest.")
    unreadable: int = Field(description="Her uplinks that could not be read as messages.")
    devices: list[str] = Field(description="The ids of the devices that her uplinks came from.")

    @classmethod
    def unheard(cls, name: str, verdict: Verdict) -> Self:
        """Describe a listed station from which nothing has come."""
        return cls(
            name=name,
            last_received=None,
            messages=0,
            bytes=0,
            waiting=0,
            refused=0,
            unanswered=None,
            state=verdict.state,
            reason=verdict.reason,
            missed_windows=0,
            unreadable=0,
            devices=[],
        )


class PoolRequest(BaseModel, extra="forbid"):
    ids: list[Annotated[str, Field(max_length=64)]] = Field(
        min_length=1,
        max_length=MAX_POOLED_MESSAGES,
        description="Stored results whose messages are about the same rows.",
        examples=[[_ID, "07d3be5512f94c60a8c4e219"]],
    )
