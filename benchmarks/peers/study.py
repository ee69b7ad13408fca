"""Squared errors: tune each peer on some seeds, then score every method on others."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import corrwire
from benchmarks.peers.data import Data, standardised
from benchmarks.peers.outside import Peers, Setting
from benchmarks.peers.views import Columns
from protocol.arrays import Floats

DEFAULT, EXPECTING = "corrwire", "corrwire with `expect`"
PAPER = {"Paper's max": "max", "Paper's threshold": "threshold"}
OURS = (DEFAULT, EXPECTING, *PAPER)


@dataclass(frozen=True)
class Figure:
    value: float
    # One standard error of the simulation, as a share of the value.
    noise: float

    @classmethod
    def mean(cls, by_message: Floats) -> "Figure":
        """The estimates from one message are related, so only messages count as independent."""
        mean = float(by_message.mean())
        return cls(mean, float(by_message.std(ddof=1) / np.sqrt(by_message.size) / mean))

    def over(self, other: "Figure") -> "Figure":
        return Figure(self.value / other.value, float(np.hypot(self.noise, other.noise)))


@dataclass(frozen=True)
class Case:
    """One kind of data, at one r and one budget."""

    name: str
    rows: int
    r: float
    size: int
    messages: int
    columns: int
    errors: dict[str, Figure]
    settings: dict[str, Setting]

    @property
    def best_peer(self) -> Figure:
        return min((self.errors[name] for name in self.settings), key=lambda error: error.value)

    def lead(self, method: str) -> Figure:
        """How many times less squared error than the best outside peer."""
        return self.best_peer.over(self.errors[method])


def options_of(method: str, r: float) -> dict[str, Any]:
    """What `corrwire.encode` is given. A user's guess is taken to be good to two decimals."""
    if method in PAPER:
        return {"scheme": PAPER[method]}
    guess = round(abs(r), 2)
    return {"expect": guess} if method == EXPECTING and guess else {}


def compare(data: Data, peers: Peers, size: int, messages: int, tuning: int) -> list[Case]:
    """Score on seeds below `messages`, after tuning on the `tuning` seeds that follow them."""
    choices = tune(data, peers, size, range(messages, messages + tuning))
    chosen = {setting for choice in choices for setting in choice.values()}
    theirs = peer_errors(data, chosen, size, range(messages))
    ours = np.array([_our_errors(data, size, seed) for seed in range(messages)])
    _, columns, rows = data.bob.shape
    cases = []
    for case, (r, choice) in enumerate(zip(data.truth, choices, strict=True)):
        errors = {name: Figure.mean(ours[:, i, case]) for i, name in enumerate(OURS)}
        errors |= {name: Figure.mean(theirs[setting][:, case]) for name, setting in choice.items()}
        cases.append(Case(data.name, rows, r, size, messages, columns, errors, choice))
    return cases


def tune(data: Data, peers: Peers, size: int, seeds: Sequence[int]) -> list[dict[str, Setting]]:
    """Each peer's best setting, by case."""
    candidates = [setting for settings in peers.values() for setting in settings]
    tried = peer_errors(data, candidates, size, seeds)
    return [
        {
            name: min(settings, key=lambda setting: tried[setting][:, case].mean())
            for name, settings in peers.items()
        }
        for case in range(len(data.truth))
    ]


def peer_errors(
    data: Data, settings: Iterable[Setting], size: int, seeds: Sequence[int]
) -> dict[Setting, Floats]:
    """Each setting's mean squared error, by seed and case."""
    x, y, truth = standardised(data.alice), standardised(data.bob), np.array(data.truth)[:, None]
    errors = {setting: np.empty((len(seeds), len(truth))) for setting in settings}
    for trial, seed in enumerate(seeds):
        alice, bob = Columns(x, seed), Columns(y, seed)
        for setting, its_errors in errors.items():
            estimates = setting.estimate(bob, _within(setting.encode(alice, size), size), size)
            its_errors[trial] = np.mean((estimates - truth) ** 2, axis=-1)
    return errors


def _our_errors(data: Data, size: int, seed: int) -> Floats:
    """By method and case. Cases that call for the same options share a message."""
    errors = np.empty((len(OURS), len(data.truth)))
    uses: dict[tuple[tuple[str, Any], ...], list[tuple[int, int]]] = {}
    for method, case in np.ndindex(errors.shape):
        options = options_of(OURS[method], data.truth[case])
        uses.setdefault(tuple(options.items()), []).append((method, case))
    for given, cells in uses.items():
        message = _within(corrwire.encode(data.alice, bytes=size, seed=seed, **dict(given)), size)
        cases = sorted({case for _, case in cells})
        result = corrwire.estimate(np.concatenate(data.bob[cases]).T, message)
        estimates = dict(zip(cases, result.correlation.reshape(len(cases), -1), strict=True))
        for method, case in cells:
            errors[method, case] = np.mean((estimates[case] - data.truth[case]) ** 2)
    return errors


def _within(message: bytes, size: int) -> bytes:
    if len(message) > size:
        raise RuntimeError(f"a message of {len(message)} bytes is over the budget of {size}")
    return message
