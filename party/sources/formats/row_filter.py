"""Picks the rows of data from the lines below a header, for text files and sheets alike.

| Kind of line                  | What is done                                             |
|-------------------------------|----------------------------------------------------------|
| a row of any kind             | It is kept                                               |
| a comment or a blank line     | It is passed over                                        |
| the header again, or a remark | It is left out with a warning                            |
| a total                       | It is left out with a warning, unless --footer is 0      |
| a fragment                    | The same with a key. Without one, it is an error         |
| ragged, or a changed header   | It is an error                                           |
"""

from bisect import bisect_left
from collections.abc import Iterable, Sequence

from party.source_options import SourceOptions
from party.sources.detect.classifier import ROW_KINDS, LineKind
from party.sources.detect.layout import TableLayout
from party.sources.detect.records import Record
from party.sources.formats.totals import Totals, ends_in_cut_number
from party.sources.names import tidy
from party.sources.notices import Notice, Notices, Topic
from protocol.errors import SourceError

# Beyond so many remarks and fragments, no more than one line in twenty may be one.
_FEW_STRAYS = 10
_LINES_PER_STRAY = 20
# So many are refused without waiting for the end of the table.
_MANY_STRAYS = 1000
# A longer footer counts as stray lines.
_LONGEST_LEGEND = 50
# If the lines at hand start this near the top, they are taken to be all the rows.
_NEAR_TOP = 20
_ROWS_FOR_SIZE = 20

_MAY_BE_SUMS = (LineKind.TOTAL, LineKind.POSSIBLE_TOTAL, LineKind.WORD_FOR_TIME)


class RowFilter:
    """Filters the lines of one pass, which come to it a run at a time."""

    def __init__(
        self, layout: TableLayout, options: SourceOptions, label: str, notices: Notices
    ) -> None:
        self._layout = layout
        self._options = options
        self._label = label
        self._notices = notices
        self._totals = Totals(layout.classifier)
        self._left_out = notices.left_out_of(label)
        self._strays = 0
        self._first_empty_row: int | None = None
        self._has_told_of_words = False
        # A subtotal adds up the rows from this line on.
        self._section_start = layout.first_data_line
        keys = [name for item in options.key or () for name in [item, *item.split(",")]]
        time_column = (layout.time_column or "").casefold()
        self._keyed_by_time = time_column in {tidy(name).casefold() for name in keys}

    def rows(self, records: Iterable[Record], last: bool, line_ended: bool = True) -> list[Record]:
        """Return the rows among these lines, each with a cell for every name.

        `last` says that the table ends with them, and `line_ended` that its last line is whole.
        """
        classify = self._layout.classifier.classify
        kinds = {}
        lines = []
        for record in records:
            kinds[record.line] = classify(record)
            if kinds[record.line] != LineKind.COMMENT:
                lines.append(record)
        if not lines:
            return []
        end = self._footer_start(lines, line_ended) if last else len(lines)
        rows: list[Record] = []
        for place, record in enumerate(lines[:end]):
            if self._keeps(lines, place, kinds[record.line]):
                self.saw_rows()
                padding = [""] * (len(self._layout.names.all) - len(record.cells))
                rows.append(Record(record.line, record.cells + padding))
            elif not record.blank:
                self._left_out.add(record.line, record.text)
                self._section_start = record.line + 1
        self._leave_out_footer([record for record in lines[end:] if not record.blank])
        if last or self._strays > _MANY_STRAYS:
            self._refuse_many_strays(lines[-1].line)
        return rows

    def may_have_footer(self, tail: Sequence[Record], line_ended: bool) -> bool:
        """Take a quick look at a table's last few lines. They cannot show that a row is a sum."""
        if self._options.footer is not None or not tail:
            return False
        if self._footer_start(tail, line_ended) < len(tail):
            return True
        return self._totals.ends_with_large_number([line for line in tail if not line.blank])

    def saw_rows(self) -> None:
        """Note that rows follow any empty ones. Empty rows at the very end get no warning."""
        if self._first_empty_row and self._options.empty_rows is None:
            text = (
                f"{self._label}: empty rows are skipped (the first is line "
                f"{self._first_empty_row:,}); if they are rows whose cells are all missing, give "
                "--empty-rows keep"
            )
            self._notices.add(Notice(text, topic=Topic.EMPTY_ROWS))

    def _keeps(self, lines: Sequence[Record], place: int, kind: LineKind) -> bool:
        """Return whether one of a run of lines is kept."""
        record = lines[place]
        if kind == LineKind.ANNOTATED_ROW:
            self._tell_of_words(record)
        if kind in ROW_KINDS:
            return True
        if kind == LineKind.BLANK:
            return self._keeps_blank(record)
        if kind == LineKind.REPEATED_HEADER:
            return False
        if kind in (LineKind.RAGGED, LineKind.CHANGED_HEADER):
            raise self._misfit(record, kind)
        if kind in _MAY_BE_SUMS:
            if self._user_keeps_totals(record, kind):
                return True
            if kind == LineKind.TOTAL or self._is_subtotal(lines, place):
                return False
            # It is a row after all, unless it has a word for its key.
            if kind == LineKind.POSSIBLE_TOTAL or not self._keyed_by_time:
                return True
        self._count_stray(record, kind)
        return False

    def _count_stray(self, record: Record, kind: LineKind) -> None:
        """Count a line that is left out amid the rows, or refuse one that may stand for a row."""
        if kind != LineKind.REMARK and (self._options.key is None or self._options.footer == 0):
            raise self._possibly_lost_row(record)
        self._strays += 1

    def _is_subtotal(self, lines: Sequence[Record], place: int) -> bool:
        """Return whether a line is the sum of the rows since the last line that was left out."""
        record = lines[place]
        start = bisect_left(lines, self._section_start, key=lambda line: line.line)
        unseen = max(lines[0].line - self._section_start, 0)
        if unseen and place < _ROWS_FOR_SIZE:
            # Nearly all those rows were in earlier runs, so the next ones must show their size.
            nearest = [*lines[:place], *lines[place + 1 : _ROWS_FOR_SIZE]]
            return self._totals.is_sum(record, nearest, unseen + place - len(nearest))
        return self._totals.is_sum(record, lines[start:place], unseen)

    def _keeps_blank(self, record: Record) -> bool:
        if len(record.cells) < len(self._layout.names.all):
            return False
        if not self._layout.keeps_empty_rows:
            self._first_empty_row = self._first_empty_row or record.line
        return self._layout.keeps_empty_rows

    def _user_keeps_totals(self, record: Record, kind: LineKind) -> bool:
        options = self._options
        if kind == LineKind.POSSIBLE_TOTAL and options.where:
            return True  # The user may be choosing a series that is called Total.
        is_long_enough = len(record.cells) >= self._layout.classifier.fewest_cells
        return options.footer == 0 and options.key is None and is_long_enough

    def _tell_of_words(self, record: Record) -> None:
        if not self._has_told_of_words:
            self._has_told_of_words = True
            words = " ".join(record.cells[len(self._layout.names.all) :]).strip()
            text = (
                f"{self._label}: some rows end with words that have no heading, such as "
                f"{words[:40]!r}; the words are passed over, and the rows are used"
            )
            self._notices.add(Notice(text))

    def _footer_start(self, lines: Sequence[Record], line_ended: bool) -> int:
        if self._options.footer is not None:
            return len(lines)
        if not line_ended and ends_in_cut_number(lines):
            return len(lines) - 1
        first = next((record.line for record in lines if not record.blank), 0)
        before = first - self._layout.first_data_line
        return self._totals.footer_start(lines, before if before > _NEAR_TOP else 0)

    def _leave_out_footer(self, footer: Sequence[Record]) -> None:
        for record in footer:
            self._left_out.add(record.line, record.text)
        if len(footer) > _LONGEST_LEGEND:
            self._strays += len(footer)

    def _misfit(self, record: Record, kind: LineKind) -> SourceError:
        where = f"{self._label}, line {record.line:,}"
        if kind == LineKind.CHANGED_HEADER:
            return SourceError(
                f"{where}: the header changes to {record.text[:60]!r}, so the columns below "
                "may be others; split the file there, and name the folder of its parts"
            )
        cells = "1 cell" if len(record.cells) == 1 else f"{len(record.cells)} cells"
        remedy = "correct it, or set --separator, --header or --footer"
        if record.line == self._layout.first_data_line:
            lines_above = record.line - self._layout.header_line
            remedy = f"if it is not a row, give --skip {lines_above}; or else {remedy}"
        return SourceError(
            f"{where}: the row has {cells} where the header has "
            f"{len(self._layout.names.all)}; {remedy}"
        )

    def _possibly_lost_row(self, record: Record) -> SourceError:
        fault = f"{self._label}, line {record.line:,}: {record.text[:40]!r} is not a row of data"
        if self._options.key is not None:
            return SourceError(f"{fault}; correct it, name a word with --missing")
        return SourceError(
            f"{fault}, but may stand for one, and leaving it out would shift the rows below; "
            "correct it, name a word with --missing, or pair the rows by time with --key"
        )

    def _refuse_many_strays(self, lines: int) -> None:
        if self._strays > max(_FEW_STRAYS, lines // _LINES_PER_STRAY):
            raise SourceError(
                f"{self._label}: too many lines are not rows of data: {self._left_out}; delete "
                "them, name a word with --missing, or set --separator, --header or --footer"
            )
