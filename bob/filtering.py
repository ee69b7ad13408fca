"""Bob's side of the filters: do to his columns what the message says that Alice did to hers."""

import math
from collections.abc import Sequence
from dataclasses import replace

from bob.key_doubts import MatchCount, few_matches, key_doubts
from bob.matching import check_source
from party.held_rows import FilteredSource, HeldRows, filter_limit
from party.sources.base import Source
from party.sources.clock import Clock
from protocol.errors import LimitError, MismatchError
from protocol.wire.filters import Filters
from protocol.wire.header import Header

# Two clocks that are this close are taken to have one rate.
_RATE_TOLERANCE = 1e-6


def filter_source(source: Source, header: Header, filters: Filters) -> FilteredSource:
    """Filter Bob's rows, and return those that are to be compared.

    On a grid he filters just the span that she did, so that their ends are treated alike.
    """
    check = filter_limit(len(source.columns), LimitError)
    keys = header.keys
    # The header counts the rows that are compared, and Bob reads those that are left out too.
    read = replace(header, rows=header.rows and header.rows.plus(sum(filters.left_out)))
    check_source(read, source)
    notes: list[str] = []
    if keys and keys.grid:
        grid = keys.grid.widened(*filters.left_out).checked()
        check(grid.length)
        held = HeldRows.placed(source.chunks(), len(source.columns), grid)
        if not held.present.any():
            raise MismatchError(
                f"no overlap: none of Bob's {held.seen.count:,} keys is among Alice's; check "
                "that both sides name the same key, in the same range and time zone, or use --every"
            )
        # His keys that are off her grid will not reach the fold, which would raise these doubts.
        hers = replace(keys, grid=grid, count=keys.count * grid.length // keys.grid.length)
        matches = int(held.present.sum())
        notes += key_doubts(hers, held.seen)
        notes += few_matches(hers, MatchCount(matches, matches), held.seen)
    else:
        held = HeldRows.as_read(source, check)
        read.check_count(len(held.values))
        least_compared = 2 if filters.ordered else 0
        if len(held.values) < sum(filters.left_out) + least_compared:
            raise MismatchError("Bob's rows end before the rows that Alice's message focuses on")
    held.filter(filters, keys, source.columns)
    return FilteredSource(source, held, filters.left_out, notes)


def shared_rate(headers: Sequence[Header], clock: Clock) -> float | None:
    """Return the rows a second, from whichever side knows it. Raise if they disagree."""
    clock.check_grid(headers[0].keys)
    told = [(header.filters or Filters()).rate_with(header.keys) for header in headers]
    rates = [float(rate) for rate in (*told, clock.rate) if rate]
    if rates and not math.isclose(min(rates), max(rates), rel_tol=_RATE_TOLERANCE):
        raise MismatchError(
            f"the rates differ: one side or message has {min(rates):.9g} rows a second, and "
            f"another {max(rates):.9g}; resample one, or correct --rate"
        )
    return rates[0] if rates else None
