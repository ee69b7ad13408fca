"""`corrwire reproduce`: the paper's claims, measured against their predictions."""

import importlib.util
import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich import box
from rich.table import Table
from rich.text import Text

from corrwire.cli.flags import AsJson
from corrwire.cli.terminal import complain, console, print_json, progress_bar
from protocol.errors import OptionError

if TYPE_CHECKING:
    from corrwire.reproduce.findings import Claim

_METHODS = {
    "scan": "real samples are scanned",
    "law": "2^k samples cannot be scanned, so the stopping time and value are drawn from their "
    "exact laws, and then go through the real coder and estimator",
    "exact": "computed, not simulated",
}


def reproduce(
    quick: Annotated[bool, typer.Option("--quick", help="Fewer trials: under a minute.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="A folder for the plots and results.json.")
    ] = None,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="CLAIM", help="Run just this claim, such as max. May be repeated."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Seed of the simulation.")] = 0,
    as_json: AsJson = False,
) -> None:
    """Measure each claim of the paper by Monte Carlo. Exits with 1 if any fails."""
    from corrwire.reproduce import CLAIMS
    from corrwire.reproduce import reproduce as run
    from corrwire.reproduce.findings import TOLERATED_ERRORS

    names = only or list(CLAIMS)
    for name in names:
        if name not in CLAIMS:
            raise OptionError(f"there is no claim {name!r}; choose from {', '.join(CLAIMS)}")
    if out is not None:
        # A folder that cannot be written must fail now, and not after the simulation.
        with _writing_to(out):
            out.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=out).close()
    claims: list[Claim] = []
    with progress_bar() as progress:
        progress("simulating", 0, len(names))
        for claim in run(names, quick=quick, seed=seed):
            claims.append(claim)
            progress("simulating", len(claims), len(names))
    checks = [check for claim in claims for check in claim.checks]
    failed = sum(not check.passed for check in checks)
    report = {
        "passed": not failed,
        "quick": quick,
        "seed": seed,
        "tolerated_errors": TOLERATED_ERRORS,
        "methods": _METHODS,
        "claims": [claim.to_dict() for claim in claims],
    }
    if as_json:
        print_json(report)
    else:
        screen = console()
        for claim in claims:
            screen.print(_table(claim))
        for method, meaning in _METHODS.items():
            screen.print(f"{method}: {meaning}.", soft_wrap=True)
        screen.print(f"An equality passes within {TOLERATED_ERRORS} errors, plus any slack shown.")
        screen.print(f"{len(checks) - failed} of {len(checks)} checks pass.")
    if out is not None:
        with _writing_to(out):
            _write(out, report, claims)
    if failed:
        raise typer.Exit(1)


def _table(claim: "Claim") -> Table:
    """Lay out a claim's checks for the terminal."""
    title = Text(f"{claim.name}. {claim.title}", "bold")
    table = Table(title=title, title_justify="left", box=box.SIMPLE_HEAD, padding=(0, 0, 0, 1))
    table.add_column("quantity")
    for heading in ("by", "measured", "error", "predicted", "verdict"):
        table.add_column(heading, justify="right", no_wrap=True)
    for check in claim.checks:
        relation = "" if check.relation == "=" else check.relation + " "
        slack = f" ±{check.slack:.2g}" if check.slack else ""
        table.add_row(
            check.quantity,
            check.method,
            f"{check.measured:.4g}",
            f"{check.error:.2g}",
            f"{relation}{check.predicted:.4g}{slack}",
            Text("pass", "green") if check.passed else Text("FAIL", "bold red"),
        )
    return table


def _write(folder: Path, report: dict[str, Any], claims: list["Claim"]) -> None:
    """Save the report, and a plot of each claim that has curves."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "results.json").write_text(json.dumps(report, indent=1), encoding="utf-8")
    if importlib.util.find_spec("matplotlib") is None:
        complain("warning", "the plots need matplotlib: pip install 'corrwire[plot]'")
        return
    from corrwire.reproduce.plots import draw

    for claim in claims:
        if claim.curves:
            draw(claim, folder / f"{claim.name}.png")


@contextmanager
def _writing_to(folder: Path) -> Iterator[None]:
    """Turn a failure to write into an error that names the folder."""
    try:
        yield
    except OSError as error:
        raise OptionError(f"cannot write to {folder}: {error.strerror}") from None
