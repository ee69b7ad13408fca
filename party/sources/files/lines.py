"""Bytes in any encoding, as blocks of whole lines in UTF-8."""

import codecs
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from party.sources.files.streams import Piece
from protocol.arrays import Ints
from protocol.errors import SourceError

LONGEST_ROW = 1 << 24
# NumPy is several times quicker on pieces whose temporaries stay in the cache.
_CACHED_BYTES = 1 << 17
AS_CP1252 = "corrwire-cp1252"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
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
    last: bool = False
    # True if some bytes were not UTF-8, and were read as cp1252.
    guessed: bool = False

    @property
    def ended(self) -> bool:
        return self.data.endswith(b"\n")

    def lines(self, most: int | None = None) -> list[str]:
        text = self.data.decode().removesuffix("\n")
        return text.split("\n", most or -1)[:most] if self.data else []

    def from_line(self, line: int) -> "Block":
        if line <= self.line:
            return self
        rest = self.data.split(b"\n", line - self.line)[line - self.line :]
        return Block(b"".join(rest), line, self.last, self.guessed)


def detect_encoding(start: bytes, given: str | None) -> str | None:
    """None stands for UTF-8, with any byte that is not read as cp1252."""
    if given is not None and given not in ("utf-16", "utf-32"):
        return given
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = (start[side:200:2].count(0) / max(len(start[side:200:2]), 1) for side in (0, 1))
    if abs(even - odd) > 0.6:
        return "utf-16-le" if odd > even else "utf-16-be"
    return given and f"{given}-le"


def blocks(
    pieces: Iterable[Piece],
    label: str,
    encoding: str | None,
    separator: str | None = None,
    footer: int | None = 0,
    line: int = 1,
) -> Iterator[Block]:
    """With a `separator`, a block never ends inside a quoted cell. Lines end in LF or CR LF."""
    rest, first = b"", True
    for piece, last in _in_utf8(pieces, label, encoding):
        if last:
            data, rest = rest + piece, b""
        elif cut := piece.rfind(b"\n") + 1 or piece.rfind(b"\r", 0, -1) + 1:
            data, rest = b"".join([rest, memoryview(piece)[:cut]]), piece[cut:]
        else:
            data, rest = b"", rest + piece
        if first and data:
            data, first = data.removeprefix(codecs.BOM_UTF8), False
        data = _without_bare_returns(data.rstrip(b"\x1a\0") if last else data)
        opening = _open_quote(data, separator) if separator else None
        if last and footer is None and opening is not None and b"\n" not in data[opening:].rstrip():
            # The last line was cut inside a cell. Without that cell it is a row that is too short.
            data, opening = data[:opening] + data[opening:].partition(b'"')[2], None
        end = _row_start(data, opening, separator)
        if len(rest) + len(data) - end > LONGEST_ROW or (opening is not None and last):
            line += data.count(b"\n", 0, opening)
            fault = "a quote is never closed" if opening is not None else "the line does not end"
            limit = f" within the limit of {LONGEST_ROW >> 20} MB for a row" * (not last)
            raise SourceError(f"{label}, line {line:,}: {fault}{limit}; correct the file")
        for _ in range(footer or 0):
            end = data.rfind(b"\n", 0, len(data[:end].rstrip(b" \t\r\n,;"))) + 1
        if end < len(data):
            data, rest = data[:end], data[end:] + rest
        if data or last:
            text = data if data.isascii() else data.decode("utf-8", AS_CP1252).encode()
            yield Block(text, line, last, len(text) != len(data))
            line += count_of(b"\n", data)


def count_of(byte: bytes, data: bytes) -> int:
    """Several times quicker than bytes.count."""
    octets, starts = np.frombuffer(data, np.uint8), range(0, len(data), _CACHED_BYTES)
    return sum(int(np.count_nonzero(octets[at : at + _CACHED_BYTES] == byte[0])) for at in starts)


def starts_outside(data: bytes, low: str, high: str) -> Ints:
    """Where the lines start whose first byte is not from `low` to `high`."""
    octets = np.frombuffer(data, np.uint8)
    found = [np.flatnonzero(octets[:1] - np.uint8(ord(low)) > ord(high) - ord(low))]
    for at in range(1, len(data), _CACHED_BYTES):
        piece = octets[at - 1 : at + _CACHED_BYTES]
        odd = piece[1:] - np.uint8(ord(low)) > ord(high) - ord(low)
        odd &= piece[:-1] == 10
        found += [np.flatnonzero(odd) + at] if odd.any() else []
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
        yield data, last


def _without_bare_returns(data: bytes) -> bytes:
    if b"\r" in data:
        octets = np.frombuffer(data, np.uint8)
        if data.endswith(b"\r") or ((octets[:-1] == 13) & (octets[1:] != 10)).any():
            return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data


def _row_start(data: bytes, opening: int | None, separator: str | None) -> int:
    """Where the row starts whose quoted cell starts at `opening`; or else the end of the data."""
    end = len(data)
    while opening is not None and separator:
        end = data.rfind(b"\n", 0, opening) + 1
        opening = _open_quote(data[:end], separator)
    return end


def _open_quote(data: bytes, separator: str) -> int | None:
    """Where a quoted cell starts that the data ends inside. A quote within a cell is a letter."""
    if (start := data.rfind(b'"')) < 0:
        return None
    # A lone quote after a letter either closes a cell or is a letter, so none is open after it.
    starts = re.escape(separator.encode())
    closing = re.compile(rb'(?s:.*)[^"\n %b] *(?<!")"(?!")' % starts).match(data, 0, start + 1)
    start = closing.end() if closing else 0
    if data.startswith(b"#", data.rfind(b"\n", 0, start) + 1):
        start = data.rfind(b"\n", 0, start) + 1
    for found in re.compile(rb'(?m)^#.*|(?:^|%b) *"(?:[^"]++|"")*+("|\Z)' % starts).finditer(
        data, start
    ):
        if found[1] == b"":
            return found.start()
    return None
