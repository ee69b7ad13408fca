"""Lines cut into cells, and which separator does that best."""

import csv
import functools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, compress, islice, takewhile
from typing import Literal, NamedTuple

from party.sources.cells.numbers import is_quantity, marks_of
from party.sources.cells.text import BLANKS, MISSING
from party.sources.cells.times import CLOCK, looks_like_time
from party.sources.files.lines import LONGEST_ROW

ALIGNED = " "
# No text holds this, so with it as the separator each line is one cell.
SINGLE = "\x1f"
# The most cells in a line.
WIDEST = 250_000

Kind = Literal["blank", "missing", "number", "time", "word"]

_CANDIDATES = ("\t", ";", "|", ",", ALIGNED, SINGLE)
_ALIGNED_CELL = re.compile(r'"([^"]*)"(?!\S)|(\S+)')
# By default the module refuses a cell of more than 128 kB.
csv.field_size_limit(max(csv.field_size_limit(), LONGEST_ROW))
_CLOCK = re.compile(CLOCK + r"\S*")


class Record(NamedTuple):
    line: int
    cells: list[str]

    @property
    def blank(self) -> bool:
        return not any(self.cells)

    @property
    def commented(self) -> bool:
        return self.cells[0].startswith("#") and self.cells[0] not in MISSING


@functools.lru_cache(maxsize=4096)
def kind_of(cell: str) -> Kind:
    if cell in MISSING:
        return "missing" if cell else "blank"
    return "number" if marks_of(cell) else "time" if looks_like_time(cell) else "word"


def is_value(cell: str) -> bool:
    return kind_of(cell) in ("number", "time")


def records(lines: Iterable[str], separator: str, first: int = 1) -> Iterator[Record]:
    """Trimmed cells, at least one a line. A quoted cell may run over several lines."""
    numbered = enumerate(lines, first)
    for number, line in numbered:
        if separator == ALIGNED:
            cells = (
                ["".join(c) for c in _ALIGNED_CELL.findall(line)] if '"' in line else line.split()
            )
        elif '"' in line:
            more = () if line.startswith("#") else (text + "\n" for _, text in numbered)
            reader = csv.reader(
                chain([line + "\n"], more), delimiter=separator, skipinitialspace=True
            )
            try:
                cells = next(reader)
            except csv.Error:
                cells = [line]
        else:
            cells = line.split(separator, WIDEST)
        yield Record(number, [cell.strip(BLANKS) for cell in cells] or [""])


def with_clock_joined(record: Record) -> Record:
    """In aligned text, a date and the clock after it may be one column."""
    cells = record.cells
    for place in range(1, len(cells)):
        if _CLOCK.fullmatch(cells[place]) and kind_of(cells[place - 1]) == "time":
            joined = f"{cells[place - 1]} {cells[place]}"
            return Record(record.line, [*cells[: place - 1], joined, *cells[place + 1 :]])
    return record


def with_names_joined(sample: Sequence[Record], lines: Sequence[str]) -> list[Record]:
    """In aligned text, a name may hold single spaces if wider gaps lie between the names."""
    widths = Counter(len(record.cells) for record in sample if any(map(is_value, record.cells)))
    width = max(widths, key=widths.__getitem__, default=0)
    top = list(takewhile(lambda r: len(r.cells) != width or r.blank, sample))
    found = list(sample)
    if len(top) < len(sample) and any(map(is_value, sample[len(top)].cells)):
        for place, record in enumerate(top):
            names = re.split(r"\s{2,}", lines[record.line - 1].strip())
            if 1 < len(names) == width and not record.commented:
                found[place] = Record(record.line, names)
    return found


def detect_separator(lines: Sequence[str], decimal: str | None) -> tuple[str, bool]:
    """The one that leaves the most text in numbers and times; and whether that was a toss-up."""
    if lines and (stated := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.ASCII)):
        return stated[1] if stated[1].isascii() else ",", False
    text = [line for line in lines if line.strip() and not line.startswith("#")][:600]
    scores = {separator: _score(text, separator) for separator in _CANDIDATES}
    best = max(scores, key=scores.__getitem__)
    if best == ALIGNED:
        best = next((s for s in _CANDIDATES[:4] if scores[s] and _is_headed(text, s)), best)
    later = text[len(text) // 2 :]
    others = (line for line in later if not _is_one_cell(line.strip()))
    if best not in (",", ALIGNED) or any(islice(others, len(later) // 10, None)):
        return best, False
    # Each line is one number or time, like 1,5 or 1 234, though it may also be two.
    whole = [_is_one_cell(line.strip()) for line in text]
    rows = [next(records([line], best)).cells for line in text]
    above, body = rows[: whole.index(True)], list(compress(rows, whole))
    if (decimal, best) == (",", ","):
        return SINGLE, False
    if above and 1 < len(above[-1]) == Counter(map(len, body)).most_common(1)[0][0]:
        # A comma with a space after it, in the header alone, may be part of one name.
        return best, best == "," and decimal is None and ", " in text[len(above) - 1]
    if len(set(map(len, body))) > 1:
        return SINGLE, False
    if [cells[0] for cells in body] == [str(row + 1) for row in range(len(body))]:
        return best, False
    if above or any(re.match(r"0\d", cells[-1]) for cells in body):
        return SINGLE, False
    return best, decimal is None and best == ","


def _is_one_cell(line: str) -> bool:
    return is_value(line) or is_quantity(line) or line in MISSING


def _is_headed(lines: Sequence[str], separator: str) -> bool:
    """Whether a row of names is followed by nothing but rows of its own width."""
    rows = [record.cells for record in records(lines, separator)]
    even = takewhile(lambda cells: len(cells) == len(rows[-1]), reversed(rows))
    names = (all(kind_of(cell) in ("word", "blank") for cell in cells) for cells in even)
    return any(map(is_value, rows[-1])) and any(names)


def _score(lines: Sequence[str], separator: str) -> float:
    if separator == SINGLE:
        return 0.001  # Better than a separator that does not occur.
    if not any(separator in line for line in lines[-60:]):
        return 0
    rows = [record.cells for record in islice(records(lines, separator), 600)]
    rows = [cells for cells in rows if any(cells)][-min(60, len(rows) // 2 + 1) :]
    if not rows:
        return 0
    width, count = Counter(map(len, rows)).most_common(1)[0]
    if width == 1:
        return 0
    cells = [cell for row in rows for cell in row[:40]]
    words = sum(len(cell) for cell in cells if kind_of(cell) == "word" and not is_quantity(cell))
    share = 1 - words / sum(map(len, cells)) if any(cells) else 0
    # Numbers inside a cell of prose are no reason to cut at every space.
    weight = 0.9 if separator == ALIGNED else 1
    return weight * (share + 0.01) * (0.5 + 0.5 * count / len(rows))
