"""Which rows --where keeps, and what --from and --to mean for a key."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from party.sources.cells.canonical import KeyColumn
from party.sources.cells.numbers import TRUTHS, marks_of, parse_number
from party.sources.cells.text import CellError, flags, trimmed
from party.sources.cells.times import TimeFormat, possible_orders
from party.sources.columns.survey import Survey
from party.sources.table import Table
from protocol.arrays import Bools
from protocol.errors import OptionError

_ORDERINGS = {"<": "less", "<=": "less_equal", ">": "greater", ">=": "greater_equal"}

Clause = tuple[str, str, str]


@dataclass(frozen=True)
class _Among:
    """The condition = or !=. Cells are compared as keys are, so 7 is 7.0."""

    column: KeyColumn
    words: tuple[int, ...]
    blank: bool
    wanted: bool

    def holds(self, cells: pa.Array) -> Bools:
        words = self.column.read(cells)
        found = np.isin(words.values, self.words)
        if words.absent is not None:
            found[words.absent] = self.blank
        return found if self.wanted else ~found


@dataclass(frozen=True)
class _Beyond:
    """The condition <, <=, > or >=."""

    column: KeyColumn
    sign: str
    bound: int | float | str

    def holds(self, cells: pa.Array) -> Bools:
        function = _ORDERINGS[self.sign]
        compare = getattr(np, function)
        if isinstance(self.bound, str):
            texts = trimmed(cells.cast(pa.string()))
            return flags(getattr(pc, function)(texts, self.bound)) & flags(pc.not_equal(texts, ""))
        if isinstance(self.bound, float):
            if cells.type == pa.float32():
                cells = cells.cast(pa.string())  # So that its 0.1 is the bound's 0.1.
            return np.asarray(compare(self.column.number.read(cells), self.bound))
        words = self.column.read(cells)
        found = np.asarray(compare(words.values, self.bound))
        return found if words.absent is None else found & ~words.absent


Condition = _Among | _Beyond


def parse_clause(text: str, table: Table) -> Clause:
    """The column, the sign and the value. The column's own name may hold a sign."""
    splits = [
        (text[: sign.start()], sign.group().replace("==", "="), text[sign.end() :].strip())
        for sign in re.finditer(r"[!<>=]=|[<>=]", text)
    ]
    if not splits:
        raise OptionError(f"--where {text!r} must be like COL=VALUE, with =, !=, <, <=, > or >=")
    name, sign, value = next((s for s in splits if table.names.matches(s[0])), splits[0])
    return table.names.find(name, table.label), sign, value


def plan_conditions(clauses: Sequence[Clause], survey: Survey) -> list[Condition]:
    """Several values for one column are alternatives. All other conditions must hold together."""
    conditions: list[Condition] = []
    choices: dict[tuple[str, str], list[str]] = {}
    for name, sign, value in clauses:
        if sign not in _ORDERINGS:
            choices.setdefault((name, sign), []).append(value)
            continue
        column = survey.key_column(name)
        bound: int | float | str = value
        if column.kind == "time":
            bound = time_bound(value, column.time, name)
        elif survey.content(name) == "numbers":
            bound = number_bound(value, name)
        conditions.append(_Beyond(column, sign, bound))
    for (name, sign), values in choices.items():
        column = survey.key_column(name)
        blank = column.number.missing
        words = [word for value in set(values) - blank for word in _words(value, column)]
        conditions.insert(0, _Among(column, tuple(words), bool(blank & set(values)), sign == "="))
    return conditions


def _words(value: str, column: KeyColumn) -> list[int]:
    if column.kind == "time":
        return [time_bound(value, column.time, column.name)]
    cases = [value.lower(), value.upper(), value.title()] if value.lower() in TRUTHS else [value]
    if marks := marks_of(value):
        column = replace(column, number=replace(column.number, decimal=marks[0]))
    return [int(word) for word in column.read(pa.array(cases)).values]


def number_bound(text: str, name: str) -> float:
    value = parse_number(text, marks_of(text)[:1] or ".")
    if value is None:
        raise OptionError(f"{name!r} holds numbers, so it cannot be compared with {text!r}")
    return value


def time_bound(text: str, time: TimeFormat, name: str) -> int:
    cells = pa.array([text.strip() + ("-01" if re.fullmatch(r"\d{4}", text) else "")])
    try:
        orders = [time.order] if time.order else possible_orders(cells, ["dmy", "mdy", "ymd"], time)
        times, real = replace(time, order=orders[0] if len(orders) == 1 else None).parse(cells)
    except CellError as error:
        raise OptionError(str(error)) from None
    if not real[0]:
        raise OptionError(
            f"{name!r} holds times, so it cannot be compared with {text!r}; "
            "write a time like 2024-03-31 or 2024-03-31T12:00Z"
        )
    return int(times[0])
