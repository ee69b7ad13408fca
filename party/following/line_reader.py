"""Parses runs of lines by rules that were detected once, and gets past a line that is no row."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from party.following.incidents import HeldBack
from party.following.position import HOLE, first_line, whole_lines
from party.source_options import SourceOptions
from party.sources.base import Chunk, NoRowsError
from party.sources.detect.records import is_value
from party.sources.detect.zone_labels import zones_stated_above
from party.sources.files.lines import detect_encoding
from party.sources.files.streams import BytesInMemory, Piece
from party.sources.formats.text_table import TextTable
from party.sources.keys.key_time import KeyPass
from party.sources.notices import Notices
from party.sources.opening import open_origin
from party.sources.rows.mixed_series import mixed_series_notice
from party.sources.rows.plan import ReadPlan, make_plan
from party.sources.rows.sorting import keys_of
from party.sources.rows.table_source import TableSource
from party.sources.table import Batch, NumberFormats, Table
from protocol.errors import SourceError

RUN_BYTES = 1 << 22
# Rows to wait for before trusting the detection; and before giving up on a blank column.
_FEWEST_ROWS = 3
_PATIENCE = 10
# More bad lines in a row than this are a change of format, which setting aside would not mend.
_MOST_BAD_LINES = 100
# The lines that a quoted cell may span, and the fewest to detect from when later ones are bad.
_SOME_LINES = 20


@dataclass
class ParsedLines:
    """The rows in the first `length` bytes of some data, and why each other line is set aside."""

    length: int = 0
    chunks: list[Chunk] = field(default_factory=list)
    aside: list[str] = field(default_factory=list)
    # Lines that are plainly not rows, such as remarks, and the reader's warnings.
    left_out: int = 0
    notes: list[str] = field(default_factory=list)
    # The last key as it was written, before --every moved it.
    last_key: int | None = None

    @property
    def rows(self) -> int:
        return sum(len(chunk.values) for chunk in self.chunks)

    def extend(self, other: "ParsedLines") -> None:
        self.length += other.length
        self.chunks += other.chunks
        self.aside += other.aside
        self.left_out += other.left_out
        self.notes += other.notes
        self.last_key = self.last_key if other.last_key is None else other.last_key


@dataclass(frozen=True)
class LineReader:
    """The rules for one text. `sample` holds the lines that its layout was detected from."""

    table: TextTable
    plan: ReadPlan
    sample: bytes

    @classmethod
    def of(cls, sample: bytes, options: SourceOptions, label: str) -> Self:
        """Detect the rules from these lines."""
        table = _open(sample, options, label)
        plan = make_plan(table, options)
        # No pass ever sees all of a followed text, so the first lines must show any mixed series.
        if notice := mixed_series_notice(table, plan):
            plan = replace(plan, notices=(*plan.notices, notice))
        return cls(table, plan, sample)

    @classmethod
    def detect(cls, data: bytes, options: SourceOptions, label: str, final: bool) -> Self | None:
        """Return the rules for a first text, once it has enough rows to tell its header by."""
        newline = newline_of(data, options.encoding)
        sample = _sample(data, newline, final)
        while sample:
            try:
                rows = _count(_open(sample, options, label))
                if rows < (1 if final else _FEWEST_ROWS):
                    return None
                reader = cls.of(sample, options, label)
                column_may_yet_fill = reader.plan.unused_columns and rows < _PATIENCE and not final
                return None if column_may_yet_fill else reader
            except NoRowsError:
                return None
            except SourceError:
                # The fault may be in one late line, which `read` can get past.
                sample = whole_lines(sample[: len(sample) * 3 // 4], newline)
                if sample.count(newline) < _SOME_LINES:
                    raise
        return None

    @property
    def options(self) -> SourceOptions:
        return self.plan.options

    def for_next(self, data: bytes, final: bool = False) -> Self | None:
        """Return the rules for a later text, which may have a header of its own or just rows."""
        sample = _sample(data, newline_of(data, self.options.encoding), final)
        try:
            table = _open(sample, self.options, self.table.label)
        except SourceError:
            return self.from_line(1)
        if table.first_line == 1:
            return self.from_line(1)
        lacking = self._needed - set(table.names.all)
        if not lacking:
            return self._laid_out_as(table, sample) if final or _count(table) else None
        has_names = len(table.names.all) > 1 and not any(map(is_value, table.names.all))
        if has_names and table.header_text not in (b"", self.table.header_text) and _count(table):
            raise HeldBack(
                f"the header of {table.label} no longer has the column {min(lacking)!r}; "
                "correct it, or choose another --state"
            )
        return self.from_line(1)

    def from_line(self, line: int, sample: bytes = b"") -> Self:
        """Return the same rules for a text whose rows start at `line`, laid out as in `sample`."""
        table = _open(sample, self.options, self.table.label) if sample else self.table
        return self._laid_out_as(table.starting_at(line), sample or self.sample)

    def source(self) -> TableSource:
        """Return a source with no rows, which tells their columns and how they are read."""
        return TableSource(_Lines(self.table, b"", 1), self.plan, whole=False)

    def read(
        self,
        data: bytes,
        line: int,
        newline: bytes,
        final: bool = False,
        lenient: bool = False,
        after: int | None = None,
    ) -> ParsedLines:
        """Return the rows in the whole lines of `data`, or in all of it if it is `final`.

        A bad line is passed only when a row follows it, so that it can still be corrected if all
        are bad. Without a key, it is passed only if it is clear whether it counts as a row, or if
        `lenient`. A line that is not passed raises HeldBack, unless there are rows before it.
        The key that the lines come `after` tells apart the two hours of the night clocks go back.
        """
        is_full = len(data) >= RUN_BYTES
        text = data if final else whole_lines(data, newline)
        if is_full and not text:
            text = data  # The line will never fit, so it must be dealt with as it is.
        # `pending` holds bad lines, and what lies among them, until a row follows.
        run = ParsedLines(last_key=after)
        pending = ParsedLines()
        size = len(text)
        try:
            while (done := run.length + pending.length) < len(text):
                lines = _next_lines(text, done, size, newline)
                try:
                    self._check_whole(lines, line, newline, final)
                    found = self._parsed(lines, line, run.last_key)
                except SourceError as error:
                    if 0 < len(first_line(lines, newline)) < len(lines):
                        size = len(lines) // 4  # Close in on the bad line.
                        continue
                    found = self._past_bad_line(text[done:], line, newline, error, final, lenient)
                line += text.count(newline, done, done + found.length)
                size = 2 * found.length
                pending.extend(found)
                if len(pending.aside) > _MOST_BAD_LINES:
                    raise HeldBack(pending.aside[0])
                if not pending.aside or (found.rows and not found.aside):
                    run.extend(pending)
                    pending = ParsedLines()
        except HeldBack:
            if not run.length:
                raise
            return run
        if final or (is_full and not run.length):
            run.extend(pending)
        if pending.aside and not run.length:
            raise HeldBack(pending.aside[0])
        return run

    @property
    def _needed(self) -> set[str]:
        return {*self.plan.numbers, *self.plan.selectors}

    def _laid_out_as(self, table: TextTable, sample: bytes) -> Self:
        """Read cells as before, but believe a header that states another zone."""
        plan = self.plan
        if plan.key and plan.key.time and _said_of_zone(table) != _said_of_zone(self.table):
            new_key = make_plan(table, self.options).key
            plan = replace(plan, key=plan.key.with_zone_of(new_key or plan.key))
        return replace(self, table=table, plan=plan, sample=sample)

    def _check_whole(self, lines: bytes, line: int, newline: bytes, final: bool) -> None:
        has_hole = _hole(newline) in lines
        if has_hole or not (final or lines.endswith(newline)):
            fault = "NUL bytes stand in the text" if has_hole else "the line is too long"
            raise SourceError(f"{self.table.label}, line {line:,}: {fault}; correct the file")

    def _parsed(self, lines: bytes, line: int, after: int | None = None) -> ParsedLines:
        """Parse lines that must all be sound."""
        table = _Lines(self.table, lines, line)
        source = TableSource(table, replace(self.plan, every=None), whole=False, after=after)
        chunks = list(source.unchecked_chunks())
        return ParsedLines(
            length=len(lines),
            chunks=[Chunk(chunk.values, self.plan.on_grid(chunk.keys)) for chunk in chunks],
            left_out=source.pass_notices.lines_left_out,
            notes=source.notes,
            last_key=int(keys_of(chunks[-1])[-1]) if chunks and self.plan.key else None,
        )

    def _past_bad_line(
        self, text: bytes, line: int, newline: bytes, error: SourceError, final: bool, lenient: bool
    ) -> ParsedLines:
        """Deal with the first line of `text`, which cannot be read by itself."""
        bad = first_line(text, newline) or text
        has_hole = _hole(newline) in bad
        if has_hole:
            bad = _up_to_end_of_hole(bad, newline)
        elif bad.count(b'"') % 2:
            record = _up_to_closing_quote(text, newline)
            if record is None and not final:
                raise HeldBack(str(error))
            with suppress(SourceError):
                if record and record.count(b'"') % 2 == 0:
                    return self._parsed(record, line)
        if self._names_columns(bad):
            raise HeldBack(f"{error}. It looks like another header, which may order them otherwise")
        rows = self._with_blanks(bad, line) if bad.endswith(newline) and not has_hole else []
        if not (rows or self.plan.key or lenient):
            raise HeldBack(f"{error}. With no key, passing it over could shift every later row")
        return ParsedLines(len(bad), rows, [str(error)])

    def _names_columns(self, line: bytes) -> bool:
        separator = self.table.info.separator
        if not (separator and self.table.header_text):
            return False
        cells = line.decode(self.table.encoding or "utf-8", "replace").split(separator)
        return len(cells) > 1 and any(cell.strip('" \r\n') in self._needed for cell in cells)

    def _with_blanks(self, bad: bytes, line: int) -> list[Chunk]:
        """Read a line as a row whose bad cells are missing, if another cell shows it to be one."""
        plan = self.plan
        with suppress(SourceError):
            for whole in _Lines(self.table, bad, line).raw_batches(list(self._needed)):
                batch, keys, _ = plan.select(whole, KeyPass())
                values = np.full((batch.length, len(plan.numbers)), np.nan)
                for place, (name, form) in enumerate(plan.numbers.items()):
                    with suppress(SourceError):
                        values[:, place] = batch.read(name, form.read_past_footnotes)
                known = np.isfinite(values)
                if known.any() or not batch.length:
                    return [Chunk(np.where(known, values, np.nan), plan.on_grid(keys))]
        return []


class _Lines(Table):
    """Some lines from the middle of a text table. The first of them is line number `line`."""

    def __init__(self, table: TextTable, data: bytes, line: int) -> None:
        self.info = replace(table.info, in_memory=True)
        self._table = table
        self._data = data
        self._line = line

    def batches(
        self, names: Sequence[str], numbers: NumberFormats, notices: Notices
    ) -> Iterator[Batch]:
        blocks = self._table.blocks([Piece(self._data, last=True)], notices, self._line)
        return self._table.parse(blocks, names, numbers, notices)


def newline_of(start: bytes, encoding: str | None) -> bytes:
    """Return how a line ends in the text that starts so."""
    encoding = detect_encoding(start, encoding) or ""
    wide = encoding if encoding.startswith(("utf-16", "utf-32")) else "ascii"
    # A CR among the last few bytes may yet be followed by its LF.
    has_bare_returns = b"\n" not in start and b"\r" in start[:-4]
    return ("\r" if has_bare_returns else "\n").encode(wide)


def _open(data: bytes, options: SourceOptions, label: str) -> TextTable:
    table = open_origin(BytesInMemory(data, label), options)
    if not isinstance(table, TextTable) or table.origin.compression:
        raise SourceError(f"{label} can be followed only as plain CSV or JSON Lines")
    return table


def _said_of_zone(table: Table) -> object:
    """Return whatever in a table's header may state a zone, apart from the names."""
    layout = table.info.layout
    return (zones_stated_above(layout.preamble), layout.units) if layout else None


def _count(table: Table) -> int:
    """Count the rows. A table that has a bad line has rows enough to be judged."""
    try:
        return table.count_rows()
    except NoRowsError:
        return 0
    except SourceError:
        return _PATIENCE


def _hole(newline: bytes) -> bytes:
    """Return the fewest NULs that a power cut leaves of a row. Wide text has NULs of its own."""
    return bytes(2) if len(newline) == 1 else HOLE


def _up_to_end_of_hole(line: bytes, newline: bytes) -> bytes:
    """Cut a line after its NULs, where the logger began a new one."""
    after_hole = line[line.index(_hole(newline)) :].lstrip(b"\0")
    end = len(line) - len(after_hole)
    if end >= RUN_BYTES:
        end -= len(HOLE)  # The hole may go on, so enough is left to know it by.
    return line[: end - end % len(newline)]


def _up_to_closing_quote(text: bytes, newline: bytes) -> bytes | None:
    """Return the first lines, up to one that closes the quote, or None if the text ends first."""
    record = first_line(text, newline) or text
    for _ in range(_SOME_LINES):
        more = first_line(text[len(record) :], newline)
        if not more:
            return None
        record += more
        if record.count(b'"') % 2 == 0:
            break
    return record


def _sample(data: bytes, newline: bytes, final: bool) -> bytes:
    """Return the lines that a layout can be detected from: the whole ones before any hole."""
    before, hole, _ = data.partition(_hole(newline))
    return before if final and not hole else whole_lines(before, newline)


def _next_lines(text: bytes, start: int, size: int, newline: bytes) -> bytes:
    """Return about `size` bytes of lines from `start` on, and at least one line."""
    if start + size >= len(text):
        return text[start:]
    lines = whole_lines(text[start : start + size], newline)
    return lines or first_line(text[start:], newline) or text[start:]
