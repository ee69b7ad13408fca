"""The results as Markdown."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from benchmarks.peers.figures import DEFAULT, Case, Figure

LIMIT = "Water-filling limit"


def root_errors(cases: Sequence[Case], limits: Sequence[float] = ()) -> str:
    """A row for each case, with its least error in bold, and any limit last."""
    rows = []
    for at, case in enumerate(cases):
        least = min(error.value for error in case.errors.values())
        cells = [
            ("**{}**" if error.value == least else "{}").format(_digits(error.value**0.5, 2))
            for error in case.errors.values()
        ]
        rows.append([case.name, *cells, *([_digits(limits[at] ** 0.5, 2)] if limits else [])])
    return _table(["Pair", *cases[0].errors, *([LIMIT] if limits else [])], rows)


def leads_by_pair(pairs: Sequence[Sequence[Case]], method: str = DEFAULT) -> str:
    def cell(case: Case) -> str:
        return f"{_digits(case.lead(method).value, 2)} ({case.best_peer})"

    leads = np.log([[case.lead(method).value for case in cases] for cases in pairs])
    rows = [[cases[0].name, *map(cell, cases)] for cases in pairs]
    rows.append(["Geometric mean", *(_digits(mean, 2) for mean in np.exp(leads.mean(axis=0)))])
    return _table(["Pair", *(f"{case.size:,} bytes" for case in pairs[0])], rows)


def squared_errors(cases: Sequence[Case], seconds: Mapping[str, tuple[float, float]]) -> str:
    """In millionths, with a column for each case, and then each side's milliseconds."""
    rows = [
        [
            method,
            *(_digits(1e6 * case.errors[method].value, 3) for case in cases),
            " + ".join(_digits(1e3 * side, 2) for side in seconds[method]),
        ]
        for method in cases[0].errors
    ]
    return _table(["Method", *(case.name for case in cases), "Alice + Bob, ms"], rows)


def leads_by_size(sizes: Sequence[Sequence[Case]], *methods: str) -> str:
    rows = [
        [f"{cases[0].size:,}", *(" / ".join(_lead(c.lead(m)) for m in methods) for c in cases)]
        for cases in sizes
    ]
    return _table(["Bytes", *(case.name for case in sizes[0])], rows)


def _lead(lead: Figure) -> str:
    return f"{lead.value:.2f} ±{lead.noise:.0%}"


def _digits(value: float, digits: int) -> str:
    return np.format_float_positional(value, digits, fractional=False, trim="-")


def _table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [head, ["---"] * len(head), *rows])
