"""Follows a text file through appends, rotations, truncations and edits.

While the bytes remembered of the file are in place, it has only grown. Otherwise the old text is
looked for and read to its end, and only then is the file that has the name judged by its rows.
"""

import os
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from party.following.decision import Action, Decision, decide
from party.following.feeds.file_observer import (
    Candidate,
    FileObserver,
    Observation,
    OldText,
)
from party.following.feeds.intake import Intake
from party.following.feeds.open_file import Handles, OpenFile
from party.following.feeds.watch import Watch
from party.following.incidents import HeldBack
from party.sources.files.streams import reading
from protocol.wire.doubts import Doubt

# Windows lets nobody rename or delete a file that is held open.
HOLDS_OPEN = os.name == "posix"
# A rotation may leave the name unused for so long.
_ABSENT_SECONDS = 3
# So many first bytes tell one new text from another.
_START_BYTES = 256
# A long file is judged again only after a pause, of a second for each so many bytes.
_BYTES_A_SECOND = 1 << 22


class _Cooldown(NamedTuple):
    """Until when the follower repeats an error without reading the files again."""

    until: float
    error: HeldBack


class FileFeed:
    """Gives an intake the lines of a file, and of the files that it was rotated to."""

    ended = False

    def __init__(self, path: str, intake: Intake) -> None:
        self.in_place = False
        self._path = Path(path).absolute()
        self._intake = intake
        self._handles = Handles()
        self._watch = Watch()
        self._observer = FileObserver(self._path, intake, self._handles, self._watch)
        # When the file was last in place, or the follower last moved on.
        self._last_progress = time.monotonic()
        self._cooldown: _Cooldown | None = None

    def step(self) -> bool:
        try:
            with reading(str(self._path)):
                named = self._handles.add(OpenFile.open(self._path))
                self.in_place = named is not None and self._observer.has_only_grown(named)
                if named and self.in_place:
                    self._cooldown = None
                    moved = self._act(self._observer.observe_growth(named), named)
                else:
                    moved = self._step_after_change(named)
            if moved or self.in_place:
                self._last_progress = time.monotonic()
            return moved
        finally:
            if HOLDS_OPEN:
                self._handles.close_unused()
            else:
                self._handles.close_all()

    def close(self) -> None:
        self._handles.close_all()

    def _step_after_change(self, named: OpenFile | None) -> bool:
        """Take a step when the name no longer leads to the text that was being read."""
        start = named.read(named.beginning().start, _START_BYTES) if named else b""
        self._watch.saw_replaced(start)
        if self._cooldown and time.monotonic() < self._cooldown.until:
            raise self._cooldown.error.with_traceback(None)

        judged_bytes = named.size if named else 0
        try:
            # The file that is held open is tried first, since that needs no search.
            held = self._observer.held_text()
            if held and self._intake.landmarks.rows and self._drain(held):
                return True
            old = self._observer.find_old_text()
            if self._take_rest_of(old, named):
                return True
            is_recent = time.monotonic() - self._last_progress <= _ABSENT_SECONDS
            observation = self._observer.observe_change(named, old, is_recent)
            if observation.candidate:
                judged_bytes = max(judged_bytes, observation.candidate.survey.file.size)
            return self._act(observation, named)
        except HeldBack as error:
            self._cooldown = _Cooldown(time.monotonic() + judged_bytes // _BYTES_A_SECOND, error)
            raise

    def _take_rest_of(self, old: OldText, named: OpenFile | None) -> bool:
        """Take some of the lines that are left in the old text, and say whether there were any."""
        if old.file is None:
            return False
        if self._observer.held_text() is None:
            self._handles.hold(old.file, self._intake.position)
        if self._intake.position.is_at_first_line and not old.was_rotated:
            # Nothing was taken yet, and the new file may be another version with the same rows.
            return False
        if self._drain(old.file):
            return True
        if self._intake.reader is None and named is not None:
            # Its rows were too few to detect their format from, but no more will come.
            return self._intake.take_from(old.file, final=True)
        return False

    def _drain(self, old: OpenFile) -> bool:
        """Take lines from the old text, up to a bad one, which the new text may have corrected."""
        position = self._intake.position
        with suppress(HeldBack):
            if self._intake.take_from(old):
                self._handles.hold(old, position)
                return True
        return False

    def _act(self, observation: Observation, named: OpenFile | None) -> bool:
        """Carry out the decision about what was observed, and return whether that moved on."""
        decision = decide(observation.facts)
        old, candidate = observation.old, observation.candidate
        match decision.action:
            case Action.READ_ON if named:
                return self._read_on(named)
            case Action.LOSE_COUNT if named:
                return self._lose_count(named)
            case Action.START_OVER if named:
                self._intake.save(replace(self._intake.checkpoint, position=named.beginning()))
                return True
            case Action.WAIT | Action.HOLD_BACK:
                return self._stand_still(decision, observation)
            case action if candidate:
                left_at = self._intake.position
                if action is Action.RESUME:
                    self._intake.resume(candidate.survey, observation.rows_taken, candidate.name)
                else:
                    self._begin_next(action, candidate, old)
                self._handles.hold(candidate.survey.file, left_at)
                return True
        raise AssertionError(f"{decision} needs a file that was not observed")

    def _read_on(self, named: OpenFile) -> bool:
        """Take the lines that were appended to the file."""
        intake = self._intake
        self._handles.hold(named, intake.position, has_the_name=True)
        intake.note_file(named)
        data = named.read_text(intake.position.offset)
        if data and not named.holds(intake.position):
            # It was rewritten just now, so these bytes may be from anywhere. Look again.
            return True
        # If a bad line stops the intake, the file must not count as read to its end.
        self._watch.idle = False
        taken = intake.take(data)
        self._watch.saw_in_place(grew=taken > 0, read_to_end=taken == len(data))
        return taken > 0

    def _lose_count(self, named: OpenFile) -> bool:
        """Give up the count of rows, and stall until the logger writes to the new file."""
        reason = f"rows were written to the old {self._path.name} after it had been replaced"
        self._watch.idle = False
        self._intake.spool.lose_count(reason)
        if not named.read_text(self._intake.position.offset):
            raise HeldBack(f"{reason}; make the logger open the file again")
        self._handles.replaced = None
        return self._read_on(named)

    def _begin_next(self, action: Action, candidate: Candidate, old: OldText) -> None:
        """Go on with the first rows of another file, in one of the three ways to do so."""
        warning = ""
        if action is Action.READ_NEXT_WITH_DOUBT:
            warning = Doubt.ROWS_LOST.warning(
                f"{candidate.name} was emptied or replaced after line "
                f"{self._intake.position.line - 1:,}; its rows now count as the next ones, and any "
                "that were added just before that are lost"
            )
        only_later = action is Action.READ_LATER_ROWS
        self._intake.begin_next(candidate.survey, old.file, warning=warning, only_later=only_later)

    def _stand_still(self, decision: Decision, observation: Observation) -> bool:
        """Wait or hold back, raising the cause if the operator must know of it."""
        old, candidate = observation.old, observation.candidate
        # If a bad line in the old text is what stops the reading, this raises its error first.
        may_be_stuck = decision.action is Action.WAIT and not self._intake.position.is_at_first_line
        if may_be_stuck and old.file and self._intake.take_from(old.file):
            return True
        beside = f"beside it, as {self._path.name}.1, if it was rotated"
        decision.raise_cause(
            name=candidate.name if candidate else str(self._path),
            old=old.entry.path.name if old.entry else "",
            undo=f"put the file back as it was (or {beside})",
        )
        return False
