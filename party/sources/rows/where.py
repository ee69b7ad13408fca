"""Which rows --where keeps."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from party.sources.cells.numbers import TRUTHS, any_number, decimal_marks_of
from party.sources.cells.text import flags, trimmed
from party.sources.cells.times import time_of_option
from party.sources.columns.key_column import KeyColumn
from party.sources.columns.survey import Survey
from party.sources.table import Table
from protocol.arrays import Bools
from protocol.errors import OptionError

# NumPy and Arrow both have a function of each name.
_ORDERINGS = {"<": "less", "<=": "less_equal", ">": "greater", ">=": "greater_equal"}


class Clause(NamedTuple):
    """One --where as it was typed."""

    column: str
    sign: str
    value: str


@dataclass(frozen=True)
class _Among:
    """The condition = or !=. Cells are compared as keys are, so 7 is 7.0."""

    column: KeyColumn
    keys: tuple[int, ...]
    includes_missing: bool
    negated: bool

    def holds(self, cells: pa.Array) -> Bools:
        keys = self.column.read(cells)
        found = np.isin(keys.values, self.keys)
        if keys.absent is not None:
            found[keys.absent] = self.includes_missing
        return ~found if self.negated else found


@dataclass(frozen=True)
class _Beyond:
    """The condition <, <=, > or >=. It never holds for a missing cell."""

    column: KeyColumn
    sign: str
    # A time is an int here, and a number a float.
    bound: int | float | str

    def holds(self, cells: pa.Array) -> Bools:
        function = _ORDERINGS[self.sign]
        if isinstance(self.bound, str):
            texts = trimmed(cells.cast(pa.string()))
            return flags(getattr(pc, function)(texts, self.bound)) & flags(pc.not_equal(texts, ""))
        compare = getattr(np, function)
        if isinstance(self.bound, float):
            if cells.type == pa.float32():
                cells = cells.cast(pa.string())  # So that its 0.1 is the bound's 0.1.
            return np.asarray(compare(self.column.number.read(cells), self.bound))
        keys = self.column.read(cells)
        found = np.asarray(compare(keys.values, self.bound))
        return found if keys.absent is None else found & ~keys.absent


Condition: TypeAlias = _Among | _Beyond


def parse_clause(text: str, table: Table) -> Clause:
    """Split a --where at the first sign that follows a column's name, which may hold a sign."""
    splits = [
        Clause(text[: sign.start()], sign.group().replace("==", "="), text[sign.end() :].strip())
        for sign in re.finditer(r"[!<>=]=|[<>=]", text)
    ]
    if not splits:
        raise OptionError(f"--where {text!r} must be like COL=VALUE, with =, !=, <, <=, > or >=")
    clause = next((split for split in splits if table.names.matches(split.column)), splits[0])
    return clause._replace(column=table.names.find(clause.column, table.label))


def plan_conditions(clauses: Sequence[Clause], survey: Survey) -> list[Condition]:
    """Return conditions that must all hold. Several values for one column are alternatives."""
    orderings: list[Condition] = []
    choices: dict[tuple[str, str], set[str]] = {}
    for name, sign, value in clauses:
        if sign in _ORDERINGS:
            column = survey.comparable_column(name)
            orderings.append(_Beyond(column, sign, _bound(value, column, survey)))
        else:
            choices.setdefault((name, sign), set()).add(value)
    # These go first, since they may drop the rows of a series whose cells are not numbers.
    equalities: list[Condition] = []
    for (name, sign), values in choices.items():
        column = survey.comparable_column(name)
        missing = values & column.number.missing
        keys = [key for value in values - missing for key in _keys_of_value(value, column)]
        equalities.insert(0, _Among(column, tuple(keys), bool(missing), negated=sign == "!="))
    return equalities + orderings


def _bound(value: str, column: KeyColumn, survey: Survey) -> int | float | str:
    if column.kind == "time":
        return time_of_option(value, column.time, column.name)
    return (
        number_of_option(value, column.name) if survey.content(column.name) == "numbers" else value
    )


def _keys_of_value(value: str, column: KeyColumn) -> list[int]:
    """Return the keys of the cells that equal a value. True and false match in any usual case."""
    if column.kind == "time":
        return [time_of_option(value, column.time, column.name)]
    cases = [value.lower(), value.upper(), value.title()] if value.lower() in TRUTHS else [value]
    if marks := decimal_marks_of(value):
        column = replace(column, number=replace(column.number, decimal=marks[0]))
    return [int(key) for key in column.read(pa.array(cases)).values]


def number_of_option(text: str, name: str) -> float:
    """Read the number that an option compares the column `name` with."""
    value = any_number(text)
    if value is None:
        raise OptionError(f"{name!r} holds numbers, so it cannot be compared with {text!r}")
    return value
