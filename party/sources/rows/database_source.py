"""A database's table as a source, which fetches only the range of keys that is needed."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from party.sources.base import Chunk, NoRowsError, Source, no_rows
from party.sources.databases.base import Order, Scan
from party.sources.databases.table import DatabaseTable
from party.sources.keys.key_time import KeyPass
from party.sources.rows.key_ranges import RangeColumn, range_column
from party.sources.rows.plan import ReadPlan
from party.sources.rows.table_source import TableSource
from protocol.arrays import Ints
from protocol.errors import OptionError

# A search for the keys at one end of a range asks for so many rows. If --where leaves too few of
# them, it asks for `_GROWTH` times as many, and so on.
_FIRST_ROWS, _GROWTH = 64, 32
# No time is further from 1970, and sums of such keys still fit in 64 bits.
_FURTHEST = 1 << 60


def open_database_source(table: DatabaseTable, plan: ReadPlan) -> "DatabaseSource":
    """Return the source of a table. If the table has no order, nothing may depend on one."""
    if plan.key and not table.is_ordered:
        if plan.options.duplicates == "first":
            raise OptionError(
                f"{table.label} has no order, so no row is the first; "
                "use --duplicates mean, or give a --query with ORDER BY"
            )
        if plan.key.time:
            time = replace(plan.key.time, by_order=False)
            plan = replace(plan, key=replace(plan.key, time=time))
    return DatabaseSource(table, plan, range_column(table, plan))


class DatabaseSource(TableSource):
    """The rows from `plan.low` up to `plan.high`. Each pass is one query."""

    def __init__(
        self, table: DatabaseTable, plan: ReadPlan, column: RangeColumn | None, whole: bool = True
    ) -> None:
        self._all_rows = table
        self._column = column
        self._scan = Scan()
        if column and (plan.low, plan.high) != (None, None):
            self._scan = column.scan(plan.low, plan.high)
        super().__init__(table.scanned(self._scan), plan, whole)

    def within(self, start: int | None, stop: int | None) -> "DatabaseSource":
        """Return the rows whose keys are from `start` up to `stop`. There may be none.

        With --every, these are the rows that go to the points in that range.
        """
        lows = [self.plan.low, None if start is None else self._least_key_for(start)]
        highs = [self.plan.high, None if stop is None else self._least_key_for(stop)]
        plan = replace(
            self.plan,
            low=max((low for low in lows if low is not None), default=None),
            high=min((high for high in highs if high is not None), default=None),
        )
        return DatabaseSource(self._all_rows, plan, self._column, whole=False)

    def around(self, start: int, stop: int) -> Source:
        if self._column is None:
            return self
        later = self.within(stop, None).first_key()
        return self.within(start, stop if later is None else later + 1)

    def between(self, start: int, stop: int) -> Iterator[Chunk]:
        return TableSource.between(self.in_order(), start, stop)

    def in_order(self) -> TableSource:
        """Return the rows in the order of the query, or else in that of their keys."""
        if self.plan.key is None or self._all_rows.is_ordered:
            return self
        if self._column is None:
            self._all_rows.require_order()
        return TableSource(self._all_rows.scanned(self._ordered("ASC")), self.plan)

    def require_rows(self) -> None:
        """Raise if the table is empty."""
        if not self._all_rows.scanned(Scan(limit=1)).count_rows():
            raise no_rows(self.table.label)

    def first_key(self) -> int | None:
        """Return the least key, or None if there are no rows."""
        keys = self._keys_at_end("ASC", 1)
        if not len(keys):
            return None
        first = int(keys[0])
        if self._column:
            # Local times, and cells of mixed types, may sort otherwise than their keys.
            for earlier in self.within(None, first).keys():  # noqa: SIM118
                first = int(earlier.min(initial=first))
        return first

    def last_keys(self, count: int) -> Ints:
        """Return so many keys from the end of the table, or all if there are fewer."""
        return self._keys_at_end("DESC", count)

    def _keys_at_end(self, order: Order, count: int) -> Ints:
        """Return the least or the greatest keys, rising, and read no more rows than it takes."""
        limit = _FIRST_ROWS if self._column else None
        while True:
            table = self._all_rows.scanned(replace(self._ordered(order), limit=limit))
            found = np.empty(0, np.int64)
            read = 0
            seen = KeyPass()
            for batch in table.raw_batches(self.plan.selectors):
                read += batch.length
                keys = self.plan.on_grid(self.plan.select(batch, seen).keys)
                assert keys is not None
                found = np.sort(np.concatenate([found, keys]))
                found = found[:count] if order == "ASC" else found[-count:]
            if limit is None or read < limit or len(found) == count:
                return found
            limit *= _GROWTH

    def _ordered(self, order: Order) -> Scan:
        """Return this source's scan, in the order of the key's column if there is one."""
        if self._column is None:
            return self._scan
        return replace(self._scan, column=self._column.name, order=order)

    def _least_key_for(self, point: int) -> int:
        """Return the least key that --every moves to this point or a later one."""
        every = self.plan.every
        if every is None:
            return point
        # A calendar day is labelled by its date, which is less than a step from its time in UTC.
        reach = 3 * every.step
        keys = range(max(point - reach, -_FURTHEST), min(point + reach, _FURTHEST))
        place = bisect_left(keys, point, key=lambda key: every.points(np.array([key]))[0])
        return keys.start + place

    def _nothing_selected(self, read: int, keyless: int) -> NoRowsError:
        if read or self._scan == Scan():
            return super()._nothing_selected(read, keyless)
        return NoRowsError(f"{self.table.label} has no rows within --from and --to; check them")
