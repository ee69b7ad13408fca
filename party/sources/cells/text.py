"""Cells as text, and the few Arrow types that all others are brought to."""

import datetime
import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from protocol.arrays import Bools, Ints

BLANKS = " \t\r\n\0\u00a0\u202f\u3000\ufeff"

_MISSING_WORDS = ("NA", "N/A", "N.A.", "NaN", "-NaN", "Null", "None", "Nil", "Missing", "NaT")
_MISSING_MARKS = ("", "-", "--", "---", "\u2013", "\u2014", ".", "..", "...", "?", "MM", "\\N")
_MISSING_CODES = ("#N/A", "#NA", "#N/A N/A", "<NA>", "(null)", "1.#IND", "-1.#IND", "1.#QNAN")
# A sheet's error cells, which are missing in a workbook too.
_SHEET_ERRORS = ("#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "#NULL!", "#NV", "#N/D")
_STATE_WORDS = ("unavailable", "unknown", "undefined", "no data", "No data", "nodata")


def _in_usual_cases(words: Sequence[str]) -> frozenset[str]:
    cases = (str, str.lower, str.upper, str.title)
    return frozenset(case(word) for word in words for case in cases)


# Among numbers these are missing too, but a column of nothing else is one of words.
STATES = _in_usual_cases(_STATE_WORDS)
MISSING = STATES.union(
    _in_usual_cases(_MISSING_WORDS), _MISSING_MARKS, _MISSING_CODES, _SHEET_ERRORS
)


class CellError(Exception):
    """Something is wrong with one cell. Whoever knows the row's place reports it."""

    def __init__(self, row: int, reason: str) -> None:
        super().__init__(reason)
        self.row = int(row)


def shown(cells: pa.Array, row: int) -> str:
    """Quote one cell, for an error or a warning."""
    text = str(cells[int(row)])
    return repr(text if len(text) <= 60 else text[:57] + "...")


def is_text(kind: pa.DataType) -> bool:
    return bool(kind == pa.string())


def is_number(kind: pa.DataType) -> bool:
    return bool(
        pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    )


def plain_type(kind: pa.DataType) -> pa.DataType:
    """Return the type that `plain` gives. Every way of storing text becomes one."""
    if pa.types.is_dictionary(kind) or pa.types.is_run_end_encoded(kind):
        return plain_type(kind.value_type)
    texts = (pa.large_string(), pa.string_view(), pa.null())
    binary = kind in (pa.binary(), pa.large_binary(), pa.binary_view())
    binary |= pa.types.is_fixed_size_binary(kind)
    return pa.string() if kind in texts or binary or pa.types.is_time(kind) else kind


def plain(cells: pa.Array | pa.ChunkedArray) -> pa.Array:
    """Return the cells as one array, with no dictionary or run-length coding."""
    if isinstance(cells, pa.ChunkedArray):
        cells = cells.chunk(0) if cells.num_chunks == 1 else cells.combine_chunks()
    if pa.types.is_dictionary(cells.type):
        return plain(cells.dictionary).take(cells.indices)
    if pa.types.is_run_end_encoded(cells.type):
        return plain(pc.run_end_decode(cells))
    kind = plain_type(cells.type)
    try:
        return cells if kind == cells.type else cells.cast(kind)
    except pa.ArrowInvalid:
        return pa.array([data and _bytes_as_text(data) for data in cells.to_pylist()], kind)


def _bytes_as_text(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.hex()


def trimmed(cells: pa.Array) -> pa.Array:
    """Strip the blanks at both ends, and make a null the empty text."""
    return pc.utf8_trim(cells.fill_null("") if cells.null_count else cells, BLANKS)


def flags(mask: pa.Array) -> Bools:
    """Return Arrow's booleans as NumPy's, with a null as false."""
    return np.array(mask.fill_null(False) if mask.null_count else mask, dtype=bool)


def lengths(cells: pa.Array) -> Ints:
    return np.asarray(pc.binary_length(cells), dtype=np.int64)


def among(cells: pa.Array, words: frozenset[str]) -> Bools:
    return flags(pc.is_in(cells, pa.array(list(words), pa.string())))


def matching(cells: pa.Array, pattern: str) -> Bools:
    """Return which cells match the pattern from end to end."""
    return flags(pc.match_substring_regex(cells, f"^(?:{pattern})$"))


def spelled(value: Any) -> str:
    """Write a Python value as a cell. A fraction gets an exponent, so its point is unambiguous."""
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        number = float(value)
        whole = math.isfinite(number) and number.is_integer() and abs(number) < 2**63
        return str(int(number)) if whole else f"{number:.16e}"
    if isinstance(value, datetime.timedelta) and value == datetime.timedelta(days=1):
        return "24:00:00"  # This is how a sheet holds that clock.
    return value.isoformat() if isinstance(value, datetime.date | datetime.time) else str(value)


def column_of(values: Sequence[Any]) -> pa.Array:
    """Make a column of Python values: of numbers if they all are, and otherwise of text."""
    kinds = set(map(type, values)) - {type(None)}
    if kinds and kinds <= {int, float}:
        try:
            return pa.array(values, pa.float64() if float in kinds else pa.int64())
        except (pa.ArrowInvalid, OverflowError):
            pass
    texts = [spelled(value).encode(errors="replace") for value in values]
    return pa.array(texts, pa.string())


def joined_column(pieces: Sequence[pa.Array]) -> pa.ChunkedArray:
    """Join runs from `column_of`, in the type that it would give them all together."""
    kinds = {piece.type for piece in pieces if not _is_empty(piece)}
    if not kinds or pa.string() in kinds:
        kind = pa.string()
    else:
        kind = pa.float64() if pa.float64() in kinds else pa.int64()
    return pa.chunked_array([_converted(piece, kind) for piece in pieces], kind)


def _is_empty(piece: pa.Array) -> bool:
    if piece.null_count == len(piece):
        return True
    return is_text(piece.type) and not lengths(piece).any()


def _converted(piece: pa.Array, kind: pa.DataType) -> pa.Array:
    if piece.type == kind:
        return piece
    if _is_empty(piece):
        return pa.nulls(len(piece), kind)
    if is_text(kind):
        return pa.array(map(spelled, piece.to_pylist()), kind)
    return piece.cast(kind, safe=False)
