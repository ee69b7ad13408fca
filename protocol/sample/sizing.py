"""From a budget or a wanted error to a message's size, its header and the bits left for coding."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from protocol.arrays import Floats
from protocol.bits import BitWriter
from protocol.errors import BudgetError, LimitError, OptionError
from protocol.frame import OVERHEAD_BITS
from protocol.header import Header
from protocol.limits import MAX_JOINT_COLUMNS, MAX_MESSAGE_BYTES
from protocol.mixing.space import Space, fold_width, usual_width, widest
from protocol.options import PAPER_FIELDS, EncodeOptions, SchemeName
from protocol.rows import RowCount, Window
from protocol.sample.allocation import Allocator, Design, choose_entry_bits
from protocol.sample.gain import gain_bits
from protocol.sample.layout import LEAST_GAIN_BITS, Layout
from protocol.sample.table import Table
from protocol.schemes.base import Request, ShortOfBits
from protocol.schemes.registry import INDEX_SCHEMES

_T = TypeVar("_T")
# Finer than this, a coordinate's digits are those of the arithmetic and not of the data.
_USEFUL_BITS_PER_COORDINATE = 24


def sample_scheme(options: EncodeOptions) -> SchemeName:
    given = [name for name in PAPER_FIELDS if getattr(options, name) is not None]
    if options.scheme == "trellis" and given:
        raise OptionError(
            f"--{given[0].replace('_', '-')} is for the paper's schemes, not for the trellis"
        )
    if options.scheme != "auto":
        return options.scheme
    if {"split", "b", "union"} & set(given):
        return "stopping-set"
    return "quantized" if "value_bits" in given else "max" if given else "trellis"


def first_width(options: EncodeOptions, columns: int, keyed: bool) -> int:
    """The fold's width, which has to be fixed before the rows are seen."""
    size = options.budget_bytes
    if size is None:
        size = math.ceil(min(columns / 9 / (options.error or 1) ** 2, MAX_MESSAGE_BYTES))
    width = usual_width(sample_scheme(options), columns, size)
    if options.index_bits is not None and not keyed:
        samples = 2 * (options.rounds or 8 * size // options.index_bits) << options.index_bits
        width = max(width, min(1 << samples.bit_length(), widest(columns)))
    return width


@dataclass(frozen=True)
class Sizing:
    table: Table
    space: Space
    options: EncodeOptions
    window: Window | None = None

    @property
    def largest(self) -> int:
        budget = self.options.budget_bytes
        return MAX_MESSAGE_BYTES if budget is None else budget

    def header(self, size: int) -> Header:
        """For a message of `size` bytes. It names the fold's width only if Bob would miss it."""
        space, table = self.space, self.table
        rows = None if space.keys else RowCount.of(space.rows)
        header = Header(
            sample_scheme(self.options),
            "sample",
            rows,
            space.seed,
            table.size,
            space.keys,
            table.irregular,
            self.window,
        )
        # Sizes above the budget are only tried to name the least, which would have its own fold.
        if size > self.largest:
            return header
        usual = fold_width(header, size)
        # A table that fits in the fold is the same at any width.
        if usual == space.width or 2 * space.span <= min(usual, space.width) or not table.columns:
            return header
        return replace(header, width_exponent=space.width.bit_length() - 1)

    def bits(self, size: int) -> int:
        """What is left after the header and the table."""
        header, written = self.header(size), BitWriter()
        try:
            fold_width(header, size)
        except LimitError:
            raise ShortOfBits(size) from None
        self.table.write(written)
        return 8 * size - OVERHEAD_BITS - header.length - written.position

    def allocator(self, size: int) -> Allocator:
        return Allocator(self.bits(size), self.table, self.space, self.options)

    def indexed(self, size: int, loadings: Floats | None) -> tuple[Layout, Request]:
        """An index scheme's layout, and what is left for it. `loadings` are for joint coding."""
        bits = self.bits(size)
        layout = Layout(() if loadings is None else choose_entry_bits(loadings, bits, 0.0))
        vectors = layout.mains(self.table) + len(self.table.extras)
        each = max(gain_bits(max(bits, 0) // vectors), LEAST_GAIN_BITS)
        layout = replace(layout, gain_bits=each)
        bits -= layout.length(self.table) + each * vectors
        return layout, Request(vectors, bits, self.space.dimensions, self.options, mixed=True)

    def predict(self, size: int) -> Design:
        """For unrelated columns, which is the worst case."""
        name, columns = sample_scheme(self.options), len(self.table.columns)
        if name == "trellis":
            return self.allocator(size).separate()
        scheme = INDEX_SCHEMES[name]
        joint = scheme.joint and 1 < columns <= MAX_JOINT_COLUMNS
        layout, request = self.indexed(size, np.eye(columns) if joint else None)
        choice = scheme.plan(request).choice
        # The rows' own sampling error is part of a population's variance, and not of a table's.
        own = 1 / self.space.dimensions
        noise = max(choice.layout.variance(0.0) / choice.rounds - own, own / 2)
        return Design(layout, np.array([noise]), self.space.collisions)

    def size(self) -> int:
        """The budget, or less if a tiny table has no use for it; or the least for `error`."""
        budget, error = self.options.budget_bytes, self.options.error or 0.0
        if budget is None:
            size = _least(lambda size: float(self.predict(size).variance(0).max()) <= error**2)
            if size > MAX_MESSAGE_BYTES:
                raise BudgetError(
                    f"this scheme cannot reach an error of {error:g} on these rows within the "
                    f"largest message, {MAX_MESSAGE_BYTES:,} bytes; allow more error"
                )
            return size
        if sample_scheme(self.options) != "trellis":
            return budget
        self.within(budget, self.predict)
        each = _USEFUL_BITS_PER_COORDINATE * self.space.dimensions
        useful = (each + gain_bits(each) + 9) * (len(self.table.columns) + len(self.table.extras))
        if 8 * budget <= useful:
            return budget
        return min(budget, _least(lambda size: self.bits(size) >= useful))

    @staticmethod
    def within(budget: int, attempt: Callable[[int], _T]) -> _T:
        """Attempt a message of `budget` bytes; if that is too few, name the least that works."""
        size = budget
        while size <= MAX_MESSAGE_BYTES:
            try:
                outcome = attempt(size)
            except ShortOfBits as short:
                size += max(math.ceil(short.missing / 8), 1)
                continue
            if size == budget:
                return outcome
            break
        else:
            raise BudgetError(
                f"these settings need more than the largest message, {MAX_MESSAGE_BYTES:,} bytes"
            )
        raise BudgetError(
            f"a budget of {budget} bytes is too small for these settings; "
            f"the minimum is {size} bytes ({8 * size} bits)"
        )


def _least(enough: Callable[[int], bool]) -> int:
    """The least size that is enough, by doubling and then halving; past the limit if none is."""
    too_few, suffices = 0, MAX_MESSAGE_BYTES + 1
    while suffices - too_few > 1:
        size = min((too_few + suffices) // 2, 2 * too_few + 64)
        try:
            holds = enough(size)
        except ShortOfBits:
            holds = False
        too_few, suffices = (too_few, size) if holds else (size, suffices)
    return suffices
