"""Every command, with its examples. Each imports what it needs when it runs, for a quick --help."""

from importlib import import_module
from typing import Annotated, Any, NamedTuple

import typer
from typer.core import TyperCommand

from corrwire import __version__
from corrwire.cli.files import glob_hint, shown
from corrwire.cli.help import write_help


class _Entry(NamedTuple):
    """The module that has a command's function, and the arguments of its examples."""

    module: str
    examples: list[str]


_COMMANDS = {
    "encode": _Entry(
        "messages",
        [
            "alice.csv -o message.bin",
            "alice.csv -o message.bin --key time --columns temp --bytes 51",
        ],
    ),
    "estimate": _Entry(
        "messages", ["bob.csv message.bin", "bob.csv message.bin --key time --alice-columns temp"]
    ),
    "plan": _Entry("plan", ["alice.csv", "alice.csv --error 0.01", "--rows 100000 --columns 4"]),
    "describe": _Entry("describe", ["alice.csv --key time"]),
    "inspect": _Entry("messages", ["message.bin"]),
    "demo": _Entry("services", [""]),
    "send": _Entry("send", ["alice.csv --bob http://127.0.0.1:8000"]),
    "bob": _Entry("services", ["bob.csv --state bob-state"]),
    "alice": _Entry("services", ["alice.csv --bob http://127.0.0.1:8000 --key time --window 1d"]),
    "reproduce": _Entry("reproduce", ["--quick --only max"]),
}


class _Command(TyperCommand):
    """A command with grouped help, which knows an unquoted glob when it sees one."""

    allow_extra_args = True

    def format_help(self, ctx: Any, formatter: Any) -> None:
        write_help(self, ctx, formatter)

    def invoke(self, ctx: Any) -> Any:
        source = ctx.params.get("source")
        if ctx.args:
            hint = source and glob_hint([source, *ctx.args])
            ctx.fail(hint or f"Got unexpected extra arguments ({' '.join(map(shown, ctx.args))})")
        # `main` passes the function that loads the libraries.
        if ctx.obj and (source or "message" in ctx.params):
            ctx.obj()
        return super().invoke(ctx)


def make_app(asked: str | None = None) -> typer.Typer:
    """Build the command line.

    If a known command is `asked` for, only that one is added, since each takes time to build.
    """
    app = typer.Typer(
        help="Correlations between two distant tables, from a few hundred bytes.\n\n"
        "Alice runs encode on her table. Bob runs estimate on his, with her message.",
        epilog="For a command's options and examples: corrwire COMMAND --help",
        callback=_options,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 110},
    )
    for name in [asked] if asked in _COMMANDS else _COMMANDS:
        module, examples = _COMMANDS[name]
        command = getattr(import_module(f"corrwire.cli.{module}"), name)
        lines = "\n".join(f"corrwire {name} {example}".strip() for example in examples)
        summary = command.__doc__.partition("\n")[0]
        app.command(cls=_Command, short_help=summary, epilog=lines)(command)
    return app


def _show_version(asked: bool) -> None:
    if asked:
        print(f"corrwire {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Declare the options that come before any command. Their callbacks do the work."""
