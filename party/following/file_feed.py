"""Follows a text file through appends, rotations, truncations and edits.

While the bytes remembered of the file are in place, it has only grown. Otherwise the old text is
looked for and read to its end, and then the file that has the name is judged by its rows: it goes
on from the last row taken, or it is new, or neither is sure and the follower holds back.
"""

import os
import statistics
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from party.following.incidents import HeldBack
from party.following.intake import Intake, Survey
from party.following.position import Position
from party.following.rotations import Sibling, Text, rotated_after, siblings_of
from party.sources.files.streams import reading
from protocol.errors import SourceError
from protocol.wire.doubts import Doubt

# Windows lets nobody rename or delete a file that is held open.
HOLDS_OPEN = os.name == "posix"
# After a longer time between two looks, anything may have happened to the file.
_BLINK_SECONDS = 10
_STEADY_ARRIVALS = 10
# A rotation leaves the name unused for a moment.
_ABSENT_SECONDS = 3
# A long file is judged again only after a rest, of a second for each so many bytes.
_BYTES_A_SECOND = 1 << 22
_REMEDY = (
    "put the file back as it was (or beside it, as {name}.1, if it was rotated), or start both "
    "sides with a new --state on files that begin at the same row"
)


class _Watch:
    """Whether the follower was looking when its file was replaced, and has been ever since."""

    def __init__(self) -> None:
        self._looked, self._start = -float("inf"), b""
        self._arrivals = deque[float](maxlen=_STEADY_ARRIVALS)
        # Idle is: read to its end, and not due to be written to.
        self.unbroken = self.idle = self.saw_another = False

    def in_place(self, *, grew: bool, drained: bool) -> None:
        self._looked = now = time.monotonic()
        self._arrivals.extend([now] * grew)
        pauses = [later - earlier for earlier, later in pairwise(self._arrivals)]
        steady = len(self._arrivals) == _STEADY_ARRIVALS
        due = steady and now - self._arrivals[-1] < 2 * statistics.median(pauses)
        self.unbroken, self.saw_another, self._start = True, False, b""
        self.idle = drained and not grew and not due

    def replaced(self, start: bytes) -> None:
        now = time.monotonic()
        self.saw_another |= not start.startswith(self._start)
        self.unbroken &= now - self._looked < _BLINK_SECONDS and not self.saw_another
        self._looked, self._start = now, start


@dataclass(frozen=True)
class _Past:
    """What became of the text that was being read."""

    # A file that has the place reached.
    old: Text | None
    # That file is named as a rotation names it.
    rotated: bool
    # It is the very file that was followed, and no other had the name unseen.
    whole: bool
    siblings: list[Sibling]


class FileFeed:
    """Gives an intake the bytes of a file, and of the files that it was rotated to."""

    ended = False

    def __init__(self, path: str, intake: Intake) -> None:
        self._path, self._intake = Path(path).absolute(), intake
        # Held open, so that its last rows can be read even if it is deleted.
        self._held: Text | None = None
        # The file before that, with the place reached in it and its size when it was left.
        self._left: tuple[Text, Position, int] | None = None
        self._was_named = False
        self._open: set[Text] = set()
        # The place reached when this step began.
        self._before = intake.position
        self._watch, self._moved = _Watch(), time.monotonic()
        self._rest: tuple[float, HeldBack] | None = None
        # The file under the name is the one being read.
        self.in_place = False

    def step(self) -> bool:
        try:
            with reading(str(self._path)):
                moved = self._step(self._opened(Text.open(self._path)))
            self._moved = time.monotonic() if moved or self.in_place else self._moved
            return moved
        finally:
            self._keep_open(HOLDS_OPEN)

    def close(self) -> None:
        self._keep_open(False)

    def _step(self, named: Text | None) -> bool:
        self._intake.recall(named)
        self._before = self._intake.position
        self.in_place = named is not None and self._continues(named)
        if named is not None and self.in_place:
            return self._read_on(named)
        self._watch.replaced(named.read(named.beginning().start, 256) if named else b"")
        if self._rest and time.monotonic() < self._rest[0]:
            raise self._rest[1].with_traceback(None)
        try:
            return self._after_change(named)
        except HeldBack as error:
            seconds = named.size // _BYTES_A_SECOND if named else 0
            self._rest = time.monotonic() + seconds, error
            raise

    def _continues(self, named: Text) -> bool:
        """Whether the file under the name has the bytes that were taken, and only grew."""
        position, held = self._intake.position, self._held
        if not named.holds(position):
            return False
        if held and not held.is_same_file(named) and held.holds(position):
            # Rows that reached the old file while a copy was being made are not in the copy.
            unread = held.read(position.offset)
            if unread != named.read(position.offset, len(unread)):
                return False
        if named.status.st_ino == position.inode or self._intake.landmarks.telling:
            return True
        # The next file of a calm sensor starts just as the last one did.
        siblings = siblings_of(self._path, position.inode)
        renamed = [s for s in siblings if s.rotated and s.status.st_ino == position.inode]
        return not (position.line > 1 and self._holder(renamed))

    def _read_on(self, named: Text) -> bool:
        intake = self._intake
        if self._left and self._left[0].is_same_file(named):
            self._left = None
        self._hold(named)
        self._was_named = True
        intake.read_from(named)
        data = named.run(intake.position.offset)
        if data and not named.holds(intake.position):
            return True  # It was rewritten just now, so these bytes may be from anywhere.
        self._watch.idle = False
        if self._is_left_written():
            reason = f"rows were written to the old {self._path.name} after it had been replaced"
            intake.lose_count(reason)
            if not data:
                raise HeldBack(f"{reason}; make the logger open the file again")
            self._left = None
        taken = intake.take(data)
        self._watch.in_place(grew=taken > 0, drained=taken == len(data))
        return taken > 0

    def _is_left_written(self) -> bool:
        """Whether the logger still writes to the last file, as it does if it keeps it open."""
        if self._left is None:
            return False
        text, position, size = self._left
        return (
            text.size > size and text.holds(position) and self._intake.rows_in(text.read(size)) > 0
        )

    def _after_change(self, named: Text | None) -> bool:
        intake = self._intake
        old = self._held if self._held and self._held.holds(intake.position) else None
        if old and intake.landmarks.rows and self._drain(old):
            return True
        siblings = siblings_of(self._path, intake.position.inode)
        sibling, copy = self._holder(siblings) or (None, old)
        if copy and not old:
            self._hold(copy)
        old = copy
        rotated = sibling is not None and bool(sibling.numbers) and not sibling.is_backup
        if intake.position.line == 1 and not rotated:
            # Nothing was taken yet, so this is still the first file.
            return named is not None and intake.restart(named)
        if old and self._drain(old):
            return True
        past = _Past(old, rotated, self._is_whole(old, sibling), siblings)
        if rotated and sibling:
            later = rotated_after(sibling, siblings, strict=not intake.timed)
            surveys = self._surveys(later, named, old)
        else:
            # The old text may have been edited, and then rotated or not.
            newer = [s for s in reversed(siblings) if s.rotated and s.written >= intake.written]
            found = [*self._surveys(newer, named, old)]
            if any(self._resume(*pair) for pair in reversed(found)):
                return True
            # Keys keep the rows of such files in their places, even if some are missing.
            surveys = (pair for pair in found if pair[0].text is named or self._has_news(pair[0]))
        if any(self._judge(survey, name, past) for survey, name in surveys):
            return True
        if old and intake.take(old.run(intake.position.offset)):
            return True
        if named is None and (old is None or time.monotonic() - self._moved > _ABSENT_SECONDS):
            raise HeldBack(f"{self._path} is gone")
        if named and not (rotated or intake.timed) and (old is None or found):
            raise HeldBack(f"{self._path} was emptied or replaced, and has too few rows to judge")
        return False

    def _surveys(
        self, siblings: list[Sibling], named: Text | None, old: Text | None
    ) -> Iterator[tuple[Survey, str]]:
        """Each of the siblings that has rows, and then the named file, with their names."""
        for sibling in (*siblings, None):
            text = self._opened(sibling.open()) if sibling else named
            survey = self._intake.survey(text, old) if text else None
            if survey and len(survey.content):
                yield survey, (sibling.path if sibling else self._path).name

    def _has_news(self, survey: Survey) -> bool:
        return self._intake.timed and self._intake.ends_later(survey)

    def _judge(self, survey: Survey, name: str, past: _Past) -> bool:
        """Go on in a text that may follow the old one, unless it has too few rows to be judged."""
        intake, marks, note = self._intake, self._intake.landmarks, ""
        if past.rotated and marks.telling and self._resume(survey, name):
            return True
        related = marks.rows > 0 and marks.is_related(survey.content)
        if not (past.rotated or intake.timed or related):
            if not survey.content.ample:
                return False
            related = marks.may_be_related(survey.content, intake.starts_with_old_line(survey))
        if related and not intake.timed:
            raise self._unsure(f"{name} was rewritten, and the last rows taken are not in it")
        if not (past.rotated or intake.timed):
            note = self._vouch(name, past)
        doubtful = not past.rotated or marks.beyond is not None
        again = intake.timed and (related or (doubtful and intake.starts_earlier(survey)))
        intake.begin(survey, past.old, note, again)
        self._hold(survey.text)
        return True

    def _vouch(self, name: str, past: _Past) -> str:
        """Raise if rows may lie between the old text and this one. Returns what doubt is left."""
        since = self._intake.written
        unseen = any(sibling.rotated and sibling.written > since for sibling in past.siblings)
        if unseen or not (past.whole or (self._watch.unbroken and self._watch.idle)):
            raise self._unsure(f"{name} was emptied or replaced, and unread rows may be lost")
        note = (
            f"{name} was emptied or replaced after line {self._intake.position.line - 1:,}; its "
            "rows now count as the next ones, and any that were added just before that are lost"
        )
        return "" if past.whole else Doubt.ROWS_LOST.warning(note)

    def _is_whole(self, old: Text | None, sibling: Sibling | None) -> bool:
        if old is None or old.status.st_ino != self._intake.position.inode:
            return False
        moved = sibling is not None and not (sibling.is_backup or self._watch.saw_another)
        return moved or self._watch.unbroken

    def _unsure(self, cause: str) -> HeldBack:
        remedy = _REMEDY.format(name=self._path.name)
        return HeldBack(f"{cause}, so later rows could be paired wrongly; {remedy}")

    def _resume(self, survey: Survey, name: str) -> bool:
        intake, marks = self._intake, self._intake.landmarks
        rows = marks.find(survey.content)
        if rows is None:
            return False
        if not (rows == marks.rows or intake.keyed or marks.is_trimmed(survey.content, rows)):
            # The other side may count the rows as they came, or as they now stand.
            raise self._unsure(f"rows were added or removed among those already taken from {name}")
        if resumed := intake.resume(survey, rows, name):
            self._hold(survey.text)
        return resumed

    def _drain(self, old: Text) -> bool:
        """Take what is left in the old file. A bad line there may be corrected in the new one."""
        with suppress(HeldBack):
            if self._intake.take(old.run(self._intake.position.offset)):
                self._hold(old)
                return True
        return False

    def _holder(self, siblings: list[Sibling]) -> tuple[Sibling, Text] | None:
        """The longest of the files that have the place reached, a rotated one if possible."""
        position, found = self._intake.position, []
        for sibling in siblings:
            with suppress(SourceError, OSError):
                held = self._held and os.path.samestat(self._held.status, sibling.status)
                head = bytes(position.start) + position.head
                text = self._held if held else self._opened(sibling.open(head))
                if text and text.holds(position):
                    found.append((sibling, text))
            if found and sibling.written < self._intake.written:
                break
        return max(found, key=lambda pair: (pair[1].size, pair[0].rotated), default=None)

    def _opened(self, text: Text | None) -> Text | None:
        """The text is closed when this step ends, unless it is held by then."""
        self._open.update([text] if text else [])
        return text

    def _hold(self, text: Text) -> None:
        held, self._rest = self._held, None
        if held is None or not held.is_same_file(text):
            if held and self._was_named and held.holds(self._before):
                self._left = held, self._before, held.size
            self._held, self._was_named = text, False

    def _keep_open(self, holding: bool) -> None:
        if not holding:
            self._held = self._left = None
        for text in self._open - {self._held, self._left[0] if self._left else None}:
            self._open.remove(text)
            text.close()
