"""An exact body: the holes of each pattern, and then the levels of each column."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from protocol.arrays import Floats, dot, standardised, unit
from protocol.errors import MessageError
from protocol.inference.evidence import Evidence
from protocol.limits import MAX_HELD_CELLS, MAX_HELD_ROWS, check_limit
from protocol.mixing.fold import Fold
from protocol.mixing.folded import Folded
from protocol.mixing.ordered import Held, check_span
from protocol.mixing.series import SeriesPlan
from protocol.mixing.space import Space
from protocol.sample.bands.runs import Holes
from protocol.sample.covered import CommonSums
from protocol.sample.exact.levels import Ruler
from protocol.sample.exact.packing import Packer
from protocol.sample.picture import picture_sums
from protocol.sample.probes import ARITHMETIC, Measures, Probes
from protocol.sample.scheme import Body, ExactCells
from protocol.sample.summary import Summary
from protocol.wire.bits import BitReader
from protocol.wire.header import Header


@dataclass(frozen=True, eq=False)
class ExactBody(Body):
    """Alice's cells, as she has them or as their levels."""

    cells: ExactCells

    @property
    def exact(self) -> ExactCells:
        return self.cells

    @property
    def covers_gaps(self) -> bool:
        return True

    @property
    def series(self) -> SeriesPlan:
        return SeriesPlan(self.cells.values.shape[1], 2)

    def view(self, fold: Fold, space: Space) -> Folded:
        check_span(self.cells.values.shape[1], space)
        return Held(fold, space)

    def common_sums(self, probes: Probes, bob: Folded, same_rows: bool) -> CommonSums:
        return picture_sums(probes, self.summary, bob, same_rows)

    def probes(self, space: Space) -> Probes:
        return ExactProbes(self.cells.values)

    @classmethod
    def read(cls, bits: BitReader, header: Header, summary: Summary) -> "ExactBody":
        rows, grid = header.read_points(bits)
        if grid is None or any(column.missing > rows - 2 for column in summary.columns):
            raise MessageError("the message has readings, but no rows in order for them")
        check_limit(grid.length, min(MAX_HELD_ROWS, MAX_HELD_CELLS // summary.size), "exact rows")
        has_rulers = bool(bits.read(1))
        for_fit = has_rulers and bool(bits.read(1))
        values = np.full((len(summary.columns), grid.length), np.nan)
        with bits.part("matrix"):
            present = _read_presence(bits, summary, rows, grid.length)
        packer = Packer()
        for cells, presence in zip(values, present, strict=True):
            levels = packer.unpack(bits, int(presence.sum()))
            with bits.part("matrix"):
                readings = Ruler.read(bits).readings(levels) if has_rulers else levels
            if not np.isfinite(readings).all() or readings.min() == readings.max():
                raise MessageError("the message's readings are all equal, or are out of range")
            cells[presence > 0] = readings
        return cls(summary, ExactCells(values, for_fit))


def _read_presence(bits: BitReader, summary: Summary, rows: int, span: int) -> Floats:
    """Return 1 for each cell that a varying column has. A pattern may repeat the one before it."""
    present = np.ones((len(summary.columns), span))
    holes, lacked_before = None, None
    for pattern in summary.patterns:
        lacking = span - rows + summary.columns[pattern[0]].missing
        if holes is None or lacking != lacked_before or not bits.read(1):
            holes = Holes.read(bits, span, lacking)
        present[pattern], lacked_before = holes.presence, lacking
    return present


class ExactProbes(Probes):
    """Each probe is Alice's unit column itself."""

    def __init__(self, cells: Floats) -> None:
        self._present = 1.0 - np.isnan(cells)
        self._units = unit(standardised(cells))

    def measure(self, columns: Iterable[tuple[Floats, Floats]]) -> Measures:
        products = np.stack([dot(self._units[:, None], unit(own)) for own, _ in columns], axis=1)

        def cosines(vector: int) -> Evidence:
            return Evidence(products[..., vector], lambda r: np.full_like(r, ARITHMETIC))

        return Measures(cosines, np.zeros(0), np.zeros(0))

    def worst(self, r: float) -> Floats:
        return np.full(len(self._units), ARITHMETIC)

    def in_rows(self, column: int) -> tuple[Floats, float]:
        return self._units[column], ARITHMETIC

    def listed_presence(self, column: int) -> Floats:
        return np.asarray(self._present[column])
