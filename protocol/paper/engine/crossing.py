"""Waiting for a threshold: the scan, and the Golomb-coded gaps that say where it stopped."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from protocol.arrays import Floats, Ints
from protocol.errors import OptionError
from protocol.options import EncodeOptions
from protocol.paper.engine.rule import Picks, Rule
from protocol.paper.engine.samples import SampleStream
from protocol.paper.engine.scalar import ScalarRule
from protocol.paper.maximum import BINARY
from protocol.paper.theory.geometric import (
    golomb_modulus,
    inverse_geometric_entropy,
    mean_golomb_length,
)
from protocol.paper.theory.laws import Gaussian, Law
from protocol.paper.theory.marginals import parse_marginal
from protocol.wire.codes import Code, Golomb


@dataclass(frozen=True)
class WaitingRule(Rule):
    """Each index is a wait whose entropy is `index_bits`."""

    @property
    def probability(self) -> float:
        """The chance that any one sample ends the wait."""
        return inverse_geometric_entropy(self.index_bits)

    @property
    def code(self) -> Code:
        return Golomb(golomb_modulus(self.index_bits))

    @property
    def mean_index_length(self) -> float:
        return mean_golomb_length(golomb_modulus(self.index_bits), self.probability)


@dataclass(frozen=True)
class CrossingRule(WaitingRule, ScalarRule):
    """Each column waits, from its own last index on, for a sample beyond `reach`."""

    @property
    def round_rows(self) -> float:
        return 1 / self.probability

    def numbers(self, places: Sequence[Sequence[int]]) -> list[list[int]]:
        """Return the samples that each column passed over since its pick in the round before."""
        return [
            [place - last - 1 for last, place in zip(before, row, strict=True)]
            for before, row in pairwise([[-1] * self.slots, *places])
        ]

    def places(self, numbers: list[list[int]]) -> list[list[int]]:
        places, row = [], [-1] * self.slots
        for gaps in numbers:
            row = [last + gap + 1 for last, gap in zip(row, gaps, strict=True)]
            places.append(row)
        return places

    def scan(self, samples: SampleStream, rounds: int) -> Picks:
        places: Ints = np.zeros((rounds, self.slots), dtype=np.int64)
        values: Floats = np.zeros(places.shape)
        found, seen = [0] * self.slots, 0
        bounds = [
            (centre - scale * self.reach, centre + scale * self.reach)
            for centre, scale in samples.centres_and_scales(self.slots)
        ]
        mean_wait = self.round_rows
        for chunk in samples.chunks:
            for slot, (low, high) in enumerate(bounds):
                if found[slot] == rounds:
                    continue
                column = chunk[:, slot]
                # Where crossings are rare, a maximum rules most chunks out at the speed of memory.
                if len(column) < mean_wait and not self.two_sided and column.max() <= high:
                    continue
                beyond = column > high
                if self.two_sided:
                    beyond |= column < low
                hits = np.flatnonzero(beyond)[: rounds - found[slot]]
                if len(hits):
                    span = slice(found[slot], found[slot] + len(hits))
                    places[span, slot], values[span, slot] = seen + hits, column[hits]
                    found[slot] += len(hits)
            seen += len(chunk)
            if min(found) == rounds:
                break
        complete = min(found)
        return Picks(places[:complete].tolist(), samples.standardise(values[:complete]))


def assumed_law(options: EncodeOptions) -> Law:
    """Return the law of Alice's samples that the options name, or else the Gaussian."""
    if options.marginal == BINARY:
        raise OptionError(
            "binary samples never cross a threshold; sum them with --block 256 in place of "
            "--marginal, or send the raw bits with --scheme max"
        )
    law = Gaussian() if options.marginal is None else parse_marginal(options.marginal)
    if options.two_sided and not law.symmetric:
        raise OptionError(f"--two-sided needs a symmetric marginal, and {options.marginal} is not")
    return law
