"""One window of a source: a run of rows, or the rows within a span of time."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from party.sources.base import Chunk, Source
from party.sources.notices import Notice
from protocol.arrays import Floats
from protocol.errors import RowsPendingError, SourceError
from protocol.wire.rows import Window


class WindowSource(Source):
    """The rows of one window. Reading raises RowsPendingError if the source ends too soon."""

    def __init__(self, source: Source, window: Window) -> None:
        if window.timed and source.key_kind != "time":
            raise SourceError(
                "a window of time needs a key that is a time; name its column with --key"
            )
        if window.timed:
            source = source.around(window.start, window.stop)
        self._source = source
        self._window = window
        self._incomplete = False
        self.info = replace(source.info, rows=None if window.timed else window.size, endless=False)

    @property
    def notices(self) -> Sequence[Notice]:
        notices = list(self._source.notices)
        if self._incomplete:
            text = "the source has no row after this window, so the window may be incomplete"
            notices.append(Notice(text))
        return notices

    def chunks(self) -> Iterator[Chunk]:
        return self._by_time() if self._window.timed else self._by_place()

    def take(self, indices: Sequence[int]) -> Floats:
        if self.synthetic and self.rows is not None and max(indices, default=0) < self.rows:
            return self._source.take([self._window.start + index for index in indices])
        return super().take(indices)

    def _by_place(self) -> Iterator[Chunk]:
        start, stop = self._window.start, self._window.stop
        seen = 0
        for chunk in self._source.between(start, stop):
            seen += len(chunk.values)
            yield chunk
        if seen < stop - start:
            raise RowsPendingError(
                f"window {self._window.index:,} is rows {start:,} to {stop - 1:,}, "
                f"and the source has only {seen:,} of them so far"
            )

    def _by_time(self) -> Iterator[Chunk]:
        start, stop = self._window.start, self._window.stop
        found = passed = False
        for chunk in self._source.chunks():
            keys = chunk.keys
            if keys is None or not len(keys):
                continue
            inside = (keys >= start) & (keys < stop)
            if inside.any():
                found = True
                yield chunk[inside]
            passed = passed or int(keys.max()) >= stop
            # A file may be in any order, so only a stream is left before its end.
            if passed and (self._source.endless or not self._source.repeatable):
                return
        self._incomplete = found and not passed
        if not (found or passed):
            raise RowsPendingError(f"the source ends before window {self._window.index:,} begins")
