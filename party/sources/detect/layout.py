"""The record of how a text or a sheet is laid out, and the steps that detect it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from party.source_options import SourceOptions
from party.sources.base import no_rows
from party.sources.detect.classifier import LineClassifier, without_last_blanks
from party.sources.detect.dialect import Dialect
from party.sources.detect.header import TopLines
from party.sources.detect.header_names import column_names, fit_short_header, unequal_widths
from party.sources.detect.known_headers import HeaderLine, known_header
from party.sources.detect.records import ALIGNED, Record
from party.sources.detect.row_pattern import RowPattern, is_common, learn_row_pattern
from party.sources.names import Names
from party.sources.notices import Notice, Notices
from protocol.errors import SourceError
from protocol.wire.doubts import Doubt

# The last lines of a sample may be the table's footer, so they do not show what is usual.
_FOOTER_LINES = 8


@dataclass(frozen=True)
class TableLayout:
    """Where a table's names and rows are, and what its rows are like. The reader follows it."""

    # A sheet has none.
    dialect: Dialect | None
    names: Names
    # Lines count from 1, and a table with no header has 0 for it.
    header_line: int
    first_data_line: int
    # The cells in a row, which may end with empty ones that have no name.
    width: int
    # Whether a row with nothing in it is a row of missing cells.
    keeps_empty_rows: bool
    classifier: LineClassifier
    # The cells of the lines above the header, and what stands below each name, such as its unit.
    preamble: Sequence[Sequence[str]]
    units: Mapping[str, str]
    notices: tuple[Notice, ...]

    @property
    def pattern(self) -> RowPattern:
        return self.classifier.pattern

    @property
    def time_column(self) -> str | None:
        """The first column of times."""
        place = self.pattern.time_place
        return None if place is None else self.names.all[place]

    def describe(self) -> dict[str, str]:
        line = "line" if self.dialect else "row"
        return {
            **(self.dialect.describe() if self.dialect else {}),
            "header": f"{line} {self.header_line}" if self.header_line else "none",
            "data from": f"{line} {self.first_data_line}",
        }


def detect_layout(
    sample: Sequence[Record], dialect: Dialect | None, options: SourceOptions, label: str
) -> TableLayout:
    """Detect the layout from a table's first records. The options override what they name."""
    lines = [record for record in sample if not record.blank]
    if not lines:
        raise no_rows(label)
    aligned = dialect is not None and dialect.separator == ALIGNED
    notices = Notices()

    # 1. Learn what a row is like, from below whatever is already known to be no row.
    known = known_header(lines) if options.header is None else None
    below = [line for line in lines if line.line > _lines_known_not_to_be_data(known, options)]
    pattern = learn_row_pattern(below, options.missing or ())
    top = TopLines(lines, pattern, aligned)

    # 2. Find the header, and the first row below it.
    header = known or _find_header(top, lines, pattern, options, label, notices)
    first = _line_after(header.record, sample) if header else 1
    if options.skip is not None:
        first += options.skip
    elif skipped := top.lines_before_data(first, has_header=header is not None):
        first = _line_after(skipped[-1], sample)
        unexplained = [line for line in skipped if not (line.commented or top.is_units(line))]
        if unexplained:
            if header is None:
                _refuse_short_header(unexplained[-1], pattern, options, label)
            notices.add(_passed_over(unexplained[-1], label))
    above = [line for line in lines if line.line < first]
    body = [line for line in lines if line.line >= first and not line.commented]

    # 3. Name the columns.
    given = _fitted_names(header, pattern, top, body, label, notices) if header else []
    names = column_names(given, pattern, body, header.aliases if header else {})
    header_line = header.record.line if header and given else 0
    count = len(names.all)
    full_lines = _full_lines_below_header(above, header_line, count)
    # --skip may also pass over rows of data, which say nothing of units or zones.
    units = [line.cells for line in full_lines if not top.is_data(line)]
    preamble = [x.cells for x in above if x.line != header_line and x not in full_lines]

    # 4. Note what is usual in this table, to judge its later lines by.
    classifier = LineClassifier(
        pattern,
        fewest_cells=count if aligned else _fewest_cells(top, body, count),
        most_cells=count,
        header=tuple(header.record.cells if header else ()),
        lines_above=frozenset(without_last_blanks(line.cells) for line in above),
        untimed_share=_untimed_share(body, pattern),
    )
    return TableLayout(
        dialect,
        names,
        header_line,
        first_data_line=first,
        width=max(pattern.width, count),
        keeps_empty_rows=_keeps_empty_rows(body, count, options),
        classifier=classifier,
        # A known header says itself what its lines state, such as the zone of an EPW file.
        preamble=preamble if known is None else known.preamble,
        units={name: " ".join(cells) for name, *cells in zip(names.all, *units, strict=False)},
        notices=(*(dialect.notices if dialect else ()), *notices),
    )


def _lines_known_not_to_be_data(known: HeaderLine | None, options: SourceOptions) -> int:
    """Return how many lines at the top a known header or the options rule out."""
    if known:
        return known.record.line
    return 0 if options.header is None else options.header + (options.skip or 0)


def _find_header(
    top: TopLines,
    lines: Sequence[Record],
    pattern: RowPattern,
    options: SourceOptions,
    label: str,
    notices: Notices,
) -> HeaderLine | None:
    """Return the line that --header names, or else the one that is found, with its names."""
    if options.header is None:
        record, notice = top.find_header(_names_wanted(options), label)
        if notice:
            notices.add(notice)
    else:
        record = next((line for line in lines if line.line == options.header), None)
        if options.header and record is None:
            raise SourceError(f"line {options.header} of {label} is empty; check --header")
    if record is None:
        return None
    names = top.names_in(record)
    if len(names) < pattern.width:
        names = list(without_last_blanks(names))
    return HeaderLine(record, names)


def _names_wanted(options: SourceOptions) -> list[str]:
    items = [*(options.columns or ()), *(options.key or ())]
    return [name for item in items for name in item.split(",")]


def _line_after(record: Record, sample: Sequence[Record]) -> int:
    """Return the line on which the next record starts. A quoted name may run over several."""
    return next((other.line for other in sample if other.line > record.line), record.line + 1)


def _full_lines_below_header(above: Sequence[Record], header_line: int, count: int) -> list[Record]:
    """Return the lines between the header and the data that have a cell for each of the names."""
    if not header_line:
        return []
    return [line for line in above if line.line > header_line and len(line.cells) >= count]


def _refuse_short_header(
    line: Record, pattern: RowPattern, options: SourceOptions, label: str
) -> None:
    """Raise if a line has the names that the user gave, and too few to be found as the header."""
    wanted = _names_wanted(options)
    if wanted and set(wanted) <= set(line.cells):
        raise unequal_widths(f"{label}, line {line.line}", len(line.cells), pattern.used_width)


def _passed_over(line: Record, label: str) -> Notice:
    """Warn of a line above the data that is no header, no comment and no line of units."""
    return Notice(
        f"{label}: line {line.line} ({line.text[:40]!r}) is passed over as neither header nor "
        "data; if that is wrong, give --header and --skip",
        Doubt.COLUMN_NAMES,
    )


def _fitted_names(
    header: HeaderLine,
    pattern: RowPattern,
    top: TopLines,
    body: Sequence[Record],
    label: str,
    notices: Notices,
) -> list[str]:
    """Return the header's names in their places, which takes a guess if they are too few."""
    if not 0 < len(header.names) < pattern.used_width:
        return header.names
    rows = list(filter(top.is_data, body))
    where = f"{label}, line {header.record.line}"
    names, notice = fit_short_header(header.names, pattern, rows, where)
    if notice:
        notices.add(notice)
    return names


def _fewest_cells(top: TopLines, body: Sequence[Record], count: int) -> int:
    """Return the fewest cells that a row may have.

    A short row is a fault, unless the file often leaves out its last empty cells.
    """
    short = [len(line.cells) for line in body if len(line.cells) < count and top.is_data(line)]
    return min(short) if is_common(len(short), len(body)) else count


def _untimed_share(body: Sequence[Record], pattern: RowPattern) -> float:
    """Return the share of the rows whose time is blank."""
    rows, place = body[:-_FOOTER_LINES], pattern.time_place
    if place is None or not rows:
        return 0.0
    return sum(_has_blank(row, place) for row in rows) / len(rows)


def _keeps_empty_rows(body: Sequence[Record], count: int, options: SourceOptions) -> bool:
    """Return whether a row of bare separators counts as a row of missing cells."""
    if options.empty_rows is not None:
        return options.empty_rows == "keep"
    # If each column is blank now and then, they will sometimes all be blank at once.
    return count > 1 and all(any(_has_blank(row, place) for row in body) for place in range(count))


def _has_blank(row: Record, place: int) -> bool:
    return place < len(row.cells) and not row.cells[place]
