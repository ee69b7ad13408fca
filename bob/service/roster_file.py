"""Keeps Bob's senders and tokens up to date with their files, so that neither needs a restart."""

import logging
import os
from collections.abc import Callable
from pathlib import Path

from bob.service.senders import Roster
from bob.service.settings import BobSettings
from party.service.access import Access, Tokens
from party.service.logs import log
from party.settings import ServiceSettings, read_token

_TOKEN_FILE_VARIABLES = ("CORRWIRE_SEND_TOKEN_FILE", "CORRWIRE_READ_TOKEN_FILE")
# Each file's inode, size and times, or None if it is absent.
_Stamps = dict[Path, tuple[int, int, int, int] | None]


class RosterFile:
    """The `current` roster, and the `access` that goes with it."""

    def __init__(self, own: BobSettings, settings: ServiceSettings) -> None:
        self._own = own
        tokens, self.current, self._in_use = self._read()
        self._last_look = self._in_use
        self.access = Access(tokens, settings, self.current.owners)
        # It is called with each roster that comes into use, to bring the stored messages into line.
        self.on_change: Callable[[Roster], None] = lambda roster: None
        # Set this to have the next step call it again.
        self.needs_applying = True

    def step(self) -> None:
        """Read the files again if they have changed. A mistake is raised, and changes nothing."""
        if self.needs_applying:
            self._apply()
        stamps = {path: _stamp(path) for path in self._in_use}
        # A file that has changed since the last look may be half written.
        settled = stamps == self._last_look
        self._last_look = stamps
        if stamps == self._in_use or not settled:
            return
        tokens, roster, self._in_use = self._read()
        was_open = self.access.open
        self.current = roster
        self.access.set_tokens(tokens, roster.owners)
        log("senders read again", senders=len(roster.entries))
        if was_open and not self.access.open:
            detail = "a sender now has a token, so every request needs one"
            log("closed", logging.WARNING, detail=detail)
        self._apply()

    def _apply(self) -> None:
        self.needs_applying = False
        try:
            self.on_change(self.current)
        except Exception:
            self.needs_applying = True
            raise

    def _read(self) -> tuple[Tokens, Roster, _Stamps]:
        """Read the tokens and the roster. Each file is stamped first, so no change is missed."""
        common = [Path(path) for name in _TOKEN_FILE_VARIABLES if (path := os.environ.get(name))]
        stamps = {path: _stamp(path) for path in common}

        def stamp_first(path: Path) -> None:
            stamps[path] = _stamp(path)

        send, read = read_token("SEND"), read_token("READ")
        roster = Roster(self._own.senders, [send, read], self._own.profile, stamp_first)
        return {"send": [send], "read": [read]}, roster, stamps


def _stamp(path: Path) -> tuple[int, int, int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
