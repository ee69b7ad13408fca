"""What a user may ask of the encoder. One model serves Python, the command line and HTTP."""

from collections.abc import Sequence
from typing import Any, Literal, Self, TypeAlias

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from protocol.errors import OptionError
from protocol.limits import MAX_MESSAGE_BYTES, MAX_SEED
from protocol.profile import Profile, checked_profile
from protocol.ranges import band_ends, range_text

SchemeName: TypeAlias = Literal["trellis", "max", "threshold", "stopping-set", "quantized", "exact"]
Target: TypeAlias = Literal["sample", "population"]
Effort: TypeAlias = Literal["low", "normal", "high"]

DEFAULT_BYTES = 340
LinkName: TypeAlias = Literal[
    "lorawan-11", "sigfox", "iridium-50", "lorawan-51", "lorawan-115", "lorawan-242", "iridium"
]
LINK_BYTES: dict[str, int] = {
    "lorawan-11": 11,
    "sigfox": 12,
    "iridium-50": 50,
    "lorawan-51": 51,
    "lorawan-115": 115,
    "lorawan-242": 242,
    "iridium": 340,
}
# An error lists at most so many mistakes.
_MOST_CAUSES = 10


class Options(BaseModel):
    """A group of options. Each field becomes a keyword, a flag and a CORRWIRE_* variable."""

    # A command uses few of the models, so each is built only when it is first needed.
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def build(cls, **values: Any) -> Self:
        """Validate, taking None as "not given", and raise OptionError for any mistake."""
        try:
            return cls(**{name: value for name, value in values.items() if value is not None})
        except ValidationError as error:
            raise invalid(error.errors()) from None


def invalid(causes: Sequence[Any], depth: int = 0) -> OptionError:
    """Turn pydantic's causes into one error. `depth` is where a cause's path names its field."""
    texts = []
    for cause in causes[:_MOST_CAUSES]:
        text, path = cause["msg"].removeprefix("Value error, "), cause["loc"]
        texts.append(f"{path[depth]}: {text}" if len(path) > depth else text)
    return OptionError("; ".join(texts))


class EncodeOptions(Options):
    """How Alice is to code her columns, and in how many bytes."""

    bytes: int | None = Field(
        None, ge=0, le=MAX_MESSAGE_BYTES, description="Budget in bytes. The default is 340."
    )
    bits: int | None = Field(
        None, ge=0, le=8 * MAX_MESSAGE_BYTES, description="Budget in bits, rounded down to bytes."
    )
    error: float | None = Field(
        None, ge=1e-12, lt=1, description="The least budget with this worst-case standard error."
    )
    link: LinkName | None = Field(None, description="Use the budget of one frame on this link.")
    profile: str | None = Field(
        None,
        max_length=200,
        description="Write a lean frame, for a Bob who knows this in advance: such as "
        "window=1d,step=2min, with ,columns=3 and ,fit if they apply.",
    )
    scheme: Literal["auto", SchemeName] = Field("auto", description="How the message is coded.")
    target: Target | None = Field(
        None,
        description="The r of these rows (default for tables), or the rho behind them "
        "(default for synthetic streams).",
    )
    seed: int = Field(0, ge=0, le=MAX_SEED, description="Seed of the shared randomness.")
    expect: float | None = Field(
        None, ge=-1, le=1, description="A guess of |r|. A wrong one costs precision, not honesty."
    )
    gaps: Literal["auto", "cover", "none"] = Field(
        "auto", description="Whether to spend bits on rows that only one side has."
    )
    effort: Effort = Field("normal", description="Trades Alice's time for less error.")
    compat: int | None = Field(
        None,
        ge=1,
        le=2,
        description="Write only what an older Bob reads: 1 for version 0.1, or 2 for 0.2.",
    )
    diff: bool | None = Field(None, description="Correlate the changes from row to row.")
    whiten: bool | None = Field(None, description="Each side flattens its own spectrum.")
    bandpass: str | None = Field(
        None,
        max_length=200,
        description="Keep the frequencies LOW..HIGH: in Hz if the rate is known, or else cycles "
        "per row. An end may be empty, or a period such as 36h.",
    )
    ranks: bool | None = Field(None, description="Each side ranks its cells: Spearman's rho.")
    focus: str | None = Field(
        None,
        max_length=200,
        description="After filtering, compare only the rows or keys from A up to B, as A..B.",
    )
    fit: bool | None = Field(
        None, description="Also send means and spreads, for a slope, an intercept and an RMSE."
    )
    rounds: int | None = Field(
        None, ge=1, description="The paper's schemes: rounds. The default fills the budget."
    )
    index_bits: int | None = Field(
        None, ge=1, le=1000, description="The paper's schemes: bits in one index."
    )
    block: int | None = Field(
        None, ge=1, description="The paper's schemes: sum blocks of this many samples first."
    )
    marginal: str | None = Field(
        None,
        max_length=200,
        description="The paper's schemes: the known law of Alice's samples, such as laplace, "
        "pareto:5 or t:7.",
    )
    two_sided: bool | None = Field(
        None, description="The paper's schemes: pick by magnitude, and send a sign bit."
    )
    transform: str | None = Field(
        None,
        max_length=20_000,
        description="The paper's scalar schemes: first apply whiten, pca or a matrix like "
        "1,1/1,-1 to Alice's columns.",
    )
    value_bits: int | None = Field(
        None, ge=1, le=48, description="Stopping sets and quantized: bits in one sample's value."
    )
    split: Literal["best", "paper"] | None = Field(
        None, description="Stopping sets: how bits divide between indices and values."
    )
    b: float | None = Field(
        None, ge=0.05, le=5, description="Stopping sets: the bound on the weak coordinates."
    )
    union: bool | None = Field(
        None, description="Stopping sets: wait for any set that remains, not for each in turn."
    )

    @field_validator("bandpass", "focus", mode="before")
    @classmethod
    def _as_range(cls, value: Any) -> Any:
        return None if value is None else range_text(value)

    @field_validator("bandpass")
    @classmethod
    def _is_band(cls, value: str | None) -> str | None:
        """Check a band. One that passes every frequency counts as not given."""
        return value if value and any(band_ends(value)) else None

    _is_profile = field_validator("profile")(checked_profile)

    @model_validator(mode="after")
    def _agrees_with_profile(self) -> Self:
        if self.profile is None:
            return self
        if self.compat is not None:
            raise ValueError(
                "no earlier release reads a lean frame; leave out --compat or --profile"
            )
        if self.fit not in (None, Profile.parse(self.profile).fit):
            raise ValueError("with --profile, ask for a fit by ending it in ,fit on both sides")
        return self

    @model_validator(mode="after")
    def _one_budget(self) -> Self:
        given = [name for name in BUDGET_FIELDS if getattr(self, name) is not None]
        if len(given) > 1:
            raise ValueError(f"give one budget, not {' and '.join(given)}")
        return self

    @property
    def budget_bytes(self) -> int | None:
        """The cap on the whole message, or None if `error` is to decide it."""
        if self.error is not None:
            return None
        if self.bits is not None:
            return self.bits // 8
        if self.link is not None:
            return LINK_BYTES[self.link]
        return DEFAULT_BYTES if self.bytes is None else self.bytes

    @property
    def filters(self) -> list[str]:
        """The filters that are asked for, with those that need an order first."""
        names = ("diff", "whiten", "bandpass", "focus", "ranks")
        return [name for name in names if getattr(self, name)]

    @property
    def most_bytes(self) -> int:
        """The budget, or the largest message if `error` is to decide the size."""
        return MAX_MESSAGE_BYTES if self.budget_bytes is None else self.budget_bytes


def flag(field: str) -> str:
    """Return an option's name on the command line."""
    return "--" + field.rstrip("_").replace("_", "-")


BUDGET_FIELDS = ("bytes", "bits", "error", "link")
# The options that only the paper's schemes use, and those of them that describe a population.
POPULATION_FIELDS = ("block", "marginal", "transform")
PAPER_FIELDS = (
    "rounds", "index_bits", "two_sided", "value_bits", "split", "b", "union", *POPULATION_FIELDS
)  # fmt: skip
