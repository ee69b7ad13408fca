"""The command line. Commands import what they need when they run, so that `--help` is quick."""

import sys

import typer

from corrwire.cli import messages, services
from corrwire.cli.describe import describe
from corrwire.cli.reproduce import reproduce
from corrwire.cli.send import send
from corrwire.cli.terminal import complain
from protocol.errors import CorrwireError

app = typer.Typer(
    help="Correlations between two distant tables, from a few hundred bytes.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (messages.encode, messages.estimate, messages.inspect, messages.plan):
    app.command()(command)
app.command()(describe)
for command in (services.demo, send, services.bob, services.alice, reproduce):
    app.command()(command)


def main() -> None:
    try:
        app()
    except CorrwireError as error:
        complain("error", str(error))
        sys.exit(1)
