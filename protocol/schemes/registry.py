"""The paper's schemes by name."""

from protocol.options import SchemeName
from protocol.schemes.maximum import Maximum
from protocol.schemes.quantized import Quantized
from protocol.schemes.scheme import Scheme
from protocol.schemes.stopping_set import StoppingSets
from protocol.schemes.threshold import Threshold

INDEX_SCHEMES: dict[SchemeName, Scheme] = {
    "max": Scheme(Maximum),
    "threshold": Scheme(Threshold),
    "stopping-set": Scheme(StoppingSets, fallback=Scheme(Threshold)),
    "quantized": Scheme(Quantized),
}
