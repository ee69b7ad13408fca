"""Compares what the readers' tests read with what version 0.2.0 read from the same input.

`readings-2.json` lists, for each test, every source that it read whole: a digest of the rows, a
digest of the keys and the kinds of warning, or else the kind of error. Edit an entry only when
0.2.0's reading was wrong, and say so in the commit. A test that has no entry is not compared.
"""

import hashlib
import json
import re
from pathlib import Path

import numpy as np

READINGS_FILE = Path(__file__).with_name("readings-2.json")
LONGEST_TEST_NAME = 110

# A warning that ends with a tag, such as [time-zone], is of that kind. The others go by a phrase.
UNTAGGED_KINDS = {
    "empty rows are skipped": "empty-rows",
    "is not UTF-8": "encoding",
    "read as two columns": "separator",
    "give --header": "header",
    "name it with --columns": "column-left-out",
    "rows with no key": "no-key",
    "--sheet": "sheet",
    "--key-rules 1": "key-rules",
    "follows summer time": "summer-time",
}

# What the running test has read so far.
readings = []


def note_rows(rows):
    kinds = sorted(map(kind_of_warning, rows.warnings.splitlines()))
    count, width = rows.values.shape
    keys = "none" if rows.keys is None else digest(repr(rows.keys).encode())
    values = digest(repr(tuple(rows.columns)).encode() + canonical_bytes(rows.values))
    readings.append(
        f"rows {count}x{width} {values}; keys {keys}; warnings {' '.join(kinds) or '-'}"
    )


def note_error(error):
    readings.append(f"error {type(error).__name__}")


def kind_of_warning(text):
    if tag := re.search(r"\[([a-z-]+)\]$", text):
        return tag[1]
    return next((kind for phrase, kind in UNTAGGED_KINDS.items() if phrase in text), "other")


def canonical_bytes(values):
    """The values to 12 digits, since the last bits of a mean depend on the order of its sum."""
    fractions, exponents = np.frexp(np.nan_to_num(values, nan=-1e300))
    return fractions.round(12).astype("<f8").tobytes() + exponents.astype("<i4").tobytes()


def digest(data):
    return hashlib.sha256(data).hexdigest()[:10]


def entry_name(node):
    """The test's file and name. Some names hold a whole table, and are cut short."""
    name = f"{node.path.name}::{node.name}"
    if len(name) <= LONGEST_TEST_NAME:
        return name
    return f"{name[:LONGEST_TEST_NAME]}...{digest(name.encode())}"


def load():
    return json.loads(READINGS_FILE.read_text())
