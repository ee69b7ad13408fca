"""CSV, TSV and space-aligned text.

Arrow parses each block. One that it cannot parse, or in which the screen finds a suspect line, is
cut into smaller blocks. Those that are still untidy are then read line by line.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import islice

import pyarrow as pa

from party.source_options import SourceOptions
from party.sources.cells.text import is_text
from party.sources.detect.dialect import detect_dialect
from party.sources.detect.layout import detect_layout
from party.sources.detect.records import ALIGNED, MOST_CELLS_IN_LINE, Record
from party.sources.files.lines import Block, count_of, first_lines
from party.sources.files.streams import Origin
from party.sources.formats.arrow_csv import ArrowParser
from party.sources.formats.line_screen import LineScreen
from party.sources.formats.row_filter import RowFilter
from party.sources.formats.text_table import BLOCK_BYTES, TextTable
from party.sources.formats.totals import LAST_LINES
from party.sources.notices import Notices
from party.sources.table import Batch, NumberFormats, TableInfo
from protocol.errors import SourceError

# The layout is detected from this range of lines, beyond those that the options skip.
_FEWEST_LINES, _MOST_LINES = 20, 1000
# Text has no more control characters than one in so many.
_CHARACTERS_PER_CONTROL = 50


class DelimitedTable(TextTable):
    """Lines of cells with a separator between them."""

    def __init__(self, origin: Origin, options: SourceOptions) -> None:
        super().__init__(origin, options)
        label, top = origin.label, (options.header or 0) + (options.skip or 0)
        lines = first_lines(
            origin, self.encoding, top + _FEWEST_LINES, top + _MOST_LINES, options.footer or 0
        )
        _refuse_other_than_text(lines[:_FEWEST_LINES], label)
        self._dialect = detect_dialect(lines, self.encoding, options, label)
        sample = self._dialect.first_records(lines)
        self._layout = layout = detect_layout(sample, self._dialect, options, label)
        self.info = TableInfo(
            label,
            "delimited text",
            layout.names,
            layout=layout,
            number_columns=len(layout.pattern.number_places),
            repeatable=origin.repeatable,
            notices=layout.notices,
        )
        self.first_line = layout.first_data_line
        if layout.header_line:
            self.header_text = lines[layout.header_line - 1].encode()
        self._screen = LineScreen(layout, self._dialect, self.header_text, sample)

    def parse(
        self,
        blocks: Iterable[Block],
        names: Sequence[str],
        numbers: NumberFormats,
        notices: Notices,
    ) -> Iterator[Batch]:
        row_filter = RowFilter(self._layout, self.options, self.label, notices)
        arrow = ArrowParser(self._layout, self._dialect.separator, numbers, self.use_threads)

        def parse_block(block: Block) -> Iterator[Batch]:
            if columns := self._parse_tidy_block(block, names, numbers, arrow, row_filter):
                row_filter.saw_rows()
                wanted = {name: columns[name] for name in names}
                yield Batch(wanted, len(wanted[names[0]]), partial(self._locate, block))
            elif pieces := self.split_for_python(block):
                for piece in pieces:
                    yield from parse_block(piece)
            elif rows := row_filter.rows(self._records(block), block.last, block.has_line_end):
                yield self._batch_of(rows, names)

        for block in blocks:
            yield from parse_block(block)

    def count_rows(self) -> int:
        """Count the rows, by their line ends in any block whose lines can only be rows."""
        count = 0
        row_filter = RowFilter(self._layout, self.options, self.label, Notices())
        for block in self.blocks(self.origin.pieces(BLOCK_BYTES), Notices()):
            data = self._data_for_arrow(block, row_filter)
            lines = count_of(b"\n", data)
            if self._screen.is_one_row_a_line(data, lines):
                count += lines
            else:
                batches = self.parse([block], self.names.all[:1], {}, Notices())
                count += sum(batch.length for batch in batches)
        return count

    def _parse_tidy_block(
        self,
        block: Block,
        names: Sequence[str],
        numbers: NumberFormats,
        arrow: ArrowParser,
        row_filter: RowFilter,
    ) -> dict[str, pa.Array] | None:
        """Return the block's columns, unless some line may be other than a row."""
        data = self._data_for_arrow(block, row_filter)
        labels = self._screen.label_columns(data)
        columns = arrow.parse(data, [*names, *labels]) if data else None
        rows = len(next(iter(columns.values()))) if columns else 0
        wrapped = b'"' in block.data and rows < count_of(b"\n", block.data)
        if wrapped:
            self._refuse_stray_quote(block)
        if columns is None or self._screen.has_suspects(data, columns, numbers, wrapped):
            return None
        if self._screen.has_odd_label(data, columns, labels):
            return None
        if all(is_text(cells.type) for cells in columns.values()):
            arrow.give_up_floats()
        return columns

    def _data_for_arrow(self, block: Block, row_filter: RowFilter) -> bytes:
        """Return the block as Arrow should see it, or nothing if Arrow could misread it."""
        data, dialect = block.data, self._dialect
        # The search for one byte is much the quicker, and nearly always fails.
        has_comment = b"#" in data and (data.startswith(b"#") or b"\n#" in data)
        if has_comment or dialect.joins_clock:
            return b""
        if block.last and row_filter.may_have_footer(self._last_records(block), block.has_line_end):
            return b""
        if (dialect.separator == ALIGNED or dialect.spaced_quotes) and b'"' in data:
            return b""
        if dialect.separator == ALIGNED:
            return b"".join([b" ".join(line.split()) + b"\n" for line in data.split(b"\n") if line])
        return data

    def _last_records(self, block: Block) -> list[Record]:
        """Return a block's last few lines, leaving aside any empty rows after them."""
        filled = block.data.rstrip(b" \t\r\n,;")
        start = len(filled)
        for _ in range(LAST_LINES):
            start = max(filled.rfind(b"\n", 0, start), 0)
        end = block.data.find(b"\n", len(filled)) + 1 or len(block.data)
        return list(self._records(Block(block.data[start:end], line=1)))

    def _refuse_stray_quote(self, block: Block) -> None:
        if self._dialect.separator != ALIGNED and (line := self._screen.stray_quote(block)):
            raise SourceError(
                f"{self.label}, line {line:,}: a quote is not closed on its line, and "
                "would make one cell of the rows below; correct the file"
            )

    def _records(self, block: Block) -> Iterator[Record]:
        # Of nothing but blank lines, one says as much as all, unless they are rows.
        is_blank = block.data.isspace() and not self._layout.keeps_empty_rows
        lines = block.lines(1 if is_blank else None)
        if self._layout.width == 1 and b'""' in block.data:
            # This is how pandas tells a lone missing cell from an empty line.
            lines = ["NaN" if line.strip() == '""' else line for line in lines]
        return self._dialect.records(lines, block.line)

    def _batch_of(self, rows: Sequence[Record], names: Sequence[str]) -> Batch:
        places = self.names.places
        columns = {
            name: pa.array([row.cells[places[name]] for row in rows], pa.string()) for name in names
        }
        return Batch(columns, len(rows), lambda row: f"{self.label}, line {rows[row].line:,}")

    def _locate(self, block: Block, row: int) -> str:
        lines = (record.line for record in self._records(block) if not record.blank)
        return f"{self.label}, line {next(islice(lines, row, None), block.line):,}"


def _refuse_other_than_text(lines: Sequence[str], label: str) -> None:
    start = "".join(lines)[:2000]
    if len(re.findall("[\x01-\x08\x0e-\x19]", start)) > len(start) // _CHARACTERS_PER_CONTROL:
        raise SourceError(
            f"{label} is not text, nor any kind of table that corrwire reads; "
            "if it is a message, name the table first"
        )
    if any(line.count(mark) > MOST_CELLS_IN_LINE for line in lines for mark in ",;\t"):
        raise SourceError(
            f"{label} has a line of more cells than the limit of {MOST_CELLS_IN_LINE:,}; "
            "transpose it"
        )
