"""A real PostgreSQL server on loopback, which a test may stop and start."""

import glob
import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

USER, PASSWORD = "station", "s3cret-w0rd"


def programs():
    """Return the folder of PostgreSQL's server programs, or None if they are not installed."""
    found = sorted(glob.glob("/usr/lib/postgresql/*/bin/initdb")) or [shutil.which("initdb")]
    return found[-1] and Path(found[-1]).resolve().parent


class Server:
    def __init__(self, folder):
        self._folder, self._data = folder, folder / "data"
        # PostgreSQL refuses to run as root.
        self._owner = "postgres" if os.geteuid() == 0 else None
        if self._owner:
            shutil.chown(folder, self._owner)
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.url = f"postgresql://{USER}:{PASSWORD}@127.0.0.1:{self.port}/postgres"
        self.running = False
        password_file = folder / "password"
        password_file.write_text(PASSWORD)
        password_file.chmod(0o644)
        login = ["--username", USER, "--pwfile", password_file, "--auth", "scram-sha-256"]
        self._run("initdb", "--no-sync", "--encoding", "UTF8", "--locale", "C", *login)

    @property
    def pid(self):
        return int((self._data / "postmaster.pid").read_text().split()[0])

    def start(self):
        # Its zone is not UTC, so that a time which is bound without its zone goes wrong.
        settings = f"-p {self.port} -h 127.0.0.1 -k '' -c timezone=Asia/Tokyo"
        settings += " -c fsync=off -c autovacuum=off"
        self._run("pg_ctl", "start", "--log", self._folder / "log", "-o", settings)
        self.running = True

    def stop(self):
        self._run("pg_ctl", "stop", "--mode", "fast")
        self.running = False

    @contextmanager
    def cursor(self):
        from adbc_driver_postgresql import dbapi

        with dbapi.connect(self.url, autocommit=True) as connection, connection.cursor() as cursor:
            yield cursor

    def run(self, statements):
        with self.cursor() as cursor:
            cursor.executescript(statements)

    def _run(self, program, *arguments):
        command = [programs() / program, "--pgdata", self._data, *arguments]
        subprocess.run(
            command, check=True, user=self._owner, cwd=self._folder, stdout=subprocess.DEVNULL
        )


@contextmanager
def started():
    """Yield a new server, and remove it afterwards."""
    with tempfile.TemporaryDirectory(prefix="corrwire-postgres-") as folder:
        server = Server(Path(folder))
        server.start()
        try:
            yield server
        finally:
            if server.running:
                server.stop()
