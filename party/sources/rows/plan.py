"""What to read from a table and how: settled once, and then the same for every batch and part."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from party.source_options import SourceOptions, parse_span
from party.sources.base import Chunk, no_rows
from party.sources.cells.numbers import NumberFormat, marks_of
from party.sources.cells.text import CellError, is_text
from party.sources.cells.times import DAY, TimeFormat
from party.sources.cells.zones import UTC, offsets, zones_named
from party.sources.columns.survey import Survey
from party.sources.keys import signs
from party.sources.keys.key import Key, plan_key
from party.sources.keys.key_time import KeyPass
from party.sources.names import listed
from party.sources.rows.every import Every
from party.sources.rows.where import (
    Condition,
    number_bound,
    parse_clause,
    plan_conditions,
    time_bound,
)
from party.sources.table import Batch, Table
from protocol.arrays import Ints
from protocol.errors import OptionError, SourceError
from protocol.wire.doubts import Alignment, Doubt

_WITH_UNITS = ["quantities", "mixed units"]
_AS_TIME = (
    "if it counts time, give its unit with --epoch, or --date-order ymd if it is like 20240131"
)


@dataclass(frozen=True)
class ReadPlan:
    """The columns of numbers, the rows to keep, and their key."""

    numbers: dict[str, NumberFormat]
    conditions: tuple[Condition, ...] = ()
    key: Key | None = None
    # The keys to keep are from `low` up to `high`, each then moved to a point of `every`.
    low: int | None = None
    high: int | None = None
    every: Every | None = None
    # A warning for each column that might have been expected among the numbers.
    left_out: tuple[str, ...] = ()
    # Warnings about how the rows will be paired.
    doubts: tuple[str, ...] = ()
    # The zone of a time key, as given or as the table states it.
    zone: str | None = None

    @property
    def alignment(self) -> Alignment | None:
        return self.every.alignment if self.every else None

    @property
    def selectors(self) -> list[str]:
        """The columns that decide which rows there are."""
        names = [condition.column.name for condition in self.conditions]
        return list(dict.fromkeys([*names, *(self.key.sources if self.key else ())]))

    def select(self, batch: Batch, seen: KeyPass | None = None) -> tuple[Batch, Ints | None, int]:
        """The rows that are wanted, their keys, and how many others had no key."""
        for condition in self.conditions:
            batch = batch.keep(batch.read(condition.column.name, condition.holds))
        if self.key is None:
            return batch, None, 0
        words = self.key.read(batch, seen or KeyPass())
        keys = words.values
        dropped = np.zeros(len(keys), dtype=bool) if words.absent is None else words.absent
        keyless = int(np.count_nonzero(dropped))
        if (self.low, self.high, self.every) != (None, None, None):
            if words.hashed is not None and words.hashed.any():
                with batch.blame(*self.key.names):
                    reason = f"--from, --to and --every need a whole number here; {_AS_TIME}"
                    raise CellError(int(np.argmax(words.hashed)), reason)
            dropped = dropped if self.low is None else dropped | (keys < self.low)
            dropped = dropped if self.high is None else dropped | (keys >= self.high)
        if dropped.any():
            batch, keys = batch.keep(~dropped), keys[~dropped]
        return batch, self.every.points(keys) if self.every else keys, keyless

    def chunk(self, batch: Batch, keys: Ints | None) -> Chunk:
        columns = [batch.read(name, number.read) for name, number in self.numbers.items()]
        return Chunk(columns[0][:, None] if len(columns) == 1 else np.array(columns).T, keys)


def make_plan(table: Table, options: SourceOptions) -> ReadPlan:
    key_names = table.names.select(options.key or (), table.label)
    clauses = [parse_clause(text, table) for text in options.where or ()]
    named = table.names.select(options.columns or (), table.label)
    candidates = named or [
        name for name in table.names.all if name not in (*key_names, *table.names.row_labels)
    ]
    timed = None if key_names else signs.time_column(table)
    wanted = [*candidates, *key_names, *(clause[0] for clause in clauses), *filter(None, [timed])]
    survey = Survey(table, options, list(dict.fromkeys(wanted)))
    for name in named:
        if not is_text(kind := table.type_of(name)) and survey.content(name) == "other":
            raise SourceError(
                f"column {name!r} of {table.label} holds {kind}, not numbers; "
                "choose others with --columns"
            )
    named, left_out = (named, ()) if named else _default_columns(candidates, survey)
    key = plan_key(key_names, survey) if key_names else None
    low = high = every = None
    doubts = [*key.warnings] if key else [timed and signs.newest_first(survey, timed)]
    if key is not None:
        bounds = {">=": options.from_, "<": options.to}
        if key.kind != "text":
            low, high = (_key_bound(text, key, survey) for text in bounds.values())
        elif key.column is not None:
            clauses += [(key.names[0], s, text) for s, text in bounds.items() if text is not None]
        elif any(bounds.values()):
            raise OptionError("--from and --to need a key with an order; use --where on a column")
        if options.every is not None:
            every = _every(_step(options.every, key), key, survey)
            doubts += [_noon_to_noon(options)] * (key.kind == "time" and every.step >= DAY)
    numbers = {name: survey.number_format(name) for name in named}
    conditions = tuple(plan_conditions(clauses, survey))
    zone = _zone(key, survey) if key and key.kind == "time" and key.time else None
    return ReadPlan(
        numbers, conditions, key, low, high, every, left_out, tuple(filter(None, doubts)), zone
    )


def _default_columns(
    names: Sequence[str], survey: Survey
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The columns to use, and a warning for each other one that might have been expected."""
    contents = {name: survey.content(name) for name in names}
    # Labels like 10m also have units, but few values.
    measured = [
        n for n, c in contents.items() if c in _WITH_UNITS and len(survey.sample(n).unique()) > 9
    ]
    contents |= {name: "numbers" for name in measured if contents[name] == "quantities"}
    reasons = {"blank": "is empty", "some numbers": "holds more words than numbers"}
    doubted = {name: reasons[content] for name, content in contents.items() if content in reasons}
    doubted |= {name: "mixes units" for name in measured if contents[name] == "mixed units"}
    for wanted in (["numbers"], ["truths"], _WITH_UNITS):
        if chosen := tuple(name for name, content in contents.items() if content in wanted):
            return chosen, tuple(
                f"column {name!r} {reason}, so it is left out; to use it, name it with --columns"
                for name, reason in doubted.items()
                if name not in chosen
            )
    table = survey.table
    if not any(batch.length for batch in table.batches(table.names.all[:1], {})):
        raise no_rows(table.label)
    raise SourceError(
        f"{table.label} has no numeric column to correlate, leaving aside any key; its columns "
        f"are {listed(table.names.all)}. If those are wrong, set --separator or --header; "
        "to see why one is not numeric, name it with --columns"
    )


def _key_bound(text: str | None, key: Key, survey: Survey) -> int | None:
    if text is None:
        return None
    name, column = ",".join(key.names), key.column
    if key.kind == "integer":
        if re.fullmatch(r"[+-]?[0-9]{1,19}", text):
            return int(text)
        return math.ceil(min(max(number_bound(text, name), -(2.0**63)), 2.0**63))
    if column is not None and column.epoch is not None and marks_of(text):
        try:
            return int(column.read(pa.array([text])).values[0])
        except CellError as error:
            raise OptionError(str(error)) from None
    order = column.time.order if column else survey.options.date_order
    zone = _zone(key, survey)
    return time_bound(text, TimeFormat(order, zone, respells=True, hint=zone), name)


def _zone(key: Key, survey: Survey) -> str | None:
    """The zone of a time key. If a column gives it, its first row's."""
    assert key.time is not None
    if key.time.zone_column is None:
        return key.time.zone
    try:
        return zones_named(survey.sample(key.time.zone_column)[0].as_py(), key.time.zone)[-1]
    except ValueError as error:
        raise SourceError(
            f"{survey.table.label}, column {key.time.zone_column!r}: {error}"
        ) from None


def _every(step: int, key: Key, survey: Survey) -> Every:
    label = survey.options.align or "nearest"
    if label == "nearest" or key.time is None or step % DAY:
        return Every(step, Alignment(label))
    clocks, _ = key.time.clocks(survey.head(key.time.names))
    zone = _zone(key, survey) or UTC
    dates = (
        clocks.local is not None
        and not (clocks.values[clocks.local] % DAY).any()
        and clocks.local.any()
    )
    return Every(step, Alignment(label, None if dates else round(4 * sum(offsets(zone)))), zone)


def _noon_to_noon(options: SourceOptions) -> str | None:
    if options.align is not None:
        return None
    return Doubt.NOON_TO_NOON.warning(
        f"--every {options.every} centres each interval on its point, so a day runs from noon to "
        "noon in UTC; for calendar days give --align start on both sides, or else --align nearest"
    )


def _step(every: str, key: Key) -> int:
    size, timed = parse_span(every, "--every")
    name = ",".join(key.names)
    if key.kind == "time" and not timed:
        raise OptionError(f"key {name!r} is a time, so --every needs a unit, such as {every}s")
    if key.kind != ("time" if timed else "integer"):
        needed = "time" if timed else "whole number"
        raise OptionError(
            f"--every {every} needs a key that is a {needed}, unlike {name!r}; {_AS_TIME}"
        )
    return size


def row_range(options: SourceOptions) -> tuple[int, int | None]:
    """The rows that --from and --to choose when there is no key."""
    if options.key is not None:
        return 0, None
    for flag, text in (("--from", options.from_), ("--to", options.to)):
        if text is not None and not re.fullmatch(r"[0-9]{1,18}", text):
            raise OptionError(
                f"with no --key, {flag} counts rows from 0, so it cannot be {text!r}; "
                "name the column that it refers to with --key"
            )
    start, stop = int(options.from_ or 0), None if options.to is None else int(options.to)
    if stop is not None and stop <= start:
        raise OptionError(f"--to {stop} leaves no rows; it is the first row that is not kept")
    return start, stop
