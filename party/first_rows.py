"""What each side learns of its own columns for the population target, from their first rows."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from party.sources.base import Source
from protocol.arrays import Bools, Floats
from protocol.errors import SourceError

_MOST_ROWS = 1 << 18
_MOST_CELLS = 1 << 22
# Shape and dependence are judged on fewer rows: only a plain departure is of interest.
_JUDGED_ROWS = 1 << 15
_LEAST_ROWS = 8
# Values pile up at a bound if at least _LEAST_ROWS of them are within this share of the largest.
_NEAR_BOUND = 0.98


class _Limit(NamedTuple):
    """A statistic is plainly not zero beyond a margin plus so many of its standard errors."""

    margin: float
    errors: float

    def at(self, variance: float) -> float:
        return self.margin + self.errors * math.sqrt(variance)


_SKEW = _Limit(margin=0.1, errors=5)
# The sample kurtosis has a long right tail, and a short left one.
_HEAVY_TAILS = _Limit(margin=0.2, errors=9)
_LIGHT_TAILS = _Limit(margin=0.2, errors=3)
_AUTOCORRELATION = _Limit(margin=0.05, errors=5)


def rows_to_standardise(columns: int) -> int:
    """Return how many first rows give a table's means and scales.

    Where both sides use the same rows, much of the error cancels.
    """
    return min(_MOST_ROWS, _MOST_CELLS // columns)


def refuse_keys(source: Source) -> None:
    """Raise if the source has a key."""
    if source.key_kind is not None:
        raise SourceError(
            "the population target matches rows by their order; leave out --key, "
            "or use --target sample"
        )


def refuse_gaps(values: Floats, first_row: int, columns: tuple[str, ...]) -> None:
    """Raise for the first missing or infinite cell in rows that are numbered from `first_row`."""
    # A finite sum is the quickest proof that there is nothing to look for.
    if math.isfinite(np.einsum("ij->", values)):
        return
    gaps = np.argwhere(~np.isfinite(values))
    if len(gaps):
        row, column = gaps[0].tolist()
        raise SourceError(
            f"column {columns[column]!r} has a missing or infinite cell in row "
            f"{first_row + row + 1:,}; the population target needs complete rows, "
            "so use --target sample"
        )


@dataclass(frozen=True, eq=False)
class FirstRows:
    """The first rows of a source, with each column's mean and scale."""

    rows: int
    centre: Floats
    # A constant column has a scale of 1.
    scale: Floats
    constant: Bools
    # The rows themselves, standardised.
    standard: Floats

    @classmethod
    def of(cls, prefix: Floats) -> "FirstRows":
        """Measure and standardise some rows."""
        if len(prefix) < _LEAST_ROWS:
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
        """The rows whose shape is judged.

        They are standardised afresh, so that a drift after them is not taken for a skew.
        """
        rows = self.standard[:_JUDGED_ROWS] - self.standard[:_JUDGED_ROWS].mean(axis=0)
        return np.asarray(rows / np.maximum(rows.std(axis=0), 1e-150))

    @cached_property
    def kurtosis(self) -> Floats:
        """Each column's kurtosis, which is 3 for a Gaussian."""
        return np.asarray(np.square(np.square(self._judged)).mean(axis=0))

    def non_gaussian(self) -> dict[int, str]:
        """Return the columns whose shape is plainly not Gaussian, each with its evidence."""
        rows = len(self._judged)
        skew = (np.square(self._judged) * self._judged).mean(axis=0)
        excess = self.kurtosis - 3
        # For Gaussian rows, these two have the variances 6 / rows and 24 / rows.
        plain = np.abs(skew) > _SKEW.at(6 / rows)
        plain |= excess > _HEAVY_TAILS.at(24 / rows)
        plain |= excess < -_LIGHT_TAILS.at(24 / rows)
        return {
            column: f"skewness {skew[column]:.2f}, excess kurtosis {excess[column]:.2f}"
            for column in np.flatnonzero(plain & ~self.constant).tolist()
        }

    def dependent(self, block: int) -> dict[int, str]:
        """Return the columns whose rows are plainly not independent, each with its evidence."""
        count = min(self.rows // block, _JUDGED_ROWS)
        found: dict[int, str] = {}
        # Dependence within a block changes the correlation of the sums, so rows are judged too.
        sums = self.standard[: count * block].reshape(count, block, len(self.scale)).sum(axis=1)
        for name, series in (("blocks", sums), ("rows", self.standard[:_JUDGED_ROWS])):
            if len(series) < _LEAST_ROWS:
                continue
            products = np.einsum("ij,ij->j", series[1:], series[:-1])
            lagged = products / np.maximum(np.einsum("ij,ij->j", series, series), 1e-300)
            plain = np.abs(lagged) > _AUTOCORRELATION.at(1 / len(series))
            for column in np.flatnonzero(plain).tolist():
                found[column] = f"successive {name} have correlation {lagged[column]:.2f}"
        return found

    def bounds(self) -> Floats:
        """Return each column's top standard magnitude if values pile up there, else infinity."""
        magnitudes = np.abs(self._judged)
        top = magnitudes.max(axis=0)
        near = (magnitudes > _NEAR_BOUND * top).sum(axis=0)
        return np.where((near >= _LEAST_ROWS) & ~self.constant, top, np.inf)
