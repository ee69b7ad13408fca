"""Lines cut into cells, and the kind of each cell."""

import functools
import re
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple, TypeAlias

from party.sources.cells.numbers import decimal_marks_of, without_footnote
from party.sources.cells.text import BLANKS, MISSING
from party.sources.cells.times import looks_like_time

# As a separator, this stands for any run of spaces.
ALIGNED = " "
# No text holds this, so with it as the separator each line is one cell.
ONE_COLUMN = "\x1f"
MOST_CELLS_IN_LINE = 250_000

CellKind: TypeAlias = Literal["blank", "missing", "number", "time", "word"]

_ALIGNED_CELL = re.compile(r'"([^"]*)"(?!\S)|(\S+)')
_UP_TO_CLOSING_QUOTE = re.compile(r'(?:[^"]++|"")*+"')


class Record(NamedTuple):
    """The trimmed cells of one line, or of several if a quoted cell runs over them."""

    line: int
    cells: list[str]

    @property
    def blank(self) -> bool:
        return not any(self.cells)

    @property
    def commented(self) -> bool:
        """Whether it starts with #, other than in a missing cell such as #N/A."""
        return self.cells[0].startswith("#") and self.cells[0] not in MISSING

    @property
    def text(self) -> str:
        return " ".join(self.cells).strip()

    def cell(self, place: int) -> str:
        """Return one cell, which is blank if the line is too short to have it."""
        return self.cells[place] if place < len(self.cells) else ""


@functools.lru_cache(maxsize=4096)
def kind_of(cell: str) -> CellKind:
    if not cell:
        return "blank"
    if cell in MISSING:
        return "missing"
    if decimal_marks_of(without_footnote(cell)):
        return "number"
    return "time" if looks_like_time(cell) else "word"


def is_value(cell: str) -> bool:
    return kind_of(cell) in ("number", "time")


def split_lines(lines: Iterable[str], separator: str, first: int = 1) -> Iterator[Record]:
    """Cut lines into records of at least one cell. `first` is the number of the first line."""
    numbered = enumerate(lines, first)
    later_lines = (line for _, line in numbered)
    for number, line in numbered:
        if '"' not in line:
            cells = line.split(None if separator == ALIGNED else separator, MOST_CELLS_IN_LINE)
        elif separator == ALIGNED:
            cells = [quoted or bare for quoted, bare in _ALIGNED_CELL.findall(line)]
        else:
            # A quote in a comment does not run on into the next line.
            cells = _split_quoted(line, separator, iter(()) if line[0] == "#" else later_lines)
        yield Record(number, [cell.strip(BLANKS) for cell in cells] or [""])


def _split_quoted(line: str, separator: str, later_lines: Iterator[str]) -> list[str]:
    """Cut a line that has quotes, taking in later lines while a quoted cell is still open.

    The standard `csv` module refuses a cell of over 128 kB, and its limit can only be raised for
    the whole program that imports us.
    """
    pattern = _cell_pattern(separator)
    cells: list[str] = []
    offset = 0
    while True:
        cell = pattern.match(line, offset)
        assert cell is not None
        if cell["closing"] == "" and (rest := _lines_to_closing_quote(later_lines)):
            line = "\n".join([line[offset:], *rest])
            offset = 0
            continue
        cells.append((cell["quoted"] or "").replace('""', '"') + cell["bare"])
        if cell.end() == len(line):
            return cells
        offset = cell.end() + len(separator)


@functools.cache
def _cell_pattern(separator: str) -> re.Pattern[str]:
    quoted = r'"(?P<quoted>(?:[^"]++|"")*+)(?P<closing>"?)'
    return re.compile(rf" *(?:{quoted})?(?P<bare>[^{re.escape(separator)}]*)")


def _lines_to_closing_quote(lines: Iterator[str]) -> list[str]:
    taken = []
    for line in lines:
        taken.append(line)
        if _UP_TO_CLOSING_QUOTE.match(line):
            break
    return taken
