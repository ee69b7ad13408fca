"""What the paper's schemes are told of the data, on each side."""

from dataclasses import dataclass
from typing import NamedTuple

from protocol.arrays import Floats
from protocol.options import EncodeOptions


@dataclass(frozen=True, eq=False)
class Population:
    """What Alice knows of her own columns. The arrays leave out the `constant` ones.

    `correlation` is None if the columns are independent, or the scheme has no use for it.
    `measured_rows` is how many rows it was estimated from, and None if it is exact.
    """

    centre: Floats | float = 0.0
    scale: Floats | float = 1.0
    correlation: Floats | None = None
    measured_rows: int | None = None
    constant: tuple[int, ...] = ()


@dataclass(frozen=True)
class Request:
    """What a scheme may use: at most `bits` bits, and at most `rows` samples (None: endless).

    With `mixed` the samples are a mixed table's coordinates. They are Gaussian, the scheme must
    make do with the rows that there are, and it sends nothing but what its probes need: the
    sample target measures the probes against the data itself.
    """

    columns: int
    bits: int
    rows: int | None
    options: EncodeOptions
    mixed: bool = False
    population: Population = Population()


class Standardisation(NamedTuple):
    """Bob took his means and scales from this many first rows, which have this kurtosis."""

    rows: int
    kurtosis: Floats
