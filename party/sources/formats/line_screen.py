"""Vectorised tests for the lines of a block that Arrow would take for rows though they are not.

Classifying a line in Python takes far longer than Arrow takes to parse it. So Arrow parses first,
these tests look for suspects, and only a block that has one is read line by line.
"""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from party.sources.cells.text import MISSING, among, flags, is_text, lengths, trimmed
from party.sources.detect.classifier import ROW_KINDS, SUM_IN_NAME, SUMMARY_WORDS, LineKind
from party.sources.detect.dialect import Dialect
from party.sources.detect.layout import TableLayout
from party.sources.detect.records import Record, is_value
from party.sources.files.lines import CR, LF, Block, count_of, lines_starting_outside
from party.sources.table import NumberFormats
from protocol.arrays import Ints

# The first two bytes of words like NA, which may start a row.
_STARTS_OF_MISSING = [
    int.from_bytes(text.encode()[:2]) for text in MISSING if text[:2].isalpha() or text == "N/A"
]
# Suspects in a column of times: a summary, or a cell with no more digits than a year has.
_SUSPECT_TIME = rf"(?i){SUMMARY_WORDS}|^\D*(?:\d\D*){{0,4}}$"
# In a first column of numbers, a summary; and in one of names, a sum or a rule.
_SUSPECT_NUMBER = rf"(?i){SUMMARY_WORDS}"
_SUSPECT_NAME = rf"{SUM_IN_NAME}|^\s*[-=_*~]{{3,}}"
# Every word for a summary has one of these capitals, or a small letter that no number has.
_CAPITALS_OF_SUMMARIES = (b"M", b"O", b"V")
_MOST_NAME_COLUMNS = 3
_SHORTEST_NUMERIC_DATE = len("1/1/24")
_MOST_SUSPECTS = 2000
_BYTES_OF_EMPTY_ROW = 4


class LineScreen:
    """Says whether a block may hold a line that is not a row. It may err only towards yes."""

    def __init__(
        self, layout: TableLayout, dialect: Dialect, header_text: bytes, sample: Sequence[Record]
    ) -> None:
        self._layout = layout
        self._dialect = dialect
        self._header_text = header_text
        self._separator = ord(dialect.separator)
        body = [record for record in sample if record.line >= layout.first_data_line]
        kinds = [layout.classifier.classify(record) for record in body]
        # Where rows start with a digit, the first bytes of a line show most that are not rows.
        self._rows_start_with_digits = 0 in layout.pattern.values and not any(
            _starts_with_word(record) and kind in ROW_KINDS
            for record, kind in zip(body, kinds, strict=True)
        )
        self._sample_has_totals = LineKind.POSSIBLE_TOTAL in kinds

    def label_columns(self, data: bytes) -> dict[str, str]:
        """Return the columns that Arrow must parse for the screen, each with its suspect pattern.

        A block of nothing but numbers and numeric times is spared the cost.
        """
        names, pattern = self._layout.names.all, self._layout.pattern
        starts_show_all = self._rows_start_with_digits and not pattern.time_place
        if starts_show_all and not self._sample_has_totals and not _may_have_words(data):
            return {}
        if pattern.time_place is not None:
            return {names[pattern.time_place]: _SUSPECT_TIME}
        if 0 in pattern.values:
            return {names[0]: _SUSPECT_NUMBER}
        before_values = min(min(pattern.values, default=1), _MOST_NAME_COLUMNS)
        return dict.fromkeys(names[:before_values], _SUSPECT_NAME)

    def is_one_row_a_line(self, data: bytes, lines: int) -> bool:
        """Return whether each line is sure to be one row, as far as that shows without parsing."""
        if not data.endswith(b"\n") or b'"' in data or self.label_columns(data):
            return False
        if count_of(bytes([self._separator]), data) != lines * (self._layout.width - 1):
            return False
        return not len(self._starts_of_possibly_empty(data)) and not self._has_odd_start(data)

    def has_suspects(
        self, data: bytes, columns: Mapping[str, pa.Array], numbers: NumberFormats, wrapped: bool
    ) -> bool:
        """Screen a block that Arrow parsed into `columns`. If `wrapped`, some rows span lines."""
        floats = {name: cells for name, cells in columns.items() if not is_text(cells.type)}
        if all(cells.null_count for cells in floats.values()) and self._has_empty_rows(data):
            return True
        # Arrow would have failed on a word in any column that it parsed as numbers.
        if not floats and self._has_header_again(data):
            return True
        for name, form in numbers.items():
            is_value_column = self._layout.names.places[name] in self._layout.pattern.values
            if is_value_column and name not in floats and _has_words(columns[name], form.missing):
                return True
        first_is_parsed = self._layout.names.all[0] in floats
        return not wrapped and not first_is_parsed and self._has_odd_start(data)

    def _has_header_again(self, data: bytes) -> bool:
        if self._rows_start_with_digits or not self._header_text:
            return False
        return self._header_text in data

    def _has_odd_start(self, data: bytes) -> bool:
        """Say if some line starts with a word, or with nothing, in place of a number or a time."""
        if not self._rows_start_with_digits:
            return False
        octets = np.frombuffer(data, np.uint8)
        starts = lines_starting_outside(data, "-", "9")
        starts += octets[starts] == ord('"')
        first, second = _bytes_at(octets, starts), _bytes_at(octets, starts + 1)
        starts_with_time = self._layout.pattern.time_place == 0
        is_blank = np.isin(first, [self._separator, ord('"')])
        if starts_with_time and self._layout.classifier.rows_have_times and is_blank.any():
            return True
        is_letter = (first >= ord("A")) & (first != self._separator)
        return not np.isin(first[is_letter] << 8 | second[is_letter], _STARTS_OF_MISSING).all()

    def has_odd_label(
        self, data: bytes, columns: Mapping[str, pa.Array], patterns: Mapping[str, str]
    ) -> bool:
        """Classify the lines with a suspect in their `label_columns`. Say if any is no row."""
        suspects = list(self._rows_with_suspect_labels(columns, patterns))
        if not suspects:
            return False
        lines = data.removesuffix(b"\n").split(b"\n")
        rows = len(next(iter(columns.values())))
        if len(suspects) > _MOST_SUSPECTS or len(lines) != rows:
            return True
        records = self._dialect.records(lines[row].decode() for row in suspects)
        return any(self._layout.classifier.classify(record) not in ROW_KINDS for record in records)

    def _rows_with_suspect_labels(
        self, columns: Mapping[str, pa.Array], patterns: Mapping[str, str]
    ) -> Iterator[int]:
        """Yield the first row with each suspect label, and every row that lacks its time."""
        for name, pattern in patterns.items():
            if not is_text(columns[name].type):
                continue
            if pattern == _SUSPECT_TIME and _are_long_and_numeric(columns[name]):
                continue
            rows = np.flatnonzero(flags(pc.match_substring_regex(columns[name], pattern)))
            labels = trimmed(columns[name].take(rows))
            _, firsts = np.unique(labels.dictionary_encode().indices, return_index=True)
            yield from rows[firsts].tolist()
            if self._layout.classifier.rows_have_times:
                yield from rows[flags(pc.equal(labels, ""))].tolist()

    def _has_empty_rows(self, data: bytes) -> bool:
        """Return whether any row is empty. A blank line is one only in a table of one column."""
        count = len(self._layout.names.all)
        filler = b' \t\r\n\0"' + bytes([self._separator])
        is_filler = np.isin(np.arange(256), list(filler))
        octets = np.frombuffer(data, np.uint8)
        starts = self._starts_of_possibly_empty(data)
        if count > 1:
            starts = starts[~np.isin(octets[starts], [LF, CR])]
        for offset in range(min(count, _BYTES_OF_EMPTY_ROW)):
            starts = starts[is_filler[_bytes_at(octets, starts + offset)]]
        lines = (data[start : data.find(b"\n", start) + 1 or None] for start in map(int, starts))
        return any(not line.strip(filler) for line in lines)

    def _starts_of_possibly_empty(self, data: bytes) -> Ints:
        """Return where lines start with a separator, or with what sorts before a minus sign."""
        starts = lines_starting_outside(data, "-", "9" if self._separator > ord("9") else "\xff")
        firsts = np.frombuffer(data, np.uint8)[starts]
        return np.compress((firsts < ord("-")) | (firsts == self._separator), starts)

    def stray_quote(self, block: Block) -> int | None:
        """Return the line of a quote that, with another, would make one cell of several rows."""
        for found in re.finditer(rb'"[^"\n]*\n(?=(?P<next_line>.*))', block.data):
            start = block.data.rfind(b"\n", 0, found.start()) + 1
            line = block.data[start : found.end()]
            if line.count(b'"') % 2 == 0 or line.startswith(b"#"):
                continue
            cells = line.decode().split(self._dialect.separator)
            next_cells = found["next_line"].decode().split(self._dialect.separator)
            opens = any(cell.lstrip().startswith('"') and cell.count('"') == 1 for cell in cells)
            if opens and self._could_be_row(cells) and self._could_be_row(next_cells):
                return block.line + block.data.count(b"\n", 0, start)
        return None

    def _could_be_row(self, cells: Sequence[str]) -> bool:
        if len(cells) != self._layout.width:
            return False
        return any(is_value(cells[place].strip()) for place in self._layout.pattern.values)


def _starts_with_word(record: Record) -> bool:
    return record.cells[0][:1].isalpha() and record.cells[0] not in MISSING


def _are_long_and_numeric(cells: pa.Array) -> bool:
    """Say if cells are all like times in digits, which spares them the pattern of a suspect."""
    if lengths(cells).min() < _SHORTEST_NUMERIC_DATE:
        return False
    return not _may_have_words(cells.buffers()[-1].to_pybytes())


def _may_have_words(data: bytes) -> bool:
    has_small_letters = np.frombuffer(data, np.uint8).max(initial=0) > ord("e")
    return bool(has_small_letters) or any(letter in data for letter in _CAPITALS_OF_SUMMARIES)


def _bytes_at(octets: np.ndarray, offsets: Ints) -> Ints:
    """Return the bytes at these offsets, with the last byte for any beyond the end."""
    return np.asarray(octets[np.minimum(offsets, len(octets) - 1)], dtype=np.int64)


def _has_words(cells: pa.Array, missing: frozenset[str]) -> bool:
    words = cells.filter(pc.match_substring_regex(cells, "[A-Za-z]{3}")).unique()
    return not among(trimmed(words), missing).all()
