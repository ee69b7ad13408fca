"""Finds several series in one table, which --every would otherwise average together in silence."""

import shlex
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from itertools import combinations

import numpy as np
import pyarrow as pa

from party.sources.cells.hashing import hash_tuples
from party.sources.cells.text import trimmed
from party.sources.detect.records import is_value
from party.sources.keys.key_time import KeyPass
from party.sources.names import listed
from party.sources.notices import Notice
from party.sources.rows.plan import ReadPlan
from party.sources.table import Table
from protocol.errors import SourceError
from protocol.wire.doubts import Doubt

# A column that names the series stands near one end of a table.
_FIRST_COLUMNS, _LAST_COLUMNS = 24, 8
_SAMPLED_ROWS = 4000
_NAMED = 5
# Fewer repeated keys than this are a logger's slips.
_FEWEST_REPEATS = 3
# The column must tell apart the rows of this share of the repeated keys.
_TOLD_APART_SHARE = 0.9
# A series has at least so many rows. A reading differs between rows too, but seldom comes again.
_ROWS_PER_SERIES = 3
# Series come and go, so there may be so many times more of them than one key has rows.
_SERIES_PER_ROW_OF_KEY = 4

# The cells of one row, by column.
Row = dict[str, str]


def mixed_series_notice(table: Table, plan: ReadPlan) -> Notice | None:
    """Warn if --every averages rows whose keys are equal, and some column tells them apart."""
    # With --duplicates first or mean, the user has said what to do with repeated keys.
    if plan.key is None or plan.every is None or plan.options.duplicates in ("first", "mean"):
        return None
    ends = [*table.names.all[:_FIRST_COLUMNS], *table.names.all[-_LAST_COLUMNS:]]
    # The only column of numbers is the reading itself.
    not_series = {*plan.key.columns_read, *(plan.numbers if len(plan.numbers) == 1 else ())}
    names = [name for name in dict.fromkeys(ends) if name not in not_series]
    names = [name for name in names if not pa.types.is_nested(table.type_of(name))]
    if not names:
        return None
    groups = [rows for rows in _rows_of_some_keys(table, plan, names) if len(rows) > 1]
    if len(groups) < _FEWEST_REPEATS:
        return None
    # A series may have its own height as well as its own name, and the name is the better advice.
    names.sort(key=lambda name: (name in plan.numbers, is_value(groups[0][0][name])))
    series_columns = _columns_that_tell_apart(names, groups)
    if not series_columns:
        return None
    first = groups[0][0]
    options = " ".join(f"--where {shlex.quote(f'{name}={first[name]}')}" for name in series_columns)
    columns = " with ".join(map(repr, series_columns))
    examples = listed(
        [" ".join(row[name] for name in series_columns) for row in groups[0][:_NAMED]]
    )
    return Notice(
        f"{table.label}: its keys repeat, and {columns} tells the rows apart ({examples}), so "
        f"--every takes the mean of different series; choose one, as with {options}, or give "
        "--duplicates mean if that is meant",
        Doubt.MIXED_SERIES,
    )


def _rows_of_some_keys(table: Table, plan: ReadPlan, names: Sequence[str]) -> list[list[Row]]:
    """Return all the rows of a sample of the keys, wherever in the table those rows lie.

    A key is in the sample if its hash is below a limit, which is lowered as the sample fills.
    """
    rows_by_hash: dict[int, list[Row]] = defaultdict(list)
    limit = 2**64 - 1
    seen = KeyPass()
    # Only the start of a long pipe can be read again, and that has to do.
    with suppress(SourceError):
        for whole in table.raw_batches(list(dict.fromkeys([*names, *plan.selectors]))):
            batch, keys, _ = plan.select(whole, seen)
            hashes = hash_tuples([np.ascontiguousarray(keys)]).view(np.uint64)
            held = [key for key, rows in rows_by_hash.items() for _ in rows]
            every = np.concatenate([np.array(held, np.uint64), hashes[hashes <= limit]])
            if len(every) > _SAMPLED_ROWS:
                limit = int(np.partition(every, _SAMPLED_ROWS)[_SAMPLED_ROWS]) - 1
                for key in [key for key in rows_by_hash if key > limit]:
                    del rows_by_hash[key]
            batch = batch.keep(hashes <= limit)
            columns = [trimmed(batch.columns[name].cast(pa.string())).to_pylist() for name in names]
            for key, *cells in zip(hashes[hashes <= limit].tolist(), *columns, strict=True):
                rows_by_hash[key].append(dict(zip(names, cells, strict=True)))
    return list(rows_by_hash.values())


def _columns_that_tell_apart(names: Sequence[str], groups: Sequence[Sequence[Row]]) -> list[str]:
    """Return one column that tells each key's rows apart, or two such as a site and a quantity."""
    labels = [name for name in names if _has_few_values(name, groups)]
    for columns in [*combinations(labels, 1), *combinations(labels, 2)]:
        told_apart = sum(
            len({tuple(row[name] for name in columns) for row in rows}) == len(rows)
            for rows in groups
        )
        if told_apart >= _TOLD_APART_SHARE * len(groups):
            return list(columns)
    return []


def _has_few_values(name: str, groups: Sequence[Sequence[Row]]) -> bool:
    values = {row[name] for rows in groups for row in rows}
    rows = sum(map(len, groups))
    most_at_once = max(map(len, groups))
    return len(values) <= min(rows / _ROWS_PER_SERIES, _SERIES_PER_ROW_OF_KEY * most_at_once)
