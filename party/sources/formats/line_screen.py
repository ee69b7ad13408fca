"""Quick looks at a block's bytes, for lines that Arrow would take for rows though they are not."""

import re
from collections.abc import Sequence

import numpy as np

from party.sources.cells.text import MISSING
from party.sources.detect.records import Record, is_value
from party.sources.detect.table_layout import Layout
from party.sources.files.lines import Block, count_of, starts_outside
from protocol.arrays import Ints

_MISSING_STARTS = [
    int.from_bytes(text.encode()[:2]) for text in MISSING if text[:2].isalpha() or text == "N/A"
]


class LineScreen:
    """A block that it passes is left to Arrow, and any other has its lines judged one by one."""

    def __init__(
        self, layout: Layout, separator: str, header: bytes, sample: Sequence[Record]
    ) -> None:
        self._layout, self._separator, self._header = layout, separator, header
        roles = layout.roles
        rows = [r for r in sample if r.line >= layout.first and not r.blank and not r.commented]
        judged = [(row.cells[0], roles.of(row)) for row in rows]
        # Where rows start with a digit, a line that starts with a letter gives itself away.
        self._by_start = 0 in roles.values and not any(
            first[:1].isalpha() and first not in MISSING for first, role in judged if role == "data"
        )
        self._untimed = roles.time == 0 and roles.timed
        # If the first rows have totals that it cannot see, so may any block.
        self.blind, since = False, 0
        for at, (first, role) in enumerate(judged[:-10]):
            if role in ("summary", "remark") or (
                role in ("maybe total", "labelled") and roles.is_total(rows[at], rows[since:at])
            ):
                seen = self._by_start and not first[:1].isdigit() and roles.time in (0, None)
                self.blind |= not seen
            since = since if role == "data" else at + 1

    def has_header(self, data: bytes) -> bool:
        """Whether the header is repeated, in a table where `has_labels` cannot see that."""
        return not self._by_start and bool(self._header) and self._header in data

    def counts_rows(self, data: bytes, lines: int) -> bool:
        """Whether each of the lines is sure to be one row."""
        even = count_of(self._separator.encode(), data) == lines * (self._layout.width - 1)
        plain = (
            even and data.endswith(b"\n") and b'"' not in data and not len(self._blank_starts(data))
        )
        return plain and not self.has_labels(data) and not self.has_header(data)

    def has_labels(self, data: bytes) -> bool:
        """Whether some line starts with a word, or with nothing, in place of a number or a time."""
        if not self._by_start:
            return False
        octets, starts = np.frombuffer(data, np.uint8), starts_outside(data, "-", "9")
        starts += octets[starts] == ord('"')
        first, second = (
            octets[np.minimum(starts + n, len(data) - 1)].astype(np.int32) for n in (0, 1)
        )
        worded = (first >= ord("A")) & (first != ord(self._separator))
        if self._untimed and np.isin(first, [ord(self._separator), ord('"')]).any():
            return True
        return not np.isin(first[worded] << 8 | second[worded], _MISSING_STARTS).all()

    def has_empty_rows(self, data: bytes) -> bool:
        """Blank lines count only in a table of one column: elsewhere Arrow skips them rightly."""
        count, junk = len(self._layout.names.all), f' \t\r\n\0"{self._separator}'.encode()
        is_junk = np.isin(np.arange(256), list(junk))
        octets, starts = np.frombuffer(data, np.uint8), self._blank_starts(data)
        if count > 1:
            starts = starts[(octets[starts] != 10) & (octets[starts] != 13)]
        for offset in range(min(count, 4)):
            starts = starts[is_junk[octets[np.minimum(starts + offset, len(data) - 1)]]]
        lines = (data[start : data.find(b"\n", start) + 1 or None] for start in map(int, starts))
        return any(not line.strip(junk) for line in lines)

    def _blank_starts(self, data: bytes) -> Ints:
        """Where the lines start that might be empty. Blanks and quotes all sort before a minus."""
        starts = starts_outside(data, "-", "9" if self._separator > "9" else "\xff")
        firsts = np.frombuffer(data, np.uint8)[starts]
        return np.compress((firsts < ord("-")) | (firsts == ord(self._separator)), starts)

    def stray_quote(self, block: Block) -> int | None:
        """The line of a quote that, with another, would make one cell of the rows between them."""
        layout = self._layout
        for found in re.finditer(rb'"[^"\n]*\n(?=(.*))', block.data):
            start = block.data.rfind(b"\n", 0, found.start()) + 1
            line = block.data[start : found.end()]
            if line.count(b'"') % 2 == 0 or line.startswith(b"#"):
                continue
            rows = [text.decode().split(self._separator) for text in (line, found[1])]
            opens = any(cell.lstrip().startswith('"') and cell.count('"') == 1 for cell in rows[0])
            if opens and all(
                len(cells) == layout.width
                and any(is_value(cells[p].strip()) for p in layout.roles.values)
                for cells in rows
            ):
                return block.line + block.data.count(b"\n", 0, start)
        return None
