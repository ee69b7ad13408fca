"""Times in a format that the user states, in the codes of `strptime`."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from party.sources.cells.times import Clocks

# The digits that each code for a number takes.
CODE_WIDTHS = {"Y": 4, "y": 2, "m": 2, "d": 2, "j": 3, "H": 2, "I": 2, "M": 2, "S": 2}

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


def joined_cells(columns: Sequence[pa.Array], time_format: str) -> pa.Array:
    """Join each row's trimmed cells with one space.

    A column of numbers has lost its leading zeros, and `strptime` would read 130 under %H%M as
    13:00. So where a column's part of the format is all such codes, its zeros are put back.
    """
    parts = time_format.split()
    if len(parts) == len(columns):
        columns = [_zero_padded(cells, part) for cells, part in zip(columns, parts, strict=True)]
    return pc.binary_join_element_wise(*columns, " ")


def _zero_padded(cells: pa.Array, part: str) -> pa.Array:
    if not re.fullmatch(f"(?:%[{''.join(CODE_WIDTHS)}]){{2,}}", part):
        return cells
    width = sum(CODE_WIDTHS[code] for code in part[1::2])
    return pc.if_else(pc.ascii_is_decimal(cells), pc.utf8_lpad(cells, width, "0"), cells)


def formatted_clocks(cells: pa.Array, time_format: str) -> Clocks:
    """Read text by the format. Arrow's own `strptime` would take 30 February for 1 March."""
    coded = cells.dictionary_encode()
    times = [_parsed(text, time_format) for text in coded.dictionary.to_pylist()]
    values = [_microseconds(time) if time else 0 for time in times]
    real = [time is not None for time in times]
    local = [time is not None and time.tzinfo is None for time in times]
    codes = np.asarray(coded.indices)
    return Clocks(
        np.array(values, np.int64)[codes], np.array(real, bool)[codes], np.array(local, bool)[codes]
    )


def _parsed(text: str, time_format: str) -> datetime | None:
    try:
        return datetime.strptime(text, time_format)
    except (ValueError, re.error):  # The second is for a format that has a code twice.
        return None


def _microseconds(time: datetime) -> int:
    return (time.replace(tzinfo=time.tzinfo or UTC) - _EPOCH) // _MICROSECOND
