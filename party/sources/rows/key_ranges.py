"""Turns a range of keys into a range of a database's column, which its index can find.

The column's range may be wider than the keys'. The plan then drops the rows that are outside.
"""

import math
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Literal, TypeAlias

import pyarrow as pa

from party.sources.cells.text import is_number, is_text, matching
from party.sources.cells.zones import DAY
from party.sources.columns.key_column import EXCEL_DAY_OF_1970, MICROSECONDS_IN_UNIT, KeyColumn
from party.sources.columns.samples import Samples
from party.sources.databases.base import Bound, Scan
from party.sources.databases.sqlite import SqliteDatabase
from party.sources.databases.table import DatabaseTable
from party.sources.rows.plan import ReadPlan

# What a column holds: whole numbers or counts of time, instants, readings of a clock, or either
# dates or text that starts with one.
Storage: TypeAlias = Literal["number", "instant", "clock", "date"]

_ISO_DATE = r"[12]\d{3}-\d\d-\d\d(?:[ T].*)?"
_LARGEST_INTEGER = 2**63 - 1
_YEAR_1970 = datetime(1970, 1, 1)


@dataclass(frozen=True)
class RangeColumn:
    """A key's column whose order in the database is that of its keys, to within `slack`."""

    name: str
    storage: Storage
    # How far a cell may be from its key, in the key's units, as when it is in a local zone.
    slack: int = 0
    # For a count of time, the unit of --epoch.
    epoch: str | None = None

    def scan(self, low: int | None, high: int | None) -> Scan:
        """Return a scan that has every row whose key is from `low` up to `high`."""
        return Scan(
            self.name,
            None if low is None else self._bound(low - self.slack, -1),
            None if high is None else self._bound(high + self.slack, 1),
        )

    def _bound(self, key: int, outwards: int) -> Bound | None:
        """Return the cell for a key, rounded outwards, or None if no cell can be so far off."""
        if self.storage == "number":
            if self.epoch is not None:
                count = key / MICROSECONDS_IN_UNIT[self.epoch]
                count += EXCEL_DAY_OF_1970 if self.epoch == "excel" else 0
                # The division may have been rounded inwards.
                key = int(count) + outwards * math.ceil(1 + 2 * math.ulp(count))
            return key if abs(key) <= _LARGEST_INTEGER else None
        try:
            clock = _YEAR_1970 + timedelta(microseconds=key)
            if self.storage == "date":
                return clock.date() + timedelta(days=max(outwards, 0))
        except OverflowError:
            return None
        return clock.replace(tzinfo=UTC) if self.storage == "instant" else clock


def range_column(table: DatabaseTable, plan: ReadPlan) -> RangeColumn | None:
    """Return the column in which keys can be looked up, or None if every row must be read."""
    key = plan.key
    if key is None or key.kind == "text" or (column := key.only_column) is None:
        return None
    name, kind = table.name_in_sql(column.name), table.type_of(column.name)
    is_in_utc = plan.zone in (None, "UTC") and not (key.time and key.time.zone_column)
    zone_slack = 0 if is_in_utc else DAY
    if pa.types.is_timestamp(kind):
        return RangeColumn(name, "instant") if kind.tz else RangeColumn(name, "clock", zone_slack)
    if pa.types.is_date(kind):
        return RangeColumn(name, "date", zone_slack)
    if is_number(kind) and (key.kind == "integer" or column.epoch is not None):
        return RangeColumn(name, "number", DAY if column.epoch == "excel" else 0, column.epoch)
    if _is_iso_text(table, plan, column):
        # Any cell may state an offset of its own.
        return RangeColumn(name, "date", DAY)
    return None


def _is_iso_text(table: DatabaseTable, plan: ReadPlan, column: KeyColumn) -> bool:
    """Whether the column holds times as SQLite does, in text that sorts by its date."""
    if table.info.format != SqliteDatabase.format or not is_text(table.type_of(column.name)):
        return False
    cells = Samples(table, plan.options, []).sample(column.name)
    return len(cells) > 0 and bool(matching(cells, _ISO_DATE).all())
