"""The rows in their order, which the fold destroys and bands need.

A short table is held whole. A long one is kept as the sums of blocks of 2^shift rows or keys,
which take one pass and flat memory, and add up across partitions. The blocks double whenever there
would be too many, so the outcome does not depend on the order or the chunks in which rows come.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from protocol.arrays import Bools, Floats, Ints
from protocol.limits import MAX_HELD_CELLS, MAX_HELD_ROWS, MAX_SERIES_BLOCKS

# Consecutive rows of one block are summed first if there are so many of them on average.
_LEAST_MEAN_RUN = 4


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
    held = min(MAX_HELD_ROWS, 1 << ((MAX_HELD_CELLS // columns).bit_length() - 1))
    blocks = held * MAX_SERIES_BLOCKS // MAX_HELD_ROWS
    if rows is None or rows <= held:
        return SeriesPlan(held, blocks)
    return SeriesPlan(0, blocks, ((rows - 1) // blocks).bit_length())


class HeldPiece(NamedTuple):
    """Some held rows: their keys or the first one's number, and their values, columns by rows."""

    places: Ints | int
    values: Floats


class BlockSums(NamedTuple):
    """The rows in each block, and by column and block, the missing cells and the sums."""

    rows: Floats
    missing: Floats
    values: Floats
    # This has no columns unless the fold keeps squares.
    squares: Floats


class Series:
    """A fold's deviations in the order of their rows: held whole, or summed in blocks.

    Values are columns by rows. A place is a key, or a row's number.
    """

    def __init__(self, plan: SeriesPlan, columns: int, squares: bool) -> None:
        self.plan = plan
        self.shift = plan.shift
        self._columns = columns
        self._squares = squares
        # The held rows have NaN for a missing cell. They are views of one array, `_room`.
        self.pieces: list[HeldPiece] = []
        self._room: Floats | None = None
        self._rows = 0
        # The least and the greatest place that was added to the blocks.
        self._range: tuple[int, int] | None = None
        # The four parts of `BlockSums`, one below the other. Block b is in column b mod `blocks`.
        self._sums: Floats | None = None

    def __getstate__(self) -> dict[str, object]:
        """Pickle it without the spare room. Only a finished series is sent to another process."""
        return vars(self) | {"_room": None}

    @property
    def whole(self) -> bool:
        """Whether every row is still held."""
        return self._sums is None

    def add(self, places: Ints | int, values: Floats, absent: Bools | None) -> Floats:
        """Take the next rows. Return each column's total, which block sums give at no cost."""
        self._rows += values.shape[1]
        if self.whole and self._rows <= self.plan.held:
            if self._room is None:
                self._room = self.plan.allocate((self._columns, self.plan.held))
            kept = self._room[:, self._rows - values.shape[1] : self._rows]
            kept[:] = values if absent is None else np.where(absent, np.nan, values)
            self.pieces.append(
                HeldPiece(places if isinstance(places, int) else places.copy(), kept)
            )
            return np.asarray(np.einsum("ij->i", values))
        return self._add_to_blocks(self.summed(), places, values, absent)

    def summed(self) -> Floats:
        """Give up the rows for the sums of their blocks, if that has not happened yet."""
        if self._sums is None:
            sums_per_column = 3 if self._squares else 2
            self._sums = np.zeros((1 + sums_per_column * self._columns, self.plan.blocks))
            for places, values in self.pieces:
                absent = np.isnan(values)
                self._add_to_blocks(self._sums, places, np.where(absent, 0.0, values), absent)
            self.pieces = []
            self._room = None
        return self._sums

    def blocks(self, first: int, count: int) -> BlockSums:
        """Return the sums of `count` blocks, from block number `first` on."""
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
            if self._squares:
                squares += by[:, None] * (2 * values + moved)
            values += moved

    def merge(self, other: "Series") -> None:
        """Take in the series of other rows. That series cannot be used afterwards."""
        self._rows += other._rows
        if self.whole and other.whole and self._rows <= self.plan.held:
            self.pieces += other.pieces
            return
        mine = self.summed()
        theirs = other.summed()
        for series, peer in ((self, other), (other, self)):
            if peer._range is not None:
                series._make_room(*peer._range)
        mine += theirs

    def _parts(self, sums: Floats) -> BlockSums:
        """Return views of the four parts of an array of sums."""
        missing, values, squares = np.split(sums[1:], [self._columns, 2 * self._columns])
        return BlockSums(sums[0], missing, values, squares)

    def _make_room(self, low: int, high: int) -> None:
        """Double the blocks' size until the places `low` to `high` fit with those there are."""
        before, shift, count = self._range, self.shift, self.plan.blocks
        if before is not None:
            low = min(before[0], low)
            high = max(before[1], high)
        self._range = low, high
        while (high >> self.shift) - (low >> self.shift) >= count:
            self.shift += 1
        if before is not None and self.shift > shift:
            old = np.arange(before[0] >> shift, (before[1] >> shift) + 1)
            new = old >> (self.shift - shift)
            for sums in self.summed():
                sums[:] = np.bincount(new % count, sums[old % count], count)

    def _add_to_blocks(
        self, sums: Floats, places: Ints | int, values: Floats, absent: Bools | None
    ) -> Floats:
        """Add rows to the sums of their blocks, and return each column's total."""
        count = values.shape[1]
        parts = self._parts(sums)
        blocks, edges = self._runs(places, count)
        in_runs = len(blocks) < count
        # The number of blocks is a power of two, so a mask gives the remainder.
        slots = blocks & (self.plan.blocks - 1)
        # Rows in order fill consecutive slots, unless they wrap round.
        consecutive = isinstance(places, int) and slots[0] <= slots[-1]

        def add(totals: Floats, cells: Floats) -> Floats:
            """Add cells to the totals of their blocks, and return them summed by run."""
            if in_runs:
                cells = np.add.reduceat(cells, edges[:-1], axis=1)
            if consecutive:
                totals[:, slots[0] : slots[-1] + 1] += cells
            else:
                for total, column in zip(totals, cells, strict=True):
                    np.add.at(total, slots, column)
            return cells

        np.add.at(parts.rows, slots, np.diff(edges).astype(float) if in_runs else 1.0)
        if absent is not None and absent.any():
            add(parts.missing, absent.astype(float))
        if self._squares:
            add(parts.squares, values * values)
        return np.asarray(add(parts.values, values).sum(axis=1))

    def _runs(self, places: Ints | int, count: int) -> tuple[Ints, Ints]:
        """Make room for `count` rows, and cut them into runs that each lie in one block.

        Return each run's block, and the rows at which the runs start and the last one ends.
        Shuffled keys come in no runs worth summing first, so then each row's block is returned.
        """
        if isinstance(places, int):
            last = places + count - 1
            self._make_room(places, last)
            blocks = np.arange(places >> self.shift, (last >> self.shift) + 1)
            starts = (blocks[1:] << self.shift) - places
            return blocks, np.concatenate([[0], starts, [count]])
        self._make_room(int(places.min()), int(places.max()))
        blocks = places >> self.shift
        edges = np.flatnonzero(np.concatenate([[True], blocks[1:] != blocks[:-1], [True]]))
        if _LEAST_MEAN_RUN * len(edges) < count:
            return blocks[edges[:-1]], edges
        return blocks, edges
