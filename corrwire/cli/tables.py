"""Results, ledgers and plans as readable tables. Each takes the JSON form."""

import math
from collections.abc import Mapping
from typing import Any

from rich.table import Table

from bob.wording import spelled_answers, spelled_chance, spelled_filters
from corrwire.cli.matrix import show_matrix, strongest_first
from corrwire.cli.terminal import console, on_terminal, plain

# A terminal gets a matrix in place of a longer list, and then only the strongest pairs.
_MOST_LISTED = 20
_STRONGEST = 8
# A correlation is shown to two digits of its error, but within these numbers of decimal places.
_FEWEST_PLACES = 3
_MOST_PLACES = 7


def show_result(result: Mapping[str, Any]) -> None:
    """Print a line for each pair of columns, or for many pairs a matrix and the strongest."""
    overlaps = [n for row in result.get("overlap") or () for n in row if n is not None]
    with_overlap = any(n != result["rows"] for n in overlaps)
    interval = f"{100 * result['confidence']:g}% interval"
    headings = ["r", "std. error", interval]
    if with_overlap:
        headings.append("overlap")
    if result.get("lag"):
        headings.append("lag")
    if "p_value" in result:
        headings.append("p")
    table = _table(["Alice", "Bob"], headings)
    answers = _table(["Alice", "Bob", "answer"], ["value", interval])
    hers, his = result["alice_columns"], result["bob_columns"]
    pairs = [(i, j) for i in range(len(hers)) for j in range(len(his))]
    if len(pairs) > _MOST_LISTED and on_terminal():
        ranked = strongest_first(result, pairs)
        show_matrix(result, ranked)
        # A delay or a fit takes more lines for each pair.
        pairs = ranked[: _STRONGEST // (1 + len(spelled_answers(result, *ranked[0])))]
        console().print(f"The strongest of {len(ranked):,} pairs. For all, add --json or | cat.")
    for i, j in pairs:
        table.add_row(plain(hers[i]), plain(his[j]), *_cells(result, i, j, with_overlap))
        for answer in spelled_answers(result, i, j):
            answers.add_row(plain(hers[i]), plain(his[j]), *answer)
    console().print(table)
    if answers.row_count:
        console().print("", answers, "")
    _show_footer(result)


def _show_footer(result: Mapping[str, Any]) -> None:
    """Print the scheme, the rows, any filters, and the bits."""
    pooled = f", {result['messages']} messages" if result.get("messages", 1) > 1 else ""
    console().print(
        f"{result['scheme']} scheme, {result['target']} target, {result['rows']:,} rows{pooled}"
    )
    if result.get("filters"):
        console().print(f"filters: {spelled_filters(result['filters'])}", soft_wrap=True)
    show_ledger(result["bits"])


def _table(names: list[str], numbers: list[str]) -> Table:
    """Return an empty table with some columns of names, and then some of numbers."""
    table = Table(box=None, padding=(0, 2, 0, 0))
    for heading in names + numbers:
        table.add_column(heading, justify="left" if heading in names else "right", overflow="fold")
    return table


def _cells(result: Mapping[str, Any], i: int, j: int, with_overlap: bool) -> list[str]:
    """Return the numbers of one pair as text."""
    r, error, low, high = (
        result[name][i][j] for name in ("correlation", "standard_error", "low", "high")
    )
    if r is None:
        return ["undefined"]
    places = min(max(1 - math.floor(math.log10(error or 1)), _FEWEST_PLACES), _MOST_PLACES)
    cells = [f"{r:.{places}f}", f"{error:.{places}f}", f"{low:.{places}f} to {high:.{places}f}"]
    if with_overlap:
        cells.append(f"{result['overlap'][i][j]:,.0f}")
    if result.get("lag"):
        rivals = len(result["lag_candidates"][i][j]) - 1
        lag = f"{result['lag'][i][j]}" + (f" (or {rivals:,} more)" if rivals else "")
        cells.append(lag if result["lag_significant"][i][j] else "no significant peak")
    if "p_value" in result and (chance := result["p_value"][i][j]) is not None:
        cells.append(spelled_chance(chance))
    return cells


def show_ledger(bits: Mapping[str, int]) -> None:
    """Print a message's size, and its bits by part."""
    parts = " + ".join(f"{count:,} {name}" for name, count in bits.items() if name != "total")
    total = bits["total"]
    console().print(f"{total // 8:,} bytes = {total:,} bits: {parts}", soft_wrap=True)


def show_facts(facts: Mapping[str, Any]) -> None:
    """Print names and values, one to a line. Nested ones are flattened, and None is left out."""
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold")
    table.add_column(overflow="fold")
    for name, value in _flattened(facts):
        table.add_row(name.replace("_", " "), plain(_spelled(value)))
    console().print(table)


def _flattened(facts: Mapping[str, Any], within: str = "") -> list[tuple[str, Any]]:
    """List nested facts, each with the names of those that it is within."""
    lines = []
    for name, value in facts.items():
        if isinstance(value, Mapping):
            lines += _flattened(value, "" if name == "parameters" else f"{within}{name} ")
        elif value is not None:
            lines.append((within + name, value))
    return lines


def _spelled(value: Any) -> str:
    """Return a JSON value as text for a person."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Mapping):
        return f"({', '.join(f'{_spelled(each)} {name}' for name, each in value.items())})"
    if isinstance(value, list):
        return ", ".join(map(_spelled, value))
    return f"{value:.4g}" if isinstance(value, float) else str(value)
