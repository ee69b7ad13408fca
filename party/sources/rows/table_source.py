"""A table and a plan together are a source."""

import math
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np

from party.source_options import SourceOptions
from party.sources.base import Chunk, NoRowsError, Source, no_rows
from party.sources.keys.key_time import KeyPass
from party.sources.names import listed
from party.sources.rows.extremes import Extremes
from party.sources.rows.plan import ReadPlan, row_range
from party.sources.rows.repeats import RepeatedKey, merge_repeats, refuse_repeats
from party.sources.rows.sorting import keys_only
from party.sources.table import Batch, Table
from protocol.arrays import Ints
from protocol.errors import SourceError


class TableSource(Source):
    """The rows that a plan takes from a table.

    Unless `whole`, it is one part of a source, and `after` may give the key just before it.
    """

    def __init__(
        self,
        table: Table,
        plan: ReadPlan,
        options: SourceOptions,
        whole: bool = True,
        after: int | None = None,
    ) -> None:
        self.table, self.plan, self.options = table, plan, options
        self.columns = tuple(plan.numbers)
        self.key_kind = plan.key.kind if plan.key else None
        self.repeatable, self.in_memory = table.repeatable, table.in_memory
        self._whole, self.alignment = whole, plan.alignment
        self._after = None if plan.every else after
        self._signs: dict[str, str] = {}
        self._start, self._stop = row_range(options)
        self._found: list[str] = []
        self._parts: Sequence[TableSource] | None = None
        if table.rows is not None and not plan.selectors:
            self.rows = len(range(table.rows)[self._start : self._stop])

    @property
    def notes(self) -> list[str]:
        """The warnings about how the table is read, without those about its values."""
        notes = dict(self.table.notes)
        if self.key_kind is not None:
            notes.pop("empty rows", None)
        if self.key_kind != "text" and not self.plan.conditions:
            notes.pop("encoding", None)
        if self.plan.key is None or self.options.timezone or self.options.key_rules:
            notes.pop("zone", None)
        return [*notes.values(), *self.plan.left_out, *self.plan.doubts, *self._signs.values()]

    @property
    def warnings(self) -> tuple[str, ...]:
        of_parts = [warning for part in self._parts or () for warning in part.warnings]
        return tuple(dict.fromkeys([*self.notes, *self._found, *of_parts]))

    def chunks(self) -> Iterator[Chunk]:
        if self.key_kind is None:
            return self.unchecked_chunks()
        if self.options.merges:
            mean = self.options.duplicates != "first"
            return merge_repeats(self.unchecked_chunks(), len(self.columns), mean)
        return self._checked(self.unchecked_chunks(), self.repeatable)

    def between(self, start: int, stop: int) -> Iterator[Chunk]:
        chunks = super().between(start, stop)
        # The pass is cut short, so its own check may never come.
        return chunks if self.key_kind is None else self._checked(chunks, False)

    def unchecked_chunks(self) -> Iterator[Chunk]:
        """The rows that the options select, before anything is done about repeated keys."""
        extremes = Extremes(self.columns, self._whole)
        selectors = self.plan.selectors
        numbers = {name: form for name, form in self.plan.numbers.items() if name not in selectors}
        read = seen = keyless = 0
        key_pass = KeyPass(self.table.label, self._after, notes=self._signs)
        batches = self.table.batches([*numbers, *selectors], numbers)
        ahead = self.table.threads and self.repeatable and not self.in_memory
        for batch in _read_ahead(batches) if ahead else batches:
            read += batch.length
            batch, keys, lost = self.plan.select(batch, key_pass)
            keyless += lost
            first, seen = seen, seen + batch.length
            if first < self._start or (self._stop is not None and seen > self._stop):
                places = np.arange(first, seen)
                batch = batch.keep((places >= self._start) & (places < (self._stop or seen)))
            if batch.length:
                chunk = self.plan.chunk(batch, keys)
                extremes.add(chunk.values, batch.place)
                yield chunk
            if self._stop is not None and seen >= self._stop:
                break
        self._found = extremes.warnings
        if keyless:
            self._found.append(f"{self.table.label}: rows with no key are left out ({keyless:,})")
        if self._whole and seen <= self._start:
            raise NoRowsError(self._why_empty(read, keyless)) if read else no_rows(self.table.label)

    def keys(self) -> Iterator[Ints]:
        """A pass over the keys alone."""
        return (keys for _, keys in self._selected() if keys is not None)

    def count_rows(self) -> int:
        if self.rows is not None or self.options.merges or self._start or self._stop:
            return super().count_rows()
        if not self.plan.selectors:
            return self.table.count_rows()
        return sum(batch.length for batch, _ in self._selected())

    def parts(self) -> Sequence["TableSource"]:
        if self.options.merges or self._start or self._stop or len(self.table.parts()) == 1:
            return [self]
        if self._parts is None:
            self._parts = [self.part(table) for table in self.table.parts()]
        return self._parts

    def part(self, table: Table) -> "TableSource":
        return TableSource(table, self.plan, self.options, whole=False)

    def check_keys_across(self, ranges: Sequence[tuple[int, int] | None]) -> None:
        spans = [(*span, part) for span, part in zip(ranges, self.parts(), strict=False) if span]
        groups: list[list[TableSource]] = []
        reach = -math.inf
        for low, high, part in sorted(spans, key=lambda span: span[:2]):
            groups += [[]] if low > reach else []
            groups[-1].append(part)
            reach = max(reach, high)
        for group in (group for group in groups if len(group) > 1):
            keys = (keys_only(keys) for part in group for keys in part.keys())  # noqa: SIM118
            for _ in self._checked(keys, False):
                pass

    def _selected(self) -> Iterator[tuple[Batch, Ints | None]]:
        key_pass = KeyPass(after=self._after)
        for batch in self.table.batches(self.plan.selectors, {}):
            yield self.plan.select(batch, key_pass)[:2]

    def _checked(self, chunks: Iterable[Chunk], again: bool) -> Iterator[Chunk]:
        try:
            yield from refuse_repeats(chunks, self.keys if again else None)
        except RepeatedKey as repeat:
            raise self._located(repeat) from None

    def _located(self, repeat: RepeatedKey) -> SourceError:
        assert self.plan.key is not None
        places: list[str] = []
        # The start of a long pipe is gone, and then the key's canonical form has to do.
        with suppress(SourceError):
            for batch, keys in self._selected():
                for row in np.flatnonzero(keys == repeat.key)[:2].tolist():
                    places.append(batch.place(row))
                    if len(places) == 2:
                        second = places[1].removeprefix(f"{self.table.label}, ")
                        where = f" ({places[0]} and {second})"
                        return repeat.explained(None, self.plan.key.spelled(batch, row), where)
        return repeat.explained(self.key_kind, where=f" in {self.table.label}")

    def _why_empty(self, read: int, keyless: int) -> str:
        label = self.table.label
        if keyless == read:
            return f"no row of {label} has a value in {listed(self.plan.selectors)}; check --key"
        given = [f"--where {text}" for text in self.options.where or ()]
        bounds = (("--from", self.options.from_), ("--to", self.options.to))
        given += [f"{flag} {text}" for flag, text in bounds if text is not None]
        return (
            f"none of the {read:,} rows of {label} is left by {' '.join(given)}; check the values"
        )


def _read_ahead(batches: Iterator[Batch]) -> Iterator[Batch]:
    """The next batch is parsed while this one is used."""
    with ThreadPoolExecutor(1) as reader:
        following = reader.submit(next, batches, None)
        while batch := following.result():
            following = reader.submit(next, batches, None)
            yield batch
