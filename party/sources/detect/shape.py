"""What a row of data is like, judged from the later rows of a sample."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

from party.sources.cells.numbers import is_quantity
from party.sources.detect.records import Kind, Record, is_value, kind_of

_UNIT = re.compile(
    r"[\[(].*[\])]|[-=_:+ ]+|.{0,6}[%°µ²³].{0,6}|\w{1,4}/\w{1,4}|deg.{0,8}|\d+[sdn]|units?"
    r"|[kcmnu]?(?:m|g|s|v|w|a|l|pa|hz|wh|bar)|hpa|mb|pp[mb]|utc|sec|min|ft|kt|mph|db|[cfk]|ps[ui]"
    r"|y+-m+-d+.*|yr|mo|dy|hr|mn|ts|rn|avg|smp|tot|eur|usd|celsius|percent|(?:met(?:re|er)|second)s?",
    re.IGNORECASE,
)
_BURIED_NUMBER = re.compile(r"(?<![\w.,^-])-?(?:\d+[.,]\d|\d{2,}\b)")
# A row is judged by so many of its first cells, and any further column by one cell.
_JUDGED = 2048


def is_units(record: Record) -> bool:
    cells = [cell.lstrip("# ") for cell in record.cells if cell.lstrip("# ")]
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) >= len(cells)


class Shape:
    """The width of a row, and which of its cells hold numbers or times."""

    def __init__(self, rows: Sequence[Record], missing: Iterable[str]) -> None:
        given = (text.rpartition("=")[2] for text in missing)
        self.spelled_missing = frozenset(
            word.strip() for text in given for word in [text, *text.split(",")]
        )
        self._missing = set(self.spelled_missing)
        # Numbers with units count as numbers only where there are no others: 10m may be a name.
        self._units = False
        plain = [record for record in rows if not record.commented]
        plain = plain if len(plain) > 1 else list(rows)
        valued = [record for record in plain if any(map(is_value, record.cells))] or plain[-1:]
        later = valued[len(valued) // 2 :] if len(valued) > 6 else valued[len(valued) > 1 :]
        widths = Counter(len(record.cells) for record in later)
        self.width = max(widths, key=lambda width: (widths[width], width), default=1)
        # By position: the columns of numbers or times, and the columns that hold anything.
        self.values: dict[int, Kind] = {}
        self.filled: set[int] = set()
        body = [record.cells for record in later if len(record.cells) == self.width]
        for place, cells in enumerate(zip(*body[:: len(body) // 40 + 1], strict=True)):
            kinds = Counter(map(self._kind, cells if place < _JUDGED else cells[-1:]))
            kind: Kind = "time" if kinds["time"] > kinds["number"] else "number"
            if kinds[kind] + kinds["missing"] >= max(kinds["word"], 1):
                self.values[place] = kind
            if any(cells):
                self.filled.add(place)
        if not self.values and body:
            self._units = True
            self.values = {p: "number" for p, cell in enumerate(body[-1]) if is_quantity(cell)}
        # The width without the empty cells at the end.
        self.used = max(self.filled, default=self.width - 1) + 1
        # A word that fills a column's first rows is not a stack of headers.
        top = Counter(pair for record in plain[:12] for pair in self._in_values(record))
        self._missing |= {cell for (_, cell), count in top.items() if count > 2}

    def tally(self, record: Record) -> tuple[int, int]:
        """In the columns of values: the cells that are such values, and those that are words."""
        kinds = [(self._kind(cell), self.values[place]) for place, cell in self._in_values(record)]
        return sum(got == kind for got, kind in kinds), sum(got == "word" for got, _ in kinds)

    def is_data(self, record: Record) -> bool:
        values, words = self.tally(record)
        comment = record.commented and (0 in self.values or len(record.cells) != self.width)
        return not comment and values >= max(words, 1)

    def is_all_missing(self, record: Record) -> bool:
        kinds = {self._kind(cell) for _, cell in self._in_values(record)}
        return bool(kinds) and kinds <= {"blank", "missing"} and not record.commented

    def is_spoilt_data(self, record: Record) -> bool:
        """Like `about 12.5`: no header and no units, but a cell to complain of."""
        cells = [cell for _, cell in self._in_values(record)]
        spoilt = all(_BURIED_NUMBER.search(cell) and not _UNIT.fullmatch(cell) for cell in cells)
        return bool(cells) and spoilt and len(record.cells) == self.width and not record.commented

    def _kind(self, cell: str) -> Kind:
        kind = "number" if self._units and is_quantity(cell) else kind_of(cell)
        return "missing" if kind == "word" and cell in self._missing else kind

    def _in_values(self, record: Record) -> list[tuple[int, str]]:
        return [
            (place, cell)
            for place, cell in enumerate(record.cells[:_JUDGED])
            if place in self.values
        ]
