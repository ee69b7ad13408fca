"""The files that a command names: messages, outputs, and what an unquoted glob leaves."""

import glob
import os
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from protocol.errors import MessageError, OptionError
from protocol.limits import MAX_MESSAGE_BYTES

_STANDARD_STREAM = "-"


def read_message(name: str) -> bytes:
    """Read a message from a file, or from standard input."""
    # One byte more than the limit is enough to refuse a file that is no message.
    try:
        if name == _STANDARD_STREAM:
            return sys.stdin.buffer.read(MAX_MESSAGE_BYTES + 1)
        with open(name, "rb") as file:
            return file.read(MAX_MESSAGE_BYTES + 1)
    except OSError as error:
        raise MessageError(f"cannot read the message {shown(name)}: {error.strerror}") from None


def shown(argument: str) -> str:
    """Return an argument as an error may show it. A URL is cut, since it may hold a password."""
    scheme, is_url, _ = argument.partition("://")
    return f"{scheme}://..." if is_url else argument


def check_output(name: str, *inputs: str) -> None:
    """Raise if a file cannot be written, or is one of the inputs. Call it before any work."""
    if name == _STANDARD_STREAM:
        return
    existing = filter(os.path.exists, inputs)
    if os.path.exists(name) and any(os.path.samefile(name, other) for other in existing):
        raise OptionError(f"{name} is also an input, and would be overwritten; name another file")
    if os.path.isdir(name) or not os.path.isdir(os.path.dirname(name) or "."):
        raise OptionError(f"cannot write {name}: name a file in a folder that exists")


def write_message(name: str, message: bytes) -> None:
    """Write a message to a file, or to standard output."""
    try:
        if name == _STANDARD_STREAM:
            sys.stdout.buffer.write(message)
        else:
            Path(name).write_bytes(message)
    except OSError as error:
        raise OptionError(f"cannot write {name}: {error.strerror}") from None


def glob_hint(names: Sequence[str]) -> str | None:
    """Return advice if these look like the files that a shell put in place of a pattern."""
    kinds = {os.path.splitext(name)[1] for name in names}
    if len(names) < 2 or len(kinds) > 1 or not all(map(os.path.exists, names)):
        return None
    start = _common_start(names)
    reversed_rests = [name.removeprefix(start)[::-1] for name in names]
    end = _common_start(reversed_rests)[::-1]
    pattern = f"{glob.escape(start)}*{glob.escape(end)}"
    exact = set(glob.glob(pattern)) == set(names)
    return (
        f"SOURCE is one argument, and {len(names):,} files were given; to read them as one table, "
        f"put their pattern in quotes, as in {shlex.quote(pattern if exact else 'parts/*.csv')}"
    )


def _common_start(texts: Sequence[str]) -> str:
    """Return the characters that all the texts start with."""
    return os.path.commonprefix(list(texts))  # noqa: RUF071


def refuse_glob(source: str, names: Sequence[str], contents: Sequence[bytes]) -> None:
    """Raise if the first "messages" look like the other files of an unquoted glob."""
    files = [source]
    for name, content in zip(names[:-1], contents, strict=False):
        if _is_message(content):
            break
        files.append(name)
    if hint := glob_hint(files):
        raise OptionError(hint)


def _is_message(content: bytes) -> bool:
    """Return whether the bytes pass a message's check."""
    from protocol.wire.frame import unseal

    try:
        unseal(content)
    except MessageError:
        return False
    return True
