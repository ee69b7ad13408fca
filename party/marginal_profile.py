"""What each side learns of its own columns for the population target, from their first rows."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from party.sources.base import Source
from protocol.arrays import Bools, Floats
from protocol.errors import SourceError

_MOST_ROWS, _MOST_CELLS = 1 << 18, 1 << 22
# Shape and dependence are judged on fewer rows: only a plain departure is of interest.
JUDGED_ROWS = 1 << 15
LEAST_ROWS = 8


def prefix_rows(columns: int) -> int:
    """How many rows standardise a table. Where the sides share them, much of the error cancels."""
    return min(_MOST_ROWS, _MOST_CELLS // columns)


def refuse_keys(source: Source) -> None:
    if source.key_kind is not None:
        raise SourceError(
            "the population target matches rows by their order; leave out --key, "
            "or use --target sample"
        )


def refuse_gaps(values: Floats, first_row: int, columns: tuple[str, ...]) -> None:
    """A sum is the quickest way to see that there is nothing to look for."""
    if math.isfinite(np.einsum("ij->", values)):
        return
    for row, column in np.argwhere(~np.isfinite(values))[:1].tolist():
        raise SourceError(
            f"column {columns[column]!r} has a missing or infinite cell in row "
            f"{first_row + row + 1:,}; the population target needs complete rows, "
            "so use --target sample"
        )


@dataclass(frozen=True, eq=False)
class Profile:
    """A constant column has a scale of 1. `standard` is the first rows, standardised."""

    rows: int
    centre: Floats
    scale: Floats
    constant: Bools
    standard: Floats

    @classmethod
    def of(cls, prefix: Floats) -> "Profile":
        if len(prefix) < LEAST_ROWS:
            raise SourceError(
                f"the stream ends early: {len(prefix)} rows cannot describe a population; "
                "use --target sample"
            )
        # Scaling by a power of two is exact, and keeps squares of 1e-200 or 1e200 in range.
        prefix = np.asfortranarray(prefix)
        low, high = prefix.min(axis=0), prefix.max(axis=0)
        exponent = np.frexp(np.maximum(-low, high))[1]
        shifted = np.ldexp(prefix, -exponent)
        centre = shifted.mean(axis=0)
        shifted -= centre
        spread = np.sqrt(np.einsum("ij,ij->j", shifted, shifted) / len(prefix))
        constant = low == high
        shifted /= np.where(constant, np.inf, spread)
        scale = np.where(constant, 1.0, np.ldexp(spread, exponent))
        return cls(len(prefix), np.ldexp(centre, exponent), scale, constant, shifted)

    @cached_property
    def _judged(self) -> Floats:
        """Standardised afresh, so that a drift after these rows is not taken for a skew."""
        rows = self.standard[:JUDGED_ROWS] - self.standard[:JUDGED_ROWS].mean(axis=0)
        return np.asarray(rows / np.maximum(rows.std(axis=0), 1e-150))

    @cached_property
    def kurtosis(self) -> Floats:
        return np.asarray(np.square(np.square(self._judged)).mean(axis=0))

    def non_gaussian(self) -> dict[int, str]:
        """The columns whose shape is plainly not Gaussian, each with its evidence."""
        rows = len(self._judged)
        skew, excess = (np.square(self._judged) * self._judged).mean(axis=0), self.kurtosis - 3
        # The sample kurtosis has a long right tail, and a short left one.
        plain = np.abs(skew) > 0.1 + 5 * np.sqrt(6 / rows)
        plain |= excess > 0.2 + 9 * np.sqrt(24 / rows)
        plain |= excess < -0.2 - 3 * np.sqrt(24 / rows)
        return {
            column: f"skewness {skew[column]:.2f}, excess kurtosis {excess[column]:.2f}"
            for column in np.flatnonzero(plain & ~self.constant).tolist()
        }

    def dependent(self, block: int) -> dict[int, str]:
        """The columns whose rows are plainly not independent draws, each with its evidence."""
        count = min(self.rows // block, JUDGED_ROWS)
        found: dict[int, str] = {}
        # Dependence within a block changes the correlation of the sums, so rows are judged too.
        sums = self.standard[: count * block].reshape(count, block, len(self.scale)).sum(axis=1)
        for name, series in (("blocks", sums), ("rows", self.standard[:JUDGED_ROWS])):
            if len(series) < LEAST_ROWS:
                continue
            products = np.einsum("ij,ij->j", series[1:], series[:-1])
            lagged = products / np.maximum(np.einsum("ij,ij->j", series, series), 1e-300)
            plain = np.abs(lagged) > 0.05 + 5 / np.sqrt(len(series))
            for column in np.flatnonzero(plain).tolist():
                found[column] = f"successive {name} have correlation {lagged[column]:.2f}"
        return found

    def bounds(self) -> Floats:
        """Each column's largest standard magnitude if its values pile up there, else infinity."""
        magnitudes = np.abs(self._judged)
        top = magnitudes.max(axis=0)
        near = (magnitudes > 0.98 * top).sum(axis=0)
        return np.where((near >= LEAST_ROWS) & ~self.constant, top, np.inf)
