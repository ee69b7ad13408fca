"""What a message says about Alice's rows, so that Bob can tell whether his are the same."""

from dataclasses import asdict, dataclass, replace

from protocol.errors import MessageError
from protocol.limits import MAX_ROWS
from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.codes import COUNT, DELTA, INTEGER, Code
from protocol.wire.constants import (
    FINGERPRINT_BITS,
    MOST_ROUND_ZEROS,
    ROW_MODULUS,
    ROW_RESIDUE_BITS,
)

_KEY_REACH = 1 << 63


@dataclass(frozen=True)
class RowCount:
    """A count in 17 bits: exact below 65,521, and modulo that above."""

    large: bool
    residue: int

    @classmethod
    def of(cls, rows: int) -> "RowCount":
        return cls(rows >= ROW_MODULUS, rows % ROW_MODULUS)

    @property
    def exact(self) -> int | None:
        """The number of rows, or None if only its residue is known."""
        return None if self.large else self.residue

    def plus(self, rows: int) -> "RowCount":
        """Return the count of a table that has so many more rows."""
        least = self.residue + ROW_MODULUS if self.large else self.residue
        return self.of(least + rows)

    def __str__(self) -> str:
        if self.large:
            return f"{self.residue:,} plus a multiple of {ROW_MODULUS:,}"
        return f"{self.residue:,}"

    def write(self, out: BitWriter) -> None:
        out.write(self.large, 1)
        out.write(self.residue, ROW_RESIDUE_BITS)

    @classmethod
    def read(cls, bits: BitReader) -> "RowCount":
        count = cls(bool(bits.read(1)), bits.read(ROW_RESIDUE_BITS))
        if count.residue >= ROW_MODULUS:
            raise MessageError("the message's row count is not valid")
        return count


def write_laps(out: BitWriter, rows: int) -> None:
    """Write what a body adds to a `RowCount` to make it exact. A small count needs nothing."""
    if rows >= ROW_MODULUS:
        DELTA.write(out, rows // ROW_MODULUS)


@dataclass(frozen=True)
class Grid:
    """The keys start, start + step, ..., `length` of them. Alice may lack some."""

    start: int
    step: int
    length: int

    @property
    def last(self) -> int:
        return self.start + self.step * (self.length - 1)

    def checked(self) -> "Grid":
        """Return the grid, or raise if a message should not have had it."""
        if not self.fits:
            raise MessageError("the message's grid of keys does not fit in 64 bits")
        return self

    @property
    def fits(self) -> bool:
        """Whether 64-bit arithmetic can place every key on it."""
        return self.start >= -_KEY_REACH and max(self.last, self.step * self.length) < _KEY_REACH

    def widened(self, before: int, after: int) -> "Grid":
        """Return the grid with so many more points at each end, or fewer if negative."""
        return Grid(self.start - before * self.step, self.step, self.length + before + after)


@dataclass(frozen=True)
class Keys:
    """Alice's keys: how many, any grid that they lie on, and their hash unless they fill it."""

    timed: bool
    count: int
    grid: Grid | None = None
    fingerprint: int = 0

    @property
    def fill_grid(self) -> bool:
        """Whether there is a grid, and every point of it is a key."""
        return self.grid is not None and self.grid.length == self.count

    def write(self, out: BitWriter) -> None:
        out.write(self.timed, 1)
        out.write(self.grid is not None, 1)
        DELTA.write(out, self.count)
        if self.grid is not None:
            steps, phase = divmod(self.grid.start, self.grid.step)
            _write_round(out, self.grid.step, DELTA)
            INTEGER.write(out, steps)
            _write_round(out, phase, COUNT)
            COUNT.write(out, self.grid.length - self.count)
        if not self.fill_grid:
            out.write(self.fingerprint, FINGERPRINT_BITS)

    @classmethod
    def read(cls, bits: BitReader) -> "Keys":
        timed = bool(bits.read(1))
        on_grid = bits.read(1)
        count = DELTA.read(bits)
        if count > MAX_ROWS:
            raise MessageError("the message's row count is not valid")
        keys = cls(timed, count, _read_grid(bits, count) if on_grid else None)
        return keys if keys.fill_grid else replace(keys, fingerprint=bits.read(FINGERPRINT_BITS))


def _read_grid(bits: BitReader, count: int) -> Grid:
    step = _read_round(bits, DELTA)
    start = INTEGER.read(bits) * step + _read_round(bits, COUNT)
    return Grid(start, step, count + COUNT.read(bits)).checked()


@dataclass(frozen=True)
class Window:
    """Rows from index * size up to the next window; or, if `timed`, microseconds since 1970."""

    index: int
    size: int
    timed: bool = False

    @property
    def start(self) -> int:
        return self.index * self.size

    @property
    def stop(self) -> int:
        return self.start + self.size

    def describe(self) -> dict[str, int]:
        """Return the window as JSON values."""
        return asdict(self) | {"start": self.start, "stop": self.stop}

    def write(self, out: BitWriter) -> None:
        out.write(self.timed, 1)
        _write_round(out, self.size, DELTA)
        INTEGER.write(out, self.index)

    @classmethod
    def read(cls, bits: BitReader) -> "Window":
        timed = bool(bits.read(1))
        size = _read_round(bits, DELTA)
        return cls(INTEGER.read(bits), size, timed).checked()

    def checked(self) -> "Window":
        """Return the window, or raise if a message should not have had it."""
        earliest = -MAX_ROWS if self.timed else 0
        if not earliest <= self.start < self.stop <= MAX_ROWS:
            raise MessageError("the message's window is out of range")
        return self


def _write_round(out: BitWriter, value: int, digits: Code) -> None:
    """Write a number as its digits and a power of ten. Steps and sizes are mostly round."""
    zeros = 0
    while value and value % 10 == 0:
        value, zeros = value // 10, zeros + 1
    digits.write(out, value)
    COUNT.write(out, zeros)


def _read_round(bits: BitReader, digits: Code) -> int:
    value = digits.read(bits)
    zeros = COUNT.read(bits)
    if zeros > MOST_ROUND_ZEROS:
        raise MessageError("a number in the message's header is too long to be valid")
    return int(value * 10**zeros)
