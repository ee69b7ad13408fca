"""A banded body: its rows and holes, each vector's outline, any matrix, and then the paths."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from protocol.errors import MessageError
from protocol.limits import MAX_HELD_CELLS, MAX_HELD_ROWS, MAX_SERIES_BLOCKS, check_limit
from protocol.mixing.fold import Fold
from protocol.mixing.folded import Folded
from protocol.mixing.ordered import Blocked, Blocks, Held, check_span
from protocol.mixing.series import SeriesPlan
from protocol.mixing.space import Space
from protocol.sample.bands.gaps import sums_in_rows
from protocol.sample.bands.reading import BandedProbes, BodyShape
from protocol.sample.bands.runs import Holes
from protocol.sample.bands.vector import BandedVector, PathBand
from protocol.sample.covered import CommonSums
from protocol.sample.joint import JointMatrix, read_entry_bits, write_entry_bits
from protocol.sample.probes import Probes
from protocol.sample.scheme import Body
from protocol.sample.summary import Summary
from protocol.sample.trellis.allocation import allot
from protocol.wire import constants as frozen
from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.codes import COUNT, Golomb
from protocol.wire.header import Header
from protocol.wire.quantisers import reach
from protocol.wire.rows import Grid, write_laps

SHARE = Golomb(frozen.BAND_SHARE_MODULUS)


class PlacedBand(NamedTuple):
    """A path band of `size` coefficients, which has this `number` in this `vector`."""

    vector: int
    number: int
    band: PathBand
    size: int


@dataclass(frozen=True, eq=False)
class BandedBody(Body):
    """A decoded banded body. Its path bands divide the last bits as the squares of `shares`."""

    shape: BodyShape
    state_bits: int
    vectors: list[BandedVector]
    shares: tuple[int, ...] = ()
    matrix: JointMatrix | None = None

    @property
    def covers_gaps(self) -> bool:
        """Whether Bob can find r over the common rows.

        A probe on the rows tells him what his own gaps hold, so only hers must be sent.
        """
        held = not self.shape.blocks.shift
        return self.summary.covers_gaps or (held and None not in self.shape.holes)

    @property
    def series(self) -> SeriesPlan:
        blocks = self.shape.blocks
        if blocks.shift:
            return SeriesPlan(0, 1 << blocks.count.bit_length(), blocks.shift)
        return SeriesPlan(blocks.count, 2)

    @cached_property
    def parameters(self) -> dict[str, object]:
        blocks = self.shape.blocks
        return super().parameters | {
            "joint_components": len(self.shape.entry_bits),
            "state_bits": self.state_bits,
            "bits_per_kept_coordinate": None,
            "path_bits": [sum(band["bits"] for band in self._bands(v)) for v in self.vectors],
            "blocks": blocks.count if blocks.shift else None,
            "exact_gaps": sum(holes is not None for holes in self.shape.holes),
            "basis": ["cosines" if vector.cosines else "rows" for vector in self.vectors],
            "bands": [self._bands(vector) for vector in self.vectors],
        }

    @staticmethod
    def _bands(vector: BandedVector) -> list[dict[str, int]]:
        """Describe each band of a vector. A long table's last band is its fold, and has no run."""
        described = []
        for number, band in enumerate(vector.bands):
            runs = int((vector.map.labels == number).sum())
            size = int(vector.map.sizes[number]) if runs else 0
            described.append({"coefficients": size, "runs": runs, "bits": band.bits})
        return described

    def view(self, fold: Fold, space: Space) -> Folded:
        blocks = self.shape.blocks
        check_span(blocks.grid.length, space)
        return Blocked(fold, space, blocks) if blocks.shift else Held(fold, space)

    def probes(self, space: Space) -> BandedProbes:
        return BandedProbes(self.shape, self.vectors, self.matrix, space)

    def common_sums(self, probes: Probes, bob: Folded, same_rows: bool) -> CommonSums:
        if self.shape.blocks.shift:
            return super().common_sums(probes, bob, same_rows)
        assert isinstance(probes, BandedProbes)
        return sums_in_rows(probes, self.shape, bob, same_rows)

    def outline(self) -> BitWriter:
        """Write the fields that come before the matrix and the shares."""
        out = BitWriter()
        shape = self.shape
        if self.summary.keys is None:
            write_laps(out, shape.rows)
        COUNT.write(out, shape.blocks.shift)
        write_entry_bits(out, len(self.summary.columns), shape.entry_bits)
        out.write(self.state_bits - frozen.LEAST_STATE_BITS, frozen.STATE_FIELD_BITS)
        with out.part("matrix"):
            if not shape.blocks.shift:
                _write_holes(out, shape)
            for vector in self.vectors:
                vector.write_outline(out)
            for vector in self.vectors:
                out.write(vector.gain + reach(frozen.LAST_GAIN_BITS), frozen.LAST_GAIN_BITS)
        return out

    def written(self, width: int) -> BitWriter:
        """Write the whole body. A long table's fold has `width` coordinates."""
        out = self.outline()
        with out.part("matrix"):
            if self.matrix is not None:
                self.matrix.write(out)
            if len(self.shares) > 1:
                for share in self.shares:
                    SHARE.write(out, share - 1)
            for placed in self.path_bands(width):
                placed.band.write(out, placed.size)
        return out

    def path_bands(self, width: int) -> list[PlacedBand]:
        """List the path bands in the order in which they are sent.

        A long table's fold has `width` coordinates.
        """
        found = []
        for at, vector in enumerate(self.vectors):
            sizes = [*vector.map.sizes.tolist(), width]
            for number, band in enumerate(vector.bands):
                if isinstance(band, PathBand):
                    found.append(PlacedBand(at, number, band, sizes[number]))
        return found

    @classmethod
    def read(cls, bits: BitReader, header: Header, summary: Summary, width: int) -> "BandedBody":
        shape = _read_shape(bits, header, summary)
        state_bits = bits.read(frozen.STATE_FIELD_BITS) + frozen.LEAST_STATE_BITS
        with bits.part("matrix"):
            if not shape.blocks.shift:
                _read_holes(bits, shape)
            vectors = _read_outlines(bits, shape)
            matrix = JointMatrix.read(bits, len(summary.columns), shape.entry_bits)
            body = cls(summary, shape, state_bits, vectors, (), matrix)
            waiting = body.path_bands(shape.dimensions(header.seed, width))
            if not waiting:
                return body
            shares = [SHARE.read(bits) + 1 for _ in waiting] if len(waiting) > 1 else [1]
            allotments = allot(bits.remaining, [share**2 for share in shares])
            for placed, allotment in zip(waiting, allotments, strict=True):
                band = PathBand(placed.band.octave, allotment, state_bits)
                vectors[placed.vector].bands[placed.number] = band.read(bits, placed.size)
        return replace(body, shares=tuple(shares))


def _write_holes(out: BitWriter, shape: BodyShape) -> None:
    for holes in shape.holes:
        out.write(holes is not None, 1)
        if holes is not None:
            holes.write(out)


def _read_holes(bits: BitReader, shape: BodyShape) -> None:
    """Fill in the shape's holes, for each pattern that lists them."""
    points = shape.blocks.count
    for at, pattern in enumerate(shape.summary.patterns):
        if bits.read(1):
            cells = shape.rows - shape.summary.columns[pattern[0]].missing
            shape.holes[at] = Holes.read(bits, points, points - cells)


def _read_outlines(bits: BitReader, shape: BodyShape) -> list[BandedVector]:
    """Read every vector's outline, and then every last gain."""
    count = shape.summary.mains(shape.entry_bits) + len(shape.gap_vectors)
    is_long = shape.blocks.shift > 0
    vectors = [BandedVector.read_outline(bits, shape.blocks.count, is_long) for _ in range(count)]
    if len({vector.cosines for vector in vectors[: len(shape.entry_bits)]}) > 1:
        raise MessageError("the message's joint components are in different bases")
    lowest = -reach(frozen.LAST_GAIN_BITS)
    return [replace(vector, gain=lowest + bits.read(frozen.LAST_GAIN_BITS)) for vector in vectors]


def _read_shape(bits: BitReader, header: Header, summary: Summary) -> BodyShape:
    """Read the fields that come before the holes."""
    rows, grid = header.read_points(bits)
    blocks = Blocks(
        grid or Grid(0, 1, 0),
        check_limit(COUNT.read(bits), frozen.MOST_BLOCK_DOUBLINGS, "doublings"),
    )
    if rows < 2 or grid is None or (blocks.shift and 1 << blocks.shift < grid.step):
        raise MessageError("the message has bands, but no rows in order for them")
    most = MAX_SERIES_BLOCKS if blocks.shift else MAX_HELD_ROWS
    check_limit(blocks.count, min(most, MAX_HELD_CELLS // header.columns), "coefficients in bands")
    entry_bits = read_entry_bits(bits, len(summary.columns))
    # A lean frame has no bits to spare for the flag, and no older Bob to keep to.
    on_cells = header.scaled_on_cells or header.profile is not None
    return BodyShape(summary, rows, blocks, entry_bits, [None] * len(summary.patterns), on_cells)
