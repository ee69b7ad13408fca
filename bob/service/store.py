"""Bob's database: results with their messages, messages that have no result yet, and senders."""

import json
import sqlite3
import time
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from bob.service.records import (
    Answer,
    Arrival,
    Cause,
    HeldMessage,
    Lane,
    State,
    Stored,
    held_of,
    stored_of,
    within_sender,
)
from bob.service.schema import MIGRATIONS
from party.settings import Retention
from party.state import Database, insert, secret_id, timestamp
from protocol.limits import MAX_ROWS
from protocol.wire.rows import Window

MAX_PAGE_BYTES = 8 << 20
MAX_REFUSED = 10_000
MAX_LOGGED_UPLINKS = 1000
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class TimeRange:
    """Selects results by where their windows start, or with no timed window, by their arrival."""

    start: int | datetime | None = None
    stop: int | datetime | None = None
    # None for every sender.
    sender: str | None = None

    def conditions(self) -> list[tuple[str, int | str]]:
        """Return the SQL conditions that select the range, each with its value."""
        found: list[tuple[str, int | str]] = []
        if self.sender is not None:
            found.append(("sender = ?", self.sender))
        for sign, bound in ((">=", self.start), ("<", self.stop)):
            if isinstance(bound, int):
                found.append((f"timed = 0 AND start {sign} ?", bound))
            elif bound is not None:
                moment = "CASE WHEN timed THEN start ELSE created * 1e6 END"
                found.append((f"{moment} {sign} ?", _micros(bound)))
        return found


class Store:
    """Bob's results, held messages and senders' totals. Each change is one transaction."""

    def __init__(self, folder: Path) -> None:
        self.database = Database(folder / "bob.sqlite3", MIGRATIONS)
        # The senders who may have more than the retention allows. None stands for all.
        self._grown: set[str] | None = None

    def get(self, id: str) -> Stored | HeldMessage | None:
        with self.database.reading():
            return self._stored("id = ?", id) or self._held("id = ?", id)

    def latest(self, sender: str | None) -> Stored | None:
        """Return the result that was stored last, of one sender or of any."""
        if sender is None:
            return self._stored("NOT superseded")
        return self._stored("sender = ? AND NOT superseded", sender)

    def newest_windows(self, sender: str, count: int) -> list[Stored]:
        """Return her results from the newest window back, in whatever order they came.

        If her last result has no window, they are returned from the last that was stored.
        """
        hers = "FROM estimates WHERE sender = ? AND NOT superseded"
        with self.database.reading() as db:
            last = db.execute(f"SELECT timed {hers} ORDER BY sequence DESC", [sender]).fetchone()
            if last is None or last["timed"] is None:
                rows = db.execute(
                    f"SELECT * {hers} ORDER BY sequence DESC LIMIT ?", [sender, count]
                )
            else:
                query = f"SELECT * {hers} AND timed = ? ORDER BY start DESC, sequence DESC LIMIT ?"
                rows = db.execute(query, [sender, last["timed"], count])
            return [stored_of(row) for row in rows]

    def result_for(self, arrival: Arrival) -> Stored | None:
        return self._stored("digest = ? AND NOT superseded", arrival.digest)

    def held(self, arrival: Arrival) -> HeldMessage | None:
        return self._held("digest = ?", arrival.digest)

    def save(self, answer: Answer, new_id: str) -> tuple[Stored, bool]:
        """Keep a result unless it is known already, and say whether it is new.

        A new result for a window supersedes the same message's earlier one. That keeps its id, but
        is no longer listed.
        """
        sender, arrival = answer.sender, answer.arrival
        identity = within_sender(sender, answer.result["id"])
        digest = identity if arrival is None else arrival.digest
        now = time.time()
        window = answer.result.get("window", {})
        with self.database.writing() as db:
            self._count(db, sender, arrival, now)
            promised = self._held("digest = ?", digest)
            db.execute("DELETE FROM pending WHERE digest = ?", [digest])
            known = self._stored("identity = ?", identity)
            if known and known == self._stored("digest = ? AND NOT superseded", digest):
                change = "UPDATE estimates SET context = ?, rows_used = ? WHERE id = ?"
                db.execute(change, [answer.context, answer.rows_used, known.id])
                return known, False
            if known:
                # The rows changed and changed back, so this is once more the newest word.
                db.execute("DELETE FROM estimates WHERE id = ?", [known.id])
                id = known.id
            elif promised:
                id = promised.id
            else:
                # A result that went to a renamed sender keeps the id that her old name gave it.
                id = secret_id() if self._stored("id = ?", new_id) else new_id
            if window:
                db.execute("UPDATE estimates SET superseded = 1 WHERE digest = ?", [digest])
            received = json.loads(known.result)["received"] if known else timestamp(now)
            added = {"id": id, "received": received, "sender": sender or None}
            stored = Stored(id, sender, json.dumps(answer.result | added), arrival)
            insert(
                db,
                "estimates",
                id=id,
                identity=identity,
                digest=digest,
                sender=sender,
                context=answer.context,
                rows_used=answer.rows_used,
                created=now,
                timed=window.get("timed"),
                size=window.get("size"),
                start=window.get("start"),
                message=arrival.message if arrival else None,
                profile=arrival.profile if arrival else None,
                result=stored.result,
            )
        return stored, known is None

    def set_warning(self, digest: str, warning: str, *, present: bool) -> None:
        """Add a warning to each result of one message, or take it away."""
        with self.database.writing() as db:
            for row in db.execute("SELECT * FROM estimates WHERE digest = ?", [digest]).fetchall():
                result = json.loads(row["result"])
                if (warning in result["warnings"]) == present:
                    continue
                others = [text for text in result["warnings"] if text != warning]
                result["warnings"] = [*others, warning] if present else others
                change = "UPDATE estimates SET result = ? WHERE sequence = ?"
                db.execute(change, [json.dumps(result), row["sequence"]])
                self._touch(db, row["sender"])

    def hold(
        self,
        arrival: Arrival,
        window: Window | None,
        state: State,
        cause: Cause | None = None,
        arrived: float | None = None,
    ) -> HeldMessage:
        """Keep a message that has no result, or change the state of one that is kept."""
        digest = arrival.digest
        refusal = json.dumps(cause) if cause else None
        arrived = time.time() if arrived is None else arrived
        with self.database.writing() as db:
            self._count(db, arrival.sender, arrival, arrived)
            change = "UPDATE pending SET state = ?, refusal = ? WHERE digest = ?"
            if not db.execute(change, [state, refusal, digest]).rowcount:
                place = window or Window(0, 0)
                insert(
                    db,
                    "pending",
                    id=secret_id(),
                    digest=digest,
                    sender=arrival.sender,
                    created=arrived,
                    timed=place.timed,
                    size=place.size,
                    start=place.start,
                    message=arrival.message,
                    profile=arrival.profile,
                    labels=json.dumps(arrival.labels),
                    state=state,
                    refusal=refusal,
                )
            return held_of(self.database.row("SELECT * FROM pending WHERE digest = ?", digest))

    def count_failure(self, sender: str, arrived: float, *, unreadable: bool) -> None:
        """Note that an uplink came from her, though it gave no stored message."""
        with self.database.writing() as db:
            _add_to_totals(db, sender, arrived, unreadable=int(unreadable))
            self._touch(db, sender)

    def lanes(self) -> list[Lane]:
        with self.database.reading() as db:
            query = "SELECT DISTINCT sender, timed, size FROM pending WHERE state = 'queued'"
            return [Lane(*row) for row in db.execute(query)]

    def first_in(self, lane: Lane) -> HeldMessage | None:
        where = "state = 'queued' AND sender = ? AND timed = ? AND size = ?"
        return self._held(f"{where} ORDER BY start, sequence", *lane)

    def next_after(self, state: State, sequence: int) -> HeldMessage | None:
        return self._held("state = ? AND sequence > ? ORDER BY sequence", state, sequence)

    def count_waiting(self, sender: str | None = None) -> int:
        query = "SELECT COUNT(*) FROM pending WHERE state IN ('queued', 'stalled')"
        if sender is None:
            return int(self.database.row(query)[0])
        return int(self.database.row(f"{query} AND sender = ?", sender)[0])

    def page(
        self, within: TimeRange, limit: int, before: int = MAX_ROWS
    ) -> tuple[list[str], int | None]:
        """Return results, newest first, and the `before` of the next page if there is one."""
        conditions = [*within.conditions(), ("sequence < ?", before), ("superseded = ?", 0)]
        where = " AND ".join(text for text, _ in conditions)
        query = f"SELECT sequence, result FROM estimates WHERE {where} ORDER BY sequence DESC"
        results: list[str] = []
        size, last = 0, None
        with self.database.reading() as db, closing(db.cursor()) as rows:
            for sequence, result in rows.execute(query, [value for _, value in conditions]):
                if len(results) == limit or size > MAX_PAGE_BYTES:
                    return results, last
                results.append(result)
                size = size + len(result)
                last = sequence
        return results, None

    def has_sender(self, sender: str) -> bool:
        return self.database.row("SELECT 1 FROM senders WHERE name = ?", sender) is not None

    def has_room_for(self, sender: str, most: int) -> bool:
        """Say whether she is known, or there are fewer than `most` senders."""
        count = "SELECT COUNT(*) FROM senders WHERE name != ''"
        return self.has_sender(sender) or bool(self.database.row(count)[0] < most)

    def subscription(self) -> tuple[str, str | None]:
        """Return Bob's client id at a broker, and the filter that he last subscribed to."""
        return tuple(self.database.row("SELECT client, topic FROM subscription"))

    def subscribed(self, topic: str) -> None:
        with self.database.writing() as db:
            db.execute("UPDATE subscription SET topic = ?", [topic])

    def prune(self, retention: Retention) -> None:
        """Delete what is past the retention.

        A count is for each sender, so that one cannot push out the others' results. A waiting
        message was acknowledged, so it goes only by age.
        """
        by_age = Retention(seconds=retention.seconds)
        for table in ("estimates", "pending", "uplinks"):
            self.database.prune(table, by_age)
        with self.database.writing() as db:
            if self._grown is None:
                self._grown = {name for (name,) in db.execute("SELECT name FROM senders")}
            for sender in self._grown:
                _keep_newest(db, "pending WHERE state = 'refused' AND", sender, MAX_REFUSED)
                _keep_newest(db, "uplinks WHERE", sender, MAX_LOGGED_UPLINKS)
                if retention.count is not None:
                    _keep_newest(db, "estimates WHERE", sender, retention.count)
            self._grown = set()
            if retention.seconds is not None:
                _forget_senders(db, time.time() - retention.seconds)

    def _count(
        self, db: sqlite3.Connection, sender: str, arrival: Arrival | None, arrived: float
    ) -> None:
        """Add a message to its sender's totals, unless it is stored already."""
        if arrival and not (self.held(arrival) or self.result_for(arrival)):
            _add_to_totals(db, sender, arrived, messages=1, size=len(arrival.message))
        self._touch(db, sender)

    def _touch(self, db: sqlite3.Connection, sender: str) -> None:
        """Note that something of hers has changed, for the retention and for her state."""
        if self._grown is not None:
            self._grown.add(sender)
        db.execute("UPDATE senders SET revision = revision + 1 WHERE name = ?", [sender])

    def _stored(self, where: str, *values: str) -> Stored | None:
        query = f"SELECT * FROM estimates WHERE {where} ORDER BY sequence DESC LIMIT 1"
        row = self.database.row(query, *values)
        return stored_of(row) if row else None

    def _held(self, where: str, *values: object) -> HeldMessage | None:
        row = self.database.row(f"SELECT * FROM pending WHERE {where} LIMIT 1", *values)
        return held_of(row) if row else None


def _add_to_totals(
    db: sqlite3.Connection,
    sender: str,
    arrived: float,
    *,
    messages: int = 0,
    size: int = 0,
    unreadable: int = 0,
) -> None:
    db.execute(
        "INSERT INTO senders (name, last_received, messages, bytes, unreadable)"
        " VALUES (?, ?, ?, ?, ?) ON CONFLICT (name) DO UPDATE SET"
        # A frame that is read late leaves the time as it is, unless a wrong clock gave that.
        " last_received = MAX(CASE WHEN last_received > ? THEN 0 ELSE last_received END,"
        " excluded.last_received),"
        " messages = messages + excluded.messages, bytes = bytes + excluded.bytes,"
        " unreadable = unreadable + excluded.unreadable",
        [sender, arrived, messages, size, unreadable, time.time()],
    )


def _forget_senders(db: sqlite3.Connection, before: float) -> None:
    """Delete the senders who were last heard before this time and have no result left."""
    gone = db.execute(
        "DELETE FROM senders WHERE last_received < ?"
        " AND NOT EXISTS (SELECT 1 FROM estimates WHERE sender = name)",
        [before],
    )
    if gone.rowcount:
        db.execute("DELETE FROM devices WHERE sender NOT IN (SELECT name FROM senders)")


def _keep_newest(db: sqlite3.Connection, rows: str, sender: str, count: int) -> None:
    hers = f"FROM {rows} sender = :sender"
    last = f"SELECT sequence {hers} ORDER BY sequence DESC LIMIT 1 OFFSET :count"
    db.execute(f"DELETE {hers} AND sequence <= ({last})", {"sender": sender, "count": count})


def _micros(moment: datetime) -> int:
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(microseconds=1)
