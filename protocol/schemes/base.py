"""What the paper's schemes are asked for. All of them send the indices of chosen samples."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from protocol.arrays import Floats
from protocol.bits import BitReader, BitWriter
from protocol.evidence import Evidence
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


class Measured(NamedTuple):
    """Bob took his means and scales from this many first rows, which have this kurtosis."""

    rows: int
    kurtosis: Floats


class Probes(Protocol):
    """A decoded body. Bob's estimate is `weights.T @ y[indices]`."""

    @property
    def indices(self) -> Sequence[int]:
        """Places among the samples, or among their sums if `block` is above 1. They may repeat."""

    @property
    def weights(self) -> Floats:
        """A row per index and a column per column of Alice's."""

    @property
    def parameters(self) -> dict[str, object]:
        """The scheme's settings, as JSON values for `corrwire inspect`."""

    @property
    def block(self) -> int: ...

    @property
    def assumes_gaussian(self) -> bool:
        """Whether the estimate rests on the rows being jointly Gaussian."""

    def evidence(self, values: Floats, measured: Measured | None = None) -> Evidence:
        """The population estimate from Bob's standardised samples at `indices`."""


class IndexScheme(Protocol):
    @property
    def joint(self) -> bool:
        """Whether it codes the columns together. Mixed columns then arrive whitened."""

    def encode(self, samples: Iterator[Floats], request: Request, out: BitWriter) -> None:
        """Scan chunks of samples, rows by columns, and write a body that ends the message.

        Raises ShortOfBits if `request.bits` cannot hold one round.
        """

    def decode(self, bits: BitReader, columns: int, mixed: bool) -> Probes:
        """Read what `encode` wrote, up to the padding. Raises nothing but MessageError."""


class ShortOfBits(Exception):
    """A body needs `missing` more bits. The caller, who knows the budget, names the minimum."""

    def __init__(self, missing: int) -> None:
        super().__init__(missing)
        self.missing = missing
