"""A PostgreSQL database, through ADBC, which gives its rows as Arrow batches."""

import os
import re
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import date, datetime
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from party.sources.databases.base import (
    NOT_DATA,
    Bound,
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
from party.sources.databases.urls import without_secrets
from party.sources.formats.unread import missing_extra
from protocol.errors import SourceError

# libpq would take the pieces of a password with a bare @ or / for a host, and show them in errors.
_URL = re.compile(r"\w+://(?:[^:@/]*(?::(?P<password>[^@/]*))?@)?[^@]*")
_PASSWORD_PARAMETER = re.compile(r"[?&](?:ssl)?password=([^&]*)")
# libpq's complaints about a URL's form quote it.
_ABOUT_THE_URL = re.compile(r"URI|percent-encoded|unexpected spaces")
# A server that answers so is up, and waiting will not help.
_REFUSED_LOGIN = re.compile(r"authentication failed|no password supplied|FATAL:.*does not exist")
# A statement's failure is passing if it has no SQLSTATE, or one of these classes: the connection,
# a rollback, resources, a lock, and a shutdown or a cancellation.
_PASSING_STATES = ("08", "40", "53", "55P03", "57")

_CONNECT_SECONDS = 10
_BATCH_SIZE_OPTION = "adbc.postgresql.batch_size_hint_bytes"
# A pass with no numbers to read usually wants just the first rows.
_BATCH_BYTES, _SAMPLE_BYTES = 1 << 22, 1 << 17
# These last only for the transaction, so a pooler passes none of them to another client.
_BEGIN = """
    BEGIN READ ONLY; SET LOCAL lock_timeout = '2s'; SET LOCAL synchronize_seqscans = off"""
_RELATIONS = """
    SELECT nspname::text, relname::text, pg_table_is_visible(pg_class.oid),
        relkind IN ('r', 'p', 'f') AND NOT relispartition
    FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace
    WHERE relkind IN ('r', 'p', 'f', 'v', 'm')
        AND nspname !~ '^(pg_|_?timescaledb_|information_schema$)'
    ORDER BY 1, 2"""
# ADBC gives numeric as text, and money as a count of cents.
_DECIMAL_TYPES = (b"numeric", b"money")
# The key in a field's metadata for the cast that makes its cells text.
_TO_TEXT = b"corrwire:to_text"


class PostgresDatabase(Database):
    """Keeps its connections between statements, each of which has a read-only transaction."""

    format = "PostgreSQL"

    def __init__(self, url: str) -> None:
        parts = _URL.fullmatch(url)
        if parts is None:
            raise SourceError(
                "the database's URL is not like postgresql://user:password@host:port/name; in a "
                "user's name or a password, write @ as %40 and / as %2F, or set PGPASSWORD"
            )
        self.label = without_secrets(url)
        self._url = _with_timeouts(url)
        passwords = filter(None, [parts["password"], *_PASSWORD_PARAMETER.findall(url)])
        self._secrets = {form for text in passwords for form in (text, unquote(text))}
        try:
            from adbc_driver_postgresql import dbapi
        except ImportError:
            raise missing_extra(self.label, "a PostgreSQL database", "sql") from None
        self._driver: Any = dbapi
        self._idle: list[Any] = []
        weakref.finalize(self, _close_all, self._idle)

    def relations(self) -> list[Relation]:
        with self._transaction() as cursor:
            rows = cursor.execute(_RELATIONS).fetchall()
        relations = []
        for schema, name, is_visible, is_table in rows:
            spellings = (name, f"{schema}.{name}") if is_visible else (f"{schema}.{name}",)
            relations.append(Relation(spellings, f"{quoted(schema)}.{quoted(name)}", is_table))
        return relations

    def fields(self, relation: str) -> list[pa.Field]:
        with self._transaction() as cursor:
            cursor.execute(select(["*"], relation, "", Scan(limit=0)))
            return [_understood(field) for field in cursor.fetch_arrow_table().schema]

    def fetch(
        self, relation: str, columns: Sequence[Wanted], scan: Scan
    ) -> Iterator[Sequence[pa.Array]]:
        size = _BATCH_BYTES if any(column.as_numbers for column in columns) else _SAMPLE_BYTES
        with self._transaction() as cursor:
            condition = _bind_range(cursor, scan)
            cursor.adbc_statement.set_options(**{_BATCH_SIZE_OPTION: str(size)})
            cursor.execute(select(list(map(_expression, columns)), relation, condition, scan))
            for batch in cursor.fetch_record_batch():
                yield batch.columns

    @contextmanager
    def _transaction(self) -> Iterator[Any]:
        """Yield a cursor. Its connection is kept only if the work is finished."""
        connection = None
        try:
            connection = self._begin()
            with connection.cursor() as cursor:
                yield cursor
            _run(connection, "ROLLBACK")
            self._idle.append(connection)
            connection = None
        except (self._driver.Error, OSError, pa.ArrowException) as error:
            raise self._explained(error) from None
        finally:
            if connection is not None:
                _close_all([connection])

    def _begin(self) -> Any:
        """Return a connection in a new transaction."""
        with suppress(IndexError):
            kept = self._idle.pop()
            try:
                _run(kept, _BEGIN)
                return kept
            except self._driver.Error:
                # The server may have been restarted since this one was used.
                _close_all([kept])
        connection = self._driver.connect(self._url, autocommit=True)
        try:
            _run(connection, _BEGIN)
        except self._driver.Error:
            _close_all([connection])
            raise
        return connection

    def _explained(self, error: Exception) -> DatabaseError:
        """Turn the driver's error into one of ours, which holds no password."""
        text = re.split(r"\nLINE \d|\nQuery was", str(error))[0]
        text = " ".join(re.sub(r"^[A-Z_]+: (\[libpq\] )?", "", text).split())
        if "Failed to connect" in text and _ABOUT_THE_URL.search(text):
            return DatabaseError(
                f"the URL of {self.label} is not valid; check the names of its parameters, and "
                "write %, & and a space in a value as %25, %26 and %20"
            )
        state = getattr(error, "sqlstate", None)
        is_passing = state.startswith(_PASSING_STATES) if state else not _REFUSED_LOGIN.search(text)
        for secret in self._secrets:
            text = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "***", text)
        kind = DatabaseDownError if is_passing else DatabaseError
        return kind(f"cannot read {self.label}: {text}")


def _with_timeouts(url: str) -> str:
    """Add limits on waiting for a host that is gone, unless the user has set them."""
    defaults = {"keepalives_idle": 30, "keepalives_interval": 5, "tcp_user_timeout": 60_000}
    if "PGCONNECT_TIMEOUT" not in os.environ:
        defaults["connect_timeout"] = _CONNECT_SECONDS
    for name, value in defaults.items():
        parameters = url.rpartition("@")[2].partition("?")[2]
        if f"{name}=" not in parameters:
            url = f"{url.rstrip('?&')}{'&' if parameters else '?'}{name}={value}"
    return url


def _run(connection: Any, statements: str) -> None:
    with connection.cursor() as cursor:
        cursor.executescript(statements)


def _close_all(connections: list[Any]) -> None:
    for connection in connections:
        # One that is already broken may complain, and there is nothing more to do about it.
        with suppress(Exception):
            connection.close()


def _understood(field: pa.Field) -> pa.Field:
    """Return a column as it is fetched. One of a type that Arrow lacks is fetched as text."""
    if (field.metadata or {}).get(b"POSTGRESQL:type") in _DECIMAL_TYPES:
        return pa.field(field.name, pa.float64(), metadata={_TO_TEXT: "::numeric::text"})
    if isinstance(field.type, pa.BaseExtensionType) or pa.types.is_binary(field.type):
        # Its text may pass for a number, as the point (1,2) does.
        return pa.field(field.name, pa.string(), metadata={_TO_TEXT: "::text", NOT_DATA: ""})
    return pa.field(field.name, field.type)


def _expression(column: Wanted) -> str:
    """Return the SQL that fetches a column. A numeric key stays text, to keep all its digits."""
    sql = column_sql(column.field.name)
    metadata = column.field.metadata
    if not metadata:
        return sql
    if column.as_numbers and column.field.type == pa.float64():
        return f"{sql}::numeric::float8"
    return sql + str(metadata[_TO_TEXT].decode())


def _bind_range(cursor: Any, scan: Scan) -> str:
    """Bind a scan's bounds to settings of the transaction, and return the condition on them.

    If they were bound to the SELECT itself, ADBC would hold its whole result in memory.
    """
    if scan.column is None:
        return ""
    key = column_sql(scan.column)
    conditions = [f"{key} IS NOT NULL"]
    for name, sign, bound in (("corrwire.low", ">=", scan.low), ("corrwire.high", "<", scan.high)):
        if bound is not None:
            cursor.execute("SELECT set_config($1, $2, true)", (name, str(bound))).fetchall()
            conditions.append(f"{key} {sign} (SELECT current_setting('{name}')::{_type_of(bound)})")
    return " AND ".join(conditions)


def _type_of(bound: Bound) -> str:
    if isinstance(bound, datetime):
        return "timestamptz" if bound.tzinfo else "timestamp"
    return "date" if isinstance(bound, date) else "bigint"
