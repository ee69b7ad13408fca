"""Bob's probes from a banded body, and the evidence that they give."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from protocol.arrays import Floats, dot, unit
from protocol.inference.evidence import Evidence
from protocol.mixing.ordered import Blocks
from protocol.mixing.space import Space
from protocol.sample.bands.runs import Holes
from protocol.sample.bands.variance import GroupProducts, ProbeGroup
from protocol.sample.bands.vector import BandedVector, VectorProbe, in_basis
from protocol.sample.joint import Gram, JointMatrix
from protocol.sample.probes import ARITHMETIC, Measures, Probes
from protocol.sample.summary import GapVector, Summary


@dataclass(frozen=True, eq=False)
class BodyShape:
    """What a banded body says before its vectors.

    `holes` has the rows that each of the summary's patterns lacks, if they are sent exactly.
    Alice may then fill them as she likes, since Bob leaves them out. Her gains then make the probe
    exact along the filled column. If it is `scaled_on_cells`, he corrects for that.
    """

    summary: Summary
    rows: int
    blocks: Blocks
    entry_bits: tuple[int, ...]
    holes: list[Holes | None]
    scaled_on_cells: bool = False

    @property
    def gap_vectors(self) -> list[GapVector]:
        """Those gap vectors of the summary that are sent. A listed pattern needs no presence."""
        gaps = self.summary.gap_vectors
        return [g for g in gaps if g.kind == "excess" or self.holes_of(g.columns[0]) is None]

    def holes_of(self, column: int) -> Holes | None:
        """Return the rows that a varying column lacks, if they are listed."""
        pairs = zip(self.summary.patterns, self.holes, strict=True)
        return next((holes for pattern, holes in pairs if column in pattern), None)

    def dimensions(self, seed: int, width: int) -> int:
        """Return the number of buckets in a long table's fold, or 0 for a held table."""
        return (
            Space(seed, width, self.rows, self.summary.keys).dimensions if self.blocks.shift else 0
        )


class BandedProbes(Probes):
    """The probes of a banded body.

    `mains` has one group for joint columns, and otherwise one for each column. `gaps` has one for
    each gap vector.
    """

    def __init__(
        self,
        shape: BodyShape,
        vectors: Sequence[BandedVector],
        matrix: JointMatrix | None,
        space: Space,
    ) -> None:
        self._shape = shape
        self._matrix = matrix
        self._space = space
        joint = len(shape.entry_bits)
        columns = range(len(shape.summary.columns))
        self._is_filled = np.array([shape.holes_of(column) is not None for column in columns])
        probes = [VectorProbe(vector, at, space, joint) for at, vector in enumerate(vectors)]
        gains = [
            probe.calibrate(vector.gain) for probe, vector in zip(probes, vectors, strict=True)
        ]
        groups = [
            ProbeGroup([probe], rounding, Gram(np.eye(1) / probe.energy.sum(), np.zeros((1, 1))))
            for probe, rounding in zip(probes[joint:], gains[joint:], strict=True)
        ]
        self._worst = np.array(
            [probe.worst for probe in probes[: shape.summary.mains(shape.entry_bits)]]
        )
        self._mixing = np.ones((len(shape.summary.columns), 1))
        if matrix is not None:
            self._mixing, rounding = matrix.mixing(space.seed)
            gram = matrix.gram(self._worst, np.array(gains[:joint]))
            groups.insert(0, ProbeGroup(probes[:joint], rounding, gram))
        first_gap = len(groups) - len(shape.gap_vectors)
        self.mains = groups[:first_gap]
        self.gaps = groups[first_gap:]

    def group_of(self, column: int) -> ProbeGroup:
        """Return the group of probes that a varying column is read from."""
        return self.mains[0 if self._matrix else column]

    def in_bases(self, vectors: Floats, groups: Iterable[ProbeGroup]) -> dict[bool, Floats]:
        """Return the vectors in each basis that these groups use, by whether it is cosines."""
        bases = {group.cosines for group in groups}
        return {cosines: in_basis(vectors, cosines, self._shape.blocks.count) for cosines in bases}

    def measure(self, columns: Iterable[tuple[Floats, Floats]]) -> Measures:
        mains, gap_products, gap_covariances = [], [], []
        for vectors, _ in columns:
            by_basis = self.in_bases(unit(vectors), (*self.mains, *self.gaps))
            mains.append([group.measure(by_basis[group.cosines]) for group in self.mains])
            on_gaps = [self.on_gap(group, by_basis[group.cosines]) for group in self.gaps]
            gap_products.append([products for products, _ in on_gaps])
            gap_covariances.append([covariance for _, covariance in on_gaps])
        return Measures(
            lambda vector: self.evidence(mains, vector),
            np.array(gap_products).swapaxes(0, 1),
            np.array(gap_covariances).swapaxes(0, 1),
        )

    def on_gap(self, group: ProbeGroup, vectors: Floats) -> tuple[Floats, Floats]:
        """Return a gap vector's products with some unit vectors, and their covariance."""
        (products,), (covariance,), _ = group.measure(vectors)
        folding = 2 * self._space.collisions if self._shape.blocks.shift else 0.0
        return products, covariance + (group.rounding + folding) * np.outer(products, products)

    def evidence(self, measured: Sequence[Sequence[GroupProducts]], vector: int) -> Evidence:
        """Return the cosines of Alice's columns with one vector of each of Bob's columns.

        `measured` has, for each of his columns, what every main group gave with its vectors.
        """
        # Each array has a row for every main probe, and a column for every column of Bob's.
        products, variance, unexplained = np.empty((3, len(self._worst), len(measured)))
        for his, groups in enumerate(measured):
            products[:, his] = np.hstack([own.products[:, vector] for own in groups])
            variance[:, his] = np.hstack([own.covariance[:, vector, vector] for own in groups])
            unexplained[:, his] = np.hstack([own.unexplained[:, vector] for own in groups])
        # A column whose holes were filled is longer than 1, so no r leaves nothing unexplained.
        lengths = np.where(self._is_filled, np.inf, 1.0)[:, None]
        if self._matrix is None:
            unexplained = 1 - products**2 / lengths
        # [7] This is the noise that each unit of unexplained energy meets.
        noise = variance / np.maximum(unexplained, ARITHMETIC)
        noise = np.minimum(noise, self._worst[:, None])
        if self._matrix is not None:
            return self._matrix.evidence(
                self._space.seed, products, noise, self.mains[0].gram, 0.0, lengths
            )
        rounding = np.array([[group.rounding] for group in self.mains])
        return Evidence(
            products, lambda r: (1 - r * r / lengths) * noise + r * r * rounding + ARITHMETIC
        )

    def covariance(self, column: int, measured: GroupProducts) -> Floats:
        """Return the covariance of a column's products with the vectors that its group measured."""
        of_code = np.einsum("j,jkl->kl", self._mixing[column] ** 2, measured.covariance)
        return np.asarray(
            of_code + self.group_of(column).rounding * measured.products.T @ measured.products
        )

    def worst(self, r: float) -> Floats:
        noise = np.square(self._mixing) @ self._worst if self._matrix else self._worst
        exact = np.where(self._is_filled, 0.0, r * r)
        rounding = np.array([group.rounding for group in self.mains])
        return np.asarray((1 - exact) * noise + r * r * rounding + ARITHMETIC)

    def in_rows(self, column: int) -> tuple[Floats, float]:
        probe, holes = self.filled_in_rows(column), self._shape.holes_of(column)
        if holes is not None:
            probe = probe * holes.presence
        return probe, float(self.worst(0.0)[column])

    def filled_in_rows(self, column: int) -> Floats:
        """Return a column's probe on the rows, with whatever Alice put in her listed holes."""
        group, blocks, weights = self.group_of(column), self._shape.blocks, self._mixing[column]
        probe = in_basis(weights @ group.values, group.cosines, blocks.count, back=True)
        if not blocks.shift:
            return probe
        left = self._space.unfold(probe[blocks.count :])
        totals = probe[: blocks.count] * np.sqrt(blocks.sizes)
        totals -= np.add.reduceat(left, blocks.edges[:-1])
        return np.asarray(left + np.repeat(totals / blocks.sizes, blocks.sizes))

    def listed_presence(self, column: int) -> Floats | None:
        holes = self._shape.holes_of(column)
        return None if holes is None else holes.presence

    def covariance_in_rows(self, column: int, vectors: Floats) -> Floats:
        if self._shape.blocks.shift:
            return super().covariance_in_rows(column, vectors)
        group, holes = self.group_of(column), self._shape.holes_of(column)
        vectors = vectors if holes is None else vectors * holes.presence
        lengths = np.sqrt(dot(vectors, vectors))
        measured = group.measure(self.in_bases(unit(vectors), [group])[group.cosines])
        return np.asarray(self.covariance(column, measured) * np.outer(lengths, lengths))

    def energy_doubt(self, column: int) -> float:
        """Return the variance of Σ (p² − noise) over a column's probe, beyond its first order.

        That sum is the bands' stated energies. A path band's is off by its gain's rounding, and a
        fine band's by the luck of its own rounding errors. Joint components' noises also overlap.
        """
        probes, weights = self.group_of(column).probes, self._mixing[column] ** 2
        of_bands = [
            4 * own.of_gain @ own.energy**2 + (own.fine * own.noise**2) @ own.map.sizes
            for own in probes
        ]
        noises = weights[:, None] * np.array([own.map.spread(own.noise) for own in probes])
        of_overlaps = 2 * (np.sum(noises.sum(axis=0) ** 2) - np.sum(noises**2))
        return float(weights**2 @ of_bands + of_overlaps)

    def noise_by_row(self, column: int) -> Floats:
        """Return the variance of a column's probe in each row. Cosines spread it evenly."""
        if self._shape.blocks.shift:
            return super().noise_by_row(column)
        group, weights = self.group_of(column), self._mixing[column] ** 2
        noise = weights @ [own.noise_by_coefficient for own in group.probes]
        return np.full(len(noise), noise.mean()) if group.cosines else np.asarray(noise)
