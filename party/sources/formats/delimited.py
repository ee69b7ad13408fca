"""CSV, TSV and space-aligned text. Arrow parses each block, unless the block is untidy."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from party.source_options import SourceOptions
from party.sources.cells.text import among, is_text, plain, trimmed
from party.sources.detect.records import (
    ALIGNED,
    SINGLE,
    WIDEST,
    Record,
    detect_separator,
    records,
    with_clock_joined,
    with_names_joined,
)
from party.sources.detect.table_layout import detect_layout
from party.sources.files.lines import Block, count_of
from party.sources.files.streams import Origin, arrow_copy
from party.sources.formats.data_rows import DataRows
from party.sources.formats.line_screen import LineScreen
from party.sources.formats.text_table import BLOCK_BYTES, TextTable
from party.sources.table import Batch, Formats
from protocol.errors import SourceError

_TAIL_LINES = 50
_SEPARATOR_NAMES = {"\t": "tab", ALIGNED: "space", SINGLE: "none (one column)"}


class DelimitedTable(TextTable):
    """Lines of cells with a separator between them."""

    separator: str

    def __init__(self, origin: Origin, options: SourceOptions) -> None:
        self.attach(origin, options)
        label, top = origin.label, (options.header or 0) + (options.skip or 0)
        lines = self.head(top + 20, top + 1000, options.footer or 0)
        _refuse_other_than_text(lines[:20], label)
        below = lines[max((options.header or 1) - 1, 0) :]
        given = options.separator
        self.separator, toss_up = (
            (given, False) if given else detect_separator(below, options.decimal)
        )
        self._joins_clock = False
        self._spaced_quotes = any(f'{self.separator} "' in line for line in lines)
        sample = self._sample(lines)
        self.layout = detect_layout(sample, options, label, self.separator == ALIGNED)
        super().__init__(label, self.layout.names, "delimited text")
        self.first_line = self.layout.first
        self.header_line = lines[self.layout.header - 1].encode() if self.layout.header else b""
        self._screen = LineScreen(self.layout, self.separator, self.header_line, sample)
        if toss_up:
            self.notes["separator"] = (
                f"{label}: lines like {lines[-1].strip()!r} are read as two columns; if each is "
                "one number, give --decimal ','; if not, --separator ',' ends this warning"
            )
        self.details |= {
            "encoding": self.encoding or "utf-8",
            "separator": _SEPARATOR_NAMES.get(self.separator, self.separator),
        }
        self.layout.describe(self, "line")

    def _sample(self, lines: Sequence[str]) -> list[Record]:
        sample = list(records(lines, self.separator))
        if self.separator == ALIGNED:
            joined = [with_clock_joined(record) for record in sample]
            widths = Counter(len(j.cells) for j, r in zip(joined, sample, strict=True) if j != r)
            # They are one column if the header has only one name for them.
            names = {len(r.cells) - (r.cells[0] == "#") for r in sample[:50] if r in joined[:50]}
            if widths and (width := widths.most_common(1)[0][0]) in names - {1}:
                self._joins_clock = width + 1 not in names
            sample = with_names_joined(joined if self._joins_clock else sample, lines)
        return sample

    def parse(
        self, source: Iterable[Block], names: Sequence[str], numbers: Formats
    ) -> Iterator[Batch]:
        body = DataRows(self, self.layout, self.options)
        decimal = "," if any(form.decimal == "," for form in numbers.values()) else "."
        floats = {
            n: f for n, f in numbers.items() if (f.decimal or ".") == decimal and not f.truths
        }
        if len({form.missing for form in floats.values()}) > 1:
            floats = {}
        for whole in source:
            pending = [whole]
            while pending:
                block = pending.pop()
                if any(form.unsettled for form in floats.values()) and b"." in block.data:
                    floats = {name: form for name, form in floats.items() if not form.unsettled}
                columns = self._if_all_rows(block, body, names, numbers, floats, decimal)
                if columns is not None:
                    floats = {} if all(is_text(c.type) for c in columns.values()) else floats
                    body.saw_rows()
                    yield Batch(columns, len(columns[names[0]]), partial(self._place, block))
                elif smaller := self.smaller(block):
                    pending += reversed(smaller)
                elif rows := body.rows(self._records(block), block.last, block.ended):
                    yield self._by_hand(rows, names)

    def count_rows(self) -> int:
        """Where no line could be anything but one row, it is enough to count line ends."""
        count, body = 0, DataRows(self, self.layout, self.options)
        for block in self.blocks(self.origin.pieces(BLOCK_BYTES)):
            data = self._tidied(block, body)
            if self._screen.counts_rows(data, lines := count_of(b"\n", data)):
                count += lines
            else:
                count += sum(batch.length for batch in self.parse([block], self.names.all[:1], {}))
        return count

    def _if_all_rows(
        self,
        block: Block,
        body: DataRows,
        names: Sequence[str],
        numbers: Formats,
        floats: Formats,
        decimal: str,
    ) -> dict[str, pa.Array] | None:
        """The block's columns by Arrow, unless some line may be other than a row."""
        table, screen = None, self._screen
        if data := self._tidied(block, body):
            table = self._by_arrow(data, names, floats, decimal)
            if table is None and floats:
                table = self._by_arrow(data, names, {}, decimal)
        wrapped = b'"' in block.data and (table is None or len(table) < count_of(b"\n", block.data))
        if wrapped:
            self._refuse_stray_quote(block)
        if table is None:
            return None
        columns = dict(zip(names, map(plain, table.columns), strict=True))
        parsed = {name: cells for name, cells in columns.items() if not is_text(cells.type)}
        texts = [
            n
            for n in numbers
            if n not in parsed and self.names.places[n] in self.layout.roles.values
        ]
        untidy = (
            (all(cells.null_count for cells in parsed.values()) and screen.has_empty_rows(data))
            or (not parsed and screen.has_header(data))
            or any(_has_words(columns[name], numbers[name].missing) for name in texts)
            # A word in the first column would have failed it as a number.
            or (not wrapped and self.names.all[0] not in parsed and screen.has_labels(data))
        )
        return None if untidy else columns

    def _refuse_stray_quote(self, block: Block) -> None:
        if self.separator != ALIGNED and (line := self._screen.stray_quote(block)):
            raise SourceError(
                f"{self.label}, line {line:,}: a quote is not closed on its line, and "
                "would make one cell of the rows below; correct the file"
            )

    def _by_hand(self, rows: Sequence[Record], names: Sequence[str]) -> Batch:
        places = self.names.places
        columns = {n: pa.array([row.cells[places[n]] for row in rows], pa.string()) for n in names}
        return Batch(columns, len(rows), lambda row: f"{self.label}, line {rows[row].line:,}")

    def _records(self, block: Block) -> Iterator[Record]:
        # Of nothing but blank lines, one says as much as all, unless they are rows.
        blank = block.data.isspace() and not self.layout.keeps_empty
        lines = block.lines(1 if blank else None)
        if self.layout.width == 1 and b'""' in block.data:
            # This is how pandas tells a lone missing cell from an empty line.
            lines = ["NaN" if line.strip() == '""' else line for line in lines]
        found = records(lines, self.separator, block.line)
        return map(with_clock_joined, found) if self._joins_clock else found

    def _place(self, block: Block, row: int) -> str:
        lines = (record.line for record in self._records(block) if not record.blank)
        return f"{self.label}, line {next(islice(lines, row, None), block.line):,}"

    def _tidied(self, block: Block, body: DataRows) -> bytes:
        """The block as Arrow should see it, or nothing if Arrow could misread it."""
        data = block.data
        if (
            self._joins_clock
            or self._screen.blind
            or (b"#" in data and (data.startswith(b"#") or b"\n#" in data))
        ):
            return b""
        if block.last and self._may_have_foot(block, body):
            return b""
        if self.separator == ALIGNED:
            lines = [] if b'"' in data else data.split(b"\n")
            return b"\n".join(
                [b" ".join(line.split()) for line in filter(None, lines)]
            ) + b"\n" * bool(lines)
        return b"" if self._spaced_quotes and b'"' in data else data

    def _may_have_foot(self, block: Block, body: DataRows) -> bool:
        start = len(end := block.data.rstrip(b" \t\r\n,;"))
        for _ in range(_TAIL_LINES):
            start = max(end.rfind(b"\n", 0, start), 0)
        tail = list(
            self._records(
                Block(block.data[start : block.data.find(b"\n", len(end)) + 1 or None], 1)
            )
        )
        return body.may_have_foot(tail, block.ended)

    def _by_arrow(
        self, data: bytes, names: Sequence[str], floats: Formats, decimal: str
    ) -> pa.Table | None:
        fields = [str(self.names.places[name]) for name in names]
        kinds = [pa.float64() if name in floats else pa.string() for name in names]
        missing = next((form.missing for form in floats.values()), ())
        count = len(self.names.all)
        # Cells beyond the named ones are read too, to be sure that they are empty.
        spare = [str(place) for place in range(count, self.layout.width)]
        quoted = b'"' in data
        try:
            table = pyarrow.csv.read_csv(
                arrow_copy(data),
                pyarrow.csv.ReadOptions(
                    column_names=[str(place) for place in range(count + len(spare))],
                    use_threads=self.threads,
                    block_size=len(data) // (pa.cpu_count() if self.threads else 1) + (1 << 16),
                ),
                pyarrow.csv.ParseOptions(
                    delimiter=self.separator,
                    newlines_in_values=quoted,
                    ignore_empty_lines=count > 1,
                ),
                pyarrow.csv.ConvertOptions(
                    check_utf8=False,
                    column_types=dict(zip(fields, kinds, strict=True)),
                    null_values=list(missing) or [""],
                    include_columns=fields + spare,
                    decimal_point=decimal,
                ),
            )
        except pa.ArrowInvalid:
            return None
        empty = all(table[field].null_count == table.num_rows for field in spare)
        return table.select(fields) if empty and table.num_rows else None


def _has_words(cells: pa.Array, missing: frozenset[str]) -> bool:
    words = cells.filter(pc.match_substring_regex(cells, "[A-Za-z]{3}")).unique()
    return not among(trimmed(words), missing).all()


def _refuse_other_than_text(lines: Sequence[str], label: str) -> None:
    start = "".join(lines)[:2000]
    if len(re.findall("[\x01-\x08\x0e-\x19]", start)) > len(start) // 50:
        raise SourceError(
            f"{label} is not text, nor any kind of table that corrwire reads; "
            "if it is a message, name the table first"
        )
    if any(line.count(mark) > WIDEST for line in lines for mark in ",;\t"):
        raise SourceError(
            f"{label} has a line of more cells than the limit of {WIDEST:,}; transpose it"
        )
