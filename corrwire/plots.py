"""A result as a picture: the heat map of Bob's page, and the correlation at each lag."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from bob.result import Result
from bob.wording import spelled_answers, spelled_chance, spelled_filters
from protocol.arrays import Floats
from protocol.errors import OptionError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From -1 to +1.
_COLOURS = ["#2166ac", "#92c5de", "#f7f7f7", "#f4a582", "#b2182b"]
# Beyond these, text would be too small to read.
_MAX_ANNOTATED = 14
_MAX_NAMED = 60
_MAX_CURVES = 6
_MAX_NAME = 32
# Longer names under the heat map are turned on their side.
_MAX_UPRIGHT_NAME = 12
# A cell with a stronger correlation is dark, and gets white text.
_DARK = 0.75

# These sizes are in inches.
_MARGIN_WIDTH, _MARGIN_HEIGHT = 3.0, 1.7
_LEAST_CELL_WIDTH, _LEAST_CELL_HEIGHT = 1.25, 0.75
_LETTER_WIDTH, _LINE_HEIGHT = 0.075, 0.19
_LEAST_WIDTH = 5.5
_CURVES_WIDTH, _CURVES_HEIGHT = 8.0, 3.0

# The lines of text in each cell of the heat map.
_Texts: TypeAlias = dict[tuple[int, int], list[str]]


def save_plot(result: Result, path: str | Path) -> None:
    """Draw a result in a file. The format follows its suffix, and is PNG if it has none."""
    try:
        from matplotlib import rc_context
        from matplotlib.figure import Figure
    except ImportError:
        raise OptionError("--plot needs matplotlib: pip install 'corrwire[plot]'") from None
    texts = _texts(result) if max(result.correlation.shape) <= _MAX_ANNOTATED else {}
    width, height = _heat_map_size(result, texts)
    heights = [height]
    if result.cross_correlation is not None:
        width = max(width, _CURVES_WIDTH)
        heights.append(_CURVES_HEIGHT)
    # A name with dollar signs is not mathematics, and one in any script may lack a glyph.
    with rc_context({"text.parse_math": False, "text.usetex": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure = Figure(figsize=(width, sum(heights)), layout="constrained")
        panels = figure.subplots(len(heights), height_ratios=heights, squeeze=False)[:, 0]
        _heat_map(panels[0], result, texts)
        if result.filters:
            figure.suptitle(f"Filters: {spelled_filters(result.filters)}", fontsize=9, wrap=True)
        if result.cross_correlation is not None:
            _cross_correlation(panels[1], result, result.cross_correlation)
        try:
            figure.savefig(path, dpi=150, format=Path(path).suffix[1:].lower() or "png")
        except (OSError, ValueError, RuntimeError) as error:
            raise OptionError(f"cannot write the plot to {path}: {error}") from None


def _heat_map_size(result: Result, texts: _Texts) -> tuple[float, float]:
    """Return the width and the height at which the cells' text fits."""
    rows, columns = (min(side, _MAX_ANNOTATED) for side in result.correlation.shape)
    lines = max(map(len, texts.values()), default=0)
    letters = max((len(line) for text in texts.values() for line in text), default=0)
    width = _MARGIN_WIDTH + max(_LEAST_CELL_WIDTH, _LETTER_WIDTH * letters) * columns
    height = _MARGIN_HEIGHT + max(_LEAST_CELL_HEIGHT, _LINE_HEIGHT * lines) * rows
    return max(width, _LEAST_WIDTH), height


def _texts(result: Result) -> _Texts:
    """Return the lines to write in each cell of the heat map."""
    texts = {}
    plain = replace(result, cross_correlation=None).to_dict()
    for (i, j), r in np.ndenumerate(result.correlation):
        lines = [f"{r:.3f}", f"{result.low[i, j]:.3f} to {result.high[i, j]:.3f}"]
        if result.p_value is not None:
            lines.append(f"p {spelled_chance(result.p_value.item(i, j))}")
        if result.lag is not None:
            lines.append(_peak(result, i, j))
        for name, value, interval in spelled_answers(plain, i, j):
            lines.append(f"{name} {value} ({interval})")
        texts[i, j] = ["undefined"] if np.isnan(r) else lines
    return texts


def _heat_map(axes: "Axes", result: Result, texts: _Texts) -> None:
    """Draw the matrix of correlations, with any text in its cells."""
    from matplotlib.colors import LinearSegmentedColormap

    colours = LinearSegmentedColormap.from_list("r", _COLOURS).with_extremes(bad="#cccccc")
    image = axes.imshow(result.correlation, cmap=colours, vmin=-1, vmax=1, aspect="auto")
    axes.figure.colorbar(image, ax=axes, ticks=[-1, 0, 1])
    for axis, names in ((axes.yaxis, result.alice_columns), (axes.xaxis, result.bob_columns)):
        if len(names) <= _MAX_NAMED:
            axis.set_ticks(range(len(names)), [_label(name) for name in names])
    longest_name = max(map(len, result.bob_columns))
    if len(result.bob_columns) > _MAX_ANNOTATED or longest_name > _MAX_UPRIGHT_NAME:
        axes.tick_params("x", labelrotation=90)
    size = f"{result.bits['total'] // 8:,} bytes"
    axes.set(xlabel="Bob", ylabel="Alice", title=f"Correlation from {size}")
    if not texts:
        return
    axes.set_title(f"Correlation from {size}, with {100 * result.confidence:g}% intervals")
    for (i, j), lines in texts.items():
        ink = "white" if abs(result.correlation[i, j]) > _DARK else "black"
        axes.text(j, i, "\n".join(lines), ha="center", va="center", color=ink, fontsize=9)


def _cross_correlation(axes: "Axes", result: Result, curves: Floats) -> None:
    """Draw r against the lag for the strongest pairs, with a dot at each candidate peak."""
    lags = np.arange(curves.shape[-1]) - curves.shape[-1] // 2
    strength = np.nan_to_num(np.abs(result.correlation), nan=-1)
    pairs = sorted(np.ndindex(strength.shape), key=lambda pair: -strength[pair])[:_MAX_CURVES]
    lines, labels = [], []
    for i, j in pairs:
        lines += axes.plot(lags, curves[i, j], linewidth=0.8)
        names = f"{_label(result.alice_columns[i])}, {_label(result.bob_columns[j])}"
        labels.append(f"{names}: {_peak(result, i, j)}")
        if result.lag_significant and result.lag_significant[i][j] and result.lag_candidates:
            rivals = np.array(result.lag_candidates[i][j], dtype=int)
            axes.plot(rivals, curves[i, j, rivals - lags[0]], ".", color=lines[-1].get_color())
    axes.set(xlabel="Lag in rows (positive: Bob's signal trails Alice's)", ylabel="Correlation")
    axes.grid(alpha=0.3)
    axes.legend(lines, labels, fontsize=8)


def _peak(result: Result, i: int, j: int) -> str:
    """Say at which lag a pair's correlation peaks."""
    if result.lag is None or not (result.lag_significant and result.lag_significant[i][j]):
        return "no significant peak"
    return f"lag {result.lag[i, j]:.0f}"


def _label(name: str) -> str:
    """Return a column's name, shortened and with its control characters spelled out."""
    text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in name)
    return text if len(text) <= _MAX_NAME else text[: _MAX_NAME - 1] + "…"
