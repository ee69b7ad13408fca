"""Totals, summaries and legends: where a table's footer starts, and whether a line is a sum."""

import re
from collections import Counter
from collections.abc import Sequence

from party.sources.cells.numbers import any_number
from party.sources.detect.classifier import (
    PHRASE,
    ROW_KINDS,
    STATISTIC_WORDS,
    TOTAL_WORDS,
    LineClassifier,
    LineKind,
    is_caption,
)
from party.sources.detect.records import Record, is_value, kind_of

_JUST_TOTAL = re.compile(rf"(?:grand |sub-?)?(?:{TOTAL_WORDS})\W*", re.IGNORECASE)
_JUST_STATISTIC = re.compile(rf"(?:{STATISTIC_WORDS})\W*", re.IGNORECASE)
_COLUMNS_SUMMED = 8
_FEWEST_TERMS = 5
# A sum is at least so many times its largest term, so that no row is one by chance.
_SUM_OVER_TERM = 2
_SUM_TOLERANCE = 1e-3
# The footer is judged against so many of the last lines, and a sum may be among the very last few.
LAST_LINES = 50
_LAST_SUMS = 4
_NEAREST_TERMS = 20
# A label that so many of the last lines share names a kind of row.
_USUAL_LABEL_COUNT = 3


class Totals:
    """Judges the lines that the classifier cannot judge alone, by the rows around them."""

    def __init__(self, classifier: LineClassifier) -> None:
        self._classifier = classifier
        self._pattern = classifier.pattern
        self._summed = self._pattern.number_places[:_COLUMNS_SUMMED]

    def footer_start(self, records: Sequence[Record], lines_before: int) -> int:
        """Return the place of the first of a table's last records that is part of its footer.

        `lines_before` is how many lines of data came before these records.
        """
        end = self._start_of_words(records)
        rows = [record for record in records[:end] if not record.blank]
        if self.ends_with_large_number(rows):
            for place in range(len(rows) - _LAST_SUMS, len(rows)):
                if self.is_sum(rows[place], rows[:place], lines_before):
                    return records.index(rows[place])
        return next((at for at in range(end, len(records)) if not records[at].blank), len(records))

    def ends_with_large_number(self, rows: Sequence[Record]) -> bool:
        """Say if the last row has no time, and one of the last a number far above the others."""
        time = self._pattern.time_place
        if len(rows) <= _FEWEST_TERMS or (time is not None and rows[-1].cell(time)):
            return False
        for place in self._summed:
            sizes = [abs(_number(row, place)) for row in rows[-LAST_LINES:]]
            if max(sizes[-_LAST_SUMS:]) > _SUM_OVER_TERM * max(sizes[:-_LAST_SUMS]):
                return True
        return False

    def is_sum(self, record: Record, above: Sequence[Record], unseen: int) -> bool:
        """Say if a line's numbers are the sums of the rows `above` and `unseen` more before them.

        One such number is enough if the line starts with a word, and otherwise most must be.
        """
        places = [place for place in self._summed if _number(record, place)]
        sums = sum(_is_sum_of_column(record, place, above, unseen) for place in places)
        is_labelled = not is_value(record.cells[0])
        return sums > 0 and (is_labelled or 2 * sums >= len(places))

    def _start_of_words(self, records: Sequence[Record]) -> int:
        """Walk up from the end, over the lines that their words show not to be rows."""
        labels = Counter(record.cells[0] for record in records[-LAST_LINES:])
        start = len(records)
        is_last = True
        may_be_legend = False
        for place in reversed(range(len(records))):
            record = records[place]
            if record.blank:
                if may_be_legend:
                    start = place
                continue
            if self._is_footer(record, is_last, labels[record.cells[0]] >= _USUAL_LABEL_COUNT):
                start = place
            elif self._may_be_legend(record):
                may_be_legend = True  # It is a row, unless a gap or a total is above it.
            else:
                break
            is_last = False
        return start

    def _is_footer(self, record: Record, is_last: bool, has_usual_label: bool) -> bool:
        classifier = self._classifier
        kind = classifier.classify(record)
        label = next(filter(None, record.cells))
        is_phrase = label not in self._pattern.missing and bool(PHRASE.search(label))
        if classifier.most_cells == 1:
            return label == "```" or is_phrase or kind not in (*ROW_KINDS, LineKind.RAGGED)
        if _JUST_TOTAL.fullmatch(label) or (
            _JUST_STATISTIC.fullmatch(label) and not has_usual_label
        ):
            return True
        if kind == LineKind.RAGGED:
            is_cut_short = is_last and len(record.cells) < classifier.fewest_cells
            has_caption = kind_of(label) == "word" and is_caption(label)
            return is_cut_short or is_phrase or (has_caption and self._pattern.time_place == 0)
        if kind in (LineKind.POSSIBLE_TOTAL, LineKind.WORD_FOR_TIME):
            all_have_times = self._pattern.time_place is not None and not classifier.untimed_share
            return all_have_times and not (has_usual_label and record.cells[0])
        is_credit = _is_all_words(record) and bool(re.match(r"\w+: \S", label))  # Source: a survey
        return kind not in ROW_KINDS or is_credit

    def _may_be_legend(self, record: Record) -> bool:
        first = record.cells[0]
        has_word_for_value = (
            0 in self._pattern.values and kind_of(first) == "word" and len(first) > 2
        )
        return self._classifier.most_cells > 1 and (has_word_for_value or _is_all_words(record))


def ends_in_cut_number(records: Sequence[Record]) -> bool:
    """Say if the very last cell is shorter than even the whole part of each number above it."""
    *above, last = (record.cells[-1] for record in records[-LAST_LINES:])
    digits = last.lstrip("-")
    if len(above) < _NEAREST_TERMS or not digits.isdigit():
        return False
    fractions = [re.fullmatch(r"-?(?P<whole>\d+)[.,]\d+", cell) for cell in above]
    return all(found and len(digits) < len(found["whole"]) for found in fractions)


def _is_sum_of_column(record: Record, place: int, above: Sequence[Record], unseen: int) -> bool:
    total = _number(record, place)
    # The nearest rows go first, since they rule out nearly every line at little cost.
    for rows in (above[-_NEAREST_TERMS:], above):
        terms = [_number(row, place) for row in rows]
        if any(abs(total) <= _SUM_OVER_TERM * abs(term) for term in terms):
            return False
    if sum(map(bool, terms)) < _FEWEST_TERMS:
        return False
    if unseen:
        # Only the size of the sum can be checked, from the mean of the terms at hand.
        expected = sum(terms) / len(terms) * (len(terms) + unseen)
        return 0.5 < expected / total < 2
    rounding = 0.5 if total.is_integer() else 0.0
    return abs(sum(terms) - total) <= _SUM_TOLERANCE * abs(total) + rounding


def _is_all_words(record: Record) -> bool:
    return all(kind_of(cell) in ("word", "blank") for cell in record.cells)


def _number(record: Record, place: int) -> float:
    return any_number(record.cell(place)) or 0.0
