"""The link through the user's own program, such as one that drives a modem."""

import asyncio
import os
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from typing import IO

from alice.service.links.base import BeforeBody, DeliveryError, Link, Reply
from alice.service.settings import LinkSettings
from protocol.errors import OptionError

_QUOTED_BYTES = 500
_POLL_SECONDS = 0.02


class CommandLink(Link):
    """Runs the program for each message, with no shell. Exit status 0 means handed over."""

    def __init__(self, settings: LinkSettings) -> None:
        words = shlex.shlex(settings.send_command or "", posix=True)
        # On Windows a backslash is part of a path.
        words.escape = "" if sys.platform == "win32" else words.escape
        words.whitespace_split = True
        words.commenters = ""
        try:
            self._program, *self._arguments = words
        except ValueError:
            raise OptionError("--send-command must name a program, and close its quotes") from None
        if shutil.which(self._program) is None:
            raise OptionError(f"--send-command: {self._program} is not a program that can be run")
        self._timeout = settings.timeout
        self._variables = os.environ | ({"CORRWIRE_NAME": settings.name} if settings.name else {})
        # A modem takes one message at a time.
        self._turn = asyncio.Lock()

    async def submit(
        self, message: bytes, columns: Sequence[str], before_body: BeforeBody, *, receipt_only: bool
    ) -> Reply:
        async with self._turn:
            await before_body()
            try:
                # A pipe would block on a program that does not read, or whose child lives on.
                with tempfile.TemporaryFile() as given, tempfile.TemporaryFile() as said:
                    given.write(message)
                    given.seek(0)
                    status = await self._run(given, said)
                    said.seek(max(said.seek(0, os.SEEK_END) - _QUOTED_BYTES, 0))
                    last_words = " ".join(said.read(_QUOTED_BYTES).decode(errors="replace").split())
            except OSError as error:
                raise DeliveryError(
                    f"cannot run {self._program} ({error.strerror})", declined=True
                ) from None
        if status == 0:
            return {}
        late = f"did not end within {self._timeout:g} s (--timeout)"
        how = late if status is None else f"ended with status {status}"
        text = f"{self._program} {how}: {last_words}".removesuffix(": ")
        raise DeliveryError(text, declined=status is not None)

    async def _run(self, given: IO[bytes], said: IO[bytes]) -> int | None:
        """Run the program, and return its exit status, or None if the time ran out."""
        process = subprocess.Popen(  # noqa: ASYNC220
            [self._program, *self._arguments],
            stdin=given,
            stdout=subprocess.DEVNULL,
            stderr=said,
            env=self._variables,
            start_new_session=True,
        )
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(self._timeout):
                    while process.poll() is None:  # noqa: ASYNC110
                        await asyncio.sleep(_POLL_SECONDS)
            return process.returncode
        finally:
            if process.returncode is None:
                _kill(process)


def _kill(process: subprocess.Popen[bytes]) -> None:
    """Kill the program and its children, since one of them may hold the modem's port."""
    with suppress(OSError, subprocess.TimeoutExpired):
        if sys.platform != "win32":
            os.killpg(process.pid, signal.SIGKILL)
        process.kill()
        process.wait(1)
