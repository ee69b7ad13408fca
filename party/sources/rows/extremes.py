"""Watches each column's outermost values, for infinities, likely fault codes and totals.

A few different values at each end of a column are kept as *suspects*, with their counts. All the
others only widen the column's ordinary range. At the end, a suspect that lies far enough outside
that range is named as a fault code.
"""

import math
import shlex
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from party.sources.cells.numbers import missing_values
from party.sources.notices import Notice
from party.sources.table import Locator
from protocol.arrays import Bools, Floats
from protocol.errors import SourceError
from protocol.wire.doubts import Doubt

# Sentinels are the values that loggers and file formats usually write for "missing".
_NINES = [10**digits - 1 for digits in range(2, 10)]
_NINES += [10**digits - 0.1**places for digits in range(2, 6) for places in range(1, 8 - digits)]
_OTHERS = [200, 888, 8888, 7777, 999.25, 32767, 32768, 65535, 2**31 - 1, 2**31, 2**32 - 1]
_HUGE = [1e20, 1e30, 1e35, 1e36, 1e37, 1e38, 9.96921e36, 3.4028235e38]
# They are compared as float32, since that is how many files hold them.
_SENTINELS = np.array([sign * v for v in _NINES + _OTHERS + _HUGE for sign in (1, -1)], np.float32)

# So many different values at each end of a column may be codes.
_CODES = 3
_MOST_SUSPECTS = 8 * _CODES
# A column with fewer values, codes aside, is one of categories, where any may lie far off.
_FEWEST_VALUES = 5
# A chunk is first judged by about so many rows. The stride is prime, so as to miss any period.
_SAMPLED_ROWS, _LONGEST_STRIDE = 64, 251
# NumPy is slow to reduce across so few long columns, unless each lies in one piece.
_FEW_COLUMNS = 16
# A value that fills more than this share of the rows is a large pile.
_LARGE_PILE_SHARE = 1 / 500
# The fewer the rows, the less of a signal's range they show.
_FEW_ROWS, _MANY_ROWS = 200, 1000
# A code also lies so many steps of rounding from the other values, and this share of its own size.
_FEWEST_STEPS_APART = 10
_LEAST_RELATIVE_DISTANCE = 0.05
# A signal that is zero for this share of the rows is switched off then, and zero is its level.
_OFF_SHARE = 1 / 20

# A total is so many times the ordinary values, and the sum of at least so many, to this tolerance.
_TOTAL_OVER_VALUES = 3
_FEWEST_TERMS = 6
_SUM_TOLERANCE = 2e-5


class _ValueRange(NamedTuple):
    """It is empty if `low` is above `high`."""

    low: float
    high: float

    @classmethod
    def of(cls, values: Iterable[float]) -> "_ValueRange":
        values = list(values)
        return cls(min(values, default=math.inf), max(values, default=-math.inf))

    @property
    def ends(self) -> list[float]:
        return [self.low, self.high] if self.low <= self.high else []

    def widths_outside(self, value: float) -> float:
        return max(self.low - value, value - self.high) / (self.high - self.low)


class Extremes:
    """Watches one pass. A part's notices give no figures, so that all parts give the same."""

    def __init__(self, columns: Sequence[str], whole: bool = True) -> None:
        self._columns = columns
        self._whole = whole
        self._rows = 0
        # The ordinary range of each column, and the suspects of those that have any.
        self._low = np.full(len(columns), np.inf)
        self._high = np.full(len(columns), -np.inf)
        self._suspects: dict[int, Counter[float]] = {}
        # For those, the least difference that has been seen between two values.
        self._rounding: dict[int, float] = {}
        self._total: Notice | None = None

    def add(self, values: Floats, locate: Locator | None = None) -> None:
        """Take in a chunk. An infinity is refused, if `locate` can say where it is."""
        if not len(values):
            return
        is_first_chunk = not self._rows
        self._rows += len(values)
        if values.shape[1] <= _FEW_COLUMNS:
            values = np.asfortranarray(values)
        low, high = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
        if locate is not None and (np.isinf(low) | np.isinf(high)).any():
            raise self._infinity(values, locate)
        # Only a column whose ends lie far from the inner values of a few rows is looked into.
        stride = min(len(values) // _SAMPLED_ROWS + 1, _LONGEST_STRIDE)
        inner_low, inner_high = _inner_ranges(values[::stride])
        with np.errstate(invalid="ignore", over="ignore"):
            near = np.maximum(inner_low - low, high - inner_high) < inner_high - inner_low
        suspicious = (~near | _is_sentinel(low) | _is_sentinel(high)) & (low <= high)
        for column in np.flatnonzero(suspicious).tolist():
            inner = _ValueRange(inner_low[column], inner_high[column])
            if is_first_chunk and high[column] > _TOTAL_OVER_VALUES * abs(inner.high):
                self._look_for_total(column, values[:, column])
            self._note_rounding(column, values[::stride, column])
            low[column], high[column] = self._take_suspects(column, values[:, column], inner)
        self._low = np.fmin(self._low, low)
        self._high = np.fmax(self._high, high)

    @property
    def notices(self) -> list[Notice]:
        notices = [self._total] if self._total else []
        for column, suspects in sorted(self._suspects.items()):
            ordinary = _ValueRange(float(self._low[column]), float(self._high[column]))
            codes, others = _fault_codes(suspects, ordinary, self._rows)
            for code in codes:
                if _stands_apart(code, others, self._rounding[column]):
                    notices.append(self._code_notice(column, code, others))
        return notices

    def _take_suspects(self, column: int, cells: Floats, inner: _ValueRange) -> _ValueRange:
        """Count the outermost values of a column's cells, and return the range of the others."""
        if inner.ends:
            cells = cells[(cells < inner.low) | (cells > inner.high)]
        values, counts = np.unique(cells[~np.isnan(cells)], return_counts=True)
        is_outermost = np.ones(len(values), dtype=bool)
        is_outermost[_CODES:-_CODES] = False
        suspects = self._suspects.setdefault(column, Counter())
        for value, count in zip(values[is_outermost].tolist(), counts[is_outermost], strict=True):
            suspects[value] += int(count)
        self._note_rounding(column, values)
        between = values[~is_outermost]
        others = [*inner.ends, *between[:1], *between[-1:]]
        if len(suspects) > _MOST_SUSPECTS:
            for value in sorted(suspects)[_CODES:-_CODES]:
                others.append(value)
                del suspects[value]
        return _ValueRange.of(others)

    def _note_rounding(self, column: int, cells: Floats) -> None:
        steps = np.diff(np.unique(cells[np.isfinite(cells)]))
        self._rounding[column] = float(steps.min(initial=self._rounding.get(column, math.inf)))

    def _look_for_total(self, column: int, cells: Floats) -> None:
        if self._total is None and _greatest_is_sum(cells):
            total = float(np.nanmax(cells))
            self._total = Notice(
                f"column {self._columns[column]!r} holds {_spelled(total)}, which is the sum of "
                "other rows; if that is a total, delete its row or give "
                f"{self._missing_option(column, total)}",
                Doubt.TOTALS,
            )

    def _code_notice(self, column: int, code: float, others: _ValueRange) -> Notice:
        figures = ""
        if self._whole:
            count = self._suspects[column][code]
            rows = "1 row" if count == 1 else f"{count:,} rows"
            figures = f" ({others.low:.6g} to {others.high:.6g}), in {rows}"
        return Notice(
            f"column {self._columns[column]!r} holds {_spelled(code)}, far outside its other "
            f'values{figures}; if that means "missing", give {self._missing_option(column, code)}',
            Doubt.FAULT_CODES,
        )

    def _missing_option(self, column: int, value: float) -> str:
        """Return the --missing for one column, since another may really hold the same value."""
        if len(self._columns) == 1:
            return f"--missing {_spelled(value)}"
        return f"--missing {shlex.quote(f'{self._columns[column]}={_spelled(value)}')}"

    def _infinity(self, values: Floats, locate: Locator) -> SourceError:
        row, column = np.argwhere(np.isinf(values))[0]
        return SourceError(
            f"{locate(int(row))}, column {self._columns[column]!r}: the value is infinite; "
            f'correct it, or give --missing {values[row, column]} if it means "missing"'
        )


def _spelled(value: float) -> str:
    """Return the shortest digits that --missing will match with this value."""
    if value.is_integer() and abs(value) < 2.0**64:
        return str(int(value))
    with np.errstate(over="ignore"):
        narrow = np.float32(value)
    return str(narrow) if value in missing_values([str(narrow)], ".") else repr(value)


def _greatest_is_sum(cells: Floats) -> bool:
    """Say if the greatest cell is the sum of all the far smaller ones, or of a run beside it."""
    cells = cells[~np.isnan(cells)]
    place = int(np.argmax(cells))
    total = cells[place]
    if total <= 1000 and total % 1 == 0:
        return False  # Small whole numbers add up to one another by chance.
    is_small = np.abs(cells) < total / 4
    edges = np.concatenate([[-1], np.flatnonzero(~is_small), [len(cells)]])
    at = int(np.searchsorted(edges, place))
    run_before, run_after = cells[edges[at - 1] + 1 : place], cells[place + 1 : edges[at + 1]]
    return any(
        np.count_nonzero(terms) >= _FEWEST_TERMS and abs(terms.sum() / total - 1) < _SUM_TOLERANCE
        for terms in (cells[is_small], run_before, run_after)
    )


def _inner_ranges(rows: Floats) -> tuple[Floats, Floats]:
    """Return each column's least and greatest values, but for `_CODES` different ones each end."""
    ordered = np.sort(rows.T)
    ranks = np.cumsum(ordered > np.roll(ordered, 1, axis=1), axis=1)
    inner = (ranks >= _CODES) & (ranks <= ranks[:, -1:] - _CODES) & ~np.isnan(ordered)
    low = ordered.min(axis=1, where=inner, initial=np.inf)
    return low, ordered.max(axis=1, where=inner, initial=-np.inf)


def _fault_codes(
    suspects: Counter[float], ordinary: _ValueRange, rows: int
) -> tuple[list[float], _ValueRange]:
    """Return the suspects that are fault codes, and the range of the column's other values.

    One code may hide another, so it first tries setting aside the most suspects at each end.
    """
    outside = [value for value in suspects if not ordinary.low <= value <= ordinary.high]
    values = sorted({*outside, *ordinary.ends})
    sentinels = {value for value, known in zip(values, _is_sentinel(values), strict=True) if known}
    if not sentinels and all(suspects[value] <= 1 for value in values):
        return [], ordinary
    for below, above in sorted(product(range(_CODES + 1), repeat=2), key=sum, reverse=True):
        kept = values[below : max(len(values) - above, 0)]
        if len(kept) < 2 or not set(ordinary.ends) <= set(kept):
            continue
        others = _ValueRange.of(kept)
        is_measurement = bool(ordinary.ends) or len(kept) >= _FEWEST_VALUES
        aside = [value for value in values if value not in kept]
        codes = []
        for value in aside:
            if value in sentinels:
                limit = _limit_for_sentinel(value, suspects[value], others)
            else:
                limit = _limit_for_pile(suspects[value], rows) if is_measurement else math.inf
            if others.widths_outside(value) > limit:
                codes.append(value)
        # A lone outlier is no code, but neither does it hide one. A nearer value is ordinary.
        outliers = [value for value in aside if value not in codes]
        if codes and all(is_measurement and others.widths_outside(x) > 1 for x in outliers):
            levels = _levels(aside, sentinels, suspects, others, rows)
            return [code for code in codes if code not in levels], others
    return [], ordinary


def _stands_apart(value: float, others: _ValueRange, rounding: float) -> bool:
    """Say if a value is far from the others by other measures than the width of their range.

    That range says little when it is narrow, as in a calm hour or under coarse rounding.
    """
    nearest = others.low if value < others.low else others.high
    distance = abs(value - nearest)
    is_many_steps = distance > _FEWEST_STEPS_APART * min(rounding, others.high - others.low)
    return is_many_steps and distance > _LEAST_RELATIVE_DISTANCE * max(abs(value), abs(nearest))


def _limit_for_sentinel(value: float, count: int, others: _ValueRange) -> float:
    """Return how many widths of the others' range a sentinel must lie outside it, to be a code."""
    if count == 1:
        return 10
    return 0.05 if value < 0 <= others.low else 0.5


def _limit_for_pile(count: int, rows: int) -> float:
    """Return that limit for any other value. It must repeat, and a small pile lie further off."""
    if count <= 2:
        return 10 if count == 2 else math.inf
    if rows < _FEW_ROWS:
        return 3
    return 1 if rows >= _MANY_ROWS and count > rows * _LARGE_PILE_SHARE else 2


def _levels(
    aside: Sequence[float],
    sentinels: set[float],
    counts: Counter[float],
    others: _ValueRange,
    rows: int,
) -> set[float]:
    """Return those of the far values that the signal really takes.

    A code is written exactly, every time. A level is measured, so other values lie close to it.
    """
    measured = [value for value in aside if value not in sentinels]
    width = others.high - others.low
    levels = {one for one, other in product(measured, repeat=2) if 0 < abs(one - other) <= width}
    if counts[0.0] >= rows * _OFF_SHARE:
        levels.add(0.0)
    return levels


def _is_sentinel(values: Floats | Sequence[float]) -> Bools:
    with np.errstate(over="ignore"):
        return np.isin(np.asarray(values).astype(np.float32), _SENTINELS)
