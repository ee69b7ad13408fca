"""Which columns are used when --columns names none."""

from collections.abc import Sequence

from party.sources.base import no_rows
from party.sources.columns.survey import Content, Survey
from party.sources.names import listed
from party.sources.notices import Notice
from protocol.errors import SourceError

# The first of these groups that has any column is used.
_PREFERRED: list[tuple[Content, ...]] = [("numbers",), ("truths",), ("quantities", "mixed units")]
# Labels like `10m` also have units, but few different values.
_FEWEST_MEASUREMENTS = 10


def default_columns(names: Sequence[str], survey: Survey) -> tuple[list[str], list[Notice]]:
    """Return the columns to use, and a notice for each other one that might have been expected."""
    contents: dict[str, Content] = {}
    reasons = {}
    for name in names:
        content = contents[name] = survey.content(name)
        if content == "blank":
            reasons[name] = "is empty"
        elif content == "some numbers":
            reasons[name] = "holds more words than numbers"
        elif content == "quantities" and _has_many_values(survey, name):
            contents[name] = "numbers"
        elif content == "mixed units" and _has_many_values(survey, name):
            reasons[name] = "mixes units"
    for group in _PREFERRED:
        if chosen := [name for name in names if contents[name] in group]:
            left_out = [name for name in reasons if name not in chosen]
            return chosen, [_left_out(name, reasons[name]) for name in left_out]
    raise _no_numeric_column(survey)


def _has_many_values(survey: Survey, name: str) -> bool:
    return len(survey.sample(name).unique()) >= _FEWEST_MEASUREMENTS


def _left_out(name: str, reason: str) -> Notice:
    return Notice(f"column {name!r} {reason}, so it is left out; to use it, name it with --columns")


def _no_numeric_column(survey: Survey) -> SourceError:
    table = survey.table
    if not any(batch.length for batch in table.raw_batches(table.names.all[:1])):
        return no_rows(table.label)
    return SourceError(
        f"{table.label} has no numeric column to correlate, leaving aside any key; its columns "
        f"are {listed(table.names.all)}. If those are wrong, set --separator or --header; "
        "to see why one is not numeric, name it with --columns"
    )
