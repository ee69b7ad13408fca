"""The interface for a sample scheme. Nothing outside a scheme's own files asks which one it has."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from protocol.arrays import Floats
from protocol.budget import ShortOfBits, least
from protocol.errors import BudgetError, LimitError
from protocol.limits import MAX_MESSAGE_BYTES
from protocol.mixing.fold import Fold
from protocol.mixing.folded import Folded
from protocol.mixing.series import SeriesPlan
from protocol.mixing.space import Space
from protocol.options import EncodeOptions
from protocol.sample.covered import CommonSums, common_sums
from protocol.sample.lean_header import write_lean_header
from protocol.sample.probes import Probes, cosine_variance
from protocol.sample.summary import Summary
from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.constants import LEAST_WIDTH, MOST_BUCKETS, MOST_WIDTH
from protocol.wire.frame import OVERHEAD_BITS, seal
from protocol.wire.header import Header
from protocol.wire.lean import check_bits, seal_lean
from protocol.wire.rows import RowCount

# A callback that is told how many bits are coded so far, and of how many.
Report = Callable[[int, int], None]
# For white noise, each byte adds about this much to one over the variance.
_PRECISION_PER_BYTE = 9


@dataclass(frozen=True)
class Forecast:
    """Each column's variance against one unrelated to all, from the code and from `projection`."""

    noise: Floats
    projection: float
    parameters: dict[str, object] = field(default_factory=dict)

    def variance(self, r: float) -> Floats:
        """Return each column's variance at r, if her other columns explain no more than it does."""
        return cosine_variance(np.float64(r), self.noise, self.projection)


@dataclass(frozen=True, eq=False)
class ExactCells:
    """Alice's varying columns without loss: a row for each, with NaN where she has no cell.

    They are in her own units if she asked `for_fit`. Otherwise they may be scaled and shifted.
    """

    values: Floats
    for_fit: bool

    def moments(self) -> tuple[Floats, Floats]:
        """Return each column's mean and standard deviation."""
        scale = np.nanmax(np.abs(self.values), axis=1)
        scaled = self.values / scale[:, None]
        return np.nanmean(scaled, axis=1) * scale, np.nanstd(scaled, axis=1) * scale


@dataclass(frozen=True, eq=False)
class Body(ABC):
    """A decoded sample body."""

    summary: Summary

    @property
    def covers_gaps(self) -> bool:
        """Whether Bob can find r over just the rows that both sides have."""
        return self.summary.covers_gaps

    @property
    def blank_columns(self) -> list[int]:
        """The places of the columns that vary, but of which the body had no room to say more."""
        return []

    @property
    def exact(self) -> ExactCells | None:
        """Alice's cells, if the body has them without loss."""
        return None

    @property
    def parameters(self) -> dict[str, object]:
        """For `corrwire inspect`. A scheme adds its own."""
        return {
            "constant_columns": self.summary.size - len(self.summary.columns),
            "missing_cells": sum(column.missing for column in self.summary.columns),
            "covers_gaps": self.covers_gaps,
        }

    @property
    def series(self) -> SeriesPlan | None:
        """Say what Alice must keep of the order of her rows, whose number she may know."""
        return None

    def view(self, fold: Fold, space: Space) -> Folded:
        """Return Bob's vectors, in the coordinates that the probes measure."""
        return Folded(fold, space)

    @abstractmethod
    def probes(self, space: Space) -> Probes:
        """Decode the probes."""

    def common_sums(self, probes: Probes, bob: Folded, same_rows: bool) -> CommonSums:
        """Return the sums over the common rows. Only a body that covers gaps has them."""
        return common_sums(probes, self.summary, bob, same_rows)


class SampleScheme(ABC):
    """A way to code a table's vectors in a body."""

    can_cover_gaps = True

    @abstractmethod
    def wanted_width(self, columns: int, size: int) -> int:
        """Return the fold's width for `size` bytes: a power of two, before any bound."""

    @abstractmethod
    def forecast(self, job: "Job", size: int) -> Forecast:
        """Predict the worst case from no data, or raise ShortOfBits if `size` bytes are too few."""

    @abstractmethod
    def encode(self, job: "Job", folded: Folded, report: Report) -> bytes:
        """Write the whole message, for a job with at least one varying column."""

    @abstractmethod
    def read(self, bits: BitReader, header: Header, summary: Summary, width: int) -> Body:
        """Read what follows the summary, up to the padding. It raises nothing but MessageError."""

    def series(self, options: EncodeOptions, columns: int, rows: int | None) -> SeriesPlan | None:
        """What Alice must keep of the order of her rows, whose number she may know."""
        return None

    def size(self, job: "Job") -> int:
        """Return the budget in bytes, or the least size whose forecast meets the stated error."""
        budget, error = job.options.budget_bytes, job.options.error or 0.0
        if budget is not None:
            return budget
        size = least(lambda size: float(self.forecast(job, size).variance(0).max()) <= error**2)
        if size > MAX_MESSAGE_BYTES:
            raise BudgetError(
                f"this scheme cannot reach an error of {error:g} on these rows within the "
                f"largest message, {MAX_MESSAGE_BYTES:,} bytes; allow more error"
            )
        return size

    def first_width(self, options: EncodeOptions, columns: int, keyed: bool) -> int:
        """Return the width of Alice's fold, which has to be fixed before the rows are seen."""
        return self._usual_width(columns, likely_size(options, columns))

    def fold_width(self, header: Header, size: int) -> int:
        """Return the width that Bob takes from a message of `size` bytes."""
        usual = self._usual_width(header.columns, size)
        if header.width_exponent is None:
            return usual
        # In row order Bob's own rows bound his work; with keys only the width does.
        most = min(widest(header.columns), MOST_WIDTH if header.keys is None else 8 * usual)
        if not LEAST_WIDTH <= 1 << header.width_exponent <= most:
            raise LimitError(
                f"the message claims a fold of 2^{header.width_exponent} buckets; "
                f"for its size the limits are {LEAST_WIDTH:,} and {most:,}"
            )
        return 1 << header.width_exponent

    def _usual_width(self, columns: int, size: int) -> int:
        return min(max(self.wanted_width(columns, size), LEAST_WIDTH), widest(columns))


def widest(columns: int) -> int:
    """Return the widest fold that so many columns may have."""
    return min(MOST_WIDTH, 1 << (MOST_BUCKETS // columns).bit_length() - 1)


def likely_size(options: EncodeOptions, columns: int) -> int:
    """Return the budget, or for a stated error about the bytes that white noise would need."""
    if options.budget_bytes is not None:
        return options.budget_bytes
    return math.ceil(
        min(columns / _PRECISION_PER_BYTE / (options.error or 1) ** 2, MAX_MESSAGE_BYTES)
    )


@dataclass(frozen=True)
class Job:
    """One message to be made. `given` has the header's fields that do not follow from the fold."""

    scheme: SampleScheme
    given: Header
    summary: Summary
    space: Space
    options: EncodeOptions
    # False if the body makes no use of the fold.
    names_width: bool = True

    def header(self, size: int) -> Header:
        """Return the header of a message of `size` bytes.

        It names the fold's width only if Bob would otherwise take another.
        """
        space, summary = self.space, self.summary
        header = replace(
            self.given,
            rows=None if space.keys else RowCount.of(space.rows),
            seed=space.seed,
            columns=summary.size,
            keys=space.keys,
            irregular=summary.irregular,
        )
        # Sizes above the budget are only tried to name the least, which would have its own fold.
        if size > self.options.most_bytes or not (summary.columns and self.names_width):
            return header
        usual = self.scheme.fold_width(header, size)
        # A table that fits in the fold is the same at any width.
        if usual == space.width or 2 * space.span <= min(usual, space.width):
            return header
        return replace(header, width_exponent=space.width.bit_length() - 1)

    def bits(self, size: int) -> int:
        """Return what is left of `size` bytes for the scheme's own fields."""
        try:
            self.scheme.fold_width(self.header(size), size)
        except LimitError:
            raise ShortOfBits(size) from None
        overhead = check_bits(size) if self.given.profile else OVERHEAD_BITS
        return 8 * size - overhead - self._start(size).position

    def message(self, size: int, *fields: BitWriter) -> bytes:
        """Join the header, the summary and these fields, and add the check."""
        content = self._start(size)
        for written in fields:
            content.extend(written)
        profile, window = self.given.profile, self.given.window
        if profile and window:
            return seal_lean(content, profile, window.index, size)
        return seal(content)

    def _start(self, size: int) -> BitWriter:
        """Write the header and the summary."""
        content = BitWriter()
        if self.given.profile:
            write_lean_header(content, self.header(size), self.summary)
        else:
            self.header(size).write(content)
            self.summary.write(content)
        return content
