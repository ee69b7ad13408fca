"""Chooses the spool for a source and its options. No spool with rows is given up for another.

So a start with a mistyped option, whether it fails or not, leaves the old rows where the next
start finds them. A new spool continues the last one's count of rows where that is sure, and
otherwise records that the count is lost.
"""

import json
import os
import re
import time
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from party.following.feeds.intake import Intake, line_options
from party.following.feeds.open_file import OpenFile
from party.following.incidents import Incidents
from party.following.landmarks import Landmarks
from party.following.line_reader import LineReader
from party.following.migrations import open_spool, settle_key_rules
from party.following.store.checkpoint import Checkpoint, DetectedLines
from party.following.store.spool import Spool, rotation_marker
from party.following.store.totals import LostCount, SpoolTotals
from party.source_options import SourceOptions
from party.sources import is_synthetic
from party.sources.base import Side
from protocol.errors import SourceError

# These options decide which lines are rows.
_SELECTING = {"where", "from_", "to", "key", "header", "skip", "empty_rows", "sheet", "format"}
# These decide more than how a cell is spelled, so the last few rows cannot vouch for the rest.
_SHAPING = _SELECTING | {"every", "align", "duplicates"}
# A spelling of "missing" may be added to get past a bad cell, and the rate changes no row.
_HARMLESS = {"missing", "rate"}
# A spool of other options is deleted after so long out of use.
_UNUSED_SECONDS = 30 * 86400


class _Identity(NamedTuple):
    """A source's path or specification, and the options that it is read with."""

    source: str
    options: dict[str, Any]


class _Start(NamedTuple):
    """What a new spool starts from."""

    totals: SpoolTotals
    checkpoint: Checkpoint


@dataclass(frozen=True)
class History:
    """The spools in one folder, as one source with its options sees them."""

    spec: str
    options: SourceOptions
    side: Side
    piped: bool
    folder: Path
    incidents: Incidents

    @property
    def identity(self) -> str:
        """The source and its options as text. Spools and outboxes store it, so it cannot change."""
        if self.spec == "-" or self.spec.startswith("/dev/fd/"):
            source = "-"
        elif is_synthetic(self.spec):
            source = self.spec
        else:
            source = os.path.abspath(self.spec)
        return f"{source} {self.options.model_dump_json(exclude_none=True, exclude=_HARMLESS)}"

    def open(self) -> Spool:
        """Open the spool for this source and these options, making one if need be."""
        spools: list[Spool] = []
        chosen = None
        try:
            for path in self._paths():
                spools.append(open_spool(path, self.incidents))
            spools.sort(key=lambda spool: spool.totals.updated, reverse=True)
            chosen = self._choose(spools)
            settle_key_rules(chosen, self.spec, self.options, self.side)
            return chosen
        finally:
            for spool in spools:
                if spool is not chosen:
                    spool.close()

    def options_for(self, spool: Spool) -> SourceOptions:
        """Return the options that read new rows as the spool's stored ones were read."""
        if spool.totals.key_rules == "old":
            return self.options.model_copy(update={"key_rules": 1})
        return self.options

    def forget_others(self, current: Spool) -> None:
        """Delete the spools of other options, once they have long been out of use."""
        for path in set(self._paths()) - {current.path}:
            with suppress(SourceError, OSError):
                with closing(open_spool(path, self.incidents)) as other:
                    updated = other.totals.updated or path.stat().st_mtime
                if updated < time.time() - _UNUSED_SECONDS:
                    path.unlink()

    def _choose(self, spools: list[Spool]) -> Spool:
        """Choose among the spools, which are newest first, or start one."""
        wanted = self._parsed(self.identity)
        exact = next((spool for spool in spools if wanted in self._identities(spool)), None)
        previous = self._previous(spools)
        if exact and self._is_up_to_date(exact, previous):
            return exact
        if previous is None:
            start = self._start_on_new_source(spools)
        elif self._gives_same_rows(previous):
            previous.update(aliases=[*previous.totals.aliases, self.identity])
            return previous
        elif self._source_has_all_rows(previous):
            start = _Start(SpoolTotals(self.identity), Checkpoint())
        else:
            start = self._start_after(previous)

        spool = exact or next((spool for spool in spools if not _has_own_rows(spool)), None)
        spool = spool or open_spool(self._free_path(), self.incidents)
        spool.reset(start.totals, start.checkpoint)
        return spool

    # What the old spools are to this source

    def _parsed(self, identity: str) -> _Identity:
        """Split an identity into its source and its options."""
        found = re.fullmatch(r'(.*?) (\{(?:".*)?\})', identity, re.DOTALL)
        if found is None:
            return _Identity("", {})
        options = json.loads(found[2])
        if self.side == "bob":
            # Repeated keys are stored as they came. Only Alice must encode her windows again.
            options.pop("duplicates", None)
        return _Identity(found[1], options)

    def _identities(self, spool: Spool) -> list[_Identity]:
        """Return every source and set of options that a spool has served, oldest first."""
        return [self._parsed(text) for text in (spool.totals.identity, *spool.totals.aliases)]

    def _of_this_source(self, spools: list[Spool]) -> list[Spool]:
        """Return the spools that have served this source, under any options."""
        source = self._parsed(self.identity).source
        return [
            spool
            for spool in spools
            if any(identity.source == source for identity in self._identities(spool))
        ]

    def _previous(self, spools: list[Spool]) -> Spool | None:
        """Find the spool that last took rows from this source, perhaps under another path."""
        if is_synthetic(self.spec):
            # A generated stream starts afresh under other options.
            return None
        with_rows = [spool for spool in spools if _has_own_rows(spool)]
        if same_path := self._of_this_source(with_rows):
            return same_path[0]
        return next((spool for spool in with_rows if self._file_has_place_of(spool)), None)

    def _is_up_to_date(self, exact: Spool, previous: Spool | None) -> bool:
        """Return whether the spool of these very options can go on from where it is."""
        if previous is None or previous is exact:
            return True
        # A file can give again what was read under other options meanwhile, and a pipe cannot.
        if _has_own_rows(exact) and not self.piped:
            return True
        return exact.totals.inherited_rows > 0 and exact.totals.rows == previous.totals.rows

    def _changed_options(self, previous: Spool) -> set[str]:
        """Return the names of the options that differ from those that a spool last had."""
        old, new = self._identities(previous)[-1].options, self._parsed(self.identity).options
        changed = {name for name in {*old, *new} if old.get(name) != new.get(name)}
        if previous.totals.key_rules != "current":
            # Such a spool keeps to the rules that it needs, whatever the option says.
            changed.discard("key_rules")
        return changed

    def _gives_same_rows(self, previous: Spool) -> bool:
        """Say if to go on with the previous spool, since these options would give its rows."""
        changed = self._changed_options(previous)
        if not changed:
            return True
        # Reading all the rows again is surer than comparing the last ones.
        if changed & _SHAPING or self._source_has_all_rows(previous):
            return False
        with suppress(SourceError):
            return bool(Intake(previous, self.options_for(previous), self.spec).reads_as_before())
        return False

    def _source_has_all_rows(self, previous: Spool) -> bool:
        """Return whether the source still has every row that a spool took, from the first on."""
        if self.piped or previous.checkpoint.rotated or previous.totals.lost_count:
            return False
        # A source that is not read as a text has no position to check.
        return previous.checkpoint.position.is_at_first_line or self._file_has_place_of(previous)

    def _file_has_place_of(self, spool: Spool) -> bool:
        """Return whether the source is a file with the last lines that a spool took."""
        position = spool.checkpoint.position
        if position.is_at_first_line:
            return False
        with suppress(OSError):
            if os.path.isfile(self.spec) and (file := OpenFile.open(Path(self.spec))):
                with closing(file):
                    return file.holds(position)
        return False

    # How a new spool starts

    def _start_on_new_source(self, spools: list[Spool]) -> _Start:
        """Count rows from zero, in a source that no spool has taken rows from."""
        totals = SpoolTotals(self.identity)
        another_was_in_use = any(spool.totals.in_use for spool in spools if _has_own_rows(spool))
        if rotation_marker(self.folder).exists():
            reason = "it is another source, or its stored rows were deleted, after a rotation"
            totals = replace(totals, lost_count=LostCount(0, reason))
        elif another_was_in_use and self.options.key is None:
            warning = (
                "the source has changed, and its rows are counted from its start; "
                "windows of rows match the other side's only if it does the same"
            )
            totals = replace(totals, warnings=[warning])
        # A start that failed may have read bytes from the pipe, which are not to be lost.
        earlier = self._of_this_source(spools)
        pending = earlier[0].checkpoint.pending if earlier else b""
        return _Start(totals, Checkpoint(pending=pending))

    def _start_after(self, previous: Spool) -> _Start:
        """Continue a spool of other options, whose first rows the source no longer has."""
        lost = LostCount(0, "its options were changed after it was rotated or rewritten")
        uncounted = SpoolTotals(self.identity, lost_count=lost)
        old = previous.checkpoint.detected or DetectedLines(b"", b"", 1)
        detected = DetectedLines(old.of_current_text or old.of_first_text, b"", old.first_row_line)
        try:
            reader = LineReader.of(detected.of_first_text, line_options(self.options), self.spec)
        except SourceError:
            if self.piped:
                raise
            return _Start(uncounted, Checkpoint())
        if reader.source().key_kind == "time" and not self.piped:
            # Windows of time need no count, so the current file is read again from its start.
            return _Start(uncounted, Checkpoint(rotated=True))

        selects_other_rows = self._changed_options(previous) & _SELECTING
        rows = previous.totals.rows
        totals = SpoolTotals(
            self.identity,
            rows=rows,
            inherited_rows=rows,
            first_kept_row=rows,
            lost_count=lost if selects_other_rows else previous.totals.lost_count,
        )
        checkpoint = replace(
            previous.checkpoint,
            detected=detected,
            landmarks=Landmarks(),
            lacks_landmarks=True,
            rotated=True,
        )
        return _Start(totals, checkpoint)

    # The files

    def _paths(self) -> list[Path]:
        return sorted(self.folder.glob("rows*.sqlite"))

    def _free_path(self) -> Path:
        """Return the first of rows.sqlite, rows-2.sqlite and so on that does not exist."""
        taken = self._paths()
        path = self.folder / "rows.sqlite"
        numbers = count(2)
        while path in taken:
            path = self.folder / f"rows-{next(numbers)}.sqlite"
        return path


def _has_own_rows(spool: Spool) -> bool:
    """Return whether a spool has taken rows itself, or has begun a generated stream."""
    totals = spool.totals
    return totals.rows > totals.inherited_rows or spool.checkpoint.started is not None
