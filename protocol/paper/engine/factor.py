"""The matrix B in X = B U, which turns Bob's correlations with U into those with Alice's X.

For stopping sets U is the whitened X, and B is the Cholesky factor of her correlation matrix: the
paper's quantised correlation matrix, in a form that stays valid when columns are collinear.
"""

import math
from dataclasses import dataclass

import numpy as np

from protocol.arrays import Floats, Ints
from protocol.errors import MessageError, OptionError
from protocol.limits import MAX_FACTOR_COLUMNS, check_limit
from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.codes import COUNT, GAMMA
from protocol.wire.constants import FACTOR_ROWS_BITS, MOST_FACTOR_HEADROOM, MOST_FACTOR_PRECISION

# A column with less variance than this outside the columns before it adds no direction.
_DEPENDENT = 1e-10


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
        precision = min(max(math.ceil(-math.log2(step)), 4), MOST_FACTOR_PRECISION)
        units = np.rint(matrix * 2.0**precision).astype(np.int64)
        lengths = None
        if triangular:
            last = [int(np.flatnonzero(row)[-1]) + 1 for row in matrix]
            lengths = tuple(np.maximum.accumulate(last).tolist())
        return cls(units, precision, min((rows or 1).bit_length() - 1, 31), lengths)

    @property
    def matrix(self) -> Floats:
        return np.asarray(self.units * 2.0**-self.precision, dtype=np.float64)

    @property
    def rank(self) -> int:
        return int(self.units.shape[1])

    def variance(self, r: Floats, inner: Floats) -> Floats:
        """What rounding and estimating B add at r, given Bob's correlations with U."""
        explained = np.minimum((inner * inner).sum(axis=0), self.rank)
        sampling = 2.0**-self.rows_exponent if self.rows_exponent else 0.0
        return np.asarray(explained * (4.0**-self.precision / 12 + sampling * (1 - r * r)))

    def write(self, out: BitWriter) -> None:
        headroom = max(int(np.abs(self.units).max()) - 1, 0).bit_length() - self.precision
        headroom = max(headroom, 0)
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
        for row in range(self.lengths is not None, len(lengths)):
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
        units[0, 0] = triangular << precision
        for row in range(triangular, columns):
            for place in range(lengths[row]):
                units[row, place] = (1 - 2 * bits.read(1)) * bits.read(precision + headroom + 1)
        if not units.any(axis=1).all():
            raise MessageError("the message's matrix has an empty row")
        return cls(units, precision, rows_exponent, tuple(lengths) if triangular else None)


def cholesky(correlation: Floats) -> tuple[Floats, Floats]:
    """The whitening matrix and B. A column that depends on those before it adds no direction."""
    factor = np.zeros((len(correlation), 0))
    leaders: list[int] = []
    for column in range(len(correlation)):
        left = correlation[:, column] - factor @ factor[column]
        if left[column] > _DEPENDENT:
            left[:column] = 0
            factor = np.column_stack([factor, left / math.sqrt(left[column])])
            leaders.append(column)
    whitening = np.zeros(factor.T.shape)
    whitening[:, leaders] = np.linalg.inv(factor[leaders])
    return whitening, factor


def linear_transform(text: str, correlation: Floats) -> tuple[Floats, Floats]:
    """The matrix M of the proposition on linear transformations, with unit variances; and B."""
    if text in ("whiten", "pca"):
        variances, axes = np.linalg.eigh(correlation)
        kept = variances > _DEPENDENT
        spreads, axes = np.sqrt(variances[kept]), axes[:, kept]
        # The symmetric root exists only at full rank; below it, the components are its like.
        turn = axes if text == "whiten" and kept.all() else np.eye(len(spreads))
        return turn @ (axes / spreads).T, (axes * spreads) @ turn.T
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
    matrix /= np.maximum(np.abs(matrix).max(axis=1, keepdims=True), 1e-300)
    variances = ((matrix @ correlation) * matrix).sum(axis=1, keepdims=True)
    if variances.min() < _DEPENDENT or np.linalg.cond(matrix / np.sqrt(variances)) > 1e4:
        raise OptionError("--transform must be invertible, and no row of it may give a constant")
    matrix /= np.sqrt(variances)
    return matrix, np.linalg.inv(matrix)
