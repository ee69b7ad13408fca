"""One sheet of a workbook. calamine reads it whole, and its rows are then judged in runs."""

from collections import deque
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any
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
from party.sources.detect.records import Record
from party.sources.detect.table_layout import detect_layout
from party.sources.files.streams import Origin, reading
from party.sources.formats.data_rows import DataRows
from party.sources.formats.frames import MemoryTable
from party.sources.formats.sheet_extents import check_ods, check_xlsx
from party.sources.names import Names, listed
from protocol.errors import SourceError

_RUN_CELLS, _WIDE = 1 << 18, 256
# Rows held back for the last run, so that it has the whole footer.
_HELD_ROWS = 2000


def open_workbook(origin: Origin, options: SourceOptions) -> MemoryTable:
    path = origin.seekable_path()
    with reading(origin.label, CalamineError, ParseError, KeyError), open(path, "rb") as file:
        check_ods(path, origin.label)
        book = CalamineWorkbook.from_filelike(file)
        sheets = [
            sheet.name
            for sheet in book.sheets_metadata
            if (sheet.typ, sheet.visible) == (SheetTypeEnum.WorkSheet, SheetVisibleEnum.Visible)
        ] or book.sheet_names
        if options.sheet is not None:
            sheets = [_find(options.sheet, book.sheet_names, origin.label)]
        for tried, name in enumerate([*sheets, sheets[0]]):  # If none holds numbers, the first.
            label = f"{origin.label}, sheet {name!r}"
            check_xlsx(path, name, label)
            sheet = book.get_sheet_by_name(name)
            if len(sheets) in (1, tried) or _holds_numbers(sheet):
                break
    table = _of_sheet(sheet, options, label)
    table.details["sheet"] = f"{name} (of {listed(book.sheet_names)})"
    if len(sheets) > 1:
        table.notes["sheet"] = (
            f"{origin.label} has sheets {listed(sheets)}, and {name!r} is read; "
            "choose another with --sheet"
        )
    return table


def _find(wanted: str, sheets: list[str], label: str) -> str:
    if found := Names(sheets).matches(wanted):
        return sheets[Names(sheets).places[found[0]]]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(sheets):
        return sheets[int(wanted) - 1]
    raise SourceError(f"{label} has no sheet {wanted!r}; its sheets are {listed(sheets)}")


def _rows(sheet: CalamineSheet) -> Iterator[list[Any]]:
    """With the empty rows at the top, so that rows keep their numbers, but no empty margin."""
    return iter(sheet.iter_rows() if sheet.start else ())


def _holds_numbers(sheet: CalamineSheet) -> bool:
    last = deque((row for row in _rows(sheet) if row.count("") < len(row)), 20)
    return sum(any(spelled(cell)[-1:].isdigit() for cell in row) for row in last) >= 3


def _usual_width(sheet: CalamineSheet) -> int:
    """The sheet's width, unless one stray cell makes that very large."""
    rows = islice(_rows(sheet), 1000 * (sheet.width > _WIDE))
    filled = (np.flatnonzero(np.array(row, object) != "") for row in rows)
    widths = sorted(int(places[-1]) + 1 for places in filled if len(places))
    return widths[-2:][0] if widths else max(sheet.width, 1)


def _records(sheet: CalamineSheet, blank: list[str]) -> Iterator[tuple[Record, list[Any]]]:
    """Each row as text and as it is. One with nothing beyond the width of `blank` is cut to it."""
    margin = [""] * (sheet.width - len(blank))
    for line, whole in enumerate(_rows(sheet), 1):
        row = whole[: len(blank)] if margin and whole[len(blank) :] == margin else whole
        cells = blank if row == blank else [spelled(cell).strip(BLANKS) for cell in row]
        yield Record(line, cells), row


def _of_sheet(sheet: CalamineSheet, options: SourceOptions, label: str) -> MemoryTable:
    blank = [""] * _usual_width(sheet)
    pairs = _records(sheet, blank)
    top = (options.header or 0) + (options.skip or 0)
    held = list(islice(pairs, top + _HELD_ROWS + 1000))
    sample = _above_footer([record for record, _ in held], options.footer)
    layout = detect_layout(sample[: top + 1000], options, label)
    table = MemoryTable(label, layout.names, "workbook", [pa.nulls(0)] * len(layout.names.all))
    layout.describe(table, "row")
    body, step = DataRows(table, layout, options), max(_RUN_CELLS // len(blank), 100)
    pairs = (pair for pair in chain(held, pairs) if pair[0].line >= layout.first)
    lines: list[int] = []
    runs: list[list[pa.Array]] = []
    held = []

    def take(run: Sequence[tuple[Record, list[Any]]], last: bool) -> None:
        records, values = [record for record, _ in run], {record.line: row for record, row in run}
        rows = body.rows(_above_footer(records, options.footer) if last else records, last)
        lines.extend(row.line for row in rows)
        places = range(len(layout.names.all))
        runs.append(
            [column_of([values[r.line][p] if r.cells[p] else None for r in rows]) for p in places]
        )

    for record, row in pairs:
        # Of many empty rows in a row, one says as much as all, unless they are kept.
        if layout.keeps_empty or not (
            record.cells is blank and held and held[-1][0].cells is blank
        ):
            held.append((record, row))
        if len(held) >= step + _HELD_ROWS:
            take(held[:step], False)
            del held[:step]
    take(held, True)
    numbers = np.array(lines)
    table.fill(
        [joined_column(pieces) for pieces in zip(*runs, strict=True)],
        lambda r: f"{label}, row {numbers[r]:,}",
    )
    return table


def _above_footer(records: list[Record], footer: int | None) -> list[Record]:
    filled = [place for place, record in enumerate(records) if footer and not record.blank]
    return records[: filled[-footer:][0]] if footer and filled else records
