"""The results as Markdown."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from benchmarks.peers.study import DEFAULT, EXPECTING, Case, Figure


def errors(cases: Sequence[Case]) -> str:
    """Mean squared error in millionths, with a column for each case."""
    several = len({case.name for case in cases}) > 1
    head = [
        f"{case.name}, {case.rows:,} rows, r = {case.r:.3f}" if several else f"r = {case.r:g}"
        for case in cases
    ]
    rows = [[method, *(_error(case, method) for case in cases)] for method in cases[0].errors]
    rows += [
        [f"**Lead of {method}**", *(_lead(case.lead(method)) for case in cases)]
        for method in (DEFAULT, EXPECTING)
    ]
    return _table(["Method", *head], rows)


def leads(by_size: Mapping[int, Sequence[Case]]) -> str:
    """The lead over the best outside peer, with a row for each budget and each use of `expect`."""
    rows = [
        [
            f"{size:,}",
            f"{cases[0].messages} × {cases[0].columns}",
            "yes" if method == EXPECTING else "no",
            *(_lead(case.lead(method)) for case in cases),
        ]
        for method in (EXPECTING, DEFAULT)
        for size, cases in by_size.items()
    ]
    head = [f"r = {case.r:g}" for case in next(iter(by_size.values()))]
    return _table(["Bytes", "Messages × columns", "`expect`", *head], rows)


def times(cases: Sequence[Case], seconds: Mapping[str, Sequence[tuple[float, float]]]) -> str:
    rows = [
        [method, *(f"{_digits(1e3 * alice, 2)} + {_digits(1e3 * bob, 2)}" for alice, bob in each)]
        for method, each in seconds.items()
    ]
    return _table(["Method", *(f"r = {case.r:g}" for case in cases)], rows)


def _error(case: Case, method: str) -> str:
    error, setting = case.errors[method], case.settings.get(method)
    label = f" ({setting.label})" if setting and setting.label else ""
    return f"{_digits(1e6 * error.value, 3)} ±{error.noise:.0%}{label}"


def _lead(lead: Figure) -> str:
    return f"{lead.value:.2f} ±{lead.noise:.0%}"


def _digits(value: float, digits: int) -> str:
    return np.format_float_positional(value, digits, fractional=False, trim="-")


def _table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [head, ["---"] * len(head), *rows])
