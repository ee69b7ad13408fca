"""`corrwire describe`: what the reader makes of a source."""

from typing import Any

from rich.table import Table

from corrwire.cli.flags import AsJson, SourceName, with_flags
from corrwire.cli.terminal import console, plain, print_json, warn
from party.source_options import SourceOptions


@with_flags()
def describe(source: SourceName, options: SourceOptions, as_json: AsJson = False) -> None:
    """Show what is detected in a source: its format, header, key, columns and missing cells."""
    from party.sources.description import describe_source

    found = describe_source(source, options)
    if as_json:
        print_json(found)
    else:
        _show(found)
    warn(found["warnings"])


def _show(found: dict[str, Any]) -> None:
    """Print what was detected, and then a line for each column."""
    facts = dict(found["detected"])
    facts["rows"] = "endless" if found["rows"] is None else f"{found['rows']:,}"
    facts["key"] = "row order"
    if key := found["key"]:
        span = f", from {key['least']} to {key['greatest']}" if key["least"] is not None else ""
        facts["key"] = f"{', '.join(key['columns'])} ({key['kind']}{span})"
    if found["unused"]:
        facts["not used"] = ", ".join(found["unused"])
    summary = Table.grid(padding=(0, 2))
    summary.add_column(style="bold")
    summary.add_column(overflow="fold")
    for name, value in facts.items():
        summary.add_row(name, plain(value))
    columns = Table(box=None, padding=(0, 2, 0, 0))
    columns.add_column("column", overflow="fold")
    for heading in ("missing", "least", "mean", "greatest"):
        columns.add_column(heading, justify="right", overflow="fold")
    for column in found["columns"]:
        values = (column[name] for name in ("least", "mean", "greatest"))
        shown = ("-" if value is None else f"{value:.7g}" for value in values)
        columns.add_row(plain(column["name"]), f"{column['missing']:,}", *shown)
    console().print(summary, "", columns)
