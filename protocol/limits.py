"""Caps on what a message may claim, checked before anything is allocated for it."""

MAX_MESSAGE_BYTES = 1 << 18
MAX_COLUMNS = 4096
MAX_JOINT_COLUMNS = 128
MAX_SEED = (1 << 64) - 1
MAX_ROWS = 1 << 62
MAX_POOLED_MESSAGES = 1024
# Buckets in a fold; those times Alice's columns; and all the buckets that Bob holds at once.
MAX_WIDTH = 1 << 22
MAX_MESSAGE_CELLS = 1 << 24
MAX_FOLD_CELLS = 1 << 29
# Rows times columns that Bob holds in memory to search over lags.
MAX_LAG_CELLS = 1 << 26
# A file bounds the work that a window can ask for, and a generated stream does not.
MAX_SYNTHETIC_WINDOW = 1 << 26
