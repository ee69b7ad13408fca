"""One table or query of a database, as a `Table`."""

import copy
import re
from collections.abc import Iterator, Sequence
from typing import Self

import pyarrow as pa

from party.source_options import SourceOptions
from party.sources.base import no_rows
from party.sources.cells.text import plain_type
from party.sources.databases.base import NOT_DATA, Database, Relation, Scan, Wanted
from party.sources.formats.frames import sliced
from party.sources.names import Names, listed
from party.sources.notices import Notices
from party.sources.table import Batch, NumberFormats, Table, TableInfo, by_row_number
from protocol.errors import OptionError, SourceError

# Comments, texts and quoted names, in which the words ORDER BY would mean nothing.
_NOT_KEYWORDS = re.compile(r"""--[^\n]*|/\*.*?\*/|'[^']*'|"[^"]*\"""", re.DOTALL)
_INNERMOST_BRACKETS = re.compile(r"\([^()]*\)")


class DatabaseTable(Table):
    """The rows of --table or --query, or those of them that a `Scan` keeps."""

    def __init__(self, database: Database, options: SourceOptions) -> None:
        self._database = database
        self._scan = Scan()
        if options.query is not None:
            # The line break ends any comment on the query's last line.
            self._relation = f"({options.query.strip().rstrip(';')}\n)"
            label, details = f"the query on {database.label}", {}
        else:
            relation = _find_relation(database, options.table)
            self._relation = relation.sql
            name = relation.spellings[0]
            label, details = f"table {name!r} of {database.label}", {"table": name}
        # Whether the rows come in an order that means something.
        self.is_ordered = options.query is not None and _has_order_by(options.query)
        fields = database.fields(self._relation)
        if not fields:
            raise no_rows(label)
        labels = [at for at, field in enumerate(fields) if NOT_DATA in (field.metadata or {})]
        names = Names([field.name for field in fields], labels)
        self.info = TableInfo(label, database.format, names, details=details)
        self._fields = dict(zip(names.all, fields, strict=True))

    def type_of(self, name: str) -> pa.DataType:
        return plain_type(self._fields[name].type)

    def name_in_sql(self, name: str) -> str:
        """Return a column's name as the database spells it."""
        return str(self._fields[name].name)

    def scanned(self, scan: Scan) -> Self:
        """Return the table of just the rows that a scan keeps."""
        table = copy.copy(self)
        table._scan = scan
        return table

    def batches(
        self, names: Sequence[str], numbers: NumberFormats, notices: Notices
    ) -> Iterator[Batch]:
        wanted = [Wanted(self._fields[name], name in numbers) for name in names]
        label = self.label if self._scan.column is None else f"{self.label}, of the keys asked for"
        seen = 0
        for arrays in self._database.fetch(self._relation, wanted, self._scan):
            rows = len(arrays[0])
            columns = dict(zip(names, arrays, strict=True))
            yield from sliced(columns, rows, by_row_number(label, seen))
            seen += rows

    def require_order(self) -> None:
        """Raise unless the rows can be matched by their order."""
        if not self.is_ordered:
            raise OptionError(
                f"{self.label} has no order of its own; name the column that identifies a row "
                f"with --key, or give a --query with ORDER BY. The columns are "
                f"{listed(self.names.all)}"
            )


def _find_relation(database: Database, name: str | None) -> Relation:
    """Return the relation of this name, or the only table if there is no name."""
    relations = database.relations()
    if not relations:
        raise SourceError(f"the {database.format} database {database.label} has no tables")
    if name is None:
        found = [relation for relation in relations if relation.is_table]
    else:
        exact = [relation for relation in relations if name in relation.spellings]
        found = exact or [
            relation
            for relation in relations
            if name.casefold() in map(str.casefold, relation.spellings)
        ]
    if len(found) == 1:
        return found[0]
    problem = "has several tables or views" if name is None else f"has no table {name!r}"
    raise SourceError(
        f"the {database.format} database {database.label} {problem}; give --query, or one of "
        f"these as --table: {listed([relation.spellings[0] for relation in relations])}"
    )


def _has_order_by(query: str) -> bool:
    """Whether the query as a whole is ordered, and not just a window or a subquery in it."""
    text = _NOT_KEYWORDS.sub(" ", query)
    removed = 1
    while removed:
        text, removed = _INNERMOST_BRACKETS.subn(" ", text)
    return re.search(r"\border\s+by\b", text, re.IGNORECASE) is not None
