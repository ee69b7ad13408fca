"""Brings a spool that an older version wrote up to date. No other module knows the old forms.

`open_spool` converts what is stored. Version 0.1.0 also lacked two things that only the source
can supply, so they are made up later: `settle_key_rules` finds out how its keys were read, and the
`rebuild_` functions give it landmarks. A spool that continues one of other options needs those too.
"""

import json
import sqlite3
import time
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from party.following.feeds.intake import Intake
from party.following.feeds.open_file import OpenFile
from party.following.feeds.rereading import chunks_of
from party.following.feeds.survey import FileSurvey
from party.following.incidents import HeldBack, Incidents
from party.following.landmarks import Content, Landmarks
from party.following.line_reader import LineReader
from party.following.store.spool import Spool
from party.source_options import SourceOptions
from party.sources import open_source
from party.sources.base import Side
from party.sources.files.streams import reading
from party.state import Database, StateError
from protocol.errors import OptionError, SourceError
from protocol.wire.doubts import Doubt

# So many of the last stored rows are compared with a source that is read again as a whole.
_COMPARED_ROWS = 1000

# Version 0.1.0 made these tables without giving them a version.
_VERSION_1 = """
CREATE TABLE IF NOT EXISTS kept (name TEXT PRIMARY KEY, data BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS segments (
    start INTEGER PRIMARY KEY, stop INTEGER NOT NULL, low INTEGER, high INTEGER,
    taken REAL NOT NULL, keys BLOB, cells BLOB NOT NULL
);
CREATE INDEX IF NOT EXISTS by_stop ON segments (stop);
CREATE INDEX IF NOT EXISTS by_key ON segments (high, low);
CREATE INDEX IF NOT EXISTS by_age ON segments (taken)
"""
_VERSION_2 = """
DROP INDEX by_stop;
DROP INDEX by_key;
CREATE INDEX by_low ON segments (low);
CREATE INDEX by_span ON segments (length(high - low), low, high)
"""


def _version_3(db: sqlite3.Connection) -> None:
    """Replace the named blobs in the table `kept` with the totals and one checkpoint."""
    kept = {name: bytes(data) for name, data in db.execute("SELECT name, data FROM kept")}
    db.execute("DROP TABLE kept")
    db.execute(
        "CREATE TABLE progress ("
        "id INTEGER PRIMARY KEY, totals TEXT NOT NULL, checkpoint TEXT NOT NULL)"
    )
    db.execute(
        "CREATE TABLE detected_lines (of_first_text BLOB NOT NULL, "
        "of_current_text BLOB NOT NULL, first_row_line INTEGER NOT NULL)"
    )
    if "totals" not in kept:
        return
    totals = _totals_3(json.loads(kept["totals"]))
    checkpoint = _checkpoint_3(kept, totals["rows"])
    records = json.dumps(totals), json.dumps(checkpoint)
    db.execute("INSERT INTO progress VALUES (1, ?, ?)", records)
    if kept.get("first lines"):
        lines = kept["first lines"], kept.get("current lines", b""), int(kept["first line"])
        db.execute("INSERT INTO detected_lines VALUES (?, ?, ?)", lines)


def open_spool(path: Path, incidents: Incidents) -> Spool:
    """Open a spool, making its file or migrating it if need be."""
    try:
        database = Database(path, (_VERSION_1, _VERSION_2, _version_3), shared=True)
    except StateError as error:
        raise SourceError(str(error)) from None
    with ExitStack() as on_failure:
        on_failure.callback(database.close)
        spool = Spool(database, incidents)
        on_failure.pop_all()
    return spool


# The stored forms. They are spelled out as plain JSON, so that they stay as they are when the
# classes that read them change.


def _totals_3(old: dict[str, Any]) -> dict[str, Any]:
    """Convert the totals of version 1 or 2 to those of version 3."""
    if "last_key" in old:
        old = _totals_2(old)
    lost_count = None
    if old["counted"]:
        lost_count = dict(zip(("sure_rows", "reason"), old["counted"], strict=True))
    warning_fields = ("first_row", "last_row", "first_key", "last_key", "text")
    own_rate, own_zone = old["own_clock"]
    return {
        "identity": old["identity"],
        "aliases": old["aliases"],
        "updated": old["updated"],
        "in_use": old["in_use"],
        "columns": old["columns"],
        "key_kind": old["key_kind"],
        "alignment": old["alignment"],
        "own_rate": own_rate,
        "own_zone": own_zone,
        "key_rules": {False: "current", True: "old", None: "unknown"}[old["old_keys"]],
        "rows": old["rows"],
        "inherited_rows": old["inherited"],
        "lost_count": lost_count,
        "first_kept_row": old["floor"],
        "last_discarded_key": old["key_floor"],
        "recent_keys": old["front"],
        "cut_until": old["closed"],
        "warnings": old["notes"],
        "line_warnings": [dict(zip(warning_fields, each, strict=True)) for each in old["passing"]],
    }


def _totals_2(old: dict[str, Any]) -> dict[str, Any]:
    """Convert the totals of version 1 to those of version 2."""
    # Version 1 took its greatest key for the time reached, even if that was a stray time far in the
    # future. If it discarded such a key, every later window would count as discarded.
    key_floor = old["key_floor"]
    if key_floor is not None and key_floor > time.time() * 1e6:
        key_floor = None
    has_time = old["key_kind"] == "time" and old["last_key"] is not None
    return old | {
        "aliases": [],
        "updated": 0,
        "in_use": False,
        "alignment": None,
        "own_clock": [None, None],
        "old_keys": None if old["rows"] and old["key_kind"] else False,
        "inherited": 0,
        "counted": None,
        "key_floor": key_floor,
        "front": [old["last_key"]] if has_time else [],
        "closed": None,
        "passing": [],
    }


def _checkpoint_3(kept: dict[str, bytes], rows: int) -> dict[str, Any]:
    """Gather the named blobs of version 1 or 2 into a checkpoint. An empty blob is as none."""

    def decoded(name: str, default: Any) -> Any:
        return json.loads(kept[name]) if kept.get(name) else default

    # A position was a list of these fields, of which version 1 had only the first five.
    position = {"offset": 0, "line": 1, "inode": 0, "head": "", "tail": ""}
    position |= {"start": 0, "anchor": "", "anchor_end": 0}
    position |= dict(zip(position, decoded("position", []), strict=False))

    file_rows, runs, opening, earlier, beyond = decoded("landmarks", [0, [], [], [], None])
    stretches = {
        "first": [first for first, _, _ in runs],
        "last": [last for _, last, _ in runs],
        "digest": [digest for _, _, digest in runs],
    }
    return {
        "position": position,
        "landmarks": {
            "rows": file_rows,
            "stretches": stretches,
            "first_values": opening,
            "earlier_files": earlier,
            "skip_through": beyond,
        },
        "lacks_landmarks": not kept.get("landmarks") and bool(rows or kept.get("first lines")),
        "rows_read": decoded("seen", 0),
        "last_key": decoded("last key", None),
        "modified": decoded("written", 0),
        "pending": kept.get("pending", b"").hex(),
        "rotated": bool(kept.get("rotated")),
        "started": decoded("started", None),
    }


# What only the source can supply


def settle_key_rules(spool: Spool, spec: str, options: SourceOptions, side: Side) -> None:
    """Find out, once, whether the keys that version 0.1.0 stored are now read otherwise."""
    totals = spool.totals
    if totals.key_rules != "unknown":
        return

    def digests(key_rules: int | None) -> list[int]:
        """Return the digests of some rows that were taken, as these rules read them."""
        tried = options.model_copy(update={"key_rules": key_rules})
        with suppress(SourceError, OptionError):
            if spool.checkpoint.detected:
                chunks = Intake(spool, tried, spec).last_rows().chunks
            else:
                chunks = list(islice(open_source(spec, tried, side).chunks(), 1))
            return [int(digest) for digest in Content.of(chunks).digests]
        return []

    old, new = digests(1), digests(None)
    if old != new:
        doubt = Doubt.TIME_ZONE if totals.timed else Doubt.TIME_AS_TEXT
        warning = doubt.warning(
            "its keys are still read as they were when its first rows were stored, as with "
            "--key-rules 1; give the other side that option too, or start both with a new --state"
        )
        spool.update(key_rules="old", warnings=[*totals.warnings, warning])
    else:
        # If nothing can be read just now, the old rules are the safe ones.
        spool.update(key_rules="current" if old else "old")


def rebuild_text_landmarks(intake: Intake, path: str | None) -> None:
    """Give landmarks to the spool of a text file, or of a pipe (no path), if it lacks them."""
    checkpoint, reader = intake.checkpoint, intake.reader
    if not checkpoint.lacks_landmarks:
        return
    label = intake.spool.incidents.label
    if intake.reads_as_before() is False:
        raise _read_differently(label)

    landmarks = Landmarks()
    warning = ""
    if reader and path and (content := _rows_up_to_place(path, reader, intake)) is not None:
        landmarks = landmarks.for_other_version(content, len(content))
        if len(content) != checkpoint.rows_read and not checkpoint.rotated:
            warning = (
                f"{label} now gives {len(content):,} rows where {checkpoint.rows_read:,} were "
                "stored from it; the stored rows keep their values and their numbers"
            )
    elif reader:
        # Only the last lines are known. Each line before them is taken to have been a row.
        last_rows = intake.last_rows()
        lines_taken = checkpoint.position.line - reader.table.first_line
        landmarks = Landmarks(rows=max(lines_taken - last_rows.rows, 0))
        for chunk in last_rows.chunks:
            landmarks = landmarks.after(chunk)

    rotated = checkpoint.rotated or bool(warning)
    rebuilt = replace(checkpoint, landmarks=landmarks, lacks_landmarks=False, rotated=rotated)
    intake.save(rebuilt, warning)


def rebuild_reread_landmarks(spool: Spool, spec: str, options: SourceOptions, side: Side) -> None:
    """Give landmarks to the spool of a source that is read again as a whole, if it lacks them."""
    if not spool.checkpoint.lacks_landmarks:
        return
    source = open_source(spec, options, side)
    rows = spool.totals.rows
    spool.check_columns(source)
    content = Content.of(chunks_of([source]))
    if len(content) < rows:
        raise _read_differently(spec)
    # Some cells may have been corrected since, but most rows must be the stored ones.
    stored = Content.of(spool.latest(_COMPARED_ROWS)).digests
    differing = np.count_nonzero(content.digests[rows - len(stored) : rows] != stored)
    if differing > len(stored) / 2:
        raise _read_differently(spec)
    landmarks = Landmarks().for_other_version(content, rows)
    rebuilt = replace(spool.checkpoint, landmarks=landmarks, lacks_landmarks=False)
    spool.append([], rebuilt, source=source)


def _rows_up_to_place(path: str, reader: LineReader, intake: Intake) -> Content | None:
    """Read a file up to the place reached. Return None if it no longer has that place."""
    with reading(path):
        if file := OpenFile.open(Path(path)):
            with closing(file):
                if file.holds(intake.position):
                    return FileSurvey.of(file, reader, intake.position.offset).content
    return None


def _read_differently(label: str) -> HeldBack:
    return HeldBack(
        f"{label} no longer gives the rows that were stored from it, so old and new rows would not "
        "match; give the options that restore its old reading (such as --header, --skip or "
        "--key-rules 1), or start both sides with a new --state"
    )
