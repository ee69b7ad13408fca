"""How far a workbook's cells reach, learnt before calamine sets aside memory for all between."""

import posixpath
import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from xml.etree import ElementTree

from protocol.errors import SourceError

# A sheet is dense if at least one of its cells in so many is filled.
_DENSE = 8
# From a sheet's first cell to its last. If nearly all of them are empty, far fewer.
MOST_CELLS, MOST_SPARSE_CELLS = 1 << 25, 1 << 23
_XLSX_CELL = re.compile(rb'<(?:\w+:)?c (?:[^>]*? )?r="([A-Z]{1,3})(\d{1,7})"[^>]*(?<!/)>')
_ODS_TAG = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)[ >/]([^>]*)")
_ODS_REPEAT = re.compile(rb'-repeated="(\d{1,9})"')


@dataclass
class _SheetExtent:
    """The last row and column of a sheet that hold anything, and how many cells do."""

    rows: int = 0
    columns: int = 0
    filled: int = 0

    def check(self, label: str) -> None:
        cells = self.rows * self.columns
        limit = MOST_CELLS if cells <= _DENSE * self.filled else MOST_SPARSE_CELLS
        if cells > limit:
            raise SourceError(
                f"{label} has cells as far as row {self.rows:,} and column {self.columns:,}, and "
                f"the limit is {limit:,} cells; delete any stray ones there, or save it as CSV"
            )


def check_xlsx(path: str, sheet: str, label: str) -> None:
    """Refuse a sheet of an xlsx file that reaches too far. Any other kind of workbook passes."""
    extent = _SheetExtent()
    for text in _xml_of(path, lambda book: _xlsx_member(book, sheet)):
        if cells := _XLSX_CELL.findall(text):
            columns = {letters for letters, _ in cells}
            _, last_row = cells[-1]
            extent.rows = max(extent.rows, int(last_row))
            extent.columns = max(extent.columns, *map(_column_number, columns))
            extent.filled += len(cells)
        if extent.filled > MOST_CELLS:
            break
    extent.check(label)


def _xlsx_member(book: zipfile.ZipFile, sheet: str) -> str | None:
    """Return the file in the zip that holds a sheet."""
    if "xl/workbook.xml" not in book.namelist():
        return None
    ids = set()
    for item in ElementTree.fromstring(book.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        if item.get("name") == sheet:
            ids |= {value for name, value in item.items() if name.endswith("}id")}
    for link in ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels")):
        if link.get("Id") in ids:
            return posixpath.join("/xl", link.get("Target", "")).removeprefix("/")
    return None


def _column_number(letters: bytes) -> int:
    """Count from A as 1, through Z, to AA as 27."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number


def check_ods(path: str, label: str) -> None:
    """Refuse an ods file if any sheet reaches too far, since calamine reads them all at once."""
    extent = _SheetExtent()
    row = column = rows_repeated = 0
    for text in _xml_of(path, lambda _: "content.xml"):
        for tag, attributes in _ODS_TAG.findall(text):
            repeats = int(found[1]) if (found := _ODS_REPEAT.search(attributes)) else 1
            if tag == b"table":
                extent.check(label)
                extent = _SheetExtent()
                row = 0
            elif tag == b"table-row":
                row, column, rows_repeated = row + repeats, 0, repeats
            else:
                column += repeats
                if b"value-type" in attributes:
                    extent.rows = row
                    extent.columns = max(extent.columns, column)
                    extent.filled += repeats * rows_repeated
    extent.check(label)


def _xml_of(path: str, choose: Callable[[zipfile.ZipFile], str | None]) -> Iterator[bytes]:
    """Yield the chosen member of a zip file, if there is one, in pieces that end between tags."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as book:
        name = choose(book)
        if name is None or name not in book.namelist():
            return
        with book.open(name) as member:
            rest = b""
            while piece := member.read(1 << 20):
                text, mark, rest = (rest[-4096:] + piece).rpartition(b">")
                yield text + mark
