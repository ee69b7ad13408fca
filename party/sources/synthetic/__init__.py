"""Seeded pairs with a known correlation. Each row is a function of the seed and its place alone."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from party.sources.base import Chunk, Side, Source, SourceInfo, chunk_rows
from party.sources.synthetic.model import PairModel, parse_model
from protocol.arrays import Floats, Words
from protocol.errors import RowsPendingError, SourceError
from protocol.limits import MAX_ROWS
from protocol.paper.theory.laws import Law
from protocol.wire.randomness import Stream

# Rows drawn at once: few enough that the generator's temporaries stay in the cache.
_BATCH = 1 << 14
_PART_ROWS = 1 << 24
_MAX_PARTS = 256


def open_synthetic(spec: str, side: Side) -> "SyntheticSource":
    """Open Alice's X or Bob's Y, from a text such as `synthetic:gaussian,seed=1,rho=0.6`."""
    model = parse_model(spec, side)
    return SyntheticSource(model, 0, model.rows)


class SyntheticSource(Source):
    """The rows of a model from `start` on, drawn as they are asked for."""

    def __init__(self, model: PairModel, start: int, rows: int | None) -> None:
        self.model = model
        self._start = start
        # Rows a second, for a follower to keep to. Reading itself is never slowed.
        self.rate = model.rate
        self._regression = model.regression() if isinstance(model.rho, np.ndarray) else None
        count = (
            model.columns if self._regression is None else len(self._regression.residual_variance)
        )
        letter = "x" if model.rho is None else "y"
        columns = (letter,) if count == 1 else tuple(f"{letter}{n + 1}" for n in range(count))
        self.info = SourceInfo(columns, rows=rows, synthetic=True, endless=rows is None)

    @property
    def truth(self) -> Floats:
        """The correlations, Alice's columns by Bob's; with a drift, their mean over a period."""
        rho = self.model.rho
        if rho is None:
            raise SourceError("Alice's synthetic source does not know the correlation")
        return rho if isinstance(rho, np.ndarray) else rho * self.model.correlation

    def chunks(self) -> Iterator[Chunk]:
        return self.between(0, MAX_ROWS)

    def between(self, start: int, stop: int) -> Iterator[Chunk]:
        stop = min(stop, self.rows or MAX_ROWS)
        largest = chunk_rows(max(len(self.columns), self.model.columns))
        # Chunks start small, so that a short scan pays for few rows that it never looks at.
        step = min(1 << 12, largest)
        while start < stop:
            end = min(start + step, stop)
            yield Chunk(self._rows(np.arange(start, end, dtype=np.uint64)))
            start = end
            step = min(2 * step, largest)

    def parts(self) -> Sequence[Source]:
        if self.rows is None:
            return [self]
        size = max(_PART_ROWS, (self.rows + _MAX_PARTS - 1) // _MAX_PARTS)
        return [
            SyntheticSource(self.model, self._start + first, min(size, self.rows - first))
            for first in range(0, self.rows, size)
        ]

    def take(self, indices: Sequence[int]) -> Floats:
        places = np.asarray(indices, dtype=np.uint64)
        if len(places) and self.rows is not None and int(places.max()) >= self.rows:
            raise RowsPendingError(
                f"the stream ends early, after {self.rows:,} rows; "
                f"the message needs {int(places.max()) + 1:,}"
            )
        return self._rows(places)

    def _rows(self, places: Words) -> Floats:
        values = np.empty((len(places), len(self.columns)), order="F")
        draw = self._draw_x if self.model.rho is None else self._draw_y
        for first in range(0, len(places), _BATCH):
            batch = places[first : first + _BATCH] + np.uint64(self._start)
            values[first : first + _BATCH] = draw(batch)
        return values

    def _uniform(self, purpose: str, columns: int, places: Words) -> Floats:
        """Draw from (0, 1), with a stream for each column, so that adding one changes no other."""
        values = np.empty((len(places), columns), order="F")
        for column in range(columns):
            words = Stream.of(self.model.seed, f"synthetic/{purpose}/{column}").at(places)
            values[:, column] = (words >> np.uint64(12)).view(np.int64)
        # Each value is the middle of one of 2**52 equal steps, so none is 0 or 1.
        values += 0.5
        values *= 2.0**-52
        return values

    def _draw(self, law: Law | None, purpose: str, columns: int, places: Words) -> Floats:
        """Draw from a law, or draw fair signs if it is None."""
        uniform = self._uniform(purpose, columns, places)
        return np.sign(uniform - 0.5) if law is None else law.sample(uniform)

    def _draw_x(self, places: Words) -> Floats:
        model = self.model
        own = self._draw(model.law, "x", model.columns, places)
        if not model.within:
            return own
        common = self._draw(model.law, "common", 1, places)
        return math.sqrt(1 - model.within) * own + math.sqrt(model.within) * common

    def _draw_y(self, places: Words) -> Floats:
        model = self.model
        x = self._draw_x(places)
        count = len(self.columns)
        rho = np.asarray(model.rho)
        if model.drift:
            phase = np.fmod(places.astype(np.float64), model.period) / model.period
            rho = rho + model.drift * np.sin(2 * np.pi * phase)[:, None]
        if model.law is None:
            return np.where(self._uniform("noise", count, places) < (1 - rho) / 2, -x, x)
        noise = self._draw(model.noise, "noise", count, places)
        if self._regression is None:
            return np.asarray(rho * x + np.sqrt(np.maximum(1 - rho * rho, 0)) * noise)
        slopes, residual_variance = self._regression
        return np.asarray(x @ slopes + np.sqrt(residual_variance) * noise)
