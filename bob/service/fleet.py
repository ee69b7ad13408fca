"""All the stations, each with her state. The routes, the page and the metrics show these."""

import json
import sqlite3
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from bob.service.entries import pair_entry
from bob.service.models import Sender, Unanswered
from bob.service.records import Stored
from bob.service.roster_file import RosterFile
from bob.service.senders import MAX_SENDERS, UNNAMED, Roster, SenderEntry
from bob.service.states import (
    Facts,
    Verdict,
    WatchedPair,
    judge_result,
    judge_station,
    watched_pairs,
)
from bob.service.store import Store
from party.state import timestamp
from protocol.errors import MessageError
from protocol.message import SampleMessage, decode

_TREND_LENGTH = 30
# Missed windows are counted among this many of her latest.
_WINDOWS_COUNTED = 1000
_MOST_UNANSWERED = 50
# The database is held for this many stations at a time. Taking it for each query would wait behind
# every uplink in a flood, and holding it for all would make the uplinks wait.
_BATCH = 100

_HERS = "FROM pending WHERE sender = name"
_TOTALS = f"""
    SELECT senders.*,
        (SELECT COUNT(*) {_HERS} AND state IN ('queued', 'stalled')) AS waiting,
        (SELECT COUNT(*) {_HERS} AND state = 'refused') AS refused,
        (SELECT MIN(sequence) FROM estimates WHERE sender = name) AS oldest_result,
        (SELECT json_group_array(full_id) FROM devices WHERE sender = name) AS devices,
        failed.id AS failed_id, failed.created AS failed_at, failed.refusal AS failed_refusal,
        (SELECT refusal FROM uplinks WHERE sender = name AND created >= last_received
            ORDER BY created DESC LIMIT 1) AS newest_refusal
    FROM senders LEFT JOIN pending AS failed ON failed.sequence = (
        SELECT MAX(sequence) {_HERS} AND state IN ('stalled', 'refused'))
    WHERE name >= ? ORDER BY name LIMIT ?"""
# Her windows of one size. One that came before it began has a wrong clock, and would hide the rest.
_WINDOWS = """
    SELECT start, 1 AS usable FROM estimates
        WHERE sender = :sender AND timed = :timed AND size = :size AND start >= :first
    UNION ALL SELECT start, state != 'refused' FROM pending
        WHERE sender = :sender AND timed = :timed AND size = :size AND start >= :first
        AND NOT (timed AND start > created * 1e6)"""


@dataclass(frozen=True)
class Headline:
    """The result of a station's newest window, cut down to the watched pair that is worst."""

    verdict: Verdict
    pairs: list[WatchedPair]
    # What the page shows of it.
    line: dict[str, Any]


@dataclass(frozen=True)
class _StationHistory:
    """What a station's stored messages say. It is worked out again only when they change."""

    headline: Headline | None = None
    missed_windows: int = 0
    window_seconds: float | None = None
    refusal: str | None = None
    waiting: str | None = None


@dataclass(frozen=True)
class Station:
    """A sender, the time of her last uplink in seconds since 1970, and her newest window."""

    sender: Sender
    heard: float | None
    headline: Headline | None


class Fleet:
    """Lists the stations. Its methods block, and several threads may call them."""

    def __init__(self, store: Store, rosters: RosterFile) -> None:
        self._store = store
        self._database = store.database
        self._rosters = rosters
        # Each station's history, and what must be unchanged for it to hold.
        self._histories: dict[str, tuple[object, _StationHistory]] = {}

    def stations(self, start: str = UNNAMED, limit: int = 2 * MAX_SENDERS + 1) -> list[Station]:
        """Return those that are listed or were heard, in order of name from `start` on."""
        roster = self._rosters.current
        with self._database.reading() as db:
            heard = {row["name"]: row for row in db.execute(_TOTALS, [start, limit])}
        names = sorted({*heard, *(name for name in roster.entries if name >= start)})[:limit]
        if len(self._histories) > 4 * MAX_SENDERS:
            # Some must be of senders who are past the retention.
            self._histories = {}
        stations = []
        for first in range(0, len(names), _BATCH):
            with self._database.reading():
                for name in names[first : first + _BATCH]:
                    row = heard.get(name)
                    stations.append(self._heard(row, roster) if row else _never_heard(name, roster))
        return stations

    def unanswered(self, sender: str) -> list[dict[str, Any]]:
        """Return her newest uplinks that have no result, each with its window and its cause."""
        query = """
            SELECT created, state, refusal, timed, size, start FROM pending WHERE sender = ?1
            UNION ALL SELECT created, 'failed', refusal, 0, 0, 0 FROM uplinks
                WHERE sender = ?1 AND refusal IS NOT NULL
            ORDER BY created DESC LIMIT ?2"""
        with self._database.reading() as db:
            rows = db.execute(query, [sender, _MOST_UNANSWERED]).fetchall()
        return [_unanswered_line(row) for row in rows]

    def _heard(self, row: sqlite3.Row, roster: Roster) -> Station:
        name, entry = row["name"], roster.entry(row["name"])
        history = self._history(row, entry)
        profile = roster.profile_of(name)
        failure = history.refusal
        if row["newest_refusal"] is not None:
            failure = f"her newest uplink failed: {json.loads(row['newest_refusal'])[1]}"
        facts = Facts(
            silence=time.time() - row["last_received"],
            window_seconds=history.window_seconds or (profile.window / 1e6 if profile else None),
            failure=failure,
            waiting=history.waiting,
        )
        verdict = judge_station(
            facts, entry, history.headline.verdict if history.headline else None
        )
        sender = Sender(
            **{key: row[key] for key in ("messages", "bytes", "waiting", "refused", "unreadable")},
            name=name,
            last_received=timestamp(row["last_received"]),
            unanswered=_newest_unanswered(row),
            state=verdict.state,
            reason=verdict.reason,
            missed_windows=history.missed_windows,
            devices=sorted(json.loads(row["devices"])),
        )
        return Station(sender, row["last_received"], history.headline)

    def _history(self, row: sqlite3.Row, entry: SenderEntry) -> _StationHistory:
        name = row["name"]
        changing = ("revision", "last_received", "oldest_result", "waiting", "refused")
        version = [self._database.openings, entry, *(row[key] for key in changing)]
        known = self._histories.get(name)
        if known is None or known[0] != version:
            known = self._histories[name] = version, self._read_history(row, entry)
        return known[1]

    def _read_history(self, row: sqlite3.Row, entry: SenderEntry) -> _StationHistory:
        name = row["name"]
        results = self._store.newest_windows(name, _TREND_LENGTH)
        headline = _headline(results, entry) if results else None
        window = headline.line["window"] if headline else None
        # Her newest uplink is this held message, if there is one.
        query = "SELECT * FROM pending WHERE sender = ? AND created >= ? ORDER BY created DESC"
        held = self._database.row(query, name, row["last_received"])
        refusal = None
        if held is not None and held["state"] == "refused":
            refusal = f"her newest message was refused: {json.loads(held['refusal'])[1]}"
        kind = held if held is not None and held["size"] else window
        if kind is None:
            return _StationHistory(headline, refusal=refusal, waiting=_why_waiting(held))
        waiting = _why_waiting(held) or _why_waiting(self._waiting_after(name, window))
        missed = self._missed_windows(name, kind["timed"], kind["size"])
        seconds = kind["size"] / 1e6 if kind["timed"] else None
        return _StationHistory(headline, missed, seconds, refusal, waiting)

    def _waiting_after(self, sender: str, window: dict[str, Any] | None) -> sqlite3.Row | None:
        """Return a message that waits, and is about a later window than this one."""
        if window is None:
            return None
        row: sqlite3.Row | None = self._database.row(
            "SELECT * FROM pending WHERE state IN ('queued', 'stalled') AND sender = ?"
            " AND timed = ? AND size > 0 AND start > ? AND NOT (timed AND start > created * 1e6)",
            sender,
            window["timed"],
            window["start"],
        )
        return row

    def _missed_windows(self, sender: str, timed: bool, size: int) -> int:
        """Count the windows between her first and her newest for which no message is stored."""
        hers = {"sender": sender, "timed": timed, "size": size}
        with self._database.reading() as db:
            # The index finds her newest result at once, and so bounds the rest of the work.
            (newest,) = db.execute(
                "SELECT MAX(start) FROM estimates WHERE sender = :sender AND timed = :timed", hers
            ).fetchone()
            earliest = -(2**63) if newest is None else newest - (_WINDOWS_COUNTED - 1) * size
            rows = db.execute(_WINDOWS, hers | {"first": max(earliest, -(2**63))}).fetchall()
        # A refused window may be years too early, as after a clock was reset.
        first = min((start for start, usable in rows if usable), default=None)
        if first is None:
            return 0
        starts = {start for start, _ in rows if start >= first}
        return int((max(starts) - first) // size + 1 - len(starts))


def _never_heard(name: str, roster: Roster) -> Station:
    verdict = judge_station(Facts(None, None, None, None), roster.entry(name), None)
    return Station(Sender.unheard(name, verdict), None, None)


def _newest_unanswered(row: sqlite3.Row) -> Unanswered | None:
    if row["failed_id"] is None:
        return None
    cause, detail = json.loads(row["failed_refusal"])
    received = timestamp(row["failed_at"])
    return Unanswered(id=row["failed_id"], received=received, cause=cause, detail=detail)


def _why_waiting(held: sqlite3.Row | None) -> str | None:
    """Say why a held message has no result yet, or return None if it does not wait for one."""
    if held is None or held["state"] == "refused":
        return None
    if held["state"] == "stalled":
        return str(json.loads(held["refusal"])[1])
    if held["timed"] and held["start"] > held["created"] * 1e6:
        return "her window came before it began, so her clock seems to be ahead"
    return "Bob's rows for her window have not come, or its turn has not"


def _unanswered_line(row: sqlite3.Row) -> dict[str, Any]:
    window = None
    if row["size"]:
        window = {
            "timed": bool(row["timed"]),
            "start": row["start"],
            "stop": row["start"] + row["size"],
        }
    cause, detail = json.loads(row["refusal"]) if row["refusal"] else ("waiting", _why_waiting(row))
    return {
        "received": timestamp(row["created"]),
        "window": window,
        "cause": cause,
        "detail": detail,
    }


def _headline(stored: list[Stored], entry: SenderEntry) -> Headline:
    """Sum up her results, which are given with the newest window first."""
    results = [json.loads(one.result) for one in stored]
    newest = results[0]
    verdict, worst = judge_result(newest, entry, _constant_columns(stored[0], newest))
    pair = worst or WatchedPair.of(newest, newest["alice_columns"][0], newest["bob_columns"][0])
    line = pair_entry(newest, pair.alice, pair.bob) | {
        "pair": [pair.alice, pair.bob],
        "place": pair.place,
        "pairs": len(newest["alice_columns"]) * len(newest["bob_columns"]),
    }
    values = (pair_entry(result, pair.alice, pair.bob).get("correlation") for result in results)
    line["trend"] = [value for value in values if value is not None][::-1]
    return Headline(verdict, watched_pairs(newest, entry), line)


def _constant_columns(stored: Stored, result: dict[str, Any]) -> set[int]:
    """Return the places of those of her columns that did not vary."""
    undefined = {at for at, row in enumerate(result["correlation"]) if set(row) == {None}}
    if undefined and stored.arrival is not None:
        # It may be Bob's columns that are constant, and only her message can tell.
        with suppress(MessageError):
            message = decode(stored.arrival.message, stored.arrival.lean)
            if isinstance(message, SampleMessage):
                return undefined - {column.place for column in message.body.summary.columns}
    return set()
