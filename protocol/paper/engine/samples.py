"""Alice's samples as a scheme scans them, and the two steps that may come first."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from protocol.arrays import Floats


@dataclass(frozen=True, eq=False)
class SampleStream:
    """Chunks, rows by columns, that are standard once shifted by `centre` and divided by `scale`.

    A scan moves its threshold to the data instead, which saves two passes over every row.
    """

    chunks: Iterator[Floats]
    centre: Floats | float = 0.0
    scale: Floats | float = 1.0

    def centres_and_scales(self, columns: int) -> list[tuple[float, float]]:
        """Return each column's centre and scale."""
        centres, scales = (np.broadcast_to(v, columns).tolist() for v in (self.centre, self.scale))
        return list(zip(centres, scales, strict=True))

    def standardise(self, values: Floats) -> Floats:
        return (values - self.centre) / self.scale

    def standardised(self) -> Iterator[Floats]:
        """Return the chunks with zero mean and unit variance."""
        return map(self.standardise, self.chunks)

    def first(self, rows: int) -> "SampleStream":
        """Return the stream cut off after so many rows."""

        def cut(left: int) -> Iterator[Floats]:
            for chunk in self.chunks:
                if len(chunk):
                    yield chunk[:left]
                left -= len(chunk)
                if left <= 0:
                    return

        return SampleStream(cut(rows), self.centre, self.scale)

    def block_sums(self, block: int) -> "SampleStream":
        """Return the sums of `block` rows. They are nearly Gaussian, with the same rho (Thm 5)."""
        if block == 1:
            return self
        sums = (group.sum(axis=1) for group in _groups(self.standardised(), block))
        return SampleStream(sums, 0.0, math.sqrt(block))

    def transformed(self, matrix: Floats) -> "SampleStream":
        """Return the standard samples, each multiplied by the matrix."""
        return SampleStream(chunk @ matrix.T for chunk in self.standardised())

    def interleaved(self, columns: int) -> "SampleStream":
        """Give column j only rows j, j + columns, and so on, so that no two share a row."""
        kept = (group.diagonal(axis1=1, axis2=2) for group in _groups(self.chunks, columns))
        return SampleStream(kept, self.centre, self.scale)


def _groups(chunks: Iterator[Floats], size: int) -> Iterator[Floats]:
    """Yield whole groups of `size` rows, as arrays of groups by rows by columns.

    Their layout in memory does not depend on the chunks, so neither does the rounding of a sum.
    """
    held: list[Floats] = []
    count = 0
    for chunk in chunks:
        held.append(chunk)
        count += len(chunk)
        if count >= size:
            rows = np.concatenate(held) if len(held) > 1 else chunk
            whole = count - count % size
            yield np.ascontiguousarray(rows[:whole]).reshape(-1, size, rows.shape[1])
            count -= whole
            held = [rows[whole:]] if count else []
