"""Follows a pipe. What is read is saved at once, since a pipe cannot give it again."""

import os
import sys
import threading
import time
from concurrent.futures import Future, wait

from party.following.incidents import HeldBack
from party.following.intake import Intake, marks_in
from party.following.line_reader import RUN_BYTES
from party.following.position import whole_lines
from party.following.spool import Spool
from party.sources.files.streams import readable, reading
from protocol.wire.doubts import Doubt

# Windows cannot say whether a pipe has bytes without waiting for them.
CAN_SELECT = os.name == "posix"
_LONGEST_READ = 0.25
_PIECE = 1 << 20
# Fewer different lines could be equal by chance.
_FEWEST_REPEATED = 3


class _Pipe:
    """Reads what has come, and never waits for long."""

    def __init__(self, spec: str) -> None:
        flags = os.O_RDONLY | getattr(os, "O_NONBLOCK", 0) | getattr(os, "O_BINARY", 0)
        opened = os.dup(sys.stdin.fileno()) if spec == "-" else os.open(spec, flags)
        self._stream = os.fdopen(opened, "rb", buffering=0)
        self._reading: Future[bytes] | None = None

    def read(self, seconds: float) -> bytes | None:
        """Some bytes; none at the pipe's end; or None if nothing has come."""
        if CAN_SELECT:
            return self._stream.read(_PIECE) if readable(self._stream, seconds) else None
        if self._reading is None:
            self._reading = Future()
            threading.Thread(target=self._read_into, args=[self._reading], daemon=True).start()
        if not wait([self._reading], max(seconds, 0.05)).done:
            return None
        done, self._reading = self._reading, None
        return done.result()

    def close(self) -> None:
        if self._reading is None:
            self._stream.close()

    def _read_into(self, future: Future[bytes]) -> None:
        try:
            future.set_result(self._stream.read(_PIECE))
        except OSError as error:
            future.set_exception(error)


class PipeFeed:
    """Gives an intake the bytes of a pipe."""

    in_place = False

    def __init__(self, spec: str, spool: Spool, intake: Intake) -> None:
        self._spec, self._intake, self._incidents = spec, intake, spool.incidents
        with reading(spec, ValueError):
            self._pipe = _Pipe(spec)
        self._pending = spool.get("pending")
        # After a restart: the new stream's first bytes, until it is clear how they follow on.
        self._opening: bytes | None = b"" if intake.position.offset or self._pending else None
        # The bytes of the old stream that the new one has yet to repeat, and the last it did.
        self._replay, self._replayed, self._expected = 0, b"", b""
        self._closed = False

    @property
    def ended(self) -> bool:
        return self._closed and not self._pending.strip() and self._opening is None

    def step(self) -> bool:
        self._check_replay()
        data = self._read()
        moved = bool(data)
        if self._opening is not None:
            self._opening += data
            data = self._rejoined(self._opening)
        if skipped := min(self._replay, len(data)):
            self._replay -= skipped
            self._replayed = (self._replayed + data[:skipped])[-len(self._expected) :]
            self._check_replay()
        self._pending += data[skipped:]
        taken = 0
        try:
            taken = self._intake.take(self._pending, self._closed, piped=True)
        finally:
            if data and not taken:
                self._intake.move(self._intake.position, pending=self._pending)
        self._pending = self._pending[taken:]
        return moved or taken > 0

    def close(self) -> None:
        self._pipe.close()

    def _check_replay(self) -> None:
        if not self._replay and self._replayed != self._expected:
            raise HeldBack(
                "the pipe began as it did before and then differed, so it is unclear which of its "
                "rows are new; give it the old stream again, or only the new rows"
            )

    def _read(self) -> bytes:
        data, deadline = bytearray(), time.monotonic() + _LONGEST_READ
        unnamed = self._spec == "-" or self._spec.startswith(("/dev/", "/proc/"))
        while len(self._pending) + len(data) < RUN_BYTES and time.monotonic() < deadline:
            with reading(self._spec):
                more = None if self._closed else self._pipe.read(0.005 if data else 0)
            if not more:
                # A named pipe outlives its writer, and may get another.
                self._closed |= more is not None and unnamed
                break
            data += more
        return bytes(data)

    def _rejoined(self, opening: bytes) -> bytes:
        """The new stream may repeat the old one or its last lines, go on from it, or be new."""
        old = self._intake.position
        known = old.after(self._pending, b"\n")
        newline = self._intake.newline(known.head)
        first = opening.partition(newline)[0] + newline
        restarted = known.head.startswith(first)
        unclear = (
            known.head.startswith(opening) or newline not in opening
        ) and opening != known.head
        repeated = self._repeated(known.tail, opening, newline)
        if (unclear or len(repeated) > len(opening)) and not self._closed:
            return b""
        self._opening = None
        if known.head.startswith(opening[: len(known.head)]):
            self._replay, self._expected = known.offset, known.tail
            return opening
        if repeated:
            return opening[len(repeated) :]
        whole = whole_lines(self._pending, newline)
        last = (old.tail + whole).removesuffix(newline).rpartition(newline)[2]
        if self._pending != whole and (restarted or marks_in(first) == marks_in(last) > 0):
            self._pending = whole
            self._intake.move(old, pending=whole)
            self._incidents.count("set_aside", 1, "the pipe left a line unfinished")
        if not self._intake.keyed:
            note = Doubt.ROWS_LOST.warning(
                "the pipe started again; rows that it gave meanwhile are lost, and if there were "
                "any, windows of rows no longer match the other side's"
            )
            self._intake.move(old, note)
            self._incidents.changed(note)
        if restarted and not self._pending:
            self._intake.begin_stream()
        return opening

    def _repeated(self, tail: bytes, opening: bytes, newline: bytes) -> bytes:
        """The last lines of the old stream that the new one starts with, as after `tail -f`."""
        first = newline + opening.partition(newline)[0] + newline
        place = tail.find(first) if self._intake.landmarks.telling else -1
        while place >= 0:
            lines = tail[place + len(newline) :]
            enough = len(set(lines.split(newline))) > _FEWEST_REPEATED
            if enough and lines.startswith(opening[: len(lines)]):
                return lines
            place = tail.find(first, place + 1)
        return b""
