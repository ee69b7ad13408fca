"""A result, cut down to what the page shows of one pair of columns."""

from typing import Any

_BYTES_PER_VALUE = 8
_WHOLE = ("id", "received", "scheme", "messages", "window", "window_rows", "delay_unit")
_PER_PAIR = (
    *("correlation", "low", "high", "overlap", "lag", "lag_significant", "delay"),
    *("mean_difference", "mean_difference_low", "mean_difference_high"),
    *("slope", "slope_low", "slope_high"),
)


def pair_entry(result: dict[str, Any], alice: str, bob: str) -> dict[str, Any]:
    """Return the facts of a result, and its values for this pair if it has that pair."""
    entry = {name: result.get(name) for name in _WHOLE}
    entry["bytes"] = result["bits"]["total"] // 8
    entry["raw"] = result["rows"] * len(result["alice_columns"]) * _BYTES_PER_VALUE
    entry["warnings"] = len(result["warnings"])
    if alice in result["alice_columns"] and bob in result["bob_columns"]:
        i, j = result["alice_columns"].index(alice), result["bob_columns"].index(bob)
        entry |= {name: result[name][i][j] for name in _PER_PAIR if name in result}
    return entry
