"""The small body's fields: whether it is folded, each column's gaps, and then each column."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from protocol.errors import MessageError
from protocol.limits import MAX_HELD_CELLS, MAX_HELD_ROWS, check_limit
from protocol.mixing.fold import Fold
from protocol.mixing.folded import Folded
from protocol.mixing.ordered import Held, check_span
from protocol.mixing.series import SeriesPlan
from protocol.mixing.space import Space
from protocol.sample.covered import CommonSums
from protocol.sample.probes import Probes
from protocol.sample.scheme import Body
from protocol.sample.small.column import CodedColumn, ColumnRoom
from protocol.sample.small.gaps import Gaps
from protocol.sample.small.layout import WindowCells
from protocol.sample.small.probes import ColumnProbe, SmallProbes
from protocol.sample.small.randomness import Randomness
from protocol.sample.small.sums import small_sums
from protocol.sample.summary import Summary
from protocol.wire import constants as frozen
from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.header import Header


@dataclass(frozen=True, eq=False)
class SmallBody(Body):
    """The gaps and the fields of each column that varies."""

    cells: WindowCells
    gaps: Sequence[Gaps]
    columns: Sequence[CodedColumn]

    @property
    def covers_gaps(self) -> bool:
        return True

    @property
    def blank_columns(self) -> list[int]:
        pairs = zip(self.summary.columns, self.columns, strict=True)
        return [column.place for column, coded in pairs if coded.gain is None]

    @property
    def series(self) -> SeriesPlan:
        return SeriesPlan(self.cells.rows, 2)

    @cached_property
    def parameters(self) -> dict[str, object]:
        return super().parameters | {
            "body": "small",
            "joint_components": 0,
            "folded": self.cells.folded,
            "listed_holes": [len(gaps.holes) for gaps in self.gaps],
            "unlisted_cells": [gaps.unlisted for gaps in self.gaps],
            "basis": ["cosines" if column.cosines else "rows" for column in self.columns],
            "head": [column.head for column in self.columns],
            "peaks": [len(column.peaks) for column in self.columns],
            "path_bits": [column.widths.path for column in self.columns],
        }

    def view(self, fold: Fold, space: Space) -> Folded:
        check_span(self.cells.rows, space)
        return Held(fold, space)

    def probes(self, space: Space) -> SmallProbes:
        parts = zip(self.summary.columns, self.columns, self.gaps, strict=True)
        return SmallProbes(
            [ColumnProbe(coded, gaps, Randomness(space.seed, c.place)) for c, coded, gaps in parts]
        )

    def common_sums(self, probes: Probes, bob: Folded, same_rows: bool) -> CommonSums:
        assert isinstance(probes, SmallProbes)
        return small_sums(probes, bob)

    def written(self, bits: int) -> BitWriter:
        """Return the body, filled out with zeros to the `bits` that it was laid out for."""
        out = BitWriter()
        write_gaps(out, self.cells, self.gaps)
        for column in self.columns:
            column.write(out)
        with out.part("padding"):
            out.write(0, bits - out.position)
        return out

    @classmethod
    def read(cls, bits: BitReader, header: Header, summary: Summary) -> "SmallBody":
        rows = _read_rows(bits, header)
        missing = missing_rows(summary, rows)
        if max(missing) > rows - 2:
            raise MessageError("the message claims more missing cells than it has rows for")
        if is_empty(bits.remaining, missing):
            cells = WindowCells(rows)
            gaps = [Gaps(cells, count) for count in missing]
            columns = [CodedColumn(ColumnRoom(0, rows, False))] * len(gaps)
        else:
            cells = WindowCells(rows, rows > frozen.SMALL_MOST_UNFOLDED and bool(bits.read(1)))
            gaps = _read_gaps(bits, cells, missing)
            columns = []
            for own in gaps:
                share = bits.remaining // (len(gaps) - len(columns))
                columns.append(
                    CodedColumn.read(bits, ColumnRoom(share, own.kept_count, cells.folded))
                )
        with bits.part("padding"):
            if bits.read(bits.remaining):
                raise MessageError("the message has stray bits after its last field")
        return cls(summary, cells, gaps, columns)


def _read_rows(bits: BitReader, header: Header) -> int:
    """Return how many rows there could be. Bob holds them all, so they are limited."""
    _, grid = header.read_points(bits)
    if grid is None:
        raise MessageError("the message has a small body, but no rows in order for it")
    # A profile is Bob's own setting, so no sender can make it larger.
    if header.profile is None:
        most = min(MAX_HELD_ROWS, MAX_HELD_CELLS // header.columns)
        check_limit(grid.length, most, "rows in a small body")
    return grid.length


def missing_rows(summary: Summary, rows: int) -> list[int]:
    """Count, for each column that varies, its missing cells and the keys that Alice lacks."""
    absent = rows - summary.keys.count if summary.keys else 0
    return [absent + column.missing for column in summary.columns]


def is_empty(bits: int, missing: Sequence[int]) -> bool:
    """Say whether a body has too few bits to hold anything. Its message only counts the gaps."""
    for_gaps = frozen.SMALL_LEAST_GAP_BITS * sum(count > 0 for count in missing)
    return bits < frozen.SMALL_LEAST_ALLOTMENT * len(missing) + for_gaps


def write_gaps(out: BitWriter, cells: WindowCells, gaps: Sequence[Gaps]) -> None:
    """Write all that comes before the columns."""
    if cells.rows > frozen.SMALL_MOST_UNFOLDED:
        out.write(cells.folded, 1)
    previous = Gaps(cells)
    with out.part("matrix"):
        for own in gaps:
            if own.missing and own.missing == previous.missing:
                out.write(own == previous, 1)
            if own.missing and own != previous:
                own.write(out)
            previous = own


def _read_gaps(bits: BitReader, cells: WindowCells, missing: Sequence[int]) -> list[Gaps]:
    gaps = [Gaps(cells)]
    with bits.part("matrix"):
        for count in missing:
            if not count:
                gaps.append(Gaps(cells))
            elif count == gaps[-1].missing and bits.read(1):
                gaps.append(gaps[-1])
            else:
                gaps.append(Gaps.read(bits, cells, count))
    if min(own.kept_count for own in gaps) < 1:
        raise MessageError("the message's holes do not fit its rows")
    return gaps[1:]
