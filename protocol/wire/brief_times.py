"""A window of time and a grid of keys within it, in few bits.

Written in full, as version 0.1.0 does, a day's message says the same times twice. Here the window's
size is a multiple of a usual unit, and the grid is placed by the points that it leaves out at each
end. Both are read back exactly, so Bob's check of the rows is the same.
"""

from dataclasses import dataclass
from typing import Any

from protocol.errors import MessageError
from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.codes import COUNT, DELTA, GAMMA
from protocol.wire.constants import FINGERPRINT_BITS, TIME_UNIT_BITS, TIME_UNITS, WINDOW_INDEX_BITS
from protocol.wire.rows import Grid, Keys, Window


def write_window(out: BitWriter, window: Window) -> None:
    """Write a window of time whose index is not negative."""
    _write_duration(out, window.size)
    high, low = divmod(window.index, 1 << WINDOW_INDEX_BITS)
    GAMMA.write(out, high + 1)
    out.write(low, WINDOW_INDEX_BITS)


def read_window(bits: BitReader) -> Window:
    size = _read_duration(bits)
    high = GAMMA.read(bits) - 1
    index = (high << WINDOW_INDEX_BITS) | bits.read(WINDOW_INDEX_BITS)
    return Window(index, size, timed=True).checked()


@dataclass(frozen=True)
class WindowKeys:
    """Keys among the points `phase`, `phase + step`, ... after a window's start.

    Her grid is all those points in the window but the first `lead` and the last `tail`. It has
    `holes` points that are not keys.
    """

    step: int
    phase: int
    lead: int
    tail: int
    holes: int
    fingerprint: int

    def write(self, out: BitWriter) -> None:
        _write_duration(out, self.step)
        out.write(self.phase > 0, 1)
        if self.phase:
            _write_duration(out, self.phase)
        for count in (self.lead, self.tail, self.holes):
            COUNT.write(out, count)
        if self.holes:
            out.write(self.fingerprint, FINGERPRINT_BITS)

    @classmethod
    def read(cls, bits: BitReader) -> "WindowKeys":
        step = _read_duration(bits)
        phase = _read_duration(bits) if bits.read(1) else 0
        lead, tail, holes = (COUNT.read(bits) for _ in range(3))
        return cls(step, phase, lead, tail, holes, bits.read(FINGERPRINT_BITS) if holes else 0)

    @classmethod
    def of(cls, keys: Keys | None, window: Window) -> "WindowKeys | None":
        """Describe keys within a window. Return None unless they are times on a grid in it."""
        if not (keys and keys.timed and (grid := keys.grid)):
            return None
        lead, phase = divmod(grid.start - window.start, grid.step)
        tail = (window.stop - 1 - grid.last) // grid.step
        if min(lead, tail) < 0 or grid.step > window.size:
            return None
        return cls(grid.step, phase, lead, tail, grid.length - keys.count, keys.fingerprint)

    def within(self, window: Window) -> Keys:
        """Return the keys that these are in this window."""
        points = (window.size - 1 - self.phase) // self.step + 1
        length = points - self.lead - self.tail
        if length <= self.holes or not self.phase < self.step <= window.size:
            raise MessageError("the message's keys do not fit its window")
        grid = Grid(window.start + self.phase + self.lead * self.step, self.step, length)
        return Keys(True, length - self.holes, grid.checked(), self.fingerprint)


def shorten(values: dict[str, Any]) -> None:
    """Move a header's window and keys to the brief fields, where they fit those."""
    window = values.get("window")
    if window and window.timed and window.index >= 0:
        values["brief_window"] = values.pop("window")
        if keys := WindowKeys.of(values.get("keys"), window):
            values["window_keys"] = keys
            del values["keys"]


def lengthen(values: dict[str, Any]) -> None:
    """Undo `shorten`."""
    window, keys = values.pop("brief_window", None), values.pop("window_keys", None)
    given_twice = (window and "window" in values) or (keys and "keys" in values)
    if given_twice or (keys and not window):
        raise MessageError("the message gives its window or keys twice, or keys without a window")
    if window:
        values |= {"window": window, "brief_times": True}
    if keys:
        values["keys"] = keys.within(window)


def _write_duration(out: BitWriter, microseconds: int) -> None:
    """Write a duration as a count of the largest usual unit that divides it."""
    place = max(place for place, unit in enumerate(TIME_UNITS) if microseconds % unit == 0)
    out.write(place, TIME_UNIT_BITS)
    DELTA.write(out, microseconds // TIME_UNITS[place])


def _read_duration(bits: BitReader) -> int:
    place = bits.read(TIME_UNIT_BITS)
    if place >= len(TIME_UNITS):
        raise MessageError("the message has an unknown unit of time")
    return TIME_UNITS[place] * DELTA.read(bits)
