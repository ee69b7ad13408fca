"""The first cells of a table's columns, and as many more as a question about them takes."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import pyarrow as pa

from party.source_options import SourceOptions
from party.sources.cells.numbers import decimal_marks_of
from party.sources.cells.text import MISSING, STATES, among, is_text, lengths, trimmed
from party.sources.table import Batch, Table

SAMPLE_ROWS = 1000


class Samples:
    """Samples each column once. Those of `names` that are text are sampled in one pass."""

    def __init__(self, table: Table, options: SourceOptions, names: Sequence[str]) -> None:
        self.table = table
        self.options = options
        # The spellings that --missing gives for every column, and those for just one.
        self.missing_everywhere: set[str] = set()
        self.missing_by_column: dict[str, set[str]] = defaultdict(set)
        for option in options.missing or ():
            self._add_missing(option)
        self._samples: dict[str, pa.Array] = {}
        self._heads: dict[str, pa.Array] = {}
        # For a column with only missing cells, not all blank: whether any is like `unknown`.
        self.missing_as_states: dict[str, bool] = {}
        self.take_samples([name for name in names if is_text(table.type_of(name))])

    @property
    def sampled(self) -> list[str]:
        return list(self._samples)

    def sample(self, name: str) -> pa.Array:
        """Return the first cells of a column that are not missing, as text."""
        self.take_samples([name])
        return self._samples[name]

    def whole_column(self, name: str) -> Iterator[pa.Array]:
        """Yield the cells like `sample`, for as much of the column as can be read now."""
        return (self._present(name, batch.columns[name]) for batch in self.batches([name]))

    def head(self, names: Sequence[str]) -> Batch:
        """Return the first rows of these columns, as they are."""
        self.take_samples(names)
        rows = min(len(self._heads[name]) for name in names)
        columns = {name: self._heads[name][:rows] for name in names}
        return Batch(columns, rows, lambda _: self.table.label)

    def batches(self, names: Sequence[str]) -> Iterator[Batch]:
        """Yield as much of these columns as can be read now."""
        for batch in self.table.raw_batches(list(dict.fromkeys(names))):
            yield batch
            if not self.table.can_look_ahead():
                return

    def user_missing(self, name: str) -> frozenset[str]:
        """Return the spellings that --missing gives for a column."""
        return frozenset(self.missing_everywhere | self.missing_by_column[name])

    def take_samples(self, names: Sequence[str]) -> None:
        """Sample, in one pass, those of the columns that have not been sampled."""
        pieces: dict[str, list[pa.Array]] = {n: [] for n in names if n not in self._samples}
        if not pieces:
            return
        seen = 0
        for batch in self.batches(list(pieces)):
            for name, found in pieces.items():
                found.append(batch.columns[name][: SAMPLE_ROWS - seen])
            seen += batch.length
            if seen >= SAMPLE_ROWS:
                break
        for name, found in pieces.items():
            self._heads[name] = _concatenated(found)
            self._samples[name] = self._present(name, self._heads[name])
        if seen >= SAMPLE_ROWS:
            self._sample_further_down([name for name in pieces if not len(self._samples[name])])

    def _sample_further_down(self, empty: Sequence[str]) -> None:
        """Look for the first cells of columns whose first rows are all missing."""
        if not empty:
            return
        for batch in self.batches(empty):
            for name in empty:
                self._samples[name] = self._present(name, batch.columns[name])[:SAMPLE_ROWS]
            empty = [name for name in empty if not len(self._samples[name])]
            if not empty:
                return

    def _add_missing(self, option: str) -> None:
        """Take in an option like `-999`, `ND,NR` or `flow=ND`."""
        column, equals, value = option.partition("=")
        found = self.table.names.matches(column) if equals else []
        if len(found) == 1:
            spellings, text = self.missing_by_column[found[0]], value
        else:
            spellings, text = self.missing_everywhere, option
        spellings.add(text.strip())
        if not decimal_marks_of(text):
            spellings.update(word.strip() for word in text.split(","))

    def _present(self, name: str, cells: pa.Array) -> pa.Array:
        cells = trimmed(cells.cast(pa.string()))
        absent = among(cells, MISSING | self.user_missing(name))
        if absent.all() and lengths(cells).any():
            self.missing_as_states[name] = bool(among(cells, STATES).any())
        return cells.filter(~absent)


def _concatenated(pieces: Sequence[pa.Array]) -> pa.Array:
    """Join pieces of a column, as text if their types differ or there are none."""
    if len({piece.type for piece in pieces}) == 1:
        return pa.concat_arrays(pieces)
    texts = [piece.cast(pa.string()) for piece in pieces]
    return pa.chunked_array(texts, pa.string()).combine_chunks()
