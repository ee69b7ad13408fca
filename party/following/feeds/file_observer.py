"""Looks at a followed file and the files beside it, and states the facts. It takes no rows."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from party.following.decision import Fate, FeedFacts, Relation
from party.following.feeds.intake import Intake
from party.following.feeds.open_file import Handles, OpenFile
from party.following.feeds.rotations import Sibling, rotated_after, siblings_of
from party.following.feeds.survey import FileSurvey
from party.following.feeds.watch import Watch
from party.following.matching import Match, find_last_row, resemblance
from party.following.position import Position
from protocol.errors import SourceError


@dataclass(frozen=True)
class OldText:
    """Where the text that was being read is now."""

    # An open file that has the place reached, if there is one.
    file: OpenFile | None = None
    # That file's entry in the folder. A file that was deleted or moved elsewhere has none.
    entry: Sibling | None = None
    # All the files beside the followed one, newest first.
    siblings: list[Sibling] = field(default_factory=list)

    @property
    def was_rotated(self) -> bool:
        """Whether it now has a name with a number, and not that of an editor's backup."""
        return self.entry is not None and bool(self.entry.numbers) and not self.entry.is_backup


class Candidate(NamedTuple):
    """A file with rows, which may be the one to read next."""

    name: str
    survey: FileSurvey


@dataclass(frozen=True)
class Observation:
    """The facts, and the files that they are about."""

    facts: FeedFacts
    old: OldText = field(default_factory=OldText)
    candidate: Candidate | None = None
    # If the last row taken was found in the candidate: how many of its rows were taken.
    rows_taken: int = 0


class _Copy(NamedTuple):
    entry: Sibling
    file: OpenFile


class FileObserver:
    """Compares the files in a folder with an intake's checkpoint.

    Its methods take the file that now has the followed name as `named`.
    """

    def __init__(self, path: Path, intake: Intake, handles: Handles, watch: Watch) -> None:
        self._path = path
        self._intake = intake
        self._handles = handles
        self._watch = watch

    def has_only_grown(self, named: OpenFile) -> bool:
        """Say if the file under the name is the text that was being read, or a full copy of it."""
        position = self._intake.position
        if not named.holds(position):
            return False
        held = self.held_text()
        if held and not held.is_same_file(named):
            # Rows that reached the old file while a copy was being made are not in the copy.
            unread = held.read(position.offset)
            if unread != named.read(position.offset, len(unread)):
                return False
        if named.status.st_ino == position.inode or position.is_at_first_line:
            return True
        if self._intake.landmarks.are_distinctive:
            return True
        # The next file of a calm sensor starts just as the last one did, so look for a rotation.
        renamed = [
            sibling
            for sibling in siblings_of(self._path, position.inode)
            if sibling.has_rotation_name and sibling.status.st_ino == position.inode
        ]
        return self._find_copy(renamed) is None

    def held_text(self) -> OpenFile | None:
        """Return the file that is held open, if it still has the place reached."""
        held = self._handles.current
        return held if held and held.holds(self._intake.position) else None

    def find_old_text(self) -> OldText:
        """Look for the text that was being read, now that it no longer has the name."""
        siblings = siblings_of(self._path, self._intake.position.inode)
        if copy := self._find_copy(siblings):
            return OldText(copy.file, copy.entry, siblings)
        return OldText(self.held_text(), None, siblings)

    def observe_growth(self, named: OpenFile) -> Observation:
        """State the facts about a file that has only grown."""
        fate = Fate.STILL_WRITTEN if self._replaced_file_has_new_rows(named) else Fate.IN_PLACE
        return Observation(FeedFacts(fate, Relation.GROWN))

    def observe_change(self, named: OpenFile | None, old: OldText, is_recent: bool) -> Observation:
        """State the facts about any other change. It `is_recent` if it came moments ago."""
        if self._intake.position.is_at_first_line and not old.was_rotated:
            relation = Relation.NEW if named else Relation.EXPECTED
            return Observation(FeedFacts(Fate.NEVER_READ, relation), old)

        if old.entry and old.was_rotated:
            later = rotated_after(old.entry, old.siblings)
            fate = Fate.ROTATED if later.complete else Fate.ROTATED_WITH_GAP
            candidate = next(self._candidates(later.files, named), None)
            # After a rotation, rows that look like the last ones may just be a calm sensor's next.
            match = None
            if candidate and self._intake.landmarks.are_distinctive:
                match = self._find_last_row(candidate)
        else:
            fate = self._fate_without_rotation(old)
            candidate, match = self._search_without_rotation(named, old)

        if candidate is None:
            relation = _relation_without_rows(fate, named, old, is_recent)
        elif match is None:
            familiar = candidate.survey.starts_with_line_of(self._intake.position.tail)
            relation = resemblance(self._intake.landmarks, candidate.survey.content, familiar)
        else:
            relation = match.relation
        facts = self._facts(fate, relation, candidate)
        return Observation(facts, old, candidate, match.rows if match else 0)

    def _facts(self, fate: Fate, relation: Relation, candidate: Candidate | None) -> FeedFacts:
        """Add what is known of the key to the two main facts."""
        totals = self._intake.spool.totals
        starts_earlier = False
        if candidate and (reached := totals.time_reached) is not None:
            least_key = candidate.survey.content.least_key
            starts_earlier = least_key is not None and least_key < reached
        return FeedFacts(
            old=fate,
            new=relation,
            keyed=self._intake.keyed,
            timed=totals.timed,
            starts_earlier=starts_earlier,
            was_skipping=self._intake.landmarks.skip_through is not None,
        )

    # What became of the old text

    def _find_copy(self, siblings: list[Sibling]) -> _Copy | None:
        """Find the longest sibling that has the place reached. A rotation's name breaks a tie."""
        copies = []
        for sibling in siblings:
            with suppress(SourceError, OSError):
                file = self._open_if_copy(sibling)
                if file and file.holds(self._intake.position):
                    copies.append(_Copy(sibling, file))
            # The other siblings are older still, so none of them can have more of the text.
            if copies and sibling.modified < self._intake.checkpoint.modified:
                break
        return max(
            copies, key=lambda copy: (copy.file.size, copy.entry.has_rotation_name), default=None
        )

    def _open_if_copy(self, sibling: Sibling) -> OpenFile | None:
        """Open a sibling, but unpack none that is held already or that starts with other bytes."""
        held, position = self._handles.current, self._intake.position
        if held and os.path.samestat(held.status, sibling.status):
            return held
        return self._handles.add(sibling.open(bytes(position.start) + position.head))

    def _fate_without_rotation(self, old: OldText) -> Fate:
        """Say whether rows may have been lost with an old text that no rotation kept."""
        modified = self._intake.checkpoint.modified
        if any(other.has_rotation_name and other.modified > modified for other in old.siblings):
            # Some file was rotated since the last read, and the follower does not know it.
            return Fate.LOST
        watch = self._watch
        if old.file and old.file.status.st_ino == self._intake.position.inode:
            # This is the very file that was followed. No other may have had the name unseen.
            was_renamed = old.entry is not None and not old.entry.is_backup
            if watch.unbroken or (was_renamed and not watch.saw_two_texts):
                return Fate.READ_TO_END
        return Fate.EMPTIED_WHILE_IDLE if watch.unbroken and watch.idle else Fate.LOST

    def _replaced_file_has_new_rows(self, named: OpenFile) -> bool:
        """Return whether the logger still writes to the file that this one replaced."""
        replaced = self._handles.replaced
        if replaced is None or replaced.file.is_same_file(named):
            return False
        if replaced.file.size <= replaced.size or not replaced.file.holds(replaced.position):
            return False
        return self._intake.has_rows(replaced.file.read(replaced.size))

    # Which text comes next

    def _candidates(self, siblings: list[Sibling], named: OpenFile | None) -> Iterator[Candidate]:
        """Survey the siblings in turn and then the named file, and yield those that have rows."""
        for sibling in siblings:
            file = self._handles.add(sibling.open())
            if file and (survey := self._intake.survey(file)):
                yield Candidate(sibling.path.name, survey)
        if named and (survey := self._intake.survey(named)):
            yield Candidate(self._path.name, survey)

    def _search_without_rotation(
        self, named: OpenFile | None, old: OldText
    ) -> tuple[Candidate | None, Match | None]:
        """Choose the next file when no rotation has the old bytes, and find the place in it."""
        # The old text may have been edited and then rotated, so recent rotations are searched too.
        recent = [
            sibling
            for sibling in reversed(old.siblings)
            if sibling.has_rotation_name and sibling.modified >= self._intake.checkpoint.modified
        ]
        candidates = list(self._candidates(recent, named))
        for candidate in reversed(candidates):
            if match := self._find_last_row(candidate):
                return candidate, match
        for candidate in candidates:
            # Only a time key can place the rows of a rotation that does not follow the old text.
            if candidate.survey.file is named or self._has_later_times(candidate):
                return candidate, None
        return None, None

    def _has_later_times(self, candidate: Candidate) -> bool:
        """Return whether the file has a time key, and a row after the time reached."""
        totals, greatest = self._intake.spool.totals, candidate.survey.content.greatest_key
        if not totals.timed or greatest is None:
            return False
        return totals.time_reached is None or greatest > totals.time_reached

    def _find_last_row(self, candidate: Candidate) -> Match | None:
        """Find the last row taken in a file. If values recur, its whole line must agree too."""
        landmarks = self._intake.landmarks
        match = find_last_row(landmarks, candidate.survey.content)
        # A shifted match needs no such check: it is followed only if keys make the rows differ.
        if match is None or landmarks.rows_are_unique or match.relation is Relation.SHIFTED:
            return match
        position = candidate.survey.position_after(match.rows)
        return match if _last_digits(position) == _last_digits(self._intake.position) else None


def _relation_without_rows(
    fate: Fate, named: OpenFile | None, old: OldText, is_recent: bool
) -> Relation:
    """Say whether a missing or empty file is just the moment between an old file and a new one."""
    if named is None:
        return Relation.EXPECTED if old.file and is_recent else Relation.GONE
    return Relation.EXPECTED if old.file and fate is not Fate.LOST else Relation.EMPTY


def _last_digits(position: Position) -> bytes:
    """Return the digits 1 to 9 of the last line taken, which do not depend on its spelling."""
    line = position.tail.rstrip(b"\r\n\0").splitlines()[-1]
    return re.sub(b"[^1-9]", b"", line)
