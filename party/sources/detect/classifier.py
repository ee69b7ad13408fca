"""The one answer to "what is this line?", for lines above the header and below it alike.

A line is compared with the table's `RowPattern`. Its *label* is its cell in the column of times,
or else its first cell. What is then done with each kind of line is decided by `header.py` above
the data, and by `formats/row_filter.py` among it.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

from party.sources.detect.records import Record, is_value
from party.sources.detect.row_pattern import RowPattern, has_width


class LineKind(Enum):
    BLANK = auto()
    COMMENT = auto()

    # These have the width of a row.
    ROW = auto()
    # A row whose value columns are all missing, or hold more words than values.
    EMPTY_ROW = auto()
    WORDY_ROW = auto()
    # A row and then words that have no heading: `2024 1 5.2 Provisional`.
    ANNOTATED_ROW = auto()

    # These have numbers, and may not be rows.
    # `Subtotal,123`, or `Mean,4.5` where a time belongs.
    TOTAL = auto()
    # `North total,123`, or numbers that lack their time. Only adding up can tell.
    POSSIBLE_TOTAL = auto()
    # `Week 2,123` where a time belongs.
    WORD_FOR_TIME = auto()
    # Too many cells, or too few.
    RAGGED = auto()

    # These are not rows.
    # The header, or a line above it, once more.
    REPEATED_HEADER = auto()
    # The header's names in another order.
    CHANGED_HEADER = auto()
    # Words that cannot stand for a row, such as `Battery changed` or a legend.
    REMARK = auto()
    # What may stand for a row that was lost: `ERROR`, an event, or half a line.
    FRAGMENT = auto()


ROW_KINDS = (LineKind.ROW, LineKind.EMPTY_ROW, LineKind.WORDY_ROW, LineKind.ANNOTATED_ROW)

TOTAL_WORDS = "totals?|totale|sum|summe|gesamt|mean|average|合计|合計|итого"
STATISTIC_WORDS = (
    r"minimum|maximum|median|count|avg|st(?:andar)?d\.? ?(?:dev\w*)?|mittelwert|moyenne"
)
SUMMARY_WORDS = f"{TOTAL_WORDS}|{STATISTIC_WORDS}|min|max"
# Where rows have names, only these words make a name suspect. Arrow's RE2 reads this too.
SUM_IN_NAME = r"(?i)^sub-?total|\b(?:totals?|sum|summe|gesamt)\b"
# Two words with a space between them.
PHRASE = re.compile(r"[^\W\d]{2}\W* +\W*[^\W\d]{2}")

_SUMMARY_WORD = re.compile(
    rf"(?<![^\W\d_])(?:sub|zwischen)?(?:{SUMMARY_WORDS})(?![^\W\d_])",
    re.IGNORECASE,
)
_FAULT_WORD = re.compile(r"\berr|fail|time[d ]*out|invalid|\bno (?:data|re|signal)", re.IGNORECASE)
# If a greater share of the rows lack their time, that is usual in the table.
_USUAL_UNTIMED_SHARE = 0.2
_DIGITS_OF_YEAR = 4
# A longer label that starts with a digit is taken for a time without parsing it.
_LONGEST_SHORT_LABEL = 8


@dataclass(frozen=True)
class LineClassifier:
    """Classifies lines. The fields with defaults are filled in once the header has been found."""

    pattern: RowPattern
    # The fewest cells that a row may have, and the most that it may fill.
    fewest_cells: int
    most_cells: int
    header: tuple[str, ...] = ()
    # The cells of each line above the data, without the empty ones at its end.
    lines_above: frozenset[tuple[str, ...]] = frozenset()
    # The share of the first rows that lack their time.
    untimed_share: float = 0.0

    @property
    def rows_have_times(self) -> bool:
        """Whether a row with no time is unusual."""
        return self.pattern.time_place is not None and self.untimed_share <= _USUAL_UNTIMED_SHARE

    @property
    def label_place(self) -> int:
        return self.pattern.time_place or 0

    def classify(self, record: Record) -> LineKind:
        if record.blank:
            return LineKind.BLANK
        if self._is_comment(record):
            return LineKind.COMMENT
        if self._is_plain_row(record):
            return LineKind.ROW
        kinds = set(map(self.pattern.kind_of, self.pattern.value_cells(record)))
        is_odd = "word" in kinds or not self.fits(record)
        if is_odd and without_last_blanks(record.cells) in self.lines_above:
            return LineKind.REPEATED_HEADER
        if any(self.pattern.kind_of(cell) == "number" for cell in self._number_cells(record)):
            return self._classify_with_numbers(record)
        return self._classify_without_numbers(record)

    def fits(self, record: Record) -> bool:
        """Return whether the line has as many cells as a row."""
        return self.fewest_cells <= len(record.cells) and not any(record.cells[self.most_cells :])

    def _is_comment(self, record: Record) -> bool:
        """Return whether a line is a comment. A row may also start with #, as #f00 or #ERR does."""
        if not record.commented:
            return False
        first, *rest = record.cells
        if len(record.cells) != max(self.pattern.width, self.most_cells) or first[1:2] == " ":
            return True
        is_row_commented_out = is_value(first.lstrip("#"))
        return 0 in self.pattern.values and (is_row_commented_out or not any(map(is_value, rest)))

    def _is_plain_row(self, record: Record) -> bool:
        """Make a quick test that nearly all rows pass: a label of digits, and then a number."""
        label = record.cell(self.label_place)
        places = self.pattern.number_places
        if not (places and label[:1].isdigit()) or label[-1].islower():
            return False
        if self.pattern.time_place is not None and len(label) <= _LONGEST_SHORT_LABEL:
            return False
        return self.fits(record) and self.pattern.kind_of(record.cell(places[-1])) == "number"

    def _classify_with_numbers(self, record: Record) -> LineKind:
        label = record.cell(self.label_place)
        has_word_for_value = (
            self.label_place in self.pattern.values and self.pattern.kind_of(label) == "word"
        )
        if has_word_for_value and _SUMMARY_WORD.search(label):
            return LineKind.TOTAL
        if not self.fits(record):
            if self.is_mostly_words(record):
                return LineKind.FRAGMENT
            return LineKind.ANNOTATED_ROW if self._is_annotated(record) else LineKind.RAGGED
        if self.pattern.time_place is None:
            suspicion = self._judge_name(record)
        else:
            suspicion = self._judge_time(record, label)
        return suspicion or self._kind_of_row(record)

    def _judge_name(self, record: Record) -> LineKind | None:
        """See whether a line's first word calls it a total, in a table with no times."""
        first = next(filter(None, record.cells))
        if re.match(r"(?i)sub-?total", first):
            return LineKind.TOTAL
        return LineKind.POSSIBLE_TOTAL if re.search(SUM_IN_NAME, first) else None

    def _judge_time(self, record: Record, label: str) -> LineKind | None:
        """See whether a line has something else in place of its time, in a table with times."""
        first = next(filter(None, record.cells))
        if not label and self.rows_have_times and _SUMMARY_WORD.search(first):
            return LineKind.TOTAL
        if any(record.cells[: self.label_place]):
            return None  # A row that starts with something else may just have no such time.
        kind = self.pattern.kind_of(label)
        if self.rows_have_times and kind in ("blank", "number"):
            return LineKind.POSSIBLE_TOTAL
        return LineKind.WORD_FOR_TIME if kind == "word" and is_caption(label) else None

    def _classify_without_numbers(self, record: Record) -> LineKind:
        label = record.cell(self.label_place)
        words = [
            cell for cell in self._number_cells(record) if self.pattern.kind_of(cell) == "word"
        ]
        if self._is_changed_header(record, label, words):
            return LineKind.CHANGED_HEADER
        if self.pattern.time_place is not None and self.pattern.kind_of(label) == "time":
            is_row = self.fits(record) and not self._is_event(record, words)
            return self._kind_of_row(record) if is_row else LineKind.FRAGMENT
        if self.fits(record) and not self._is_loose_text(record, label, words):
            return self._kind_of_row(record)
        is_prose = PHRASE.search(record.text) and not _FAULT_WORD.search(record.text)
        is_rule = not re.search(r"\w", record.text)
        return LineKind.REMARK if is_prose or is_rule else LineKind.FRAGMENT

    def _kind_of_row(self, record: Record) -> LineKind:
        kinds = set(map(self.pattern.kind_of, self.pattern.value_cells(record)))
        if kinds and kinds <= {"blank", "missing"}:
            return LineKind.EMPTY_ROW
        return LineKind.WORDY_ROW if self.is_mostly_words(record) else LineKind.ROW

    def is_mostly_words(self, record: Record) -> bool:
        """Say if the value columns hold no value of their own kind, or more words than those."""
        expected = self.pattern.values.values()
        found = list(map(self.pattern.kind_of, self.pattern.value_cells(record)))
        values = sum(kind == wanted for kind, wanted in zip(found, expected, strict=False))
        return values < max(found.count("word"), 1)

    def _is_annotated(self, record: Record) -> bool:
        """Return whether a line that is too long is a sound row with words after it.

        A stray separator also makes a line too long, but it moves a word into a value column or
        a number out of one.
        """
        if not has_width(without_last_blanks(record.cells), self.most_cells):
            return False
        for place, cell in enumerate(record.cells[: self.most_cells]):
            misplaced = "word" if place in self.pattern.values else "number"
            if self.pattern.kind_of(cell) == misplaced:
                return False
        return len(record.cells) > self.most_cells

    def _is_changed_header(self, record: Record, label: str, words: Sequence[str]) -> bool:
        shared = (set(record.cells) & set(self.header)) - {""}
        pairs = zip(record.cells, self.header, strict=False)
        if len(shared) > 1 and any(cell != name for cell, name in pairs if cell in shared):
            return True
        return self.pattern.time_place is not None and label in shared and bool(words)

    def _is_event(self, record: Record, words: Sequence[str]) -> bool:
        """Return whether a line with a time has one message in place of its readings."""
        if not words:
            return False
        lacks_other_readings = sum(map(bool, record.cells)) == 2 < len(self.pattern.values)
        return lacks_other_readings or bool(PHRASE.search(words[0]))

    def _is_loose_text(self, record: Record, label: str, words: Sequence[str]) -> bool:
        """Say if a line with no time and no numbers is text padded to the width of a row."""
        is_word = self.pattern.kind_of(label) == "word"
        if self.pattern.time_place is None:
            is_alone = sum(map(bool, record.cells)) == 1 < self.most_cells
            could_name_a_row = 0 not in self.pattern.values and re.search(r"\w", label)
            return is_word and is_alone and not could_name_a_row
        if not label:
            return bool(words)
        starts_line = not any(record.cells[: self.label_place])
        return is_word and starts_line and (is_caption(label) or bool(PHRASE.search(label)))

    def _number_cells(self, record: Record) -> list[str]:
        return [record.cell(place) for place in self.pattern.number_places]


def without_last_blanks(cells: Sequence[str]) -> tuple[str, ...]:
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return tuple(cells[:end])


def is_caption(word: str) -> bool:
    """Say if a word in a column of times is plain text, and not a time in an unknown spelling."""
    return sum(map(str.isdigit, word)) <= _DIGITS_OF_YEAR and not word.isdigit()
