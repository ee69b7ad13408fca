"""What a user may ask of the estimator. It imports nothing heavy, so that `--help` stays quick."""

from typing import Any

from pydantic import Field, field_validator

from protocol.options import Options
from protocol.profile import checked_profile


class EstimateOptions(Options):
    confidence: float = Field(0.95, gt=0, lt=1, description="How often the interval is to cover.")
    max_lag: int | None = Field(
        None, ge=0, description="Search the delays from -N to N rows, and report r at the best."
    )
    alice_columns: tuple[str, ...] | None = Field(
        None, description="Names for Alice's columns, as A,B. A message holds none."
    )
    profile: str | None = Field(
        None,
        max_length=200,
        description="Read lean frames with Alice's profile, such as window=1d,step=2min.",
    )

    _is_profile = field_validator("profile")(checked_profile)

    @field_validator("confidence", mode="before")
    @classmethod
    def _not_a_percentage(cls, value: Any) -> Any:
        if isinstance(value, int | float) and 1 < value < 100:
            raise ValueError(f"it is a share, so for {value:g}% give --confidence {value / 100:g}")
        return value
