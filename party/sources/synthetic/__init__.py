"""Seeded pairs with a known correlation. Each row is a function of the seed and its place alone."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from party.sources.base import Chunk, Side, Source, chunk_rows
from party.sources.synthetic.model import Model, parse_model
from protocol.arrays import Floats, Words
from protocol.errors import RowsPendingError, SourceError
from protocol.limits import MAX_ROWS
from protocol.paper.theory.laws import Law
from protocol.wire.randomness import Stream

# Rows drawn at once: few enough that the generator's temporaries stay in the cache.
_BATCH = 1 << 14
_PART_ROWS, _MAX_PARTS = 1 << 24, 256


def open_synthetic(spec: str, side: Side) -> "SyntheticSource":
    """Alice's X or Bob's Y, from a text such as `synthetic:gaussian,seed=1,rho=0.6`."""
    model = parse_model(spec, side)
    return SyntheticSource(model, 0, model.rows)


class SyntheticSource(Source):
    """The rows of a model from `start` on, drawn as they are asked for."""

    synthetic = True

    def __init__(self, model: Model, start: int, rows: int | None) -> None:
        self.model, self._start = model, start
        self.rows, self.endless = rows, rows is None
        # Rows a second, for a follower to keep to. Reading itself is never slowed.
        self.rate = model.rate
        self._slopes = model.slopes() if isinstance(model.rho, np.ndarray) else None
        count = model.columns if self._slopes is None else len(self._slopes[1])
        letter = "x" if model.rho is None else "y"
        self.columns = (letter,) if count == 1 else tuple(f"{letter}{n + 1}" for n in range(count))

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
            start, step = end, min(2 * step, largest)

    def parts(self) -> Sequence[Source]:
        if self.rows is None:
            return [self]
        size = max(_PART_ROWS, -(-self.rows // _MAX_PARTS))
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
        draw = self._alice if self.model.rho is None else self._bob
        for first in range(0, len(places), _BATCH):
            batch = places[first : first + _BATCH] + np.uint64(self._start)
            values[first : first + _BATCH] = draw(batch)
        return values

    def _uniform(self, purpose: str, columns: int, places: Words) -> Floats:
        """Inside (0, 1), from a stream for each column, so adding a column changes no other."""
        values = np.empty((len(places), columns), order="F")
        for column in range(columns):
            words = Stream.of(self.model.seed, f"synthetic/{purpose}/{column}").at(places)
            values[:, column] = (words >> np.uint64(12)).view(np.int64)
        values += 0.5
        values *= 2.0**-52
        return values

    def _draw(self, law: Law | None, purpose: str, columns: int, places: Words) -> Floats:
        uniform = self._uniform(purpose, columns, places)
        return np.sign(uniform - 0.5) if law is None else law.sample(uniform)

    def _alice(self, places: Words) -> Floats:
        model = self.model
        own = self._draw(model.law, "x", model.columns, places)
        if not model.within:
            return own
        common = self._draw(model.law, "common", 1, places)
        return math.sqrt(1 - model.within) * own + math.sqrt(model.within) * common

    def _bob(self, places: Words) -> Floats:
        model, x, count = self.model, self._alice(places), len(self.columns)
        rho = np.asarray(model.rho)
        if model.drift:
            phase = np.fmod(places.astype(np.float64), model.period) / model.period
            rho = rho + model.drift * np.sin(2 * np.pi * phase)[:, None]
        if model.law is None:
            return np.where(self._uniform("noise", count, places) < (1 - rho) / 2, -x, x)
        noise = self._draw(model.noise, "noise", count, places)
        if self._slopes is None:
            return np.asarray(rho * x + np.sqrt(np.maximum(1 - rho * rho, 0)) * noise)
        slopes, left = self._slopes
        return np.asarray(x @ slopes + np.sqrt(left) * noise)
