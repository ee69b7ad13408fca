"""What each scheme supplies: its settings, its scan, its words on the wire and its estimator."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

from protocol.arrays import Floats, Ints
from protocol.inference.evidence import Evidence
from protocol.limits import check_limit
from protocol.options import EncodeOptions, SchemeName
from protocol.paper.engine.factor import Factor
from protocol.paper.engine.samples import SampleStream
from protocol.wire.bits import BitReader, BitWriter, Part
from protocol.wire.codes import Code, Golomb
from protocol.wire.constants import INDEX_BITS_MODULUS, MAX_INDEX_BITS

_INDEX_BITS = Golomb(INDEX_BITS_MODULUS)


class Picks(NamedTuple):
    """The samples chosen, by round and then by slot: where they are, and their standard values."""

    places: Sequence[Sequence[int]]
    values: Floats


class RelativeErrors(NamedTuple):
    """Each pick divided by what Bob will take it for, less 1, and their variance under the law."""

    errors: Floats
    variance: float


@dataclass(frozen=True)
class Rule(ABC):
    """How a round picks a sample for each of `slots` columns or directions, and weighs it.

    A round sends an index for each slot, and then any levels: signs or quantised values.
    """

    slots: int
    index_bits: int

    name: ClassVar[SchemeName]
    # The options that it uses, besides rounds, index_bits and block.
    uses: ClassVar[tuple[str, ...]]
    # Whether it codes all the columns together.
    joint: ClassVar[bool] = False
    # Whether the rows and bits that a round takes are left to chance.
    waits: ClassVar[bool] = True
    # Where the ledger books the levels that follow the indices.
    levels_part: ClassVar[Part] = "matrix"
    # The |rho| to plan for when the user has no guess.
    usual_rho: ClassVar[float] = 0.6

    @classmethod
    @abstractmethod
    def candidates(cls, slots: int, index_bits: int, options: EncodeOptions) -> Iterator[Self]:
        """Yield the settings to choose among, for indices of this size."""

    @abstractmethod
    def write(self, out: BitWriter) -> None:
        """Write the settings that Bob needs."""

    @classmethod
    @abstractmethod
    def read(cls, bits: BitReader, slots: int, additive: bool) -> Self:
        """Read what `write` wrote. `additive` is set when the user named the marginal."""

    @property
    @abstractmethod
    def parameters(self) -> dict[str, object]:
        """The settings, as `inspect` shows them."""

    @property
    @abstractmethod
    def reach(self) -> float:
        """How large a sample it looks for, in standard deviations."""

    @property
    @abstractmethod
    def round_rows(self) -> float:
        """The mean number of samples that a round scans."""

    @property
    @abstractmethod
    def mean_index_length(self) -> float:
        """The mean number of bits in an index's code word."""

    @property
    @abstractmethod
    def level_widths(self) -> list[int]:
        """The bits of each sign or quantised value in a round."""

    @property
    def round_bits(self) -> float:
        """The mean number of bits in a round."""
        return self.slots * self.mean_index_length + sum(self.level_widths)

    @abstractmethod
    def variance(self, rho: float) -> float:
        """Return the variance of one correlation from one round."""

    @abstractmethod
    def scan(self, samples: SampleStream, rounds: int) -> Picks:
        """Pick the samples for this many rounds, or for as many as the stream holds."""

    @property
    @abstractmethod
    def code(self) -> Code:
        """The prefix code for the numbers that stand for indices."""

    @abstractmethod
    def numbers(self, places: Sequence[Sequence[int]]) -> list[list[int]]:
        """Turn each round's places into the numbers that `code` sends."""

    @abstractmethod
    def places(self, numbers: list[list[int]]) -> list[list[int]]:
        """Turn what `numbers` gave back into places."""

    @abstractmethod
    def levels(self, values: Floats) -> Ints:
        """Return each round's levels, which are sent in `level_widths`."""

    @abstractmethod
    def relative_errors(self, values: Floats) -> RelativeErrors:
        """Compare the picks with what Bob will take them for."""

    @abstractmethod
    def weights(self, levels: Ints, mixed: bool) -> Floats:
        """Return the weights of Bob's samples: a row for each index, and a column for each slot."""

    @abstractmethod
    def evidence(self, levels: Ints, values: Floats, factor: Factor | None) -> Evidence:
        """Estimate the correlations from Bob's samples, which have a row for each index."""


def write_index_bits(out: BitWriter, index_bits: int) -> None:
    _INDEX_BITS.write(out, index_bits - 1)


def read_index_bits(bits: BitReader) -> int:
    return check_limit(_INDEX_BITS.read(bits) + 1, MAX_INDEX_BITS, "bits in an index")
