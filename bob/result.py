"""Bob's answer."""

import hashlib
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from protocol.arrays import Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """Each matrix has a row per column of Alice's and a column per column of Bob's."""

    id: str = ""
    scheme: str
    target: str
    rows: int
    confidence: float
    alice_columns: list[str]
    bob_columns: list[str]
    correlation: Floats
    unclipped: Floats
    standard_error: Floats
    low: Floats
    high: Floats
    bits: dict[str, int]
    warnings: list[str]
    # How many distinct messages were pooled.
    messages: int = 1
    # The sample target only: the estimated number of rows that both sides have.
    overlap: Floats | None = None
    # index, size, timed, start and stop: in rows, or in microseconds since 1970 if timed.
    window: dict[str, int | bool] | None = None
    # With max_lag only. `cross_correlation` has a last axis over the lags -N to N.
    lag: Floats | None = None
    lag_significant: list[list[bool]] | None = None
    lag_candidates: list[list[list[int]]] | None = None
    cross_correlation: Floats | None = None

    def to_dict(self) -> dict[str, Any]:
        """The result as JSON values: None for NaN, and no field that does not apply."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {
            name: _plain(value.tolist(), int if name == "lag" else float)
            if isinstance(value, np.ndarray)
            else value
            for name, value in values.items()
            if value is not None
        }

    def identified(self, messages: Sequence[bytes]) -> "Result":
        """With an id that is the same for the same messages, rows and question.

        Alice's labels are left out. Numbers are rounded, because their last digits depend on how
        the rows were chunked.
        """
        numbers = [np.round(m, 9) + 0.0 for m in (self.unclipped, self.low, self.high)]
        lags = 0 if self.cross_correlation is None else self.cross_correlation.shape[-1]
        identity = [sorted(m.hex() for m in messages), self.bob_columns, self.confidence, lags]
        text = json.dumps([identity, [matrix.tolist() for matrix in numbers]])
        return replace(self, id=hashlib.sha256(text.encode()).hexdigest()[:24])


def _plain(value: Any, number: type) -> Any:
    if isinstance(value, list):
        return [_plain(item, number) for item in value]
    return number(value) if math.isfinite(value) else None
