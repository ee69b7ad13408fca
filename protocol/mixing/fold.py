"""The fold: one pass that adds each row, with a sign, into one of a fixed number of buckets.

Means and spreads are not known until the end, so sums are kept about a rough centre and put right
afterwards: fold(x - mean) = fold(x - centre) - (mean - centre) fold(1). Folds of partitions add up.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from protocol.arrays import Bools, Floats, Ints, dot
from protocol.errors import SourceError
from protocol.mixing.keyset import KeySet, on_grid
from protocol.mixing.placement import ByKey, ByPlace, Spots, hash_keys
from protocol.mixing.series import Series, SeriesPlan
from protocol.wire.rows import Grid

# A block and its temporaries should stay in the processor's cache.
_BLOCK_CELLS = 1 << 16
_LEAST_BLOCK_ROWS = 1024
# Keys bring several temporaries of their own.
_MOST_KEYED_ROWS = 1 << 15
# Columns whose magnitude is within 2^±100 need no scaling for their squares to be safe.
_ORDINARY_EXPONENT = 100
_LARGEST_SQUARE = 2.0**400


@dataclass(frozen=True)
class FoldPlan:
    """What to collect from the rows, and where each goes. `squares` are for covering gaps.

    `grid` is Alice's, when Bob folds: his rows that are off it can match none of hers.
    """

    seed: int
    width: int
    keyed: bool = False
    squares: bool = False
    grid: Grid | None = None
    series: SeriesPlan | None = None

    @cached_property
    def placement(self) -> ByKey | ByPlace:
        """The rule that gives each row its bucket and its sign."""
        if self.keyed:
            return ByKey.of(self.seed, self.width, self.grid)
        return ByPlace(self.seed, self.width)

    def cells(self, rows: int | None) -> int:
        """Return about how many sums one column takes."""
        if self.keyed:
            rows = self.grid.length if self.grid else None
        blocks = self.series.blocks if self.series else 0
        buckets = min(self.width, rows or self.width)
        return buckets * (2 if self.squares else 1) + blocks


class Fold:
    """The running sums of (x - centre) / 2^exponent, with a row for each column of the table."""

    def __init__(self, plan: FoldPlan, names: tuple[str, ...], first_row: int = 0) -> None:
        self.plan = plan
        self.names = names
        self.rows = 0
        self.keys = KeySet()
        self.keys_off_grid = KeySet()
        self.first_row = first_row
        columns = len(names)
        # Each column's rough centre (NaN until it has a cell), largest magnitude and scaling.
        self._centre = np.full(columns, np.nan)
        self._peak = np.zeros(columns)
        self._exponent = np.zeros(columns, dtype=np.int32)
        # Every column has had a cell that is not zero, so its centre and its scale are chosen.
        self._settled = False
        # No column needs centring or scaling.
        self._as_is = False
        self.missing: Ints = np.zeros(columns, dtype=np.int64)
        self.total = np.zeros(columns)
        self.total_squares = np.zeros(columns)
        size = 0
        if isinstance(place := plan.placement, ByKey):
            size = place.grid.length if place.grid else plan.width
        # The folds of the deviations and of their squares. That of the missing cells has no rows
        # until the first cell is missing.
        self.values = np.zeros((columns, size))
        self.squares = np.zeros((columns if plan.squares else 0, size))
        self.absent = np.zeros((0, size))
        self._key_ones = np.zeros((1, size))
        self.series = Series(plan.series, columns, plan.squares) if plan.series else None

    @property
    def ones(self) -> Floats:
        """The fold of a column of ones."""
        if isinstance(place := self.plan.placement, ByKey):
            return np.asarray(self._key_ones[0])
        ones = place.ones(self.first_row, self.first_row + self.rows)
        return np.pad(ones, (0, max(self.values.shape[1] - len(ones), 0)))

    @np.errstate(over="ignore", invalid="ignore", under="ignore")
    def add(self, values: Floats, keys: Ints | None = None) -> None:
        """Take the next rows: `values` is rows by columns, with NaN for a missing cell."""
        most = max(_BLOCK_CELLS // len(self.names), _LEAST_BLOCK_ROWS)
        if isinstance(place := self.plan.placement, ByPlace):
            start = self.first_row + self.rows
            stop = start + len(values)
            self._reserve(stop)
            for rows, spots in place.pieces(start, stop, most):
                self._add_block(values[rows].T, spots, start + rows.start)
            return
        assert keys is not None
        most = min(most, _MOST_KEYED_ROWS)
        for first in range(0, len(values), most):
            self._add_keyed(values[first : first + most], keys[first : first + most], place)

    def _add_keyed(self, values: Floats, keys: Ints, by_key: ByKey) -> None:
        """Add rows by their keys, leaving out those that are off Alice's grid."""
        if self.plan.grid is not None:
            kept = on_grid(keys, self.plan.grid)
            if not kept.all():
                self.keys_off_grid.add(keys[~kept])
                values, keys = values[kept], keys[kept]
        if len(keys):
            hashes = hash_keys(keys)
            self.keys.add(keys, hashes)
            spots = by_key.spots(keys, hashes)
            spots.add(self._key_ones, spots.signs[None])
            self._add_block(values.T, spots, keys)

    def _reserve(self, rows: int) -> None:
        """Make sure of buckets for so many rows. Growing slowly keeps a short wide table small."""
        size = self.values.shape[1]
        if size < min(rows, self.plan.width):
            self._resize(min(max(rows, 2 * size), self.plan.width))

    def _resize(self, size: int) -> None:
        """Grow the sums to this many buckets."""
        if size > self.values.shape[1]:
            more = ((0, 0), (0, size - self.values.shape[1]))
            self.values = np.pad(self.values, more)
            self.squares = np.pad(self.squares, more)
            self.absent = np.pad(self.absent, more)

    def _add_block(self, block: Floats, spots: Spots, places: Ints | int) -> None:
        """Add a block of columns by rows. `places` are its keys, or its first row's number."""
        deviations = self._deviations(block)
        absent = None
        squares = dot(deviations, deviations)
        # This one test catches NaN, infinity and overflow, so clean data needs no other scan.
        if not (self._settled and squares.max() < _LARGEST_SQUARE):
            absent = np.isnan(block, order="C")
            if absent.any():
                self._add_absent(absent, spots)
                deviations = np.where(absent, 0.0, deviations)
                squares = dot(deviations, deviations)
            if not (self._settled and squares.max() < _LARGEST_SQUARE):
                self._settle(np.ascontiguousarray(block), absent)
                deviations = np.where(absent, 0.0, self._deviations(block))
                squares = dot(deviations, deviations)
        self.rows += block.shape[1]
        self.total_squares += squares
        if self.series is None:
            self.total += np.einsum("ij->i", deviations)
        else:
            self.total += self.series.add(places, deviations, absent)
        signed = deviations * spots.signs
        spots.add(self.values, signed)
        if self.plan.squares:
            signed *= deviations
            spots.add(self.squares, signed)

    def _deviations(self, block: Floats) -> Floats:
        """Return the block, centred and scaled, with each column contiguous."""
        if self._as_is and block.strides[1] == block.itemsize:
            return block
        centre = self._centre
        if self._exponent.any():
            block = np.ldexp(block, -self._exponent[:, None])
            centre = np.ldexp(centre, -self._exponent)
        return np.asarray(np.subtract(block, centre[:, None], order="C"))

    def _settle(self, block: Floats, absent: Bools) -> None:
        """Choose centres and scales for a block that may hold a column's first or far values."""
        peak = np.fmax.reduce(np.abs(block), axis=1, initial=0.0)
        refuse_infinities(np.isinf(peak), self.names)
        for column in np.flatnonzero(np.isnan(self._centre) & ~absent.all(axis=1)):
            self._centre[column] = _rough_centre(block[column, ~absent[column]])
        self._rescale(peak)

    def _add_absent(self, absent: Bools, spots: Spots) -> None:
        """Count the missing cells of a block, and fold a one for each."""
        self._reserve_absent()
        columns, rows = np.divmod(np.flatnonzero(absent), absent.shape[1])
        self.missing += np.bincount(columns, minlength=len(absent))
        spots.add_ones(self.absent, columns, rows)

    def _reserve_absent(self) -> None:
        if not len(self.absent):
            self.absent = np.zeros_like(self.values)

    def _rescale(self, peak: Floats) -> None:
        """Allow for these magnitudes in each column, and convert the sums to any new scale."""
        self._peak = np.maximum(self._peak, peak)
        exponent = np.frexp(self._peak)[1]
        exponent[np.abs(exponent) < _ORDINARY_EXPONENT] = 0
        shift = self._exponent - exponent
        self._exponent = exponent
        if shift.any():
            self.total = np.ldexp(self.total, shift)
            self.total_squares = np.ldexp(self.total_squares, 2 * shift)
            self.values = np.ldexp(self.values, shift[:, None])
            self.squares = np.ldexp(self.squares, 2 * shift[: len(self.squares), None])
            if self.series is not None:
                self.series.rescale(shift.astype(np.int64))
        self._settled = bool(self._peak.all())
        self._as_is = not (self._centre.any() or exponent.any())

    def merge(self, other: "Fold") -> None:
        """Take in the fold of the rows that come next. That fold cannot be used afterwards."""
        # Both must first have the same scales, the same number of buckets and the same centres.
        for fold, peer in ((self, other), (other, self)):
            fold._centre = np.where(np.isnan(fold._centre), peer._centre, fold._centre)
            fold._rescale(peer._peak)
            fold._resize(peer.values.shape[1])
        other._recentre(self._centre)
        if len(other.absent):
            self._reserve_absent()
            self.absent += other.absent
        self.values += other.values
        self.squares += other.squares
        self._key_ones += other._key_ones
        self.total += other.total
        self.total_squares += other.total_squares
        self.missing += other.missing
        self.rows += other.rows
        if self.series is not None and other.series is not None:
            self.series.merge(other.series)
        self.keys.merge(other.keys)
        self.keys_off_grid.merge(other.keys_off_grid)

    def _recentre(self, centre: Floats) -> None:
        """Convert the sums to be about other centres."""
        shift = np.nan_to_num(
            np.ldexp(self._centre, -self._exponent) - np.ldexp(centre, -self._exponent)
        )
        if not shift.any():
            return
        if self.series is not None:
            self.series.move(shift)
        count = self.rows - self.missing
        self.total_squares += shift * (2 * self.total + shift * count)
        self.total += shift * count
        ones = self.ones
        for column, by in enumerate(shift):
            moved = by * (ones - self.absent[column] if len(self.absent) else ones)
            if self.plan.squares:
                self.squares[column] += by * (2 * self.values[column] + moved)
            self.values[column] += moved

    def in_units(self, column: int, deviations: Floats) -> Floats:
        """Turn a column's deviations, as its series holds them, back into its readings."""
        return np.asarray(np.ldexp(deviations, self._exponent[column]) + self._centre[column])

    def moments(self) -> tuple[Floats, Floats]:
        """Return each column's mean and standard deviation, in its own units."""
        cells = np.maximum(self.rows - self.missing, 1)
        mean = self.total / cells
        spread = np.sqrt(np.maximum(self.total_squares / cells - mean**2, 0.0))
        mean += np.ldexp(self._centre, -self._exponent)
        return np.ldexp(mean, self._exponent), np.ldexp(spread, self._exponent)

    @property
    def constant(self) -> Bools:
        """Which columns are constant. This is exact, since such a column's centre is its value."""
        return np.asarray(self.total_squares == 0)


def refuse_infinities(infinite: Bools, names: tuple[str, ...]) -> None:
    """Raise for the first column that is marked as holding an infinity."""
    if infinite.any():
        raise SourceError(
            f"column {names[infinite.argmax()]!r} holds an infinity; remove it, or make it a "
            "missing cell (NaN)"
        )


def _rough_centre(values: Floats) -> float:
    """Return a middling value of a column; or zero, which saves a subtraction, if it will do."""
    ordered = np.sort(values[:_LEAST_BLOCK_ROWS])
    return 0.0 if ordered[0] <= 0 <= ordered[-1] else float(ordered[len(ordered) // 2])
