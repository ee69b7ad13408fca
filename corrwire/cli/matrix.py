"""Many pairs at a glance: a matrix that fits the terminal, and which pairs to list below it."""

from collections.abc import Mapping, Sequence
from typing import Any

from rich.cells import cell_len
from rich.text import Text

from corrwire.cli.terminal import console, plain

# The numbers of one of Alice's columns and one of Bob's.
Pair = tuple[int, int]

_MOST_LINES = 24
_MOST_COLUMNS = 40
_WIDEST_NAME = 14
# With a space before it, as in " -0.25" and, in hundredths, " -25".
_WIDE_CELL, _NARROW_CELL = 6, 4
_STRONG = 0.7


def strongest_first(result: Mapping[str, Any], pairs: Sequence[Pair]) -> list[Pair]:
    """Sort pairs by |r|, with the undefined ones last."""

    def strength(pair: Pair) -> float:
        i, j = pair
        r = result["correlation"][i][j]
        return -1 if r is None else abs(r)

    return sorted(pairs, key=strength, reverse=True)


def show_matrix(result: Mapping[str, Any], pairs: Sequence[Pair]) -> None:
    """Print Alice's columns down and Bob's across.

    If not all of them fit, the columns of the first `pairs` are shown.
    """
    screen = console()
    hers, his = (
        [_shortened(plain(name), _WIDEST_NAME) for name in result[side]]
        for side in ("alice_columns", "bob_columns")
    )
    rows = _first_distinct([i for i, _ in pairs], _MOST_LINES - 1)
    margin = max(cell_len(hers[i]) for i in rows)
    room = screen.width - margin
    # If Bob's columns do not fit across, the matrix is cut into blocks, one below the other.
    most_blocks = _MOST_LINES // (len(rows) + 1)
    named_cell = max(_WIDE_CELL, 1 + max(map(cell_len, his)))
    # The first that fits is used. Only a cell that is as wide as Bob's names can have them above.
    for cell in (named_cell, _WIDE_CELL, _NARROW_CELL):
        across = max(room // cell, 1)
        if across * most_blocks >= len(his):
            break
    columns = _first_distinct([j for _, j in pairs], min(across * most_blocks, _MOST_COLUMNS))
    unit = "100 × r" if cell == _NARROW_CELL else "r"
    screen.print(f"{unit}, with Alice down and Bob across. Faint if the interval holds 0.")
    for first in range(0, len(columns), across):
        block = columns[first : first + across]
        heads = (his[j] if cell == named_cell else str(j + 1) for j in block)
        screen.print(
            " " * margin + "".join(_right_aligned(head, cell) for head in heads), style="bold"
        )
        for i in rows:
            name = Text(hers[i] + " " * (margin - cell_len(hers[i])), "bold")
            screen.print(Text.assemble(name, *(_cell(result, i, j, cell) for j in block)))
    if cell != named_cell:
        screen.print(
            Text.assemble(("Bob: ", "bold"), " ".join(f"{j + 1}={his[j]}" for j in columns))
        )
    if (len(rows), len(columns)) != (len(hers), len(his)):
        screen.print(
            f"Only the columns of the strongest pairs fit: {len(rows)} of her {len(hers):,}, "
            f"and {len(columns)} of his {len(his):,}."
        )
    screen.print()


def _first_distinct(places: Sequence[int], count: int) -> list[int]:
    """Return the first `count` different places, in ascending order."""
    return sorted(list(dict.fromkeys(places))[:count])


def _shortened(name: Text, width: int) -> str:
    """Cut the middle out of a long name. Long names often differ only at the end."""
    text, half = name.plain, width // 2
    while cell_len(text) > width:
        text = f"{name.plain[:half]}~{name.plain[-half:]}"
        half -= 1
    return text


def _right_aligned(text: str, width: int) -> str:
    """Pad text on the left, allowing for characters that are two cells wide."""
    return " " * (width - cell_len(text)) + text


def _cell(result: Mapping[str, Any], i: int, j: int, width: int) -> Text:
    """Return one correlation, coloured by its sign and strength."""
    r, low, high = (result[name][i][j] for name in ("correlation", "low", "high"))
    if r is None:
        return Text(_right_aligned("n/a", width), "dim")
    text = f"{100 * r:z.0f}" if width == _NARROW_CELL else f"{r:z.2f}"
    style = "red" if r > 0 else "cyan"
    if low <= 0 <= high:
        style = "dim"
    elif abs(r) >= _STRONG:
        style = f"bold {style}"
    return Text(_right_aligned(text, width), style)
