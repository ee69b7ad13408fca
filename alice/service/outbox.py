"""Alice's messages: each is stored before it is sent, and keeps the story of its delivery."""

import json
import sqlite3
import time
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from alice.service.links.base import DeliveryError
from alice.service.models import Status, Transmission
from alice.service.parcels import NO_ROOM_IN_FULL, SENT_IN_FULL, OutgoingMessage
from alice.service.schema import IS_MISDIRECTED, MIGRATIONS
from alice.service.settings import FrameLimit
from party.service.models import WindowSpan
from party.settings import Retention
from party.state import Database, insert, timestamp
from protocol.wire.rows import Window

_UNFINISHED = f"(status = 'queued' OR {IS_MISDIRECTED})"
_BY_ID = "SELECT * FROM transmissions WHERE id = ?"
# By this share of a window, the logger's clock may be ahead of this machine's and still be right.
_CLOCKS_MAY_DIFFER = 0.1
# A window, and the identity of the source that it was cut from.
Place: TypeAlias = tuple[str, Window]


@dataclass(frozen=True)
class Parcel:
    """A message that waits, and how often its bytes have left. A lean frame has an expiry."""

    message: bytes
    labels: list[str]
    sends: int
    expires: float | None


class Outbox:
    """Alice's database."""

    def __init__(self, folder: Path) -> None:
        self.database = Database(folder / "alice.sqlite3", MIGRATIONS)

    def add(self, id: str, prepared: OutgoingMessage, place: Place | None = None) -> Transmission:
        """Queue a message."""
        encoded, fallback = prepared.encoded, prepared.fallback
        return self._add(
            place,
            id=id,
            status="queued",
            message=encoded.message,
            labels=json.dumps(list(encoded.columns)),
            bits=json.dumps(encoded.bits),
            warnings=json.dumps([*encoded.warnings, *prepared.notes]),
            expires=prepared.expires,
            fallback=fallback.message if fallback else None,
            fallback_bits=json.dumps(fallback.bits) if fallback else None,
        )

    def skip(self, id: str, place: Place, reason: str) -> None:
        """Record why a window has no message."""
        self._add(place, id=id, status="skipped", error=reason)

    def last_window(self, source: str, size: int, timed: bool) -> int | None:
        """Return the index of the last such window that was queued or skipped."""
        query = "SELECT last FROM progress WHERE source = ? AND size = ? AND timed = ?"
        row = self.database.row(query, source, size, timed)
        return row["last"] if row else None

    def rewind(self, place: Place) -> None:
        """Make this window the next, though later ones were sent."""
        source, window = place
        with self.database.writing() as db:
            db.execute(
                "UPDATE progress SET furthest = MAX(last, COALESCE(furthest, last)), last = ?"
                " WHERE source = ? AND size = ? AND timed = ?",
                [window.index - 1, source, window.size, window.timed],
            )

    def pass_if_sent(self, place: Place) -> bool:
        """Pass over a window that was sent before a rewind, and say whether it was.

        A message that was made before its window had ended, or after now, came from a wrong clock.
        It does not count.
        """
        source, window = place
        query = (
            "SELECT 1 FROM progress, transmissions WHERE source = ? AND size = ? AND furthest >= ?"
            " AND span = ? AND status != 'skipped' AND created BETWEEN ? AND ?"
        )
        ended = window.stop / 1e6 - _CLOCKS_MAY_DIFFER * window.size / 1e6
        values = source, window.size, window.index, _span(window), ended, time.time()
        with self.database.writing() as db:
            was_sent = self.database.row(query, *values) is not None
            if was_sent:
                _record_progress(db, place)
        return was_sent

    def was_sent_before(self, place: Place) -> bool:
        """Say whether she got past this window's start with another source or size of window."""
        source, window = place
        query = (
            "SELECT 1 FROM progress WHERE timed = ? AND (last + 1) * size > ?"
            " AND NOT (source = ? AND size = ?)"
        )
        return bool(self.database.row(query, window.timed, window.start, source, window.size))

    def next_in_turn(self, others: int, *, newest_first: bool = False) -> list[str]:
        """Return the ids to try now: one window, so that they keep their order, and some others.

        A message that may be the cause of a failure gives way to those behind it. Of those that
        were misdirected, one is enough to learn when the token or address has been mended.
        """
        order = "DESC" if newest_first else "ASC"
        misdirected = (
            f"SELECT id FROM transmissions WHERE {IS_MISDIRECTED} ORDER BY sequence {order} LIMIT 1"
        )
        queued = (
            "SELECT id FROM transmissions WHERE status = 'queued' AND (span IS NULL) = ? "
            f"ORDER BY faults, sequence {order} LIMIT ?"
        )
        with self.database.reading() as db:
            rows = [
                *db.execute(misdirected),
                *db.execute(queued, [False, 1]),
                *db.execute(queued, [True, others]),
            ]
        return [row["id"] for row in rows]

    def parcel(self, id: str) -> Parcel | None:
        """Return what to send for this id, or None if it is finished."""
        row = self.database.row(f"{_BY_ID} AND {_UNFINISHED}", id)
        if row is None:
            return None
        return Parcel(row["message"], json.loads(row["labels"]), row["sends"], row["expires"])

    def expire(self, id: str) -> Parcel | None:
        """Replace a lean frame by its full message and return that, or skip it if it has none."""
        with self.database.writing():
            row = self.database.row(_BY_ID, id)
            if row["fallback"] is None:
                self._update(id, "status = 'skipped', error = ?", NO_ROOM_IN_FULL)
            else:
                self._update(
                    id,
                    "replaced_bytes = sends * length(message), sends = 0, message = fallback,"
                    " bits = fallback_bits, fallback = NULL, expires = NULL, warnings = ?",
                    json.dumps([*json.loads(row["warnings"]), SENT_IN_FULL]),
                )
            return self.parcel(id)

    def sending(self, id: str) -> None:
        """Count an attempt before its bytes leave, so that a crash cannot hide them."""
        self._update(id, "attempts = attempts + 1, sends = sends + 1")

    def delivered(self, id: str, estimate_id: str | None) -> None:
        self._update(id, "status = 'delivered', error = NULL, estimate_id = ?", estimate_id)

    def failed(self, id: str, error: DeliveryError, *, sent: bool) -> None:
        """Record a failed attempt. One whose bytes were `sent` has been counted already."""
        self._update(
            id,
            "status = ?, error = ?, reply_status = ?, faults = faults + ?, attempts = attempts + ?",
            "refused" if error.refused else "queued",
            str(error),
            error.status,
            int(error.suspect),
            0 if sent else 1,
        )

    def requeue_misdirected(self) -> None:
        with self.database.writing() as db:
            db.execute(f"UPDATE transmissions SET status = 'queued' WHERE {IS_MISDIRECTED}")

    def count_queued(self) -> int:
        """Count the messages that she will still try to deliver."""
        count = "SELECT COUNT(*) FROM transmissions WHERE"
        query = f"SELECT ({count} status = 'queued') + ({count} {IS_MISDIRECTED})"
        return int(self.database.row(query)[0])

    def queued_bytes(self) -> int:
        """Return the size of all the messages that she will still try to deliver."""
        query = f"SELECT TOTAL(length(message)) FROM transmissions WHERE {_UNFINISHED}"
        return int(self.database.row(query)[0])

    def has_airtime(self, limit: FrameLimit) -> bool:
        """Say whether one more message would keep within the limit."""
        now = time.time()
        with self.database.writing() as db:
            # A clock that was set back must not silence her until it has caught up.
            db.execute("UPDATE airtime SET sent = ?1 WHERE sent > ?1", [now])
            db.execute("DELETE FROM airtime WHERE sent <= ?", [now - limit.seconds])
            return bool(self.database.row("SELECT COUNT(*) FROM airtime")[0] < limit.frames)

    def reserve_airtime(self, limit: FrameLimit) -> int | None:
        """Count a message before it leaves, and return its ticket; or None if it may not leave."""
        with self.database.writing() as db:
            if not self.has_airtime(limit):
                return None
            return db.execute("INSERT INTO airtime (sent) VALUES (?)", [time.time()]).lastrowid

    def settle_airtime(self, ticket: int, *, used: bool) -> None:
        """Date a ticket by now, or delete it if it was not used."""
        with self.database.writing() as db:
            if used:
                db.execute("REPLACE INTO airtime VALUES (?, ?)", [ticket, time.time()])
            else:
                db.execute("DELETE FROM airtime WHERE ticket = ?", [ticket])

    def get(self, id: str) -> Transmission | None:
        row = self.database.row(_BY_ID, id)
        return _transmission(row) if row else None

    def page(
        self, status: Status | None, limit: int, before: int
    ) -> tuple[list[Transmission], int | None]:
        """Return a page, newest first, and the `before` of the next page if there is one."""
        with self.database.reading() as db:
            rows = db.execute(
                "SELECT * FROM transmissions WHERE sequence < ? AND status = COALESCE(?, status) "
                "ORDER BY sequence DESC LIMIT ?",
                [before, status, limit + 1],
            ).fetchall()
        last = rows[limit - 1]["sequence"] if len(rows) > limit else None
        return [_transmission(row) for row in rows[:limit]], last

    def prune(self, retention: Retention) -> None:
        self.database.prune("transmissions", retention, f"{_UNFINISHED} IS NOT TRUE")

    def _add(self, place: Place | None, **values: object) -> Transmission:
        """Insert a transmission and her progress together, so no window is lost or sent twice."""
        with self.database.writing() as db:
            if place is not None:
                values["span"] = _span(place[1])
                _record_progress(db, place)
            insert(db, "transmissions", created=time.time(), **values)
            return _transmission(self.database.row(_BY_ID, values["id"]))

    def _update(self, id: str, changes: str, *values: object) -> None:
        with self.database.writing() as db:
            db.execute(f"UPDATE transmissions SET {changes} WHERE id = ?", [*values, id])


def _span(window: Window) -> str:
    return json.dumps([window.index, window.size, window.timed])


def _record_progress(db: sqlite3.Connection, place: Place) -> None:
    source, window = place
    db.execute(
        "INSERT INTO progress (source, size, timed, last) VALUES (?, ?, ?, ?)"
        " ON CONFLICT (source, size, timed) DO UPDATE SET last = excluded.last",
        [source, window.size, window.timed, window.index],
    )


def _transmission(row: sqlite3.Row) -> Transmission:
    size = len(row["message"])
    window = None
    if row["span"]:
        window = WindowSpan.model_validate(Window(*json.loads(row["span"])), from_attributes=True)
    sent_bytes = size * row["sends"] + row["replaced_bytes"]
    return Transmission(
        **{name: row[name] for name in ("id", "status", "attempts", "estimate_id", "error")},
        created=timestamp(row["created"]),
        bits=json.loads(row["bits"]),
        sent_bytes=sent_bytes,
        retransmitted_bytes=sent_bytes - size if row["sends"] else sent_bytes,
        window=window,
        warnings=json.loads(row["warnings"]),
    )
