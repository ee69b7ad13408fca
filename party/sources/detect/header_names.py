"""Fits the names in a header to the columns of the rows below it."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from party.sources.detect.records import Record, kind_of
from party.sources.detect.row_pattern import RowPattern
from party.sources.names import TIME_NAME, Names
from party.sources.notices import Notice
from protocol.errors import SourceError
from protocol.wire.doubts import Doubt

_LABEL_NAME = re.compile(
    r"(?i)(?:\w+[ _])?(?:id|no|nr|n|index|row|step|sample|record|name|site|station|label)"
)
# A sorted or filtered table keeps its old row numbers, so the least and the greatest of them may
# be so many times the number of its rows.
_LEAST_ROW_NUMBER = 20
_GREATEST_ROW_NUMBER = 1000


class FittedNames(NamedTuple):
    # These are empty if the line is a title after all.
    names: list[str]
    notice: Notice | None = None


def fit_short_header(
    given: list[str], pattern: RowPattern, rows: Sequence[Record], where: str
) -> FittedNames:
    """Place the names of a header that has fewer than the rows have cells.

    R leaves out the name of its row labels, which come first. Other writers leave out the last.
    """
    width = pattern.used_width
    short_rows = sum(len(row.cells) < width for row in rows)
    if 0 < short_rows < len(rows) and all(len(row.cells) < width for row in rows[:short_rows]):
        raise unequal_widths(f"{where} and from line {rows[short_rows].line:,}", len(given), width)
    if len(given) == width - 1:
        if not _first_cells_could_be_labels(rows):
            if len(given) == 1:
                return FittedNames([])
            ends_with_word = 0 in pattern.values and width - 1 not in pattern.values
            if not ends_with_word:
                raise unequal_widths(where, len(given), width)
        elif _first_cells_are_labels(rows, given[0]):
            if not _first_name_may_be_of_labels(rows, given[0]):
                return FittedNames(["", *given])
            reading = "the first cell is taken for a row label, as R writes it"
            return FittedNames(["", *given], _fewer_names(where, reading))
    reading = "the names go to the first cells (version 0.1.0 could give them to the last)"
    return FittedNames(given, _fewer_names(where, reading))


def unequal_widths(where: str, names: int, cells: int) -> SourceError:
    return SourceError(
        f"{where}: the header has {names} names and the rows have {cells} cells; "
        "correct it, check --separator, or give --header 0"
    )


def column_names(
    given: list[str], pattern: RowPattern, rows: Sequence[Record], aliases: Mapping[str, str]
) -> Names:
    """Name every column, but for those at the end that have neither a name nor a cell."""
    names = given + [""] * (pattern.width - len(given))
    fewest = max(pattern.values, default=0) + 1
    while (
        len(names) > fewest and not names[-1] and not any(row.cell(len(names) - 1) for row in rows)
    ):
        names.pop()
    has_row_labels = bool(given) and not given[0]
    return Names(names, row_labels=[0] if has_row_labels else [], aliases=aliases)


def _fewer_names(where: str, reading: str) -> Notice:
    return Notice(
        f"{where}: the header has fewer names than the rows have cells, and {reading}; if that is "
        "wrong, correct the header, or choose columns by position with --header 0",
        Doubt.COLUMN_NAMES,
    )


def _first_cells_could_be_labels(rows: Sequence[Record]) -> bool:
    """Return whether they all differ, and none is a fraction."""
    firsts = [row.cells[0] for row in rows]
    has_fractions = any(re.fullmatch(r"-?\d+\.\d+", cell) for cell in firsts)
    return len(set(firsts)) == len(firsts) and not has_fractions


def _first_cells_are_labels(rows: Sequence[Record], first_name: str) -> bool:
    """Return whether the first cells are unlikely to be what the header's first name means."""
    if not rows or len(rows[0].cells) < 2:
        return True
    first, second = map(kind_of, rows[0].cells[:2])
    if TIME_NAME.fullmatch(first_name) and "time" in (first, second):
        return second == "time"
    if first == "number":
        if not all(row.cells[0].isdecimal() for row in rows):
            return False
        numbers = [int(row.cells[0]) for row in rows]
        starts_low = min(numbers) <= _LEAST_ROW_NUMBER * len(rows)
        return starts_low and max(numbers) <= _GREATEST_ROW_NUMBER * len(rows)
    second_is_reading = second == "number" and "." in rows[0].cells[1]
    return not (_LABEL_NAME.fullmatch(first_name) and second_is_reading)


def _first_name_may_be_of_labels(rows: Sequence[Record], first_name: str) -> bool:
    """Return whether a name such as `id` would suit the first column as well as the second."""
    if not (_LABEL_NAME.fullmatch(first_name) or TIME_NAME.fullmatch(first_name)):
        return False
    return not rows or all(kind_of(cell) == "number" for cell in rows[0].cells[:2])
