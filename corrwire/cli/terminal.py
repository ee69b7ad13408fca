"""Writing to the terminal: results to standard output, all else to standard error."""

import json
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from rich.console import Console
from rich.text import Text

from party.progress import Progress, silent


def console(*, stderr: bool = False) -> Console:
    """Return a console that prints text as it is, with no markup or highlighting."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def on_terminal(*, stderr: bool = False) -> bool:
    """Say if a person reads it. Unlike rich's answer, FORCE_COLOR does not change this one."""
    return _is_terminal(sys.stderr if stderr else sys.stdout)


def _is_terminal(stream: TextIO | None) -> bool:
    return stream is not None and stream.isatty()


def plain(text: str) -> Text:
    """Spell out control characters in users' text, so that it cannot drive the terminal."""
    return Text("".join(c if c.isprintable() else ascii(c)[1:-1] for c in text))


def complain(label: str, text: str) -> None:
    """Print an error or a warning."""
    style = "bold red" if label == "error" else "yellow"
    console(stderr=True).print(Text.assemble((f"{label}: ", style), plain(text)), soft_wrap=True)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        complain("warning", warning)


def advise(advice: Iterable[tuple[str, str]]) -> None:
    """Print hints. Each is a reason and any options to paste, which stay on one line."""
    errors = console(stderr=True)
    for reason, options in advice:
        errors.print(Text.assemble(("hint: ", "cyan"), plain(reason)))
        if options:
            errors.print(Text.assemble("      ", plain(options), style="bold"), soft_wrap=True)


def print_json(value: Any) -> None:
    print(json.dumps(value, allow_nan=False))


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Show a bar for each stage of long work, but only on a terminal."""
    errors = console(stderr=True)
    if not errors.is_terminal:
        yield silent
        return
    import rich.progress

    with rich.progress.Progress(console=errors, transient=True, redirect_stdout=False) as bars:
        tasks: dict[str, rich.progress.TaskID] = {}

        def report(stage: str, done: int, total: int | None) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage, total=total)
            bars.update(tasks[stage], completed=done, total=total)

        yield report
