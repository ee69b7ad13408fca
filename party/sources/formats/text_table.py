"""What the formats made of lines have in common."""

import copy
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Self

from party.source_options import SourceOptions
from party.sources.files.lines import Block, count_of, cut_into_blocks, detect_encoding
from party.sources.files.streams import Origin, Piece
from party.sources.notices import Notice, Notices, Topic
from party.sources.table import Batch, NumberFormats, Table

BLOCK_BYTES = 1 << 22
# A block must hold enough rows to pay for a few calls on each column in use.
COLUMN_BYTES = 1 << 15
_MOST_COLUMNS_PAID_FOR = 1024
# The most that is parsed in Python at once. A larger block is first cut into so many pieces.
_HAND_LINES = 20_000
_MOST_CELLS = 1 << 21
_PIECES = 8


class TextTable(Table):
    """A table that is parsed a block of lines at a time."""

    # The line on which the data starts.
    first_line = 1
    # The header's line as it is written, if there is one.
    header_text = b""

    def __init__(self, origin: Origin, options: SourceOptions) -> None:
        self.origin = origin
        self.options = options
        self.encoding = detect_encoding(origin.start(), options.encoding)

    @abstractmethod
    def parse(
        self,
        blocks: Iterable[Block],
        names: Sequence[str],
        numbers: NumberFormats,
        notices: Notices,
    ) -> Iterator[Batch]:
        """Turn blocks of data lines into batches, as `batches` describes."""

    def batches(
        self, names: Sequence[str], numbers: NumberFormats, notices: Notices
    ) -> Iterator[Batch]:
        size = max(BLOCK_BYTES, min(len(names), _MOST_COLUMNS_PAID_FOR) * COLUMN_BYTES)
        return self.parse(self.blocks(self.origin.pieces(size), notices), names, numbers, notices)

    def can_look_ahead(self) -> bool:
        return self.origin.can_look_ahead()

    def starting_at(self, line: int) -> Self:
        """Return the same reader for a text whose data starts on another line."""
        table = copy.copy(self)
        table.first_line = line
        return table

    def blocks(self, pieces: Iterable[Piece], notices: Notices, line: int = 1) -> Iterator[Block]:
        """Yield the lines from `first_line` on, of bytes that start on line `line`."""
        separator, footer = self.info.separator, self.options.footer
        for block in cut_into_blocks(pieces, self.label, self.encoding, separator, footer, line):
            if block.was_cp1252:
                text = (
                    f"{self.label} is not UTF-8, so it is read as cp1252; if its text is in "
                    "another encoding, give --encoding"
                )
                notices.add(Notice(text, topic=Topic.ENCODING))
            yield block.from_line(self.first_line)

    def split_for_python(self, block: Block, lines: int | None = None) -> list[Block]:
        """Cut up a block that has too many `lines` or cells to parse at once. Else return none."""
        data = block.data
        most_lines = min(lines or _HAND_LINES, _MOST_CELLS // len(self.names.all) + 1)
        if count_of(b"\n", data) <= most_lines or data.isspace():
            return []
        cuts = range(0, len(data), len(data) // _PIECES + 1)
        pieces = (Piece(data[at : at + cuts.step], last=at == cuts[-1]) for at in cuts)
        found = list(cut_into_blocks(pieces, self.label, None, self.info.separator, 0, block.line))
        if len(found) < 2:
            return []
        return [*found[:-1], replace(found[-1], last=block.last)]
