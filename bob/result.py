"""Bob's answer. Its fields are listed here alone, for Python, JSON and the HTTP API."""

import hashlib
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
from pydantic import Field, GetPydanticSchema

from protocol.arrays import Floats
from protocol.options import Target


def _as_json(shape: Any) -> GetPydanticSchema:
    """Tells the HTTP API's description what `to_dict` makes of an array."""
    return GetPydanticSchema(lambda _, describe: describe(shape))


def _means(text: str) -> Any:
    """Describe a field for the HTTP API."""
    return Field(description=text)


_EXAMPLE = Field(examples=[[[0.889]]])
Matrix: TypeAlias = Annotated[Floats, _as_json(list[list[float | None]]), _EXAMPLE]
Lags: TypeAlias = Annotated[Floats, _as_json(list[list[int | None]])]
Curves: TypeAlias = Annotated[Floats, _as_json(list[list[list[float | None]]])]


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """Each matrix has a row per column of Alice's and a column per column of Bob's."""

    id: str = ""
    scheme: str
    target: Target
    rows: int
    confidence: float
    alice_columns: list[str]
    bob_columns: list[str]
    correlation: Annotated[Matrix, _means("`unclipped`, held to [-1, 1]. Null if undefined.")]
    unclipped: Matrix
    standard_error: Matrix
    low: Matrix
    high: Matrix
    bits: Annotated[dict[str, int], _means("The ledger. Its parts add up to `total`.")]
    warnings: list[str]
    messages: Annotated[int, _means("How many distinct messages were pooled.")] = 1
    overlap: Annotated[Matrix | None, _means("Sample target: rows that both sides have.")] = None
    # index, size, timed, start and stop: in rows, or in microseconds since 1970 if timed.
    window: dict[str, int | bool] | None = None
    filters: Annotated[dict[str, Any] | None, _means("What was done to both sides.")] = None
    p_value: Annotated[Matrix | None, _means("How often unrelated series give as much.")] = None
    # These come only if Alice sent her means and spreads, with --fit.
    slope: Annotated[Matrix | None, _means("Of Alice = slope × Bob + intercept.")] = None
    slope_low: Matrix | None = None
    slope_high: Matrix | None = None
    intercept: Annotated[Matrix | None, _means("In Alice's units.")] = None
    intercept_low: Matrix | None = None
    intercept_high: Matrix | None = None
    rmse: Annotated[Matrix | None, _means("The root mean square of Alice − Bob.")] = None
    rmse_low: Matrix | None = None
    rmse_high: Matrix | None = None
    mean_difference: Annotated[Matrix | None, _means("The mean of Alice − Bob.")] = None
    mean_difference_low: Matrix | None = None
    mean_difference_high: Matrix | None = None
    # The rest come only with max_lag.
    lag: Annotated[Lags | None, _means("Positive if Bob trails Alice.")] = None
    delay: Annotated[Matrix | None, _means("The peak between rows, with the sign of `lag`.")] = None
    delay_low: Matrix | None = None
    delay_high: Matrix | None = None
    delay_unit: Literal["s", "rows"] | None = None
    lag_significant: list[list[bool]] | None = None
    lag_candidates: list[list[list[int]]] | None = None
    cross_correlation: Annotated[Curves | None, _means("The last axis is lags -N to N.")] = None

    def to_dict(self) -> dict[str, Any]:
        """Return the result as JSON values: None for NaN, and no field that does not apply."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {
            name: _plain(value.tolist(), int if name == "lag" else float)
            if isinstance(value, np.ndarray)
            else value
            for name, value in values.items()
            if value is not None
        }

    def identified(self, messages: Sequence[bytes]) -> "Result":
        """Return the result with an id that is the same for the same messages, rows and question.

        Alice's labels are left out. Numbers are rounded, because their last digits depend on how
        the rows were chunked.
        """
        numbers = [np.round(m, 9) + 0.0 for m in (self.unclipped, self.low, self.high)]
        lags = 0 if self.cross_correlation is None else self.cross_correlation.shape[-1]
        identity = [sorted(m.hex() for m in messages), self.bob_columns, self.confidence, lags]
        # Other units or another rate on Bob's side change these and no correlation.
        units = [m for m in (self.slope, self.intercept) if m is not None]
        units += [self.delay] if self.delay is not None and self.delay_unit == "s" else []
        identity += [f"{value:.6g}" for matrix in units for value in matrix.ravel()]
        text = json.dumps([identity, [matrix.tolist() for matrix in numbers]])
        return replace(self, id=hashlib.sha256(text.encode()).hexdigest()[:24])


def _plain(value: Any, number: type) -> Any:
    """Turn nested lists of floats into JSON values of this type, with None for NaN."""
    if isinstance(value, list):
        return [_plain(item, number) for item in value]
    return number(value) if math.isfinite(value) else None
