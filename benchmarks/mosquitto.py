"""A real Mosquitto on loopback, for the benchmarks and the tests."""

import getpass
import os
import shutil
import socket
import subprocess
import time
from pathlib import Path
from typing import Self

PROGRAM = shutil.which("mosquitto", path=os.environ.get("PATH", "") + os.pathsep + "/usr/sbin")


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


class Mosquitto:
    """A broker that keeps its port and its sessions when it is stopped and started again."""

    def __init__(self, folder: Path, *settings: str) -> None:
        self.port, self._folder = free_port(), folder
        self.url = f"mqtt://127.0.0.1:{self.port}"
        lines = [
            f"user {getpass.getuser()}",
            "persistence true",
            f"persistence_location {folder}/",
            "max_queued_messages 0",
            f"listener {self.port} 127.0.0.1",
            *(settings or ["allow_anonymous true"]),
        ]
        (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")

    def start(self) -> None:
        log = self._folder / "mosquitto.log"
        with log.open("w") as output:
            command = [str(PROGRAM), "-c", str(self._folder / "mosquitto.conf")]
            self._process = subprocess.Popen(command, stdout=output, stderr=output)
        while " running" not in log.read_text():
            if self._process.poll() is not None:
                raise RuntimeError(f"Mosquitto did not start: {log.read_text()}")
            time.sleep(0.01)

    def stop(self) -> None:
        self._process.terminate()
        self._process.wait()

    def kill(self) -> None:
        """End it as a power cut would, with no chance to save."""
        self._process.kill()
        self._process.wait()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *error: object) -> None:
        self.stop()
