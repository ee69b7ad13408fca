"""Which columns only say where a row is, as a time or a row number does. It is only for advice."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from party.sources.base import Source
from party.sources.cells.canonical import KeyColumn
from party.sources.columns.survey import Survey
from party.sources.formats.parts import PartsTable
from party.sources.keys.assembly import key_time
from party.sources.keys.key import plan_key
from party.sources.keys.key_time import KeyPass
from party.sources.names import TIME_NAME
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
    """Any `names` would do for --key. `labels` are read as data, and seem not to be."""

    names: tuple[str, ...] = ()
    is_time: bool = False
    labels: tuple[str, ...] = ()
    # Whether a few keys come twice.
    repeats: bool = False
    # If the table holds several series on the same times, the COL=VALUE of the first.
    series: str | None = None


def likely_key(source: Source) -> LikelyKey:
    """From the first rows. A pipe still has those only until its real pass begins."""
    if not isinstance(source, TableSource):
        return LikelyKey()
    notes = dict(source.table.notes)
    try:
        return _Glance(source).likely_key()
    except SourceError:
        return LikelyKey()
    finally:
        # Notes become doubts in the message, which looking at more columns must not change.
        source.table.notes = notes


class _Glance:
    """The first rows that a source keeps, with the columns that it does not read."""

    def __init__(self, source: TableSource) -> None:
        table, self._source = source.table, source
        ends = table.names.all[:_FIRST_COLUMNS] + table.names.all[-_LAST_COLUMNS:]
        self._names = list(dict.fromkeys(ends))
        self._survey = Survey(table, source.options, self._names)
        self._batches: list[Batch] = []
        read = 0
        for batch in table.batches(list(dict.fromkeys([*ends, *source.plan.selectors])), {}):
            read += batch.length
            self._batches += [kept for kept in source.plan.select(batch)[:1] if kept.length]
            if read >= _MOST_ROWS or not table.can_look_on():
                break
        self._rows = sum(batch.length for batch in self._batches)

    def likely_key(self) -> LikelyKey:
        if self._rows < _LEAST_ROWS:
            return LikelyKey()
        numbers = {name: self._numbers(name) for name in self._names}
        columns = list(self._columns(numbers))
        counters = [name for name, values in numbers.items() if _counts(name, values)]
        time, _ = key_time([column for column in columns if column.kind != "text"], self._survey)
        calendar = tuple(name for name in self._names if time and name in time.names)
        labels = tuple(name for name in self._source.columns if name in (*counters, *calendar))
        timed = [column for column in columns if column.kind == "time"]
        times = [calendar, *((column.name,) for column in timed)]
        # A date and its clock stand side by side, even where there are two of each.
        times += [(a.name, b.name) for a, b in pairwise(timed) if key_time((a, b), self._survey)[0]]
        texts = [column.name for column in columns if column.kind == "text"]
        key = next(self._keys([names for names in times if names], texts, counters), LikelyKey())
        return replace(key, labels=labels)

    def _keys(
        self, times: list[tuple[str, ...]], texts: list[str], counters: list[str]
    ) -> Iterator[LikelyKey]:
        """The best comes first."""
        shares = {}
        for names in times:
            shares[names] = self._distinct(names)
            if shares[names] == 1:
                yield LikelyKey(names, True)
        for names in times:
            if shares[names] >= _NEARLY_ALL:
                yield LikelyKey(names, True, repeats=True)
        for text in texts:
            cells = self._survey.sample(text)
            for names in times if 0 < 2 * len(cells.unique()) <= len(cells) else ():
                if self._distinct((text, *names)) == 1:
                    yield LikelyKey(names, True, series=f"{text}={cells[0]}")
        # Each of several files may count its rows afresh.
        for name in [] if isinstance(self._source.table, PartsTable) else counters:
            # Fractions would match only if both sides spelled them just alike.
            if self._survey.identifier(name).kind == "integer" and self._distinct((name,)) == 1:
                yield LikelyKey((name,))

    def _numbers(self, name: str) -> Floats | None:
        """A column's first batch, if it holds numbers."""
        with suppress(SourceError):
            if self._survey.content(name) == "numbers":
                return self._batches[0].read(name, self._survey.number_format(name).read)
        return None

    def _columns(self, numbers: dict[str, Floats | None]) -> Iterator[KeyColumn]:
        """Those that could be part of a key: all but the ones with fractions."""
        for name, values in numbers.items():
            if values is None or not (np.abs(values - np.rint(values)) > 0).any():
                with suppress(SourceError):
                    yield self._survey.identifier(name)

    def _distinct(self, names: tuple[str, ...]) -> float:
        """How many different keys these columns give, for each row."""
        with suppress(SourceError):
            key, seen = plan_key(names, self._survey), KeyPass()
            read = [key.read(batch, seen) for batch in self._batches]
            keys = [w.values if w.absent is None else w.values[~w.absent] for w in read]
            return len(np.unique(np.concatenate(keys))) / self._rows
        return 0.0


def _counts(name: str, values: Floats | None) -> bool:
    """Whether they rise by one a row, or always rise and are named as a time or a place is."""
    if values is None or len(values) < _LEAST_ROWS:
        return False
    steps, named = np.diff(values), TIME_NAME.fullmatch(name) or _PLACE_NAME.fullmatch(name)
    return bool((steps > 0).all() if named else (steps == 1).all())
