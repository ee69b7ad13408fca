"""Writing to the terminal: results to standard output, all else to standard error."""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import rich.progress
from rich.console import Console
from rich.text import Text

from party.progress import Progress


def console(*, stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def plain(text: str) -> Text:
    """Users' text with its control characters spelled out, so that it cannot drive the terminal."""
    return Text("".join(c if c.isprintable() else ascii(c)[1:-1] for c in text))


def complain(label: str, text: str) -> None:
    style = "bold red" if label == "error" else "yellow"
    console(stderr=True).print(Text.assemble((f"{label}: ", style), plain(text)), soft_wrap=True)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        complain("warning", warning)


def print_json(value: Any) -> None:
    print(json.dumps(value, allow_nan=False))


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar for each stage of long work, shown only on a terminal."""
    errors = console(stderr=True)
    with rich.progress.Progress(
        console=errors, transient=True, disable=not errors.is_terminal, redirect_stdout=False
    ) as bars:
        tasks: dict[str, rich.progress.TaskID] = {}

        def report(stage: str, done: int, total: int | None) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage, total=total)
            bars.update(tasks[stage], completed=done, total=total)

        yield report
