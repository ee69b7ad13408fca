"""Alice's side of the filters: from her options and her rows to the header's field."""

import re
from dataclasses import replace
from fractions import Fraction

import numpy as np

from party.held_rows import FilteredSource, HeldRows, filter_limit
from party.sources.base import NoRowsError, Source
from party.sources.clock import Clock
from protocol.errors import OptionError, SourceError
from protocol.filtering import cosines_in
from protocol.mixing.keyset import KeySet
from protocol.options import EncodeOptions, flag
from protocol.ranges import band_ends
from protocol.wire.constants import ROW_MODULUS
from protocol.wire.filters import Filters, Focus, sendable
from protocol.wire.rows import Grid, Keys, Window

# Both sides use the value that is sent, so the ends of a band need few digits.
_BAND_TOLERANCE = 1e-5
_LEAST_COSINES = 4
_LEAST_FILTERED_ROWS = 16
_NO_ORDER = "needs rows in order, or keys on a regular grid"


def asked_filters(options: EncodeOptions, clock: Clock, timed: bool) -> Filters | None:
    """Return the filters as far as they are known before any row is read.

    Until then, the focus is only a stand-in.
    """
    ends = band_ends(options.bandpass) if options.bandpass else (None, None)
    low, high = (end and sendable(end.value, _BAND_TOLERANCE) for end in ends)
    if not (clock.rate or timed) and any(end and end.in_hertz for end in ends):
        raise OptionError(
            f"--bandpass {options.bandpass} needs the rate; give --rate, or a --key that is a time"
        )
    filters = Filters(
        diff=bool(options.diff),
        whiten=bool(options.whiten),
        low=low,
        high=high,
        ranks=bool(options.ranks),
        focus=Focus(before=1 if options.diff else 0, after=0) if options.focus else None,
    )
    # A file's own rate is sent only if a band needs it: Bob's file will state it too.
    if not timed and (filters.has_bandpass or (clock.stated and options.compat != 1)):
        filters = replace(filters, rate=clock.exact_rate)
    return None if filters == Filters() else filters


def filter_source(
    source: Source, filters: Filters, options: EncodeOptions, window: Window | None
) -> tuple[FilteredSource, Filters]:
    """Filter a source. Return the rows to be coded, and the filters with their true focus."""
    name = flag(options.filters[0])
    if source.endless:
        raise OptionError(f"{name} needs a finite table; give this stream rows=N, or use --window")
    if filters.ordered and source.key_kind == "text":
        raise OptionError(f"{name} {_NO_ORDER}, and these keys have no order; leave out --key")
    check = filter_limit(len(source.columns), OptionError)
    held = HeldRows.as_read(source, check)
    if not len(held.values):
        raise NoRowsError("the source has no rows")
    if filters.ordered and len(held.values) < _least_rows(filters):
        raise SourceError(f"{name} needs {_least_rows(filters)} rows; there are too few")
    keys = held.seen.described(source.key_kind == "time") if source.key_kind else None
    if keys and keys.grid:
        check(keys.grid.length)
        held = HeldRows.placed([held.rows()], len(source.columns), keys.grid)
    elif keys and filters.ordered:
        raise OptionError(f"{name} {_NO_ORDER}; put these on one with --every on both sides")
    rows = len(held.values)
    whole = window.size // held.grid.step if window and window.timed and held.grid else rows
    _check_band(filters, keys, rows, whole, options)
    if options.focus:
        focus = _focus(options.focus, source, held, first=int(filters.diff))
        filters = replace(filters, focus=focus)
    held.filter(filters, keys, source.columns)
    notes = _lost_changes(keys, held) if filters.diff else []
    kept = held.widened(-filters.left_out.before, -filters.left_out.after)
    if kept.present.sum() < 2:
        raise SourceError(f"{name} leaves fewer than two rows to compare")
    if kept.grid and not _implies(kept, kept.grid):
        # Bob finds the filters' rows from the header's grid, so empty rows have to mark it out.
        held.present[:] = True
    return FilteredSource(source, held, filters.left_out, notes), filters


def _least_rows(filters: Filters) -> int:
    """Return how many rows these filters need."""
    if filters.whiten or filters.has_bandpass:
        return _LEAST_FILTERED_ROWS
    return 3 if filters.diff else 2


def _check_band(
    filters: Filters, keys: Keys | None, rows: int, whole: int, options: EncodeOptions
) -> None:
    """Raise if the band is above half the rate, or too narrow for the rows.

    A window of time that is only partly filled has fewer `rows` than a `whole` one.
    """
    band, rate = filters.band(keys), filters.rate_with(keys)
    if not band.low < band.high <= Fraction(1, 2):
        most = f"{float(rate) / 2:g} Hz" if rate else "0.5 cycles per row; for Hz, give --rate"
        raise OptionError(
            f"--bandpass {options.bandpass} reaches above half the rate, which is {most}"
        )
    # A service holds its windows back for a fault in the options, and skips one for its own.
    for count, error in ((whole, OptionError), (rows, SourceError)):
        if filters.has_bandpass and len(cosines_in(band, count - filters.diff)) < _LEAST_COSINES:
            raise error(
                f"--bandpass {options.bandpass} is too narrow for {count:,} rows to resolve; "
                "widen it, or use more rows"
            )


def _focus(text: str, source: Source, held: HeldRows, first: int) -> Focus:
    """Turn --focus into rows left out at each end. It starts no earlier than row `first`."""
    rows = len(held.values)
    grid = held.grid or Grid(0, 1, rows)

    def first_row_from(end: str) -> int:
        row = (_bound(end, source) - grid.start + grid.step - 1) // grid.step
        return min(max(row, first), rows)

    start_text, stop_text = text.split("..")
    start = first_row_from(start_text) if start_text else first
    stop = first_row_from(stop_text) if stop_text else rows
    if stop - start < 2:
        raise SourceError(f"--focus {text} holds fewer than two of the {rows:,} rows")
    return Focus(start, rows - stop, 0 if held.grid else (stop - start) // ROW_MODULUS)


def _bound(text: str, source: Source) -> int:
    """Parse one end of --focus, as a time, a key or a row's number."""
    if source.key_kind == "time":
        return source.clock.time_of(text)
    if not re.fullmatch(r"[+-]?[0-9]{1,19}" if source.key_kind else r"[0-9]{1,19}", text):
        counts = "is in whole keys" if source.key_kind else "counts rows from 0"
        raise OptionError(f"--focus {counts} here, so it cannot have {text!r}")
    return int(text)


def _lost_changes(keys: Keys | None, held: HeldRows) -> list[str]:
    """Return a warning if --diff has left fewer than half of the rows."""
    changes = int(held.present[1:].sum())
    if keys is None or 2 * changes >= keys.count - 1:
        return []
    return [
        f"only {changes:,} of the {keys.count:,} rows come one step of the grid after another, and "
        "--diff has no change for the rest; if the keys are uneven, use --every on both sides"
    ]


def _implies(held: HeldRows, grid: Grid) -> bool:
    """Return whether the rows that are present would be described as lying on just this grid."""
    keys = KeySet()
    keys.add(grid.start + grid.step * np.flatnonzero(held.present))
    return keys.described(timed=False).grid == grid
