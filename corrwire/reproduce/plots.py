"""A picture for each claim: measured points with their errors, over the exact values."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from corrwire.reproduce.findings import Claim

_DASHES = ("--", ":", "-.")


def draw(claim: Claim, path: Path) -> None:
    """Save a claim's curves as a picture."""
    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    axes = figure.subplots()
    for curve in (curve for curve in claim.curves if not curve.reference):
        style = "o" if curve.exact else "o:"
        bars = 2 * np.array(curve.error)
        points = axes.errorbar(curve.x, curve.y, bars, fmt=style, markersize=4, label=curve.label)
        if curve.exact:
            axes.plot(curve.x, curve.exact, color=points[0].get_color(), linewidth=1)
    references = [curve for curve in claim.curves if curve.reference]
    for curve, dashes in zip(references, _DASHES, strict=False):
        axes.plot(curve.x, curve.y, dashes, color="0.35", linewidth=1, label=curve.label)
    axes.set(xlabel=claim.x_label, ylabel=claim.y_label, yscale="log")
    axes.set_xscale("log" if claim.log_x else "linear")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    axes.set_title(claim.title, fontsize=10)
    axes.grid(alpha=0.3)
    axes.legend(fontsize=8, title="points ± 2 errors; solid lines are exact", title_fontsize=8)
    figure.savefig(path, dpi=100)
