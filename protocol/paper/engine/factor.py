"""The matrix B in X = B U, which turns Bob's correlations with U into those with Alice's X.

For stopping sets U is the whitened X, and B is the Cholesky factor of her correlation matrix: the
paper's quantised correlation matrix, in a form that stays valid when columns are collinear.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from protocol.arrays import Floats, Ints
from protocol.errors import MessageError, OptionError
from protocol.limits import MAX_FACTOR_COLUMNS, check_limit
from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.codes import COUNT, GAMMA
from protocol.wire.constants import FACTOR_ROWS_BITS, MOST_FACTOR_HEADROOM, MOST_FACTOR_PRECISION

# A column with less variance than this outside the columns before it adds no direction.
_DEPENDENT = 1e-10
_LEAST_PRECISION = 4
_MOST_ROWS_EXPONENT = (1 << FACTOR_ROWS_BITS) - 1
# A user's matrix with a larger condition number counts as singular.
_WORST_CONDITION = 1e4


class Transform(NamedTuple):
    """A pair of matrices: U = `forward` X gives the samples to scan, and X = `back` U."""

    forward: Floats
    back: Floats


@dataclass(frozen=True, eq=False)
class Factor:
    """B in units of 2^-precision. In a triangular one, row i stops after `lengths[i]` entries.

    `rows_exponent` e says that B was estimated from at least 2^e rows; 0 says that it is exact.
    """

    units: Ints
    precision: int
    rows_exponent: int
    lengths: tuple[int, ...] | None = None

    @classmethod
    def rounded(cls, matrix: Floats, step: float, rows: int | None, triangular: bool) -> "Factor":
        """Round a matrix, estimated from so many rows, to a multiple of at most `step`."""
        precision = min(max(math.ceil(-math.log2(step)), _LEAST_PRECISION), MOST_FACTOR_PRECISION)
        units = np.rint(matrix * 2.0**precision).astype(np.int64)
        lengths = None
        if triangular:
            last = [int(np.flatnonzero(row)[-1]) + 1 for row in matrix]
            lengths = tuple(np.maximum.accumulate(last).tolist())
        rows_exponent = min(rows.bit_length() - 1, _MOST_ROWS_EXPONENT) if rows else 0
        return cls(units, precision, rows_exponent, lengths)

    @property
    def matrix(self) -> Floats:
        return np.asarray(self.units * 2.0**-self.precision, dtype=np.float64)

    @property
    def rank(self) -> int:
        return int(self.units.shape[1])

    def variance(self, r: Floats, inner: Floats) -> Floats:
        """Return what rounding and estimating B add at r, given Bob's correlations with U."""
        explained = np.minimum((inner * inner).sum(axis=0), self.rank)
        sampling = 2.0**-self.rows_exponent if self.rows_exponent else 0.0
        return np.asarray(explained * (4.0**-self.precision / 12 + sampling * (1 - r * r)))

    def write(self, out: BitWriter) -> None:
        # The headroom is the bits that entries above 1 need.
        largest = int(np.abs(self.units).max())
        headroom = max(max(largest - 1, 0).bit_length() - self.precision, 0)
        out.write(self.lengths is not None, 1)
        GAMMA.write(out, self.precision)
        COUNT.write(out, headroom)
        out.write(self.rows_exponent, FACTOR_ROWS_BITS)
        if self.lengths is None:
            GAMMA.write(out, self.rank)
        else:
            for grown in np.diff(self.lengths).tolist():
                out.write(grown, 1)
        width = self.precision + headroom + 1
        lengths = self.lengths or [self.rank] * len(self.units)
        # A triangular factor's first row is (1, 0, ...), which goes without saying.
        first_row = 0 if self.lengths is None else 1
        for row in range(first_row, len(lengths)):
            for unit in self.units[row, : lengths[row]].tolist():
                out.write(unit < 0, 1)
                out.write(abs(unit), width)

    @classmethod
    def read(cls, bits: BitReader, columns: int) -> "Factor":
        check_limit(columns, MAX_FACTOR_COLUMNS, "columns coded together")
        triangular = bits.read(1)
        precision = check_limit(GAMMA.read(bits), MOST_FACTOR_PRECISION, "bits of precision")
        headroom = check_limit(COUNT.read(bits), MOST_FACTOR_HEADROOM, "bits of headroom")
        rows_exponent = bits.read(FACTOR_ROWS_BITS)
        if triangular:
            lengths = [1]
            for _ in range(columns - 1):
                lengths.append(lengths[-1] + bits.read(1))
        else:
            lengths = [check_limit(GAMMA.read(bits), columns, "directions")] * columns
        units = np.zeros((columns, lengths[-1]), dtype=np.int64)
        if triangular:
            units[0, 0] = 1 << precision
        for row in range(1 if triangular else 0, columns):
            for place in range(lengths[row]):
                sign = -1 if bits.read(1) else 1
                units[row, place] = sign * bits.read(precision + headroom + 1)
        if not units.any(axis=1).all():
            raise MessageError("the message's matrix has an empty row")
        return cls(units, precision, rows_exponent, tuple(lengths) if triangular else None)


def cholesky(correlation: Floats) -> Transform:
    """Whiten by the Cholesky factor. A column that depends on earlier ones adds no direction."""
    factor = np.zeros((len(correlation), 0))
    independent: list[int] = []
    for column in range(len(correlation)):
        residual = correlation[:, column] - factor @ factor[column]
        if residual[column] > _DEPENDENT:
            residual[:column] = 0
            factor = np.column_stack([factor, residual / math.sqrt(residual[column])])
            independent.append(column)
    whitening = np.zeros(factor.T.shape)
    whitening[:, independent] = np.linalg.inv(factor[independent])
    return Transform(whitening, factor)


def linear_transform(text: str, correlation: Floats) -> Transform:
    """Return the transform that --transform names: M in the proposition on transformations."""
    if text in ("whiten", "pca"):
        variances, axes = np.linalg.eigh(correlation)
        kept = variances > _DEPENDENT
        spreads = np.sqrt(variances[kept])
        axes = axes[:, kept]
        # The symmetric root exists only at full rank. Below that, the components serve instead.
        turn = axes if text == "whiten" and kept.all() else np.eye(len(spreads))
        return Transform(turn @ (axes / spreads).T, (axes * spreads) @ turn.T)
    return _stated_transform(text, correlation)


def _stated_transform(text: str, correlation: Floats) -> Transform:
    """Parse a matrix that the user wrote out, and scale its rows to give unit variances."""
    columns = len(correlation)
    try:
        rows = text.replace(";", "/").split("/")
        matrix = np.array([[float(entry) for entry in row.split(",")] for row in rows])
    except ValueError:
        matrix = np.zeros(0)
    if matrix.shape != (columns, columns) or not np.isfinite(matrix).all():
        raise OptionError(
            f"--transform is whiten, pca, or a {columns} by {columns} matrix (a row and a column "
            "for each of Alice's columns that varies), written like 1,1/1,-1"
        )
    # Each row is first brought to a size near 1, so that its variance cannot overflow.
    matrix /= np.maximum(np.abs(matrix).max(axis=1, keepdims=True), 1e-300)
    variances = ((matrix @ correlation) * matrix).sum(axis=1, keepdims=True)
    if (
        variances.min() < _DEPENDENT
        or np.linalg.cond(matrix / np.sqrt(variances)) > _WORST_CONDITION
    ):
        raise OptionError("--transform must be invertible, and no row of it may give a constant")
    matrix /= np.sqrt(variances)
    return Transform(matrix, np.linalg.inv(matrix))
