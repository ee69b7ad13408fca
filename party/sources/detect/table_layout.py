"""Finds the header and the first row of data among titles, comments and units."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from party.source_options import SourceOptions
from party.sources.base import no_rows
from party.sources.detect.header_row import HeaderFinder
from party.sources.detect.known_headers import known_header
from party.sources.detect.line_roles import LineRoles, without_last_blanks
from party.sources.detect.records import Record, is_value, kind_of
from party.sources.detect.shape import Shape, is_units
from party.sources.names import TIME_NAME, Names
from party.sources.table import Table
from protocol.errors import SourceError
from protocol.wire.doubts import Doubt

_LABEL_NAME = re.compile(
    r"(?i)(?:\w+[ _])?(?:id|no|nr|n|index|row|step|sample|record|name|site|station|label)"
)


@dataclass
class Layout:
    """Where a table's names and rows are, and what its rows are like."""

    names: Names
    # The header's line, or 0; and the line on which the data starts.
    header: int
    first: int
    roles: LineRoles
    # Cells in a row.
    width: int
    # Whether a row with nothing in it is a row of missing cells.
    keeps_empty: bool
    notes: dict[str, str]
    # The cells of the rows above the header, and the units below it.
    preamble: Sequence[Sequence[str]]
    units: dict[str, str]

    def describe(self, table: Table, line: str) -> None:
        """Tell the table what was found. `line` is its word for one."""
        table.notes |= self.notes
        table.preamble, table.units = self.preamble, self.units
        table.time_column = None if self.roles.time is None else self.names.all[self.roles.time]
        table.number_columns = list(self.roles.values.values()).count("number")
        table.details["header"] = f"{line} {self.header}" if self.header else "none"
        table.details["data from"] = f"{line} {self.first}"

    def is_comment(self, record: Record) -> bool:
        """A row of data may also start with #, as a colour or a fault like #ERR does."""
        if not record.commented:
            return False
        first, *rest = record.cells
        if len(record.cells) != self.width or first[1:2] == " ":
            return True
        return 0 in self.roles.values and (
            is_value(first.lstrip("#")) or not any(map(is_value, rest))
        )


def detect_layout(
    sample: Sequence[Record], options: SourceOptions, label: str, aligned: bool = False
) -> Layout:
    rows = [record for record in sample if not record.blank]
    if not rows:
        raise no_rows(label)
    known = known_header(rows) if options.header is None else None
    top = 0 if options.header is None else options.header + (options.skip or 0)
    top = known.last.line if known else top
    shape = Shape([record for record in rows if record.line > top], options.missing or ())
    notes: dict[str, str] = {}
    header, given = (
        (known.last, known.names) if known else _header(rows, shape, options, label, aligned, notes)
    )
    first = (_line_after(header, sample) if header else 1) + (options.skip or 0)
    if options.skip is None:
        skipped = _prose([record for record in rows if record.line >= first], shape, bool(header))
        first = _line_after(skipped[-1], sample) if skipped else first
        if odd := [record for record in skipped if not (record.commented or is_units(record))]:
            # A header with too few names is not known for one, but may have the names wanted.
            if not header and _wanted(options) and set(_wanted(options)) <= set(odd[-1].cells):
                raise _unequal(f"{label}, line {odd[-1].line}", len(odd[-1].cells), shape.used)
            notes["skipped"] = Doubt.COLUMN_NAMES.warning(
                f"{label}: line {odd[-1].line} ({' '.join(odd[-1].cells)[:40]!r}) is passed over "
                "as neither header nor data; if that is wrong, give --header and --skip"
            )
    body = [record for record in rows if record.line >= first and not record.commented]
    above = [record for record in rows if record.line < first]
    if header and given and len(given) < shape.used:
        data = [record for record in body if shape.is_data(record)]
        given = _with_names_short(given, shape.used, data, f"{label}, line {header.line}", notes)
    names = _names(given, shape.width, body, known.aliases if known else {})
    count = len(names.all)
    # If each column is blank now and then, they will sometimes all be blank at once.
    gappy = count > 1 and all(any(r.cells[p : p + 1] == [""] for r in body) for p in range(count))
    line = header.line if header and given else 0
    units = [r.cells for r in above if 0 < line < r.line and len(r.cells) >= count]
    preamble = [r.cells for r in above if r.line != line and r.cells not in units]
    return Layout(
        names,
        line,
        first,
        _roles(header, above, body, shape, count, aligned),
        width=max(shape.width, count),
        keeps_empty=gappy if options.empty_rows is None else options.empty_rows == "keep",
        notes=notes,
        preamble=known.preamble if known else preamble,
        units={name: " ".join(cells) for name, *cells in zip(names.all, *units, strict=False)},
    )


def _wanted(options: SourceOptions) -> list[str]:
    return [
        name
        for item in (*(options.columns or ()), *(options.key or ()))
        for name in item.split(",")
    ]


def _roles(
    header: Record | None,
    above: Sequence[Record],
    body: Sequence[Record],
    shape: Shape,
    count: int,
    aligned: bool,
) -> LineRoles:
    # A short row is a fault, unless it is the file's habit to leave out empty cells at the end.
    short = [len(r.cells) for r in body if len(r.cells) < count and shape.is_data(r)]
    habit = not aligned and len(short) >= max(3, len(body) // 50)
    time = next((place for place, kind in shape.values.items() if kind == "time"), None)
    untimed = [row.cells[time : time + 1] == [""] for row in body[:-8] if time is not None]
    return LineRoles(
        header=tuple(header.cells if header else ()),
        top=frozenset(without_last_blanks(record.cells) for record in above),
        values=shape.values,
        time=time,
        untimed=sum(untimed) / max(len(untimed), 1),
        least=min(short) if habit else count,
        most=count,
        missing=shape.spelled_missing,
    )


def _header(
    rows: Sequence[Record],
    shape: Shape,
    options: SourceOptions,
    label: str,
    aligned: bool,
    notes: dict[str, str],
) -> tuple[Record | None, list[str]]:
    """The header and its names."""
    finder = HeaderFinder(rows, shape, aligned)
    header = next((record for record in rows if record.line == options.header), None)
    if options.header is None:
        header = finder.find(_wanted(options))
    elif options.header and header is None:
        raise SourceError(f"line {options.header} of {label} is empty; check --header")
    if header and finder.doubt:
        notes["header"] = (
            f"{label}: line {header.line} is taken for the header, {finder.doubt}; "
            "if that is wrong, give --header with the right line, or 0 for none"
        )
    elif finder.doubt:
        notes["header"] = f"{label}: {finder.doubt}"
    given = finder.names_in(header) if header else []
    while 0 < len(given) < shape.width and not given[-1]:
        given.pop()
    return header, given


def _line_after(record: Record, sample: Sequence[Record]) -> int:
    """A quoted name may run over several lines."""
    return next((other.line for other in sample if other.line > record.line), record.line + 1)


def _prose(below: Sequence[Record], shape: Shape, headed: bool) -> Sequence[Record]:
    """The rows at the top that are not data: units, rules and comments."""
    start = next((place for place, row in enumerate(below) if shape.is_data(row)), None)
    if start is None:
        return below[:1] if below and is_units(below[0]) else []
    data = below[start:]
    while start and len((row := below[start - 1]).cells) == shape.width:
        marks = set(row.cells) - {""}
        # A dash is a column with no unit, unless the rows below use it for a missing cell.
        dashes = not "".join(marks).strip("-") and not any(marks & set(r.cells) for r in data)
        titled = not headed and len(marks) == 1 and kind_of(row.cells[0]) == "word"
        missing = shape.is_all_missing(row) and not titled and not (dashes and start == 1)
        if not (missing or (headed and shape.is_spoilt_data(row))):
            break
        start -= 1
    return below[:start]


def _with_names_short(
    given: list[str], width: int, data: Sequence[Record], place: str, notes: dict[str, str]
) -> list[str]:
    """The names, when the rows have `width` cells. R leaves out the name of its row labels."""
    firsts = [record.cells[0] for record in data]
    if 0 < (short := sum(len(record.cells) < width for record in data)) < len(data) and not any(
        len(record.cells) >= width for record in data[:short]
    ):
        raise _unequal(f"{place} and from line {data[short].line:,}", len(given), width)
    distinct = len(set(firsts)) == len(firsts) and not any(
        re.fullmatch(r"-?\d+\.\d+", cell) for cell in firsts
    )
    if len(given) == width - 1 and not distinct:
        if len(given) == 1:
            return []  # A title over two columns that have no names.
        raise _unequal(place, len(given), width)
    if len(given) == width - 1 and _are_row_labels(data, given[0]):
        named = _LABEL_NAME.fullmatch(given[0]) or TIME_NAME.fullmatch(given[0])
        if not (
            named and all(kind_of(cell) == "number" for row in data[:1] for cell in row.cells[:2])
        ):
            return ["", *given]
        given, reading = ["", *given], "the first cell is taken for a row label, as R writes it"
    else:
        reading = "the names go to the first cells (release 1 could give them to the last)"
    notes["names"] = Doubt.COLUMN_NAMES.warning(
        f"{place}: the header has fewer names than the rows have cells, and {reading}; if that is "
        "wrong, correct the header, or choose columns by position with --header 0"
    )
    return given


def _are_row_labels(data: Sequence[Record], name: str) -> bool:
    """Whether the first cells, which all differ, are unlikely to be what the first name means."""
    if not data or len(data[0].cells) < 2:
        return True
    first, second = map(kind_of, data[0].cells[:2])
    if TIME_NAME.fullmatch(name) and (first == "time" or second == "time"):
        return second == "time"
    if first == "number":
        numbers = [int(row.cells[0]) if row.cells[0].isdecimal() else -1 for row in data]
        # A sorted or filtered table keeps its old row numbers.
        return 0 <= min(numbers) <= 20 * len(data) and max(numbers) <= 1000 * len(data)
    return not (_LABEL_NAME.fullmatch(name) and second == "number" and "." in data[0].cells[1])


def _unequal(place: str, names: int, cells: int) -> SourceError:
    return SourceError(
        f"{place}: the header has {names} names and the rows have {cells} cells; "
        "correct it, check --separator, or give --header 0"
    )


def _names(given: list[str], width: int, body: Sequence[Record], aliases: dict[str, str]) -> Names:
    """Without the columns at the end that have neither a name nor a cell."""
    names = given + [""] * (width - len(given))
    while len(names) > 1 and not names[-1]:
        if any(any(record.cells[len(names) - 1 : len(names)]) for record in body):
            break
        names.pop()
    return Names(names, row_labels=[0] if given and not given[0] else [], aliases=aliases)
