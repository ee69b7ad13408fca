"""The one record of how a source is read. It is settled once, and then holds for every row."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from party.source_options import SourceOptions
from party.sources.base import Chunk
from party.sources.cells.text import CellError, is_text
from party.sources.cells.zones import zones_named
from party.sources.columns.survey import Survey
from party.sources.keys.key import Key, plan_key
from party.sources.keys.key_time import KeyPass, KeyTime
from party.sources.keys.time_advice import option_for_key, time_as_text_notice
from party.sources.keys.time_order import likely_time_column, newest_first_notice
from party.sources.notices import Notice, Notices, Topic
from party.sources.rows.bounds import RowRange, clauses_for_text_key, key_bound, row_range
from party.sources.rows.default_columns import default_columns
from party.sources.rows.every import Every, plan_every
from party.sources.rows.where import Condition, parse_clause, plan_conditions
from party.sources.table import Batch, NumberFormats, Table, TableInfo
from protocol.arrays import Ints
from protocol.errors import SourceError


class Selection(NamedTuple):
    """The rows of a batch that a plan keeps, and their keys before --every moves them."""

    batch: Batch
    keys: Ints | None = None
    # How many other rows had no key.
    keyless: int = 0


@dataclass(frozen=True)
class ReadPlan:
    """All that was detected about a table, together with what the options say."""

    options: SourceOptions
    table: TableInfo
    # The columns in use, each with how it spells numbers.
    numbers: NumberFormats
    # Without a key, rows are chosen by their place; and with one, from `low` up to `high`.
    conditions: tuple[Condition, ...] = ()
    rows: RowRange = RowRange()  # noqa: RUF009 (a tuple cannot be changed)
    key: Key | None = None
    low: int | None = None
    high: int | None = None
    every: Every | None = None
    # The zone of a time key, as given or as the table states it.
    zone: str | None = None
    # For a key that is text, the option that would read it as a time, if one would.
    time_option: str | None = None
    # One notice for each column that might have been expected among the numbers, and the others.
    unused_columns: tuple[Notice, ...] = ()
    notices: tuple[Notice, ...] = ()

    @property
    def selectors(self) -> list[str]:
        """The columns that decide which rows there are."""
        names = [condition.column.name for condition in self.conditions]
        return list(dict.fromkeys([*names, *(self.key.columns_read if self.key else ())]))

    def concerns(self, notice: Notice) -> bool:
        """Return whether a notice from the table could matter to the rows that this plan reads."""
        if notice.topic == Topic.EMPTY_ROWS:
            return self.key is None
        if notice.topic == Topic.ENCODING:
            return bool(self.conditions) or (self.key is not None and self.key.kind == "text")
        if notice.topic == Topic.ZONE_OF_PART:
            return self.key is not None and not (self.options.timezone or self.options.key_rules)
        return True

    def select(self, batch: Batch, seen: KeyPass) -> Selection:
        for condition in self.conditions:
            batch = batch.keep(batch.read(condition.column.name, condition.holds))
        if self.key is None:
            return Selection(batch)
        keys, fillers = self.key.read(batch, seen)
        if keys.any_hashed and (self.low, self.high, self.every) != (None, None, None):
            with batch.locating_errors(*self.key.names):
                reason = "--from, --to and --every need a whole number here; correct the row"
                raise CellError(int(np.argmax(np.asarray(keys.hashed))), reason)
        dropped = np.zeros(batch.length, dtype=bool) if keys.absent is None else keys.absent.copy()
        keyless = int(np.count_nonzero(dropped))
        if fillers is not None:
            dropped |= fillers
        if self.low is not None:
            dropped |= keys.values < self.low
        if self.high is not None:
            dropped |= keys.values >= self.high
        if not dropped.any():
            return Selection(batch, keys.values)
        return Selection(batch.keep(~dropped), keys.values[~dropped], keyless)

    def on_grid(self, keys: Ints | None) -> Ints | None:
        """Move keys to the points of --every, if that is given."""
        return self.every.points(keys) if self.every and keys is not None else keys

    def chunk(self, batch: Batch, keys: Ints | None, notices: Notices) -> Chunk:
        """Read the numbers of the selected rows."""
        columns = []
        for name, form in self.numbers.items():
            on_footnote = partial(_tell_of_footnotes, name, notices)
            columns.append(batch.read(name, partial(form.read, on_footnote=on_footnote)))
        # One column is not copied.
        return Chunk(columns[0][:, None] if len(columns) == 1 else np.array(columns).T, keys)

    def describe(self) -> dict[str, str]:
        described = self.table.describe()
        if marks := {form.decimal for form in self.numbers.values() if form.decimal}:
            described["decimal mark"] = " and ".join(sorted(marks))
        if self.options.time_format:
            described["time format"] = self.options.time_format
        if self.time_option:
            described["to read the key as a time"] = self.time_option
        if self.key and (column := self.key.only_column) and column.time.order:
            described["date order"] = column.time.order
        if self.key and (time := self.key.time):
            in_column = time.zone_column and f"as in column {time.zone_column}"
            described["zone, if none is stated"] = in_column or time.zone or "UTC"
            if time.zone_stated_in:
                described["zone from"] = time.zone_stated_in
        return described


def make_plan(table: Table, options: SourceOptions) -> ReadPlan:
    """Survey the first cells of the columns that matter, and settle how to read them."""
    key_names = table.names.select(options.key or (), table.label)
    clauses = [parse_clause(text, table) for text in options.where or ()]
    named = table.names.select(options.columns or (), table.label)
    not_data = {*key_names, *table.names.row_labels}
    candidates = named or [name for name in table.names.all if name not in not_data]
    time_column = None if key_names else likely_time_column(table)
    surveyed = [*candidates, *key_names, *(clause.column for clause in clauses), time_column]
    survey = Survey(table, options, list(dict.fromkeys(filter(None, surveyed))))

    _refuse_other_than_numbers(named, survey)
    chosen, unused = (list(named), []) if named else default_columns(candidates, survey)
    numbers = {name: survey.number_format(name) for name in chosen}

    notices = Notices()
    key = low = high = every = zone = time_option = None
    if key_names:
        key = plan_key(key_names, survey, numbers, notices)
        if key.kind == "time" and key.time:
            zone = _zone_of_first_row(key.time, survey)
        elif key.kind == "text" and not options.key_rules:
            time_option = option_for_key(key, survey)
        if key.kind == "text":
            clauses += clauses_for_text_key(key, options)
        else:
            low = key_bound(options.from_, key, zone, options)
            high = key_bound(options.to, key, zone, options)
        if options.every is not None:
            every = plan_every(options.every, key, zone, survey, notices)
        if not options.key_rules and (doubt := time_as_text_notice(key, time_option, survey)):
            notices.add(doubt)
    elif time_column and (doubt := newest_first_notice(survey, time_column)):
        notices.add(doubt)
    return ReadPlan(
        options,
        table.info,
        numbers,
        tuple(plan_conditions(clauses, survey)),
        row_range(options),
        key,
        low,
        high,
        every,
        zone,
        time_option,
        unused_columns=tuple(unused),
        notices=tuple(notices),
    )


def _refuse_other_than_numbers(names: Sequence[str], survey: Survey) -> None:
    """Refuse a typed column now. In one of text, the error will give the first bad cell."""
    for name in names:
        kind = survey.table.type_of(name)
        if not is_text(kind) and survey.content(name) == "other":
            raise SourceError(
                f"column {name!r} of {survey.table.label} holds {kind}, not numbers; "
                "choose others with --columns"
            )


def _zone_of_first_row(time: KeyTime, survey: Survey) -> str | None:
    if time.zone_column is None:
        return time.zone
    try:
        return zones_named(survey.sample(time.zone_column)[0].as_py(), time.zone)[-1]
    except ValueError as error:
        raise SourceError(f"{survey.table.label}, column {time.zone_column!r}: {error}") from None


def _tell_of_footnotes(name: str, notices: Notices) -> None:
    text = (
        f"column {name!r} has numbers that a footnote mark follows, such as * or #; the marks are "
        "passed over, and the numbers are used"
    )
    notices.add(Notice(text))
