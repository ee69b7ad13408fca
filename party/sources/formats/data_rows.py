"""Picks the rows of data from the records below a header, for text files and sheets alike."""

from collections.abc import Iterable

from party.source_options import SourceOptions
from party.sources.detect.line_roles import Role
from party.sources.detect.records import Record
from party.sources.detect.table_layout import Layout
from party.sources.names import tidy
from party.sources.table import Table
from protocol.errors import SourceError
from protocol.wire.doubts import Doubt

_LISTED = 8
# Beyond so many lines, no more than one in twenty may be left out. A legend gets more room.
_FEW, _LEGEND = 10, 50


class LeftOut:
    """The lines that one pass leaves out, as a warning of the table's."""

    def __init__(self, table: Table) -> None:
        self._table, self._spans, self._text = table, list[list[int]](), ""
        table.lines_left_out = self._count = 0

    def add(self, line: int, text: str) -> None:
        self._text = self._text or text.strip()[:40]
        self._table.lines_left_out = self._count = self._count + 1
        if self._spans and line - self._spans[-1][1] == 1:
            self._spans[-1][1] = line
        elif len(self._spans) < _LISTED:
            self._spans.append([line, line])
        self._table.notes["left out"] = Doubt.LINES_LEFT_OUT.warning(
            f"{self._table.label}: left out as a footer, a header or a remark: {self}; "
            "if totals or last lines are data, give --footer 0"
        )

    def __str__(self) -> str:
        spans = [f"line {a:,}" if a == b else f"lines {a:,} to {b:,}" for a, b in self._spans]
        more = self._count - sum(b - a + 1 for a, b in self._spans)
        return (
            f"{', '.join(spans)}{f' and {more:,} more' * bool(more)} (the first is {self._text!r})"
        )


class DataRows:
    """One pass below the header. It notes whatever it drops that might have been a row."""

    def __init__(self, table: Table, layout: Layout, options: SourceOptions) -> None:
        self._table, self._layout, self._options = table, layout, options
        self._left_out, self._strays = LeftOut(table), 0
        self._empty_line: int | None = None
        keys = {
            tidy(name).casefold() for item in options.key or () for name in [item, *item.split(",")]
        }
        self._keyed_by_time = (table.time_column or "").casefold() in keys

    def rows(self, records: Iterable[Record], last: bool, ended: bool = True) -> list[Record]:
        """Each row has a cell for every name.

        `last` says that the table ends with these, and `ended` that its last line has its end.
        """
        layout, count = self._layout, len(self._layout.names.all)
        found = [record for record in records if not layout.is_comment(record)]
        end = self._foot(found, ended) if last else len(found)
        rows: list[Record] = []
        since = 0
        for record in found[:end]:
            cells = record.cells
            if record.blank:
                if len(cells) < count:
                    continue
                if not layout.keeps_empty:
                    self._empty_line = self._empty_line or record.line
                    continue
            elif (role := layout.roles.of(record)) != "data" and self._drops(
                record, role, rows, since
            ):
                self._left_out.add(record.line, " ".join(cells))
                since = len(rows)
                continue
            self.saw_rows()
            rows.append(Record(record.line, cells + [""] * (count - len(cells))))
        foot = [record for record in found[end:] if not record.blank]
        for record in foot:
            self._left_out.add(record.line, " ".join(record.cells))
        if len(foot) > _LEGEND:
            self._strays += len(foot)
        if found and (last or self._strays > 100 * _FEW):
            self._refuse_many(found[-1].line)
        return rows

    def may_have_foot(self, tail: list[Record], ended: bool) -> bool:
        """A quick look at the last few records, which cannot show whether a row is a sum."""
        if self._options.footer is not None:
            return False
        rows = [record for record in tail if not record.blank]
        return self._foot(tail, ended) < len(tail) or self._layout.roles.ends_high(rows)

    def _foot(self, records: list[Record], ended: bool) -> int:
        """Where the footer starts among the table's last records."""
        if self._options.footer is not None or not records:
            return len(records)
        if not ended and self._layout.roles.is_cut(records):
            return len(records) - 1
        first = next((record.line for record in records if not record.blank), 0)
        return self._layout.roles.foot(records, whole=first <= self._layout.first + 20)

    def saw_rows(self) -> None:
        if self._empty_line is not None and self._options.empty_rows is None:
            self._table.notes.setdefault(
                "empty rows",
                f"{self._table.label}: empty rows are skipped (the first is line "
                f"{self._empty_line:,}); "
                "if they are rows whose cells are all missing, give --empty-rows keep",
            )

    def _drops(self, record: Record, role: Role, rows: list[Record], since: int) -> bool:
        """Whether a line amid the rows is left out. Those from `since` on follow the last such."""
        cells, keyed = record.cells, self._options.key is not None
        place = f"{self._table.label}, line {record.line:,}"
        if role == "ragged":
            raise SourceError(
                f"{place}: the row has {len(cells)} cell{'s' * (len(cells) > 1)} where the header "
                f"has {len(self._layout.names.all)}; correct it, or set --separator, --header "
                "or --footer"
            )
        if role == "other header":
            raise SourceError(
                f"{place}: the header changes to {' '.join(cells)[:60]!r}, so the columns below "
                "may be others; split the file there, and name the folder of its parts"
            )
        if role in ("summary", "labelled", "maybe total"):
            fits = self._layout.roles.least <= len(cells)
            chosen = role == "maybe total" and self._options.where
            if chosen or (self._options.footer == 0 and not keyed and fits):
                return False
            if role == "summary" or self._layout.roles.is_total(record, rows[since:]):
                return True
            # Otherwise it is a row, unless it has a word for its key.
            if role == "maybe total" or not self._keyed_by_time:
                return False
        if role not in ("heading", "remark") and (not keyed or self._options.footer == 0):
            shift = ", but may stand for one, and leaving it out would shift the rows below"
            raise SourceError(
                f"{place}: {' '.join(cells).strip()[:40]!r} is not a row of "
                f"data{shift * (not keyed)}; "
                f"correct it, name a word with "
                f"--missing{', or pair the rows by time with --key' * (not keyed)}"
            )
        self._strays += role != "heading"
        return True

    def _refuse_many(self, lines: int) -> None:
        if self._strays > max(_FEW, lines // 20):
            raise SourceError(
                f"{self._table.label}: too many lines are not rows of data: {self._left_out}; "
                f"delete them, name a word with --missing, "
                "or set --separator, --header or --footer"
            )
