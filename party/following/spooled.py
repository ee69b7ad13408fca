"""The spooled rows of one window, or all of them, as a source."""

from collections.abc import Iterator

import numpy as np

from party.following.landmarks import Content
from party.following.spool import Spool
from party.source_options import SourceOptions
from party.sources.base import Chunk, Source, chunk_rows
from party.sources.clock import Clock
from party.sources.rows.extremes import Extremes
from party.sources.rows.repeats import RepeatedKey, merge_repeats, refuse_repeats
from party.sources.rows.sorting import keys_of
from protocol.arrays import Bools
from protocol.wire.doubts import Alignment
from protocol.wire.rows import Window

# If more of a window's rows clash than this share, and more than a few, the key is at fault.
_CLASHING_SHARE = 0.1
_FEW_CLASHING = 10


class SpooledSource(Source):
    """The rows that a spool holds for one window, with repeated keys dealt with."""

    def __init__(self, spool: Spool, window: Window | None, options: SourceOptions) -> None:
        self._spool, self._window, self._options = spool, window, options
        totals = spool.totals
        bounds = (window.start, window.stop, window.timed) if window else (0, totals.rows, False)
        self._taken = totals.rows
        self._segments = [start for start in spool.segments(*bounds) if start < totals.rows]
        self.columns, self.key_kind = tuple(totals.columns), totals.key_kind
        self.alignment = Alignment(**totals.alignment) if totals.alignment else None
        self._notes, self._found = list(totals.notes), list[str]()
        for first, last, low, high, note in totals.passing:
            first, last = (low, high) if bounds[2] else (first, last)
            self._notes += [note] * (window is None or (first < bounds[1] and last >= bounds[0]))
        self.clock = Clock.of(options, *totals.own_clock)
        self._kept: Bools | None = None
        # The rows that are left out for their repeated keys.
        self.set_aside = 0
        if window and self.key_kind and not (options.merges or options.duplicates):
            self._set_repeats_aside()
        self.rows = window.size - self.set_aside if window and not window.timed else None

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self._notes, *self._found)

    def chunks(self) -> Iterator[Chunk]:
        if self.key_kind is None:
            yield from self._watched()
        elif self._options.merges:
            mean = self._options.duplicates != "first"
            yield from merge_repeats(self._watched(), len(self.columns), mean)
        else:
            try:
                yield from refuse_repeats(self._watched())
            except RepeatedKey as repeat:
                raise repeat.explained(self.key_kind) from None

    def _set_repeats_aside(self) -> None:
        """A row that was written twice counts once. Of rows that clash, none can be trusted."""
        keys = np.concatenate([keys_of(chunk) for chunk in self._gathered()])
        if (keys[1:] > keys[:-1]).all():
            return
        _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
        digests = Content.of(self._gathered()).digests[: len(keys)]
        clashing = np.isin(groups, groups[digests != digests[firsts][groups]])
        if clashing.all() or clashing.sum() > max(_CLASHING_SHARE * len(keys), _FEW_CLASHING):
            raise RepeatedKey(keys[clashing][0]).explained(self.key_kind)
        self._kept = ~clashing & (firsts[groups] == np.arange(len(keys)))
        if count := int((~self._kept).sum()):
            self.set_aside = count
            note = (
                f"rows with a repeated key are set aside ({count:,}); "
                "to use them, give --duplicates first or --duplicates mean"
            )
            self._notes = [*self._notes, note]

    def _watched(self) -> Iterator[Chunk]:
        extremes, seen = Extremes(self.columns), 0
        for chunk in self._gathered():
            if self._kept is not None:
                chunk, seen = (
                    chunk[self._kept[seen:][: len(chunk.values)]],
                    seen + len(chunk.values),
                )
            if len(chunk.values):
                extremes.add(chunk.values)
                yield chunk
        self._found = extremes.warnings

    def _gathered(self) -> Iterator[Chunk]:
        """Small segments are joined into chunks."""
        held: list[Chunk] = []
        count = 0
        for start in self._segments:
            # The last segment may grow, and every pass must give the same rows.
            held.append(self._within(self._spool.read(start)[: self._taken - start], start))
            count += len(held[-1].values)
            if count >= chunk_rows(len(self.columns)) or (count and start == self._segments[-1]):
                keys = np.concatenate(list(map(keys_of, held))) if self.key_kind else None
                yield Chunk(np.concatenate([piece.values for piece in held]), keys)
                held, count = [], 0

    def _within(self, chunk: Chunk, first: int) -> Chunk:
        window = self._window
        if window is None:
            return chunk
        if window.timed:
            return chunk[(keys_of(chunk) >= window.start) & (keys_of(chunk) < window.stop)]
        return chunk[max(window.start - first, 0) : window.stop - first]
