"""The devices behind Bob's senders. Two are never taken for one, and one is never split in two."""

import hashlib
import json
import logging
import sqlite3
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from bob.service.records import arrival_of
from bob.service.senders import UNNAMED, Roster
from bob.service.store import Store
from party.service.labels import MAX_NAME_LENGTH
from party.service.logs import log

# Anyone who may send can make up ids, so no more than this many are kept for one sender.
_MOST_DEVICES = 100
_HASH_LENGTH = 8


@dataclass(frozen=True)
class Device:
    """A device's ids. If it has a `scope`, the first id is unique only within that.

    The scope is a Things Stack application, or the rest of an MQTT topic.
    """

    ids: tuple[str, ...]
    scope: str | None = None

    @property
    def short_id(self) -> str:
        return self.ids[0].lower()

    @property
    def full_id(self) -> str:
        """Return ID@SCOPE, cut to the length of a name but still unique."""
        whole = self.short_id if self.scope is None else f"{self.short_id}@{self.scope.lower()}"
        if len(whole) <= MAX_NAME_LENGTH:
            return whole
        digest = hashlib.sha256(whole.encode(errors="replace")).hexdigest()[:_HASH_LENGTH]
        return f"{whole[: MAX_NAME_LENGTH - _HASH_LENGTH - 1]}~{digest}"


class Devices:
    """The `devices` table. Its methods block."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._database = store.database

    def usable_ids(self, device: Device, roster: Roster) -> list[str]:
        """Return the ids that the device may be known by, the one to name her first.

        A short id belongs to the first device that used it. Any other goes by its full id.
        """
        if device.scope is None:
            return list(device.ids)
        others = list(device.ids[1:])
        if roster.name_of([device.full_id, *others]):
            return [device.full_id, *others]
        query = "SELECT full_id FROM devices WHERE short_id = ?"
        holder = self._database.row(query, device.short_id)
        if holder is None or holder["full_id"] == device.full_id:
            return list(device.ids)
        return [device.full_id, *others]

    def record(self, device: Device, ids: Sequence[str], sender: str, roster: Roster) -> bool:
        """Note whose device it is, and return whether that is news.

        It warns of a second device under one id or one name.
        """
        known = self._database.row("SELECT sender FROM devices WHERE full_id = ?", device.full_id)
        if known is not None and known["sender"] == sender:
            return False
        query = "SELECT COUNT(*) FROM devices WHERE sender = ?"
        (earlier,) = self._database.row(query, sender)
        if earlier >= _MOST_DEVICES:
            return False
        holds_short_id = device.scope is not None and ids[0] != device.full_id
        with self._database.writing() as db:
            db.execute(
                "REPLACE INTO devices (full_id, short_id, ids, sender) VALUES (?, ?, ?, ?)",
                [
                    device.full_id,
                    device.short_id if holds_short_id else None,
                    json.dumps(ids),
                    sender,
                ],
            )
        if earlier and not roster.name_of(ids):
            detail = "its frames are counted with another device's; to part them, list each one"
            log(
                "second device",
                logging.WARNING,
                sender=sender,
                device=device.full_id,
                detail=detail,
            )
        elif sender == device.full_id != device.short_id:
            detail = f"another device is already called {device.short_id!r}, so it is kept apart"
            log("same id", logging.WARNING, sender=sender, device=device.full_id, detail=detail)
        return True

    def renamed(self, roster: Roster) -> dict[str, str]:
        """Map each stored sender who is not listed, but whose devices are, to her listed name."""
        with self._database.reading() as db:
            names = [name for (name,) in db.execute("SELECT name FROM senders")]
            devices = db.execute("SELECT sender, full_id, ids FROM devices").fetchall()
        owners: dict[str, set[str | None]] = defaultdict(set)
        by_short_id = {}
        for sender, full_id, ids in devices:
            listed = roster.name_of([full_id, *json.loads(ids)])
            owners[sender].add(listed)
            by_short_id[full_id.partition("@")[0]] = listed
        found = {}
        for name in names:
            # A store of version 0.2.0 has no devices, but an unlisted device's name is its id.
            new_names = owners.get(name) or {roster.name_of([name]) or by_short_id.get(name)}
            if name not in roster and name != UNNAMED and len(new_names) == 1:
                found[name] = new_names.pop()
        return {old: new for old, new in found.items() if new is not None}

    def move_history(self, old: str, new: str, columns: Sequence[str]) -> None:
        """Give one sender's history to another. A message that both have counts once."""
        with self._database.writing() as db:
            both_have = _move_results(db, old, new, columns) + _move_held(db, old, new)
            db.execute(
                "INSERT INTO senders (name, last_received, messages, bytes, unreadable)"
                " SELECT :new, last_received, messages - :repeats, bytes - :bytes, unreadable"
                " FROM senders WHERE name = :old ON CONFLICT (name) DO UPDATE SET"
                " last_received = MAX(last_received, excluded.last_received),"
                " messages = messages + excluded.messages, bytes = bytes + excluded.bytes,"
                " unreadable = unreadable + excluded.unreadable, revision = revision + 1",
                {"old": old, "new": new, "repeats": len(both_have), "bytes": sum(both_have)},
            )
            db.execute("DELETE FROM senders WHERE name = ?", [old])
            for table in ("uplinks", "devices"):
                db.execute(f"UPDATE {table} SET sender = ? WHERE sender = ?", [new, old])
        log("renamed", sender=new, was=old)


def _move_results(db: sqlite3.Connection, old: str, new: str, columns: Sequence[str]) -> list[int]:
    """Move her results. Return the size of each message that the new name has too."""
    both_have = []
    for row in db.execute("SELECT * FROM estimates WHERE sender = ?", [old]).fetchall():
        result = json.loads(row["result"]) | {"sender": new}
        if result["alice_columns"] == [f"x{at}" for at in range(1, len(columns) + 1)]:
            result["alice_columns"] = list(columns)
        digest, repeat = row["digest"], False
        if row["message"] is not None:
            digest = _move_digest(db, row, new)
            repeat = not row["superseded"] and _has_result(db, digest)
            was_held = db.execute("DELETE FROM pending WHERE digest = ?", [digest]).rowcount
            if repeat or was_held:
                both_have.append(len(row["message"]))
        db.execute(
            "UPDATE estimates SET sender = ?, digest = ?, result = ?, superseded = ?,"
            " identity = 'moved ' || sequence WHERE sequence = ?",
            [new, digest, json.dumps(result), repeat or row["superseded"], row["sequence"]],
        )
    return both_have


def _move_held(db: sqlite3.Connection, old: str, new: str) -> list[int]:
    """Move her messages that have no result. Return the size of each that the new name has too."""
    both_have = []
    for row in db.execute("SELECT * FROM pending WHERE sender = ?", [old]).fetchall():
        digest = _move_digest(db, row, new)
        is_held = db.execute("SELECT 1 FROM pending WHERE digest = ?", [digest]).fetchone()
        if is_held or _has_result(db, digest):
            both_have.append(len(row["message"]))
            db.execute("DELETE FROM pending WHERE sequence = ?", [row["sequence"]])
        else:
            change = "UPDATE pending SET sender = ?, digest = ? WHERE sequence = ?"
            db.execute(change, [new, digest, row["sequence"]])
    return both_have


def _move_digest(db: sqlite3.Connection, row: sqlite3.Row, new: str) -> str:
    """Return a message's digest under the new name, and give that to its line in the log."""
    digest = replace(arrival_of(row), sender=new).digest
    db.execute("UPDATE OR IGNORE uplinks SET digest = ? WHERE digest = ?", [digest, row["digest"]])
    return digest


def _has_result(db: sqlite3.Connection, digest: str) -> bool:
    query = "SELECT 1 FROM estimates WHERE digest = ? AND NOT superseded"
    return db.execute(query, [digest]).fetchone() is not None
