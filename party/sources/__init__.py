"""Turns whatever a user names as SOURCE into chunks of numbers.

The data passes through the folders in this order. Each imports only from those before it.

1. `files` opens the bytes, and cuts text into blocks of lines.
2. `detect` looks at the first lines, and returns their `TableLayout`.
3. `formats` follows the layout, and gives a `Table` of raw cells.
4. `columns` looks at the first cells, and learns how each column spells numbers or times.
5. `keys` makes one key for each row.
6. `rows` puts all that was learnt in one `ReadPlan`, and gives a `Source` that follows it.

Everything is detected before the first row is given out, and nothing is guessed afterwards.
`cells` holds the parsers of numbers and times, which all the steps share.
"""

from party.sources.opening import check_columns, is_synthetic, open_source

__all__ = ["check_columns", "is_synthetic", "open_source"]
