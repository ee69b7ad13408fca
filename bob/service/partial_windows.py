"""Says so when a result is about only a part of its window."""

import numpy as np

from bob.result import Result
from protocol.wire.header import Header

# A result over less than this share of its window gets a warning.
_NEARLY_WHOLE = 0.95


def rows_in_window(header: Header) -> int | None:
    """Return the rows that a whole window would have, or None if the message has no window.

    If her times are uneven, nothing tells how many that is, so it is the number that she has.
    """
    window, keys = header.window, header.keys
    if window is None or header.target != "sample":
        return None
    left_out = sum(header.filters.left_out) if header.filters else 0
    if not window.timed:
        return window.size - left_out
    if keys is None:
        return None
    is_regular = keys.grid is not None and 1 < keys.grid.length <= 2 * keys.count
    if keys.grid is None or not is_regular:
        return keys.count
    return max(window.size // keys.grid.step - left_out, keys.count)


def partial_warnings(result: Result, window_rows: int) -> list[str]:
    """Return a warning if any pair's rows in common fall well short of the window's."""
    if result.overlap is None or np.isnan(result.overlap).all():
        return []
    fewest, most = int(np.nanmin(result.overlap)), int(np.nanmax(result.overlap))
    if fewest >= _NEARLY_WHOLE * window_rows:
        return []
    count = f"{fewest:,}" if fewest == most else f"as few as {fewest:,}"
    return [
        f"the result is over only part of the window: both sides have {count} of its "
        f"{window_rows:,} rows [partial-window]"
    ]
