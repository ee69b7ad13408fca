"""Cuts a table from a dataset: one dimension gives the rows, and --where picks along the others."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from party.source_options import SourceOptions
from party.sources.cells.text import is_number
from party.sources.columns.survey import Survey
from party.sources.formats.frames import MemoryTable
from party.sources.formats.gridded import Dataset, GriddedTable
from party.sources.names import Names, listed
from party.sources.notices import Notice, Notices
from party.sources.rows.where import Clause, parse_clause, plan_conditions
from party.sources.table import TableInfo
from protocol.errors import SourceError


def cut_table(dataset: Dataset, options: SourceOptions) -> GriddedTable:
    """Return the table of the variables that have one value for each row.

    What --where picked by is a column too, with the picked value, so its clause holds in every row.
    """
    return _Cut(dataset, options).table()


class _Cut:
    """A dataset's variables under their names as columns, and those that the options name."""

    def __init__(self, dataset: Dataset, options: SourceOptions) -> None:
        self._dataset = dataset
        self._options = options
        self._label = dataset.label
        variables = dataset.with_indexes()
        if not variables:
            raise SourceError(f"{self._label} has no variable with a dimension")
        names = Names(list(variables))
        self._variables = dict(zip(names.all, variables.values(), strict=True))
        self._own_names = dict(zip(names.all, variables, strict=True))
        self._keys = names.select(options.key or (), self._label)
        self._columns = names.select(options.columns or (), self._label)
        empty = MemoryTable(TableInfo(self._label, "", names), [pa.nulls(0)] * len(variables))
        self._clauses = [parse_clause(text, empty) for text in options.where or ()]
        self._data = [
            name
            for name, variable in self._variables.items()
            if is_number(variable.type) and not variable.is_coordinate and name not in self._keys
        ]

    def table(self) -> GriddedTable:
        for name in self._keys:
            if fault := self._variables[name].time_fault:
                raise SourceError(f"{name!r} of {self._label} cannot be a key: {fault}")
        along = self._row_dimension()
        picked = {name: 0 for name, size in self._dataset.sizes.items() if size == 1}
        for dimension in self._dataset.sizes:
            if dimension != along and (clauses := self._clauses_along(dimension)):
                picked[dimension] = self._pick(dimension, clauses)
        fixed = {along, *picked}
        usable = [name for name, one in self._variables.items() if set(one.dimensions) <= fixed]
        named = [*self._keys, *self._columns, *(clause.column for clause in self._clauses)]
        for name in named:
            if name not in usable:
                raise SourceError(self._how_to_pick(name, fixed))
        notices = [] if self._columns else self._left_out(along, usable, fixed)
        names = [self._own_names[name] for name in usable]
        return GriddedTable(self._dataset, names, along, picked, notices)

    def _row_dimension(self) -> str:
        """Choose among the key's dimensions, or else the columns': time, or else the longest."""
        names = self._keys or self._columns or self._data or list(self._variables)
        candidates = [one for name in names for one in self._variables[name].dimensions]

        def rank(dimension: str) -> tuple[bool, bool, int]:
            is_picked = any(clause.sign == "=" for clause in self._clauses_along(dimension))
            is_time = any(
                variable.dimensions == (dimension,) and pa.types.is_timestamp(variable.type)
                for variable in self._variables.values()
            )
            return not is_picked, is_time, self._dataset.sizes[dimension]

        return max(candidates, key=rank)

    def _clauses_along(self, dimension: str) -> list[Clause]:
        along = (dimension,)
        return [one for one in self._clauses if self._variables[one.column].dimensions == along]

    def _pick(self, dimension: str, clauses: Sequence[Clause]) -> int:
        """Return the one place along a dimension at which the clauses hold."""
        names = list(dict.fromkeys(clause.column for clause in clauses))
        table = GriddedTable(self._dataset, [self._own_names[n] for n in names], dimension, {})
        survey = Survey(table, self._options.model_copy(update={"missing": None}), names)
        conditions = plan_conditions(clauses, survey)
        places, seen = [], 0
        for batch in table.batches(names, {}, Notices()):
            holds = [batch.read(one.column.name, one.holds) for one in conditions]
            places += (seen + np.flatnonzero(np.logical_and.reduce(holds))).tolist()
            seen += batch.length
        if len(places) != 1:
            raise SourceError(
                f"--where must pick one place along {dimension!r} of {self._label}, and picks "
                f"{len(places):,}; {names[0]!r} has {listed(survey.sample(names[0]).to_pylist())}"
            )
        return int(places[0])

    def _left_out(self, along: str, usable: Sequence[str], fixed: set[str]) -> list[Notice]:
        """Warn of the series that lack a pick, or raise if there is no other."""
        series = [name for name in self._data if along in self._variables[name].dimensions]
        unpicked = [name for name in series if name not in usable]
        if not unpicked:
            return []
        remedy = self._how_to_pick(unpicked[0], fixed)
        if unpicked == series:
            raise SourceError(remedy)
        return [Notice(f"left out: {listed(unpicked)}. {remedy}")]

    def _how_to_pick(self, name: str, fixed: set[str]) -> str:
        dimension = next(one for one in self._variables[name].dimensions if one not in fixed)
        choices = [
            other for other, one in self._variables.items() if one.dimensions == (dimension,)
        ]
        return (
            f"{name!r} of {self._label} varies along {dimension!r} too; pick one of its "
            f"{self._dataset.sizes[dimension]:,} places with --where NAME=VALUE, where NAME is one "
            f"of {listed(choices)}"
        )
