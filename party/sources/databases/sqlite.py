"""An SQLite file, through Python's own driver. Any cell may have any type."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import date
from pathlib import Path
from typing import Any

import pyarrow as pa

from party.sources.base import no_rows
from party.sources.cells.text import column_of, is_text, spelled
from party.sources.databases.base import (
    Database,
    DatabaseDownError,
    DatabaseError,
    Relation,
    Scan,
    Wanted,
    column_sql,
    quoted,
    select,
)
from party.sources.files.streams import Origin

MAGIC = b"SQLite format 3\0"

_LOCK_WAIT_SECONDS = 2.0
# A column is taken to hold numbers if so many of its first cells are numbers or null.
_TYPED_ROWS = 1000
# Each cell is a Python object at first, so a batch is smaller than in other formats.
_BATCH_CELLS = 1 << 15
_PASSING_TROUBLE = ("SQLITE_BUSY", "SQLITE_LOCKED", "SQLITE_CANTOPEN")
_RELATIONS = """
    SELECT name, type = 'table' FROM sqlite_master
    WHERE type IN ('table', 'view') AND substr(name, 1, 7) != 'sqlite_' ORDER BY name"""


class SqliteDatabase(Database):
    """Each statement opens the file afresh, so one that was replaced is seen."""

    format = "SQLite"

    def __init__(self, origin: Origin) -> None:
        self.label = origin.label
        self._origin = origin

    def relations(self) -> list[Relation]:
        with self._running(_RELATIONS) as cursor:
            return [Relation((name,), quoted(name), bool(is_table)) for name, is_table in cursor]

    def fields(self, relation: str) -> list[pa.Field]:
        with self._running(select(["*"], relation, "", Scan(limit=_TYPED_ROWS))) as cursor:
            names = [column[0] for column in cursor.description]
            rows = cursor.fetchall()
        if not rows:
            # Only its cells could say what a column holds.
            raise no_rows(self.label)
        return [
            pa.field(name, column_of([row[place] for row in rows]).type)
            for place, name in enumerate(names)
        ]

    def fetch(
        self, relation: str, columns: Sequence[Wanted], scan: Scan
    ) -> Iterator[Sequence[pa.Array]]:
        expressions = [column_sql(column.field.name) for column in columns]
        with self._running(*_statement(expressions, relation, scan)) as cursor:
            while rows := cursor.fetchmany(max(_BATCH_CELLS // len(columns), 1)):
                yield list(map(_as_array, zip(*rows, strict=True), columns))

    @contextmanager
    def _running(self, statement: str, values: Any = ()) -> Iterator[sqlite3.Cursor]:
        uri = f"{Path(self._origin.seekable_path()).as_uri()}?mode=ro"
        try:
            # A pass is read ahead in another thread than the one that ends it.
            connection = sqlite3.connect(uri, _LOCK_WAIT_SECONDS, check_same_thread=False, uri=True)
            with closing(connection):
                connection.text_factory = lambda data: data.decode(errors="replace")
                yield connection.execute(statement, values)
        except sqlite3.Error as error:
            is_passing = getattr(error, "sqlite_errorname", "").startswith(_PASSING_TROUBLE)
            kind = DatabaseDownError if is_passing else DatabaseError
            raise kind(f"cannot read the SQLite database {self.label}: {error}") from None


def _statement(expressions: Sequence[str], relation: str, scan: Scan) -> tuple[str, dict[str, Any]]:
    """Return the SQL for a scan, and the values to bind to it.

    SQLite sorts all numbers before all text, so a key of another type or spelling than the rest
    would fall outside every range. Such rows are fetched too, to be read or refused like any other.
    """
    if scan.column is None:
        return select(expressions, relation, "", scan), {}
    key = column_sql(scan.column)
    conditions = [f"{key} IS NOT NULL"]
    if scan.low is not None:
        conditions.append(f"{key} >= :low")
    if scan.high is not None:
        conditions.append(f"{key} < :high")
    in_range = " AND ".join(conditions)
    if scan.low is None and scan.high is None:
        return select(expressions, relation, in_range, scan), {}
    values: dict[str, Any] = {"low": scan.low, "high": scan.high}
    strays = [f"{key} >= ''"]
    if isinstance(scan.low or scan.high, date):
        values = {name: str(bound) for name, bound in values.items()}
        strays = [f"{key} < '1000-'", f"{key} >= '3000-'"]
    # Each part can use the key's index, which one condition with OR would not.
    parts = [f"SELECT * FROM ({select(expressions, relation, in_range, scan)})"]
    for stray in strays:
        parts.append(select(expressions, relation, f"{stray} AND NOT ({in_range})", Scan()))
    return " UNION ALL ".join(parts), values


def _as_array(cells: Sequence[Any], column: Wanted) -> pa.Array:
    if is_text(column.field.type) and not column.as_numbers:
        return pa.array(map(spelled, cells), pa.string())
    return column_of(cells)
