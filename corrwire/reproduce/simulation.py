"""Runs a scheme for real: Alice's picks go through the coder, and Bob's estimator takes over."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from bob.population import fetch_samples
from corrwire.reproduce.exact_laws import draw_picks
from corrwire.reproduce.findings import Claim, Measured, Method, squared_error
from party.sources.synthetic import SyntheticSource, open_synthetic
from protocol.arrays import Floats
from protocol.options import EncodeOptions, SchemeName
from protocol.paper.engine.indices import Indices
from protocol.paper.engine.request import Population, Request
from protocol.paper.engine.rule import Picks
from protocol.paper.engine.steps import ScanPlan
from protocol.registry import ENGINES
from protocol.wire.bits import BitReader, BitWriter

# Indices up to this size are found by scanning; larger ones are drawn from their law.
LARGEST_SCANNED = 8


@dataclass(frozen=True)
class Study:
    """How hard to try, and the source of all chance."""

    quick: bool
    rng: Generator

    def trials(self, quick: int, times: int = 16) -> int:
        """Return the number of trials: `quick`, or so many `times` more in a full study."""
        return quick if self.quick else times * quick

    def seed(self) -> int:
        return int(self.rng.integers(1 << 62))


class Trials(NamedTuple):
    """The errors of some trials, by trial, Alice's column and Bob's, and their mean bits.

    The bits leave out the message's header.
    """

    errors: Floats
    bits: float
    method: Method

    @property
    def bias(self) -> Measured:
        return Measured.mean_of(self.errors[:, 0, 0])

    @property
    def squared_error(self) -> Measured:
        return squared_error(self.errors)


class _Received(NamedTuple):
    """A decoded body, Bob's samples at its indices, and the bits of its indices and matrix."""

    body: Indices
    values: Floats
    bits: int


class Experiment:
    """A scheme and its options, on a synthetic family whose `rho` only Bob's side is told."""

    def __init__(self, scheme: SchemeName, family: str, rho: str | float, **options: Any) -> None:
        self.scheme = ENGINES[scheme]
        self._family = family
        self._rho = rho
        self._options = options

    def _sources(self, seed: int) -> tuple[SyntheticSource, SyntheticSource]:
        """Return Alice's source and Bob's."""
        spec = f"synthetic:{self._family},seed={seed}"
        return open_synthetic(spec, "alice"), open_synthetic(f"{spec},rho={self._rho}", "bob")

    @cached_property
    def _bob(self) -> SyntheticSource:
        _, bob = self._sources(seed=0)
        return bob

    @property
    def truth(self) -> Floats:
        return self._bob.truth

    def plan(self, rounds: int) -> ScanPlan:
        """Plan a message of so many rounds."""
        model = self._bob.model
        options = EncodeOptions(rounds=rounds, **self._options)
        # The rounds are fixed, so the budget only has to be large enough.
        bits = 2 * rounds * model.columns * ((options.index_bits or 0) + 64 * model.columns) + 256
        known = Population(correlation=model.correlation)
        request = Request(model.columns, bits, None, options, population=known)
        return self.scheme.plan(request, scanned=False)

    def transmit(self, plan: ScanPlan, picks: Picks) -> tuple[Indices, int]:
        """Write and read a body. Return it, and the bits of its indices and matrix."""
        out = BitWriter()
        self.scheme.write(plan, picks, out)
        body = self.scheme.read(BitReader(out.to_bytes()), plan.request.columns, mixed=False)
        return body, out.ledger["indices"] + out.ledger["matrix"]

    def _message(self, plan: ScanPlan, method: Method, study: Study) -> _Received:
        """Simulate one message, by a real scan or by drawing from the exact laws."""
        if method == "scan":
            alice, bob = self._sources(study.seed())
            picks = self.scheme.scan(plan, (chunk.values for chunk in alice.chunks()))
            body, bits = self.transmit(plan, picks)
            return _Received(body, fetch_samples(bob, body), bits)
        rule, law = plan.choice.rule, self._bob.model.law
        assert law is not None
        picks = draw_picks(rule, law, plan.choice.rounds, study.rng)
        inner = self.truth if plan.transform is None else plan.transform @ self.truth
        if rule.joint:
            signal = picks.values @ inner
            explained = np.square(inner).sum(axis=0)
        else:
            signal = picks.values[:, :, None] * inner
            explained = np.square(inner)
        values = signal + np.sqrt(1 - explained) * study.rng.standard_normal(signal.shape)
        body, bits = self.transmit(plan, picks)
        return _Received(body, values.reshape(-1, inner.shape[1]), bits)

    def _method(self, asked: Method | None) -> Method:
        """Return the method asked for, or else scan wherever that is feasible."""
        return asked or ("scan" if self._options.get("index_bits", 0) <= LARGEST_SCANNED else "law")

    def rounds(self, count: int, study: Study, method: Method | None = None) -> Trials:
        """Simulate one long message of a scalar scheme, with each round as a trial."""
        method = self._method(method)
        body, values, bits = self._message(self.plan(count), method, study)
        return Trials(round_estimates(body, values) - self.truth, bits / count, method)

    def messages(self, count: int, study: Study, method: Method | None = None) -> Trials:
        """Simulate many messages of one round each."""
        method, plan = self._method(method), self.plan(1)
        sent = [self._message(plan, method, study) for _ in range(count)]
        estimates = np.array([each.body.evidence(each.values).estimate for each in sent])
        return Trials(estimates - self.truth, sum(each.bits for each in sent) / count, method)


def round_estimates(body: Indices, values: Floats) -> Floats:
    """Return what Bob would estimate from each round alone. Their mean is his estimate."""
    rounds = len(body.levels)
    weights = body.weights.reshape(rounds, -1, body.columns)
    samples = values.reshape(rounds, -1, values.shape[1])
    return np.asarray(rounds * np.einsum("rsa,rsb->rab", weights, samples))


def check_exact(claim: Claim, label: str, run: Trials, variance: float) -> None:
    """Check that the trials have no bias, and this variance."""
    claim.check(f"bias, {label}", run.method, run.bias, "=", 0)
    claim.check(f"variance, {label}", run.method, run.squared_error, "=", variance)
