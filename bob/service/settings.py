"""The options of `corrwire bob`, beyond those of `estimate`."""

from pathlib import Path

from pydantic import Field

from bob.options import EstimateOptions
from party.settings import ClientCertificate


class BobSettings(EstimateOptions, ClientCertificate):
    """Where Bob's messages come from, and how he follows his rows."""

    follow: bool | None = Field(
        None,
        description="Take windows from the rows as they arrive, across rotations. "
        "The default for text files and pipes.",
    )
    max_pending: int = Field(
        10_000, ge=0, description="Messages of one sender that may wait for a result. More get 503."
    )
    senders: Path | None = Field(
        None, description="A TOML file that gives each sender a token, device ids and column names."
    )
    mqtt: str | None = Field(
        None, description="Take messages from a broker too, as in mqtt://HOST:PORT/corrwire/+."
    )
    tls_ca: Path | None = Field(None, description="Trust this PEM file for the broker.")
