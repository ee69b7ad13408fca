"""What Alice says of columns that are constant or have gaps, and the extra vectors for gaps."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from protocol.arrays import Floats
from protocol.bits import BitReader, BitWriter
from protocol.codes import COUNT
from protocol.header import Header
from protocol.mixing.folded import Folded
from protocol.quantisers import Dithered
from protocol.randomness import Stream
from protocol.rows import Keys

# The excess's root mean square is sent as a logarithm, in steps of 1/128 up from e^-16.
_EXCESS_BITS = 12
_EXCESS_STEP = 1 / 128
_LEAST_EXCESS = -16.0
EXCESS_ROUNDING = _EXCESS_STEP**2 / 12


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
class Extra:
    """A vector coded for gaps, and the varying columns (by their order) that it speaks for."""

    kind: Literal["presence", "excess"]
    columns: list[int]


@dataclass(frozen=True)
class Table:
    """`columns` leaves out the constant ones, of `size` in all."""

    size: int
    columns: tuple[Column, ...]
    keys: Keys | None = None
    covered: bool = False

    @classmethod
    def regular(cls, size: int, keys: Keys | None = None) -> "Table":
        return cls(size, tuple(map(Column, range(size))), keys)

    @classmethod
    def gaussian(cls, size: int) -> "Table":
        """Complete Gaussian columns, with Bob's gaps covered."""
        level = round((math.log(2) / 2 - _LEAST_EXCESS) / _EXCESS_STEP)
        return cls(size, tuple(Column(place, excess=level) for place in range(size)), covered=True)

    @property
    def irregular(self) -> bool:
        return self != Table.regular(self.size, self.keys)

    @classmethod
    def of(cls, folded: Folded, covered: bool) -> "Table":
        fold, size = folded.fold, len(folded.counts)
        dither = _excess_quantiser(folded.space.seed, size).dither
        columns: list[Column] = []
        for place in np.flatnonzero(~fold.constant).tolist():
            missing, like_previous, level = int(fold.missing[place]), False, 0
            if covered and missing and columns and columns[-1].missing == missing:
                like_previous = np.array_equal(fold.absent[place], fold.absent[columns[-1].place])
            if covered:
                spread = np.linalg.norm(folded.excess(place)) / math.sqrt(folded.counts[place])
                height = np.array([math.log(max(spread, 1e-300)) - _LEAST_EXCESS])
                level = int(Dithered(_EXCESS_STEP, dither[place]).levels(height)[0])
            columns.append(Column(place, missing, like_previous, max(level, 0)))
        return cls(size, tuple(columns), folded.space.keys, covered)

    def excess_spreads(self, seed: int) -> Floats:
        """Each varying column's root mean square of z² - 1: the root of its kurtosis less one."""
        levels = np.zeros(self.size, dtype=np.int64)
        places = [column.place for column in self.columns]
        levels[places] = [column.excess for column in self.columns]
        spreads = np.exp(_excess_quantiser(seed, self.size).values(levels) + _LEAST_EXCESS)
        return np.where(levels > 0, spreads, 0.0)[places]

    @cached_property
    def extras(self) -> list[Extra]:
        """Presences first, once for each pattern that Bob cannot already know; then excesses."""
        if not self.covered:
            return []
        complete = [order for order, column in enumerate(self.columns) if not column.missing]
        known = self.keys is None or self.keys.fill_grid
        patterns = [complete] if complete and not known else []
        for order, column in enumerate(self.columns):
            if column.like_previous:
                patterns[-1].append(order)
            elif column.missing:
                patterns.append([order])
        return [Extra("presence", pattern) for pattern in patterns] + [
            Extra("excess", [order]) for order, column in enumerate(self.columns) if column.excess
        ]

    def write(self, out: BitWriter) -> None:
        if not self.irregular:
            return
        out.write(self.covered, 1)
        varying, previous = {column.place: column for column in self.columns}, 0
        for place in range(self.size):
            out.write(place in varying, 1)
            if (column := varying.get(place)) is None:
                continue
            COUNT.write(out, column.missing)
            if self.covered and column.missing == previous > 0:
                out.write(column.like_previous, 1)
            if self.covered:
                with out.part("matrix"):
                    out.write(column.excess, _EXCESS_BITS)
            previous = column.missing

    @classmethod
    def read(cls, bits: BitReader, header: Header) -> "Table":
        if not header.irregular:
            return cls.regular(header.columns, header.keys)
        covered, columns, previous = bool(bits.read(1)), [], 0
        for place in range(header.columns):
            if not bits.read(1):
                continue
            missing = COUNT.read(bits)
            like_previous = covered and missing == previous > 0 and bool(bits.read(1))
            with bits.part("matrix"):
                excess = bits.read(_EXCESS_BITS if covered else 0)
            columns.append(Column(place, missing, like_previous, excess))
            previous = missing
        return cls(header.columns, tuple(columns), header.keys, covered)


def _excess_quantiser(seed: int, size: int) -> Dithered:
    return Dithered(_EXCESS_STEP, Stream.of(seed, "excess").dither(size))
