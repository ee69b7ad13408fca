"""One key for each row, from one or several columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from party.sources.base import KeyKind
from party.sources.cells.canonical import KeyColumn, Words, any_of
from party.sources.cells.hashing import hash_tuples
from party.sources.columns.survey import Survey
from party.sources.keys import signs
from party.sources.keys.assembly import key_time
from party.sources.keys.key_time import KeyPass, KeyTime
from party.sources.keys.stated_zone import is_zone_column
from party.sources.table import Batch


@dataclass(frozen=True)
class Key:
    """The columns of --key. Each field is one of them, or those that make a time."""

    names: tuple[str, ...]
    fields: tuple[KeyColumn | KeyTime, ...]
    warnings: tuple[str, ...] = ()

    @property
    def kind(self) -> KeyKind:
        return self.fields[0].kind if len(self.fields) == 1 else "text"

    @property
    def time(self) -> KeyTime | None:
        return next((field for field in self.fields if isinstance(field, KeyTime)), None)

    @property
    def column(self) -> KeyColumn | None:
        """The key's column, if it has only one."""
        field, *others = self.fields
        if isinstance(field, KeyColumn):
            return None if others else field
        if others or len(field.columns) > 1:
            return None
        column = field.columns["time"]
        return replace(column, time=replace(column.time, zone=field.zone))

    @property
    def sources(self) -> list[str]:
        """The columns that it reads."""
        zones = self.time.zone_column if self.time else None
        return [*self.names, *filter(None, [zones])]

    def read(self, batch: Batch, seen: KeyPass) -> Words:
        parts = [batch.read(f.name, f.read) for f in self.fields if isinstance(f, KeyColumn)]
        if time := self.time:
            clocks, within = time.clocks(batch)
            if "swapped" not in seen.notes and signs.in_order_if_swapped(clocks):
                seen.notes["swapped"] = signs.swapped_dates(seen.label)
            series = hash_tuples([part.values for part in parts]) if parts and time.zone else None
            parts.insert(self.fields.index(time), time.read(batch, clocks, within, series, seen))
        if len(parts) == 1:
            return parts[0]
        absent = any_of([part.absent for part in parts])
        return Words(hash_tuples([part.values for part in parts]), absent)

    def spelled(self, batch: Batch, row: int) -> str:
        return ", ".join(f"{name}={str(batch.columns[name][row]).strip()}" for name in self.names)


def plan_key(names: Sequence[str], survey: Survey) -> Key:
    options = survey.options
    # A column of zones is part of the time, and not a member of its own.
    zones = [
        name for name in names[1:] if not options.key_rules and is_zone_column(survey, name, True)
    ]
    members = [name for name in names if name not in zones]
    columns = [survey.identifier(name, None if members[1:] else options.epoch) for name in members]
    time, warnings = key_time(columns, survey)
    if time is None:
        columns += map(survey.identifier, zones)
        columns.sort(key=lambda column: names.index(column.name))
    timed = time.names if time else []
    fields: list[KeyColumn | KeyTime] = [column for column in columns if column.name not in timed]
    if time:
        fields.insert(min(map(members.index, timed)), time)
    key = Key(tuple(names), tuple(fields))
    if key.kind == "text" and not options.key_rules:
        warnings += filter(None, [signs.time_as_text(survey, columns)])
    return replace(key, warnings=tuple(warnings))
