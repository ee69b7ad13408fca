"""Caps on the paper's schemes. A decoder checks each before it allocates or reads for it."""

from protocol.errors import LimitError

# Rounds times the columns (or independent directions) of Alice's.
MAX_INDICES = 1 << 18
# Indices times columns, where a dense matrix of weights is built from them.
MAX_WEIGHTS = 1 << 23
MAX_BLOCK = 1 << 20
# Indices times the block size: the rows that Bob must fetch.
MAX_FETCHED_ROWS = 1 << 24
MAX_FURTHEST_ROW = 1 << 40
# Columns that are coded together, by stopping sets or after a transform.
MAX_JOINT_COLUMNS = 64
# Values that Alice plans to scan in a stream of unknown length.
MAX_PLANNED_CELLS = 1 << 32


def most_rounds(slots: int, columns: int, block: int, dense: bool) -> int:
    """The most rounds of `slots` indices each that the limits allow."""
    indices = min(MAX_INDICES, MAX_FETCHED_ROWS // block)
    return (min(indices, MAX_WEIGHTS // columns) if dense else indices) // slots


def check_limit(value: int, most: int, what: str) -> int:
    if value > most:
        claimed = f"{value:,}" if value < 1 << 64 else f"about 2^{value.bit_length()}"
        raise LimitError(f"the message claims {claimed} {what}; the limit is {most:,}")
    return value
