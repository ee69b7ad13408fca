"""Theorem 4: Alice waits for one strong sample along each whitened axis, and sends those samples.

Bob regresses his own on them, so his error scales with what all of her columns leave unexplained.
One round gives the paper's Y_J Ŵ_J⁻¹ Σ^½, and several are solved together by least squares.
Each entry of Ŵ_J is its cell's mean, which leaves the estimate unbiased at any k_q.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import product
from typing import ClassVar, Self

import numpy as np

from protocol.arrays import Floats, Ints
from protocol.errors import MessageError, OptionError
from protocol.inference.evidence import Evidence
from protocol.limits import check_limit
from protocol.options import EncodeOptions, SchemeName
from protocol.paper.engine.crossing import WaitingRule
from protocol.paper.engine.factor import Factor
from protocol.paper.engine.rule import Picks, read_index_bits, write_index_bits
from protocol.paper.engine.samples import Samples
from protocol.paper.theory.normal import inverse_mills_ratio
from protocol.paper.theory.stopping import Cells, normal_cells, paper_value_bits, stopping_threshold
from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.codes import COUNT, GAMMA
from protocol.wire.constants import MOST_SET_VALUE_BITS, WEAK_BOUND_BITS, WEAK_BOUND_UNITS
from protocol.wire.quantisers import Uniform

_B_CHOICES = (0.5, 0.75, 1.0, 1.25, 1.5, 2.0, 2.5, 3.0, 4.0)
# Planning looks at no finer cells than this, since finer ones change nothing.
_PLANNING_BITS = 6


@dataclass(frozen=True)
class StoppingSets(WaitingRule):
    """Theorem 4's rule: set l holds the samples with |W_l| > a, and |W_j| < b for all other j."""

    b_hundredths: int
    # The strong coordinate's bits include its sign. `paper` stretches its cells to a √3.
    strong_bits: int
    weak_bits: int
    paper: bool
    union: bool

    name: ClassVar[SchemeName] = "stopping-set"
    uses: ClassVar[tuple[str, ...]] = ("value_bits", "split", "b", "union")
    joint: ClassVar[bool] = True
    usual_rho: ClassVar[float] = 0.8

    @classmethod
    def candidates(cls, slots: int, index_bits: int, options: EncodeOptions) -> Iterator[Self]:
        paper = options.split == "paper"
        if (options.value_bits or 0) > MOST_SET_VALUE_BITS:
            raise OptionError(f"stopping sets take --value-bits up to {MOST_SET_VALUE_BITS}")
        widths = list(product((1, 2, 3), range(5) if slots > 1 else [0]))
        if options.value_bits or paper:
            same = options.value_bits or min(
                paper_value_bits(index_bits, slots), MOST_SET_VALUE_BITS
            )
            widths = [(same, same)]
        bounds = [options.b] if options.b else [1.0] if paper or slots == 1 else _B_CHOICES
        for b in bounds:
            first = cls(slots, index_bits, round(WEAK_BOUND_UNITS * b), 1, 0, paper, False)
            union = first.disjoint and not paper if options.union is None else options.union
            if first.reach > 0 and (first.disjoint or not union):
                for strong, weak in widths:
                    yield replace(first, strong_bits=strong, weak_bits=weak, union=union)

    def write(self, out: BitWriter) -> None:
        write_index_bits(out, self.index_bits)
        out.write(self.b_hundredths, WEAK_BOUND_BITS)
        GAMMA.write(out, self.strong_bits)
        COUNT.write(out, self.weak_bits)
        out.write(self.paper, 1)
        out.write(self.union, 1)

    @classmethod
    def read(cls, bits: BitReader, slots: int, additive: bool) -> Self:
        index_bits, b = read_index_bits(bits), bits.read(WEAK_BOUND_BITS)
        strong, weak = (
            check_limit(code.read(bits), MOST_SET_VALUE_BITS, "bits in a value")
            for code in (GAMMA, COUNT)
        )
        rule = cls(slots, index_bits, b, strong, weak, bool(bits.read(1)), bool(bits.read(1)))
        if not (b and rule.reach > 0):
            raise MessageError("the message's stopping sets do not exist")
        return rule

    @property
    def b(self) -> float:
        return self.b_hundredths / WEAK_BOUND_UNITS

    @cached_property
    def reach(self) -> float:
        """The paper's a."""
        return stopping_threshold(self.index_bits, self.slots, self.b)

    @property
    def disjoint(self) -> bool:
        return self.slots == 1 or self.reach >= self.b

    @property
    def parameters(self) -> dict[str, object]:
        names = ("b", "strong_bits", "weak_bits", "union")
        split = "paper" if self.paper else "best"
        return {"a": self.reach, "split": split} | {name: getattr(self, name) for name in names}

    @property
    def round_rows(self) -> float:
        waits = sum(1 / left for left in range(1, self.slots + 1)) if self.union else self.slots
        return waits / self.probability

    @property
    def level_widths(self) -> list[int]:
        own = np.eye(self.slots, dtype=bool).ravel()
        return list(np.where(own, self.strong_bits, self.weak_bits).tolist())

    def variance(self, rho: float) -> float:
        strong = _cell_averages(*self._strong_span, min(self.strong_bits - 1, _PLANNING_BITS), True)
        weak = _cell_averages(-self.b, self.b, min(self.weak_bits, _PLANNING_BITS), False)
        energy, blur = (strong[part] + (self.slots - 1) * weak[part] for part in (0, 1))
        return (1 - rho * rho * (1 - blur / self.slots)) / energy

    def scan(self, samples: Samples, rounds: int) -> Picks:
        places: list[list[int]] = []
        values: list[list[Floats]] = []
        found: dict[int, tuple[int, Floats]] = {}
        for place, sample, sets in self._members(samples):
            wanted = [s for s in sets if (s not in found if self.union else s == len(found))]
            if wanted:
                found[wanted[0]] = place, sample
            if len(found) == self.slots:
                places.append([found[slot][0] for slot in range(self.slots)])
                values.append([found[slot][1] for slot in range(self.slots)])
                found = {}
                if len(places) == rounds:
                    break
        return Picks(places, np.reshape(values, (-1, self.slots, self.slots)))

    def _members(self, samples: Samples) -> Iterator[tuple[int, Floats, list[int]]]:
        """Each sample that lies in a stopping set: its place, its value, and which sets."""
        seen = 0
        for chunk in samples.standardised():
            rows = np.unique((np.abs(chunk) > self.reach).ravel().nonzero()[0] // self.slots)
            near = chunk[rows]
            loud = np.abs(near) >= self.b
            inside = (np.abs(near) > self.reach) & (loud.sum(axis=1, keepdims=True) == loud)
            for at in inside.any(axis=1).nonzero()[0].tolist():
                yield seen + int(rows[at]), near[at], inside[at].nonzero()[0].tolist()
            seen += len(chunk)

    def numbers(self, places: Sequence[Sequence[int]]) -> list[list[int]]:
        """Gaps. In the union search, the gap times the sets that remain, plus which one it was."""
        numbers, last = [], -1
        for row in places:
            remaining, own = list(range(self.slots)), []
            for slot in sorted(remaining, key=row.__getitem__):
                choices = len(remaining) if self.union else 1
                own.append((row[slot] - last - 1) * choices + remaining.index(slot))
                remaining.remove(slot)
                last = row[slot]
            numbers.append(own)
        return numbers

    def places(self, numbers: list[list[int]]) -> list[list[int]]:
        places, last = [], -1
        for row in numbers:
            remaining, own = list(range(self.slots)), [0] * self.slots
            for number in row:
                gap, which = divmod(number, len(remaining) if self.union else 1)
                last += gap + 1
                own[remaining.pop(which)] = last
            places.append(own)
        return places

    @property
    def _strong_span(self) -> tuple[float, float]:
        a = self.reach
        # Beyond a, the density falls like an exponential of rate s(a).
        fitted = a + (self.strong_bits + 1) / inverse_mills_ratio(a)
        return a, math.sqrt(3) * a if self.paper else fitted

    def levels(self, values: Floats) -> Ints:
        strong = values.diagonal(0, 1, 2)
        levels = Uniform(-self.b, self.b, self.weak_bits).levels(values)
        magnitude = Uniform(*self._strong_span, self.strong_bits - 1).levels(np.abs(strong))
        own = np.arange(self.slots)
        levels[:, own, own] = (strong < 0).astype(np.int64) << self.strong_bits - 1 | magnitude
        return levels.reshape(len(values), -1)

    def _reconstruct(self, levels: Ints) -> tuple[Floats, Floats]:
        """Ŵ_J, by round, set and coordinate; and the variance left within each entry's cell."""
        levels = levels.reshape(-1, self.slots, self.slots)
        own = np.eye(self.slots, dtype=bool)
        negative, magnitude = np.divmod(levels[:, own], 1 << self.strong_bits - 1)
        strong = _cells(magnitude, *self._strong_span, self.strong_bits - 1, True)
        weak = _cells(levels[:, ~own], -self.b, self.b, self.weak_bits, False)
        mean, variance = np.empty(levels.shape), np.empty(levels.shape)
        mean[:, own], variance[:, own] = (1 - 2 * negative) * strong.mean, strong.variance
        mean[:, ~own], variance[:, ~own] = weak.mean, weak.variance
        return mean, variance

    def surprise(self, values: Floats) -> tuple[Floats, float]:
        mean, variance = (m.diagonal(0, 1, 2) for m in self._reconstruct(self.levels(values)))
        return values.diagonal(0, 1, 2) / mean - 1, float((variance / mean**2).mean())

    def weights(self, levels: Ints, mixed: bool) -> Floats:
        return _least_squares(self._reconstruct(levels)[0].reshape(-1, self.slots))

    def evidence(self, levels: Ints, values: Floats, factor: Factor | None) -> Evidence:
        design, blur = (m.reshape(-1, self.slots) for m in self._reconstruct(levels))
        solver = _least_squares(design)
        inner = solver.T @ values
        matrix = np.eye(self.slots) if factor is None else factor.matrix
        estimate, squares = matrix @ inner, (solver @ matrix.T) ** 2
        gain = squares.sum(axis=0)[:, None]
        blurred = squares.T @ blur @ np.minimum(inner * inner, 1)
        others = _explained_by_others(inner, estimate, gain, blurred)

        def variance(r: Floats) -> Floats:
            added = 0.0 if factor is None else factor.variance(r, inner)
            return np.asarray(gain * np.maximum(1 - r * r - others, 0) + blurred + added)

        return Evidence(estimate, variance)


def _explained_by_others(inner: Floats, estimate: Floats, gain: Floats, blurred: Floats) -> Floats:
    """The share of Y's variance that lies along Alice's directions other than an entry's own.

    Its plug-in value is too large half of the time, which would narrow the interval. So it is
    held back by its own error, and the more so the more of the variance that error could hide.
    """
    explained = (inner * inner).sum(axis=0)
    left = np.minimum(np.maximum(1 - explained, 0) + gain * (len(inner) - 1) / 5, 1)
    error = np.sqrt(gain * left + blurred) + 1e-12
    length = np.sqrt(np.maximum(explained - estimate**2 - (len(inner) - 1) * error**2, 0))
    at_stake = 2 * gain * length / error
    return np.asarray(np.maximum(length - error * np.minimum(2 * at_stake, 2), 0) ** 2)


def _least_squares(design: Floats) -> Floats:
    """The ridge is far below any real information, and makes a singular design a huge variance."""
    gram = design.T @ design
    gram += 1e-12 * np.trace(gram) * np.eye(len(gram))
    return np.asarray(np.linalg.solve(gram, design.T).T, dtype=np.float64)


def _cells(levels: Ints, low: float, high: float, width: int, open_end: bool) -> Cells:
    """The normal law within each level's cell. With `open_end`, the last cell has no end."""
    distinct, back = np.unique(levels, return_inverse=True)
    step = Uniform(low, high, width).step
    ends = np.where(open_end & (distinct == (1 << width) - 1), np.inf, low + step * (distinct + 1))
    cells = normal_cells(low + step * distinct, ends)
    return Cells(*(part[back].reshape(levels.shape) for part in cells))


@lru_cache(maxsize=4096)
def _cell_averages(low: float, high: float, width: int, open_end: bool) -> tuple[float, float]:
    """The mean square of the reconstruction, and the mean variance that it leaves."""
    cells = _cells(np.arange(1 << width), low, high, width, open_end)
    mass = np.exp(cells.log_mass - cells.log_mass.max())
    return float(mass @ cells.mean**2 / mass.sum()), float(mass @ cells.variance / mass.sum())
