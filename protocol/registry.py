"""Every scheme by its name, and which one a user's options or a header ask for."""

from protocol.errors import OptionError
from protocol.options import PAPER_FIELDS, EncodeOptions, SchemeName, Target, flag
from protocol.paper.engine.steps import Engine
from protocol.paper.maximum import BINARY, Maximum
from protocol.paper.quantized import Quantized
from protocol.paper.stopping_set import StoppingSets
from protocol.paper.threshold import Threshold
from protocol.sample.bands.banded import Banded
from protocol.sample.exact.scheme import Exact
from protocol.sample.indexed import Indexed
from protocol.sample.scheme import SampleScheme

ENGINES: dict[SchemeName, Engine] = {
    "max": Engine(Maximum),
    "threshold": Engine(Threshold),
    "stopping-set": Engine(StoppingSets, fallback=Engine(Threshold)),
    "quantized": Engine(Quantized),
}
SAMPLE_SCHEMES: dict[SchemeName, SampleScheme] = {
    "trellis": Banded(),
    "exact": Exact(),
    **{name: Indexed(engine) for name, engine in ENGINES.items()},
}


def scheme_name(options: EncodeOptions, target: Target) -> SchemeName:
    """Return the scheme that was named, or for `auto` the one that the other options imply."""
    name = options.scheme
    given = [field for field in PAPER_FIELDS if getattr(options, field) is not None]
    if name != "auto" and name not in ENGINES and target == "population":
        raise OptionError(
            f"the {name} codes a finite table; use --target sample, or another scheme"
        )
    if name != "auto" and name not in ENGINES and given:
        raise OptionError(f"{flag(given[0])} is for the paper's schemes, not for the {name}")
    if name != "auto":
        return name
    if {"split", "b", "union"} & set(given):
        return "stopping-set"
    if "value_bits" in given:
        return "quantized"
    if target == "sample" and not given:
        return "trellis"
    # For the same rows and bits the maximum has the smaller variance, but it needs a known law.
    return "max" if options.marginal in (None, BINARY) and options.block is None else "threshold"
