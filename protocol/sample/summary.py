"""The column summary: which columns are constant or lack cells, and so which vectors follow."""

import math
from collections.abc import Sized
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from protocol.arrays import Floats
from protocol.mixing.folded import Folded
from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.codes import COUNT
from protocol.wire.constants import EXCESS_BITS, EXCESS_STEP, LEAST_EXCESS
from protocol.wire.header import Header
from protocol.wire.quantisers import Dithered
from protocol.wire.randomness import Stream
from protocol.wire.rows import Keys

EXCESS_ROUNDING = EXCESS_STEP**2 / 12


@dataclass(frozen=True)
class Column:
    """A column that varies. `like_previous`: it lacks the same cells as the one before it.

    `excess` is a level, and 0 if z² is the same in every cell.
    """

    place: int
    missing: int = 0
    like_previous: bool = False
    excess: int = 0


@dataclass(frozen=True)
class GapVector:
    """A vector coded for gaps, and the varying columns (by their order) that it speaks for."""

    kind: Literal["presence", "excess"]
    columns: list[int]


@dataclass(frozen=True)
class Summary:
    """Alice's `size` columns, of which `columns` are those that vary."""

    size: int
    columns: tuple[Column, ...]
    keys: Keys | None = None
    covers_gaps: bool = False

    @classmethod
    def regular(cls, size: int, keys: Keys | None = None) -> "Summary":
        """Return the summary of columns that all vary and lack no cell."""
        return cls(size, tuple(map(Column, range(size))), keys)

    @classmethod
    def gaussian(cls, size: int) -> "Summary":
        """Return the summary of complete Gaussian columns, with Bob's gaps covered."""
        level = round((math.log(2) / 2 - LEAST_EXCESS) / EXCESS_STEP)
        return cls(
            size, tuple(Column(place, excess=level) for place in range(size)), covers_gaps=True
        )

    @property
    def irregular(self) -> bool:
        """Whether there is anything to send."""
        return self != Summary.regular(self.size, self.keys)

    @classmethod
    def of(cls, folded: Folded, covers_gaps: bool) -> "Summary":
        """Summarise Alice's columns from their fold."""
        fold = folded.fold
        size = len(folded.counts)
        dither = _excess_quantiser(folded.space.seed, size).dither
        columns: list[Column] = []
        for place in np.flatnonzero(~fold.constant).tolist():
            missing = int(fold.missing[place])
            like_previous = False
            level = 0
            if covers_gaps and missing and columns and columns[-1].missing == missing:
                like_previous = np.array_equal(fold.absent[place], fold.absent[columns[-1].place])
            if covers_gaps:
                spread = np.linalg.norm(folded.excess(place)) / math.sqrt(folded.counts[place])
                height = np.array([math.log(max(spread, 1e-300)) - LEAST_EXCESS])
                level = int(Dithered(EXCESS_STEP, dither[place]).levels(height)[0])
            columns.append(Column(place, missing, like_previous, max(level, 0)))
        return cls(size, tuple(columns), folded.space.keys, covers_gaps)

    def excess_spreads(self, seed: int) -> Floats:
        """Return each varying column's root mean square of z² - 1.

        That is the root of its kurtosis less one.
        """
        levels = np.zeros(self.size, dtype=np.int64)
        places = [column.place for column in self.columns]
        levels[places] = [column.excess for column in self.columns]
        spreads = np.exp(_excess_quantiser(seed, self.size).values(levels) + LEAST_EXCESS)
        return np.where(levels > 0, spreads, 0.0)[places]

    @cached_property
    def patterns(self) -> list[list[int]]:
        """The varying columns that lack the same rows, for each pattern that Bob cannot know."""
        complete = [order for order, column in enumerate(self.columns) if not column.missing]
        known = self.keys is None or self.keys.fill_grid
        patterns = [complete] if complete and not known else []
        for order, column in enumerate(self.columns):
            if column.like_previous:
                patterns[-1].append(order)
            elif column.missing:
                patterns.append([order])
        return patterns

    @cached_property
    def gap_vectors(self) -> list[GapVector]:
        """The vectors that cover gaps: a presence for each pattern, and then the excesses."""
        if not self.covers_gaps:
            return []
        return [GapVector("presence", pattern) for pattern in self.patterns] + [
            GapVector("excess", [order])
            for order, column in enumerate(self.columns)
            if column.excess
        ]

    def gap_value(self, gap: GapVector, folded: Folded) -> Floats:
        """Return a gap vector's coordinates. A presence is centred if its rows are all known."""
        place, span = self.columns[gap.columns[0]].place, folded.space.span
        if gap.kind == "excess":
            return folded.excess(place)
        if math.isinf(span):
            return folded.presence(place)
        return np.asarray(folded.presence(place) - folded.counts[place] / span * folded.everywhere)

    def mains(self, components: Sized = ()) -> int:
        """Return the number of main vectors: the joint components, or else the varying columns."""
        return len(components) or len(self.columns)

    def vectors(self, components: Sized = ()) -> int:
        """Return the number of main vectors and gap vectors together."""
        return self.mains(components) + len(self.gap_vectors)

    def write(self, out: BitWriter) -> None:
        if not self.irregular:
            return
        out.write(self.covers_gaps, 1)
        varying, previous = {column.place: column for column in self.columns}, 0
        for place in range(self.size):
            out.write(place in varying, 1)
            if place not in varying:
                continue
            column = varying[place]
            COUNT.write(out, column.missing)
            if self.covers_gaps and column.missing == previous > 0:
                out.write(column.like_previous, 1)
            if self.covers_gaps:
                with out.part("matrix"):
                    out.write(column.excess, EXCESS_BITS)
            previous = column.missing

    @classmethod
    def read(cls, bits: BitReader, header: Header) -> "Summary":
        if not header.irregular:
            return cls.regular(header.columns, header.keys)
        covers_gaps = bool(bits.read(1))
        columns = []
        previous = 0
        for place in range(header.columns):
            if not bits.read(1):
                continue
            missing = COUNT.read(bits)
            like_previous = False
            if covers_gaps and missing == previous > 0:
                like_previous = bool(bits.read(1))
            with bits.part("matrix"):
                excess = bits.read(EXCESS_BITS if covers_gaps else 0)
            columns.append(Column(place, missing, like_previous, excess))
            previous = missing
        return cls(header.columns, tuple(columns), header.keys, covers_gaps)


def _excess_quantiser(seed: int, size: int) -> Dithered:
    """Return the quantiser of the logarithms of the columns' excess spreads."""
    return Dithered(EXCESS_STEP, Stream.of(seed, "excess").dither(size))
