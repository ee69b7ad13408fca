"""Finds the block of data in a table's first lines, and then the header above it.

The header is the nearest of the lines above the block that best name its columns. A table that
has no such line has no header, unless the block's own first line names the columns with numbers.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from party.sources.cells.numbers import any_number
from party.sources.detect.classifier import LineClassifier, LineKind
from party.sources.detect.records import Record, is_value, kind_of
from party.sources.detect.row_pattern import RowPattern
from party.sources.names import tidy
from party.sources.notices import Notice
from protocol.wire.doubts import Doubt

# The kinds of line that have values where the rows have them.
_DATA_KINDS = (
    LineKind.ROW,
    LineKind.ANNOTATED_ROW,
    LineKind.TOTAL,
    LineKind.POSSIBLE_TOTAL,
    LineKind.WORD_FOR_TIME,
    LineKind.RAGGED,
)
_COMMENT_MARKS = ("#", "%", "//", "!", ";")
_UNIT = re.compile(
    r"[\[(].*[\])]|[-=_:+ ]+|.{0,6}[%°µ²³].{0,6}|\w{1,4}/\w{1,4}|\d+[sdn]|units?"
    r"|deg(?:ree\S*|.{0,8})"
    r"|[kcmnu]?(?:m|g|s|v|w|a|l|pa|hz|wh|bar)|hpa|mb|pp[mb]|utc|sec|min|ft|kt|mph|db|[cfk]|ps[ui]"
    r"|y+-m+-d+.*|yr|mo|dy|hr|mn|ts|rn|avg|smp|tot|eur|usd|celsius|kelvin|percent|hertz"
    r"|(?:met(?:re|er)|second|volt|ampere|watt|ohm|pascal|knot)s?"
    r"|feet|inches|\w{1,3} \w{1,3}-\d",
    re.IGNORECASE,
)
# A reading inside other text, as in `about 12.5`.
_BURIED_NUMBER = re.compile(r"(?<![\w.,^-])-?(?:\d+[.,]\d|\d{2,}\b)")
# How many lines of the rows' own width may pass for data above the header.
_MOST_DETAILS = 60
_LINES_SEARCHED_FOR_NAMES = 200
# With so many rows below it, a first line is odd if it lies so many of their ranges outside them.
_ROWS_FOR_RANGE = 20
_RANGES_OUTSIDE = 3
_COLUMNS_COMPARED = 60
_YEARS = range(1800, 2201)


class FoundHeader(NamedTuple):
    record: Record | None
    notice: Notice | None = None


class _Fitness(NamedTuple):
    """How well a line names the columns. Earlier fields count first, and more is better."""

    # It has no values beyond the end of the rows, as a line of an instrument's settings may.
    fits_columns: bool
    # It is no comment, legend, rule or line of bracketed units.
    is_plain: bool
    # Units, and the names of groups of columns, have repeats or gaps.
    distinct_names: int
    is_not_units: bool


class TopLines:
    """The first lines of a table that are not blank, each classified once."""

    def __init__(self, lines: Sequence[Record], pattern: RowPattern, aligned: bool) -> None:
        self._lines = lines
        self._aligned = aligned
        self._pattern = pattern.with_placeholders(lines)
        # Whether short rows are a fault or are usual here is not known yet.
        self._classifier = LineClassifier(self._pattern, fewest_cells=1, most_cells=pattern.width)
        self._kinds: dict[int, LineKind] = {}

    def is_data(self, line: Record) -> bool:
        return self._kind(line) in _DATA_KINDS and not self._classifier.is_mostly_words(line)

    def names_in(self, line: Record) -> list[str]:
        """Return a line's cells as names, without single quotes or the mark of a comment."""
        cells = [re.sub("^'(.*)'$", r"\1", cell) for cell in line.cells]
        if cells[0] in _COMMENT_MARKS:
            return cells[1:] if len(cells) > self._pattern.width else cells
        return [cells[0].lstrip("# "), *cells[1:]] if line.commented else cells

    def find_header(self, wanted: Sequence[str], label: str) -> FoundHeader:
        """Find the header. `wanted` are the columns that the user named."""
        if named := self._line_with_names(wanted):
            return FoundHeader(named)
        start, doubt = self._start_of_block()
        above, block = self._lines[:start], self._lines[start:]
        # What lies above a detail is part of the preamble too.
        last_detail = max((line.line for line in above if self.is_data(line)), default=0)
        candidates = [x for x in above if x.line > last_detail and self._could_be_header(x)]
        if not block:
            uncommented = (line for line in candidates if not line.commented)
            return FoundHeader(next(uncommented, above[0]))
        if not candidates:
            return self._header_in_block(block, label)
        header, has_rival = self._best_of(candidates)
        # Below details, the line above is most likely one more, such as `Units,V`.
        if has_rival and not last_detail:
            doubt = "though the line above it could be"
        return FoundHeader(header, _taken_for_header(label, header, doubt) if doubt else None)

    def lines_before_data(self, first: int, has_header: bool) -> Sequence[Record]:
        """Return the lines from line `first` on that come before the data, such as units."""
        below = [line for line in self._lines if line.line >= first]
        starts = (at for at, line in enumerate(below) if self._starts_data(line, has_header))
        start = next(starts, None)
        if start is None:
            return below[:1] if below and self.is_units(below[0]) else []
        while start and self._is_row_without_values(below, start - 1, has_header):
            start -= 1
        return below[:start]

    def is_units(self, line: Record) -> bool:
        """Say if at least half of what a line has over the rows' columns are units or rules."""
        cells = [cell.lstrip("# ") for cell in line.cells[: self._pattern.used_width]]
        cells = [cell for cell in cells if cell]
        return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) >= len(cells)

    def _kind(self, line: Record) -> LineKind:
        if line.line not in self._kinds:
            self._kinds[line.line] = self._classifier.classify(line)
        return self._kinds[line.line]

    def _start_of_block(self) -> tuple[int, str | None]:
        """Return where the block of data starts, and any doubt about that.

        Details such as `Elevation,120` pass for data. They are given away by a line of names that
        follows them, and by being unlike the rows.
        """
        lines, width = self._lines, self._pattern.width
        start = self._next_data(0)
        if width == 1:
            return start, None
        reach = start + _MOST_DETAILS + sum(len(line.cells) != width for line in lines)
        for place in range(start + 1, min(reach, len(lines) - 1)):
            names = lines[place]
            if not self._is_line_of_names(names):
                continue
            details = [line for line in lines[start:place] if self.is_data(line)]
            if self._are_unlike_rows(details, names):
                return self._next_data(place), None
            # A small table may describe the station, with a blank line below it.
            is_one_row = len(details) == 1 and all(names.cells != x.cells for x in lines[:start])
            follows_blank = names.line > lines[place - 1].line + 1
            is_small_table = is_one_row or _all_start_with_words(details)
            if follows_blank and is_small_table and not names.commented:
                return self._next_data(place), "and the lines above it are passed over"
        return start, None

    def _next_data(self, start: int) -> int:
        places = range(start, len(self._lines))
        return next((at for at in places if self.is_data(self._lines[at])), len(self._lines))

    def _is_line_of_names(self, line: Record) -> bool:
        kinds = set(map(self._pattern.kind_of, self._pattern.value_cells(line)))
        is_words = "word" in kinds and not kinds & {"number", "time"}
        return is_words and self._names_most_columns(line)

    def _are_unlike_rows(self, details: Sequence[Record], names: Record) -> bool:
        """Say if lines are all too sparse, too narrow or too wide, or have a word for a value."""
        used = self._pattern.used_width
        named = sum(map(bool, names.cells))
        return (
            all(sum(map(bool, line.cells)) < named - 1 for line in details)
            or all(len(line.cells) < used for line in details)
            or all(any(line.cells[max(used, len(names.cells)) :]) for line in details)
            or (0 in self._pattern.values and _all_start_with_words(details))
        )

    def _could_be_header(self, line: Record) -> bool:
        return self._names_most_columns(line) and self._kind(line) != LineKind.EMPTY_ROW

    def _names_most_columns(self, line: Record) -> bool:
        pattern, names = self._pattern, self.names_in(line)
        # R's header is one name short.
        fewest = pattern.used_width if line.commented else pattern.used_width - 1
        too_many = len(names) > pattern.width and (line.commented or self._aligned)
        if len(names) < fewest or too_many or names[0].startswith(("sep=", "```")):
            return False
        named = sum(map(bool, names))
        filled = len(pattern.filled)
        if named == 1 and names[0] and len(names) > 1 and filled > 1:
            return False  # It is a title, padded with empty cells.
        all_but_one, half = max(filled - 1, 1), max(filled // 2, 2)
        return named >= min(all_but_one, half)

    def _line_with_names(self, wanted: Sequence[str]) -> Record | None:
        """Return the first line that has all the names that the user gave."""
        names = {tidy(name).casefold() for name in wanted}
        if all(name.isdecimal() and int(name) < self._pattern.width for name in names):
            return None  # They may be positions.
        for line in self._lines[:_LINES_SEARCHED_FOR_NAMES]:
            cells = {tidy(cell).casefold() for cell in self.names_in(line)}
            if names <= cells and self._names_most_columns(line):
                is_row = self.is_data(line) and not all(map(is_value, names))
                return None if is_row else line
        return None

    def _best_of(self, candidates: Sequence[Record]) -> tuple[Record, bool]:
        """Return the nearest of the fittest, and whether the line above it is about as fit."""
        fitness = {line.line: self._fitness(line, candidates) for line in candidates}
        best = max(fitness.values())
        fittest = [line for line in candidates if fitness[line.line] == best]
        # If all look like units, the names are short ones like `t,v`, above their units.
        header = fittest[-1] if best.is_not_units else fittest[0]
        above = fitness.get(header.line - 1)
        has_rival = above is not None and above._replace(is_not_units=best.is_not_units) == best
        return header, has_rival and not header.commented

    def _fitness(self, line: Record, candidates: Sequence[Record]) -> _Fitness:
        names = self.names_in(line)[: max(self._pattern.used_width, 1)]
        is_bracketed = all(cell[0] in "[(-=" for cell in line.cells if cell)
        is_aside = line.commented and not self._stands_apart(line, candidates)
        return _Fitness(
            fits_columns=not any(map(is_value, line.cells[self._pattern.used_width :])),
            is_plain=not (is_aside or is_bracketed or _is_legend(line)),
            distinct_names=len(set(names) - {""}),
            is_not_units=not (self.is_units(line) or self._has_buried_readings(line)),
        )

    def _stands_apart(self, comment: Record, candidates: Sequence[Record]) -> bool:
        """Say if every candidate that is no comment lies above a blank line above this one."""
        numbers = {line.line for line in self._lines}
        uncommented = [line.line for line in candidates if not line.commented]
        if not uncommented:
            return False
        return any(number not in numbers for number in range(uncommented[-1], comment.line))

    def _header_in_block(self, block: Sequence[Record], label: str) -> FoundHeader:
        """Judge whether the block's first line names the columns, though it holds numbers."""
        first, rows = block[0], block[1:]
        is_numbering = _numbers_the_columns(first, rows[:_ROWS_FOR_RANGE])
        if is_numbering and first.cells[0] != "0":
            return FoundHeader(first)
        kinds = map(self._pattern.kind_of, self._pattern.value_cells(first))
        if is_numbering or "word" in kinds:
            return FoundHeader(first, _taken_for_header(label, first, "though it holds numbers"))
        if first.cells == ["0"] and rows and all("." in x.cells[0] for x in rows[:_ROWS_FOR_RANGE]):
            text = (
                f"{label}: the 0 on line {first.line} is read as data; if it is the column's name, "
                f"as pandas writes it, give --header {first.line}; if not, --header 0 ends this "
                "warning"
            )
            return FoundHeader(None, Notice(text))
        if self._lies_far_outside(first, rows):
            text = (
                f"{label}: line {first.line} is read as data, but its numbers lie far outside "
                f"those below; if it is not a row, give --header 0 --skip {first.line}; if it is, "
                "--header 0 ends this warning"
            )
            return FoundHeader(None, Notice(text, Doubt.COLUMN_NAMES))
        return FoundHeader(None)

    def _lies_far_outside(self, first: Record, rows: Sequence[Record]) -> bool:
        """Say if most of a line's numbers are far from their columns, as a station's codes are."""
        if len(rows) < _ROWS_FOR_RANGE or self._pattern.time_place is not None:
            return False
        places = self._pattern.number_places[:_COLUMNS_COMPARED]
        far = 0
        for place in places:
            number = any_number(first.cell(place))
            below = [x for row in rows if (x := any_number(row.cell(place))) is not None]
            if number is not None and below:
                low = min(below)
                high = max(below)
                far += max(low - number, number - high) > _RANGES_OUTSIDE * (high - low)
        if len(places) == 1:
            # One far number may be an outlier, unless it is also the only whole one.
            place = places[0]
            others_are_fractions = not any(row.cell(place).isdecimal() for row in rows)
            return far == 1 and first.cell(place).isdecimal() and others_are_fractions
        return 2 * far > len(places)

    def _starts_data(self, line: Record, has_header: bool) -> bool:
        if not self.is_data(line):
            return False
        # With no header, a line of another width that has words among its numbers is a title.
        kinds = map(self._pattern.kind_of, self._pattern.value_cells(line))
        return has_header or len(line.cells) == self._pattern.width or "word" not in kinds

    def _is_row_without_values(self, below: Sequence[Record], place: int, has_header: bool) -> bool:
        """Say if a line just above the first values is a row too, with missing or spoilt cells."""
        line = below[place]
        if len(line.cells) != self._pattern.width or line.commented:
            return False
        if self._kind(line) != LineKind.EMPTY_ROW:
            return has_header and self._has_buried_readings(line)
        marks = set(line.cells) - {""}
        if not has_header and len(marks) == 1 and kind_of(line.cells[0]) == "word":
            return False  # It is a title.
        # A dash is a column with no unit, unless the rows use it for a missing cell.
        is_dashes = not "".join(marks).strip("-")
        used_below = any(marks & set(row.cells) for row in below[place + 1 :])
        return not (place == 0 and is_dashes and not used_below)

    def _has_buried_readings(self, line: Record) -> bool:
        """Say if its value cells are all like `about 12.5`: a row to complain of, not to skip."""
        cells = self._pattern.value_cells(line)
        if not cells or len(line.cells) != self._pattern.width or line.commented:
            return False
        return all(_BURIED_NUMBER.search(cell) and not _UNIT.fullmatch(cell) for cell in cells)


def _taken_for_header(label: str, header: Record, doubt: str) -> Notice:
    return Notice(
        f"{label}: line {header.line} is taken for the header, {doubt}; "
        "if that is wrong, give --header with the right line, or 0 for none"
    )


def _all_start_with_words(lines: Sequence[Record]) -> bool:
    return all(kind_of(line.cells[0]) == "word" for line in lines)


def _is_legend(line: Record) -> bool:
    """Say if a line is prose that its commas happen to cut, as `SKY = cloud (0=none, 1=some)`."""
    return any(" = " in cell or cell.count("(") != cell.count(")") for cell in line.cells)


def _numbers_the_columns(line: Record, rows: Sequence[Record]) -> bool:
    """Return whether a line is 0,1,2 as pandas writes it, or a run of years."""
    if line.cells == ["", "0"]:
        return all(row.cells[0] for row in rows)
    cells = [cell for cell in line.cells if kind_of(cell) == "number"]
    if len(cells) < 2 or not all(re.fullmatch("[0-9]{1,4}", cell) for cell in cells):
        return False
    first = int(cells[0])
    if list(map(int, cells)) != list(range(first, first + len(cells))):
        return False
    rows_have_fractions = any("." in cell for row in rows for cell in row.cells[1:])
    return first in _YEARS or (first == 0 and (rows_have_fractions or not line.cells[0]))
