"""One sheet of a workbook. calamine reads it whole, and its rows are then filtered in runs."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple
from xml.etree.ElementTree import ParseError

import numpy as np
import pyarrow as pa
from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from party.source_options import SourceOptions
from party.sources.cells.text import BLANKS, column_of, joined_column, spelled
from party.sources.detect.layout import TableLayout, detect_layout
from party.sources.detect.records import Record
from party.sources.files.streams import Origin, reading
from party.sources.formats.frames import MemoryTable
from party.sources.formats.row_filter import RowFilter
from party.sources.formats.sheet_extents import check_ods, check_xlsx
from party.sources.names import Names, listed
from party.sources.notices import Notice, Notices
from party.sources.table import TableInfo
from protocol.errors import SourceError

_SAMPLE_ROWS = 1000
_RUN_CELLS = 1 << 18
_FEWEST_RUN_ROWS = 100
# Rows held back for the last run, so that it has the whole footer.
_HELD_ROWS = 2000
# A wider sheet may owe its width to one stray cell.
_USUAL_MOST_COLUMNS = 256
# A sheet holds data if so many of its last rows have a number.
_LAST_ROWS, _ROWS_WITH_NUMBERS = 20, 3


class _SheetRow(NamedTuple):
    """A row as text, to be classified, and as the sheet holds it."""

    record: Record
    values: list[Any]


def open_workbook(origin: Origin, options: SourceOptions) -> MemoryTable:
    path = origin.seekable_path()
    with reading(origin.label, CalamineError, ParseError, KeyError), open(path, "rb") as file:
        check_ods(path, origin.label)
        book = CalamineWorkbook.from_filelike(file)
        choices = _sheets_to_try(book, options.sheet, origin.label)
        sheet = _first_with_numbers(book, choices, origin)
    label = _label_of(sheet.name, origin)
    notices = Notices()
    layout, columns, lines = _read_sheet(sheet, options, label, notices)
    if len(choices) > 1:
        text = (
            f"{origin.label} has sheets {listed(choices)}, and {sheet.name!r} is read; "
            "choose another with --sheet"
        )
        notices.add(Notice(text))
    info = TableInfo(
        label,
        "workbook",
        layout.names,
        layout=layout,
        number_columns=len(layout.pattern.number_places),
        details={"sheet": f"{sheet.name} (of {listed(book.sheet_names)})"},
        notices=(*layout.notices, *notices),
    )
    return MemoryTable(info, columns, lambda row: f"{label}, row {lines[row]:,}")


def _label_of(sheet: str, origin: Origin) -> str:
    return f"{origin.label}, sheet {sheet!r}"


def _sheets_to_try(book: CalamineWorkbook, wanted: str | None, label: str) -> list[str]:
    """Return the sheet that --sheet names, or else the visible ones."""
    sheets = book.sheet_names
    if wanted is None:
        visible = [
            sheet.name
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
        ]
        return visible or sheets
    names = Names(sheets)
    if found := names.matches(wanted):
        return [sheets[names.places[found[0]]]]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(sheets):
        return [sheets[int(wanted) - 1]]
    raise SourceError(f"{label} has no sheet {wanted!r}; its sheets are {listed(sheets)}")


def _first_with_numbers(book: CalamineWorkbook, names: list[str], origin: Origin) -> CalamineSheet:
    """Load the first of the sheets that holds numbers, or else the very first."""
    for name in names:
        check_xlsx(origin.seekable_path(), name, _label_of(name, origin))
        sheet = book.get_sheet_by_name(name)
        if len(names) == 1 or _holds_numbers(sheet):
            return sheet
    return book.get_sheet_by_name(names[0])


def _all_rows(sheet: CalamineSheet) -> Iterator[list[Any]]:
    """Yield the rows with the empty ones at the top, so that they keep their numbers."""
    return iter(sheet.iter_rows() if sheet.start else ())


def _holds_numbers(sheet: CalamineSheet) -> bool:
    last = deque((row for row in _all_rows(sheet) if row.count("") < len(row)), _LAST_ROWS)
    with_numbers = [row for row in last if any(spelled(cell)[-1:].isdigit() for cell in row)]
    return len(with_numbers) >= _ROWS_WITH_NUMBERS


def _usual_width(sheet: CalamineSheet) -> int:
    """Return the sheet's width. If that is very large, return that of its second widest row."""
    if sheet.width <= _USUAL_MOST_COLUMNS:
        return max(sheet.width, 1)
    rows = islice(_all_rows(sheet), _SAMPLE_ROWS)
    filled = (np.flatnonzero(np.array(row, object) != "") for row in rows)
    widths = sorted(int(places[-1]) + 1 for places in filled if len(places))
    return min(widths[-2:], default=sheet.width)


def _sheet_rows(sheet: CalamineSheet, width: int) -> Iterator[_SheetRow]:
    """Yield the rows. One that has nothing beyond `width` is cut to it."""
    blank, margin = [""] * width, [""] * (sheet.width - width)
    for line, row in enumerate(_all_rows(sheet), 1):
        if margin and row[width:] == margin:
            row = row[:width]
        cells = blank if row == blank else [spelled(cell).strip(BLANKS) for cell in row]
        yield _SheetRow(Record(line, cells), row)


def _read_sheet(
    sheet: CalamineSheet, options: SourceOptions, label: str, notices: Notices
) -> tuple[TableLayout, list[pa.ChunkedArray], np.ndarray]:
    """Return a sheet's layout, its columns, and the number in the sheet of each row of data."""
    width = _usual_width(sheet)
    rows = _sheet_rows(sheet, width)
    sample_size = (options.header or 0) + (options.skip or 0) + _SAMPLE_ROWS
    top = list(islice(rows, sample_size + _HELD_ROWS))
    sample = _above_footer([row.record for row in top], options.footer)[:sample_size]
    layout = detect_layout(sample, None, options, label)

    row_filter = RowFilter(layout, options, label, notices)
    body: Iterator[_SheetRow] = (
        row for row in chain(top, rows) if row.record.line >= layout.first_data_line
    )
    if not layout.keeps_empty_rows:
        body = _without_repeated_blanks(body)
    lines: list[int] = []
    pieces: list[list[pa.Array]] = [[] for _ in layout.names.all]
    for run, last in _runs(body, max(_RUN_CELLS // width, _FEWEST_RUN_ROWS)):
        records = [row.record for row in run]
        kept = row_filter.rows(_above_footer(records, options.footer) if last else records, last)
        values = {row.record.line: row.values for row in run}
        lines += [record.line for record in kept]
        for place, column in enumerate(pieces):
            cells = [values[row.line][place] if row.cells[place] else None for row in kept]
            column.append(column_of(cells))
    return layout, [joined_column(column) for column in pieces], np.array(lines)


def _without_repeated_blanks(rows: Iterable[_SheetRow]) -> Iterator[_SheetRow]:
    """Yield the rows, with only the first of each run of empty ones."""
    was_blank = False
    for row in rows:
        is_blank = row.record.blank
        if not (is_blank and was_blank):
            yield row
        was_blank = is_blank


def _runs(rows: Iterable[_SheetRow], size: int) -> Iterator[tuple[Sequence[_SheetRow], bool]]:
    """Yield the rows in runs, each with whether it is the last."""
    held: list[_SheetRow] = []
    for row in rows:
        held.append(row)
        if len(held) >= size + _HELD_ROWS:
            yield held[:size], False
            del held[:size]
    yield held, True


def _above_footer(records: list[Record], footer: int | None) -> list[Record]:
    """Drop the last `footer` rows that are not empty."""
    if not footer:
        return records
    filled = [place for place, record in enumerate(records) if not record.blank]
    return records[: min(filled[-footer:], default=len(records))]
