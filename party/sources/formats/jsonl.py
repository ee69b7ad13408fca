"""JSON Lines, a block at a time; and a whole JSON array of records."""

import codecs
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any

import pyarrow as pa
import pyarrow.json

from party.source_options import SourceOptions
from party.sources.base import no_rows
from party.sources.cells.text import column_of, is_number, plain
from party.sources.files.lines import AS_CP1252, LONGEST_ROW, Block, detect_encoding
from party.sources.files.streams import Origin, arrow_copy
from party.sources.formats.data_rows import LeftOut
from party.sources.formats.frames import flattened, of_records
from party.sources.formats.text_table import TextTable
from party.sources.names import Names
from party.sources.table import Batch, Formats, Table
from protocol.errors import SourceError

NOT_DATA = ("#", "//", "```")
_FIRST, _NEXT = re.compile(r"\ufeff?\s*\[\s*(?=\{)"), re.compile(r"\s*,\s*(?=\{)")


class JsonLinesTable(TextTable):
    """An object on each line. The first ones give the columns, which may change type later on."""

    def __init__(self, origin: Origin, options: SourceOptions) -> None:
        self.attach(origin, options)
        lines = self.head(20, 10_000)
        fields: dict[str, list[Any]] = {}
        for _, row in _records(lines[:-1] if _is_cut(lines) else lines, 1, origin.label):
            for field, value in row.items():
                fields.setdefault(field, []).append(value)
        if not fields:
            raise no_rows(origin.label)
        super().__init__(origin.label, Names(list(fields)), "JSON Lines")
        self.details["encoding"] = self.encoding or "utf-8"
        self._fields = dict(zip(self.names.all, fields, strict=True))
        self._kinds = {name: column_of(fields[field]).type for name, field in self._fields.items()}
        self.number_columns = sum(map(is_number, self._kinds.values()))
        self._sparse = len(fields) * len(lines) > 8 * sum(map(len, fields.values()))

    def parse(
        self, source: Iterable[Block], names: Sequence[str], numbers: Formats
    ) -> Iterator[Batch]:
        left_out = LeftOut(self)
        for whole in source:
            pending = [whole]
            while pending and (block := pending.pop()):
                # Where records each have few of many fields, a block has far more cells than bytes.
                smaller = self.smaller(block, len(block.data)) if self._sparse else []
                columns = None if smaller else self._by_arrow(block, names, numbers)
                if columns is None:
                    if smaller := smaller or self.smaller(block):
                        pending += reversed(smaller)
                        continue
                    lines = block.lines()
                    if block.last and self.options.footer is None and _is_cut(lines):
                        left_out.add(block.line + len(lines) - 1, lines.pop())
                    rows = [row for _, row in _records(lines, block.line, self.label)]
                    columns = [column_of([row.get(self._fields[n]) for row in rows]) for n in names]
                if length := len(columns[0]):
                    found = dict(zip(names, columns, strict=True))
                    yield Batch(found, length, partial(self._place, block))

    def _by_arrow(self, block: Block, names: Sequence[str], numbers: Formats) -> list[Any] | None:
        fields = [self._fields[name] for name in names]
        widened = {name for name in numbers if self._kinds[name] == pa.int64()}
        kinds = [pa.float64() if name in widened else self._kinds[name] for name in names]
        try:
            table = pyarrow.json.read_json(
                pa.BufferReader(arrow_copy(block.data)),
                pyarrow.json.ReadOptions(use_threads=False, block_size=len(block.data) + 1),
                pyarrow.json.ParseOptions(
                    explicit_schema=pa.schema(zip(fields, kinds, strict=True)),
                    unexpected_field_behavior="ignore",
                ),
            )
        except pa.ArrowException:
            return None
        # To Arrow a nested field, such as wind.speed, is just absent.
        if any("." in field and table[field].null_count == table.num_rows for field in fields):
            return None
        return [plain(table[field]) for field in fields]

    def _place(self, block: Block, row: int) -> str:
        line, _ = next(islice(_records(block.lines(), block.line, self.label), row, None))
        return f"{self.label}, line {line:,}"


def _is_cut(lines: Sequence[str]) -> bool:
    """Whether the last of several lines starts an object, and stops before its end."""
    return (
        len(lines) > 1
        and lines[-1].startswith("{")
        and lines[-1].count("{") > lines[-1].count("}")
        and lines[-2].rstrip(", \r").endswith("}")
    )


def _records(lines: Iterable[str], first: int, label: str) -> Iterator[tuple[int, dict[str, Any]]]:
    for number, line in enumerate(lines, first):
        line = line.strip().removesuffix(",")
        if line and not line.startswith(NOT_DATA):
            record = _decoded(line, label, number)
            if not isinstance(record, dict):
                raise SourceError(f'{label}, line {number:,}: expected an object like {{"x": 1}}')
            yield number, flattened(record)


def _decoded(text: str, label: str, first: int) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        line, cause = first + getattr(error, "lineno", 1) - 1, getattr(error, "msg", "too large")
        raise SourceError(
            f"{label}, line {line:,} is not valid JSON ({cause}); "
            "write one object on each line, or one array of objects"
        ) from None


def open_json_array(origin: Origin, options: SourceOptions) -> Table:
    encoding = detect_encoding(origin.start(), options.encoding) or "utf-8"
    decoder = codecs.getincrementaldecoder(encoding)(
        AS_CP1252 if encoding == "utf-8" else "replace"
    )
    texts = (decoder.decode(piece, last) for piece, last in origin.pieces(1 << 20))
    return of_records(_array_items(texts, origin.label), origin.label, "JSON")


def _array_items(texts: Iterator[str], label: str) -> Iterator[dict[str, Any]]:
    """The objects of one JSON array, without holding more than a few at a time."""
    decoder, text, at, line, count = json.JSONDecoder(), "", 0, 1, 0
    while True:
        lead = (_NEXT if count else _FIRST).match(text, at)
        try:
            if lead is None:
                raise ValueError
            item, at = decoder.raw_decode(text, lead.end())
        except (ValueError, RecursionError) as error:
            if len(text) - at <= LONGEST_ROW and (more := next(texts, None)) is not None:
                text, at, line = text[at:] + more, 0, line + text.count("\n", 0, at)
                continue
            if count and re.fullmatch(r"\s*\]\s*", text[at:]):
                return
            line += text.count("\n", 0, getattr(error, "pos", at))
            raise SourceError(
                f"{label}, line {line:,} is not valid JSON, or is longer than "
                f"{LONGEST_ROW >> 20} MB; "
                'it must hold one array of objects like {"x": 1}'
            ) from None
        count += 1
        yield item
