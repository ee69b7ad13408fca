"""The wait for a threshold crossing: its entropy, and the Golomb code that carries it."""

import math
from functools import lru_cache

from protocol.errors import OptionError
from protocol.wire.constants import MAX_INDEX_BITS, MEDIAN_PER_WORD

LN2 = math.log(2)
# So many halvings of a bracket of width 1 reach the precision of a float.
_BISECTIONS = 60


def geometric_entropy(p: float) -> float:
    """h_g(p) = h(p) / p: the entropy in bits of the wait for an event of probability p."""
    if not 0 < p <= 1:
        raise OptionError(f"a probability must lie in (0, 1], not {p}")
    return 0.0 if p == 1 else (-math.log(p) - (1 - p) * (math.log1p(-p) / p)) / LN2


def inverse_geometric_entropy(bits: float) -> float:
    """Return the probability p whose wait has this entropy: h_g(p) = bits."""
    return math.exp(log_crossing_probability(bits))


@lru_cache(maxsize=4096)
def log_crossing_probability(bits: float) -> float:
    """The natural logarithm of `inverse_geometric_entropy(bits)`."""
    check_bits(bits)
    # -log2 p <= h_g(p) <= log2 e - log2 p brackets the root within a factor of e.
    low = -bits * LN2
    high = min(1 - bits * LN2, 0.0)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if geometric_entropy(math.exp(middle)) > bits:
            low = middle
        else:
            high = middle
    return low


def check_bits(bits: float) -> None:
    """Raise unless an index can have this many bits."""
    if not 0 < bits <= MAX_INDEX_BITS:
        raise OptionError(f"an index has more than 0 and at most {MAX_INDEX_BITS} bits, not {bits}")


def golomb_modulus(bits: int) -> int:
    """Return the modulus for a wait of this entropy, by integers alone so that both ends agree."""
    # This is the median wait, rounded: the constant is a fraction of 2^32.
    return max(((MEDIAN_PER_WORD << bits) + (1 << 31)) >> 32, 1)


def mean_golomb_length(modulus: int, p: float) -> float:
    """Return a Golomb code's mean bits for the failures before an event of probability p."""
    width = (modulus - 1).bit_length()
    # The first few remainders take one bit less than the others.
    short = (1 << width) - modulus
    log_miss = math.log1p(-p)
    within_one_lap = -math.expm1(modulus * log_miss)
    return (1 + math.expm1(short * log_miss)) / within_one_lap + width
