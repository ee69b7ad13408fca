"""JSON Lines, a block at a time; and a whole JSON array of records."""

import codecs
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.json

from party.source_options import SourceOptions
from party.sources.base import no_rows
from party.sources.cells.text import column_of, is_number, plain
from party.sources.files.lines import AS_CP1252, LONGEST_ROW, Block, detect_encoding, first_lines
from party.sources.files.streams import Origin, arrow_copy
from party.sources.formats.frames import flattened, table_of_records
from party.sources.formats.text_table import TextTable
from party.sources.names import Names
from party.sources.notices import Notices
from party.sources.table import Batch, NumberFormats, Table, TableInfo
from protocol.errors import SourceError

COMMENT_MARKS = ("#", "//", "```")

_FEWEST_LINES, _MOST_LINES = 20, 10_000
# Records are sparse if they have fewer than one in so many of the fields.
_SPARSE = 8
_BEFORE_FIRST_ITEM = re.compile(r"\ufeff?\s*\[\s*(?=\{)")
_BEFORE_NEXT_ITEM = re.compile(r"\s*,\s*(?=\{)")


class _Object(NamedTuple):
    line: int
    fields: dict[str, Any]


class JsonLinesTable(TextTable):
    """An object on each line. The first ones give the columns, which may change type later on."""

    def __init__(self, origin: Origin, options: SourceOptions) -> None:
        super().__init__(origin, options)
        lines = first_lines(origin, self.encoding, _FEWEST_LINES, _MOST_LINES)
        values: dict[str, list[Any]] = {}
        for found in _objects(lines[:-1] if _last_is_cut(lines) else lines, 1, origin.label):
            for field, value in found.fields.items():
                values.setdefault(field, []).append(value)
        if not values:
            raise no_rows(origin.label)
        names = Names(list(values))
        self._fields = dict(zip(names.all, values, strict=True))
        self._types = {name: column_of(values[field]).type for name, field in self._fields.items()}
        self._sparse = len(values) * len(lines) > _SPARSE * sum(map(len, values.values()))
        self.info = TableInfo(
            origin.label,
            "JSON Lines",
            names,
            number_columns=sum(map(is_number, self._types.values())),
            repeatable=origin.repeatable,
            details={"encoding": self.encoding or "utf-8"},
        )

    def parse(
        self,
        blocks: Iterable[Block],
        names: Sequence[str],
        numbers: NumberFormats,
        notices: Notices,
    ) -> Iterator[Batch]:
        for block in blocks:
            # A block of sparse records has far more cells than bytes, even for Arrow.
            pieces = self.split_for_python(block, len(block.data)) if self._sparse else []
            columns = None if pieces else self._parse_by_arrow(block, names, numbers)
            if columns is None and (pieces := pieces or self.split_for_python(block)):
                yield from self.parse(pieces, names, numbers, notices)
                continue
            columns = columns or self._parse_by_python(block, names, notices)
            if length := len(columns[0]):
                named = dict(zip(names, columns, strict=True))
                yield Batch(named, length, partial(self._locate, block))

    def _parse_by_arrow(
        self, block: Block, names: Sequence[str], numbers: NumberFormats
    ) -> list[pa.Array] | None:
        types = {}
        for name in names:
            # A column of numbers that starts with integers may go on with fractions.
            widens = name in numbers and self._types[name] == pa.int64()
            types[self._fields[name]] = pa.float64() if widens else self._types[name]
        try:
            table = pyarrow.json.read_json(
                pa.BufferReader(arrow_copy(block.data)),
                pyarrow.json.ReadOptions(use_threads=False, block_size=len(block.data) + 1),
                pyarrow.json.ParseOptions(pa.schema(types), unexpected_field_behavior="ignore"),
            )
        except pa.ArrowException:
            return None
        # To Arrow a nested field, such as wind.speed, is just absent.
        if any("." in field and table[field].null_count == table.num_rows for field in types):
            return None
        return [plain(table[self._fields[name]]) for name in names]

    def _parse_by_python(
        self, block: Block, names: Sequence[str], notices: Notices
    ) -> list[pa.Array]:
        lines = block.lines()
        if block.last and self.options.footer is None and _last_is_cut(lines):
            cut = lines.pop()
            notices.left_out_of(self.label).add(block.line + len(lines), cut)
        rows = [found.fields for found in _objects(lines, block.line, self.label)]
        return [column_of([row.get(self._fields[name]) for row in rows]) for name in names]

    def _locate(self, block: Block, row: int) -> str:
        found = next(islice(_objects(block.lines(), block.line, self.label), row, None))
        return f"{self.label}, line {found.line:,}"


def _last_is_cut(lines: Sequence[str]) -> bool:
    """Return whether the last of several lines starts an object, and stops before its end."""
    return (
        len(lines) > 1
        and lines[-1].startswith("{")
        and lines[-1].count("{") > lines[-1].count("}")
        and lines[-2].rstrip(", \r").endswith("}")
    )


def _objects(lines: Iterable[str], first: int, label: str) -> Iterator[_Object]:
    for number, line in enumerate(lines, first):
        line = line.strip().removesuffix(",")
        if not line or line.startswith(COMMENT_MARKS):
            continue
        try:
            record = json.loads(line)
        except (ValueError, RecursionError) as error:
            cause = getattr(error, "msg", "too large")
            raise SourceError(
                f"{label}, line {number:,} is not valid JSON ({cause}); "
                "write one object on each line, or one array of objects"
            ) from None
        if not isinstance(record, dict):
            raise SourceError(f'{label}, line {number:,}: expected an object like {{"x": 1}}')
        yield _Object(number, flattened(record))


def open_json_array(origin: Origin, options: SourceOptions) -> Table:
    encoding = detect_encoding(origin.start(), options.encoding) or "utf-8"
    on_error = AS_CP1252 if encoding == "utf-8" else "replace"
    decoder = codecs.getincrementaldecoder(encoding)(on_error)
    texts = (decoder.decode(piece, last) for piece, last in origin.pieces(1 << 20))
    return table_of_records(_array_items(texts, origin.label), origin.label, "JSON")


def _array_items(texts: Iterator[str], label: str) -> Iterator[dict[str, Any]]:
    """Yield the objects of one JSON array, without holding more than a few at a time."""
    decoder = json.JSONDecoder()
    before_item = _BEFORE_FIRST_ITEM
    text, offset, line = "", 0, 1
    while True:
        fault_offset = offset
        if lead := before_item.match(text, offset):
            try:
                item, offset = decoder.raw_decode(text, lead.end())
            except (ValueError, RecursionError) as error:
                fault_offset = getattr(error, "pos", offset)
            else:
                before_item = _BEFORE_NEXT_ITEM
                yield item
                continue
        # The text at hand has no whole item left, so read more.
        if len(text) - offset <= LONGEST_ROW and (more := next(texts, None)) is not None:
            line += text.count("\n", 0, offset)
            text, offset = text[offset:] + more, 0
            continue
        if before_item is _BEFORE_NEXT_ITEM and text[offset:].strip() == "]":
            return
        line += text.count("\n", 0, fault_offset)
        raise SourceError(
            f"{label}, line {line:,} is not valid JSON, or is longer than {LONGEST_ROW >> 20} MB; "
            'it must hold one array of objects like {"x": 1}'
        )
