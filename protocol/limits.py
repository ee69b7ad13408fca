"""Caps on what a message may claim, checked before anything is allocated for it."""

from protocol.errors import LimitError

MAX_MESSAGE_BYTES = 1 << 18
MAX_COLUMNS = 4096
MAX_SEED = (1 << 64) - 1
MAX_ROWS = 1 << 62
MAX_POOLED_MESSAGES = 1024
# Columns in a sample body's joint matrix.
MAX_JOINT_COLUMNS = 128
# Bands of one vector. A table is held if it fits the next two, and else kept as so many blocks.
MAX_BANDS = 32
MAX_HELD_ROWS = 1 << 20
MAX_HELD_CELLS = 1 << 22
MAX_SERIES_BLOCKS = 1 << 16
# All the buckets that Bob holds at once.
MAX_FOLD_CELLS = 1 << 29
# Rows times columns that Bob holds in memory to search over lags.
MAX_LAG_CELLS = 1 << 26
# What each side holds in memory to filter it.
MAX_FILTER_ROWS = 1 << 24
MAX_FILTER_CELLS = 1 << 26
# A file bounds the work that a window can ask for, and a generated stream does not.
MAX_SYNTHETIC_WINDOW = 1 << 26

# The paper's schemes. Rounds times the columns (or independent directions) of Alice's:
MAX_INDICES = 1 << 18
# Indices times columns, where a dense matrix of weights is built from them.
MAX_WEIGHTS = 1 << 23
MAX_BLOCK = 1 << 20
# Indices times the block size: the rows that Bob must fetch.
MAX_FETCHED_ROWS = 1 << 24
MAX_FURTHEST_ROW = 1 << 40
# Columns in a factor, or in stopping sets. A round's bits grow as their square.
MAX_FACTOR_COLUMNS = 64


def check_limit(value: int, most: int, what: str) -> int:
    """Return a value that a message claims, or raise if it is above the limit."""
    if value > most:
        claimed = f"{value:,}" if value < 1 << 64 else f"about 2^{value.bit_length()}"
        raise LimitError(f"the message claims {claimed} {what}; the limit is {most:,}")
    return value
