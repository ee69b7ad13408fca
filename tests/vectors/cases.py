"""The inputs behind the test vectors. They are integers from one formula, for any language."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pyarrow as pa

from protocol.wire.filters import Filters

_MODULUS, _MULTIPLIER = 2147483647, 48271
LOW = {"effort": "low"}


@cache
def noise(stream, rows):
    """Row i is the sum of the four bytes of the (i + 1)th state of Park and Miller's generator."""
    states = np.array([1_000_003**stream * _MULTIPLIER % _MODULUS])
    while len(states) < rows:
        states = np.append(states, states * pow(_MULTIPLIER, len(states), _MODULUS) % _MODULUS)
    return sum(states[:rows] >> shift & 255 for shift in (0, 8, 16, 24)).astype(float)


@dataclass(eq=False)
class Case:
    """Both sides' tables, and Alice's options. docs/wire-format-vectors.md explains the fields."""

    name: str
    rows: int
    options: dict
    columns: int = 1
    key: str | None = None
    gaps: bool = False
    periods: tuple[int, int] = (11, 13)
    bob_rows: tuple[int, int] | None = None
    lag: int = 0
    window: dict | None = None
    # Source options for both sides, beside the key.
    reading: dict | None = None
    # A message for each of these seeds is pooled with the first.
    pooled_seeds: tuple[int, ...] = ()
    # Bits that Alice would not write, in place of her body.
    body: str | None = None
    # The header's optional fields for such a body.
    header: dict | None = None
    # Bob's column, where no formula gives the corner that the case is about.
    bob_cells: tuple[float, ...] | None = None
    # False where `unclipped` rests on standard errors, which are not part of the format.
    fixed: bool = True
    # True where Bob's rows differ too much for the format to fix an answer. 0.2.0 refused these.
    refused: bool = False
    # How each stream is given structure, if it is.
    shape: str | None = None
    # The release that first wrote it. Today's code writes the same bytes when told to be that one.
    compat: int | None = 1

    @property
    def source(self):
        key = "site,key" if self.key == "pair" else "key"
        return {"key": key, **(self.reading or {})} if self.key else {}

    def __str__(self):
        return self.name


_KEYS = {
    "grid": lambda rows: 1000 + 10 * rows,
    "holes": lambda rows: rows + rows // 7,
    "hashed": lambda rows: rows**3,
    "signed": lambda rows: (rows - 500) ** 3,
    "timed": lambda rows: (60 * rows).astype("datetime64[s]"),
    "text": lambda rows: [f"Zürich-{row}" for row in rows],
    "fraction": lambda rows: rows / 4,
    "pair": lambda rows: rows // 2,
}


def _table(case, rows, columns, period):
    absent = case.gaps & (rows % period == 0)
    table = {name: pa.array(values[rows], mask=absent) for name, values in columns.items()}
    if case.key:
        table["key"] = _KEYS[case.key](rows)
    if case.key == "pair":
        table["site"] = np.where(rows % 2, "JFK", "EWR")
    return pa.table(table)


def _stream(case, stream, rows):
    values = noise(stream, rows)
    if case.shape == "sparse":
        return np.maximum(values - 730, 0) ** 2
    walk = np.cumsum(values - 446)
    shapes = {None: values, "walk": walk, "noisy walk": walk + 100 * values}
    shapes["repeating"] = values[np.arange(rows) % 7]
    return shapes[case.shape]


@cache
def alice(case):
    first, second = _stream(case, 1, case.rows), _stream(case, 2, case.rows)
    constant = np.full(case.rows, 7.0)
    columns = [first, first + second, constant, second, *[constant] * case.columns]
    named = {f"x{place + 1}": columns[place] for place in range(case.columns)}
    return _table(case, np.arange(case.rows), named, case.periods[0])


@cache
def bob(case):
    start, stop = case.bob_rows or (0, case.rows)
    values = np.roll(2 * _stream(case, 1, stop) + _stream(case, 3, stop), case.lag)
    if case.bob_cells:
        values = np.array(case.bob_cells, dtype=float)
    return _table(case, np.arange(start, stop), {"y": values}, case.periods[1])


_THIRD_HOUR = {"index": 2, "size": 3_600_000_000, "timed": True}
_UNCOVERED = LOW | {"bytes": 51, "gaps": "none"}
_BANDS = {"shape": "walk", "compat": None}
_BANDS_AND_GAPS = _BANDS | {"gaps": True, "fixed": False}
_POPULATION = {"bytes": 90, "target": "population"}
_FILLER = "1011001110001"
# With seed 0, nearly all of this column is in the last two of its 66 mixed coordinates.
_BEYOND_THE_KEPT = (
    -2, -5, 11, -3, -18, 19, -4, 7, 7, 8, 25, 21, -11, -1, -2, -31, -13, -6, -12, 3, -3, -3, 9,
    11, 17, 7, 1, 16, 2, -8, 15, 21, -32, 22, -5, -9, 19, -14, -11, 12, 0, -1, 15, 2, -7, -19,
    -21, 14, -2, 10, 5, 8, -7, 13, -7, -20, -3, 6, -40, 0, -13, -6, -3, 0, 3, 15,
)  # fmt: skip
# The summary, allocation, matrix and gains of three joint probes whose overlaps cannot all be true.
_IMPOSSIBLE_OVERLAPS = (
    "1 11000000000000 11000000000000 11000000000000 00100 0000 0000 0000 000 0 00000 00000 00000 "
    "0010100 11 01 01 01 11 01 01 01 11 00000 00000 00000 011100 011100 011100"
)

CASES = [
    Case("trellis", 3001, {"bytes": 51, "effort": "low"}),
    Case("folded", 10_000, {"bytes": 16, "seed": 5, "effort": "low"}),
    Case("expect", 1000, {"bytes": 51, "expect": 0.9}),
    Case("rounded", 12, {"bytes": 24}),
    Case("joint", 1000, {"bytes": 200, "effort": "low"}, columns=3),
    Case("separate", 1000, {"bytes": 20, "effort": "low"}, columns=2),
    Case("gaps", 1000, {"bytes": 80, "effort": "low"}, gaps=True),
    Case("grid", 1000, {"bytes": 80, "effort": "low"}, key="grid", gaps=True),
    Case("hashed", 1000, {"bytes": 80, "effort": "low", "seed": 2}, key="hashed"),
    Case("holes", 1000, {"bytes": 80, "effort": "low"}, key="holes"),
    Case("dependent with gaps", 1000, {"bytes": 340, "effort": "low"}, columns=4, gaps=True),
    Case("long", 70_000, {"bytes": 30, "effort": "low"}),
    Case("window", 1000, {"bytes": 40, "effort": "low"}, window={"index": 1, "size": 400}),
    Case("hour", 200, {"bytes": 40}, key="timed", window=_THIRD_HOUR),
    Case("max of two", 3000, {"bytes": 51, "scheme": "max"}, columns=2),
    Case("blocks", 30_000, {"bytes": 60, "target": "population", "block": 4}, columns=3),
    Case("marginal", 3000, {"bytes": 60, "target": "population", "marginal": "gaussian"}),
    Case("transform", 9000, {"bytes": 90, "target": "population", "transform": "pca"}, columns=2),
    Case("max", 3000, {"bytes": 51, "scheme": "max"}),
    Case("threshold", 3000, {"bytes": 51, "scheme": "threshold"}),
    Case("quantized", 3000, {"bytes": 51, "scheme": "quantized"}),
    Case("stopping-set", 3000, {"bytes": 100, "scheme": "stopping-set"}, columns=2),
    *(
        Case(
            f"population {scheme}", 3000, {"bytes": 80, "scheme": scheme, "target": "population"}, d
        )
        for scheme, d in [("max", 1), ("threshold", 2), ("quantized", 1), ("stopping-set", 2)]
    ),
    # The fold. Each pair of sizes lies on both sides of a step in the usual width.
    Case("narrower fold", 40_000, LOW | {"bytes": 45}),
    Case("wider fold", 40_000, LOW | {"bytes": 46, "seed": 1}),
    Case("narrowest fold", 5000, LOW | {"bytes": 17}, columns=3),
    Case("folded max", 270_000, {"bytes": 51, "scheme": "max"}),
    Case("fold of many columns", 500, {"bytes": 90, "scheme": "max", "rounds": 8}, columns=128),
    Case("width field", 40_000, LOW | {"error": 0.05}),
    Case("folded with gaps", 40_000, LOW | {"bytes": 80}, gaps=True),
    Case("whole rotation", 2047, LOW | {"bytes": 30}),
    Case("rotation in parts", 2049, LOW | {"bytes": 30}),
    # The trellis.
    Case("default", 3000, {}),
    Case("default with gaps", 1000, {"bytes": 200}, gaps=True),
    Case("high effort", 300, {"bytes": 16, "effort": "high"}),
    Case("rate at its floor", 1000, {"bytes": 16, "expect": 0.9995}),
    Case("rate with gaps", 1000, LOW | {"bytes": 115, "expect": 0.95}, gaps=True),
    Case("rows of seven", 1200, LOW | {"bytes": 51}),
    Case("rows of eight", 1380, LOW | {"bytes": 51}),
    Case("steps of three", 130, LOW | {"bytes": 51}),
    Case("steps of four", 100, LOW | {"bytes": 51}),
    Case("steps of five", 80, LOW | {"bytes": 51}),
    Case("steps of six", 64, {"bytes": 51}),
    Case("rounded for a short register", 64, LOW | {"bytes": 51}),
    Case("rounded above six bits", 55, {"bytes": 51}),
    Case("finest rounding", 3, {}, body="000 0 11 111110" + _FILLER * 10),
    Case("widest gain", 1000, {}, body="000 0 11 100011" + _FILLER * 10),
    # Keys.
    Case("text keys", 1000, LOW | {"bytes": 80}, key="text"),
    Case("fractions as keys", 1000, LOW | {"bytes": 80}, key="fraction"),
    Case("two key columns", 1000, LOW | {"bytes": 80}, key="pair"),
    Case("keys that differ", 1000, LOW | {"bytes": 200}, key="signed", bob_rows=(200, 1300)),
    Case("grids that differ", 1000, LOW | {"bytes": 200}, 1, "holes", True, bob_rows=(200, 1300)),
    Case("folded grid", 40_000, LOW | {"bytes": 80, "seed": 3}, key="grid", gaps=True),
    Case("folded grids that differ", 40_000, LOW | {"bytes": 80}, 1, "holes", bob_rows=(0, 37_000)),
    # Brief times, in each unit. The windows begin and end within the rows, or beyond them.
    *(
        Case(f"brief {name}", rows, LOW | {"bytes": 51}, key=key, window=window, compat=None)
        for name, rows, key, window in [
            ("day", 3000, "timed", {"index": 1, "size": 86_400_000_000, "timed": True}),
            ("hours", 170, "timed", {"index": 1, "size": 7_200_000_000, "timed": True}),
            ("seconds", 300, "timed", {"index": 1, "size": 6_030_000_000, "timed": True}),
            ("milliseconds", 300, "timed", {"index": 1, "size": 6_000_001_000, "timed": True}),
            ("microseconds", 300, "timed", {"index": 1, "size": 6_000_000_001, "timed": True}),
        ]
    ),
    # Gaps.
    Case(
        "covered for Bob", 1000, LOW | {"bytes": 80, "gaps": "cover"}, 2, "grid", bob_rows=(0, 900)
    ),
    Case("gaps by indices", 3000, {"bytes": 200, "scheme": "threshold"}, gaps=True),
    Case("uncovered gaps", 1000, _UNCOVERED, gaps=True, periods=(41, 43)),
    Case("uncovered grids", 1000, _UNCOVERED, key="grid", bob_rows=(30, 1100)),
    Case("most that is uncovered", 1000, _UNCOVERED, key="grid", bob_rows=(50, 1000)),
    Case("too much uncovered", 1000, _UNCOVERED, key="grid", bob_rows=(51, 1000), refused=True),
    Case("uncovered keys", 1000, _UNCOVERED, key="hashed", gaps=True, periods=(41, 43)),
    Case("degenerate", 1000, LOW | {"bytes": 80}, key="hashed", bob_rows=(990, 2000), fixed=False),
    # Doubts and alignment.
    *(
        Case(name, 30_000, LOW | {"bytes": 60}, key="timed", reading=reading, compat=None)
        for name, reading in {
            "a doubt": {"every": "1d"},
            "ends of hours": {"every": "1h", "align": "end"},
            "calendar days": {"every": "1d", "align": "start", "timezone": "America/New_York"},
        }.items()
    ),
    # What Bob may ask.
    Case("lag", 3000, LOW | {"bytes": 80}, lag=3),
    Case("lag on a grid", 1000, LOW | {"bytes": 115}, key="grid", gaps=True, lag=-2),
    Case("pool", 3000, LOW | {"bytes": 40}, pooled_seeds=(1, 2), fixed=False),
    Case("pool with gaps", 1000, LOW | {"bytes": 80}, gaps=True, pooled_seeds=(1,), fixed=False),
    # Bands.
    Case("bands", 3000, LOW | {"bytes": 115, "seed": 3}, **_BANDS),
    Case("bands, joint", 1000, LOW | {"bytes": 340}, columns=4, **_BANDS),
    Case("bands, many rows", 70_000, LOW | {"bytes": 51}, **_BANDS),
    Case("bands, blocks", 20_000, LOW | {"bytes": 200}, columns=130, key="grid", **_BANDS),
    Case("bands, holes", 1000, LOW | {"bytes": 115}, periods=(400, 13), **_BANDS_AND_GAPS),
    Case("bands, presence", 1000, LOW | {"bytes": 200}, key="holes", **_BANDS_AND_GAPS),
    Case("bands, separate", 1000, LOW | {"bytes": 40}, columns=2, **_BANDS),
    Case("bands, all fine", 300, LOW | {"bytes": 400}, **_BANDS),
    Case("bands, rows", 1000, LOW | {"bytes": 115}, **_BANDS | {"shape": "sparse"}),
    Case(
        "bands, rows and gaps",
        1000,
        LOW | {"bytes": 115},
        periods=(400, 3),
        **_BANDS_AND_GAPS | {"shape": "sparse"},
    ),
    Case(
        "bands, excess",
        20_000,
        LOW | {"bytes": 115},
        periods=(9000, 13),
        **_BANDS_AND_GAPS | {"shape": "noisy walk"},
    ),
    Case("bands, uncovered", 3000, _UNCOVERED, periods=(40, 50), gaps=True, **_BANDS),
    Case("bands, blocks and gaps", 20_000, LOW | {"bytes": 340}, columns=130, **_BANDS_AND_GAPS),
    Case("bands, scaled on cells", 1000, LOW | {"bytes": 200}, periods=(40, 13), **_BANDS_AND_GAPS),
    # The exact body.
    Case("exact", 24, {}, compat=None),
    Case("exact walk", 96, {"fit": True, "bytes": 500}, columns=4, key="timed", **_BANDS),
    Case("exact with gaps", 40, {}, columns=4, key="holes", gaps=True, compat=None),
    Case("exact and sparse", 288, {}, shape="sparse", compat=None),
    Case("exact and deflated", 70_000, {"bytes": 600}, columns=2, shape="repeating", compat=None),
    Case("exact ranks", 50, {"ranks": True}, gaps=True, lag=2, compat=None),
    # Filters, and the scales for a fit.
    *(
        Case(name, rows, {"bytes": 90, "scheme": "threshold"} | filters, compat=None, **more)
        for name, rows, filters, more in [
            ("diff and ranks", 1000, {"diff": True, "ranks": True}, {}),
            ("whiten", 1024, {"whiten": True}, {}),
            ("whiten few rows", 100, {"whiten": True, "bandpass": "0.125.."}, {}),
            ("bandpass", 1000, {"bandpass": "0.05..0.3"}, {"gaps": True}),
            ("periods", 1000, {"bandpass": "..5min"}, {"key": "timed"}),
            ("focus", 1000, {"focus": "100..700", "diff": True}, {"lag": 3}),
            ("focus on a grid", 1000, {"focus": "100..700", "diff": True}, {"key": "holes"}),
            ("fit", 1000, {"fit": True, "seed": 1}, {"columns": 3}),
        ]
    ),
    # Corners of the estimate that Alice's own messages seldom reach.
    Case(
        "least stretch",
        66,
        {},
        body="000 1 1111111 01 10001" + _FILLER * 5,
        bob_cells=_BEYOND_THE_KEPT,
    ),
    Case(
        "least eigenvalue",
        54,
        {},
        gaps=True,
        periods=(11, 4),
        header={"columns": 3, "irregular": True},
        body=_IMPOSSIBLE_OVERLAPS + _FILLER * 9,
    ),
    Case(
        "changes just above rounding",
        4,
        {},
        bob_rows=(0, 5),
        header={"filters": Filters(diff=True)},
        body="000 0 01 1000" + _FILLER * 2,
        bob_cells=tuple(2**52 + last_places for last_places in (0, 0, 5, 5, 7)),
    ),
    # The paper's settings.
    Case("one-sided", 3000, _POPULATION | {"scheme": "quantized", "two_sided": False}),
    Case("fine values", 3000, _POPULATION | {"scheme": "quantized", "value_bits": 22}),
    Case("additive values", 3000, _POPULATION | {"scheme": "quantized", "marginal": "laplace"}),
    Case("paper's split", 9000, _POPULATION | {"split": "paper", "index_bits": 7}, columns=2),
    Case("whitened", 9000, _POPULATION | {"scheme": "max", "transform": "whiten"}, columns=2),
    Case(
        "too short for sets",
        12,
        {"scheme": "stopping-set"},
        body="0000 01 0111 1 1010 1 011 0010 01 1",
    ),
]
