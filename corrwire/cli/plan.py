"""`corrwire plan`: the error that a budget gives, or the budget that an error needs."""

from typing import Annotated, Any

import typer

from corrwire.cli.flags import SOURCE_HELP, AsJson, with_flags
from corrwire.cli.tables import show_facts
from corrwire.cli.terminal import console, print_json, progress_bar, warn
from party.source_options import SourceOptions
from party.workers import Workers
from protocol.errors import OptionError
from protocol.options import EncodeOptions, flag


@with_flags()
def plan(
    reading: SourceOptions,
    options: EncodeOptions,
    workers: Workers,
    source: Annotated[str | None, typer.Argument(metavar="SOURCE", help=SOURCE_HELP)] = None,
    rows: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="In place of SOURCE: plan for any table of N rows. --columns is then a count.",
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show the worst-case error at each link's size, or the bytes that --error needs.

    With SOURCE, it is that of the very message that encode would write.
    """
    from alice import planning

    shape_given = rows is not None or (source is None and options.profile is not None)
    if (source is not None) == shape_given:
        raise OptionError("give either Alice's SOURCE, or --rows N to plan without any data")
    if shape_given:
        planned = planning.plan(rows, _column_count(reading), options)
        links = planning.errors_by_link(planned["rows"], planned["columns"], options)
        _show(planned | {"links": links}, as_json)
        return
    from corrwire.cli.advice import Adviser
    from party.sources import open_source

    with progress_bar() as progress:
        opened = open_source(source, reading, "alice")
        adviser = Adviser(opened, reading, not as_json)
        planned, warnings = planning.plan_source(opened, options, workers, progress, links=True)
    # How the bits are laid out is of no use in choosing a budget, and inspect shows it.
    _show(planned if as_json else planned | {"parameters": {}}, as_json)
    if planned["parameters"].get("covers_gaps") and not as_json:
        console().print("Rows that only one side has add to these errors, and more at a high r.")
    warn(warnings)
    adviser.after_plan(options)


def _column_count(reading: SourceOptions) -> int | None:
    """Return --columns as a count, and refuse any other option that is about a source."""
    given = reading.model_dump(exclude_none=True)
    count = given.pop("columns", [None])[-1]
    if given:
        raise OptionError(f"{flag(min(given))} is about a SOURCE; give one in place of --rows")
    try:
        return None if count is None else int(count)
    except ValueError:
        raise OptionError(f"with --rows, --columns is a count, not {count!r}") from None


def _show(planned: dict[str, Any], as_json: bool) -> None:
    """Print a plan, with a line for each error."""
    if as_json:
        print_json(planned)
        return
    errors, links = planned.pop("standard_error"), planned.pop("links")
    show_facts(
        planned
        | {f"standard error at r = {r}": error for r, error in errors.items()}
        | {f"worst error on {link}": error or "too few bytes" for link, error in links.items()}
    )
