"""What only Alice can be told. It imports no framework, so that `--help` stays quick."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from pydantic import Field, field_validator

from party.service.labels import checked_name
from party.settings import ClientCertificate
from party.source_options import parse_window
from protocol.durations import microseconds, spelled_duration
from protocol.limits import MAX_MESSAGE_BYTES
from protocol.options import Options


@dataclass(frozen=True)
class FrameLimit:
    """At most `frames` messages in any `span` of microseconds."""

    frames: int
    span: int

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read a limit such as 10/1d, or raise ValueError."""
        frames, _, duration = (part.strip() for part in text.partition("/"))
        span = int(microseconds(duration))
        if not (re.fullmatch(r"[1-9][0-9]{0,8}", frames) and span):
            raise ValueError("give a number of messages and a duration, such as 10/1d")
        return cls(int(frames), span)

    def __str__(self) -> str:
        return f"{self.frames:,} in {spelled_duration(self.span)}"

    @property
    def seconds(self) -> float:
        return self.span / 1e6


class LinkSettings(ClientCertificate):
    """How a message leaves Alice."""

    bob: str = Field(
        "", description="Bob's address, such as http://127.0.0.1:8000, or mqtt://HOST:PORT/TOPIC."
    )
    send_command: str | None = Field(
        None,
        description="In place of --bob: run this program with each message on its standard input.",
    )
    name: str | None = Field(None, description="Her name among Bob's senders.")
    tls_ca: Path | None = Field(None, description="Trust this PEM file for Bob or the broker.")
    proxy: str | None = Field(
        None, description="Reach Bob through this HTTP proxy. Proxy variables are ignored."
    )
    timeout: float = Field(15, gt=0, description="Seconds that one attempt may take in all.")

    @field_validator("name")
    @classmethod
    def _fit(cls, value: str | None) -> str | None:
        return None if value is None else checked_name(value)


class AliceSettings(Options):
    """What Alice's service sends, and its limits."""

    window: str | None = Field(
        None,
        description="Follow the source, and send a message for each window of this many rows, "
        "or of this duration (such as 10min) with a time key.",
    )
    send_on_start: bool = Field(False, description="Send one message about the whole source first.")
    max_frames: str | None = Field(
        None,
        max_length=200,
        description="Send at most N messages in any span of this duration, as 10/1d. "
        "The newest window then goes first.",
    )
    retry_cap: float = Field(30, gt=0, description="The longest pause between retries, in seconds.")
    max_queued: int = Field(
        100_000, ge=1, description="Messages that may wait for Bob. More are answered with 503."
    )
    max_request_bytes: int = Field(
        32_768, ge=1, le=MAX_MESSAGE_BYTES, description="The largest budget a request may ask for."
    )
    max_request_seconds: float = Field(
        60, gt=0, description="The longest that a request may search, apart from reading a table."
    )

    @field_validator("window")
    @classmethod
    def _readable(cls, value: str | None) -> str | None:
        if value is not None:
            parse_window(value)
        return value

    @field_validator("max_frames")
    @classmethod
    def _is_limit(cls, value: str | None) -> str | None:
        if value is not None:
            FrameLimit.parse(value)
        return value


class SharpeningSettings(Options):
    """When `corrwire send` stops sending."""

    until_error: float | None = Field(
        None,
        gt=0,
        lt=1,
        description="Keep sending, and have Bob pool, until every standard error is at most this.",
    )
    max_bytes: int = Field(
        32_768, ge=1, description="With --until-error: the most bytes to send in messages."
    )
