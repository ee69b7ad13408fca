"""Puts a source's rows on the grid of a profile's window. Both sides do it in the same way."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from party.sources.base import Chunk, Source, chunk_rows
from party.sources.notices import Notice
from protocol.arrays import Bools, Floats, Ints
from protocol.errors import OptionError
from protocol.limits import MAX_FILTER_CELLS
from protocol.mixing.fold import refuse_infinities
from protocol.profile import Profile
from protocol.wire.rows import Grid


class RowsInMemory(Source):
    """Rows that were taken from `origin`, and that stand in for it."""

    def __init__(self, origin: Source, rows: Chunk, notes: Iterable[str] = ()) -> None:
        self.info = origin.info.for_rows_in_memory(len(rows.values))
        self._rows = rows
        self._notices = [*origin.notices, *map(Notice, notes)]

    @property
    def notices(self) -> Sequence[Notice]:
        return self._notices

    def chunks(self) -> Iterator[Chunk]:
        step = chunk_rows(len(self.columns))
        return (self._rows[at : at + step] for at in range(0, len(self._rows.values), step))


class GridMeans:
    """Averages the rows that are nearest to each point of a grid, as `--every` does."""

    def __init__(self, grid: Grid, columns: tuple[str, ...]) -> None:
        if grid.length * len(columns) > MAX_FILTER_CELLS:
            raise OptionError(
                f"a profile's window is held in memory, so it may have at most "
                f"{MAX_FILTER_CELLS:,} cells; use fewer --columns, or a longer step"
            )
        self._grid = grid
        self._columns = columns
        shape = (grid.length, len(columns))
        # Each point sums its cells less the first, so equal cells have exactly their own mean.
        self._firsts: Floats = np.full(shape, np.nan)
        self._sums: Floats = np.zeros(shape)
        self._counts: Ints = np.zeros(shape, dtype=np.int64)
        # The points that any row is nearest to.
        self.present: Bools = np.zeros(grid.length, dtype=bool)

    def add(self, keys: Ints, values: Floats) -> None:
        """Take in some rows. Those that are nearest to a point beyond the grid are left out."""
        grid = self._grid
        places = (keys - grid.start + grid.step // 2) // grid.step
        inside = (places >= 0) & (places < grid.length)
        places, values = places[inside], values[inside]
        refuse_infinities(np.asarray(np.isinf(values).any(axis=0)), self._columns)
        self.present[places] = True
        for column, cells in enumerate(values.T):
            known = ~np.isnan(cells)
            self._add_cells(column, places[known], cells[known])

    def rows(self) -> Chunk:
        """Return a row for every point of the grid, with NaN where a column has no cell."""
        means = self._firsts + self._sums / np.maximum(self._counts, 1)
        return Chunk(means, self._grid.start + self._grid.step * np.arange(self._grid.length))

    def _add_cells(self, column: int, places: Ints, cells: Floats) -> None:
        firsts = self._firsts[:, column]
        new = np.isnan(firsts[places])
        firsts[places[new]] = cells[new]
        np.add.at(self._sums[:, column], places, cells - firsts[places])
        np.add.at(self._counts[:, column], places, 1)


def require_time_key(source: Source) -> None:
    """Refuse a source whose rows cannot be placed in a profile's windows."""
    if source.key_kind != "time":
        raise OptionError("a profile needs a key that is a time; name its column with --key")


def timed_chunks(source: Source) -> Iterator[tuple[Ints, Floats]]:
    """Yield the keys and the values of each chunk that has any rows."""
    for chunk in source.chunks():
        if chunk.keys is not None and len(chunk.keys):
            yield chunk.keys, chunk.values


def spelled_windows(profile: Profile, first: int, last: int) -> str:
    """Spell the time that the windows from `first` to `last` cover."""
    start, stop = (np.datetime64(number * profile.window, "us") for number in (first, last + 1))
    return " to ".join(
        str(np.datetime_as_string(end, unit="auto", timezone="UTC")) for end in (start, stop)
    )
