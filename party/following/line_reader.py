"""Parses runs of lines by rules that were detected once, and gets past a line that is no row."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from party.following.incidents import HeldBack
from party.following.position import HOLE, first_line, whole_lines
from party.source_options import SourceOptions
from party.sources.base import Chunk, NoRowsError
from party.sources.clock import Clock
from party.sources.detect.records import is_value
from party.sources.files.lines import detect_encoding
from party.sources.files.streams import Origin, Piece
from party.sources.formats.delimited import DelimitedTable
from party.sources.formats.text_table import TextTable
from party.sources.keys.stated_zone import stated_above
from party.sources.opening import open_origin
from party.sources.rows.plan import ReadPlan, make_plan
from party.sources.rows.sorting import keys_of
from party.sources.rows.table_source import TableSource
from party.sources.table import Batch, Formats, Table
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
class Run:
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

    def extend(self, other: "Run") -> None:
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
    options: SourceOptions
    sample: bytes

    @classmethod
    def of(cls, sample: bytes, options: SourceOptions, label: str) -> Self:
        table = _open(sample, options, label)
        return cls(table, make_plan(table, options), options, sample)

    @classmethod
    def detect(cls, data: bytes, options: SourceOptions, label: str, final: bool) -> Self | None:
        """The rules for a first text, once it has enough rows to tell its header from them."""
        newline = newline_of(data, options.encoding)
        sample = _sample(data, newline, final)
        while sample:
            try:
                rows = _count(_open(sample, options, label))
                if rows < (1 if final else _FEWEST_ROWS):
                    return None
                reader = cls.of(sample, options, label)
                return None if reader.plan.left_out and rows < _PATIENCE and not final else reader
            except NoRowsError:
                return None
            except SourceError:
                sample = whole_lines(sample[: len(sample) * 3 // 4], newline)
                if sample.count(newline) < _SOME_LINES:
                    raise
        return None

    def for_next(self, data: bytes, final: bool = False) -> Self | None:
        """The rules for a later text, which may have a header of its own, or just more rows."""
        sample = _sample(data, newline_of(data, self.options.encoding), final)
        table = None
        with suppress(SourceError):
            table = _open(sample, self.options, self.table.label)
        if table and table.first_line > 1:
            if not (lacking := self._needed - set(table.names.all)):
                return self._laid_out_as(table, sample) if final or _count(table) else None
            worded = len(table.names.all) > 1 and not any(map(is_value, table.names.all))
            if worded and _header(table) not in (b"", _header(self.table)) and _count(table):
                raise HeldBack(
                    f"the header of {table.label} no longer has the column {min(lacking)!r}; "
                    "correct it, or choose another --state"
                )
        return self.from_line(1)

    def from_line(self, line: int, sample: bytes = b"") -> Self:
        """The same rules for a text whose rows start at `line`, laid out as in `sample`."""
        table = _open(sample, self.options, self.table.label) if sample else copy.copy(self.table)
        table.first_line = line
        return self._laid_out_as(table, sample or self.sample)

    def source(self) -> TableSource:
        """A source with no rows, which tells their columns and how they are read."""
        source = TableSource(_Lines(self.table, b"", 1), self.plan, self.options, False)
        source.clock = Clock.of(self.options, own_zone=self.plan.zone)
        return source

    def read(
        self,
        data: bytes,
        line: int,
        newline: bytes,
        final: bool = False,
        lenient: bool = False,
        after: int | None = None,
    ) -> Run:
        """The rows in the whole lines of `data`, or in all of it if it is `final`.

        A bad line is passed only when a row follows it, so that it can still be corrected if all
        are bad. Without a key, it is passed only if it is clear whether it counts as a row, or if
        `lenient`. A line that is not passed raises HeldBack, unless there are rows before it.
        The key that the lines come `after` tells apart the two hours of the night clocks go back.
        """
        crowded = len(data) >= RUN_BYTES
        text = data if final else whole_lines(data, newline) or data * crowded
        run, bad, size = Run(last_key=after), Run(), len(text)
        try:
            while (done := run.length + bad.length) < len(text):
                lines = _next_lines(text, done, size, newline)
                try:
                    self._check_whole(lines, line, newline, final)
                    found = self._parsed(lines, line, run.last_key)
                except SourceError as error:
                    if 0 < len(first_line(lines, newline)) < len(lines):
                        size = len(lines) // 4
                        continue
                    found = self._passed(text[done:], line, newline, error, final, lenient)
                line += text.count(newline, done, done + found.length)
                size = 2 * found.length
                bad.extend(found)
                if len(bad.aside) > _MOST_BAD_LINES:
                    raise HeldBack(bad.aside[0])
                if not bad.aside or (found.rows and not found.aside):
                    run.extend(bad)
                    bad = Run()
        except HeldBack:
            if not run.length:
                raise
            return run
        if final or (crowded and not run.length):
            run.extend(bad)
        if bad.aside and not run.length:
            raise HeldBack(bad.aside[0])
        return run

    @property
    def _needed(self) -> set[str]:
        return {*self.plan.numbers, *self.plan.selectors}

    def _laid_out_as(self, table: TextTable, sample: bytes) -> Self:
        """Cells are read as before, but a header that states another zone is believed."""
        plan, stated = self.plan, [(stated_above(t.preamble), t.units) for t in (self.table, table)]
        if plan.key and (old := plan.key.time) and stated[0] != stated[1]:
            key = make_plan(table, self.options).key
            time = replace(old, zone=key.time.zone) if key and key.time else old
            fields = tuple(time if field is old else field for field in plan.key.fields)
            plan = replace(plan, key=replace(plan.key, fields=fields))
        return replace(self, table=table, plan=plan, sample=sample)

    def _check_whole(self, lines: bytes, line: int, newline: bytes, final: bool) -> None:
        holed = _hole(newline) in lines
        if holed or not (final or lines.endswith(newline)):
            fault = "NUL bytes stand in the text" if holed else "the line is too long"
            raise SourceError(f"{self.table.label}, line {line:,}: {fault}; correct the file")

    def _parsed(self, lines: bytes, line: int, after: int | None = None) -> Run:
        table, every = _Lines(self.table, lines, line), self.plan.every
        source = TableSource(table, replace(self.plan, every=None), self.options, False, after)
        chunks = list(source.unchecked_chunks())
        last = int(keys_of(chunks[-1])[-1]) if chunks and self.plan.key else None
        if every:
            chunks = [Chunk(chunk.values, every.points(keys_of(chunk))) for chunk in chunks]
        return Run(len(lines), chunks, [], table.lines_left_out, source.notes, last)

    def _passed(
        self, text: bytes, line: int, newline: bytes, error: SourceError, final: bool, lenient: bool
    ) -> Run:
        """Deal with the first line of `text`, which cannot be read by itself."""
        bad = first_line(text, newline) or text
        if holed := _hole(newline) in bad:
            # The logger began a new line after the hole. A part is left, in case it goes on.
            end = len(bad) - len(bad[bad.index(_hole(newline)) :].lstrip(b"\0"))
            end -= len(HOLE) * (end >= RUN_BYTES)
            bad = bad[: end - end % len(newline)]
        elif bad.count(b'"') % 2:
            record = bad
            for _ in range(_SOME_LINES):
                if not (more := first_line(text[len(record) :], newline)) and not final:
                    raise HeldBack(str(error))
                record += more
                if record.count(b'"') % 2 == 0:
                    with suppress(SourceError):
                        return self._parsed(record, line)
                    break
        if self._names_columns(bad):
            raise HeldBack(f"{error}. It looks like another header, which may order them otherwise")
        rows = self._with_blanks(bad, line) if bad.endswith(newline) and not holed else []
        if not (rows or self.plan.key or lenient):
            raise HeldBack(f"{error}. With no key, passing it over could shift every later row")
        return Run(len(bad), rows, [str(error)])

    def _names_columns(self, line: bytes) -> bool:
        if not (separator := self.table.separator) or not _header(self.table):
            return False
        cells = line.decode(self.table.encoding or "utf-8", "replace").split(separator)
        return len(cells) > 1 and any(cell.strip('" \r\n') in self._needed for cell in cells)

    def _with_blanks(self, bad: bytes, line: int) -> list[Chunk]:
        """The line as a row whose bad cells are missing, if another cell shows that it is a row."""
        plan = self.plan
        with suppress(SourceError):
            for batch in _Lines(self.table, bad, line).batches(list(self._needed), {}):
                batch, keys, _ = plan.select(batch)
                values = np.full((batch.length, len(plan.numbers)), np.nan)
                for place, (name, number) in enumerate(plan.numbers.items()):
                    with suppress(SourceError):
                        values[:, place] = batch.read(name, number.read)
                known = np.isfinite(values)
                if known.any() or not batch.length:
                    return [Chunk(np.where(known, values, np.nan), keys)]
        return []


class _Bytes(Origin):
    """Some bytes in memory, under the name of the text that they came from."""

    def __init__(self, data: bytes, label: str) -> None:
        self._data, self.label = data, label

    def pieces(self, size: int) -> Iterator[Piece]:
        yield self._data, True


class _Lines(Table):
    """Some lines of a text table, with notes that are theirs alone."""

    in_memory = True

    def __init__(self, table: TextTable, data: bytes, line: int) -> None:
        super().__init__(table.label, table.names, "")
        self._table, self._data, self._line = copy.copy(table), data, line
        self._table.notes = self.notes = dict(table.notes)
        self._table.lines_left_out = 0
        self.notes.pop("left out", None)

    def batches(self, names: Sequence[str], numbers: Formats) -> Iterator[Batch]:
        table = self._table
        yield from table.parse(table.blocks([(self._data, True)], self._line), names, numbers)
        self.lines_left_out = table.lines_left_out


def newline_of(start: bytes, encoding: str | None) -> bytes:
    """How a line ends in the text that starts so."""
    encoding = detect_encoding(start, encoding) or ""
    wide = encoding if encoding.startswith(("utf-16", "utf-32")) else "ascii"
    return ("\r" if b"\n" not in start and b"\r" in start[:-4] else "\n").encode(wide)


def _open(data: bytes, options: SourceOptions, label: str) -> TextTable:
    table = open_origin(_Bytes(data, label), options)
    if not isinstance(table, TextTable) or table.origin.compression:
        raise SourceError(f"{label} can be followed only as plain CSV or JSON Lines")
    return table


def _header(table: TextTable) -> bytes:
    return table.header_line if isinstance(table, DelimitedTable) else b""


def _count(table: Table) -> int:
    """A table that has a bad line has rows enough to be judged."""
    try:
        return table.count_rows()
    except NoRowsError:
        return 0
    except SourceError:
        return _PATIENCE


def _hole(newline: bytes) -> bytes:
    """The least that a power cut leaves of a row. Wide text has NULs of its own."""
    return bytes(2) if len(newline) == 1 else HOLE


def _sample(data: bytes, newline: bytes, final: bool) -> bytes:
    before, hole, _ = data.partition(_hole(newline))
    return before if final and not hole else whole_lines(before, newline)


def _next_lines(text: bytes, start: int, size: int, newline: bytes) -> bytes:
    """About `size` bytes of lines from `start` on, and at least one line."""
    if start + size >= len(text):
        return text[start:]
    lines = whole_lines(text[start : start + size], newline)
    return lines or first_line(text[start:], newline) or text[start:]
