"""Bytes in any encoding, as blocks of whole lines in UTF-8."""

import codecs
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from party.sources.files.streams import FIRST_PIECE, Origin, Piece
from protocol.arrays import Bools, Ints
from protocol.errors import SourceError

LONGEST_ROW = 1 << 24
# The name of an error handler for decoding UTF-8, which reads each invalid byte as cp1252.
AS_CP1252 = "corrwire-cp1252"
LF, CR = ord("\n"), ord("\r")

# NumPy is several times quicker on pieces whose temporaries stay in the cache.
_CACHED_BYTES = 1 << 17
_MOST_COMMENTS = 10_000
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
# Unmarked text is UTF-16 if NUL's share of the even bytes and of the odd ones differ by this much.
_UTF16_NUL_SHARE = 0.6
_CP1252 = [bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256)]


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return _CP1252[error.object[error.start]], error.start + 1


codecs.register_error(AS_CP1252, _as_cp1252)


@dataclass(frozen=True)
class Block:
    """Whole lines, in UTF-8."""

    data: bytes
    # The number of the first line, from 1.
    line: int
    # Whether the text ends with this block.
    last: bool = False
    # Whether some bytes were not UTF-8, and were read as cp1252.
    was_cp1252: bool = False

    @property
    def has_line_end(self) -> bool:
        return self.data.endswith(b"\n")

    def lines(self, most: int | None = None) -> list[str]:
        if not self.data:
            return []
        text = self.data.decode().removesuffix("\n")
        return text.split("\n", most or -1)[:most]

    def from_line(self, line: int) -> "Block":
        """Return the block without any lines before this one."""
        skipped = line - self.line
        if skipped <= 0:
            return self
        return replace(self, data=b"".join(self.data.split(b"\n", skipped)[skipped:]), line=line)


def detect_encoding(start: bytes, given: str | None) -> str | None:
    """Return a text's encoding. None stands for UTF-8, with any invalid byte read as cp1252."""
    if given is not None and given not in ("utf-16", "utf-32"):
        return given
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = _nul_share(start[0:200:2]), _nul_share(start[1:200:2])
    if abs(even - odd) > _UTF16_NUL_SHARE:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None if given is None else f"{given}-le"


def _nul_share(data: bytes) -> float:
    return data.count(0) / max(len(data), 1)


def first_lines(
    origin: Origin, encoding: str | None, least: int, most: int, footer: int = 0
) -> list[str]:
    """Return any comments at the top of a text, and from `least` to `most` lines after them."""
    lines: list[str] = []
    comments = size = 0
    for block in cut_into_blocks(origin.pieces(FIRST_PIECE), origin.label, encoding, None, footer):
        lines += block.lines(_MOST_COMMENTS + most)
        size += len(block.data)
        while comments < min(len(lines), _MOST_COMMENTS) and _is_comment_or_empty(lines[comments]):
            comments += 1
        if len(lines) >= comments + least or (size > LONGEST_ROW and len(lines) > 2):
            break
    return lines[: comments + most]


def _is_comment_or_empty(line: str) -> bool:
    return line[:1] in ("#", "\r", "")


def cut_into_blocks(
    pieces: Iterable[Piece],
    label: str,
    encoding: str | None,
    separator: str | None = None,
    footer: int | None = 0,
    line: int = 1,
) -> Iterator[Block]:
    """Yield a text as blocks of lines that end in LF or CR LF, without its last `footer` lines.

    With a `separator`, a block never ends inside a quoted cell. If `footer` is None, a last line
    that was cut inside a quoted cell is let through, to be found as a row that is too short.
    """
    held = b""
    at_start = True
    for piece, last in _in_utf8(pieces, label, encoding):
        data, held = _whole_lines(held, piece, last)
        if at_start and data:
            data = data.removeprefix(codecs.BOM_UTF8)
            at_start = False
        data = _without_bare_returns(data)
        quote = _open_quote(data, separator)
        if last and footer is None and quote is not None and b"\n" not in data[quote:].rstrip():
            data = data[:quote] + data[quote:].partition(b'"')[2]
            quote = None
        end = _end_of_whole_rows(data, quote, separator)
        if len(held) + len(data) - end > LONGEST_ROW or (last and quote is not None):
            raise _unended_row(label, line + data.count(b"\n", 0, quote), quote is not None, last)
        # Any block may turn out to be the last, so each holds back enough lines for the footer.
        end = _before_last_lines(data, end, footer or 0)
        if end < len(data):
            data, held = data[:end], data[end:] + held
        if data or last:
            text = data if data.isascii() else data.decode("utf-8", AS_CP1252).encode()
            yield Block(text, line, last, was_cp1252=len(text) != len(data))
            line += count_of(b"\n", data)


def _whole_lines(held: bytes, piece: bytes, last: bool) -> tuple[bytes, bytes]:
    """Join the two, and return the lines that are complete and the start of one that is not."""
    if last:
        # DOS ends a file with Ctrl-Z, and a logger that loses power may leave NULs.
        return (held + piece).rstrip(b"\x1a\0"), b""
    # A CR at the very end may be the first half of CR LF.
    end = piece.rfind(b"\n") + 1 or piece.rfind(b"\r", 0, -1) + 1
    if not end:
        return b"", held + piece
    return b"".join([held, memoryview(piece)[:end]]), piece[end:]


def _before_last_lines(data: bytes, end: int, count: int) -> int:
    """Return where the last `count` lines before `end` start. Empty rows do not count."""
    for _ in range(count):
        end = data.rfind(b"\n", 0, len(data[:end].rstrip(b" \t\r\n,;"))) + 1
    return end


def _unended_row(label: str, line: int, in_quote: bool, at_end: bool) -> SourceError:
    fault = "a quote is never closed" if in_quote else "the line does not end"
    if not at_end:
        fault += f" within the limit of {LONGEST_ROW >> 20} MB for a row"
    return SourceError(f"{label}, line {line:,}: {fault}; correct the file")


def count_of(byte: bytes, data: bytes) -> int:
    """Count one byte, several times quicker than `bytes.count` does."""
    octets = np.frombuffer(data, np.uint8)
    starts = range(0, len(data), _CACHED_BYTES)
    return sum(int(np.count_nonzero(octets[at : at + _CACHED_BYTES] == byte[0])) for at in starts)


def lines_starting_outside(data: bytes, low: str, high: str) -> Ints:
    """Return the offsets of the lines whose first byte is not from `low` to `high`."""

    def is_outside(octets: NDArray[np.uint8]) -> Bools:
        # Bytes wrap round, so one below `low` comes out large.
        return octets - np.uint8(ord(low)) > ord(high) - ord(low)

    octets = np.frombuffer(data, np.uint8)
    found = [np.flatnonzero(is_outside(octets[:1]))]
    for at in range(1, len(data), _CACHED_BYTES):
        piece = octets[at - 1 : at + _CACHED_BYTES]
        starts = is_outside(piece[1:])
        starts &= piece[:-1] == LF
        if starts.any():
            found.append(np.flatnonzero(starts) + at)
    return np.concatenate(found)


def _in_utf8(pieces: Iterable[Piece], label: str, encoding: str | None) -> Iterator[Piece]:
    if encoding is None:
        yield from pieces
        return
    decoder = codecs.getincrementaldecoder(encoding)()
    for piece, last in pieces:
        try:
            data = decoder.decode(piece, last).encode()
        except UnicodeError as error:
            cause = getattr(error, "reason", error)
            raise SourceError(
                f"{label} is not valid {encoding} ({cause}); name its encoding with --encoding"
            ) from None
        yield Piece(data, last)


def _without_bare_returns(data: bytes) -> bytes:
    """Make every line end LF, if any is a CR alone."""
    if b"\r" in data:
        octets = np.frombuffer(data, np.uint8)
        if data.endswith(b"\r") or ((octets[:-1] == CR) & (octets[1:] != LF)).any():
            return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data


def _end_of_whole_rows(data: bytes, open_quote: int | None, separator: str | None) -> int:
    """Return the start of the row that holds the open quote, or else the end of the data."""
    end = len(data)
    while open_quote is not None:
        end = data.rfind(b"\n", 0, open_quote) + 1
        # That line may itself begin inside an earlier cell of the same row.
        open_quote = _open_quote(data[:end], separator)
    return end


def _open_quote(data: bytes, separator: str | None) -> int | None:
    """Return where a quoted cell starts, if the data ends inside it.

    A quote opens a cell only at the cell's start. Elsewhere it is a letter, as in `6" of snow`.
    """
    last_quote = data.rfind(b'"') if separator else -1
    if not separator or last_quote < 0:
        return None
    between = re.escape(separator.encode())
    # A lone quote after a letter either closes a cell or is a letter, so no cell is open after
    # it. Starting from the last such quote spares a scan of the whole block.
    up_to_lone_quote = re.compile(rb'(?s:.*)[^"\n %b] *(?<!")"(?!")' % between)
    lone = up_to_lone_quote.match(data, 0, last_quote + 1)
    start = lone.end() if lone else 0
    line_start = data.rfind(b"\n", 0, start) + 1
    if data.startswith(b"#", line_start):
        start = line_start
    comment_or_cell = re.compile(rb'(?m)^#.*|(?:^|%b) *"(?:[^"]++|"")*+(?P<end>"|\Z)' % between)
    for found in comment_or_cell.finditer(data, start):
        if found["end"] == b"":
            return found.start()
    return None
