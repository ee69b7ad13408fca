"""What --from and --to mean: a range of rows without a key, and a range of keys with one."""

import math
import re
from typing import NamedTuple

import pyarrow as pa

from party.source_options import SourceOptions
from party.sources.cells.numbers import decimal_marks_of
from party.sources.cells.strptime import formatted_clocks
from party.sources.cells.text import CellError
from party.sources.cells.times import TimeFormat, time_of_option
from party.sources.keys.key import Key
from party.sources.rows.where import Clause, number_of_option
from protocol.errors import OptionError


class RowRange(NamedTuple):
    """The rows from `start` up to `stop`, counted from 0."""

    start: int = 0
    stop: int | None = None


def row_range(options: SourceOptions) -> RowRange:
    """Return the rows that --from and --to choose. With a key they choose by that, and not here."""
    if options.key is not None:
        return RowRange()
    for flag, text in (("--from", options.from_), ("--to", options.to)):
        if text is not None and not re.fullmatch(r"[0-9]{1,18}", text):
            raise OptionError(
                f"with no --key, {flag} counts rows from 0, so it cannot be {text!r}; "
                "name the column that it refers to with --key"
            )
    rows = RowRange(int(options.from_ or 0), None if options.to is None else int(options.to))
    if rows.stop is not None and rows.stop <= rows.start:
        raise OptionError(f"--to {rows.stop} leaves no rows; it is the first row that is not kept")
    return rows


def clauses_for_text_key(key: Key, options: SourceOptions) -> list[Clause]:
    """Turn --from and --to into conditions on the cells, since hashes have no order."""
    bounds = {">=": options.from_, "<": options.to}
    if key.only_column is None and any(bounds.values()):
        raise OptionError("--from and --to need a key with an order; use --where on a column")
    return [Clause(key.names[0], sign, text) for sign, text in bounds.items() if text is not None]


def key_bound(text: str | None, key: Key, zone: str | None, options: SourceOptions) -> int | None:
    """Read --from or --to as an integer key, or as a time in the key's own zone."""
    if text is None:
        return None
    name = ",".join(key.names)
    column = key.only_column
    if key.kind == "integer":
        if re.fullmatch(r"[+-]?[0-9]{1,19}", text):
            return int(text)
        return math.ceil(min(max(number_of_option(text, name), -(2.0**63)), 2.0**63))
    time = TimeFormat.for_options(column.time.order if column else options.date_order, zone)
    clocks = None
    try:
        if options.time_format is not None:
            clocks = formatted_clocks(pa.array([text]), options.time_format)
        elif column is not None and column.epoch is not None and decimal_marks_of(text):
            clocks = column.clocks(pa.array([text]))
        if clocks is not None and clocks.real[0]:
            return int(time.instants(clocks).earlier_or_error()[0])
    except CellError as error:
        raise OptionError(str(error)) from None
    return time_of_option(text, time, name)
