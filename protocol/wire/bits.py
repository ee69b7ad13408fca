"""Bit strings, most significant bit first, with every bit booked to a part of the ledger."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal, TypeAlias, get_args

from protocol.errors import MessageError

Part: TypeAlias = Literal["header", "indices", "matrix", "check", "padding"]
Ledger: TypeAlias = dict[str, int]


class _Accounts:
    """Books bits to the current part, which is the header unless `part` says otherwise."""

    def __init__(self) -> None:
        self._part: Part = "header"
        self._booked: dict[Part, int] = dict.fromkeys(get_args(Part), 0)
        self.position = 0

    @contextmanager
    def part(self, name: Part) -> Iterator[None]:
        """Book the bits that are written or read within the block to this part."""
        outer = self._part
        self._part = name
        try:
            yield
        finally:
            self._part = outer

    def _book(self, width: int) -> None:
        self._booked[self._part] += width
        self.position += width

    @property
    def ledger(self) -> Ledger:
        """The bits so far: their total, then each part."""
        return {"total": self.position} | {str(name): bits for name, bits in self._booked.items()}


class BitWriter(_Accounts):
    """A string of bits that grows at its end."""

    def __init__(self) -> None:
        super().__init__()
        # The whole bytes so far, and the few bits after them.
        self._whole = bytearray()
        self._tail = 0

    def write(self, value: int, width: int) -> None:
        """Append a number that is not negative, in exactly `width` bits."""
        value = int(value)
        if value < 0 or value >> width:
            raise ValueError(f"{value} does not fit in {width} bits")
        whole, spare = divmod(self.position % 8 + width, 8)
        joined = (self._tail << width) | value
        self._whole += (joined >> spare).to_bytes(whole, "big")
        self._tail = joined & ((1 << spare) - 1)
        self._book(width)

    def extend(self, other: "BitWriter") -> None:
        """Append another writer's bits, keeping their accounts."""
        padding = -other.position % 8
        self.write(int.from_bytes(other.to_bytes(), "big") >> padding, other.position)
        # That booked them all to the current part, so they are moved to their own.
        self._booked[self._part] -= other.position
        for name, bits in other._booked.items():
            self._booked[name] += bits

    def to_bytes(self) -> bytes:
        """Return the bits so far, filled out to a whole byte with zeros."""
        spare = self.position % 8
        if not spare:
            return bytes(self._whole)
        return bytes(self._whole) + bytes([self._tail << (8 - spare)])


class BitReader(_Accounts):
    """A string of bits that is read from its start, and refuses to be read past its end."""

    def __init__(self, data: bytes) -> None:
        super().__init__()
        self._data = data

    @property
    def remaining(self) -> int:
        return 8 * len(self._data) - self.position

    def read(self, width: int) -> int:
        """Return the next `width` bits as a number."""
        if not 0 <= width <= self.remaining:
            raise MessageError(f"the message ends inside its {self._part}; it is truncated")
        end = self.position + width
        covering = int.from_bytes(self._data[self.position // 8 : (end + 7) // 8], "big")
        self._book(width)
        bits_after = -end % 8
        return (covering >> bits_after) & ((1 << width) - 1)

    def read_zeros(self, most: int) -> int:
        """Count the zeros before the next one bit, and consume that bit too."""
        for count in range(most + 1):
            if self.read(1):
                return count
        raise MessageError(f"a number in the message's {self._part} is too long to be valid")
