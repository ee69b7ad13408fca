"""Follows a pipe. What is read is saved at once, since a pipe cannot give it again.

After a restart, the new stream may repeat the old one from its start, repeat just its last lines as
`tail -f` does, or bring only new lines. Its first bytes are kept aside until that is clear.
"""

import os
import sys
import threading
import time
from concurrent.futures import Future, wait
from dataclasses import dataclass, replace
from typing import NamedTuple

from party.following.decision import Action, Fate, FeedFacts, Relation, decide
from party.following.feeds.intake import Intake
from party.following.line_reader import RUN_BYTES
from party.following.position import Position, count_punctuation, last_line, whole_lines
from party.sources.files.streams import readable, reading
from protocol.wire.doubts import Doubt

# Windows cannot say whether a pipe has bytes without waiting for them.
CAN_SELECT = os.name == "posix"
_READ_BYTES = 1 << 20
# One step reads for at most so long, and waits so long for bytes that follow others.
_STEP_SECONDS = 0.25
_LINGER_SECONDS = 0.005
# A thread needs so long to start and read.
_THREAD_SECONDS = 0.05
# Fewer different lines could be equal to the old stream's last ones by chance.
_FEWEST_REPEATED_LINES = 3


class _PipeReader:
    """Reads what has come down a pipe, and never waits for long."""

    def __init__(self, spec: str) -> None:
        if spec == "-":
            descriptor = os.dup(sys.stdin.fileno())
        else:
            flags = os.O_RDONLY | getattr(os, "O_NONBLOCK", 0) | getattr(os, "O_BINARY", 0)
            descriptor = os.open(spec, flags)
        self._stream = os.fdopen(descriptor, "rb", buffering=0)
        self._read_in_progress: Future[bytes] | None = None

    def read(self, seconds: float) -> bytes | None:
        """Return some bytes, or b"" at the pipe's end, or None if nothing comes in this time."""
        if CAN_SELECT:
            return self._stream.read(_READ_BYTES) if readable(self._stream, seconds) else None
        future = self._read_in_progress
        if future is None:
            future = self._read_in_progress = Future()
            threading.Thread(target=self._read_into, args=[future], daemon=True).start()
        if not wait([future], max(seconds, _THREAD_SECONDS)).done:
            return None
        self._read_in_progress = None
        return future.result()

    def close(self) -> None:
        """Close the pipe, unless a thread is blocked on it, which would block the closing too."""
        if self._read_in_progress is None:
            self._stream.close()

    def _read_into(self, future: Future[bytes]) -> None:
        try:
            future.set_result(self._stream.read(_READ_BYTES))
        except OSError as error:
            future.set_exception(error)


@dataclass
class _Replay:
    """Skips the bytes that a new stream repeats, and checks that they end as the old ones did."""

    remaining: int = 0
    expected_end: bytes = b""
    end: bytes = b""

    @property
    def has_diverged(self) -> bool:
        return self.remaining == 0 and self.end != self.expected_end

    def skip(self, data: bytes) -> bytes:
        """Return the part of the data that comes after the repeated bytes."""
        count = min(self.remaining, len(data))
        if count:
            self.remaining -= count
            self.end = (self.end + data[:count])[-len(self.expected_end) :]
        return data[count:]


class _Comparison(NamedTuple):
    """How a stream relates to the old one, and how many of the old one's last bytes it repeats."""

    relation: Relation
    repeated_bytes: int = 0


class PipeFeed:
    """Gives an intake the lines of a pipe."""

    in_place = False

    def __init__(self, spec: str, intake: Intake) -> None:
        self._spec = spec
        self._intake = intake
        with reading(spec, ValueError):
            self._pipe = _PipeReader(spec)
        self._closed = False
        # The bytes after the place reached, which belong to the stream and are not yet rows.
        self._pending = intake.checkpoint.pending
        # The bytes that have come and are not yet known to follow those.
        self._arrived = b""
        # There was an earlier stream, and it is not yet clear how this one follows it.
        self._reopened = bool(intake.position.offset or self._pending)
        self._replay = _Replay()

    @property
    def ended(self) -> bool:
        return self._closed and not self._reopened and not self._pending.strip()

    def step(self) -> bool:
        received = b"" if self._replay.has_diverged else self._read()
        self._arrived += self._replay.skip(received)
        self._judge_arrived()
        taken = self._take_pending()
        return bool(received) or taken

    def close(self) -> None:
        self._pipe.close()

    def _read(self) -> bytes:
        """Read what has come, up to a limit of bytes and of time."""
        data = bytearray()
        deadline = time.monotonic() + _STEP_SECONDS
        room = RUN_BYTES - len(self._pending)
        while not self._closed and len(data) < room and time.monotonic() < deadline:
            with reading(self._spec):
                more = self._pipe.read(_LINGER_SECONDS if data else 0)
            if more is None:
                break
            if not more:
                # A named pipe outlives its writer, and may get another.
                self._closed = self._spec == "-" or self._spec.startswith(("/dev/", "/proc/"))
                break
            data += more
        return bytes(data)

    def _judge_arrived(self) -> None:
        """Decide about the bytes that have arrived, and move the new ones to the pending bytes."""
        relation, repeated_bytes = self._compare()
        fate = Fate.PIPE_REOPENED if self._reopened else Fate.IN_PLACE
        decision = decide(FeedFacts(fate, relation, keyed=self._intake.keyed))
        decision.raise_cause(self._spec)
        match decision.action:
            case Action.WAIT:
                return
            case Action.RESUME:
                self._replay = _Replay(repeated_bytes, self._old_end().tail[-repeated_bytes:])
                self._arrived = self._replay.skip(self._arrived)
                self._reopened = False
                # The repeated bytes may already have ended otherwise than the old ones.
                self._judge_arrived()
                return
            case Action.READ_NEXT | Action.READ_NEXT_WITH_DOUBT:
                self._begin_next(with_doubt=decision.action is Action.READ_NEXT_WITH_DOUBT)
                self._reopened = False
        self._pending += self._arrived
        self._arrived = b""

    def _take_pending(self) -> bool:
        """Take the whole lines of the pending bytes, and save the rest, whatever happens."""
        intake = self._intake
        try:
            taken = intake.take(self._pending, final=self._closed, piped=True)
            self._pending = self._pending[taken:]
        finally:
            if self._pending != intake.checkpoint.pending:
                intake.save(replace(intake.checkpoint, pending=self._pending))
        return taken > 0

    def _old_end(self) -> Position:
        """Return the position at the very end of the old stream, after its pending bytes."""
        return self._intake.position.after(self._pending, b"\n")

    def _compare(self) -> _Comparison:
        """Say how the bytes that have arrived relate to the old stream."""
        if self._replay.has_diverged:
            return _Comparison(Relation.DIVERGED)
        if not self._reopened:
            return _Comparison(Relation.GROWN)

        old, new = self._old_end(), self._arrived
        newline = self._intake.newline(old.head)
        repeated = self._repeated_lines(old.tail, newline)
        if not self._closed:
            too_short = old.head.startswith(new) or newline not in new
            if (too_short and new != old.head) or len(new) < len(repeated):
                return _Comparison(Relation.EXPECTED)
        if old.head.startswith(new[: len(old.head)]):
            return _Comparison(Relation.SAME_PLACE, old.offset)
        if repeated:
            return _Comparison(Relation.TRIMMED, len(repeated))
        return _Comparison(Relation.NEW)

    def _repeated_lines(self, old_tail: bytes, newline: bytes) -> bytes:
        """Return the last lines of the old stream that the new one starts with, if any."""
        if not self._intake.landmarks.are_distinctive:
            return b""
        first = newline + self._first_line(newline)
        place = old_tail.find(first)
        while place >= 0:
            lines = old_tail[place + len(newline) :]
            enough = len(set(lines.split(newline))) > _FEWEST_REPEATED_LINES
            if enough and lines.startswith(self._arrived[: len(lines)]):
                return lines
            place = old_tail.find(first, place + 1)
        return b""

    def _first_line(self, newline: bytes) -> bytes:
        """Return the new stream's first line, with an end even if it has none yet."""
        return self._arrived.partition(newline)[0] + newline

    def _begin_next(self, with_doubt: bool) -> None:
        """Prepare for a stream whose lines are all new."""
        intake, old_head = self._intake, self._old_end().head
        newline = intake.newline(old_head)
        first = self._first_line(newline)
        has_header = old_head.startswith(first)

        # An unfinished line is dropped if the new stream starts with a whole line of its own.
        lines = whole_lines(self._pending, newline)
        usual = count_punctuation(last_line(intake.position.tail + lines, newline))
        starts_whole = has_header or (usual > 0 and count_punctuation(first) == usual)
        pending = lines if starts_whole else self._pending

        checkpoint = replace(intake.checkpoint, pending=pending)
        if has_header and not pending:
            checkpoint = replace(checkpoint, position=Position(), rotated=True)
        warning = Doubt.ROWS_LOST.warning(
            "the pipe started again; rows that it gave meanwhile are lost, and if there were "
            "any, windows of rows no longer match the other side's"
        )
        intake.save(checkpoint, warning if with_doubt else "")
        if pending != self._pending:
            intake.spool.incidents.count("set_aside", 1, "the pipe left a line unfinished")
        self._pending = pending
