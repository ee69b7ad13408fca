"""The names of a sender and of her columns. They travel beside a message, and affect no number."""

import unicodedata
from collections.abc import Sequence
from urllib.parse import quote, unquote

from protocol.errors import OptionError

HEADER = "Corrwire-Columns"
SENDER_HEADER = "Corrwire-Sender"
MAX_NAME_LENGTH = 64
# Common proxies refuse a header line over 8 kB.
MAX_HEADER_BYTES = 8000


def label_headers(names: Sequence[str]) -> dict[str, str]:
    """Return the header that carries the names, or none if it would be too long."""
    text = ",".join(quote(name, safe="", errors="replace") for name in names)
    return {HEADER: text} if 0 < len(text) <= MAX_HEADER_BYTES else {}


def read_labels(text: str | None) -> list[str] | None:
    if not text or len(text) > MAX_HEADER_BYTES:
        return None
    return [_unquoted(name) for name in text.split(",")]


def sender_headers(name: str | None) -> dict[str, str]:
    return {SENDER_HEADER: quote(name, safe="")} if name else {}


def read_sender(text: str | None) -> str | None:
    return checked_name(_unquoted(text)) if text else None


def checked_name(name: str) -> str:
    """Return a sender's name, or raise OptionError unless it is a short line of text."""
    unfit = any(unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") for letter in name)
    if unfit or name != name.strip() or not 0 < len(name) <= MAX_NAME_LENGTH:
        raise OptionError(
            f"a sender's name has 1 to {MAX_NAME_LENGTH} characters, with no control character, "
            "and no space at either end"
        )
    return name


def _unquoted(text: str) -> str:
    # HTTP libraries read a header's bytes as Latin-1, and curl sends UTF-8.
    return unquote(text.strip(" \t").encode("latin-1"))
