"""Error against bytes, with a panel for each r."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from benchmarks.peers.study import DEFAULT, EXPECTING, PAPER, Case

_STYLES: dict[str, dict[str, Any]] = {
    DEFAULT: {"color": "#0072b2", "linewidth": 2.4, "zorder": 4},
    EXPECTING: {"color": "black", "linewidth": 2, "linestyle": "--", "zorder": 5},
    **{
        name: {"color": "#56b4e9", "linestyle": line}
        for name, line in zip(PAPER, ("-", ":"), strict=True)
    },
    "EDEN": {"color": "#d55e00", "marker": "o"},
    "RaBitQ": {"color": "#e69f00", "marker": "x", "linestyle": ":"},
    "Sign-sign": {"color": "#009e73", "marker": "^"},
    "CountSketch, 8-bit": {"color": "#cc79a7", "marker": "s"},
    "CountSketch, float32": {"color": "#cc79a7", "marker": "s", "linestyle": "--"},
    "Sample of rows": {"color": "#777777", "marker": "+", "linestyle": ":"},
}


def save(by_size: Mapping[int, Sequence[Case]], path: Path) -> None:
    sizes = list(by_size)
    figure = Figure(figsize=(10, 8.5), layout="constrained")
    panels = figure.subplots(2, 2, sharex=True)
    for axes, cases in zip(panels.flat, zip(*by_size.values(), strict=True), strict=True):
        for method, style in _STYLES.items():
            values = np.array([case.errors[method].value for case in cases])
            noise = values * [case.errors[method].noise for case in cases]
            look = {"linewidth": 1.1, "markersize": 4} | style
            axes.errorbar(
                sizes, values, noise, elinewidth=0.8, label=method.replace("`", ""), **look
            )
        axes.set(xscale="log", yscale="log", title=f"r = {cases[0].r:g}")
        axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
        axes.set_xticks([], minor=True)
        axes.grid(alpha=0.25)
    for axes in panels[-1]:
        axes.set_xlabel("Bytes in the message")
    for axes in panels[:, 0]:
        axes.set_ylabel("Mean squared error")
    figure.suptitle(f"One Gaussian column of {cases[0].rows:,} rows; lower is better")
    legend = panels[0, 0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=5, frameon=False)
    figure.savefig(path, dpi=110)
