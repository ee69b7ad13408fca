"""A table and a plan together are a source."""

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np

from party.sources.base import Chunk, KeyRange, NoRowsError, Source, SourceInfo, no_rows
from party.sources.clock import Clock
from party.sources.keys.key_time import KeyPass
from party.sources.names import listed
from party.sources.notices import Notice, Notices, as_texts
from party.sources.rows.bounds import RowRange
from party.sources.rows.extremes import Extremes
from party.sources.rows.mixed_series import mixed_series_notice
from party.sources.rows.plan import ReadPlan, Selection
from party.sources.rows.repeats import KeyOrder, RepeatedKey, merge_repeats, refuse_repeats
from party.sources.rows.sorting import keys_only
from party.sources.table import Batch, Table
from protocol.arrays import Ints
from protocol.errors import SourceError


class TableSource(Source):
    """The rows that a plan takes from a table.

    Unless `whole`, it is one part of a source, and `after` may give the key just before it.
    """

    def __init__(
        self, table: Table, plan: ReadPlan, whole: bool = True, after: int | None = None
    ) -> None:
        self.table = table
        self.plan = plan
        self._whole = whole
        self._after = after
        rows = None
        if table.info.rows is not None and not plan.selectors:
            rows = len(range(table.info.rows)[plan.rows.start : plan.rows.stop])
        self.info = SourceInfo(
            columns=tuple(plan.numbers),
            key_kind=plan.key.kind if plan.key else None,
            rows=rows,
            clock=Clock.of(plan.options, plan.table.rate, plan.zone),
            alignment=plan.every.alignment if plan.every else None,
            time_option=plan.time_option,
            repeatable=table.info.repeatable,
            in_memory=table.info.in_memory,
        )
        # What the last whole pass found in the lines, and in the values. Until a pass has ended,
        # the first is the collector of the one under way.
        self.pass_notices = Notices()
        self._value_notices: list[Notice] | None = None
        self._parts: Sequence[TableSource] = ()

    @property
    def notes(self) -> list[str]:
        """The warnings about how the table is read, without those about its values."""
        return list(as_texts(self._reading_notices()))

    @property
    def notices(self) -> Sequence[Notice]:
        of_parts = [notice for part in self._parts for notice in part.notices]
        return [*self._reading_notices(), *(self._value_notices or ()), *of_parts]

    def _reading_notices(self) -> list[Notice]:
        of_table = [*self.table.info.notices, *self.pass_notices]
        return [
            *filter(self.plan.concerns, of_table),
            *self.plan.unused_columns,
            *self.plan.notices,
        ]

    def chunks(self) -> Iterator[Chunk]:
        options = self.plan.options
        if self.key_kind is None:
            return self.unchecked_chunks()
        if options.merges:
            mean = options.duplicates != "first"
            return merge_repeats(self.unchecked_chunks(), len(self.columns), mean)
        return self._refusing_repeats(self.unchecked_chunks(), can_reread=self.repeatable)

    def between(self, start: int, stop: int) -> Iterator[Chunk]:
        chunks = super().between(start, stop)
        # The pass is cut short, so its own check may never come.
        return chunks if self.key_kind is None else self._refusing_repeats(chunks, can_reread=False)

    def unchecked_chunks(self) -> Iterator[Chunk]:
        """Yield the rows that the options select, before anything is done about repeated keys."""
        plan = self.plan
        notices = Notices()
        if self._value_notices is None:
            self.pass_notices = notices
        extremes = Extremes(self.columns, self._whole)
        order = KeyOrder()
        key_pass = KeyPass(self.table.label, notices, self._after)
        read = selected = keyless = 0
        for whole_batch in self._batches(notices):
            selection = plan.select(whole_batch, key_pass)
            batch = _within(selection.batch, selected, plan.rows)
            read += whole_batch.length
            selected += selection.batch.length
            keyless += selection.keyless
            if plan.every and selection.keys is not None:
                order.add(selection.keys)
            if batch.length:
                chunk = plan.chunk(batch, plan.on_grid(selection.keys), notices)
                extremes.add(chunk.values, batch.locate)
                yield chunk
            if plan.rows.stop is not None and selected >= plan.rows.stop:
                break
        self.pass_notices = notices
        self._value_notices = [*extremes.notices, *self._notices_of_keys(keyless, order)]
        if self._whole and selected <= plan.rows.start:
            raise self._nothing_selected(read, keyless)

    def keys(self) -> Iterator[Ints]:
        """Make a pass over the keys alone."""
        on_grid = (self.plan.on_grid(selection.keys) for selection in self._selections())
        return (keys for keys in on_grid if keys is not None)

    def count_rows(self) -> int:
        if self.rows is not None or self._depends_on_all_rows:
            return super().count_rows()
        if not self.plan.selectors:
            return self.table.count_rows()
        return sum(selection.batch.length for selection in self._selections())

    def parts(self) -> Sequence["TableSource"]:
        if self._depends_on_all_rows or len(self.table.parts()) == 1:
            return [self]
        if not self._parts:
            self._parts = [self.part(table) for table in self.table.parts()]
        return self._parts

    def part(self, table: Table) -> "TableSource":
        """Return the source of one of the table's parts."""
        return TableSource(table, self.plan, whole=False)

    def check_keys_across(self, ranges: Sequence[KeyRange | None]) -> None:
        parts = self.parts()
        for places in _overlapping(ranges):
            keys = (keys_only(keys) for at in places for keys in parts[at].keys())  # noqa: SIM118
            for _ in self._refusing_repeats(keys, can_reread=False):
                pass

    @property
    def _depends_on_all_rows(self) -> bool:
        """Whether rows are merged or counted across the whole table, so no part stands alone."""
        return self.plan.options.merges or self.plan.rows != RowRange()

    def _batches(self, notices: Notices) -> Iterator[Batch]:
        selectors = self.plan.selectors
        numbers = {name: form for name, form in self.plan.numbers.items() if name not in selectors}
        batches = self.table.batches([*numbers, *selectors], numbers, notices)
        if self.table.use_threads and self.repeatable and not self.in_memory:
            return _read_ahead(batches)
        return batches

    def _selections(self) -> Iterator[Selection]:
        key_pass = KeyPass(after=self._after)
        for batch in self.table.raw_batches(self.plan.selectors):
            yield self.plan.select(batch, key_pass)

    def _notices_of_keys(self, keyless: int, order: KeyOrder) -> Iterator[Notice]:
        if keyless:
            yield Notice(f"{self.table.label}: rows with no key are left out ({keyless:,})")
        if not order.is_strict and (notice := mixed_series_notice(self.table, self.plan)):
            yield notice

    def _refusing_repeats(self, chunks: Iterable[Chunk], can_reread: bool) -> Iterator[Chunk]:
        try:
            yield from refuse_repeats(chunks, self.keys if can_reread else None)
        except RepeatedKey as repeat:
            raise self._with_places(repeat) from None

    def _with_places(self, repeat: RepeatedKey) -> SourceError:
        """Read the keys again, to say how the repeated one is written and where."""
        assert self.plan.key is not None
        places: list[str] = []
        # The start of a long pipe is gone, and then the key's canonical form has to do.
        with suppress(SourceError):
            for batch, keys, _ in self._selections():
                for row in np.flatnonzero(keys == repeat.key)[:2].tolist():
                    places.append(batch.locate(row))
                    if len(places) == 2:
                        second = places[1].removeprefix(f"{self.table.label}, ")
                        where = f" ({places[0]} and {second})"
                        return repeat.explained(None, self.plan.key.spelled(batch, row), where)
        return repeat.explained(self.key_kind, where=f" in {self.table.label}")

    def _nothing_selected(self, read: int, keyless: int) -> NoRowsError:
        label, options = self.table.label, self.plan.options
        if not read:
            return no_rows(label)
        if keyless == read:
            selectors = listed(self.plan.selectors)
            return NoRowsError(f"no row of {label} has a value in {selectors}; check --key")
        given = [f"--where {text}" for text in options.where or ()]
        bounds = {"--from": options.from_, "--to": options.to}
        given += [f"{flag} {text}" for flag, text in bounds.items() if text is not None]
        return NoRowsError(
            f"none of the {read:,} rows of {label} is left by {' '.join(given)}; check the values"
        )


def _within(batch: Batch, first: int, rows: RowRange) -> Batch:
    """Keep the rows of a batch that lie in the range, given the place of its first."""
    end = first + batch.length
    stop = end if rows.stop is None else rows.stop
    if rows.start <= first and end <= stop:
        return batch
    places = np.arange(first, end)
    return batch.keep((places >= rows.start) & (places < stop))


def _overlapping(ranges: Sequence[KeyRange | None]) -> list[list[int]]:
    """Return the places of the ranges that overlap, in groups."""
    groups: list[list[int]] = []
    reach = 0
    for span, place in sorted((span, place) for place, span in enumerate(ranges) if span):
        if not groups or span.least > reach:
            groups.append([])
            reach = span.greatest
        groups[-1].append(place)
        reach = max(reach, span.greatest)
    return [group for group in groups if len(group) > 1]


def _read_ahead(batches: Iterator[Batch]) -> Iterator[Batch]:
    """Parse the next batch in another thread while this one is used."""
    with ThreadPoolExecutor(1) as reader:
        following = reader.submit(next, batches, None)
        while batch := following.result():
            following = reader.submit(next, batches, None)
            yield batch
