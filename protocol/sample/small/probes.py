"""Bob's reading of a small body: a picture of each column, and its products with his vectors."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from protocol.arrays import Floats, dot, unit
from protocol.inference.evidence import Evidence
from protocol.sample.probes import Measures, Probes
from protocol.sample.small.column import CodedColumn, DecodedColumn
from protocol.sample.small.errors import Noise, Products, covariance, variance_at
from protocol.sample.small.gaps import Gaps
from protocol.sample.small.layout import KeptRows
from protocol.sample.small.randomness import Randomness
from protocol.sample.small.repeats import Repeats

# What a device's 16-bit arithmetic may add to the variance of a product with a unit vector.
_ARITHMETIC = 1e-9
# The noise of a column that has no probe. It makes every interval [-1, 1].
_UNKNOWN = 1e4
# No search leaves less than this share of its codeword's energy as noise.
_LEAST_NOISE_SHARE = 0.125


class ColumnProbe:
    """The probe of one column. Its vectors have an entry for each row that Alice kept."""

    def __init__(self, coded: CodedColumn, gaps: Gaps, randomness: Randomness) -> None:
        self.gaps = gaps
        self.layout = KeptRows(gaps.cells, gaps.kept_cells(), randomness.seed)
        self.repeats = Repeats(gaps.unlisted, self.layout.row_count, gaps.staleness)
        self.usable = coded.gain is not None
        self.cosines = coded.cosines
        self._places = coded.rounded
        # The probe is its rounded part, plus its codeword times its scale.
        self._rounded, self._codeword = np.zeros((2, self.layout.dimensions))
        self._scale = 0.0
        self.noise = Noise(floor=_UNKNOWN)
        if coded.gain is not None:
            self._decode(DecodedColumn(coded, randomness), coded.gain)
        self.tail_picture = self.layout.in_rows(self._scale * self._codeword, self.cosines)
        picture = self.layout.in_rows(self._rounded, self.cosines) + self.tail_picture
        self.picture: Floats = picture - picture.mean()

    def _decode(self, parts: DecodedColumn, gain_level: int) -> None:
        tree, code = parts.tree, parts.gain_code
        gain = (1 + code.value(gain_level)) / math.sqrt(parts.energy)
        self._scale = gain * parts.scale
        share = parts.tail_share
        self._rounded[self._places] = gain * parts.values
        in_tail = np.ones(self.layout.dimensions, dtype=bool)
        in_tail[self._places] = False
        if tree.bits:
            self._codeword = tree.unmix(tree.codeword(parts.column.path))[: len(in_tail)] * in_tail
        if not self.cosines:
            # In rows the tail was sent without its mean, and her column's mean is zero.
            self._codeword[in_tail] -= self._codeword.sum() / max(in_tail.sum(), 1)
            self._rounded -= self._rounded.mean()
        # The codeword's energy is the tail's and the noise's together.
        energy = self._scale**2 * tree.size
        self.noise = Noise(
            rounded=gain**2 / 12 if len(self._places) else 0.0,
            tail=max(energy - share, _LEAST_NOISE_SHARE * energy) / (tree.size - 1),
            scale=gain**2 * parts.scale_variance,
            gain=code.variance(gain_level),
            fold=self.layout.collisions,
            floor=_ARITHMETIC,
            rounded_count=len(self._places),
            rounded_energy=float(dot(self._rounded, self._rounded)),
            tail_energy=share,
            codeword_on_tail=share / self._scale if self._scale else 0.0,
        )

    def cell_noise(self, tail_weight: float = 1.0) -> Floats:
        """Return the probe's variance in each of the coordinates that stand for cells."""
        noise = np.full(self.layout.cell_count, tail_weight * self.noise.tail)
        noise[self._places] = self.noise.rounded
        return noise

    def products(self, vectors: Floats) -> Products:
        vectors = vectors - vectors.mean(axis=1, keepdims=True)
        turned = np.array([self.layout.coordinates(vector, self.cosines) for vector in vectors])
        rounded = turned[:, self._places]
        rounded_gram = rounded @ rounded.T
        if not self.cosines:
            # The mean of the tail follows from the rounded values, so it counts with them.
            totals = rounded.sum(axis=1)
            rounded_gram += np.outer(totals, totals) / max(turned.shape[1] - len(self._places), 1)
        with_rounded, with_codeword = dot(turned, self._rounded), dot(turned, self._codeword)
        measured = with_rounded + self._scale * with_codeword
        gram = dot(vectors[:, None], vectors)
        return Products(measured, with_rounded, with_codeword, gram, rounded_gram)


class SmallProbes(Probes):
    """The probes of the columns that vary. Vectors have an entry for each row of the window."""

    def __init__(self, columns: Sequence[ColumnProbe]) -> None:
        self.columns = columns

    def measure(self, columns: Iterable[tuple[Floats, Floats]]) -> Measures:
        his = [unit(vectors) for vectors, _ in columns]
        table = Products.table([[_products(own, v) for v in his] for own in self.columns])
        noises = [probe.noise for probe in self.columns]

        def cosines(vector: int) -> Evidence:
            return Evidence(table.measured[..., vector], variance_at(noises, table.only(vector)))

        return Measures(cosines, np.empty(0), np.empty(0))

    def worst(self, r: float) -> Floats:
        noises = [probe.noise for probe in self.columns]
        return np.array([(1 - r * r) * noise.worst + r * r * noise.gain for noise in noises])

    def in_rows(self, column: int) -> tuple[Floats, float]:
        probe = self.columns[column]
        picture = np.zeros(len(probe.layout.kept))
        picture[probe.layout.kept] = probe.repeats.undo(probe.picture)
        return picture, probe.noise.worst + probe.repeats.noise

    def listed_presence(self, column: int) -> Floats | None:
        """A repeat stands for the reading that it replaces, so its row counts as hers."""
        return self.columns[column].layout.kept.astype(float)

    def noise_by_row(self, column: int) -> Floats:
        probe = self.columns[column]
        if probe.cosines:
            kept = probe.layout.kept
            return np.asarray(super().noise_by_row(column) / kept.mean() * kept)
        noise = np.zeros(len(probe.layout.kept))
        noise[probe.layout.kept] = probe.cell_noise()
        return noise

    def covariance_in_rows(self, column: int, vectors: Floats) -> Floats:
        probe = self.columns[column]
        products = _products(probe, vectors)
        changes = np.diff(vectors[:, probe.layout.kept])
        of_repeats = probe.repeats.noise * dot(changes[:, None], changes) / 2
        return np.asarray(covariance(probe.noise, products, products.measured) + of_repeats)


def _products(probe: ColumnProbe, vectors: Floats) -> Products:
    kept = vectors[:, probe.layout.kept]
    return probe.products(np.array([probe.repeats.undo_transposed(vector) for vector in kept]))
