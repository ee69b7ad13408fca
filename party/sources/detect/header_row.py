"""Which of the rows above the data names the columns, if any does."""

import re
from collections.abc import Sequence

from party.sources.detect.records import Record, is_value, kind_of
from party.sources.detect.shape import Shape, is_units
from party.sources.names import tidy

_COMMENT_MARKS = ("#", "%", "//", "!", ";")


class HeaderFinder:
    """Chooses the header. Afterwards `doubt` says why that deserves a warning, if it does."""

    def __init__(self, rows: Sequence[Record], shape: Shape, aligned: bool) -> None:
        self._rows, self._shape, self._aligned = rows, shape, aligned
        self.doubt: str | None = None

    def names_in(self, record: Record) -> list[str]:
        cells = [re.sub("^'(.*)'$", r"\1", cell) for cell in record.cells]
        if cells[0] in _COMMENT_MARKS:
            return cells[1:] if len(cells) > self._shape.width else cells
        return [cells[0].lstrip("# "), *cells[1:]] if record.commented else cells

    def find(self, wanted: Sequence[str]) -> Record | None:
        """`wanted` are the columns that the user named, which are the best evidence."""
        if named := self._holding(wanted):
            return named
        rows, shape, start = self._rows, self._shape, self._data_start()
        candidates = [r for r in rows[:start] if self._covers(r) and not shape.is_all_missing(r)]
        if start == len(rows):
            return next((record for record in candidates if not record.commented), rows[0])
        if candidates:
            return self._best(candidates)
        first, below = rows[start], rows[start + 1 : start + 20]
        if (numbered := self._has_numbers_for_names(first, below)) or shape.tally(first)[1]:
            self.doubt = None if numbered and first.cells[0] != "0" else "though it holds numbers"
            return first
        if first.cells == ["0"] and below and all("." in row.cells[0] for row in below):
            line = first.line
            self.doubt = (
                f"the 0 on line {line} is read as data; if it is the column's name, as pandas "
                f"writes it, give --header {line}; if not, --header 0 ends this warning"
            )
        return None

    def _covers(self, record: Record) -> bool:
        """Whether the row has a name for most columns. R's header is one cell short."""
        cells, width, filled = self.names_in(record), self._shape.width, len(self._shape.filled)
        if len(cells) < self._shape.used - 1:
            return False
        if record.commented and not self._shape.used <= len(cells) <= width:
            return False
        if (self._aligned and len(cells) > width) or re.match("sep=|```", cells[0]):
            return False
        named = sum(map(bool, cells))
        if named == 1 and cells[0] and len(cells) > 1 and filled > 1:
            return False  # A title, padded with empty cells.
        return named >= min(max(filled - 1, 1), max(filled // 2, 2))

    def _holding(self, wanted: Sequence[str]) -> Record | None:
        names = {tidy(name).casefold() for name in wanted}
        if all(name.isdecimal() and int(name) < self._shape.width for name in names):
            return None
        for record in self._rows[:200]:
            cells = {tidy(cell).casefold() for cell in self.names_in(record)}
            if names <= cells and self._covers(record):
                is_cell = self._shape.is_data(record) and not all(map(is_value, names))
                return None if is_cell else record
        return None

    def _best(self, candidates: list[Record]) -> Record:
        """Units and the names of groups lie next to the header, and have repeats or gaps."""

        def distinct(record: Record) -> int:
            return min(len(set(self.names_in(record)) - {""}), self._shape.width)

        def is_bracketed(record: Record) -> bool:
            return all(cell[0] in "[(-=" for cell in record.cells if cell)

        plain = [r for r in candidates if not r.commented and not is_bracketed(r)] or candidates
        fullest = max(map(distinct, plain))
        plain = [record for record in plain if distinct(record) == fullest]
        names = [r for r in plain if not is_units(r) and not self._shape.is_spoilt_data(r)]
        best = (names or plain[:1])[-1]
        if not best.commented and any(record.line == best.line - 1 for record in plain):
            self.doubt = "though the line above it could be"
        return best

    def _data_start(self) -> int:
        """Lines like `Elevation,120` pass for data, but a header that follows gives them away."""
        rows, shape = self._rows, self._shape

        def next_data(first: int) -> int:
            return next(
                (at for at in range(first, len(rows)) if shape.is_data(rows[at])), len(rows)
            )

        start = next_data(0)
        reach = start + 60 + sum(len(row.cells) != shape.width for row in rows)
        for place in range(start + 1, min(reach, len(rows) - 1) if shape.width > 1 else 0):
            row = rows[place]
            values, words = shape.tally(row)
            if values or not words or not self._covers(row) or row.commented:
                continue
            above = [record.cells for record in rows[start:place] if shape.is_data(record)]
            labelled = all(kind_of(cells[0]) == "word" for cells in above)
            short = all(sum(map(bool, cells)) < sum(map(bool, row.cells)) - 1 for cells in above)
            narrow = all(len(cells) < shape.used for cells in above)
            if short or narrow or (labelled and 0 in shape.values):
                return next_data(place)
            # A table of one row may describe the station, above the table of its readings.
            summary = len(above) == 1 and all(row.cells != other.cells for other in rows[:start])
            if (labelled or summary) and row.line > rows[place - 1].line + 1:
                self.doubt = "and the lines above it are passed over"
                return next_data(place)
        return start

    @staticmethod
    def _has_numbers_for_names(record: Record, below: Sequence[Record]) -> bool:
        """0,1,2 as pandas writes them, or a run of years."""
        if record.cells == ["", "0"]:
            return all(row.cells[0] for row in below)
        cells = [cell for cell in record.cells if kind_of(cell) == "number"]
        if len(cells) < 2 or not all(re.fullmatch("[0-9]{1,4}", cell) for cell in cells):
            return False
        first = int(cells[0])
        if list(map(int, cells)) != list(range(first, first + len(cells))):
            return False
        fractions = any("." in cell for row in below for cell in row.cells[1:])
        return 1800 <= first <= 2200 or (first == 0 and (fractions or not record.cells[0]))
