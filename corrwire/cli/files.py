"""Message files."""

import os
import sys
from pathlib import Path

from protocol.errors import MessageError, OptionError
from protocol.limits import MAX_MESSAGE_BYTES

_STANDARD_STREAM = "-"


def read_message(name: str) -> bytes:
    """One byte more than the limit is enough to refuse a file that is no message."""
    try:
        if name == _STANDARD_STREAM:
            return sys.stdin.buffer.read(MAX_MESSAGE_BYTES + 1)
        with open(name, "rb") as file:
            return file.read(MAX_MESSAGE_BYTES + 1)
    except OSError as error:
        raise MessageError(f"cannot read the message {name}: {error.strerror}") from None


def check_output(name: str, *inputs: str) -> None:
    """Before any work, so that a mistake costs neither time nor an input."""
    if name == _STANDARD_STREAM:
        return
    if any(
        os.path.exists(name) and os.path.exists(n) and os.path.samefile(name, n) for n in inputs
    ):
        raise OptionError(f"{name} is also an input, and would be overwritten; name another file")
    if os.path.isdir(name) or not os.path.isdir(os.path.dirname(name) or "."):
        raise OptionError(f"cannot write {name}: name a file in a folder that exists")


def write_message(name: str, message: bytes) -> None:
    try:
        if name == _STANDARD_STREAM:
            sys.stdout.buffer.write(message)
        else:
            Path(name).write_bytes(message)
    except OSError as error:
        raise OptionError(f"cannot write {name}: {error.strerror}") from None
