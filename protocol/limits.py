"""Caps on what a message may claim, checked before anything is allocated for it."""

MAX_MESSAGE_BYTES = 1 << 18
MAX_COLUMNS = 4096
MAX_SEED = (1 << 64) - 1
MAX_ROWS = 1 << 62
# Buckets in a fold, and buckets times the vectors that share them.
MAX_WIDTH = 1 << 22
MAX_FOLD_CELLS = 1 << 28
