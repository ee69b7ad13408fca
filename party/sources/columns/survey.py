"""A look at the top of a table, and as far on as it takes, to learn how its cells are spelled."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import pyarrow as pa
import pyarrow.compute as pc

from party.source_options import SourceOptions
from party.sources.cells.canonical import KeyColumn
from party.sources.cells.numbers import (
    TRUTHS,
    UNITS,
    MarkEvidence,
    NumberFormat,
    ambiguity,
    is_plain,
    marks_of,
    missing_values,
    split_units,
)
from party.sources.cells.text import (
    MISSING,
    is_number,
    is_text,
    matching,
)
from party.sources.cells.times import TimeFormat
from party.sources.columns.samples import Samples
from party.sources.columns.time_columns import time_format
from party.sources.table import Table
from protocol.errors import SourceError

Content = Literal[
    "numbers", "truths", "some numbers", "quantities", "mixed units", "blank", "other"
]


class Survey(Samples):
    """Says how each column's cells are to be read."""

    def __init__(self, table: Table, options: SourceOptions, names: Sequence[str]) -> None:
        super().__init__(table, options, names)
        # For a column whose numbers carry units, those units, the commonest first.
        self._units: dict[str, list[str]] = {}
        self._evidence: dict[str, MarkEvidence] = {}
        # The mark that the numeric columns agree on, and how many columns were asked.
        self._shared: tuple[int, str | None] = (0, None)

    def content(self, name: str) -> Content:
        kind = self.table.type_of(name)
        if not is_text(kind):
            return "numbers" if is_number(kind) else "truths" if kind == pa.bool_() else "other"
        cells = self.sample(name)
        if not len(cells):
            return (
                "blank"
                if name not in self._marked
                else "numbers"
                if self._marked[name]
                else "other"
            )
        if is_plain(cells):
            return "numbers"
        others = cells.filter(~matching(cells, r"[+-]?\d*[.,]?\d+(?:[eE][+-]?\d+)?"))
        words = [text for text in others.to_pylist() if not marks_of(text)]
        if words and (units := self._find_units(name)):
            return "quantities" if len(units) == 1 else "mixed units"
        if len(words) == len(cells):
            return "truths" if {word.lower() for word in words} <= set(TRUTHS) else "other"
        # One word over and over is an unknown way to say "missing", not a column of text.
        kinds = len(set(words))
        numeric = 2 * len(words) <= len(cells) or 2 * kinds <= len(cells.unique())
        return (
            "numbers" if numeric else "some numbers" if len(words) < 0.98 * len(cells) else "other"
        )

    def _find_units(self, name: str) -> list[str]:
        if name not in self._units:
            cells = self.sample(name)
            found = split_units(cells.filter(pc.not_equal(cells, "0")))[1].to_pylist()
            counts = Counter(filter(None, found))
            carried = 2 * counts.total() > len(found) and not counts.keys() & set(UNITS)
            self._units[name] = [unit for unit, _ in counts.most_common()] * (
                carried and len(counts) < 5
            )
        return self._units[name]

    def number_format(self, name: str) -> NumberFormat:
        decimal: str | None = self.options.decimal
        units, truths, unit = "", False, ""
        if is_text(self.table.type_of(name)):
            cells = self.sample(name)
            unit = "" if is_plain(cells) else next(iter(self._find_units(name)), "")
            decimal = decimal or self._decimal(name)
            if not is_plain(cells):
                units = "".join(
                    unit
                    for unit in UNITS
                    if 2 * matching(cells, f".*[{unit}].*").sum() > len(cells)
                )
                truths = bool(matching(cells, "(?i:true|false)").mean() > 0.5)
        extra = self._extra_for(name)
        unsettled = (
            decimal is None
            and self.table.separator not in (None, ",")
            and self._evidence_of(name).mixed
        )
        values = missing_values(extra, decimal)
        return NumberFormat(decimal, units, truths, MISSING | extra, values, unsettled, unit)

    def identifier(self, name: str, epoch: str | None = None) -> KeyColumn:
        """A column of --key. `--missing 99` is about readings, and spares row 99 and year 99."""
        column = self.key_column(name, epoch)
        if column.kind == "time" and column.epoch is None:
            return column
        own = self._extra.get(name, set())
        spared = {text for text in self._extra.get(None, set()) - own if marks_of(text)}
        number = replace(
            column.number,
            missing=column.number.missing - spared,
            missing_values=missing_values(own, column.number.decimal),
        )
        return replace(column, number=number)

    def key_column(self, name: str, epoch: str | None = None) -> KeyColumn:
        kind, options = self.table.type_of(name), self.options
        time = TimeFormat(options.date_order, options.timezone)
        if pa.types.is_nested(kind) or pa.types.is_interval(kind):
            raise SourceError(f"column {name!r} holds {kind}, which cannot identify a row")
        if pa.types.is_temporal(kind):
            return KeyColumn(name, "time", time=time)
        if epoch is not None and self.content(name) == "numbers":
            return KeyColumn(name, "time", self.number_format(name), time, epoch)
        if pa.types.is_integer(kind) and options.date_order != "ymd":
            return KeyColumn(name, "integer", self.number_format(name))
        if spelled := time_format(self, name):
            return KeyColumn(
                name, "time", NumberFormat(missing=MISSING | self._extra_for(name)), spelled
            )
        if self.content(name) != "numbers":
            # NA may be a country's code, so among names it is missing only if the user says so.
            return KeyColumn(name, "text", NumberFormat(missing=self._extra_for(name) | {""}), time)
        column = KeyColumn(name, "integer", self.number_format(name), time)
        hashed = column.read(self.sample(name)).hashed
        return replace(column, kind="text") if hashed is not None and hashed.any() else column

    def _bare(self, name: str, cells: pa.Array) -> pa.Array:
        return split_units(cells)[0] if self._units.get(name) else cells

    def _evidence_of(self, name: str) -> MarkEvidence:
        if name not in self._evidence:
            self._evidence[name] = MarkEvidence(self._bare(name, self.sample(name)))
        return self._evidence[name]

    def _decimal(self, name: str) -> str | None:
        """The column's own evidence counts first, and then that of the table's other columns."""
        evidence = self._evidence_of(name)
        if evidence.mark or evidence.ambiguous is None:
            return evidence.mark or self._shared_mark(list(self._samples))
        separator = self.table.separator
        if "." in evidence.ambiguous and separator == ",":
            return "."
        texts = [other for other in self.table.names.all if is_text(self.table.type_of(other))]
        self._take_samples([other for other in texts if other not in self._samples])
        if mark := self._shared_mark(texts) or evidence.presumed(separator):
            return mark
        for cells in self.look_on(name):
            evidence.add(self._bare(name, cells))
            if mark := evidence.mark or evidence.presumed(separator):
                return mark
        raise SourceError(f"{self.table.label}, column {name!r}: {ambiguity(evidence.ambiguous)}")

    def _shared_mark(self, names: Sequence[str]) -> str | None:
        if self._shared[0] != len(names):
            numeric = [name for name in names if self.content(name) == "numbers"]
            texts = [name for name in numeric if is_text(self.table.type_of(name))]
            marks = {self._evidence_of(name).mark for name in texts} - {None}
            self._shared = len(names), marks.pop() if len(marks) == 1 else None
        return self._shared[1]
