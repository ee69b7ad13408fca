"""The canonical 64 bits of the cells of one key column, as docs/wire-format-keys.md specifies."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from party.sources.base import KeyKind
from party.sources.cells.hashing import hash_fractions, hash_texts
from party.sources.cells.numbers import NumberFormat, decimal_marks_of, parse_number
from party.sources.cells.text import (
    CellError,
    among,
    flags,
    is_number,
    lengths,
    matching,
    shown,
    trimmed,
)
from party.sources.cells.times import Clocks, TimeFormat, typed_clocks
from party.sources.cells.zones import DAY, SECOND
from protocol.arrays import Bools, Floats, Ints

# A bare exponent, as in 12e34, is far more often a hexadecimal id than a number.
_NUMBER = r"[+-]?(?:(?:\d+\.\d*|\.\d+)(?:[eE][+-]?\d{1,3})?|\d+(?:[eE][+-]\d{1,3})?)"
# Among text, only cells like these are tried as numbers or times.
_GROUPED_NUMBER = r"[+-]?\d[\d.,' \x{a0}\x{202f}]*"
_MAYBE_TIME = (
    r"\d+[-/.: t年].*|\d+(?:st|nd|rd|th).*|[a-z]{3,9}[-/., ]+\w+[-/., ].*\d.*|\w{3,9}[- ]\d{4}"
)
_DIGITS_IN_INT64 = 18
_DIGITS_IN_FLOAT64 = 15

MICROSECONDS_IN_UNIT = {"s": SECOND, "ms": 1000, "us": 1, "ns": 1e-3, "excel": DAY}
EXCEL_DAY_OF_1970 = 25569
_START_OF_YEAR_10000 = 253402300800 * SECOND


@dataclass(frozen=True)
class KeyValues:
    """The canonical value of each cell. A mask is None if it would be false throughout."""

    values: Ints
    # The cells that hold no key.
    absent: Bools | None = None
    # The cells that are neither integers nor times.
    hashed: Bools | None = None

    @property
    def present_values(self) -> Ints:
        return self.values if self.absent is None else self.values[~self.absent]

    @property
    def any_hashed(self) -> bool:
        return self.hashed is not None and bool(self.hashed.any())


def any_of(masks: Sequence[Bools | None]) -> Bools | None:
    given = [mask for mask in masks if mask is not None]
    return np.logical_or.reduce(given) if given else None


@dataclass(frozen=True)
class KeyColumn:
    """How the cells of one column are read as keys."""

    name: str
    kind: KeyKind = "text"
    number: NumberFormat = field(default_factory=NumberFormat)
    time: TimeFormat = field(default_factory=TimeFormat)
    # The unit of --epoch, if the cells are counts of time.
    epoch: str | None = None

    def read(self, cells: pa.Array) -> KeyValues:
        if self.kind == "time" or pa.types.is_temporal(cells.type):
            clocks = self.clocks(cells)
            return KeyValues(self.time.instants(clocks).earlier_or_error(), ~clocks.real)
        keys = self._read_integers_or_text(cells)
        if self.kind == "integer" and self.number.missing_values:
            named_missing = np.isin(keys.values, self.number.missing_values)
            return replace(keys, absent=any_of([keys.absent, named_missing]))
        return keys

    def clocks(self, cells: pa.Array) -> Clocks:
        """Read a column of times, without applying any zone. Only a missing cell is not `real`."""
        if pa.types.is_temporal(cells.type):
            clocks = typed_clocks(cells)
            return clocks._replace(real=flags(cells.is_valid())) if cells.null_count else clocks
        if self.epoch is not None:
            return self._clocks_since_epoch(cells, self.epoch)
        cells = _as_text(cells)
        clocks = self.time.clocks(cells)
        absent = among(cells, self.number.missing)
        if not (clocks.real | absent).all():
            row = int(np.argmin(clocks.real | absent))
            raise CellError(
                row,
                f"{shown(cells, row)} is not a time like the others; correct it, name it "
                "with --missing, or set the order of day and month with --date-order",
            )
        return clocks._replace(real=~absent, local=clocks.local & ~absent)

    def _read_integers_or_text(self, cells: pa.Array) -> KeyValues:
        if pa.types.is_integer(cells.type) and cells.type != pa.uint64():
            if not cells.null_count:
                return KeyValues(cells.cast(pa.int64()).to_numpy())
            return KeyValues(cells.fill_null(0).cast(pa.int64()).to_numpy(), flags(cells.is_null()))
        if cells.type == pa.float64():
            return _keys_of_floats(cells.to_numpy(zero_copy_only=False))
        # Typed numbers are written with a point, whatever the column's own decimal mark.
        return self._read_text(
            _as_text(cells), None if is_number(cells.type) else self.number.decimal
        )

    def _read_text(self, cells: pa.Array, decimal: str | None) -> KeyValues:
        absent = among(cells, self.number.missing)
        if flags(pc.ascii_is_decimal(cells)).all() and (lengths(cells) <= _DIGITS_IN_INT64).all():
            return KeyValues(cells.cast(pa.int64()).to_numpy(), absent)
        values = hash_texts(_composed(cells))
        hashed = ~absent
        rows = np.flatnonzero(matching(cells, f"(?i:{_NUMBER}|{_GROUPED_NUMBER}|{_MAYBE_TIME})"))
        if len(rows):
            values[rows], hashed[rows] = self._values_of(cells.take(rows), values[rows], decimal)
        return KeyValues(values, absent, hashed & ~absent)

    def _values_of(self, cells: pa.Array, hashes: Ints, decimal: str | None) -> tuple[Ints, Bools]:
        """Give each cell that is a number or a time its value, and say which stay hashed."""
        if decimal is not None and not (decimal == "." and matching(cells, _NUMBER).all()):
            cells = pa.array([_ungrouped(text, decimal) for text in cells.to_pylist()], pa.string())
        values = hashes
        hashed = np.ones(len(cells), dtype=bool)
        numeric = matching(cells, _NUMBER)
        has_exponent = flags(pc.match_substring(cells, "e", ignore_case=True))
        exact_as_float = numeric & (lengths(cells) <= _DIGITS_IN_FLOAT64) & ~has_exponent
        keys = _keys_of_floats(cells.filter(exact_as_float).cast(pa.float64()).to_numpy())
        values[exact_as_float], hashed[exact_as_float] = keys.values, keys.hashed
        for row in np.flatnonzero(numeric & ~exact_as_float):
            values[row], hashed[row] = _key_of_long_number(cells[row].as_py(), int(values[row]))
        if numeric.all():
            return values, hashed
        rows = np.flatnonzero(~numeric)
        try:
            times, real = self.time.parse(cells.take(rows))
        except CellError:
            return values, hashed
        values[rows[real]], hashed[rows[real]] = times[real], False
        return values, hashed

    def _clocks_since_epoch(self, cells: pa.Array, unit: str) -> Clocks:
        counts = self.number.read(cells)
        real = ~np.isnan(counts)
        counts = np.where(real, counts, 0) - (EXCEL_DAY_OF_1970 if unit == "excel" else 0)
        scale = MICROSECONDS_IN_UNIT[unit]
        too_far = (np.abs(counts) > _START_OF_YEAR_10000 / scale) | (np.abs(counts) >= 2.0**63)
        if too_far.any():
            row = int(np.argmax(too_far))
            raise CellError(row, f"{shown(cells, row)} is too far off for --epoch {unit}")
        if unit == "excel":
            # A serial day is exact to the millisecond only, and is a reading of the local clock.
            return Clocks(np.rint(counts * (DAY // 1000)).astype(np.int64) * 1000, real, real)
        if unit == "ns":
            # A float64 cannot hold so many digits, so integers are read again as they are.
            exact = self._read_integers_or_text(cells)
            inexact = False if exact.hashed is None else exact.hashed
            times = np.where(inexact, counts.astype(np.int64), exact.values) // 1000
        else:
            whole = np.floor(counts)
            fraction = np.rint((counts - whole) * scale).astype(np.int64)
            times = whole.astype(np.int64) * int(scale) + fraction
        return Clocks(times, real, np.zeros(len(times), dtype=bool))


def _as_text(cells: pa.Array) -> pa.Array:
    """Return trimmed text. A float32 goes by its shortest digits, so its 0.1 is a file's 0.1."""
    kind = cells.type
    if isinstance(kind, pa.BaseExtensionType) and kind.extension_name == "arrow.uuid":
        cells = pa.array([str(value or "") for value in cells.to_pylist()], pa.string())
    elif pa.types.is_floating(kind):
        cells = pc.if_else(pc.is_nan(cells), None, cells)
    return trimmed(cells.cast(pa.string()))


def _keys_of_floats(values: Floats) -> KeyValues:
    absent = np.isnan(values)
    whole = (np.abs(values) < 2.0**63) & (values == np.rint(values))
    keys = np.where(whole, values, 0).astype(np.int64)
    if not whole.all():
        keys = np.where(whole, keys, hash_fractions(values))
    return KeyValues(keys, absent, ~whole & ~absent)


def _key_of_long_number(text: str, text_hash: int) -> tuple[int, bool]:
    """Return the key of a number that a float64 may not hold, and whether it is a hash."""
    exact = Decimal(text)
    if exact == exact.to_integral_value() and -(2**63) <= exact < 2**63:
        return int(exact), False
    if re.fullmatch(r"[+-]?\d+", text) or not math.isfinite(float(exact)):
        return text_hash, True  # It is a long id, and rounding would merge it with its neighbours.
    keys = _keys_of_floats(np.array([float(exact)]))
    return int(keys.values[0]), keys.any_hashed


def _ungrouped(text: str, decimal: str) -> str:
    """Rewrite a number without thousands separators, and with a decimal point."""
    is_number = decimal in decimal_marks_of(text) and parse_number(text, decimal, "") is not None
    if not is_number or "e" in text:
        return text
    return re.sub(rf"[^-+\dE{decimal}]", "", text).replace(",", ".")


def _composed(cells: pa.Array) -> pa.Array:
    """Return the cells in Unicode's NFC."""
    if flags(pc.string_is_ascii(cells)).all():
        return cells
    return pa.array([unicodedata.normalize("NFC", text) for text in cells.to_pylist()], pa.string())
