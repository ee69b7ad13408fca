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
from typing import ClassVar, NamedTuple, Self

import numpy as np

from protocol.arrays import Floats, Ints
from protocol.errors import MessageError, OptionError
from protocol.inference.evidence import Evidence
from protocol.limits import check_limit
from protocol.options import EncodeOptions, SchemeName
from protocol.paper.engine.crossing import WaitingRule
from protocol.paper.engine.factor import Factor
from protocol.paper.engine.rule import Picks, RelativeErrors, read_index_bits, write_index_bits
from protocol.paper.engine.samples import SampleStream
from protocol.paper.theory.normal import inverse_mills_ratio
from protocol.paper.theory.stopping import Cells, normal_cells, paper_value_bits, stopping_threshold
from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.codes import COUNT, GAMMA
from protocol.wire.constants import MOST_SET_VALUE_BITS, WEAK_BOUND_BITS, WEAK_BOUND_UNITS
from protocol.wire.quantisers import Uniform

_B_CHOICES = (0.5, 0.75, 1.0, 1.25, 1.5, 2.0, 2.5, 3.0, 4.0)
# Planning looks at no finer cells than this, since finer ones change nothing.
_PLANNING_BITS = 6
_STRONG_BITS_CHOICES = (1, 2, 3)
_WEAK_BITS_CHOICES = (0, 1, 2, 3, 4)
# This is far below any real information, and turns a singular design into a huge variance.
_RIDGE = 1e-12


class _Member(NamedTuple):
    """A sample that lies in at least one stopping set."""

    place: int
    value: Floats
    sets: list[int]


class _Reconstruction(NamedTuple):
    """Ŵ_J, by round, set and coordinate, and the variance left within each entry's cell."""

    mean: Floats
    variance: Floats


class _CellAverages(NamedTuple):
    """The mean square of a quantised coordinate, and the mean variance that quantising leaves."""

    energy: float
    blur: float


@dataclass(frozen=True)
class StoppingSets(WaitingRule):
    """Theorem 4's rule: set l holds the samples with |W_l| > a, and |W_j| < b for all other j."""

    b_hundredths: int
    # The strong coordinate's bits include its sign. `paper` stretches its cells to a √3.
    strong_bits: int
    weak_bits: int
    paper: bool
    # A round waits for all its sets at once, and not for one after another.
    union: bool

    name: ClassVar[SchemeName] = "stopping-set"
    uses: ClassVar[tuple[str, ...]] = ("value_bits", "split", "b", "union")
    joint: ClassVar[bool] = True
    usual_rho: ClassVar[float] = 0.8

    @classmethod
    def candidates(cls, slots: int, index_bits: int, options: EncodeOptions) -> Iterator[Self]:
        paper = options.split == "paper"
        widths = _value_bits_to_try(slots, index_bits, options)
        bounds: Sequence[float] = _B_CHOICES
        if options.b:
            bounds = [options.b]
        elif paper or slots == 1:
            bounds = [1.0]
        for b in bounds:
            b_hundredths = round(WEAK_BOUND_UNITS * b)
            rule = cls(
                slots,
                index_bits,
                b_hundredths,
                strong_bits=1,
                weak_bits=0,
                paper=paper,
                union=False,
            )
            union = options.union
            if union is None:
                union = rule.disjoint and not paper
            if rule.reach > 0 and (rule.disjoint or not union):
                for strong_bits, weak_bits in widths:
                    yield replace(rule, strong_bits=strong_bits, weak_bits=weak_bits, union=union)

    def write(self, out: BitWriter) -> None:
        write_index_bits(out, self.index_bits)
        out.write(self.b_hundredths, WEAK_BOUND_BITS)
        GAMMA.write(out, self.strong_bits)
        COUNT.write(out, self.weak_bits)
        out.write(self.paper, 1)
        out.write(self.union, 1)

    @classmethod
    def read(cls, bits: BitReader, slots: int, additive: bool) -> Self:
        rule = cls(
            slots,
            index_bits=read_index_bits(bits),
            b_hundredths=bits.read(WEAK_BOUND_BITS),
            strong_bits=check_limit(GAMMA.read(bits), MOST_SET_VALUE_BITS, "bits in a value"),
            weak_bits=check_limit(COUNT.read(bits), MOST_SET_VALUE_BITS, "bits in a value"),
            paper=bool(bits.read(1)),
            union=bool(bits.read(1)),
        )
        if not (rule.b_hundredths and rule.reach > 0):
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
        """Whether no sample can lie in two sets."""
        return self.slots == 1 or self.reach >= self.b

    @property
    def parameters(self) -> dict[str, object]:
        return {
            "a": self.reach,
            "split": "paper" if self.paper else "best",
            "b": self.b,
            "strong_bits": self.strong_bits,
            "weak_bits": self.weak_bits,
            "union": self.union,
        }

    @property
    def round_rows(self) -> float:
        if not self.union:
            return self.slots / self.probability
        # While several sets are still wanted, the wait for any of them is that much shorter.
        return sum(1 / wanted for wanted in range(1, self.slots + 1)) / self.probability

    @property
    def level_widths(self) -> list[int]:
        own = np.eye(self.slots, dtype=bool).ravel()
        return list(np.where(own, self.strong_bits, self.weak_bits).tolist())

    def variance(self, rho: float) -> float:
        strong_bits = min(self.strong_bits - 1, _PLANNING_BITS)
        strong = _cell_averages(*self._strong_span, strong_bits, open_end=True)
        weak = _cell_averages(-self.b, self.b, min(self.weak_bits, _PLANNING_BITS), open_end=False)
        energy = strong.energy + (self.slots - 1) * weak.energy
        blur = strong.blur + (self.slots - 1) * weak.blur
        return (1 - rho * rho * (1 - blur / self.slots)) / energy

    def scan(self, samples: SampleStream, rounds: int) -> Picks:
        places: list[list[int]] = []
        values: list[list[Floats]] = []
        found: dict[int, _Member] = {}
        for member in self._members(samples):
            if self.union:
                wanted = [slot for slot in member.sets if slot not in found]
            else:
                wanted = [slot for slot in member.sets if slot == len(found)]
            if wanted:
                found[wanted[0]] = member
            if len(found) == self.slots:
                places.append([found[slot].place for slot in range(self.slots)])
                values.append([found[slot].value for slot in range(self.slots)])
                found = {}
                if len(places) == rounds:
                    break
        return Picks(places, np.reshape(values, (-1, self.slots, self.slots)))

    def _members(self, samples: SampleStream) -> Iterator[_Member]:
        """Yield each sample that lies in a stopping set."""
        seen = 0
        for chunk in samples.standardised():
            # Few rows have a strong coordinate, and only those need a closer look.
            rows = np.unique(np.flatnonzero(np.abs(chunk) > self.reach) // self.slots)
            candidates = chunk[rows]
            strong = np.abs(candidates) > self.reach
            not_weak = np.abs(candidates) >= self.b
            others_not_weak = not_weak.sum(axis=1, keepdims=True) - not_weak
            inside = strong & (others_not_weak == 0)
            for row in np.flatnonzero(inside.any(axis=1)):
                sets = np.flatnonzero(inside[row]).tolist()
                yield _Member(seen + int(rows[row]), candidates[row], sets)
            seen += len(chunk)

    def numbers(self, places: Sequence[Sequence[int]]) -> list[list[int]]:
        """Return the gaps between the places, in the order that the samples came.

        In the union search, a number is the gap times the sets still wanted, plus which of them the
        sample was in.
        """
        numbers, last = [], -1
        for row in places:
            remaining = list(range(self.slots))
            own = []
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
            remaining = list(range(self.slots))
            own = [0] * self.slots
            for number in row:
                gap, which = divmod(number, len(remaining) if self.union else 1)
                last += gap + 1
                own[remaining.pop(which)] = last
            places.append(own)
        return places

    @property
    def _strong_span(self) -> tuple[float, float]:
        """The range over which the strong coordinate's magnitude is quantised."""
        a = self.reach
        # Beyond a, the density falls like an exponential of rate s(a).
        fitted = a + (self.strong_bits + 1) / inverse_mills_ratio(a)
        return a, math.sqrt(3) * a if self.paper else fitted

    def levels(self, values: Floats) -> Ints:
        strong = _strong_entries(values)
        levels = Uniform(-self.b, self.b, self.weak_bits).levels(values)
        magnitude = Uniform(*self._strong_span, self.strong_bits - 1).levels(np.abs(strong))
        own = np.arange(self.slots)
        negative = (strong < 0).astype(np.int64)
        levels[:, own, own] = (negative << (self.strong_bits - 1)) | magnitude
        return levels.reshape(len(values), -1)

    def _reconstruct(self, levels: Ints) -> _Reconstruction:
        """Return what Bob takes the chosen samples to be, from their levels."""
        levels = levels.reshape(-1, self.slots, self.slots)
        own = np.eye(self.slots, dtype=bool)
        negative, magnitude = np.divmod(levels[:, own], 1 << (self.strong_bits - 1))
        strong = _cells(magnitude, *self._strong_span, self.strong_bits - 1, open_end=True)
        weak = _cells(levels[:, ~own], -self.b, self.b, self.weak_bits, open_end=False)
        mean, variance = np.empty(levels.shape), np.empty(levels.shape)
        mean[:, own], variance[:, own] = np.where(negative, -1, 1) * strong.mean, strong.variance
        mean[:, ~own], variance[:, ~own] = weak.mean, weak.variance
        return _Reconstruction(mean, variance)

    def relative_errors(self, values: Floats) -> RelativeErrors:
        reconstructed = self._reconstruct(self.levels(values))
        mean = _strong_entries(reconstructed.mean)
        variance = _strong_entries(reconstructed.variance)
        errors = _strong_entries(values) / mean - 1
        return RelativeErrors(errors, float((variance / mean**2).mean()))

    def weights(self, levels: Ints, mixed: bool) -> Floats:
        return _least_squares(self._reconstruct(levels).mean.reshape(-1, self.slots))

    def evidence(self, levels: Ints, values: Floats, factor: Factor | None) -> Evidence:
        reconstructed = self._reconstruct(levels)
        solver = _least_squares(reconstructed.mean.reshape(-1, self.slots))
        # These are Bob's correlations with the whitened axes. The factor turns them into those
        # with Alice's columns.
        inner = solver.T @ values
        matrix = np.eye(self.slots) if factor is None else factor.matrix
        estimate = matrix @ inner

        # Each unit of Bob's unexplained variance adds `gain`, and quantising Ŵ_J adds `blurred`.
        squared_weights = (solver @ matrix.T) ** 2
        gain = squared_weights.sum(axis=0)[:, None]
        blur = reconstructed.variance.reshape(-1, self.slots)
        blurred = squared_weights.T @ blur @ np.minimum(inner * inner, 1)
        others = _explained_by_others(inner, estimate, gain, blurred)

        def variance(r: Floats) -> Floats:
            added = 0.0 if factor is None else factor.variance(r, inner)
            return np.asarray(gain * np.maximum(1 - r * r - others, 0) + blurred + added)

        return Evidence(estimate, variance)


def _value_bits_to_try(
    slots: int, index_bits: int, options: EncodeOptions
) -> list[tuple[int, int]]:
    """Return the pairs of widths to choose among, for the strong coordinate and a weak one."""
    if options.value_bits:
        if options.value_bits > MOST_SET_VALUE_BITS:
            raise OptionError(f"stopping sets take --value-bits up to {MOST_SET_VALUE_BITS}")
        return [(options.value_bits, options.value_bits)]
    if options.split == "paper":
        width = min(paper_value_bits(index_bits, slots), MOST_SET_VALUE_BITS)
        return [(width, width)]
    return list(product(_STRONG_BITS_CHOICES, _WEAK_BITS_CHOICES if slots > 1 else [0]))


def _strong_entries(by_round: Floats) -> Floats:
    """Return each set's strong coordinate, from an array by round, set and coordinate."""
    return by_round.diagonal(axis1=1, axis2=2)


def _explained_by_others(inner: Floats, estimate: Floats, gain: Floats, blurred: Floats) -> Floats:
    """Return the share of Y's variance along Alice's directions other than an entry's own.

    Its plug-in value is too large half of the time, which would narrow the interval. So its root
    is lowered by up to two standard errors: the more, the more variance such an error could hide.
    """
    other_directions = len(inner) - 1
    explained = (inner * inner).sum(axis=0)
    # The plug-in residual is padded, since noise in the other directions makes it look too small.
    residual = np.minimum(np.maximum(1 - explained, 0) + gain * other_directions / 5, 1)
    error = np.sqrt(gain * residual + blurred) + 1e-12
    root = np.sqrt(np.maximum(explained - estimate**2 - other_directions * error**2, 0))
    # One standard error in the root changes the estimate's variance by this share of itself.
    share_at_stake = 2 * gain * root / error
    lowered = root - error * np.minimum(2 * share_at_stake, 2)
    return np.asarray(np.maximum(lowered, 0) ** 2)


def _least_squares(design: Floats) -> Floats:
    """Return the weights that regress on a design: a row for each of its rows."""
    gram = design.T @ design
    gram += _RIDGE * np.trace(gram) * np.eye(len(gram))
    return np.asarray(np.linalg.solve(gram, design.T).T, dtype=np.float64)


def _cells(levels: Ints, low: float, high: float, width: int, open_end: bool) -> Cells:
    """Return the normal law within each level's cell. With `open_end`, the last has no end."""
    distinct, inverse = np.unique(levels, return_inverse=True)
    step = Uniform(low, high, width).step
    ends = np.where(open_end & (distinct == (1 << width) - 1), np.inf, low + step * (distinct + 1))
    cells = normal_cells(low + step * distinct, ends)
    return Cells(*(part[inverse].reshape(levels.shape) for part in cells))


@lru_cache(maxsize=4096)
def _cell_averages(low: float, high: float, width: int, open_end: bool) -> _CellAverages:
    """Average over all the cells of a quantiser, each weighted by its probability."""
    cells = _cells(np.arange(1 << width), low, high, width, open_end)
    mass = np.exp(cells.log_mass - cells.log_mass.max())
    energy = float(mass @ cells.mean**2 / mass.sum())
    return _CellAverages(energy, float(mass @ cells.variance / mass.sum()))
