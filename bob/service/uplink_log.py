"""Each sender's recent uplinks that failed, and her lean frames that passed.

The log has three uses. It gives the reason why a station is failing. It keeps lean frames that may
be read once her profile is corrected. And it shows a lean frame that has passed its short check by
chance, because the uplinks around it fail.
"""

import json
import sqlite3
from collections.abc import Sequence

from bob.service.placing import Payload
from bob.service.records import Arrival
from bob.service.store import Store
from party.state import insert
from protocol.errors import CorrwireError, MessageError
from protocol.profile import Profile
from protocol.wire.lean import is_lean

DOUBTED_TAG = "[chance-frame]"
DOUBTED = (
    "most of this sender's other uplinks could not be read, and one wrong lean frame in 256 passes "
    f"its check, so this result may mean nothing; check her profile and her clock {DOUBTED_TAG}"
)
# A frame is judged by this many uplinks on each side of it.
_NEIGHBOURS = 4
# No link that lean frames are meant for carries more.
_MOST_KEPT_BYTES = 2048


class UplinkLog:
    """The `uplinks` table. Its methods block."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._database = store.database

    def add_failure(self, payload: Payload, error: CorrwireError, profile: Profile | None) -> None:
        """Count an uplink that gave no stored message against its sender."""
        unreadable = isinstance(error, MessageError)
        kept = unreadable and is_lean(payload.data) and len(payload.data) <= _MOST_KEPT_BYTES
        with self._database.writing() as db:
            insert(
                db,
                "uplinks",
                sender=payload.sender,
                created=payload.arrived,
                network_time=payload.network_time,
                message=payload.data if kept else None,
                profile=str(profile) if profile else None,
                refusal=json.dumps([error.slug, str(error)]),
            )
            self._store.count_failure(payload.sender, payload.arrived, unreadable=unreadable)
            self._review(payload.sender)

    def add_pass(self, db: sqlite3.Connection, arrival: Arrival, arrived: float) -> None:
        """Record that a lean frame has passed its check, unless it is a repeat.

        It is part of the caller's transaction, so storing a frame takes one write to the disk.
        """
        query = "INSERT OR IGNORE INTO uplinks (sender, created, digest) VALUES (?, ?, ?)"
        if db.execute(query, [arrival.sender, arrived, arrival.digest]).rowcount:
            self._review(arrival.sender)

    def is_doubted(self, arrival: Arrival) -> bool:
        """Say whether a lean frame may have passed its check by chance."""
        query = "SELECT 1 FROM uplinks WHERE digest = ? AND doubted"
        return self._database.row(query, arrival.digest) is not None

    def senders_with_kept_frames(self) -> list[str]:
        with self._database.reading() as db:
            query = "SELECT DISTINCT sender FROM uplinks WHERE message IS NOT NULL"
            return [sender for (sender,) in db.execute(query)]

    def kept_frames(self, sender: str, profile: Profile) -> dict[int, Payload]:
        """Return her failed frames that were not tried with this profile, by sequence number."""
        query = (
            "SELECT sequence, message, network_time, created FROM uplinks"
            " WHERE sender = ? AND message IS NOT NULL AND profile IS NOT ? ORDER BY sequence"
        )
        with self._database.reading() as db:
            rows = db.execute(query, [sender, str(profile)]).fetchall()
        return {
            row["sequence"]: Payload(
                sender, row["message"], network_time=row["network_time"], arrived=row["created"]
            )
            for row in rows
        }

    def failed_again(self, sequence: int, error: MessageError, profile: Profile) -> None:
        """Record that a kept frame fails with this profile too."""
        with self._database.writing() as db:
            change = "UPDATE uplinks SET profile = ?, refusal = ? WHERE sequence = ?"
            db.execute(change, [str(profile), json.dumps([error.slug, str(error)]), sequence])

    def recovered(self, sequence: int, arrival: Arrival) -> None:
        """Turn a failure into a pass. An earlier copy of the same frame leaves the log."""
        with self._database.writing() as db:
            db.execute(
                "UPDATE OR REPLACE uplinks SET digest = ?, message = NULL, refusal = NULL"
                " WHERE sequence = ?",
                [arrival.digest, sequence],
            )
            db.execute(
                "UPDATE senders SET unreadable = MAX(unreadable - 1, 0) WHERE name = ?",
                [arrival.sender],
            )

    def review_all(self, sender: str) -> None:
        """Judge each of her lean frames in the log again."""
        with self._database.writing() as db:
            query = "SELECT * FROM uplinks WHERE sender = ? ORDER BY sequence DESC"
            rows = db.execute(query, [sender]).fetchall()
            self._judge(rows, len(rows))

    def _review(self, sender: str) -> None:
        """Judge her newest uplink, and again each lean frame whose neighbour it is."""
        with self._database.reading() as db:
            query = "SELECT * FROM uplinks WHERE sender = ? ORDER BY sequence DESC LIMIT ?"
            rows = db.execute(query, [sender, 2 * _NEIGHBOURS + 1]).fetchall()
        self._judge(rows, _NEIGHBOURS + 1)

    def _judge(self, rows: Sequence[sqlite3.Row], count: int) -> None:
        """Add the warning to the results of the first `count` rows, or take it away."""
        passed = [row["refusal"] is None for row in rows]
        for at, row in enumerate(rows[:count]):
            neighbours = passed[max(at - _NEIGHBOURS, 0) : at] + passed[at + 1 :][:_NEIGHBOURS]
            doubted = passed[at] and _mostly_fail(neighbours)
            if doubted != row["doubted"]:
                with self._database.writing() as db:
                    change = "UPDATE uplinks SET doubted = ? WHERE sequence = ?"
                    db.execute(change, [doubted, row["sequence"]])
                    self._store.set_warning(row["digest"], DOUBTED, present=doubted)


def _mostly_fail(passed: Sequence[bool]) -> bool:
    """Say whether over two thirds of some uplinks fail. One failure alone may be mere damage."""
    failures = passed.count(False)
    return failures >= 2 and failures > 2 * passed.count(True)
