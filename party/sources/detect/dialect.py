"""How the lines of a text are cut into cells, and how that is detected."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, takewhile
from typing import NamedTuple

from party.source_options import SourceOptions
from party.sources.cells.numbers import is_quantity
from party.sources.cells.spellings import CLOCK
from party.sources.cells.text import MISSING
from party.sources.detect.records import (
    ALIGNED,
    ONE_COLUMN,
    Record,
    is_value,
    kind_of,
    split_lines,
)
from party.sources.notices import Notice

# On a tie, the earlier separator wins.
_PUNCTUATION = ("\t", ";", "|", ",")
_CANDIDATES = (*_PUNCTUATION, ALIGNED, ONE_COLUMN)
_SEPARATOR_NAMES = {"\t": "tab", ALIGNED: "space", ONE_COLUMN: "none (one column)"}
_CLOCK_CELL = re.compile(CLOCK + r"\S*")

_LINES_TRIED = 600
# A separator is scored on the last of those lines, which lie below any titles.
_ROWS_SCORED = 60
_CELLS_SCORED = 40
_HEADER_LINES = 50
# One column is better only than a separator that does not occur.
_ONE_COLUMN_SCORE = 0.001
# Numbers inside a cell of prose are no reason to cut at every space.
_ALIGNED_WEIGHT = 0.9


@dataclass(frozen=True)
class Dialect:
    """How a text becomes cells."""

    # None stands for UTF-8, with any invalid byte read as cp1252.
    encoding: str | None
    separator: str
    # In aligned text, whether a date and the clock after it are one column.
    joins_clock: bool = False
    # Whether a space may come between a separator and a quote, which Arrow cannot read.
    spaced_quotes: bool = False
    notices: tuple[Notice, ...] = ()

    def records(self, lines: Iterable[str], first: int = 1) -> Iterator[Record]:
        records = split_lines(lines, self.separator, first)
        return map(_with_clock_joined, records) if self.joins_clock else records

    def first_records(self, lines: Sequence[str]) -> list[Record]:
        """Cut the first lines of a text, which may hold a header whose names have spaces."""
        records = list(self.records(lines))
        return _with_names_joined(records, lines) if self.separator == ALIGNED else records

    def describe(self) -> dict[str, str]:
        separator = _SEPARATOR_NAMES.get(self.separator, self.separator)
        return {"encoding": self.encoding or "utf-8", "separator": separator}


class _SeparatorChoice(NamedTuple):
    separator: str
    # False if each line could as well be one number with a decimal comma.
    sure: bool = True


def detect_dialect(
    lines: Sequence[str], encoding: str | None, options: SourceOptions, label: str
) -> Dialect:
    """Detect the dialect from a text's first lines. The options override what they name."""
    if options.separator:
        separator, sure = options.separator, True
    else:
        from_header = lines[max((options.header or 1) - 1, 0) :]
        separator, sure = _choose_separator(from_header, options.decimal)
    notices = []
    if not sure:
        text = (
            f"{label}: lines like {lines[-1].strip()!r} are read as two columns; if each is "
            "one number, give --decimal ','; if not, --separator ',' ends this warning"
        )
        notices.append(Notice(text))
    return Dialect(
        encoding,
        separator,
        joins_clock=separator == ALIGNED and _has_one_name_for_date_and_clock(lines),
        spaced_quotes=any(f'{separator} "' in line for line in lines),
        notices=tuple(notices),
    )


def _choose_separator(lines: Sequence[str], decimal: str | None) -> _SeparatorChoice:
    """Choose the separator that leaves the most text in numbers and times."""
    if lines and (stated := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.ASCII)):
        return _SeparatorChoice(stated[1] if stated[1].isascii() else ",")
    lines = [line for line in lines if line.strip() and not line.startswith("#")][:_LINES_TRIED]
    scores = {separator: _score(lines, separator) for separator in _CANDIDATES}
    best = max(scores, key=scores.__getitem__)
    if best == ALIGNED:
        # Cells of prose score badly, but a header over even rows shows their separator.
        headed = (mark for mark in _PUNCTUATION if scores[mark] and _has_even_table(lines, mark))
        best = next(headed, ALIGNED)
    if best in (",", ALIGNED) and _are_single_values(lines[len(lines) // 2 :]):
        return _one_column_or_two(lines, best, decimal)
    return _SeparatorChoice(best)


def _score(lines: Sequence[str], separator: str) -> float:
    """Score a separator by the share of text that it leaves in values, and by even rows."""
    if separator == ONE_COLUMN:
        return _ONE_COLUMN_SCORE
    if not any(separator in line for line in lines[-_ROWS_SCORED:]):
        return 0
    rows = [record.cells for record in split_lines(lines, separator) if not record.blank]
    rows = rows[-min(_ROWS_SCORED, len(rows) // 2 + 1) :]
    if not rows:
        return 0
    width, rows_of_width = Counter(map(len, rows)).most_common(1)[0]
    if width == 1:
        return 0
    cells = [cell for row in rows for cell in row[:_CELLS_SCORED]]
    words = [cell for cell in cells if kind_of(cell) == "word" and not is_quantity(cell)]
    value_share = 1 - sum(map(len, words)) / sum(map(len, cells)) if any(cells) else 0
    evenness = 0.5 + 0.5 * rows_of_width / len(rows)
    weight = _ALIGNED_WEIGHT if separator == ALIGNED else 1
    # The small addition lets evenness decide for a table that is all words.
    return weight * (value_share + 0.01) * evenness


def _has_even_table(lines: Sequence[str], separator: str) -> bool:
    """Return whether a row of names is followed by nothing but rows of its own width."""
    rows = [record.cells for record in split_lines(lines, separator)]
    even_rows = takewhile(lambda cells: len(cells) == len(rows[-1]), reversed(rows))
    has_names = any(all(kind_of(cell) in ("word", "blank") for cell in row) for row in even_rows)
    return has_names and any(map(is_value, rows[-1]))


def _is_single_value(line: str) -> bool:
    line = line.strip()
    return is_value(line) or is_quantity(line) or line in MISSING


def _are_single_values(lines: Sequence[str]) -> bool:
    """Return whether nine lines in ten could each be one cell, like `1,5` or `1 234`."""
    others = (line for line in lines if not _is_single_value(line))
    allowed = len(lines) // 10
    return len(list(islice(others, allowed + 1))) <= allowed


def _one_column_or_two(
    lines: Sequence[str], separator: str, decimal: str | None
) -> _SeparatorChoice:
    """Decide whether lines like `1,5` are one number each, or two."""
    if separator == decimal == ",":
        return _SeparatorChoice(ONE_COLUMN)
    comma_may_be_decimal = separator == "," and decimal is None
    above = list(takewhile(lambda line: not _is_single_value(line), lines))
    rows = [_cells_of(line, separator) for line in lines if _is_single_value(line)]
    widths = Counter(map(len, rows))
    if above and 1 < len(_cells_of(above[-1], separator)) == widths.most_common(1)[0][0]:
        # The header has a name for each. But a comma and a space may be part of one name.
        return _SeparatorChoice(separator, sure=not (comma_may_be_decimal and ", " in above[-1]))
    if len(widths) > 1:
        return _SeparatorChoice(ONE_COLUMN)
    if all(cells[0] == str(number) for number, cells in enumerate(rows, 1)):
        return _SeparatorChoice(separator)
    has_leading_zeros = any(re.match(r"0\d", cells[-1]) for cells in rows)
    if above or has_leading_zeros:
        return _SeparatorChoice(ONE_COLUMN)
    return _SeparatorChoice(separator, sure=not comma_may_be_decimal)


def _cells_of(line: str, separator: str) -> list[str]:
    return next(split_lines([line], separator)).cells


def _with_clock_joined(record: Record) -> Record:
    """Make one cell of a date and the clock after it."""
    cells = record.cells
    for place in range(1, len(cells)):
        if _CLOCK_CELL.fullmatch(cells[place]) and kind_of(cells[place - 1]) == "time":
            joined = f"{cells[place - 1]} {cells[place]}"
            return Record(record.line, [*cells[: place - 1], joined, *cells[place + 1 :]])
    return record


def _has_one_name_for_date_and_clock(lines: Sequence[str]) -> bool:
    """Say if aligned rows have a date and a clock, and the header has one name for the two."""
    joined_widths: Counter[int] = Counter()
    header_widths = set()
    for record in split_lines(lines, ALIGNED):
        joined = _with_clock_joined(record)
        if joined != record:
            joined_widths[len(joined.cells)] += 1
        elif record.line <= _HEADER_LINES:
            names = record.cells[1:] if record.cells[0] == "#" else record.cells
            header_widths.add(len(names))
    if not joined_widths:
        return False
    width = joined_widths.most_common(1)[0][0]
    return width > 1 and width in header_widths and width + 1 not in header_widths


def _with_names_joined(records: list[Record], lines: Sequence[str]) -> list[Record]:
    """Let a name in aligned text hold single spaces, if wider gaps lie between the names."""
    widths = Counter(len(record.cells) for record in records if any(map(is_value, record.cells)))
    width = max(widths, key=widths.__getitem__, default=0)
    top = list(takewhile(lambda record: len(record.cells) != width or record.blank, records))
    rest = records[len(top) :]
    if not rest or not any(map(is_value, rest[0].cells)):
        return records
    for place, record in enumerate(top):
        names = re.split(r"\s{2,}", lines[record.line - 1].strip())
        if 1 < len(names) == width and not record.commented:
            top[place] = Record(record.line, names)
    return top + rest
