"""A service as a child process, for the demo, the tests and the benchmarks."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

from protocol.errors import CorrwireError

_START_SECONDS = 120
_STOP_SECONDS = 15
# An error quotes so much of the end of the log.
_QUOTED_CHARACTERS = 2000


class ServiceProcess:
    """Runs `corrwire ARGUMENTS` without the caller's CORRWIRE_* settings, logging to a file."""

    def __init__(
        self,
        arguments: Sequence[object],
        log: Path,
        variables: Mapping[str, str] | None = None,
        stdin: int = subprocess.DEVNULL,
    ) -> None:
        inherited = {
            name: value for name, value in os.environ.items() if not name.startswith("CORRWIRE_")
        }
        self.log = log
        self._url = ""
        with log.open("wb") as output:
            # -P keeps a folder named alice or bob in the working directory from being imported.
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "corrwire", *map(str, arguments)],
                env={**inherited, **(variables or {})},
                stdin=stdin,
                stdout=output,
                stderr=output,
            )

    @property
    def url(self) -> str:
        """The service's address. Reading it waits until the service listens."""
        deadline = time.monotonic() + _START_SECONDS
        while not self._url:
            # The last line may be half written.
            *whole_lines, _ = self.log.read_text(errors="replace").split("\n")
            for line in whole_lines:
                if '"event": "listening"' in line:
                    self._url = str(json.loads(line)["url"])
                    return self._url
            if self.process.poll() is not None or time.monotonic() > deadline:
                said = self.log.read_text(errors="replace").strip()
                raise CorrwireError(f"a service did not start: {said[-_QUOTED_CHARACTERS:]}")
            time.sleep(0.02)
        return self._url

    def stop(self) -> int:
        """Ask it to stop, and return its exit status."""
        self.process.terminate()
        try:
            return self.process.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self.process.kill()
            return self.process.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.stop()
