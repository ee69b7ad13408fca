"""The spooled rows of one window, or all of them, as a source."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from party.following.landmarks import Content
from party.following.store.spool import Spool
from party.source_options import SourceOptions
from party.sources.base import Chunk, Source, SourceInfo, chunk_rows
from party.sources.clock import Clock
from party.sources.notices import Notice
from party.sources.rows.extremes import Extremes
from party.sources.rows.repeats import RepeatedKey, merge_repeats, refuse_repeats
from party.sources.rows.sorting import keys_of
from protocol.arrays import Bools
from protocol.wire.rows import Window

# If more of a window's rows clash than this share, and more than a few, the key is at fault.
_CLASHING_SHARE = 0.1
_FEW_CLASHING = 10


class SpooledSource(Source):
    """The rows that a spool holds for one window, with repeated keys dealt with."""

    def __init__(self, spool: Spool, window: Window | None, options: SourceOptions) -> None:
        totals = spool.totals
        self._spool = spool
        self._window = window
        self._options = options
        self.info = SourceInfo(
            columns=tuple(totals.columns),
            key_kind=totals.key_kind,
            clock=Clock.of(options, totals.own_rate, totals.own_zone),
            alignment=totals.alignment,
        )

        # The spool may grow meanwhile, and every pass must give the same rows.
        self._stop_row = totals.rows
        if window is None:
            segments = spool.segments(0, totals.rows, timed=False)
        else:
            segments = spool.segments(window.start, window.stop, window.timed)
        self._segments = [start for start in segments if start < self._stop_row]

        self._notices = [Notice.from_text(text) for text in totals.warnings_for(window)]
        self._notices_of_values: list[Notice] = []
        # Which rows are left once those with repeated keys are set aside. None stands for all.
        self._usable: Bools | None = None
        self.set_aside = 0
        if window and self.key_kind and not (options.merges or options.duplicates):
            self._set_repeats_aside()
        if window and not window.timed:
            self.info = replace(self.info, rows=window.size - self.set_aside)

    @property
    def notices(self) -> Sequence[Notice]:
        return [*self._notices, *self._notices_of_values]

    def chunks(self) -> Iterator[Chunk]:
        if self.key_kind is None:
            yield from self._usable_chunks()
        elif self._options.merges:
            mean = self._options.duplicates != "first"
            yield from merge_repeats(self._usable_chunks(), len(self.columns), mean)
        else:
            try:
                yield from refuse_repeats(self._usable_chunks())
            except RepeatedKey as repeat:
                raise repeat.explained(self.key_kind) from None

    def _set_repeats_aside(self) -> None:
        """Keep one of each set of equal rows, and none of the rows that differ under one key."""
        keys = np.concatenate([keys_of(chunk) for chunk in self._stored_chunks()])
        if (keys[1:] > keys[:-1]).all():
            return
        _, first_rows, key_numbers = np.unique(keys, return_index=True, return_inverse=True)
        first_with_same_key = first_rows[key_numbers]
        digests = Content.of(self._stored_chunks()).digests
        clashing = np.isin(keys, keys[digests != digests[first_with_same_key]])
        if clashing.all() or clashing.sum() > max(_CLASHING_SHARE * len(keys), _FEW_CLASHING):
            raise RepeatedKey(keys[clashing][0]).explained(self.key_kind)

        self._usable = ~clashing & (first_with_same_key == np.arange(len(keys)))
        self.set_aside = int((~self._usable).sum())
        if self.set_aside:
            text = (
                f"rows with a repeated key are set aside ({self.set_aside:,}); "
                "to use them, give --duplicates first or --duplicates mean"
            )
            self._notices.append(Notice(text))

    def _usable_chunks(self) -> Iterator[Chunk]:
        """Yield the rows that are not set aside, and look for suspect values among them."""
        extremes = Extremes(self.columns)
        start = 0
        for stored in self._stored_chunks():
            stop = start + len(stored.values)
            chunk = stored if self._usable is None else stored[self._usable[start:stop]]
            start = stop
            if len(chunk.values):
                extremes.add(chunk.values)
                yield chunk
        self._notices_of_values = extremes.notices

    def _stored_chunks(self) -> Iterator[Chunk]:
        """Yield the window's rows, with small segments joined into chunks of the usual size."""
        pieces: list[Chunk] = []
        rows = 0
        for start in self._segments:
            pieces.append(self._read_segment(start))
            rows += len(pieces[-1].values)
            if rows >= chunk_rows(len(self.columns)):
                yield self._joined(pieces)
                pieces, rows = [], 0
        if rows:
            yield self._joined(pieces)

    def _read_segment(self, start: int) -> Chunk:
        """Return those rows of a segment that are in the window."""
        chunk = self._spool.read(start)[: self._stop_row - start]
        window = self._window
        if window is None:
            return chunk
        if window.timed:
            keys = keys_of(chunk)
            return chunk[(keys >= window.start) & (keys < window.stop)]
        return chunk[max(window.start - start, 0) : window.stop - start]

    def _joined(self, pieces: list[Chunk]) -> Chunk:
        values = np.concatenate([piece.values for piece in pieces])
        if self.key_kind is None:
            return Chunk(values, None)
        return Chunk(values, np.concatenate([keys_of(piece) for piece in pieces]))
