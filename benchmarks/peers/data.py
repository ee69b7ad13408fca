"""The columns that every method is run on."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.public import beijing_files
from protocol.arrays import Floats

CORRELATIONS = (0.0, 0.6, 0.9, 0.99)
ROWS = 20_000

_DONGSI, _HUAIROU = map(str, beijing_files(Path()))
_WINE = "wine-white/winequality-white.csv"
# Name, key, then Alice's and Bob's file and column. One pair lies near each of CORRELATIONS.
_PUBLIC = (
    ("Rain, PM2.5", "No", (_DONGSI, "RAIN"), (_HUAIROU, "PM2.5")),
    ("Wine", None, (_WINE, "free sulfur dioxide"), (_WINE, "total sulfur dioxide")),
    (
        "Two cities",
        "date",
        ("vega-temps/seattle-temps.csv", "temp"),
        ("vega-temps/sf-temps.csv", "temp"),
    ),
    ("Two stations", "No", (_DONGSI, "TEMP"), (_HUAIROU, "TEMP")),
)


@dataclass(frozen=True)
class Data:
    """Alice's column, and for each case some columns of Bob's that all have the same r with it."""

    name: str
    alice: Floats
    # Cases × columns × rows.
    bob: Floats
    truth: tuple[float, ...]


def standardised(values: Floats) -> Floats:
    centred: Floats = values - values.mean(axis=-1, keepdims=True)
    centred /= centred.std(axis=-1, keepdims=True)
    return centred


def gaussian(columns: int, rows: int = ROWS) -> Data:
    """The sample correlations are CORRELATIONS exactly, and Bob's residuals are independent."""
    rng = np.random.default_rng(2018)
    x = standardised(rng.standard_normal(rows))
    noise = rng.standard_normal((len(CORRELATIONS), columns, rows))
    noise = standardised(noise - (noise @ x / rows)[..., None] * x)
    r = np.array(CORRELATIONS)[:, None, None]
    return Data("Gaussian", x, r * x + np.sqrt(1 - r**2) * noise, CORRELATIONS)


def public(folder: Path) -> list[Data]:
    """Only rows that both sides have are kept, because no peer can cope with gaps."""
    import pandas as pd

    pairs = []
    for name, key, *sides in _PUBLIC:
        columns = [
            pd.read_csv(folder / file, sep=";" if file == _WINE else ",", index_col=key)[column]
            for file, column in sides
        ]
        x, y = pd.concat(columns, axis=1).dropna().to_numpy(float).T.copy()
        pairs.append(Data(name, x, y[None, None], (float(np.corrcoef(x, y)[0, 1]),)))
    return pairs
