"""Settings that both services have. It imports no framework, so that `--help` stays quick."""

import os
import re
import ssl
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from party.source_options import parse_span
from protocol.errors import OptionError
from protocol.options import Options


class ServiceSettings(Options):
    """Where a service listens, what it keeps, and how much it does at once."""

    host: str = Field("127.0.0.1", description="The address to listen on.")
    port: int | None = Field(
        None,
        ge=0,
        le=65535,
        description="The default is 8000 for Bob and 8001 for Alice; 0 takes any free port.",
    )
    state: Path | None = Field(
        None, description="The folder that outlives restarts. The default is a temporary one."
    )
    retention: str = Field(
        "90d", description="How much history to keep: a duration, a count, or forever."
    )
    allow_open: bool = Field(False, description="Listen beyond loopback without tokens.")
    allow_host: tuple[str, ...] = Field(
        (), description="A host name that a service without tokens answers to. May be repeated."
    )
    tls_cert: Path | None = Field(None, description="Serve HTTPS with this PEM certificate chain.")
    tls_key: Path | None = Field(None, description="The certificate's key, if in another file.")
    concurrency: int = Field(2, ge=1, le=256, description="Jobs computed at once.")
    backlog: int = Field(
        64, ge=0, description="Jobs that may wait for their turn. More are answered with 503."
    )
    log_level: Literal["debug", "info", "warning", "error"] = Field(
        "info", description="The least severe events to log."
    )

    @field_validator("retention")
    @classmethod
    def _readable(cls, value: str) -> str:
        Retention.parse(value)
        return value

    @model_validator(mode="after")
    def _key_has_certificate(self) -> Self:
        if self.tls_key and not self.tls_cert:
            raise ValueError("--tls-key needs --tls-cert")
        return self


class ClientCertificate(Options):
    """What either side shows to an MQTT broker that asks for a certificate."""

    client_cert: Path | None = Field(
        None, description="Show this PEM certificate to an mqtts:// broker."
    )
    client_key: Path | None = Field(None, description="That certificate's key, if in another file.")

    @model_validator(mode="after")
    def _key_has_certificate(self) -> Self:
        if self.client_key and not self.client_cert:
            raise ValueError("--client-key needs --client-cert")
        return self


@dataclass(frozen=True)
class Retention:
    """Keep what is younger than `seconds`, or the newest `count`; with neither, everything."""

    seconds: float | None = None
    count: int | None = None

    @classmethod
    def parse(cls, text: str) -> "Retention":
        """Read a duration, a count, or the word forever."""
        if text == "forever":
            return cls()
        size, timed = parse_span(text, "--retention")
        return cls(seconds=size / 1e6) if timed else cls(count=size)


def read_token(role: Literal["SEND", "READ", "ALICE"]) -> str | None:
    """Return the token that the environment gives for a role, if it gives one."""
    name = f"CORRWIRE_{role}_TOKEN"
    token = read_secret(name)
    return None if token is None else checked_token(token, f"{name} or its file")


def read_secret(name: str) -> str | None:
    """Return the secret in the variable NAME, or in the file that NAME_FILE names.

    A secret never comes from a flag, which `ps` would show.
    """
    secret, path = os.environ.get(name), os.environ.get(f"{name}_FILE")
    if secret and path:
        raise OptionError(f"set {name} or {name}_FILE, not both")
    return read_secret_file(Path(path), f"{name}_FILE") if path else secret or None


def read_secret_file(path: Path, where: str) -> str:
    """Return a file's text without its last line end. An error calls the file `where`."""
    try:
        return path.read_bytes().decode("utf-8-sig", "replace").rstrip("\r\n")
    except (OSError, ValueError) as error:
        # The path stays out of the text, in case the secret itself was put there.
        cause = getattr(error, "strerror", error)
        raise OptionError(f"cannot read the file in {where}: {cause}") from None


def checked_token(token: str, where: str) -> str:
    """Return a token without the space around it, or raise if a header could not carry it."""
    if not re.fullmatch(r"[!-~]+", token.strip()):
        raise OptionError(f"{where} must hold one token of printable ASCII, without spaces")
    return token.strip()


def trusting(authority: Path | None) -> ssl.SSLContext:
    """Return TLS that trusts this PEM file alone, or with none, the system's authorities."""
    try:
        return ssl.create_default_context(cafile=authority)
    except OSError as error:
        raise OptionError(f"cannot load --tls-ca {authority} ({error})") from None
