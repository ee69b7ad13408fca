"""Bob's reading of a banded body.

A probe's error on his vector g has the variance Σ noise · U over the bands. U is the band's energy
in what is left of g once all that the gains make exact is taken out: the part along Alice's vector
(or all her components), and in a path band the part along the band itself.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from protocol.arrays import Floats, dot, unit
from protocol.inference.evidence import Evidence
from protocol.mixing.ordered import Blocks
from protocol.mixing.space import Space
from protocol.sample.bands.runs import Holes
from protocol.sample.bands.vector import BandedVector, VectorProbe, in_basis
from protocol.sample.joint import Gram, JointMatrix
from protocol.sample.probes import ARITHMETIC, Measures, Probes
from protocol.sample.summary import GapVector, Summary
from protocol.wire.constants import UNCERTAIN_SHARE


@dataclass(frozen=True, eq=False)
class Shape:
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
        """Those of the summary that are still needed."""
        gaps = self.summary.gap_vectors
        return [g for g in gaps if g.kind == "excess" or self.holes_of(g.columns[0]) is None]

    def holes_of(self, column: int) -> Holes | None:
        pairs = zip(self.summary.patterns, self.holes, strict=True)
        return next((holes for pattern, holes in pairs if column in pattern), None)

    def dimensions(self, seed: int, width: int) -> int:
        """Those of a long table's fold."""
        return (
            Space(seed, width, self.rows, self.summary.keys).dimensions if self.blocks.shift else 0
        )


class Weighed(NamedTuple):
    """Some probes on k unit vectors: products, covariances, and the share that they leave over."""

    products: Floats
    covariance: Floats
    unexplained: Floats


class Group:
    """Probes that are calibrated together: all the joint components, or one vector."""

    def __init__(self, probes: Sequence[VectorProbe], rounding: float, gram: Gram) -> None:
        self.probes, self.rounding, self.cosines = probes, rounding, probes[0].cosines
        self.values = np.array([probe.values for probe in probes])
        self.gram = gram
        spare = np.array([probe.map.spread(probe.spare / probe.map.sizes) for probe in probes])
        self._spare = [probe.map.sums(spare) for probe in probes]

    def weigh(self, vectors: Floats) -> Weighed:
        """`vectors` are in the probes' basis."""
        products = dot(self.values[:, None], vectors)
        slopes = self.gram.inverse @ products
        left = vectors - np.einsum("jk,jn->kn", slopes, self.values)
        upper = np.triu_indices(len(vectors))
        pairs, squared = left[upper[0]] * left[upper[1]], slopes[:, :, None] * slopes[:, None]
        known = dot(vectors[:, None], vectors) - products.T @ slopes
        known += np.diag(self.gram.doubt(slopes))
        covariance = []
        for at, (probe, spare) in enumerate(zip(self.probes, self._spare, strict=True)):
            gram = np.empty((len(probe.noise), len(vectors), len(vectors)))
            gram[:, upper[0], upper[1]] = gram[:, upper[1], upper[0]] = probe.map.sums(pairs).T
            from_probes = np.einsum("jb,jkl->bkl", spare, squared)
            gram -= from_probes
            along = (probe.map.sums(left * probe.values) + slopes[at, :, None] * spare[at]).T
            if len(self.probes) > 1:
                gram, along = _less_chance(probe, gram, along, known, from_probes)
            energy, doubt = _noisy_energy(probe, gram, along, slopes[at])
            covariance.append(
                np.einsum("b,bkl->kl", probe.noise, energy + doubt)
                + np.einsum("b,bk,bl->kl", probe.rounding, along, along)
            )
        return Weighed(products, np.array(covariance), np.tile(np.diag(known), (len(products), 1)))


def _noisy_energy(
    probe: VectorProbe, gram: Floats, along: Floats, slopes: Floats
) -> tuple[Floats, Floats]:
    """Each band's U; and a margin, since U is itself measured with the noisy probe."""
    energy, share = probe.energy[:, None, None], (probe.noise / probe.energy)[:, None, None]
    path, whole = ~probe.fine[:, None, None], along + probe.energy[:, None] * slopes
    values, axes = np.linalg.eigh(gram - path * along[:, :, None] * along[:, None] / energy)
    left = axes * np.maximum(values, 0)[:, None] @ axes.mT * (1 + path * share)
    unsure = np.minimum(UNCERTAIN_SHARE * share + np.sqrt(probe.of_gain)[:, None, None], 1)
    of_fine = (UNCERTAIN_SHARE + np.sqrt(probe.map.sizes) / 2) * probe.noise
    doubt = np.where(
        path,
        unsure * whole[:, :, None] * whole[:, None] / energy,
        of_fine[:, None, None] * np.outer(slopes, slopes),
    )
    # The bands' doubts are independent, so each counts only by its band's part in the variance.
    parts = probe.noise[:, None] * np.einsum("bkk->bk", left + doubt) + np.finfo(float).tiny
    roots = np.sqrt(parts / parts.sum(axis=0))
    return left, doubt * roots[:, :, None] * roots[:, None]


def _less_chance(
    probe: VectorProbe, gram: Floats, along: Floats, known: Floats, from_probes: Floats
) -> tuple[Floats, Floats]:
    """Different probes' noises overlap by chance. The known totals show by how much.

    They do not show where, so the noisiest bands take most of the correction, and a margin.
    """
    sizes = probe.map.sizes[:, None, None]
    spread = np.sqrt(2 / sizes) * from_probes
    weights = np.einsum("bkk->b", spread) ** 2 + np.finfo(float).tiny
    weights = (weights / weights.sum())[:, None, None]
    of_along = from_probes * (probe.spare / probe.energy)[:, None, None] / sizes
    margin = (1 - weights) * (spread / 2 + of_along * ~probe.fine[:, None, None])
    gram = gram + weights * (known - gram.sum(axis=0)) + margin
    return gram, along - weights[:, 0] * along.sum(axis=0)


class BandedProbes(Probes):
    """`mains` has one group for joint columns, and otherwise one for each column."""

    def __init__(
        self,
        shape: Shape,
        vectors: Sequence[BandedVector],
        matrix: JointMatrix | None,
        space: Space,
    ) -> None:
        self._shape, self._matrix, self._space = shape, matrix, space
        joint = len(shape.entry_bits)
        probes = [VectorProbe(vector, at, space, joint) for at, vector in enumerate(vectors)]
        gains = [
            probe.calibrate(vector.gain) for probe, vector in zip(probes, vectors, strict=True)
        ]
        groups = [
            Group([probe], rounding, Gram(np.eye(1) / probe.energy.sum(), np.zeros((1, 1))))
            for probe, rounding in zip(probes[joint:], gains[joint:], strict=True)
        ]
        self._worst = np.array(
            [probe.worst for probe in probes[: shape.summary.mains(shape.entry_bits)]]
        )
        self._mixing = np.ones((len(shape.summary.columns), 1))
        if matrix is not None:
            self._mixing, rounding = matrix.mixing(space.seed)
            gram = matrix.gram(self._worst, np.array(gains[:joint]))
            groups.insert(0, Group(probes[:joint], rounding, gram))
        first_gap = len(groups) - len(shape.gap_vectors)
        self.mains, self.gaps = groups[:first_gap], groups[first_gap:]

    def group_of(self, column: int) -> Group:
        return self.mains[0 if self._matrix else column]

    def turned(self, vectors: Floats, groups: Iterable[Group]) -> dict[bool, Floats]:
        """The vectors in each basis that these groups use."""
        bases = {group.cosines for group in groups}
        return {cosines: in_basis(vectors, cosines, self._shape.blocks.count) for cosines in bases}

    def measure(self, columns: Iterable[tuple[Floats, Floats]]) -> Measures:
        mains, gaps, groups = [], [], (*self.mains, *self.gaps)
        for vectors, _ in columns:
            turned = self.turned(unit(vectors), groups)
            mains.append([group.weigh(turned[group.cosines]) for group in self.mains])
            gaps.append([self.on_gap(group, turned[group.cosines]) for group in self.gaps])
        products, errors = (np.array([[g[at] for g in own] for own in gaps]) for at in (0, 1))
        return Measures(
            lambda vector: self.evidence(mains, vector),
            products.swapaxes(0, 1),
            errors.swapaxes(0, 1),
        )

    def on_gap(self, group: Group, vectors: Floats) -> tuple[Floats, Floats]:
        """A gap vector's products with unit vectors, and their covariance."""
        (products,), (covariance,), _ = group.weigh(vectors)
        folding = 2 * self._space.collisions if self._shape.blocks.shift else 0.0
        return products, covariance + (group.rounding + folding) * np.outer(products, products)

    def evidence(self, weighed: Sequence[Sequence[Weighed]], vector: int) -> Evidence:
        """From each of Bob's columns on each main group, the cosines with one of his vectors."""
        rows = [
            [
                (p.products[:, vector], p.covariance[:, vector, vector], p.unexplained[:, vector])
                for p in own
            ]
            for own in weighed
        ]
        products, variance, unexplained = np.stack([np.hstack(own) for own in rows], axis=-1)
        # A column whose holes were filled is longer than 1, so no r leaves nothing unexplained.
        lengths = np.array([[np.inf if self._filled(c) else 1.0] for c in range(len(self._mixing))])
        if self._matrix is None:
            unexplained = 1 - products**2 / lengths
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

    def _filled(self, column: int) -> bool:
        return self._shape.holes_of(column) is not None

    def covariance(self, column: int, weighed: Weighed) -> Floats:
        """Of a column's products with the unit vectors that its group weighed."""
        of_code = np.einsum("j,jkl->kl", self._mixing[column] ** 2, weighed.covariance)
        return np.asarray(
            of_code + self.group_of(column).rounding * weighed.products.T @ weighed.products
        )

    def worst(self, r: float) -> Floats:
        noise = np.square(self._mixing) @ self._worst if self._matrix else self._worst
        exact = np.array([0.0 if self._filled(column) else r * r for column in range(len(noise))])
        rounding = np.array([group.rounding for group in self.mains])
        return np.asarray((1 - exact) * noise + r * r * rounding + ARITHMETIC)

    def in_rows(self, column: int) -> tuple[Floats, float]:
        probe, holes = self.filled_in_rows(column), self._shape.holes_of(column)
        return probe if holes is None else probe * holes.presence, float(self.worst(0.0)[column])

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
        weighed = group.weigh(self.turned(unit(vectors), [group])[group.cosines])
        return np.asarray(self.covariance(column, weighed) * np.outer(lengths, lengths))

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
        """The variance of a held column's probe in each row. Cosines spread it evenly."""
        if self._shape.blocks.shift:
            return super().noise_by_row(column)
        group, weights = self.group_of(column), self._mixing[column] ** 2
        noise = weights @ [own.map.spread(own.spare / own.map.sizes) for own in group.probes]
        return np.full(len(noise), noise.mean()) if group.cosines else np.asarray(noise)
