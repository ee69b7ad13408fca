"""Rows held in memory and in order, for the filters and for the search over lags."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from party.sources.base import Chunk, Source, chunk_rows
from party.sources.notices import Notice
from protocol.arrays import Bools, Floats, Ints
from protocol.errors import CorrwireError
from protocol.filtering import filtered
from protocol.limits import MAX_FILTER_CELLS, MAX_FILTER_ROWS
from protocol.mixing.fold import refuse_infinities
from protocol.mixing.keyset import KeySet, on_grid
from protocol.wire.filters import Filters, Margins
from protocol.wire.rows import Grid, Keys

# It is called with the number of rows that are about to be held, and raises for too many.
SizeCheck: TypeAlias = Callable[[int], None]


@dataclass(frozen=True)
class HeldRows:
    """A row for each point of `grid`, or else the rows as they came, with their `keys` if any.

    `present` says which points the source has. `seen` has all its keys, on the grid or off it.
    """

    values: Floats
    present: Bools
    seen: KeySet
    grid: Grid | None = None
    keys: Ints | None = None

    @classmethod
    def as_read(cls, source: Source, check: SizeCheck) -> "HeldRows":
        """Read a source's rows in the order that they come."""
        check(source.rows or 0)
        values = [np.empty((0, len(source.columns)))]
        keys = [np.empty(0, np.int64)]
        rows = 0
        for chunk in source.chunks():
            rows += len(chunk.values)
            check(rows)
            values.append(chunk.values)
            if chunk.keys is not None:
                keys.append(chunk.keys)
        all_keys = np.concatenate(keys)
        seen = KeySet()
        if len(all_keys):
            seen.add(all_keys)
        present = np.ones(rows, dtype=bool)
        return cls(
            np.concatenate(values), present, seen, keys=all_keys if source.key_kind else None
        )

    @classmethod
    def placed(cls, chunks: Iterable[Chunk], columns: int, grid: Grid) -> "HeldRows":
        """Put rows at their points of a grid. Rows that are off the grid are left out."""
        values, present = np.full((grid.length, columns), np.nan), np.zeros(grid.length, dtype=bool)
        seen = KeySet()
        for chunk in chunks:
            if chunk.keys is not None and len(chunk.keys):
                seen.add(chunk.keys)
                kept = on_grid(chunk.keys, grid)
                places = (chunk.keys[kept] - grid.start) // grid.step
                values[places], present[places] = chunk.values[kept], True
        return cls(values, present, seen, grid)

    def widened(self, before: int, after: int) -> "HeldRows":
        """Return the rows with so many absent ones added at each end, or some cut if negative."""
        kept = slice(max(-before, 0), len(self.values) + min(after, 0))
        values, present = self.values[kept], self.present[kept]
        added = max(before, 0), max(after, 0)
        if any(added):
            values = np.pad(values, (added, (0, 0)), constant_values=np.nan)
            present = np.pad(present, added)
        keys = None if self.keys is None else self.keys[kept]
        grid = None if self.grid is None else self.grid.widened(before, after)
        return HeldRows(values, present, self.seen, grid, keys)

    def filter(self, filters: Filters, keys: Keys | None, names: tuple[str, ...]) -> None:
        """Filter each column in place. `keys` are Alice's, whose grid may give the rate."""
        refuse_infinities(np.asarray(np.isinf(self.values).any(axis=0)), names)
        for column in self.values.T:
            column[:] = filtered(column, filters, filters.band(keys))
        if filters.diff and self.grid is not None:
            # A row after an absent one has no change. Without it, equal keys stay equal.
            self.present[1:] &= self.present[:-1].copy()

    def rows(self) -> Chunk:
        """Return the rows as a chunk.

        On a grid those are the rows that are present. In row order, an absent row keeps its place.
        """
        if self.grid is None:
            return Chunk(self.values, self.keys)
        places = np.flatnonzero(self.present)
        return Chunk(self.values[places], self.grid.start + self.grid.step * places)


class FilteredSource(Source):
    """The rows to be compared: the filtered ones, less some at each end."""

    def __init__(
        self, origin: Source, held: HeldRows, left_out: Margins, notes: Iterable[str] = ()
    ) -> None:
        self._held = held
        self._left_out = left_out
        self._notices = [*origin.notices, *map(Notice, notes)]
        self._rows = self.with_margins(0).rows()
        self.info = origin.info.for_rows_in_memory(len(self._rows.values))

    @property
    def notices(self) -> Sequence[Notice]:
        return self._notices

    def with_margins(self, rows: int) -> HeldRows:
        """Return the rows to be compared, and so many more on each side."""
        held = self._held.widened(rows - self._left_out.before, rows - self._left_out.after)
        # Whatever doubt the keys raise is among the warnings already.
        return replace(held, seen=KeySet())

    def chunks(self) -> Iterator[Chunk]:
        step = chunk_rows(len(self.columns))
        return (self._rows[at : at + step] for at in range(0, len(self._rows.values), step))


def filter_limit(columns: int, error: type[CorrwireError]) -> SizeCheck:
    """Return a check that raises this error for a table too large to filter."""

    def check(rows: int) -> None:
        if rows > MAX_FILTER_ROWS or rows * columns > MAX_FILTER_CELLS:
            raise error(
                f"filters hold the table in memory, so it may have at most {MAX_FILTER_ROWS:,} "
                f"rows and {MAX_FILTER_CELLS:,} cells; use fewer --columns, --from and --to, "
                "--every, or windows"
            )

    return check
