"""Finds the header and the first row of data among titles, comments and units."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from party.source_options import SourceOptions
from party.sources.base import NoRowsError
from party.sources.formats.records import Kind, Record, is_value, kind_of
from party.sources.names import Names, tidy
from protocol.errors import SourceError

_UNIT = re.compile(
    r"[\[(].*[\])]|[-=_:+ ]+|.{0,6}[%°µ²³].{0,6}|\w{1,4}/\w{1,4}|deg.{0,8}|\d+[sdn]"
    r"|units?|y+-m+-d+.*"
    r"|[kcmnu]?(?:m|g|s|v|w|a|l|pa|hz|wh|bar)|hpa|mb|pp[mb]|utc|sec|min|ft|kt|mph|db|[cfk]|psu|psi"
    r"|yr|mo|dy|hr|mn|ts|rn|avg|smp|tot|eur|usd|celsius|percent|(?:metre|meter|second)s?",
    re.IGNORECASE,
)
_TOTAL = re.compile(
    r"(?:grand |sub)?(?:totals?|totale|sum|summe|gesamt|mean|average|合计|合計|итого)\W*",
    re.IGNORECASE,
)


@dataclass
class Layout:
    names: Names
    # The header's line, or 0; and the line on which the data starts.
    header: int
    first: int
    # By position, the columns that hold numbers or times.
    values: dict[int, Kind]
    # Cells in a row; and how many it must have, the rest being empty ones that it may omit.
    width: int
    least: int
    # Whether a row with nothing in it is a row of missing cells.
    keeps_empty: bool = False
    notes: dict[str, str] = field(default_factory=dict)

    def is_comment(self, record: Record) -> bool:
        """A row of data may also start with #, as a colour or a rank does."""
        return record.commented and (
            0 in self.values or len(record.cells) != self.width or record.cells[0][1:2] == " "
        )

    def is_footer(self, record: Record) -> bool:
        """Whether a row at the very end is a total or a remark."""
        cells = record.cells
        filled = [cell for cell in cells if cell]
        if self.width == 1 or not filled:
            return cells == ["```"]
        if _TOTAL.fullmatch(filled[0]):
            return True
        if any(is_value(cells[place]) for place in self.values if place < len(cells)):
            return False
        remark = 0 in self.values and filled == cells[:1] and kind_of(cells[0]) == "word"
        return remark or not self.least <= len(cells) <= self.width


def detect_layout(sample: Sequence[Record], options: SourceOptions, label: str) -> Layout:
    rows = [record for record in sample if not record.blank]
    if not rows:
        raise NoRowsError(f"{label} is empty: it has no rows of data")
    top = (options.header or 0) + (options.skip or 0)
    shape = _Shape([record for record in rows if record.line > top], options)
    notes: dict[str, str] = {}
    header: Record | None = None
    if options.header:
        header = next((record for record in rows if record.line == options.header), None)
        if header is None:
            raise SourceError(f"line {options.header} of {label} is empty; check --header")
    elif options.header is None:
        shape = _Shape(rows, options)
        header = shape.find_header(rows, notes)
    first = (header.line if header else 0) + (options.skip or 0) + 1
    if options.skip is None:
        below = [record for record in rows if record.line >= first]
        skipped = shape.leading_prose(below)
        first = skipped[-1].line + 1 if skipped else first
        odd = [r for r in skipped if not (r.commented or _is_units(r))]
        if odd and (header or options.header is None):
            remedy = "--skip 0" if header else "--header with its number"
            notes["skipped"] = (
                f"line {odd[-1].line} ({' '.join(odd[-1].cells)[:40]!r}) is passed over as "
                f"neither header nor data; if that is wrong, give {remedy}"
            )
    layout = shape.layout(header, first, [r for r in rows if r.line >= first], label)
    layout.notes = {topic: f"{label}: {note}" for topic, note in notes.items()}
    return layout


class _Shape:
    """What a row of data is like, judged from the later rows of the sample."""

    def __init__(self, rows: Sequence[Record], options: SourceOptions) -> None:
        self._options = options
        self._missing = {text.rpartition("=")[2] for text in options.missing or ()}
        plain = [record for record in rows if not record.commented]
        plain = plain if len(plain) > 1 else list(rows)
        valued = [record for record in plain if any(map(is_value, record.cells))] or plain[-1:]
        later = valued[len(valued) // 2 :] if len(valued) > 6 else valued[len(valued) > 1 :]
        self.width = max(Counter(len(r.cells) for r in later).most_common() or [(0, 0)], key=_mode)[
            0
        ]
        body = [record.cells for record in later if len(record.cells) == self.width]
        self.values: dict[int, Kind] = {}
        self.filled: set[int] = set()
        for place, cells in enumerate(zip(*body[:: len(body) // 40 + 1], strict=True)):
            kinds = Counter(map(self._kind, cells))
            kind: Kind = "time" if kinds["time"] > kinds["number"] else "number"
            if kinds[kind] + kinds["missing"] >= max(kinds["word"], 1):
                self.values[place] = kind
            if kinds["blank"] < len(cells):
                self.filled.add(place)

    def _kind(self, cell: str) -> Kind:
        kind = kind_of(cell)
        return "missing" if kind == "word" and cell in self._missing else kind

    def _tally(self, record: Record) -> tuple[int, int]:
        """In the columns of values: the cells that are such values, and those that are words."""
        kinds = [
            (self._kind(c), self.values[p]) for p, c in enumerate(record.cells) if p in self.values
        ]
        return sum(got == kind for got, kind in kinds), sum(got == "word" for got, _ in kinds)

    def _is_data(self, record: Record) -> bool:
        values, words = self._tally(record)
        comment = record.commented and (0 in self.values or len(record.cells) != self.width)
        return not comment and values >= max(words, 1)

    def _header_cells(self, record: Record) -> list[str]:
        cells = record.cells
        if cells[0] == "#":
            return cells[1:] if len(cells) > self.width else cells
        return [cells[0].lstrip("# "), *cells[1:]] if record.commented else cells

    def _covers(self, record: Record) -> bool:
        """Whether the row has a name for nearly every column."""
        cells = self._header_cells(record)
        if len(cells) < self.width - 1 or (record.commented and len(cells) != self.width):
            return False
        named = sum(bool(cell) for cell in cells)
        enough = named >= max(len(self.filled) - 1, 1) or named >= max(len(self.filled) // 2, 2)
        lone = named == 1 and self.width > 1 and bool(cells[0]) and len(cells) > 1
        return enough and not (lone and len(self.filled) > 1) and not re.match("sep=|```", cells[0])

    def find_header(self, rows: Sequence[Record], notes: dict[str, str]) -> Record | None:
        if named := self._named_row(rows):
            return named
        start = self._data_start(rows, notes)
        candidates = [record for record in rows[:start] if self._covers(record)]
        candidates = [r for r in candidates if self._tally(r)[1] or not self._all_missing(r)]
        if start == len(rows):
            return next((record for record in candidates if not record.commented), rows[0])
        if self._numeric_header(rows[start], rows[start + 1 :], bool(candidates)):
            return rows[start]
        if not candidates:
            if self._tally(rows[start])[1]:
                notes["header"] = (
                    f"line {rows[start].line} is taken for the header, though it holds numbers; "
                    "if it is data, give --header 0"
                )
                return rows[start]
            return None
        # Units and the names of groups lie next to the header, and repeat themselves or have gaps.
        plain = [r for r in candidates if not r.commented and not _is_bracketed(r)] or candidates
        fullest = max(map(self._distinct, plain))
        plain = [record for record in plain if self._distinct(record) == fullest]
        return ([record for record in plain if not _is_units(record)] or plain[:1])[-1]

    def _distinct(self, record: Record) -> int:
        return min(len(set(self._header_cells(record)) - {""}), self.width)

    def _all_missing(self, record: Record) -> bool:
        kinds = [self._kind(c) for p, c in enumerate(record.cells) if p in self.values]
        return bool(kinds) and set(kinds) <= {"blank", "missing"} and not record.commented

    def _named_row(self, rows: Sequence[Record]) -> Record | None:
        """The first row that holds every column that the user named."""
        items = [*(self._options.columns or ()), *(self._options.key or ())]
        wanted = {tidy(name).casefold() for item in items for name in item.split(",")}
        if all(name.isdigit() and int(name) < self.width for name in wanted):
            return None
        for record in rows[:200]:
            cells = self._header_cells(record)
            if wanted <= {tidy(cell).casefold() for cell in cells} and self._covers(record):
                if self._is_data(record) and not all(is_value(name) for name in wanted):
                    return None
                return record
        return None

    def _data_start(self, rows: Sequence[Record], notes: dict[str, str]) -> int:
        """Lines like `Elevation,120` pass for data, but a header that follows gives them away."""
        start = next((place for place, row in enumerate(rows) if self._is_data(row)), len(rows))
        for place in range(start + 1, min(start + 60, len(rows) - 1)):
            row, before = rows[place], rows[place - 1]
            values, words = self._tally(row)
            if values or not words or not self._covers(row) or self.width == 1:
                continue
            above = [record for record in rows[start:place] if self._is_data(record)]
            labelled = all(kind_of(record.cells[0]) == "word" for record in above)
            named = sum(map(bool, row.cells))
            short = all(sum(map(bool, record.cells)) < named - 1 for record in above)
            apart = row.line > before.line + 1 and all(row.cells[:2])
            if short or (labelled and 0 in self.values) or (labelled and apart):
                if not short and 0 not in self.values:
                    notes["header"] = (
                        f"line {row.line} is taken for the header, and the lines above it are "
                        "passed over; if that is wrong, give --header"
                    )
                later = range(place, len(rows))
                return next((at for at in later if self._is_data(rows[at])), len(rows))
        return start

    def _numeric_header(self, record: Record, rest: Sequence[Record], headed: bool) -> bool:
        """Names that are numbers: 0,1,2 as pandas writes them, or a run of years."""
        cells = [cell for cell in record.cells if kind_of(cell) == "number"]
        if headed or len(cells) < 2 or not all(re.fullmatch("[0-9]{1,4}", cell) for cell in cells):
            return False
        first = int(cells[0])
        if list(map(int, cells)) != list(range(first, first + len(cells))):
            return False
        fractions = any("." in cell for row in rest[:20] for cell in row.cells[1:])
        return 1800 <= first <= 2200 or (first == 0 and (fractions or not record.cells[0]))

    def leading_prose(self, below: Sequence[Record]) -> Sequence[Record]:
        """The rows at the top that are not data: units, rules and comments."""
        start = next((place for place, row in enumerate(below) if self._is_data(row)), None)
        if start is None:
            return below[:1] if below and _is_units(below[0]) else []
        while start and self._all_missing(row := below[start - 1]) and len(row.cells) == self.width:
            if kind_of(row.cells[0]) == "word" and not any(row.cells[1:]) and row.line == 1:
                break
            if all(re.fullmatch("-{2,}", cell) for cell in row.cells):
                break
            start -= 1
        return below[:start]

    def layout(self, header: Record | None, first: int, body: list[Record], label: str) -> Layout:
        body = [record for record in body if not record.commented]
        names = self._header_cells(header) if header else []
        width, row_labels = max(self.width, 1), []
        if header and len(names) == width - 1 and width - 1 in self.filled:
            firsts = [record.cells[0] for record in body]
            if len(set(firsts)) < len(firsts) or any(
                re.fullmatch(r"-?\d+\.\d+", c) for c in firsts
            ):
                if len(names) > 1:
                    raise SourceError(
                        f"{label}, line {header.line}: the header has {len(names)} names and the "
                        f"rows have {width} cells; correct it, check --separator, or give "
                        f"--header 0 --skip {header.line}"
                    )
                names, header = [], None  # A title over two columns that have no names.
            else:
                names = ["", *names]  # R leaves out the name of its row names.
        if header and not names[0]:
            row_labels.append(0)
        names = names + [""] * (width - len(names))
        used = [any(r.cells[p : p + 1] not in ([], [""]) for r in body) for p in range(len(names))]
        least = max((p + 1 for p, name in enumerate(names) if name or used[p]), default=1)
        short = [len(r.cells) for r in body if len(r.cells) < least and self._is_data(r)]
        keeps_empty = self._options.empty_rows == "keep" or (
            self._options.empty_rows is None and least > 1 and self._all_have_gaps(body, least)
        )
        return Layout(
            Names(names[:least], row_labels),
            header.line if header else 0,
            first,
            self.values,
            width if least <= width else len(names),
            min(short) if len(short) >= max(3, len(body) // 50) else least,
            keeps_empty,
        )

    @staticmethod
    def _all_have_gaps(body: Sequence[Record], count: int) -> bool:
        """If each column is blank now and then, they will sometimes all be blank at once."""
        return all(any(r.cells[p : p + 1] == [""] for r in body) for p in range(count))


def _mode(item: tuple[int, int]) -> tuple[int, int]:
    width, count = item
    return count, width


def _is_units(record: Record) -> bool:
    cells = [cell.lstrip("# ") for cell in record.cells if cell.lstrip("# ")]
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) >= len(cells)


def _is_bracketed(record: Record) -> bool:
    return all(cell[0] in "[(-=" for cell in record.cells if cell)
