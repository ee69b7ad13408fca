"""What a line below the header is: a row of data, or one of the things that lie among them."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from party.sources.cells.numbers import marks_of, parse_number
from party.sources.detect.records import Kind, Record, is_value, kind_of

Role = Literal[
    "data",
    # The header or a line above it, once more; and a header that is not the same.
    "heading",
    "other header",
    # Words that cannot stand for a row, such as a legend.
    "remark",
    # What might stand for a row that was lost: an event, a fault's name, half a line.
    "fragment",
    # Numbers under a word like Total; under any other word; and those that only a sum can judge.
    "summary",
    "labelled",
    "maybe total",
    # Numbers, in too many or too few cells.
    "ragged",
]

_TOTAL = "totals?|totale|sum|summe|gesamt|mean|average|合计|合計|итого"
_STATISTIC = r"minimum|maximum|median|count|avg|st(?:andar)?d\.? ?(?:dev\w*)?|mittelwert|moyenne"
_ALONE = re.compile(rf"(?:grand |sub-?)?(?:{_TOTAL})\W*", re.IGNORECASE)
_STATISTIC_ALONE = re.compile(rf"(?:{_STATISTIC})\W*", re.IGNORECASE)
_WITHIN = re.compile(
    rf"(?<![^\W\d_])(?:sub|zwischen)?(?:{_TOTAL}|{_STATISTIC}|min|max)(?![^\W\d_])", re.IGNORECASE
)
_TOTAL_WITHIN = re.compile(r"\b(?:totals?|sum|summe|gesamt)\b", re.IGNORECASE)
_PHRASE = re.compile(r"[^\W\d]{2}\W* +\W*[^\W\d]{2}")
_FAULT = re.compile(r"\berr|fail|time[d ]*out|invalid|\bno (?:data|re|signal)", re.IGNORECASE)
_COLUMNS_SUMMED, _LABELS_SEEN = 8, 50
# If more rows than this lack a time, that is the table's habit.
_SOME = 0.2


@dataclass(frozen=True)
class LineRoles:
    """Judges lines by what the table's first rows are like."""

    # The header's cells, and those of every line above the data, without empty ones at the end.
    header: tuple[str, ...]
    top: frozenset[tuple[str, ...]]
    # By position, the columns that hold numbers or times; and the first of times.
    values: dict[int, Kind]
    time: int | None
    # The share of rows, last ones aside, that lack that time.
    untimed: float
    # The fewest cells that a row may have, and the most that it may fill.
    least: int
    most: int
    # The user's own spellings of missing.
    missing: frozenset[str]

    def of(self, record: Record) -> Role:
        cells = record.cells
        fits = self.least <= len(cells) and not any(cells[self.most :])
        numbered = any(kind_of(cell) == "number" for cell in self._numbers(cells))
        place = 0 if self.time is None else self.time
        label = cells[place] if place < len(cells) else ""
        dated = self.time is None or len(label) > 8
        if fits and numbered and dated and label[:1].isdigit() and not label[-1].islower():
            return "data"
        worded = place in self.values and kind_of(label) == "word" and label not in self.missing
        words = [c for c in self._numbers(cells) if kind_of(c) == "word" and c not in self.missing]
        if (words or worded or not fits) and without_last_blanks(cells) in self.top:
            return "heading"
        if not numbered:
            return self._without_numbers(cells, label, words, fits)
        if worded and _WITHIN.search(label):
            return "summary"
        if not fits:
            return "ragged"
        first = next(filter(None, cells))
        if self.time is None:
            sure = re.match(r"(?i)sub-?total", first)
            return "summary" if sure else "maybe total" if _TOTAL_WITHIN.search(first) else "data"
        if not label and self.timed and _WITHIN.search(first):
            return "summary"
        # A row that starts with something else may just have no such time.
        if any(cells[: self.time]):
            return "data"
        if self.timed and kind_of(label) in ("blank", "number"):
            return "maybe total"
        return "labelled" if worded and _is_label(label) else "data"

    def _without_numbers(self, cells: list[str], label: str, words: list[str], fits: bool) -> Role:
        shared = set(cells) & set(self.header) - {""}
        moved = len(shared) > 1 and any(
            a != b for a, b in zip(cells, self.header, strict=False) if a in shared
        )
        if moved or (self.time is not None and label in shared and words):
            return "other header"
        filled, kind = sum(map(bool, cells)), kind_of(label)
        if self.time is None:
            unnamed = 0 in self.values or not re.search(r"\w", label)
            stray = filled == 1 < self.most and unnamed and kind == "word"
        elif kind == "time":
            event = words and (filled == 2 < len(self.values) or _PHRASE.search(words[0]))
            return "fragment" if event or not fits else "data"
        else:
            text = kind == "word" and (_is_label(label) or bool(_PHRASE.search(label)))
            stray = (text and not any(cells[: self.time])) or bool(words and not label)
        if fits and (not stray or label in self.missing):
            return "data"
        line = " ".join(cells)
        prose = _PHRASE.search(line) and not _FAULT.search(line)
        return "remark" if prose or not re.search(r"\w", line) else "fragment"

    def foot(self, records: Sequence[Record], whole: bool) -> int:
        """Where the lines start that end a table and are not data. `whole` if these are all."""
        end, legend, last = len(records), False, True
        labels = Counter(record.cells[0] for record in records[-_LABELS_SEEN:])
        for place in reversed(range(len(records))):
            record = records[place]
            if record.blank:
                end = place if legend else end
                continue
            if self._ends(record, last, usual=labels[record.cells[0]] > 2):
                end = place
            elif self._may_end(record):
                legend = True  # It is a row, unless a gap or a total is above it.
            else:
                break
            last = False
        rows = [record for record in records[:end] if not record.blank]
        for count in range(max(len(rows) - 4, 0), len(rows)) if self.ends_high(rows) else ():
            if self.is_total(rows[count], rows[:count], whole):
                return records.index(rows[count])
        return next((at for at in range(end, len(records)) if not records[at].blank), len(records))

    @property
    def timed(self) -> bool:
        """Whether a row with no time is unusual."""
        return self.time is not None and self.untimed <= _SOME

    def ends_high(self, rows: Sequence[Record]) -> bool:
        """Whether one of the last rows has no time, and a number far larger than those above."""
        if len(rows) < 6 or (
            self.time is not None and any(rows[-1].cells[self.time : self.time + 1])
        ):
            return False
        columns = ([abs(_number(row, place)) for row in rows[-50:]] for place in self._summed)
        return any(max(sizes[-4:]) > 2 * max(sizes[:-4]) for sizes in columns)

    @property
    def _summed(self) -> list[int]:
        return [place for place, kind in self.values.items() if kind == "number"][:_COLUMNS_SUMMED]

    def _ends(self, record: Record, last: bool, usual: bool) -> bool:
        """Whether a line at the foot is no row. Its label is `usual` if other lines have it too."""
        label, role = next(filter(None, record.cells)), self.of(record)
        phrase = label not in self.missing and _PHRASE.search(label)
        if self.most == 1:
            return label == "```" or bool(phrase) or role not in ("data", "ragged")
        if _ALONE.fullmatch(label) or (_STATISTIC_ALONE.fullmatch(label) and not usual):
            return True
        if role == "ragged":
            worded = self.time == 0 and kind_of(label) == "word" and _is_label(label)
            return (last and len(record.cells) < self.least) or worded or bool(phrase)
        if role in ("maybe total", "labelled"):
            return self.time is not None and not self.untimed and not (usual and record.cells[0])
        return role != "data" or (_is_words(record) and bool(re.match(r"\w+: \S", label)))

    def _may_end(self, record: Record) -> bool:
        numbered = (
            0 in self.values and kind_of(record.cells[0]) == "word" and len(record.cells[0]) > 2
        )
        return self.most > 1 and (numbered or _is_words(record))

    def is_total(self, record: Record, above: Sequence[Record], whole: bool = True) -> bool:
        """Whether most of its numbers are the sums of those above, or near enough if not `whole`.

        A sum must also be far larger than its terms, so that no row of data is one by chance.
        """
        verdicts = []
        for place in self._summed:
            total = _number(record, place)
            if not total or any(abs(total) <= 2 * abs(_number(r, place)) for r in above[-20:]):
                verdicts += [False] * bool(total)
                continue
            terms = [_number(row, place) for row in above]
            largest = max(map(abs, terms), default=0.0)
            if whole:
                equal = abs(sum(terms) - total) <= 1e-3 * abs(total) + 0.5 * (total % 1 == 0)
            else:
                equal = 0.5 < sum(terms) / max(len(terms), 1) * record.line / total < 2
            verdicts.append(equal and abs(total) > 2 * largest and sum(map(bool, terms)) >= 5)
        labelled = not all(is_value(cell) for cell in record.cells[:1])
        return any(verdicts) and (labelled or 2 * sum(verdicts) >= len(verdicts))

    def is_cut(self, records: Sequence[Record]) -> bool:
        """Whether the last number is shorter than even the whole part of those above it."""
        *above, last = (record.cells[-1] for record in records[-50:])
        wholes = [re.fullmatch(r"-?(\d+)[.,]\d+", cell) for cell in above]
        return (
            len(above) >= 20
            and last.lstrip("-").isdigit()
            and all(w and len(last.lstrip("-")) < len(w[1]) for w in wholes)
        )

    def _numbers(self, cells: Sequence[str]) -> Iterator[str]:
        """The cells in the columns of numbers."""
        return (cells[p] for p, kind in self.values.items() if kind == "number" and p < len(cells))


def without_last_blanks(cells: Sequence[str]) -> tuple[str, ...]:
    filled = [place for place, cell in enumerate(cells) if cell]
    return tuple(cells[: filled[-1] + 1] if filled else ())


def _is_words(record: Record) -> bool:
    return {kind_of(cell) for cell in record.cells} <= {"word", "blank"}


def _is_label(word: str) -> bool:
    """With more digits than a year has, it is more likely a time in some other spelling."""
    return sum(map(str.isdigit, word)) <= 4 and not word.isdigit()


def _number(record: Record, place: int) -> float:
    cell = record.cells[place] if place < len(record.cells) else ""
    return parse_number(cell, marks_of(cell)[:1] or ".") or 0.0
