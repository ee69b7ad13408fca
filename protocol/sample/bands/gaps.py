"""The six sums over the common rows, when Bob holds his rows and has her probes on them.

Two things then cost next to nothing. If her holes are sent exactly, he leaves them out and knows
N, Y and F. And her probe p is a picture of her column, so p² less its noise stands in for x² on
the rows that he lacks, and she need not send her excess.
"""

import math
from typing import NamedTuple

import numpy as np

from protocol.arrays import Floats, dot, unit
from protocol.inference.evidence import Evidence
from protocol.mixing.folded import Folded
from protocol.sample.bands.reading import BandedProbes, BodyShape
from protocol.sample.bands.variance import GroupProducts, ProbeGroup
from protocol.sample.covered import CommonSums, E, F, N, X, Y
from protocol.sample.picture import variance_of_squares
from protocol.sample.probes import ARITHMETIC
from protocol.sample.summary import EXCESS_ROUNDING


def sums_in_rows(
    probes: BandedProbes, shape: BodyShape, bob: Folded, same_rows: bool
) -> CommonSums:
    """Return the sums of every pair. Columns that lack the same rows are measured together."""
    summary = shape.summary
    his = range(len(bob.counts))
    hers = np.array([float(shape.rows - column.missing) for column in summary.columns])
    lacking = {column for pattern in summary.patterns for column in pattern}
    complete = [column for column in range(len(hers)) if column not in lacking]
    pairs = _PairSums(probes, shape, hers, bob)
    parts = []
    for columns, holes in [(complete, None), *zip(summary.patterns, shape.holes, strict=True)]:
        if columns:
            possible = bob.ones if same_rows else bob.everywhere
            possible = possible if holes is None else holes.presence
            measured = [pairs.add(columns, possible, column) for column in his]
            parts.append((columns, probes.evidence(measured, 0)))

    def gathered(matrices: list[Floats]) -> Floats:
        """Take each column's row from the matrix of its own pattern."""
        whole = np.empty_like(pairs.scale)
        for (columns, _), matrix in zip(parts, matrices, strict=True):
            whole[columns] = matrix[columns]
        return whole

    cosines = Evidence(
        gathered([part.estimate for _, part in parts]),
        lambda r: gathered([part.variance(r) for _, part in parts]),
    )
    most_rows = np.minimum(hers[:, None], bob.counts)
    return CommonSums.of(
        pairs.sums, pairs.covariance, cosines, pairs.scale, most_rows, pairs.coupling
    )


class _FilledPicture(NamedTuple):
    """A column's probe and its noise, by row, with her listed holes still filled.

    Her sum of squares is known to be 1, but Bob may take the probe's own instead, with the weight
    `trust`. `doubt` is the variance that this adds, apart from the probe's error on `holes`.
    """

    values: Floats
    noise: Floats
    holes: Floats | float = 0.0
    trust: float = 0.0
    doubt: float = 0.0


class _PairSums:
    """The sums of each pair. `scale` takes its cosine to P, and `coupling` is as in CommonSums."""

    def __init__(self, probes: BandedProbes, shape: BodyShape, hers: Floats, bob: Folded) -> None:
        self._probes = probes
        self._shape = shape
        self._hers = hers
        self._bob = bob
        self._spreads = shape.summary.excess_spreads(bob.space.seed)
        self._gaps = {
            (gap.kind, column): group
            for gap, group in zip(shape.gap_vectors, probes.gaps, strict=True)
            for column in gap.columns
        }
        self.scale = np.ones((len(hers), len(bob.counts)))
        self.sums, self.coupling = np.zeros((2, *self.scale.shape, 5))
        self.covariance = np.zeros((*self.sums.shape, 5))
        self._pictures: dict[int, _FilledPicture] = {}

    def add(self, columns: list[int], possible: Floats, his: int) -> list[GroupProducts]:
        """Fill in the sums of some of her columns with one of his.

        Her `columns` have no cell where `possible` is 0. Returns what each main group gives with
        his column.
        """
        probes, bob = self._probes, self._bob
        present, standard = bob.presence(his) * possible, bob.standard(his) * possible
        excess = standard**2 - present
        fill = present.sum() / possible.sum()
        # His presence, less what she would have of it if his gaps fell evenly.
        vectors = np.stack([present - fill * possible, standard, excess])
        lengths = np.sqrt(dot(vectors, vectors))
        count = self._hers[columns[0]]
        self.scale[columns, his] = math.sqrt(count) * (lengths[1] or 1.0)
        if count == possible.sum():
            # Her cells are known, so N, Y and F are simply his own sums over them.
            self.sums[columns, his, :X] = present.sum(), standard.sum(), excess.sum()
        else:
            group = self._gaps["presence", columns[0]]
            cosines, errors = self._on_gap(group, vectors)
            scale = math.sqrt(count * (1 - count / len(possible))) * lengths
            self.sums[columns, his, :X] = scale * cosines + [count * fill, 0, 0]
            self.covariance[columns, his, :X, :X] = errors * np.outer(scale, scale)

        groups = dict.fromkeys(probes.group_of(column) for column in columns)
        measures_squares = lengths[0] > 0 or self._scales_on_cells(columns[0])
        wanted = np.stack([standard, vectors[0]]) if measures_squares else standard[None]
        by_basis = probes.in_bases(unit(wanted), groups)
        measured: dict[ProbeGroup, GroupProducts] = {}
        for column in columns:
            group = probes.group_of(column)
            if measures_squares:
                own = by_basis[group.cosines]
                measured[group] = self._her_sums(column, his, vectors[0], own, fill)
            elif group not in measured:
                measured[group] = group.measure(by_basis[group.cosines])
        # The other patterns' groups get a stand-in, since their rows of the evidence go unread.
        return [measured.get(group, measured[next(iter(groups))]) for group in probes.mains]

    def _on_gap(self, group: ProbeGroup, vectors: Floats) -> tuple[Floats, Floats]:
        """Return a gap vector's cosines with some of Bob's vectors, and their covariance."""
        return self._probes.on_gap(
            group, self._probes.in_bases(unit(vectors), [group])[group.cosines]
        )

    def _scales_on_cells(self, column: int) -> bool:
        """Say whether Bob is to correct this column's probe for its filled holes."""
        return self._shape.scaled_on_cells and self._shape.holes_of(column) is not None

    def _picture(self, column: int) -> _FilledPicture:
        """Return a column's probe on the rows, and how far Bob is to go by its own length."""
        probes, holes = self._probes, self._shape.holes_of(column)
        values, noise = probes.filled_in_rows(column), probes.noise_by_row(column)
        if holes is None or not self._shape.scaled_on_cells:
            return _FilledPicture(values, noise)
        # The probe is exact along the filled column. So its error along her true column is minus
        # that along the filling, and shows twice over in Σ (p² − noise) on her cells. P has the
        # same error, which therefore cancels in r if Bob uses that sum in place of 1.
        group = probes.group_of(column)
        in_holes = 1 - holes.presence
        filling = values * in_holes
        measured = group.measure(probes.in_bases(unit(filling)[None], [group])[group.cosines])
        shared = 4 * float(dot(filling, filling) * probes.covariance(column, measured)[0, 0])
        of_energy = probes.energy_doubt(column)
        unshared = of_energy + 4 * float(dot(in_holes, noise**2))
        trust = max(1 - unshared / max(shared, ARITHMETIC), 0.0)
        return _FilledPicture(values, noise, in_holes, trust, trust**2 * of_energy)

    def _her_sums(
        self, column: int, his: int, gaps: Floats, in_basis: Floats, fill: float
    ) -> GroupProducts:
        """Find X and E. `in_basis` has his column and `gaps`, as unit vectors in her basis."""
        probes, count, group = self._probes, self._hers[column], self._probes.group_of(column)
        if column not in self._pictures:
            self._pictures[column] = self._picture(column)
        picture, noise, holes, trust, doubt = self._pictures[column]
        sums, covariance = self.sums[column, his], self.covariance[column, his]
        # To first order, the error of Σ weights · p² is the probe's error on `slope`.
        weights = gaps - fill * trust * (holes - np.mean(holes))
        slope = 2 * weights * picture
        length = math.sqrt(dot(gaps, gaps))
        measured = group.measure(
            np.vstack([in_basis, probes.in_bases(unit(slope), [group])[group.cosines]])
        )
        scale = np.array([1.0, math.sqrt(count) * length, count * math.sqrt(dot(slope, slope))])
        excess = self._gaps.get(("excess", column))
        if excess is not None:
            scale[2] = 0.0
        errors = probes.covariance(column, measured) * np.outer(scale, scale)
        sums[X] = math.sqrt(count) * dot(picture, gaps)
        covariance[X:, X:] = errors[1:, 1:]
        self.coupling[column, his, X:] = errors[0, 1:] / math.sqrt(errors[0, 0] or 1.0)
        if excess is not None:
            (cosine,), ((variance,),) = self._on_gap(excess, gaps[None])
            size = math.sqrt(count) * self._spreads[column] * length
            sums[E] = size * cosine
            covariance[E, E] = size**2 * (variance + EXCESS_ROUNDING * cosine**2)
            return measured
        coupling = self.coupling[column, his, E]
        covariance[E, E] = variance_of_squares(errors[2, 2], coupling, count * weights * noise)
        covariance[E, E] += (count * fill) ** 2 * doubt
        squares = picture**2 - noise
        # The weights have mean 0, since the probe has no error along itself to be counted.
        whole = 1 + trust * (squares.sum() * (1 - np.mean(holes)) - 1)
        sums[E] = count * (fill * whole + dot(weights, squares)) - sums[N]
        covariance[E, E] += covariance[N, N]
        covariance[E, [N, Y, F]] = covariance[[N, Y, F], E] = -covariance[N, :X]
        return measured
