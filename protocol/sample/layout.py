"""How a sample body divides its bits among its vectors. All of it is integer arithmetic.

The vectors are the main ones (Alice's varying columns, or their principal components), and then
the table's extras.
"""

from dataclasses import dataclass

from protocol.bits import BitReader, BitWriter
from protocol.codes import GAMMA
from protocol.errors import LimitError, MessageError
from protocol.limits import MAX_JOINT_COLUMNS
from protocol.sample.gain import gain_bits
from protocol.sample.matrix import matrix_bits
from protocol.sample.table import Table
from protocol.schemes.trellis import LEAST_STATE_BITS

LEAST_ALLOTMENT = 16
LEAST_KEPT = 64
MOST_SHARE = 32
LEAST_ENTRY_BITS, MOST_ENTRY_BITS = 2, 17
LEAST_GAIN_BITS = 6
RATE_UNITS = 16


@dataclass(frozen=True)
class Layout:
    """`entry_bits` has the width of the joint matrix's entries for each component, if it is joint.

    The trellis has `state_bits`, a `share` of the bits for each vector, and a `rate` in sixteenths
    of a bit for each kept coordinate (0 keeps them all). The index schemes have `gain_bits`.
    """

    entry_bits: tuple[int, ...] = ()
    state_bits: int = 0
    shares: tuple[int, ...] = ()
    rate: int = 0
    gain_bits: int = 0

    def mains(self, table: Table) -> int:
        return len(self.entry_bits) or len(table.columns)

    def allotments(self, bits: int) -> list[int]:
        """Each vector's part of the bits that remain, for its gain and its path."""
        spare, whole = bits - LEAST_ALLOTMENT * len(self.shares), sum(self.shares)
        if spare < 0:
            raise MessageError("the message is too short for the columns that it claims")
        parts = [spare * share // whole for share in self.shares]
        over = spare - sum(parts)
        return [LEAST_ALLOTMENT + part + (at < over) for at, part in enumerate(parts)]

    def kept(self, longest_path: int, dimensions: int) -> int:
        """How many coordinates the main vectors keep."""
        if not self.rate:
            return dimensions
        return min(dimensions, max(-(-RATE_UNITS * longest_path // self.rate), LEAST_KEPT))

    def length(self, table: Table) -> int:
        """Its own bits, and those of the matrix that it announces."""
        written = BitWriter()
        self.write(written, table)
        joint = matrix_bits(len(table.columns), self.entry_bits) if self.entry_bits else 0
        return written.position + joint

    def write(self, out: BitWriter, table: Table) -> None:
        if len(table.columns) > 1:
            GAMMA.write(out, len(self.entry_bits) + 1)
        for width in self.entry_bits:
            out.write(width - LEAST_ENTRY_BITS, 4)
        if not self.state_bits:
            out.write(self.gain_bits - LEAST_GAIN_BITS, 4)
            return
        out.write(self.state_bits - LEAST_STATE_BITS, 3)
        out.write(self.rate > 0, 1)
        if self.rate:
            out.write(self.rate - 1, 7)
        # Separate columns all have one share, and need none if nothing competes with them.
        if self.entry_bits or table.extras:
            for share in self.shares[0 if self.entry_bits else len(table.columns) - 1 :]:
                out.write(share - 1, 5)

    @classmethod
    def read(cls, bits: BitReader, table: Table, trellis: bool) -> "Layout":
        columns = len(table.columns)
        components = GAMMA.read(bits) - 1 if columns > 1 else 0
        if components > columns:
            raise MessageError("the message claims more components than columns")
        if components and columns > MAX_JOINT_COLUMNS:
            raise LimitError(
                f"the message codes {columns} columns jointly; the limit is {MAX_JOINT_COLUMNS}"
            )
        entry_bits = tuple(bits.read(4) + LEAST_ENTRY_BITS for _ in range(components))
        if not trellis:
            return cls(entry_bits, gain_bits=bits.read(4) + LEAST_GAIN_BITS)
        state_bits = bits.read(3) + LEAST_STATE_BITS
        rate = bits.read(7) + 1 if bits.read(1) else 0
        if components:
            shares = [bits.read(5) + 1 for _ in range(components)]
        else:
            shares = [bits.read(5) + 1 if table.extras else 1] * columns
        shares += [bits.read(5) + 1 for _ in table.extras]
        return cls(entry_bits, state_bits, tuple(shares), rate)


def path_bits(allotment: int) -> int:
    return allotment - gain_bits(allotment)
