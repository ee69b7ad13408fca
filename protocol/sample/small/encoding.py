"""From Alice's columns to a small body. Planning is quick, and only the chosen body is coded."""

import math
from dataclasses import dataclass

import numpy as np

from protocol.arrays import Floats, unit
from protocol.sample.small.body import SmallBody, write_gaps
from protocol.sample.small.coding import code_column
from protocol.sample.small.column import CodedColumn, ColumnRoom
from protocol.sample.small.gaps import Gaps, describe_gaps, hold_readings
from protocol.sample.small.layout import KeptRows, WindowCells
from protocol.sample.small.planning import Guess, Plan, plan_column
from protocol.sample.small.randomness import Randomness
from protocol.sample.small.repeats import Repeats
from protocol.sample.summary import Summary
from protocol.wire.bits import BitWriter
from protocol.wire.constants import SMALL_LEAST_ALLOTMENT

# An unlisted row's part in the variance of r is this, beside the code's, when r is about 0.8.
_USUAL_REPEAT_ERROR = 0.5
# Gaps that depend on the readings move r by about this, times their share of the rows.
_USUAL_PULL = 0.5


@dataclass(frozen=True)
class _PlannedColumn:
    """A column on its kept rows, with its repeats, centred and of length one."""

    values: Floats
    layout: KeptRows
    room: ColumnRoom
    plan: Plan | None

    @classmethod
    def planned(cls, values: Floats, layout: KeptRows, bits: int, cap: float) -> "_PlannedColumn":
        room = ColumnRoom(bits, layout.cell_count, layout.folded)
        plan = plan_column(values, layout, room, cap) if bits >= SMALL_LEAST_ALLOTMENT else None
        return cls(values, layout, room, plan)


class SmallDraft:
    """A small body of `bits` bits, planned but not yet coded. They are too many to be empty.

    `columns` are those that vary, on all the rows that there could be, with NaN in the gaps.
    No coordinate is to have more noise than `cap`. Only a device, which cannot hold a long window,
    has reason to ask for it `folded`.
    """

    def __init__(
        self, columns: Floats, seed: int, bits: int, *, cap: float = math.inf, folded: bool = False
    ) -> None:
        self._seed = seed
        self.bits = bits
        self._cap = cap
        self.cells = WindowCells(columns.shape[1], folded)
        present = ~np.isnan(columns)
        self.gaps = [describe_gaps(own, self.cells, bits // len(columns)) for own in present]
        write_gaps(out := BitWriter(), self.cells, self.gaps)
        self._left = bits - out.position
        self._columns = []
        for values, gaps in zip(columns, self.gaps, strict=True):
            layout = KeptRows(self.cells, gaps.kept_cells(), seed)
            held = hold_readings(values)[layout.kept] if gaps.missing else values
            share = self._left // len(columns)
            self._columns.append(
                _PlannedColumn.planned(unit(held - held.mean()), layout, share, cap)
            )

    @property
    def worst_noise(self) -> float:
        """The most noise that is predicted for any coordinate of any column."""
        return max(own.plan.worst_noise if own.plan else math.inf for own in self._columns)

    def variance(self, guess: Guess) -> float:
        """Return the predicted variance, summed over the columns, if Bob's are as guessed."""
        total = 0.0
        for own, gaps in zip(self._columns, self.gaps, strict=True):
            total += own.plan.variance(guess) if own.plan else math.inf
            total += _of_repeats(own.values, gaps)
        return total

    def body(self, summary: Summary) -> SmallBody:
        left = self._left
        coded = list[CodedColumn]()
        for column, described in zip(self._columns, summary.columns, strict=True):
            # What a column leaves unused goes to those after it.
            share = left // (len(self._columns) - len(coded))
            if share != column.room.bits:
                column = _PlannedColumn.planned(column.values, column.layout, share, self._cap)
            own = CodedColumn(column.room)
            if column.plan is not None:
                randomness = Randomness(self._seed, described.place)
                own = code_column(
                    column.values, column.layout, column.room, column.plan, randomness
                )
            own.write(out := BitWriter())
            left -= out.position
            coded.append(own)
        return SmallBody(summary, self.cells, self.gaps, coded)


def _of_repeats(column: Floats, gaps: Gaps) -> float:
    """Return the variance that stands for a unit column's unlisted rows.

    They may not fall at random, as Bob will assume. That matters as far as a repeat is unlike the
    reading that it replaces, so a rough column is better sent in a body that covers its gaps.
    """
    if not gaps.unlisted:
        return 0.0
    repeats = Repeats(gaps.unlisted, len(column), gaps.staleness)
    pull = _USUAL_PULL * repeats.share * (1 - repeats.likeness(column))
    return _USUAL_REPEAT_ERROR * repeats.chance + pull**2
