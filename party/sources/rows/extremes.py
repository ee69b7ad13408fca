"""Watches each column's outermost values, for infinities, likely fault codes and totals."""

from collections import Counter
from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from protocol.arrays import Bools, Floats
from protocol.errors import SourceError
from protocol.wire.doubts import Doubt

_NINES = [10**digits - 1 for digits in range(2, 10)]
_NINES += [10**digits - 0.1**places for digits in range(2, 6) for places in range(1, 8 - digits)]
_OTHERS = [200, 888, 8888, 7777, 999.25, 32767, 32768, 65535, 2**31 - 1, 2**31, 2**32 - 1]
_HUGE = [1e20, 1e30, 1e35, 1e36, 1e37, 1e38, 9.96921e36, 3.4028235e38]
# Compared as float32, since that is how many files hold them.
_USUAL = np.array([sign * v for v in _NINES + _OTHERS + _HUGE for sign in (1, -1)], np.float32)
# So many different values at each end of a column may be codes.
_CODES = 3
# A column with fewer values, codes aside, is one of categories, where any may lie far off.
_FEWEST_VALUES = 5


class Extremes:
    """Watches one pass. A part's warnings give no figures, so that all parts give the same."""

    def __init__(self, columns: Sequence[str], whole: bool = True) -> None:
        self._whole = whole
        self._columns, self._rows = columns, 0
        # The range of each column without its suspects, which are counted by value.
        self._low, self._high = np.full(len(columns), np.inf), np.full(len(columns), -np.inf)
        self._suspects: dict[int, Counter[float]] = {}
        self._total: tuple[str, float] | None = None

    def add(self, values: Floats, place: Callable[[int], str] | None = None) -> None:
        """Refuses an infinity, if it can say where that is."""
        if not len(values):
            return
        first, self._rows = not self._rows, self._rows + len(values)
        if values.shape[1] <= 16:  # NumPy is slow to reduce across a few long columns at once.
            values = np.asfortranarray(values)
        low, high = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
        if place is not None and (np.isinf(low) | np.isinf(high)).any():
            row, column = np.argwhere(np.isinf(values))[0]
            raise SourceError(
                f"{place(int(row))}, column {self._columns[column]!r}: the value is infinite; "
                f'correct it, or give --missing {values[row, column]} if it means "missing"'
            )
        # Only a column whose ends lie far from the inner values of a few rows is looked into.
        inner_low, inner_high = _inner(values[:: min(len(values) // 64 + 1, 251)])
        with np.errstate(invalid="ignore", over="ignore"):
            near = np.maximum(inner_low - low, high - inner_high) < inner_high - inner_low
        for column in np.flatnonzero((~near | _is_usual(low) | _is_usual(high)) & (low <= high)):
            cells = values[:, column]
            if (
                first
                and not self._total
                and high[column] > 3 * abs(inner_high[column])
                and _is_sum(cells)
            ):
                self._total = self._columns[int(column)], float(high[column])
            bounds = [inner_low[column], inner_high[column]]
            if bounds[0] <= bounds[1]:
                cells = cells[(cells < bounds[0]) | (cells > bounds[1])]
            found, counts = np.unique(cells, return_counts=True)
            ends = np.flatnonzero(~np.isnan(found))
            rest, ends = ends[_CODES:-_CODES], np.union1d(ends[:_CODES], ends[-_CODES:])
            suspects = self._suspects.setdefault(int(column), Counter())
            suspects.update(dict(zip(found[ends].tolist(), counts[ends].tolist(), strict=True)))
            others = [*found[rest[:1]], *found[rest[-1:]], *bounds * bool(bounds[0] <= bounds[1])]
            low[column], high[column] = min(others, default=np.inf), max(others, default=-np.inf)
            if len(suspects) > 8 * _CODES:
                for value in sorted(suspects)[_CODES:-_CODES]:
                    low[column], high[column] = min(low[column], value), max(high[column], value)
                    del suspects[value]
        self._low, self._high = np.fmin(self._low, low), np.fmax(self._high, high)

    @property
    def warnings(self) -> list[str]:
        found = []
        if self._total:
            found.append(
                Doubt.TOTALS.warning(
                    "column {0!r} holds {1:.15g}, which is the sum of other rows; if that is a "
                    "total, delete its row or give --missing {1:.15g}".format(*self._total)
                )
            )
        for column, suspects in sorted(self._suspects.items()):
            ends = float(self._low[column]), float(self._high[column])
            codes, low, high = _codes(suspects, self._rows, *ends)
            for value in codes:
                count = suspects[value]
                text = f"{value:.10g}" if value % 1 == 0 and abs(value) < 1e10 else f"{value:.7g}"
                figures = f" ({low:.6g} to {high:.6g}), in {count:,} row{'s' * (count > 1)}"
                found.append(
                    Doubt.FAULT_CODES.warning(
                        f"column {self._columns[column]!r} holds {text}, far outside its other "
                        f'values{figures * self._whole}; if that means "missing", '
                        f"give --missing {text}"
                    )
                )
        return found


def _is_sum(cells: Floats) -> bool:
    """Whether the greatest cell is the sum of all the far smaller ones, or of a run beside it."""
    cells = cells[~np.isnan(cells)]
    place = int(np.argmax(cells))
    small = np.abs(cells) < cells[place] / 4
    edges = np.concatenate([[-1], np.flatnonzero(~small), [len(cells)]])
    at = int(np.searchsorted(edges, place))
    runs = cells[small], cells[edges[at - 1] + 1 : place], cells[place + 1 : edges[at + 1]]
    # Small whole numbers add up to one another by chance.
    exact = cells[place] > 1000 or cells[place] % 1 > 0
    return bool(exact) and any(
        np.count_nonzero(run) >= 6 and abs(run.sum() / cells[place] - 1) < 2e-5 for run in runs
    )


def _inner(rows: Floats) -> tuple[Floats, Floats]:
    """Each column's least and greatest values but for `_CODES` different ones at each end."""
    ordered = np.sort(rows.T)
    ranks = np.cumsum(ordered > np.roll(ordered, 1, axis=1), axis=1)
    inner = (ranks >= _CODES) & (ranks <= ranks[:, -1:] - _CODES) & ~np.isnan(ordered)
    return ordered.min(axis=1, where=inner, initial=np.inf), ordered.max(
        axis=1, where=inner, initial=-np.inf
    )


def _codes(
    suspects: Counter[float], rows: int, low: float, high: float
) -> tuple[list[float], float, float]:
    """The most suspects that all lie far from the other values, and the range of those others."""
    values = sorted(
        {*(v for v in suspects if not low <= v <= high), *([low, high] * (low <= high))}
    )
    usual = dict(zip(values, _is_usual(np.array(values)).tolist(), strict=True))
    if not any(usual[value] or suspects[value] > 1 for value in values):
        return [], low, high
    for below, above in sorted(product(range(_CODES + 1), repeat=2), key=sum, reverse=True):
        rest = values[below : len(values) - above] if below + above < len(values) else []
        if len(rest) < 2 or (low <= high and not rest[0] <= low <= high <= rest[-1]):
            continue
        codes, varied = [], low <= high or len(rest) >= _FEWEST_VALUES
        for value in [*values[:below], *values[len(values) - above :]]:
            spans = max(rest[0] - value, value - rest[-1]) / (rest[-1] - rest[0])
            count = suspects[value]
            if usual[value]:
                # One such value must be very far off; a pile less so; and a negative pile under
                # values that never are, hardly at all.
                far = spans > (10 if count == 1 else 0.05 if value < 0 <= rest[0] else 0.5)
            else:
                # Any other value must be a pile, and the smaller that is, the further off.
                least = 10 if count == 2 else 1 if count > rows / 500 else 2
                far = varied and count > 1 and spans > least
            if far:
                codes.append(value)
            elif spans <= 1 or not varied:
                break  # A lone outlier is no code, but neither does it hide one.
        else:
            if codes:
                return codes, rest[0], rest[-1]
    return [], low, high


def _is_usual(values: Floats) -> Bools:
    with np.errstate(over="ignore"):
        return np.isin(values.astype(np.float32), _USUAL)
