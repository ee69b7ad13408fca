"""What the formats made of lines have in common."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from party.source_options import SourceOptions
from party.sources.files.lines import LONGEST_ROW, Block, blocks, count_of, detect_encoding
from party.sources.files.streams import FIRST_PIECE, Origin, Piece
from party.sources.table import Batch, Formats, Table

BLOCK_BYTES = 1 << 22
COLUMN_BYTES = 1 << 15
_MOST_COMMENTS = 10_000
_HAND_LINES, _MOST_CELLS = 20_000, 1 << 21


class TextTable(Table):
    """A table that is parsed a block of lines at a time."""

    # The line on which the data starts.
    first_line = 1

    def attach(self, origin: Origin, options: SourceOptions) -> None:
        self.origin, self.options, self.repeatable = origin, options, origin.repeatable
        self.encoding = detect_encoding(origin.start(), options.encoding)

    def head(self, least: int, most: int, footer: int = 0) -> list[str]:
        """The first lines: from `least` to `most` of them, beyond any comments at the top."""
        lines: list[str] = []
        top = size = 0
        pieces = self.origin.pieces(FIRST_PIECE)
        for block in blocks(pieces, self.origin.label, self.encoding, footer=footer):
            lines += block.lines(_MOST_COMMENTS + most)
            size += len(block.data)
            while top < min(len(lines), _MOST_COMMENTS) and lines[top][:1] in "#\r":
                top += 1
            if len(lines) >= top + least or (size > LONGEST_ROW and len(lines) > 2):
                break
        return lines[: top + most]

    def can_look_on(self) -> bool:
        return self.origin.can_look_on()

    def blocks(self, pieces: Iterable[Piece], line: int = 1) -> Iterator[Block]:
        footer = self.options.footer
        for block in blocks(pieces, self.origin.label, self.encoding, self.separator, footer, line):
            if block.guessed:
                self.details["encoding"] = "cp1252 (guessed)"
                self.notes["encoding"] = (
                    f"{self.label} is not UTF-8, so it is read as cp1252; if its text is in "
                    "another encoding, give --encoding"
                )
            yield block.from_line(self.first_line)

    def smaller(self, block: Block, lines: int | None = None) -> list[Block]:
        """A block of more `lines` or cells than are parsed at once, in pieces. Or else none."""
        data, lines = block.data, min(lines or _HAND_LINES, _MOST_CELLS // len(self.names.all) + 1)
        if count_of(b"\n", data) <= lines or data.isspace():
            return []
        cuts = range(0, len(data), len(data) // 8 + 1)
        pieces = ((data[at : at + cuts.step], at == cuts[-1]) for at in cuts)
        found = list(blocks(pieces, self.label, None, self.separator, line=block.line))
        return [*found[:-1], replace(found[-1], last=block.last)] if found[1:] else []

    def batches(self, names: Sequence[str], numbers: Formats) -> Iterator[Batch]:
        # A block must hold enough rows to pay for a few calls on each column.
        size = max(BLOCK_BYTES, min(len(names), 1024) * COLUMN_BYTES)
        return self.parse(self.blocks(self.origin.pieces(size)), names, numbers)

    @abstractmethod
    def parse(
        self, source: Iterable[Block], names: Sequence[str], numbers: Formats
    ) -> Iterator[Batch]: ...
