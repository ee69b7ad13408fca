"""Numbers as people write them."""

import functools
import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from party.sources.cells.text import (
    MISSING,
    CellError,
    among,
    flags,
    is_text,
    matching,
    shown,
    trimmed,
)
from protocol.arrays import Floats

# These may stand beside a number, in any of its cells, without being its unit.
SYMBOLS = "$€£¥₹%"
TRUTHS = {"true": 1.0, "false": 0.0}
# A number that is one thing if its mark is decimal, and a thousand times that if not.
AMBIGUOUS = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"

_CURRENCY = r"(?:USD|EUR|GBP|CHF|JPY|CAD|AUD|CNY|INR|SEK|NOK|DKK|BRL|kr\.?|[A-Z]{1,2}\$)"
_BLANK = "[ \u00a0\u202f]"
# A number and its unit, such as 21.5 °C. Python's `re` and Arrow's RE2 both read it.
QUANTITY = (
    rf"(?P<before>{_CURRENCY}?){_BLANK}?'?(?P<number>[-+\u2212]?[.,]?\d(?:[\d.,' ]*\d)?"
    rf"(?:[eE][-+]?\d+)?)"
    rf"{_BLANK}?(?P<after>(?:[^-+\d\s.,:;/'()_#*][^\s\d,;:]{{0,11}}(?:-?[123])?"
    rf"(?:[ /][A-Za-z]{{1,6}}(?:-[123])?){{0,2}})?)"
).replace("\\u2212", "\u2212")
# These multiply a number, so one without them is not in the same unit.
_MULTIPLIERS = ("k", "K", "m", "M", "B", "bn", "G")

# A number whose point cannot be separating thousands.
_POINTED = r"[+-]?(?:\d*\.(?:\d\d?|\d{4,})|(?:0|\d{4,})\.\d+)"
# What marks a reading as estimated or provisional: 143.9#, 12.5 *, 7.1 (p) or 3.2[1].
# A raised digit counts only after a fraction, since 10² is a power.
_FOOTNOTE = re.compile(
    r"(?<=\d) ?(?:[*#†‡§ᵃᵇᶜ]{1,3}|\([a-z]\)|\[[a-z\d]{1,2}\])$|(?P<fraction>[.,]\d+)[¹²³]$",
    re.IGNORECASE,
)
_FOOTNOTE_ENDS = "*#†‡§ᵃᵇᶜ¹²³)]"
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|[+-]?inf(inity)?", re.I | re.A)


def _grammar(decimal: str, other: str) -> re.Pattern[str]:
    """Return the pattern of a number with this decimal mark, whose thousands may be grouped."""
    groups = rf"[1-9]\d{{0,2}}(?P<by>[{other} '_])(?:\d{{2,3}}(?P=by))*\d{{3}}"
    return re.compile(
        rf"(?P<sign>[+-]?)(?=[{decimal}]?\d)(?P<whole>{groups}|\d*)"
        rf"(?:[{decimal}](?P<part>\d*))?(?:(?:[eE]|[dD](?=[+-]))(?P<power>[+-]?\d+))?",
        re.ASCII,
    )


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})


def _tidy(text: str, symbols: str) -> str:
    """Rewrite a number with ASCII digits, none of the symbols, and its sign in front."""
    if not text.isascii():
        if any(unicodedata.category(letter) == "No" for letter in text):
            return ""  # NFKC would turn a superscript into one more digit.
        text = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)
    if text.startswith(("'", '="')):  # It is quoted, or is guarded from a spreadsheet.
        text = text.lstrip("=")[1:].rstrip("'\"")
    text = text.strip(symbols + " ")
    if text.startswith("(") and text.endswith(")"):
        return "-" + text[1:-1].strip(symbols + " ")
    if text.endswith("-"):
        return "-" + text[:-1]
    return "-" + text[1:].lstrip(symbols) if text.startswith("-") else text


def parse_number(text: str, decimal: str, symbols: str = SYMBOLS) -> float | None:
    """Read one number with the given decimal mark, or return None if it is not one."""
    if _PLAIN.fullmatch(text) and (decimal == "." or "e" in text.lower() or "." not in text):
        return float(text)
    found = _GRAMMARS[decimal].fullmatch(_tidy(text, symbols))
    if not found or text.endswith(","):
        return None
    whole = found["whole"].replace(found["by"] or " ", "")
    return float(f"{found['sign']}{whole}.{found['part'] or 0}e{found['power'] or 0}")


@functools.lru_cache(maxsize=4096)
def decimal_marks_of(text: str) -> str:
    """Return the decimal marks under which the text is a number: both, one, or neither."""
    return "".join(mark for mark in ".," if parse_number(text, mark) is not None)


def any_number(text: str) -> float | None:
    """Read one number with whichever decimal mark fits it, and with a point if both do."""
    marks = decimal_marks_of(text)
    return parse_number(text, marks[0]) if marks else None


def without_footnote(text: str) -> str:
    """Drop a footnote mark that follows a digit."""
    return _FOOTNOTE.sub(r"\g<fraction>", text) if text[-1:] in _FOOTNOTE_ENDS else text


def without_footnotes(cells: pa.Array) -> pa.Array:
    """Drop the footnote marks of a column. Few cells have one, so those alone are rewritten."""
    marked = matching(cells, f".*[{re.escape(_FOOTNOTE_ENDS)}]")
    if not marked.any():
        return cells
    bare = pa.array(map(without_footnote, cells.filter(marked).to_pylist()), pa.string())
    return pc.replace_with_mask(cells, marked, bare)


def split_units(cells: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Return each cell's number, and its unit or "". A cell that is no number has a null unit."""
    before, number, after = pc.extract_regex(cells, f"^{QUANTITY}$").flatten()
    return pc.coalesce(number, cells), pc.binary_join_element_wise(before, after, "")


def is_quantity(text: str) -> bool:
    """Return whether the text is a number with a unit."""
    found = re.fullmatch(QUANTITY, text)
    return bool(found and (found["before"] or found["after"]) and decimal_marks_of(found["number"]))


def is_ambiguous(text: str) -> bool:
    return re.fullmatch(AMBIGUOUS, _tidy(text, SYMBOLS)) is not None


def ambiguity(text: str) -> str:
    """Return the complaint about a number like 1,234."""
    mark, other = (",", ".") if "," in text else (".", ",")
    return (
        f"{text!r} is ambiguous: give --decimal '{mark}' if {mark!r} is the decimal mark, "
        f"or --decimal '{other}' if it separates thousands"
    )


@dataclass(frozen=True)
class NumberFormat:
    """How one column spells its numbers. With no `decimal`, each cell must speak for itself."""

    decimal: str | None = None
    # Those of `SYMBOLS` that the cells carry.
    symbols: str = ""
    # Whether the cells are true and false.
    truths: bool = False
    # The spellings of a missing cell, and the numbers among them, which match by value.
    missing: frozenset[str] = MISSING
    missing_values: tuple[float, ...] = ()
    # The first cells were all whole, in a file where a later 1.234 may be a thousand and more.
    unsettled: bool = False
    # The unit that the cells carry, such as °C.
    unit: str = ""

    def read(self, cells: pa.Array, on_footnote: Callable[[], None] | None = None) -> Floats:
        """Return the numbers, with NaN where one is missing. A word raises CellError.

        So does a footnote mark, unless there is an `on_footnote` to be told of it.
        """
        if is_text(cells.type):
            values = self._read_text(trimmed(cells), on_footnote)
        elif pa.types.is_decimal(cells.type):
            # Arrow's direct cast does not round as the same digits in a text file would.
            values = _floats(cells.cast(pa.string()))
        else:
            values = _floats(cells)
        if self.missing_values:
            values = np.where(np.isin(values, self.missing_values), np.nan, values)
        return values

    def read_past_footnotes(self, cells: pa.Array) -> Floats:
        return self.read(cells, on_footnote=lambda: None)

    def _read_text(self, cells: pa.Array, on_footnote: Callable[[], None] | None) -> Floats:
        cells = pc.if_else(among(cells, self.missing), None, cells)
        if self.unit:
            cells = self._without_unit(cells)
        if self.unsettled and (unclear := matching(cells, AMBIGUOUS)).any():
            if (mark := MarkEvidence(cells.drop_null()).mark) is None:
                row = int(np.argmax(unclear))
                raise CellError(row, ambiguity(cells[row].as_py()))
            settled = replace(self, decimal=mark, unsettled=False, unit="")
            return settled._read_text(cells, on_footnote)
        if (values := self._cast_by_arrow(cells)) is not None:
            return values
        if on_footnote and not (bare := without_footnotes(cells)).equals(cells):
            on_footnote()
            return replace(self, unit="")._read_text(bare, None)
        return self._read_one_by_one(cells)

    def _cast_by_arrow(self, cells: pa.Array) -> Floats | None:
        """Return the numbers if every cell is plain, apart from a decimal comma."""
        if self.decimal == ",":
            if flags(pc.match_substring(cells, ".")).any():
                return None
            cells = pc.replace_substring(cells, ",", ".")
        return _plain_floats(cells)

    def _read_one_by_one(self, cells: pa.Array) -> Floats:
        coded = cells.dictionary_encode(null_encoding="encode")
        codes = np.asarray(coded.indices)
        values = [self._read_one(text) for text in coded.dictionary.to_pylist()]
        if None in values:
            row = int(np.argmax(codes == values.index(None)))
            raise CellError(row, self._complaint(cells[row].as_py(), shown(cells, row)))
        return np.take(np.array(values, dtype=np.float64), codes)

    def _without_unit(self, cells: pa.Array) -> pa.Array:
        """Drop the unit, and refuse any other. Zero is the same in every unit."""
        numbers, units = split_units(cells)
        wrong = flags(pc.not_equal(units, self.unit)) & ~matching(cells, "0")
        if self.unit not in _MULTIPLIERS:
            wrong &= flags(pc.not_equal(units, ""))
        if wrong.any():
            row = int(np.argmax(wrong))
            raise CellError(
                row,
                f"{shown(cells, row)} is not in {self.unit!r}, the unit of the other cells; "
                "convert them all to one unit",
            )
        return numbers

    def _read_one(self, text: str | None) -> float | None:
        if text is None:
            return math.nan
        if self.truths:
            return TRUTHS.get(text.lower())
        if self.decimal is None and "," in text and is_ambiguous(text):
            return None
        values = (parse_number(text, mark, self.symbols) for mark in self.decimal or ".,")
        return next((value for value in values if value is not None), None)

    def _complaint(self, text: str, quoted: str) -> str:
        if self.decimal is None and is_ambiguous(text) and "," in text:
            return ambiguity(text)
        if self.decimal and self.decimal not in decimal_marks_of(text) and decimal_marks_of(text):
            return (
                f"{quoted} is not a number with {self.decimal!r} as the decimal mark; "
                "correct the cell, or set the mark with --decimal"
            )
        return (
            f"{quoted} is not a number; correct the cell, give --missing {quoted} if it means "
            '"missing", or leave the column out with --columns'
        )


def _floats(cells: pa.Array) -> Floats:
    return np.asarray(cells.cast(pa.float64(), safe=False))


def _plain_floats(cells: pa.Array) -> Floats | None:
    try:
        # A cast that fails costs more than one that works, so a few cells go first.
        _floats(cells[:8])
        return _floats(cells)
    except pa.ArrowInvalid:
        return None


def is_plain(cells: pa.Array) -> bool:
    """Return whether every cell is a number as a program writes it."""
    return _plain_floats(cells) is not None


def missing_values(spellings: Iterable[str], decimal: str | None) -> tuple[float, ...]:
    """Return the numbers among the spellings, also as a float32 column would hold them."""
    values = []
    for text in spellings:
        fits_mark = decimal is not None and decimal in decimal_marks_of(text)
        value = parse_number(text, decimal) if decimal and fits_mark else any_number(text)
        if value is None:
            continue
        values.append(value)
        with np.errstate(over="ignore"):
            narrow = float(np.float32(value))
        # An integer is meant exactly, unless it is too large to be one in any column.
        if math.isfinite(narrow) and (value % 1 or abs(value) >= 2.0**64):
            values.append(narrow)
    return tuple(values)


class MarkEvidence:
    """What the cells of one column say about its decimal mark."""

    def __init__(self, cells: pa.Array) -> None:
        self.votes = {".": 0, ",": 0}
        # The first cell that is like 1,234, and whether any such cell ends in a zero.
        self.ambiguous: str | None = None
        self._ambiguous_ends_in_zero = False
        self._integers: set[str] = set()
        self.add(cells)

    def add(self, cells: pa.Array) -> None:
        """Take in trimmed cells that are not missing."""
        if matching(cells[:20], _POINTED).any() and is_plain(cells):
            self.votes["."] += 1
            return
        whole = matching(cells, r"[+-]?\d+")
        self._integers.update(cells.filter(whole).unique()[:4].to_pylist())
        unclear = matching(cells, AMBIGUOUS)
        self._ambiguous_ends_in_zero |= bool(flags(pc.ends_with(cells.filter(unclear), "0")).any())
        # A program writes an exponent with a point, whatever the rest of the file uses.
        scientific = matching(cells, r"[+-]?\d\.\d+[eE][+-]?\d+")
        clear = cells.filter(~whole & ~unclear & ~scientific)
        for text in [*cells.filter(unclear)[:1].to_pylist(), *clear.unique()[:40].to_pylist()]:
            if len(marks := decimal_marks_of(text)) == 1:
                self.votes[marks] += 1
            elif is_ambiguous(text):
                self.ambiguous = self.ambiguous or text

    @property
    def mark(self) -> str | None:
        """The mark that most of the clear cells have, if any is clear."""
        return max(self.votes, key=self.votes.__getitem__) if any(self.votes.values()) else None

    @property
    def has_integers(self) -> bool:
        """Whether several cells have no mark at all."""
        return len(self._integers - {"0"}) > 1

    def presumed(self, separator: str | None) -> str | None:
        """Return the mark of a column whose marked cells are all like 1,234, if one is safe."""
        if "," in (self.ambiguous or ""):
            # Decimals are either padded (987,000) or trimmed (1,2), so 987 beside 1,200 is neither.
            return (
                "."
                if separator == "," and self.has_integers and self._ambiguous_ends_in_zero
                else None
            )
        return "." if separator == "," or not self.has_integers else None
