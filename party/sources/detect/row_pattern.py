"""What a table's rows of data are like, learnt from the later lines of a sample."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from party.sources.cells.numbers import is_quantity
from party.sources.detect.records import CellKind, Record, is_value, kind_of

_ROWS_JUDGED = 40
# Any further column is judged by one cell, to bound the work on a very wide table.
_COLUMNS_JUDGED = 2048
# A word that comes so often among the first cells of a column is a placeholder, and no header.
_PLACEHOLDER_COUNT = 3
_TOP_ROWS = 12
# Something is common if it is in at least so many rows, and in one row of every so many.
_FEWEST_IF_COMMON = 3
_ROWS_PER_COMMON = 50
# Of no more rows than this, all but the first are needed to show the pattern.
_FEW_ROWS = 6


@dataclass(frozen=True)
class RowPattern:
    """The shape of a row of data."""

    # The usual number of cells, and that number without the cells at the end that stay empty.
    width: int
    used_width: int
    # The columns that hold anything.
    filled: frozenset[int]
    # The value columns: by position, those that hold numbers or times.
    values: Mapping[int, CellKind]
    # Words that stand for a missing cell, beyond the usual ones.
    missing: frozenset[str]
    # Whether cells like `21 °C` count as numbers. They do only if there are no plain numbers,
    # since `10m` may be a name.
    has_units: bool = False

    @cached_property
    def time_place(self) -> int | None:
        """The first column of times."""
        return next((place for place, kind in self.values.items() if kind == "time"), None)

    @cached_property
    def number_places(self) -> list[int]:
        return [place for place, kind in self.values.items() if kind == "number"]

    def kind_of(self, cell: str) -> CellKind:
        """Return the kind of a cell in this table."""
        kind = kind_of(cell)
        if kind != "word":
            return kind
        if cell in self.missing:
            return "missing"
        return "number" if self.has_units and is_quantity(cell) else "word"

    def value_cells(self, record: Record) -> list[str]:
        """Return the cells that a line has in the value columns."""
        cells = record.cells[:_COLUMNS_JUDGED]
        return [cell for place, cell in enumerate(cells) if place in self.values]

    def with_placeholders(self, lines: Sequence[Record]) -> "RowPattern":
        """Also take as missing any word that fills the top of a value column, such as `ND`.

        Those rows would otherwise pass for a stack of headers.
        """
        top = [line for line in lines if not line.commented][:_TOP_ROWS]
        counts = Counter(pair for line in top for pair in enumerate(self.value_cells(line)))
        repeated = {cell for (_, cell), count in counts.items() if count >= _PLACEHOLDER_COUNT}
        return replace(self, missing=self.missing | repeated)


def learn_row_pattern(lines: Sequence[Record], missing_options: Iterable[str]) -> RowPattern:
    """Learn the pattern from lines that are not blank. Those at the top may be anything."""
    missing = _missing_words(missing_options)
    rows = _lines_with_values(lines)
    later = _later_half(rows)
    width = _usual_width(later, rows)
    body = [row.cells[:width] for row in later if has_width(row.cells, width)]
    values: dict[int, CellKind] = {}
    filled = set()
    for place, cells in enumerate(zip(*body[:: len(body) // _ROWS_JUDGED + 1], strict=True)):
        if kind := _column_kind(cells if place < _COLUMNS_JUDGED else cells[-1:], missing):
            values[place] = kind
        if any(cells):
            filled.add(place)
    has_units = not values and bool(body)
    if has_units:
        values = {place: "number" for place, cell in enumerate(body[-1]) if is_quantity(cell)}
    used_width = max(filled, default=width - 1) + 1
    return RowPattern(width, used_width, frozenset(filled), values, missing, has_units)


def is_common(count: int, rows: int) -> bool:
    """Return whether so many of the rows make something usual in a table, and not a fault."""
    return count >= max(_FEWEST_IF_COMMON, rows // _ROWS_PER_COMMON)


def has_width(cells: Sequence[str], width: int) -> bool:
    """Say if there are so many cells, apart from any words after them such as `Provisional`."""
    return len(cells) >= width and all(kind_of(cell) == "word" for cell in cells[width:])


def _missing_words(options: Iterable[str]) -> frozenset[str]:
    """Return the spellings in options like `ND`, `ND,NR` or `flow=ND`."""
    given = [option.rpartition("=")[2] for option in options]
    return frozenset(word.strip() for text in given for word in [text, *text.split(",")])


def _lines_with_values(lines: Sequence[Record]) -> list[Record]:
    uncommented = [line for line in lines if not line.commented]
    if len(uncommented) <= 1:
        uncommented = list(lines)  # The rows themselves start with #, as colours do.
    return [line for line in uncommented if any(map(is_value, line.cells))] or uncommented[-1:]


def _later_half(rows: list[Record]) -> list[Record]:
    """Drop the rows that may be details above the header. Of a few rows, drop just the first."""
    if len(rows) > _FEW_ROWS:
        return rows[len(rows) // 2 :]
    return rows[1:] or rows


def _usual_width(later: Sequence[Record], rows: Sequence[Record]) -> int:
    """Return the commonest width of the later rows, less any last word that many rows lack."""
    counts = Counter(len(row.cells) for row in later)
    width = max(counts, key=lambda width: (counts[width], width), default=1)
    # Details above the header are short too, but they start with a word.
    alike = [row for row in rows if is_value(row.cells[0]) == is_value(later[0].cells[0])]
    for shorter, count in Counter(len(row.cells) for row in alike).most_common(2):
        rest_is_words = all(has_width(row.cells, shorter) for row in later)
        if shorter < width and is_common(count, len(rows)) and rest_is_words:
            return shorter
    return width


def _column_kind(cells: Sequence[str], missing: frozenset[str]) -> CellKind | None:
    """Return "number" or "time" if the column holds at least as many of those as of words."""
    counts = Counter(
        "missing" if cell in missing and kind_of(cell) == "word" else kind_of(cell)
        for cell in cells
    )
    kind: CellKind = "time" if counts["time"] > counts["number"] else "number"
    return kind if counts[kind] + counts["missing"] >= max(counts["word"], 1) else None
