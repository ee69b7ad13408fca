"""Learns from samples what each column holds, and how its cells are to be read."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, TypeAlias

import pyarrow as pa
import pyarrow.compute as pc

from party.source_options import SourceOptions
from party.sources.cells.numbers import (
    SYMBOLS,
    TRUTHS,
    MarkEvidence,
    NumberFormat,
    ambiguity,
    decimal_marks_of,
    is_plain,
    missing_values,
    split_units,
    without_footnotes,
)
from party.sources.cells.text import MISSING, is_number, is_text, matching
from party.sources.cells.times import TimeFormat
from party.sources.columns.key_column import KeyColumn
from party.sources.columns.samples import Samples
from party.sources.columns.time_columns import learn_time_format
from party.sources.table import Table
from protocol.errors import SourceError

Content: TypeAlias = Literal[
    "numbers", "truths", "some numbers", "quantities", "mixed units", "blank", "other"
]

_SIMPLE_NUMBER = r"[+-]?\d*[.,]?\d+(?:[eE][+-]?\d+)?"
# A column with a greater share of words is text that merely happens to hold a few numbers.
_TEXT_SHARE = 0.98
# A column whose cells end in more ways than this holds codes, and not units.
_MOST_UNITS = 4


class Survey(Samples):
    """Says how each column's cells are to be read."""

    def __init__(self, table: Table, options: SourceOptions, names: Sequence[str]) -> None:
        super().__init__(table, options, names)
        self._units: dict[str, list[str]] = {}
        self._evidence: dict[str, MarkEvidence] = {}
        # The decimal mark that the numeric columns agree on, by how many columns were asked.
        self._shared_marks: dict[int, str | None] = {}

    def content(self, name: str) -> Content:
        kind = self.table.type_of(name)
        if is_text(kind):
            return self._content_of_text(name)
        if is_number(kind):
            return "numbers"
        return "truths" if kind == pa.bool_() else "other"

    def number_format(self, name: str) -> NumberFormat:
        """Return how to read a column as numbers."""
        form = NumberFormat(self.options.decimal)
        if is_text(self.table.type_of(name)):
            form = self._format_of_text(name)
        # Where the decimal mark may be a comma, a later 1.234 among integers is ambiguous.
        may_use_comma = form.decimal is None and self.table.info.separator not in (None, ",")
        spellings = self.user_missing(name)
        return replace(
            form,
            missing=MISSING | spellings,
            missing_values=missing_values(spellings, form.decimal),
            unsettled=may_use_comma and self._evidence_of(name).has_integers,
        )

    def key_column(self, name: str, epoch: str | None = None) -> KeyColumn:
        """Return how to read a column of --key.

        `--missing 99` is about readings, so here it spares row 99 and the year 99.
        """
        column = self.comparable_column(name, epoch)
        if column.kind == "time" and column.epoch is None:
            return column
        own = self.missing_by_column[name]
        spared = set(filter(decimal_marks_of, self.missing_everywhere - own))
        number = replace(
            column.number,
            missing=column.number.missing - spared,
            missing_values=missing_values(own, column.number.decimal),
        )
        return replace(column, number=number)

    def comparable_column(self, name: str, epoch: str | None = None) -> KeyColumn:
        """Return how to read any column as canonical values, which can be compared."""
        kind, options = self.table.type_of(name), self.options
        usual_times = TimeFormat(options.date_order, options.timezone)
        if pa.types.is_nested(kind) or pa.types.is_interval(kind):
            raise SourceError(f"column {name!r} holds {kind}, which cannot identify a row")
        if pa.types.is_temporal(kind):
            return KeyColumn(name, "time", time=usual_times)
        if epoch is not None and self.content(name) == "numbers":
            return KeyColumn(name, "time", self.number_format(name), usual_times, epoch)
        if pa.types.is_integer(kind) and options.date_order != "ymd":
            return KeyColumn(name, "integer", self.number_format(name))
        spellings = self.user_missing(name)
        if times := learn_time_format(self, name):
            return KeyColumn(name, "time", NumberFormat(missing=MISSING | spellings), times)
        if self.content(name) != "numbers":
            # NA may be a country's code, so among names it is missing only if the user says so.
            return KeyColumn(name, "text", NumberFormat(missing=spellings | {""}), usual_times)
        column = KeyColumn(name, "integer", self.number_format(name), usual_times)
        return replace(column, kind="text") if column.read(self.sample(name)).any_hashed else column

    def _content_of_text(self, name: str) -> Content:
        cells = self.sample(name)
        if not len(cells):
            if name not in self.missing_as_states:
                return "blank"
            return "other" if self.missing_as_states[name] else "numbers"
        if is_plain(cells):
            return "numbers"
        simple = matching(cells, _SIMPLE_NUMBER)
        others = cells.filter(~simple)
        # A column of nothing but `3*` and `4*` is one of labels, and has no footnotes.
        if simple.any() or matching(others, r"[+-]?\d+[.,]\d.*").any():
            others = without_footnotes(others)
        words = [text for text in others.to_pylist() if not decimal_marks_of(text)]
        if words and (units := self._units_of(name)):
            return "quantities" if len(units) == 1 else "mixed units"
        return _content_by_words(cells, words)

    def _format_of_text(self, name: str) -> NumberFormat:
        cells = self.sample(name)
        if is_plain(cells):
            return NumberFormat(self.options.decimal or self._decimal_mark(name))
        unit = next(iter(self._units_of(name)), "")
        symbols = [symbol for symbol in SYMBOLS if matching(cells, f".*[{symbol}].*").mean() > 0.5]
        return NumberFormat(
            self.options.decimal or self._decimal_mark(name),
            symbols="".join(symbols),
            truths=bool(matching(cells, "(?i:true|false)").mean() > 0.5),
            unit=unit,
        )

    def _units_of(self, name: str) -> list[str]:
        """Return a column's units, the commonest first, if most of its cells carry one."""
        if name not in self._units:
            cells = without_footnotes(self.sample(name))
            _, units = split_units(cells.filter(pc.not_equal(cells, "0")))
            counts = Counter(filter(None, units.to_pylist()))
            are_units = len(counts) <= _MOST_UNITS and not counts.keys() & set(SYMBOLS)
            if are_units and 2 * counts.total() > len(units):
                self._units[name] = [unit for unit, _ in counts.most_common()]
            else:
                self._units[name] = []
        return self._units[name]

    def _bare_numbers(self, name: str, cells: pa.Array) -> pa.Array:
        return split_units(cells)[0] if self._units.get(name) else cells

    def _evidence_of(self, name: str) -> MarkEvidence:
        if name not in self._evidence:
            self._evidence[name] = MarkEvidence(self._bare_numbers(name, self.sample(name)))
        return self._evidence[name]

    def _decimal_mark(self, name: str) -> str | None:
        """Find a column's decimal mark: from its own first cells, the other columns', or all."""
        evidence, separator = self._evidence_of(name), self.table.info.separator
        if evidence.mark or evidence.ambiguous is None:
            return evidence.mark or self._shared_mark(self.sampled)
        if "." in evidence.ambiguous and separator == ",":
            return "."
        texts = [other for other in self.table.names.all if is_text(self.table.type_of(other))]
        self.take_samples(texts)
        if mark := self._shared_mark(texts) or evidence.presumed(separator):
            return mark
        for cells in self.whole_column(name):
            evidence.add(self._bare_numbers(name, cells))
            if mark := evidence.mark or evidence.presumed(separator):
                return mark
        raise SourceError(f"{self.table.label}, column {name!r}: {ambiguity(evidence.ambiguous)}")

    def _shared_mark(self, names: Sequence[str]) -> str | None:
        if len(names) not in self._shared_marks:
            texts = [name for name in names if is_text(self.table.type_of(name))]
            numeric = [name for name in texts if self.content(name) == "numbers"]
            marks = {self._evidence_of(name).mark for name in numeric} - {None}
            self._shared_marks[len(names)] = marks.pop() if len(marks) == 1 else None
        return self._shared_marks[len(names)]


def _content_by_words(cells: pa.Array, words: Sequence[str]) -> Content:
    """Judge a column by those of its cells that are not numbers."""
    if len(words) == len(cells):
        return "truths" if {word.lower() for word in words} <= set(TRUTHS) else "other"
    # One word over and over is an unknown way to say "missing", and makes no column of text.
    if 2 * len(words) <= len(cells) or 2 * len(set(words)) <= len(cells.unique()):
        return "numbers"
    return "some numbers" if len(words) < _TEXT_SHARE * len(cells) else "other"
