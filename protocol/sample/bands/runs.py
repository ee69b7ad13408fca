"""Run lengths on the wire: which coefficients are in which band, and which rows a column lacks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from protocol.arrays import Bools, Floats, Ints
from protocol.errors import MessageError
from protocol.limits import MAX_BANDS, check_limit
from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.codes import GAMMA, Golomb, Signed
from protocol.wire.constants import HOLE_SPACING, RUN_DIGITS_MODULUS

_DIGITS = Signed(Golomb(RUN_DIGITS_MODULUS))


@dataclass(frozen=True, eq=False)
class BandMap:
    """Run i goes from `edges[i]` to the next edge, and is in band `labels[i]`.

    Neighbours differ, and bands are numbered in the order in which they first come.
    """

    edges: Ints
    labels: Ints

    @classmethod
    def of(cls, edges: Ints, labels: Ints) -> "BandMap":
        """Make a map from any labels: join equal neighbours, and number the bands as they come."""
        starts = np.flatnonzero(np.diff(labels, prepend=-1))
        _, firsts, of_run = np.unique(labels[starts], return_index=True, return_inverse=True)
        order_of_arrival = firsts.argsort().argsort()
        return cls(np.append(edges[starts], edges[-1]), order_of_arrival[of_run])

    def with_band(self, size: int) -> "BandMap":
        """Return the map with one more band, for `size` more coefficients."""
        if not size:
            return self
        edges = np.append(self.edges, self.edges[-1] + size)
        return BandMap(edges, np.append(self.labels, len(self.sizes)))

    @cached_property
    def sizes(self) -> Ints:
        """The number of coefficients in each band."""
        return np.bincount(self.labels, np.diff(self.edges)).astype(np.int64)

    def spread(self, values: Floats | Ints) -> Floats:
        """Return each band's value at each of its coefficients."""
        return np.repeat(np.asarray(values, dtype=np.float64)[self.labels], np.diff(self.edges))

    def members(self, band: int) -> Bools:
        """Mark the coefficients that are in a band."""
        return np.repeat(self.labels == band, np.diff(self.edges))

    def sums(self, values: Floats) -> Floats:
        """Add up the values in each band, along the last axis."""
        of_runs = np.add.reduceat(values, self.edges[:-1], axis=-1)
        return np.asarray(of_runs @ np.eye(len(self.sizes))[self.labels])

    def write(self, out: BitWriter) -> None:
        """Write each run's band by how lately it came, and its length by that band's last one."""
        GAMMA.write(out, len(self.labels))
        recent = [0]
        digits = {0: 1}
        lengths = np.diff(self.edges).tolist()
        for run, band in enumerate(self.labels.tolist()):
            if band not in digits:
                out.write(0, len(recent) - 1)
                digits[band] = digits[recent[0]]
            elif run:
                out.write(1, recent.index(band))
            recent = [band, *(other for other in recent if other != band)]
            if run < len(lengths) - 1:
                _DIGITS.write(out, lengths[run].bit_length() - digits[band])
                digits[band] = lengths[run].bit_length()
                out.write(lengths[run] - (1 << digits[band] - 1), digits[band] - 1)

    @classmethod
    def read(cls, bits: BitReader, size: int) -> "BandMap":
        runs = check_limit(GAMMA.read(bits), min(size, bits.remaining), "runs of bands")
        edges, labels, recent, digits = [0], [], [0], {0: 1}
        for run in range(runs):
            if run:
                rank = next((r for r in range(1, len(recent)) if bits.read(1)), None)
                band = len(recent) if rank is None else recent.pop(rank)
                digits.setdefault(band, digits[recent[0]])
                recent.insert(0, check_limit(band + 1, MAX_BANDS, "bands") - 1)
            band = recent[0]
            labels.append(band)
            if run < runs - 1:
                digits[band] += _DIGITS.read(bits)
                if not 1 <= digits[band] <= size.bit_length():
                    raise MessageError("a run of the message's bands has no valid length")
                edges.append(edges[-1] + (1 << digits[band] - 1 | bits.read(digits[band] - 1)))
        if edges[-1] >= size:
            raise MessageError("the message's bands run past the end of its rows")
        return cls(np.array([*edges, size]), np.array(labels))


@dataclass(frozen=True, eq=False)
class Holes:
    """The rows that a column lacks, of `span`: `edges` has the start and the stop of each run."""

    edges: Ints
    span: int

    @classmethod
    def of(cls, presence: Floats) -> "Holes":
        """Find the runs of zeros in a presence."""
        return cls(np.flatnonzero(np.diff(presence, prepend=1, append=1)), len(presence))

    @cached_property
    def presence(self) -> Floats:
        """1 on each row that the column has, and 0 in its holes."""
        lengths = np.diff(self.edges, prepend=0, append=self.span)
        return np.repeat(1.0 - np.arange(len(lengths)) % 2, lengths)

    @property
    def _lengths(self) -> list[list[int]]:
        """For each run: the rows since the last one, and its own."""
        return list(np.diff(self.edges, prepend=0).reshape(-1, 2).tolist())

    def write(self, out: BitWriter) -> None:
        lengths = self._lengths
        GAMMA.write(out, len(lengths))
        for before, lacking in lengths:
            _spacing(self.span, len(lengths)).write(out, before)
            GAMMA.write(out, lacking)

    @property
    def length(self) -> int:
        """The number of bits that `write` takes."""
        lengths = self._lengths
        spacing = _spacing(self.span, len(lengths))
        of_runs = sum(
            spacing.length(before) + 2 * lacking.bit_length() - 1 for before, lacking in lengths
        )
        return GAMMA.length(len(lengths)) + int(of_runs)

    @classmethod
    def read(cls, bits: BitReader, span: int, missing: int | None = None) -> "Holes":
        """Read the runs, and check that they hold `missing` rows if that is known."""
        runs = check_limit(GAMMA.read(bits), bits.remaining, "runs of missing rows")
        lengths = [code.read(bits) for _ in range(runs) for code in (_spacing(span, runs), GAMMA)]
        if sum(lengths) > span or missing not in (None, sum(lengths[1::2])):
            raise MessageError("the message's missing rows are not as many as it says")
        return cls(np.cumsum(lengths), span)


def _spacing(span: int, runs: int) -> Golomb:
    """Return the code for the rows between one run and the next."""
    return Golomb(span // (HOLE_SPACING * runs) + 1)
