"""Which columns only say where a row is, as a time or a row number does. It is only for advice."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise, product

import numpy as np

from party.sources.base import Source
from party.sources.columns.key_column import KeyColumn
from party.sources.columns.survey import Survey
from party.sources.formats.parts import PartsTable
from party.sources.keys.key import plan_key
from party.sources.keys.key_time import KeyPass
from party.sources.keys.units import time_by_units
from party.sources.names import TIME_NAME
from party.sources.notices import Notices
from party.sources.rows.table_source import TableSource
from party.sources.table import Batch
from protocol.arrays import Floats
from protocol.errors import SourceError

# Such columns stand at one end of a table, so the middle of a wide one is not looked at.
_FIRST_COLUMNS, _LAST_COLUMNS = 24, 8
_LEAST_ROWS, _MOST_ROWS = 8, 50_000
# With a smaller share of distinct keys, a row is not just sometimes logged twice.
_NEARLY_ALL = 0.9
_PLACE_NAME = re.compile(r"id|no|row|index", re.IGNORECASE)


@dataclass(frozen=True)
class LikelyKey:
    # The columns that would do for --key, if any would.
    names: tuple[str, ...] = ()
    is_time: bool = False
    # The columns that are read as data, and seem only to label the rows.
    labels: tuple[str, ...] = ()
    # Whether a few keys come twice.
    repeats: bool = False
    # If the table holds several series on the same times, the COL=VALUE of the first.
    series: str | None = None


def likely_key(source: Source) -> LikelyKey:
    """Judge from the first rows. A pipe still has those only until its real pass begins."""
    if not isinstance(source, TableSource):
        return LikelyKey()
    try:
        return _KeyFinder(source).likely_key()
    except SourceError:
        return LikelyKey()


class _KeyFinder:
    """The first rows that a source keeps, with the columns that it does not read."""

    def __init__(self, source: TableSource) -> None:
        table = source.table
        plan = source.plan
        self._source = source
        ends = table.names.all[:_FIRST_COLUMNS] + table.names.all[-_LAST_COLUMNS:]
        self._names = list(dict.fromkeys(ends))
        self._survey = Survey(table, plan.options, self._names)
        self._batches: list[Batch] = []
        read = 0
        for batch in self._survey.batches([*self._names, *plan.selectors]):
            kept = plan.select(batch, KeyPass()).batch
            if kept.length:
                self._batches.append(kept)
            read += batch.length
            if read >= _MOST_ROWS:
                break
        self._rows = sum(batch.length for batch in self._batches)

    def likely_key(self) -> LikelyKey:
        if self._rows < _LEAST_ROWS:
            return LikelyKey()
        numbers = {name: self._numbers(name) for name in self._names}
        columns = list(self._possible_members(numbers))
        counters = [name for name, values in numbers.items() if _is_counter(name, values)]
        time = time_by_units([column for column in columns if column.kind != "text"], self._survey)
        calendar = tuple(name for name in self._names if time and name in time.names)
        times = [calendar] if calendar else []
        times += self._other_times([column for column in columns if column.kind == "time"])
        texts = [column.name for column in columns if column.kind == "text"]
        key = self._time_key(times, texts) or self._counter_key(counters) or LikelyKey()
        labels = tuple(name for name in self._source.columns if name in (*counters, *calendar))
        return replace(key, labels=labels)

    def _other_times(self, columns: list[KeyColumn]) -> list[tuple[str, ...]]:
        """Return each column of times alone, and then each pair that may be a date and a clock."""
        alone: list[tuple[str, ...]] = [(column.name,) for column in columns]
        return alone + [(date.name, clock.name) for date, clock in pairwise(columns)]

    def _time_key(self, times: list[tuple[str, ...]], texts: list[str]) -> LikelyKey | None:
        """Prefer a time that never repeats, then one that seldom does, then one for each series."""
        shares = {}
        for names in times:
            shares[names] = self._distinct_share(names)
            if shares[names] == 1:
                return LikelyKey(names, is_time=True)
        for names in times:
            if shares[names] >= _NEARLY_ALL:
                return LikelyKey(names, is_time=True, repeats=True)
        for text, names in product(texts, times):
            cells = self._survey.sample(text)
            has_few_values = 0 < 2 * len(cells.unique()) <= len(cells)
            if has_few_values and self._distinct_share((text, *names)) == 1:
                return LikelyKey(names, is_time=True, series=f"{text}={cells[0]}")
        return None

    def _counter_key(self, counters: list[str]) -> LikelyKey | None:
        if isinstance(self._source.table, PartsTable):
            return None  # Each of several files may count its rows afresh.
        for name in counters:
            # Fractions would match only if both sides spelled them just alike.
            is_whole = self._survey.key_column(name).kind == "integer"
            if is_whole and self._distinct_share((name,)) == 1:
                return LikelyKey((name,))
        return None

    def _numbers(self, name: str) -> Floats | None:
        """Return a column's first batch, if it holds numbers."""
        with suppress(SourceError):
            if self._survey.content(name) == "numbers":
                return self._batches[0].read(name, self._survey.number_format(name).read)
        return None

    def _possible_members(self, numbers: dict[str, Floats | None]) -> Iterator[KeyColumn]:
        """Yield the columns that could be part of a key: all but those with fractions."""
        for name, values in numbers.items():
            if values is None or not (np.floor(values) < values).any():
                with suppress(SourceError):
                    yield self._survey.key_column(name)

    def _distinct_share(self, names: tuple[str, ...]) -> float:
        """Return how many different keys these columns give, as a share of the rows."""
        try:
            key = plan_key(names, self._survey, self._source.plan.numbers, Notices())
            seen = KeyPass()
            keys = [key.read(batch, seen).keys.present_values for batch in self._batches]
        except SourceError:
            return 0.0
        return len(np.unique(np.concatenate(keys))) / self._rows


def _is_counter(name: str, values: Floats | None) -> bool:
    """Say if values rise by one a row, or always rise and are named as a time or a place is."""
    if values is None or len(values) < _LEAST_ROWS or np.isinf(values).any():
        return False
    steps = np.diff(values)
    named = TIME_NAME.fullmatch(name) or _PLACE_NAME.fullmatch(name)
    return bool((steps > 0).all() if named else (steps == 1).all())
