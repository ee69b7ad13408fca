"""The commands that need no service: encode, estimate and inspect."""

from pathlib import Path
from typing import Annotated

import typer

from bob.options import EstimateOptions
from bob.wording import spelled_filters
from corrwire.cli.files import check_output, read_message, refuse_glob, write_message
from corrwire.cli.flags import AsJson, SourceName, with_flags
from corrwire.cli.tables import show_facts, show_ledger, show_result
from corrwire.cli.terminal import print_json, progress_bar, warn
from party.source_options import SourceOptions
from party.workers import Workers
from protocol.errors import OptionError
from protocol.options import EncodeOptions


@with_flags()
def encode(
    source: SourceName,
    output: Annotated[
        str,
        typer.Option("--output", "-o", metavar="FILE", help="The message's file, or -. Required."),
    ],
    reading: SourceOptions,
    options: EncodeOptions,
    workers: Workers,
    as_json: AsJson = False,
) -> None:
    """Write Alice's message about her columns."""
    from alice import encoding
    from corrwire.cli.advice import Adviser
    from party.sources import open_source

    check_output(output, source)
    with progress_bar() as progress:
        opened = open_source(source, reading, "alice")
        adviser = Adviser(opened, reading, not as_json and output != "-")
        encoded = encoding.encode(opened, options, workers=workers, progress=progress)
    write_message(output, encoded.message)
    warn(encoded.warnings)
    if output == "-":
        return
    facts = {"columns": list(encoded.columns), "rows": encoded.rows}
    if as_json:
        print_json(facts | {"bits": encoded.bits, "warnings": encoded.warnings})
    else:
        show_facts(facts)
        show_ledger(encoded.bits)
    adviser.after_encode(encoded, options)


@with_flags()
def estimate(
    source: SourceName,
    messages: Annotated[
        list[str],
        typer.Argument(metavar="MESSAGE...", help="Alice's messages. Several are pooled."),
    ],
    reading: SourceOptions,
    options: EstimateOptions,
    workers: Workers,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the result in this .png, .svg or .pdf file."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Estimate every correlation between Alice's columns and Bob's, with intervals."""
    from bob import estimating
    from corrwire.cli.advice import Adviser
    from party.sources import open_source

    if [source, *messages].count("-") > 1:
        raise OptionError("standard input can carry the source or one message, and not both")
    if plot is not None:
        check_output(str(plot), source, *messages)
    received = [read_message(name) for name in messages]
    if options.profile is None:
        refuse_glob(source, messages, received)
    with progress_bar() as progress:
        opened = open_source(source, reading, "bob")
        adviser = Adviser(opened, reading, not as_json)
        result = estimating.estimate(
            opened, received, **dict(options), workers=workers, progress=progress
        )
    answer = result.to_dict()
    if as_json:
        print_json(answer)
    else:
        show_result(answer)
    warn(result.warnings)
    adviser.after_estimate(answer, named=options.alice_columns is not None)
    if plot is not None:
        from corrwire.plots import save_plot

        save_plot(result, plot)


def inspect(
    message: Annotated[str, typer.Argument(metavar="MESSAGE", help="A message's file, or -.")],
    profile: Annotated[
        str | None, typer.Option(metavar="TEXT", help="The profile of a lean frame.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show what a message says of itself, and where its bits go."""
    from protocol.message import describe
    from protocol.wire.constants import ROW_MODULUS

    facts = describe(read_message(message), profile)
    if as_json:
        print_json(facts)
        return
    count = facts["row_count"]
    if count and count["large"]:
        facts["rows"] = f"{count['residue']:,} plus a multiple of {ROW_MODULUS:,}"
    if facts["filters"]:
        facts["filters"] = spelled_filters(facts["filters"])
    shown_otherwise = ("bits", "bytes", "row_count")
    show_facts({name: value for name, value in facts.items() if name not in shown_otherwise})
    show_ledger(facts["bits"])
