"""The shapes of Alice's replies."""

from typing import Literal, TypeAlias

from pydantic import BaseModel, Field

from party.service.models import WindowSpan

Status: TypeAlias = Literal["queued", "delivered", "refused", "skipped"]

_LEDGER = {"total": 2720, "header": 24, "indices": 2670, "matrix": 10, "check": 16}


class Transmission(BaseModel):
    """One message of Alice's, and how far its delivery has come."""

    id: str = Field(examples=["9b2e41c07f3a45d1a6c8e0f2"])
    status: Status = Field(
        description="`skipped` could not be encoded, or could not leave in time."
    )
    created: str = Field(examples=["2026-03-01T12:00:00.000Z"])
    bits: dict[str, int] = Field(description="Its parts add up to `total`.", examples=[_LEDGER])
    attempts: int = Field(description="Those that never connected too.")
    sent_bytes: int = Field(description="The message's bytes, each time that they were sent.")
    retransmitted_bytes: int = Field(description="The part of `sent_bytes` after the first time.")
    estimate_id: str | None = Field(description="Bob's id for the result, if HTTP delivered it.")
    error: str | None = Field(description="Bob's reason, or why the last attempt failed.")
    window: WindowSpan | None
    warnings: list[str]
