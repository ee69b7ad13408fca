"""The steps that all of the paper's schemes share: plan, scan, write and read."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from protocol import limits
from protocol.arrays import Floats
from protocol.budget import ShortOfBits
from protocol.errors import MessageError, OptionError, SourceError
from protocol.options import PAPER_FIELDS, POPULATION_FIELDS, EncodeOptions, flag
from protocol.paper.engine.choice import Room, RuleChoice, choose
from protocol.paper.engine.conditions import Conditions
from protocol.paper.engine.factor import Factor, cholesky, linear_transform
from protocol.paper.engine.indices import Indices
from protocol.paper.engine.request import Request
from protocol.paper.engine.rounds import read_rounds, running_lengths, write_rounds
from protocol.paper.engine.rule import Picks, Rule
from protocol.paper.engine.samples import SampleStream
from protocol.wire.bits import BitReader, BitWriter

# How many standard errors from its law the mean of the chosen samples may be without remark.
_PLAUSIBLE = 4.0
# A misfit is also ignored if its square is below this share of the estimate's variance.
_NEGLIGIBLE_SHARE = 0.01
# The factor is rounded to this share of the standard error. That adds a few percent to the
# variance, even where Y is mostly explained.
_FACTOR_STEP = 0.2
# A scan gives up after the rows of so many times the rounds wanted, and of some more rounds.
_PATIENCE_FACTOR = 4
_PATIENCE_ROUNDS = 30


@dataclass(frozen=True, eq=False)
class ScanPlan:
    """How a request will be met. `transform` turns Alice's standard columns into those scanned."""

    request: Request
    conditions: Conditions
    transform: Floats | None
    choice: RuleChoice
    # The bits that the whole body is expected to take.
    bits: float


@dataclass(frozen=True)
class Engine:
    """Runs one `kind` of rule. `fallback` serves a mixed table too short for a round of it."""

    kind: type[Rule]
    fallback: "Engine | None" = None

    @property
    def joint(self) -> bool:
        return self.kind.joint

    def encode(self, samples: Iterator[Floats], request: Request, out: BitWriter) -> None:
        """Scan chunks of samples and write a body. Raises ShortOfBits if no round fits."""
        if request.mixed:
            out.extend(self._encode_mixed(list(samples), request))
        elif len(request.population.constant) == request.columns:
            self.check_options(request)
            body = BitWriter()
            Conditions(constant=request.population.constant).write(body, request.columns)
            if body.position > request.bits:
                raise ShortOfBits(body.position - request.bits)
            out.extend(body)
        else:
            plan = self.plan(request)
            self.write(plan, self.scan(plan, samples), out)

    def _encode_mixed(self, chunks: list[Floats], request: Request) -> BitWriter:
        """Return the body for a mixed table, by this rule or else by the fallback.

        If there is a fallback, the body's first bit says whether it was used.
        """
        self.check_options(request)
        if self.fallback is None:
            return self._first_body_found(chunks, request)
        options = request.options
        out = BitWriter()
        request = replace(request, bits=request.bits - 1)
        try:
            body = self._first_body_found(chunks, request)
            out.write(0, 1)
        except (SourceError, OptionError):
            asked = (getattr(options, name) for name in ("index_bits", *self.kind.uses))
            if any(value is not None for value in asked):
                raise
            plain = EncodeOptions(rounds=options.rounds)
            body = self.fallback._encode_mixed(chunks, replace(request, options=plain))
            out.write(1, 1)
        out.extend(body)
        return out

    def _first_body_found(self, chunks: list[Floats], request: Request) -> BitWriter:
        """Return a body, settling for ever smaller indices until the table holds a round."""
        options = request.options
        while True:
            plan = self.plan(request)
            picks = self.scan(plan, iter(chunks))
            smaller = plan.choice.rule.index_bits - 1
            if picks.places or options.index_bits or not smaller:
                out = BitWriter()
                self.write(plan, picks, out)
                return out
            lowered: dict[str, object] = {"index_bits": smaller}
            if "two_sided" in self.kind.uses and options.two_sided is None:
                lowered["two_sided"] = True
            request = replace(request, options=options.model_copy(update=lowered))

    def check_options(self, request: Request) -> None:
        """Raise for an option that this scheme cannot use, or that contradicts another."""
        options = request.options
        for name in PAPER_FIELDS:
            if getattr(options, name) is None:
                continue
            if name not in ("rounds", "index_bits", "block", *self.kind.uses):
                raise OptionError(f"the {self.kind.name} scheme has no use for {flag(name)}")
            if request.mixed and name in POPULATION_FIELDS:
                raise OptionError(
                    f"{flag(name)} is for --target population; the sample target mixes"
                )
        if options.marginal is not None and (options.transform or (options.block or 1) > 1):
            raise OptionError("a sum does not keep its terms' law; leave out --marginal")
        if (options.block or 1) > limits.MAX_BLOCK:
            raise OptionError(f"--block can be at most {limits.MAX_BLOCK:,}")

    def plan(self, request: Request, *, scanned: bool = True) -> ScanPlan:
        """Choose the rule's settings and the number of rounds.

        If the samples are not to be `scanned`, they cost nothing: the picks will be drawn from
        their law.
        """
        self.check_options(request)
        options, block = request.options, request.options.block or 1
        transform, factor = self._factor(request)
        constant = request.population.constant
        conditions = Conditions(
            block, additive=options.marginal is not None, constant=constant, factor=factor
        )
        slots = request.columns - len(constant) if factor is None else factor.rank
        head = self._head(conditions, request).position
        stride = block * self._lanes(conditions)
        samples: float | None = None
        if not scanned:
            samples = math.inf
        elif request.rows is not None:
            samples = min(request.rows, limits.MAX_FURTHEST_ROW) // stride
        room = Room(
            slots=slots,
            bits=request.bits - head,
            samples=samples,
            cells=stride * request.columns,
            most_rounds=self._most_rounds(conditions, slots, request.columns, request.mixed),
            error=None if request.mixed else options.error,
            mixed=request.mixed,
        )
        # The sign bit doubles the rows' worth, and cancels the leading error of a block's skew.
        # An index of a stated size keeps to the paper's one-sided form.
        wants_sign = (request.mixed or block > 1) and options.index_bits is None
        two_sided = wants_sign if options.two_sided is None else options.two_sided
        # The seed plays no part in the choice, and would only defeat its cache.
        settled = options.model_copy(update={"seed": 0, "two_sided": two_sided})
        choice = choose(self.kind, room, settled)
        return ScanPlan(request, conditions, transform, choice, head + choice.bits)

    def _factor(self, request: Request) -> tuple[Floats | None, Factor | None]:
        """Return the transform of Alice's columns and the factor that undoes it, if any."""
        population, options = request.population, request.options
        columns = request.columns - len(population.constant)
        if not (options.transform or (self.joint and columns > 1)):
            return None, None
        if columns > limits.MAX_FACTOR_COLUMNS:
            raise OptionError(
                f"at most {limits.MAX_FACTOR_COLUMNS} columns can be coded together, "
                f"not {columns}; choose fewer with --columns, or use --scheme max"
            )
        if request.mixed:
            return None, None
        known = np.eye(columns) if population.correlation is None else population.correlation
        transform, matrix = (
            linear_transform(options.transform, known) if options.transform else cholesky(known)
        )
        error = options.error or math.sqrt(columns / max(request.bits, 1))
        step, rows = _FACTOR_STEP * error, population.measured_rows
        return transform, Factor.rounded(matrix, step, rows, triangular=self.joint)

    def _lanes(self, conditions: Conditions) -> int:
        """Return how many slots take turns at the rows.

        After a transform each slot has rows of its own, so that their errors are independent.
        """
        return 1 if self.joint or conditions.factor is None else conditions.factor.rank

    def _most_rounds(self, conditions: Conditions, slots: int, columns: int, mixed: bool) -> int:
        """Return the most rounds that a decoder's limits allow."""
        indices = min(limits.MAX_INDICES, limits.MAX_FETCHED_ROWS // conditions.block)
        if mixed or self.joint:
            indices = min(indices, limits.MAX_WEIGHTS // columns)
        return indices // slots

    @staticmethod
    def _head(conditions: Conditions, request: Request) -> BitWriter:
        """Return the start of a body. A mixed table has no conditions to state."""
        out = BitWriter()
        if not request.mixed:
            conditions.write(out, request.columns)
        return out

    def scan(self, plan: ScanPlan, chunks: Iterator[Floats]) -> Picks:
        """Pick the samples. It gives up on a stream long after the last round should have come."""
        population = plan.request.population
        rule, rounds = plan.choice.rule, plan.choice.most_rounds
        lanes = self._lanes(plan.conditions)
        block = plan.conditions.block
        patience = (_PATIENCE_FACTOR * rounds + _PATIENCE_ROUNDS) * rule.round_rows * lanes * block
        horizon = int(min(patience, plan.request.rows or math.inf, limits.MAX_FURTHEST_ROW))
        samples = SampleStream(chunks, population.centre, population.scale)
        samples = samples.first(horizon).block_sums(block)
        if plan.transform is not None:
            samples = samples.transformed(plan.transform)
        return rule.scan(samples.interleaved(lanes) if lanes > 1 else samples, rounds)

    def write(self, plan: ScanPlan, picks: Picks, out: BitWriter) -> None:
        """Write as many of the rounds as the bits hold."""
        request, rule = plan.request, plan.choice.rule
        options = request.options
        fixed = not request.mixed and (options.rounds or options.error)
        least = plan.choice.rounds if fixed else 1
        if len(picks.places) < least:
            raise SourceError(
                f"the stream ends early, or rarely reaches {rule.reach:.3g} standard deviations: "
                f"only {len(picks.places):,} of {least:,} round(s) were found; lower --index-bits "
                "or --rounds, or for bounded data sum blocks first, as with --block 256"
            )
        numbers = rule.numbers(picks.places)
        totals = running_lengths(rule, numbers)
        # The misfit depends on the rounds kept, and its bits in turn may cost a round.
        rounds = len(totals)
        while True:
            conditions = replace(plan.conditions, misfit=_misfit(plan, picks.values[:rounds]))
            head = self._head(conditions, request)
            rule.write(head)
            fitting = min(bisect_right(totals, request.bits - head.position), rounds)
            if fitting < least:
                raise ShortOfBits(head.position + totals[least - 1] - request.bits)
            if fitting == rounds:
                break
            rounds = fitting
        out.extend(head)
        write_rounds(out, rule, numbers[:rounds], rule.levels(picks.values[:rounds]))

    def decode(self, bits: BitReader, columns: int, mixed: bool) -> Indices:
        """Read a body, and refuse one that points beyond the furthest row allowed."""
        body = self.read(bits, columns, mixed)
        furthest = (max(body.indices, default=0) + 1) * body.block
        limits.check_limit(furthest, limits.MAX_FURTHEST_ROW, "rows")
        return body

    def read(self, bits: BitReader, columns: int, mixed: bool) -> Indices:
        """Read a body with indices of any size. The reproductions go far beyond any real stream."""
        if mixed and self.fallback is not None and bits.read(1):
            return self.fallback.read(bits, columns, mixed)
        conditions = Conditions() if mixed else Conditions.read(bits, columns)
        factor = conditions.factor
        slots = columns - len(conditions.constant) if factor is None else factor.rank
        if not slots:
            return Indices(columns, mixed, conditions, None, [], np.zeros((0, 0), dtype=np.int64))
        if conditions.additive and "marginal" not in self.kind.uses:
            raise MessageError(f"a {self.kind.name} message cannot have a marginal")
        if self.joint:
            limits.check_limit(slots, limits.MAX_FACTOR_COLUMNS, "columns coded together")
        rule = self.kind.read(bits, slots, conditions.additive)
        most = self._most_rounds(conditions, slots, columns, mixed)
        numbers, levels = read_rounds(bits, rule, most)
        lanes = self._lanes(conditions)
        indices = [
            place * lanes + slot % lanes
            for row in rule.places(numbers)
            for slot, place in enumerate(row)
        ]
        return Indices(columns, mixed, conditions, rule, indices, levels)


def _misfit(plan: ScanPlan, values: Floats) -> int:
    """Return the level that tells Bob how far the chosen samples are from the assumed law."""
    if plan.request.mixed:
        return 0
    rule = plan.choice.rule
    rounds = len(values)
    relative = rule.relative_errors(values)
    error = float(np.abs(relative.errors.mean(axis=0)).max())
    by_chance = relative.variance / rounds
    # Sums of a finite block are never quite Gaussian, so they get no benefit of the doubt.
    plausible = _PLAUSIBLE if plan.conditions.block == 1 else 1
    negligible = _NEGLIGIBLE_SHARE * rule.variance(0) / rounds
    if error * error <= plausible**2 * by_chance + negligible:
        return 0
    return Conditions.misfit_level(math.sqrt(max(error * error - by_chance, 0)))
