"""Many files as one table: a folder, a glob, or a list of paths."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TypeAlias
from urllib.parse import unquote

import pyarrow as pa

from party.sources.base import NoRowsError, no_rows
from party.sources.detect.zone_labels import zones_stated_above
from party.sources.files.folders import DATA_FILE, Listing
from party.sources.names import Names, listed
from party.sources.notices import Notice, Notices, Topic
from party.sources.table import Batch, JoinedTable, NumberFormats, Table, TableInfo
from protocol.errors import SourceError
from protocol.wire.doubts import Doubt

Opener: TypeAlias = Callable[[str], Table]


class PartsTable(JoinedTable):
    """Many files. The first gives the columns, and a folder like year=2024 adds one."""

    def __init__(self, label: str, files: Listing, opener: Opener) -> None:
        paths = files.parts
        _refuse_mixed_kinds(paths, label)
        first = next(filter(None, (_open_unless_empty(path, opener) for path in paths)), None)
        if first is None:
            raise no_rows(label)
        self._first = first
        names = _with_folder_columns(first.names, paths[0])
        notices = []
        if files.copies:
            folder = os.path.commonpath([os.path.abspath(path) for path in paths + files.copies])
            copies = [os.path.relpath(path, folder) for path in files.copies]
            text = (
                f"{label}: files that are named as copies of others are passed over: "
                f"{listed(copies)}; if they are parts too, rename them"
            )
            notices.append(Notice(text))
        info = replace(
            first.info,
            label=label,
            names=names,
            rows=None,
            repeatable=True,
            in_memory=False,
            details={**first.info.details, "parts": f"{len(paths):,}"},
            notices=tuple(notices),
        )
        zones = _stated_zones(first)
        super().__init__(info, [_Part(path, names, opener, zones) for path in paths])

    def type_of(self, name: str) -> pa.DataType:
        return self._first.type_of(name) if name in self._first.names.places else pa.string()


class _Part(Table):
    """One file, opened when it is first read, perhaps in another process."""

    use_threads = False

    def __init__(self, path: str, names: Names, opener: Opener, zones: Sequence[str]) -> None:
        self.info = TableInfo(path, "part", names)
        self._path = os.path.abspath(path)
        self._opener = opener
        self._zones_of_first = zones

    @cached_property
    def _table(self) -> Table | None:
        return _open_unless_empty(self._path, self._opener)

    def count_rows(self) -> int:
        return self._table.count_rows() if self._table else 0

    def batches(
        self, names: Sequence[str], numbers: NumberFormats, notices: Notices
    ) -> Iterator[Batch]:
        table = self._table
        if table is None:
            return
        notices.add(*table.info.notices)
        if _stated_zones(table) != self._zones_of_first:
            text = (
                f"{self.label} does not state the same time zone as the first part, whose zone "
                "is used for all; read them apart, or give --timezone"
            )
            notices.add(Notice(text, Doubt.TIME_ZONE, Topic.ZONE_OF_PART))
        constants = {
            name: value
            for name, value in _folder_values(self.label).items()
            if name in names and not table.names.matches(name)
        }
        # A part may spell a name in another case.
        own = {name: table.names.find(name, self.label) for name in names if name not in constants}
        formats = {own[name]: form for name, form in numbers.items() if name in own}
        for batch in table.batches(list(own.values()) or table.names.all[:1], formats, notices):
            columns = {name: batch.columns[own_name] for name, own_name in own.items()}
            columns |= {name: pa.repeat(value, batch.length) for name, value in constants.items()}
            yield Batch(columns, batch.length, batch.locate)


def _open_unless_empty(path: str, opener: Opener) -> Table | None:
    try:
        table = opener(os.path.abspath(path))
    except NoRowsError:
        return None
    table.use_threads = False
    return table


def _refuse_mixed_kinds(paths: Sequence[str], label: str) -> None:
    kinds = {found["kind"].lower() for path in paths if (found := DATA_FILE.fullmatch(path))}
    if len(kinds) > 1:
        raise SourceError(
            f"{label} mixes {' and '.join(sorted(kinds))} files; "
            f"choose one kind with a glob such as '*.{min(kinds)}'"
        )


def _stated_zones(table: Table) -> list[str]:
    return zones_stated_above(table.info.layout.preamble) if table.info.layout else []


def _with_folder_columns(own: Names, path: str) -> Names:
    """Add the columns that a path's folders give. Like row labels, they are no data by default."""
    names = [*own.all, *(name for name in _folder_values(path) if name not in own.all)]
    labels = [own.places[name] for name in own.row_labels]
    return Names(names, [*labels, *range(len(own.all), len(names))])


def _folder_values(path: str) -> dict[str, str]:
    """Return the names and values in folders like year=2024."""
    pairs = (folder.partition("=") for folder in os.path.dirname(path).split(os.sep))
    return {name: unquote(value) for name, equals, value in pairs if name and equals}
