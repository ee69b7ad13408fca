"""Many files as one table: a folder, a glob, or a list of paths."""

import glob
import os
import re
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from urllib.parse import unquote

import pyarrow as pa

from party.sources.base import NoRowsError, no_rows
from party.sources.keys.stated_zone import stated_above
from party.sources.names import Names
from party.sources.table import Batch, Formats, JoinedTable, Table
from protocol.errors import SourceError
from protocol.wire.doubts import Doubt

_DATA = re.compile(r".*\.(csv|tsv|parquet|pq|jsonl|ndjson|arrow|feather|npy)(\.\w{2,4})?", re.I)


def list_parts(spec: str) -> list[str] | None:
    """The files of a folder or glob, with part-2 before part-10. None if `spec` is neither."""
    if os.path.isdir(spec):
        found = glob.glob(os.path.join(glob.escape(spec), "**"), recursive=True)
        # Spark and its kin keep markers and work in progress under names like _SUCCESS.
        found = [path for path in found if f"{os.sep}_" not in os.sep + os.path.relpath(path, spec)]
        files = [path for path in found if os.path.isfile(path)]
        files = [path for path in files if _DATA.fullmatch(path)] or files
    elif not os.path.exists(spec) and re.search(r"[*?[]", spec):
        files = [path for path in glob.glob(spec, recursive=True) if os.path.isfile(path)]
    else:
        return None
    if not files:
        raise NoRowsError(f"there are no files in {spec}; check the path")
    return sorted(files, key=_natural)


def _natural(path: str) -> tuple[list[int | str], str]:
    return [int(run) if i % 2 else run for i, run in enumerate(re.split("([0-9]+)", path))], path


class Part(Table):
    """One file, opened when it is first read, perhaps in another process."""

    threads = False

    def __init__(
        self,
        path: str,
        names: Names,
        opener: Callable[[str], Table],
        zones: Sequence[str] | None = None,
    ) -> None:
        super().__init__(path, names, "part")
        self._path, self._opener, self._constants = os.path.abspath(path), opener, _constants(path)
        self._zones = zones

    @cached_property
    def table(self) -> Table | None:
        try:
            table = self._opener(self._path)
        except NoRowsError:
            return None
        table.threads = False
        self.notes = table.notes
        if self._zones is not None and stated_above(table.preamble) != self._zones:
            self.notes["zone"] = Doubt.TIME_ZONE.warning(
                f"{self.label} does not state the same time zone as the first part, whose zone "
                "is used for all; read them apart, or give --timezone"
            )
        return table

    def count_rows(self) -> int:
        return self.table.count_rows() if self.table else 0

    def batches(self, names: Sequence[str], numbers: Formats) -> Iterator[Batch]:
        table = self.table
        if table is None:
            return
        constants = {
            n: self._constants[n]
            for n in names
            if n in self._constants and not table.names.matches(n)
        }
        own = {name: table.names.find(name, self.label) for name in names if name not in constants}
        formats = {own[name]: form for name, form in numbers.items() if name in own}
        for batch in table.batches(list(own.values()) or table.names.all[:1], formats):
            columns = {name: batch.columns[own_name] for name, own_name in own.items()}
            columns |= {name: pa.repeat(value, batch.length) for name, value in constants.items()}
            yield Batch(columns, batch.length, batch.place)


class PartsTable(JoinedTable):
    """Many files. The first gives the columns, and a folder like year=2024 adds one."""

    def __init__(self, label: str, paths: Sequence[str], opener: Callable[[str], Table]) -> None:
        kinds = {found[1].lower() for path in paths if (found := _DATA.fullmatch(path))}
        if len(kinds) > 1:
            raise SourceError(
                f"{label} mixes {' and '.join(sorted(kinds))} files; "
                f"choose one kind with a glob such as '*.{min(kinds)}'"
            )
        tables = (Part(path, Names([]), opener).table for path in paths)
        first = next(filter(None, tables), None)
        if first is None:
            raise no_rows(label)
        self._first, self.separator = first, first.separator
        own = first.names.all
        added = [name for name in _constants(paths[0]) if name not in own]
        labels = [first.names.places[name] for name in first.names.row_labels]
        names = Names([*own, *added], [*labels, *range(len(own), len(own) + len(added))])
        super().__init__(label, names, "")
        self.rate = first.rate
        self.details = first.details | {"parts": f"{len(paths):,}"}
        self.preamble, self.units, self.time_column = first.preamble, first.units, first.time_column
        self.number_columns, zones = first.number_columns, stated_above(first.preamble)
        self._parts = [Part(path, names, opener, zones) for path in paths]

    def type_of(self, name: str) -> pa.DataType:
        return self._first.type_of(name) if name in self._first.names.places else pa.string()


def _constants(path: str) -> dict[str, str]:
    pairs = (folder.partition("=") for folder in os.path.dirname(path).split(os.sep))
    return {name: unquote(value) for name, equals, value in pairs if name and equals}
