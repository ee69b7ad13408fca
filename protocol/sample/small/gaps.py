"""What a small body says of a column's gaps. The column summary has already counted them.

Long holes are listed, and both sides leave them out. In any other missing row Alice repeats the
reading before it, and she says only how stale those repeats are. So any gaps fit in a few bits.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from protocol.arrays import Bools, Floats
from protocol.errors import MessageError
from protocol.sample.small.layout import WindowCells
from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.codes import GAMMA, Truncated
from protocol.wire.constants import SMALL_FINGERPRINT_BITS, SMALL_ROWS_PER_UNFINGERPRINTED
from protocol.wire.lean_hash import WORD_BITS, mix

# Every hole is listed if that takes at most this share of the bits, since Bob then assumes nothing.
_SHARE_FOR_ALL = 1 / 8
# Otherwise a hole pays for its place in the list if its share of the rows, times the bits, is this.
_WORTH_LISTING = 2
# The list never takes more than this share of the bits.
_MOST_SHARE = 1 / 3


class Hole(NamedTuple):
    """A run of cells that have no reading."""

    start: int
    stop: int


@dataclass(frozen=True)
class Gaps:
    """A column's `missing` rows, of which those in `holes` are listed.

    The unlisted rows repeat a reading that is about 2^staleness rows old, on average. If there
    are many, a `fingerprint` of all the missing rows tells Bob whether he lacks the same ones.
    """

    cells: WindowCells
    missing: int = 0
    holes: tuple[Hole, ...] = ()
    staleness: int = 0
    fingerprint: int = 0

    @property
    def unlisted(self) -> int:
        first_row = self.cells.first_row
        return self.missing - sum(first_row(stop) - first_row(start) for start, stop in self.holes)

    @property
    def fingerprint_bits(self) -> int:
        many = self.unlisted * SMALL_ROWS_PER_UNFINGERPRINTED >= self.cells.rows
        return SMALL_FINGERPRINT_BITS if many else 0

    @property
    def kept_count(self) -> int:
        return self.cells.count - sum(stop - start for start, stop in self.holes)

    def kept_cells(self) -> Bools:
        kept = np.ones(self.cells.count, dtype=bool)
        for start, stop in self.holes:
            kept[start:stop] = False
        return kept

    def kept_rows(self) -> Bools:
        return self.kept_cells().repeat(self.cells.sizes)

    def are_those_of(self, present: Bools) -> bool:
        """Say whether another column lacks just these rows, as far as the message shows."""
        if len(present) - present.sum() != self.missing or present[~self.kept_rows()].any():
            return False
        if self.fingerprint_bits:
            return _fingerprint(present) == self.fingerprint
        return bool(self.holes)

    def write(self, out: BitWriter) -> None:
        GAMMA.write(out, len(self.holes) + 1)
        place = 0
        left = _most_empty_cells(self.cells, self.missing)
        for number, (start, stop) in enumerate(self.holes, 1):
            Truncated(self.cells.count - place).write(out, start - place)
            length = stop - start
            # The last hole often has all the missing cells that are left.
            GAMMA.write(out, left - length + 1 if number == len(self.holes) else length)
            place, left = stop, left - length
        if self.unlisted > 1:
            GAMMA.write(out, self.staleness + 1)
        out.write(self.fingerprint, self.fingerprint_bits)

    @classmethod
    def read(cls, bits: BitReader, cells: WindowCells, missing: int) -> "Gaps":
        count = GAMMA.read(bits) - 1
        holes = []
        place = 0
        left = _most_empty_cells(cells, missing)
        for number in range(1, count + 1):
            _check(place < cells.count)
            start = place + Truncated(cells.count - place).read(bits)
            length = left + 1 - GAMMA.read(bits) if number == count else GAMMA.read(bits)
            _check(1 <= length <= min(left, cells.count - start))
            place, left = start + length, left - length
            holes.append(Hole(start, place))
        listed = cls(cells, missing, tuple(holes))
        unlisted = listed.unlisted
        staleness = GAMMA.read(bits) - 1 if unlisted > 1 else 0
        _check(unlisted >= 0 and staleness <= unlisted.bit_length())
        return cls(cells, missing, tuple(holes), staleness, bits.read(listed.fingerprint_bits))

    def length(self) -> int:
        self.write(out := BitWriter())
        return out.position


def describe_gaps(present: Bools, cells: WindowCells, bits: int) -> Gaps:
    """Choose the holes to list, for a column that has about `bits` bits in all."""
    missing = int((~present).sum())
    if not missing:
        return Gaps(cells)
    empty = ~np.logical_or.reduceat(present, cells.sizes.cumsum() - cells.sizes)
    runs = _runs(empty)
    lengths = runs[:, 1] - runs[:, 0]

    def listing(least_length: int, share: float) -> Gaps | None:
        chosen = runs[lengths >= least_length]
        if len(chosen) > bits:
            return None
        holes = tuple(Hole(start, stop) for start, stop in chosen.tolist())
        listed = Gaps(cells, missing, holes)
        fingerprint = _fingerprint(present) if listed.fingerprint_bits else 0
        gaps = Gaps(cells, missing, holes, _staleness(present[listed.kept_rows()]), fingerprint)
        return gaps if not holes or gaps.length() <= share * bits else None

    gaps = listing(1, _SHARE_FOR_ALL)
    least_length = math.ceil(_WORTH_LISTING * cells.count / bits)
    while gaps is None:
        gaps = listing(least_length, _MOST_SHARE)
        least_length *= 2
    return gaps


def hold_readings(values: Floats) -> Floats:
    """Replace each NaN by the reading before it, or at the start by the first reading."""
    present = ~np.isnan(values)
    sources = np.where(present, np.arange(len(values)), present.argmax())
    return values[np.maximum.accumulate(sources)]


def _runs(marked: Bools) -> np.ndarray:
    """Return a row of start and stop for each run of marked places."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)


def _staleness(present: Bools) -> int:
    lengths = np.diff(_runs(~present), axis=1).astype(float)
    if not lengths.size:
        return 0
    return round(math.log2((lengths * (lengths + 1) / 2).sum() / lengths.sum()))


def _fingerprint(present: Bools) -> int:
    sum_of_rows = int(np.flatnonzero(~present).sum()) % (1 << WORD_BITS)
    return mix(sum_of_rows) % (1 << SMALL_FINGERPRINT_BITS)


def _most_empty_cells(cells: WindowCells, missing: int) -> int:
    return missing // (cells.rows // cells.count)


def _check(valid: bool) -> None:
    if not valid:
        raise MessageError("the message's holes do not fit its rows")
