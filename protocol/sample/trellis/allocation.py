"""How a flat body divides its bits among its vectors. All of it is integer arithmetic."""

from collections.abc import Sequence
from dataclasses import dataclass

from protocol.errors import MessageError
from protocol.sample.gain import gain_bits
from protocol.sample.joint import matrix_bits, read_entry_bits, write_entry_bits
from protocol.sample.summary import Summary
from protocol.wire import constants as frozen
from protocol.wire.bits import BitReader, BitWriter


@dataclass(frozen=True)
class Allocation:
    """A `share` of the bits for each vector, and the settings that they have in common.

    `entry_bits` are the joint matrix's, if there is one. `rate` is in sixteenths of a bit for each
    kept coordinate, and 0 keeps them all.
    """

    entry_bits: tuple[int, ...] = ()
    state_bits: int = 0
    shares: tuple[int, ...] = ()
    rate: int = 0

    @property
    def parameters(self) -> dict[str, object]:
        """The settings, as `inspect` shows them."""
        rate = self.rate / frozen.RATE_UNITS if self.rate else None
        return {"state_bits": self.state_bits, "bits_per_kept_coordinate": rate}

    def kept(self, longest_path: int, dimensions: int) -> int:
        """Return how many coordinates the main vectors keep."""
        if not self.rate:
            return dimensions
        wanted = (frozen.RATE_UNITS * longest_path + self.rate - 1) // self.rate
        return min(dimensions, max(wanted, frozen.LEAST_KEPT))

    def length(self, summary: Summary) -> int:
        """Return its own bits, and those of the matrix that it announces."""
        written = BitWriter()
        self.write(written, summary)
        return written.position + matrix_bits(len(summary.columns), self.entry_bits)

    def write(self, out: BitWriter, summary: Summary) -> None:
        write_entry_bits(out, len(summary.columns), self.entry_bits)
        out.write(self.state_bits - frozen.LEAST_STATE_BITS, frozen.STATE_FIELD_BITS)
        out.write(self.rate > 0, 1)
        if self.rate:
            out.write(self.rate - 1, frozen.RATE_BITS)
        # Separate columns all have one share, and need none if nothing competes with them.
        if self.entry_bits or summary.gap_vectors:
            first = 0 if self.entry_bits else len(summary.columns) - 1
            for share in self.shares[first:]:
                out.write(share - 1, frozen.SHARE_BITS)

    @classmethod
    def read(cls, bits: BitReader, summary: Summary) -> "Allocation":
        entry_bits = read_entry_bits(bits, len(summary.columns))
        state_bits = bits.read(frozen.STATE_FIELD_BITS) + frozen.LEAST_STATE_BITS
        rate = bits.read(frozen.RATE_BITS) + 1 if bits.read(1) else 0
        if entry_bits:
            shares = [bits.read(frozen.SHARE_BITS) + 1 for _ in entry_bits]
        else:
            common_share = bits.read(frozen.SHARE_BITS) + 1 if summary.gap_vectors else 1
            shares = [common_share] * summary.mains()
        shares += [bits.read(frozen.SHARE_BITS) + 1 for _ in summary.gap_vectors]
        return cls(entry_bits, state_bits, tuple(shares), rate)


def allot(bits: int, shares: Sequence[int]) -> list[int]:
    """Divide bits in proportion to the shares. Each part is for a gain and a path."""
    spare = bits - frozen.LEAST_ALLOTMENT * len(shares)
    whole = sum(shares)
    if spare < 0:
        raise MessageError("the message is too short for the columns that it claims")
    parts = [spare * share // whole for share in shares]
    # The bits that rounding leaves over go to the first vectors, one each.
    for vector in range(spare - sum(parts)):
        parts[vector] += 1
    return [frozen.LEAST_ALLOTMENT + part for part in parts]


def path_bits(allotment: int) -> int:
    """Return the bits of an allotment that are left for the path."""
    return allotment - gain_bits(allotment)
