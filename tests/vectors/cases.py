"""The inputs behind the test vectors. They are integers from one formula, for any language."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from alice.encoding import encode
from party.source_options import SourceOptions
from party.sources import open_source
from protocol.options import EncodeOptions
from protocol.rows import Window


def noise(stream, rows):
    """Row i is the sum of the four bytes of the (i + 1)th state of Park and Miller's generator."""
    state, values = 1_000_003**stream % 2147483647, []
    for _ in range(rows):
        state = state * 48271 % 2147483647
        values.append(sum(state.to_bytes(4)))
    return np.array(values, dtype=float)


@dataclass
class Case:
    name: str
    rows: int
    options: dict
    columns: int = 1
    key: str | None = None
    gaps: bool = False
    window: Window | None = None
    source: dict = field(init=False)

    def __post_init__(self):
        self.source = {"key": "key"} if self.key else {}

    def __str__(self):
        return self.name


def _table(case, columns, every):
    """With gaps, a side lacks the cell of each row whose number is a multiple of `every`."""
    rows = np.arange(case.rows)
    absent = case.gaps & (rows % every == 0)
    table = {name: pa.array(values, mask=absent) for name, values in columns.items()}
    if case.key:
        table["key"] = {
            "grid": 1000 + 10 * rows,
            "holes": rows + rows // 7,
            "hashed": rows**3,
            "timed": (60 * rows).astype("datetime64[s]"),
        }[case.key]
    return pa.table(table)


def alice(case):
    first = noise(1, case.rows)
    second = noise(2, case.rows)
    others = {"x2": first + second, "x3": np.full(case.rows, 7.0), "x4": second}
    return _table(case, dict([("x1", first), *others.items()][: case.columns]), 11)


def bob(case):
    return _table(case, {"y": 2 * noise(1, case.rows) + noise(3, case.rows)}, 13)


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
    Case("window", 1000, {"bytes": 40, "effort": "low"}, window=Window(1, 400)),
    Case("hour", 200, {"bytes": 40}, key="timed", window=Window(2, 3_600_000_000, timed=True)),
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
]


def encoded(case):
    source = open_source(alice(case), SourceOptions.build(**case.source), "alice")
    return encode(source, EncodeOptions(**case.options), window=case.window).message
