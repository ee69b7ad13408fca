"""What each kind of database offers, and the one form of SELECT that is asked of it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal, NamedTuple, TypeAlias

import pyarrow as pa

from protocol.errors import SourceError

# A value that the key's column is compared with. A datetime is a date too.
Bound: TypeAlias = int | date
Order: TypeAlias = Literal["ASC", "DESC"]

# A field with this key in its metadata is not a column of data unless it is asked for.
NOT_DATA = b"corrwire:not_data"


class DatabaseError(SourceError):
    """The database did not run a statement. No row is at fault, so a later try may succeed."""


class DatabaseDownError(DatabaseError):
    """The database cannot be reached just now, or is locked."""

    slug = "source-unavailable"


class Relation(NamedTuple):
    """A table or a view."""

    # The ways in which --table may spell it. The first is the one that is shown.
    spellings: tuple[str, ...]
    # Its name in SQL, quoted.
    sql: str
    # False for a view or a partition, which shows rows of another table.
    is_table: bool


@dataclass(frozen=True)
class Scan:
    """The rows whose `column` is from `low` up to `high`. Each part may be left out."""

    column: str | None = None
    low: Bound | None = None
    high: Bound | None = None
    order: Order | None = None
    limit: int | None = None


class Wanted(NamedTuple):
    """A column to fetch."""

    field: pa.Field
    # Whether its cells are only to be used as numbers, so that their spelling does not matter.
    as_numbers: bool


class Database(ABC):
    """Runs read-only statements. Several threads may do so at once.

    A `relation` is the SQL of a table's name, or of a query in brackets.
    """

    # What errors call the database. It holds no password.
    label: str
    format: str

    @abstractmethod
    def relations(self) -> list[Relation]:
        """Return the user's tables and views."""

    @abstractmethod
    def fields(self, relation: str) -> list[pa.Field]:
        """Return each column's name, and the type as which it is to be understood."""

    @abstractmethod
    def fetch(
        self, relation: str, columns: Sequence[Wanted], scan: Scan
    ) -> Iterator[Sequence[pa.Array]]:
        """Yield the cells of these columns, some rows at a time."""


def quoted(name: str) -> str:
    """Quote a name for SQL."""
    return '"' + name.replace('"', '""') + '"'


def column_sql(name: str) -> str:
    """Refer to a column in a `select`. Without its table, SQLite may take a name for a text."""
    return f"source.{quoted(name)}"


def select(expressions: Sequence[str], relation: str, condition: str, scan: Scan) -> str:
    """Put a statement together. `condition` may be empty."""
    statement = f"SELECT {', '.join(expressions)} FROM {relation} AS source"
    if condition:
        statement += f" WHERE {condition}"
    if scan.column is not None and scan.order is not None:
        statement += f" ORDER BY {column_sql(scan.column)} {scan.order}"
    if scan.limit is not None:
        statement += f" LIMIT {scan.limit:d}"
    return statement
