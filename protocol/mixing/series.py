"""The rows in their order, which the fold destroys and bands need.

A short table is held whole. A long one is kept as the sums of blocks of 2^shift rows or keys,
which take one pass and flat memory, and add up across partitions. The blocks double whenever there
would be too many, so the outcome does not depend on the order or the chunks in which rows come.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from protocol.arrays import Bools, Floats, Ints
from protocol.limits import MAX_HELD_CELLS, MAX_HELD_ROWS, MAX_SERIES_BLOCKS


@dataclass(frozen=True)
class SeriesPlan:
    """Hold up to `held` rows; past that, keep at most `blocks` sums, which is a power of two.

    `allocate` gives the array for the held rows, of which only the part in use is touched.
    """

    held: int
    blocks: int
    shift: int = 1
    allocate: Callable[[tuple[int, int]], Floats] = np.empty


def series_for(columns: int, rows: int | None) -> SeriesPlan:
    """Plan for Alice to hold her rows if the format allows so many, and else their blocks."""
    held = min(MAX_HELD_ROWS, 1 << (MAX_HELD_CELLS // columns).bit_length() - 1)
    blocks = held * MAX_SERIES_BLOCKS // MAX_HELD_ROWS
    if rows is None or rows <= held:
        return SeriesPlan(held, blocks)
    return SeriesPlan(0, blocks, ((rows - 1) // blocks).bit_length())


class Series:
    """Values are a fold's deviations, columns by rows. A place is a key, or a row's number."""

    def __init__(self, plan: SeriesPlan, columns: int, squares: bool) -> None:
        self.plan, self.shift, self._columns, self._squares = plan, plan.shift, columns, squares
        # The keys or the first row, and the values with NaN for a missing cell.
        self.pieces: list[tuple[Ints | int, Floats]] = []
        self._held = 0
        self._room: Floats | None = None
        self._range: tuple[int, int] | None = None
        # Rows; then each column's missing cells, values and squares. Block b is at b mod `blocks`.
        self._sums: Floats | None = None

    def __getstate__(self) -> dict[str, object]:
        """Only a finished series travels, and its pieces have all that it holds."""
        return vars(self) | {"_room": None}

    @property
    def whole(self) -> bool:
        return self._sums is None

    def add(self, places: Ints | int, values: Floats, absent: Bools | None) -> Floats:
        """Returns each column's total, which the blocks' sums give with no pass of its own."""
        self._held += values.shape[1]
        if self.whole and self._held <= self.plan.held:
            if self._room is None:
                self._room = self.plan.allocate((self._columns, self.plan.held))
            kept = self._room[:, self._held - values.shape[1] : self._held]
            kept[:] = values if absent is None else np.where(absent, np.nan, values)
            self.pieces.append((places if isinstance(places, int) else places.copy(), kept))
            return np.asarray(np.einsum("ij->i", values))
        return self._add_to_blocks(self.summed(), places, values, absent)

    def summed(self) -> Floats:
        """Give up the rows for the sums of their blocks, if that has not happened yet."""
        if self._sums is None:
            self._sums = np.zeros((1 + (2 + self._squares) * self._columns, self.plan.blocks))
            for places, values in self.pieces:
                absent = np.isnan(values)
                self._add_to_blocks(self._sums, places, np.where(absent, 0.0, values), absent)
            self.pieces, self._room = [], None
        return self._sums

    def blocks(self, first: int, count: int) -> tuple[Floats, Floats, Floats, Floats]:
        """Of some blocks: their rows, and each column's missing cells, values and any squares."""
        return self._parts(self.summed()[:, (first + np.arange(count)) % self.plan.blocks])

    def rescale(self, shift: Ints) -> None:
        """Multiply each column by a power of two."""
        for _, values in self.pieces:
            np.ldexp(values, shift[:, None], out=values)
        if self._sums is not None:
            _, _, values, squares = self._parts(self._sums)
            values[:] = np.ldexp(values, shift[:, None])
            squares[:] = np.ldexp(squares, 2 * shift[: len(squares), None])

    def move(self, by: Floats) -> None:
        """Add a constant to each column."""
        for _, values in self.pieces:
            values += by[:, None]
        if self._sums is not None:
            rows, absent, values, squares = self._parts(self._sums)
            moved = by[:, None] * (rows - absent)
            squares += (by[:, None] * (2 * values + moved))[: len(squares)]
            values += moved

    def merge(self, other: "Series") -> None:
        self._held += other._held
        if self.whole and other.whole and self._held <= self.plan.held:
            self.pieces += other.pieces
            return
        mine, theirs = self.summed(), other.summed()
        for series, peer in ((self, other), (other, self)):
            if peer._range is not None:
                series._reach(*peer._range)
        mine += theirs

    def _parts(self, sums: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        columns = self._columns
        return sums[0], sums[1:][:columns], sums[1 + columns :][:columns], sums[1 + 2 * columns :]

    def _reach(self, low: int, high: int) -> None:
        """Double the blocks until those from `low` to `high` fit with the ones that there are."""
        before, shift, count = self._range, self.shift, self.plan.blocks
        if before is not None:
            low, high = min(before[0], low), max(before[1], high)
        self._range = low, high
        while (high >> self.shift) - (low >> self.shift) >= count:
            self.shift += 1
        if before is not None and self.shift > shift:
            old = np.arange(before[0] >> shift, (before[1] >> shift) + 1)
            for sums in self.summed():
                sums[:] = np.bincount((old >> self.shift - shift) % count, sums[old % count], count)

    def _add_to_blocks(
        self, sums: Floats, places: Ints | int, values: Floats, absent: Bools | None
    ) -> Floats:
        count, (rows, lacking, totals, squares) = values.shape[1], self._parts(sums)
        if isinstance(places, int):
            self._reach(places, places + count - 1)
            blocks = np.arange(places >> self.shift, (places + count - 1 >> self.shift) + 2)
            edges = (blocks << self.shift) - places
            edges[0], edges[-1], blocks = 0, count, blocks[:-1]
        else:
            self._reach(int(places.min()), int(places.max()))
            blocks = places >> self.shift
            edges = np.flatnonzero(np.concatenate([[True], blocks[1:] != blocks[:-1], [True]]))
            # Shuffled keys come in no runs worth summing first.
            blocks = blocks[edges[:-1]] if 4 * len(edges) < count else blocks
        at, in_runs = blocks & len(rows) - 1, len(blocks) < count
        # Rows in order fill a stretch of blocks, unless it wraps round.
        stretch = slice(at[0], at[-1] + 1) if isinstance(places, int) and at[0] <= at[-1] else None

        def add(totals: Floats, cells: Floats) -> Floats:
            cells = np.add.reduceat(cells, edges[:-1], axis=1) if in_runs else cells
            if stretch:
                totals[:, stretch] += cells
            else:
                for total, column in zip(totals, cells, strict=True):
                    np.add.at(total, at, column)
            return cells

        np.add.at(rows, at, (edges[1:] - edges[:-1]).astype(float) if in_runs else 1.0)
        if absent is not None and absent.any():
            add(lacking, absent.astype(float))
        if self._squares:
            add(squares, values * values)
        return np.asarray(add(totals, values).sum(axis=1))
