"""The first cells of a table's columns, and as many more as a question about them takes."""

from collections.abc import Iterator, Sequence

import pyarrow as pa

from party.source_options import SourceOptions
from party.sources.cells.numbers import marks_of
from party.sources.cells.text import MISSING, STATES, among, is_text, lengths, trimmed
from party.sources.table import Batch, Table

SAMPLE_ROWS = 1000


class Samples:
    """Samples each column once. Those of `names` that are text are sampled in one pass."""

    def __init__(self, table: Table, options: SourceOptions, names: Sequence[str]) -> None:
        self.table, self.options = table, options
        self._extra = self._extra_missing()
        self._samples: dict[str, pa.Array] = {}
        self._heads: dict[str, pa.Array] = {}
        # For a column that has only spellings of missing, whether they are those of numbers.
        self._marked: dict[str, bool] = {}
        self._take_samples([name for name in names if is_text(table.type_of(name))])

    def sample(self, name: str) -> pa.Array:
        """The first cells of a column that are not missing, as text."""
        if name not in self._samples:
            self._take_samples([name])
        return self._samples[name]

    def head(self, names: Sequence[str]) -> Batch:
        """The first rows of these columns, as they are."""
        self._take_samples([name for name in names if name not in self._heads])
        rows = min(len(self._heads[name]) for name in names)
        return Batch({n: self._heads[n][:rows] for n in names}, rows, lambda _: self.table.label)

    def batches(self, names: Sequence[str]) -> Iterator[Batch]:
        """As much of these columns as can be read now."""
        for batch in self.table.batches(list(names), {}):
            yield batch
            if not self.table.can_look_on():
                return

    def _extra_missing(self) -> dict[str | None, set[str]]:
        """The user's spellings, by the column that each is for, or under None if for all."""
        extra: dict[str | None, set[str]] = {}
        for item in self.options.missing or ():
            column, equals, value = item.partition("=")
            found = self.table.names.matches(column) if equals else []
            name, item = (found[0], value) if len(found) == 1 else (None, item)
            several = [] if marks_of(item) else item.split(",")
            extra.setdefault(name, set()).update(text.strip() for text in [item, *several])
        return extra

    def _extra_for(self, name: str) -> frozenset[str]:
        return frozenset(self._extra.get(None, set()) | self._extra.get(name, set()))

    def _present(self, name: str, cells: pa.Array) -> pa.Array:
        cells = trimmed(cells.cast(pa.string()))
        absent = among(cells, MISSING | self._extra_for(name))
        if absent.all() and lengths(cells).any():
            self._marked[name] = not among(cells, STATES).any()
        return cells.filter(~absent)

    def _take_samples(self, names: Sequence[str]) -> None:
        found: dict[str, list[pa.Array]] = {name: [] for name in names}
        seen = 0
        for batch in self.batches(names) if names else ():
            for name in names:
                found[name].append(batch.columns[name][: SAMPLE_ROWS - seen])
            if (seen := seen + batch.length) >= SAMPLE_ROWS:
                break
        for name, pieces in found.items():
            if len({piece.type for piece in pieces}) != 1:
                pieces = [pa.array([], pa.string()), *(piece.cast(pa.string()) for piece in pieces)]
            self._heads[name] = pa.concat_arrays(pieces)
            self._samples[name] = self._present(name, self._heads[name])
        empty = [name for name in names if not len(self._samples[name])]
        if seen >= SAMPLE_ROWS and empty:
            for batch in self.batches(empty):
                for name in empty:
                    self._samples[name] = self._present(name, batch.columns[name])[:SAMPLE_ROWS]
                empty = [name for name in empty if not len(self._samples[name])]
                if not empty:
                    break

    def look_on(self, name: str) -> Iterator[pa.Array]:
        """Like `sample`, for as much of the column as can be read now."""
        return (self._present(name, batch.columns[name]) for batch in self.batches([name]))
