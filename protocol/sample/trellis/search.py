"""Viterbi's algorithm over the trellis. Only Alice runs it, and any path that it finds is valid."""

from collections.abc import Callable
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from protocol.arrays import Floats
from protocol.sample.trellis.code import Path, Trellis, codebook_rows

_Singles: TypeAlias = NDArray[np.float32]

# One matrix product makes this many scores, 6 MiB, so that they fit the cache. But it takes enough
# steps to pay for reading the codebook.
_SCORES_AT_ONCE = 3 << 19
_LEAST_STEPS = 32
_MOST_STEPS = 128
# Survivors' scores that are remembered, and the steps left undecided when they are full.
_REMEMBERED_SCORES = 1 << 23
_UNDECIDED_STEPS = 512
_STATES_AT_ONCE = 1 << 12
# The codebook is scaled to this times the length of an ideal code's codeword, which fits best.
_CODEWORD_STRETCH = 1.04
# The codebook's last two columns have each row's squared length, with and without its last entry.
_FULL_LENGTH, _SHORT_LENGTH = -2, -1


def search(trellis: Trellis, vector: Floats, report: Callable[[int], None]) -> Path:
    """Return the path whose codeword is nearest to `vector`, and `report` each batch of bits."""
    if trellis.rounds_off:
        report(trellis.bits)
        return trellis.rounded(vector)
    states = _Search(trellis, vector).run(report)
    # Each step's new bits are the highest ones of its state.
    first = states[0] >> np.arange(trellis.state_bits - trellis.lead_bits, trellis.state_bits)
    rest = states[1:, None] >> np.arange(trellis.state_bits - trellis.step_bits, trellis.state_bits)
    return (np.concatenate([first, rest.ravel()]) & 1).astype(np.uint8)


def cumulative_progress(report: Callable[[int, int], None], total: int) -> Callable[[int], None]:
    """Return a callback that adds up the batches of several searches, of `total` bits in all."""
    done = 0

    def coded(bits: int) -> None:
        nonlocal done
        done += bits
        report(done, total)

    return coded


class _Search:
    """One run of Viterbi's algorithm.

    A state is (newest, middle, oldest) bits, and its survivor is what stays for the next step:
    (newest, middle). Scores are laid out as (oldest, newest, middle), so that each step is one sum
    and one maximum over long contiguous rows.
    """

    def __init__(self, trellis: Trellis, vector: Floats) -> None:
        self._trellis = trellis
        self._branches = 1 << trellis.step_bits
        self._survivors = 1 << (trellis.state_bits - trellis.step_bits)
        in_step = trellis.in_step
        self._book = _codebook(trellis.state_bits, trellis.step_bits, in_step.shape[1])
        # The score x·w - scale |w|²/2 is one inner product, given the rows' lengths as columns.
        coded = vector[: trellis.coded]
        # At R bits a coordinate, an ideal codeword has the mean square 1 - 4^-R.
        rate = trellis.bits / trellis.coded
        scale = _CODEWORD_STRETCH * np.sqrt(-np.expm1(-2 * np.log(2) * rate))
        self._targets = np.zeros((trellis.steps, in_step.shape[1] + 2), dtype=np.float32)
        self._targets[:, :_FULL_LENGTH][in_step] = coded / (np.sqrt(np.mean(coded**2)) or 1.0)
        # A step that lacks the last coordinate is charged for the length without it.
        self._targets[:, _FULL_LENGTH] = -scale / 2 * in_step[:, -1]
        self._targets[:, _SHORT_LENGTH] = -scale / 2 * ~in_step[:, -1]

    def run(self, report: Callable[[int], None]) -> NDArray[np.int64]:
        """Return the state at each step of the best path."""
        steps, branches = self._trellis.steps, self._branches
        memory = max(_REMEMBERED_SCORES // self._survivors, 2 * _UNDECIDED_STEPS)
        # Row t % memory holds the survivors' scores before step t, as (oldest, 1, middle).
        before = np.empty((min(memory, steps), branches, 1, self._survivors // branches), "f4")
        best = np.full(self._survivors, -np.inf, dtype=np.float32)
        # The register starts at zero, so only the states that the first step can reach are alive.
        best[:: 1 << (self._trellis.state_bits - self._trellis.lead_bits)] = 0
        # This is a view of `best`, in the layout of `before`.
        turned = best.reshape(-1, 1, branches).T
        at_once = min(max(_SCORES_AT_ONCE // len(self._book), _LEAST_STEPS), _MOST_STEPS)
        scores = np.empty((at_once, len(self._book)), dtype=np.float32)
        states = np.empty(steps, dtype=np.int64)
        decided = 0
        for first in range(0, steps, at_once):
            targets = self._targets[first : first + at_once]
            batch = np.matmul(targets, self._book.T, out=scores[: len(targets)])
            for step, total in enumerate(batch.reshape(len(targets), branches, -1), first):
                previous = before[step % memory]
                previous[...] = turned
                # This is a view, so the sum lands in `total`.
                by_newest = total.reshape(branches, branches, -1)
                by_newest += previous
                np.maximum.reduce(total, axis=0, out=best)
            # Only differences matter, and single precision needs them to stay near zero.
            best -= best.max()
            done = first + len(targets)
            # When the memory is full, all but the latest steps are settled from the best survivor.
            if done == steps or done + at_once - decided > memory:
                self._trace(before, int(best.argmax()), range(decided, done), states)
                decided = done - _UNDECIDED_STEPS
            report(len(targets) * self._trellis.step_bits)
        return states

    def _trace(
        self, before: _Singles, survivor: int, steps: range, states: NDArray[np.int64]
    ) -> None:
        """Walk back from a survivor, and fill in the states of these steps.

        Scoring each survivor's few branches again is cheaper than storing the choices.
        """
        book = self._book.reshape(self._branches, self._survivors, -1)
        middles = self._survivors // self._branches
        for step in reversed(steps):
            scores = book[:, survivor].dot(self._targets[step])
            scores += before[step % len(before), :, 0, survivor % middles]
            state = survivor * self._branches + int(scores.argmax())
            states[step] = state
            survivor = state % self._survivors


@lru_cache(maxsize=4)
def _codebook(state_bits: int, step_bits: int, length: int) -> _Singles:
    """Return the codebook's rows, in the order of the scores.

    Each is followed by its squared length, with and then without its last coordinate.
    """
    states = np.arange(1 << state_bits).reshape(-1, 1 << step_bits).T.ravel()
    book = np.empty((len(states), length + 2), dtype=np.float32)
    for first in range(0, len(states), _STATES_AT_ONCE):
        rows = codebook_rows(states[first : first + _STATES_AT_ONCE], length)
        part = book[first : first + _STATES_AT_ONCE]
        part[:, :-2] = rows
        part[:, -2] = np.einsum("ij,ij->i", rows, rows)
        part[:, -1] = part[:, -2] - rows[:, -1] ** 2
    return book
