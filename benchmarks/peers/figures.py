"""A simulated figure with its own error, and corrwire's squared errors over seeds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import corrwire
from benchmarks.peers.data import Data

DEFAULT, EXPECTING, RELEASE_1 = "corrwire", "corrwire with `expect`", "corrwire with `compat=1`"
PROFILED = "corrwire with a profile"
PAPER = {"Paper's max": "max", "Paper's threshold": "threshold"}


@dataclass(frozen=True)
class Figure:
    value: float
    # One standard error of the simulation, as a share of the value.
    noise: float = 0.0

    @classmethod
    def mean(cls, by_message: np.ndarray) -> "Figure":
        """The estimates from one message are related, so only messages count as independent."""
        mean = float(by_message.mean())
        return cls(mean, float(by_message.std(ddof=1) / np.sqrt(by_message.size) / mean))

    def over(self, other: "Figure") -> "Figure":
        return Figure(self.value / other.value, float(np.hypot(self.noise, other.noise)))


@dataclass(frozen=True)
class Case:
    """Each method's mean squared error on one kind of data, at one budget."""

    name: str
    size: int
    ours: dict[str, Figure]
    peers: dict[str, Figure]

    @property
    def errors(self) -> dict[str, Figure]:
        return self.ours | self.peers

    @property
    def best_peer(self) -> str:
        return min(self.peers, key=lambda name: self.peers[name].value)

    def lead(self, method: str) -> Figure:
        """How many times less squared error than the best peer."""
        return self.peers[self.best_peer].over(self.ours[method])


def options_of(method: str, r: float) -> dict[str, Any]:
    """What `corrwire.encode` is given. A user's guess is taken to be good to two decimals."""
    if method in PAPER:
        return {"scheme": PAPER[method]}
    if method == RELEASE_1:
        return {"compat": 1}
    guess = round(abs(r), 2)
    return {"expect": guess} if method == EXPECTING and guess else {}


def our_errors(data: Data, method: str, size: int, messages: int) -> list[Figure]:
    """By case, on the seeds below `messages`. Cases with the same options share their messages."""
    errors = np.empty((len(data.truth), messages))
    sharing: dict[tuple[Any, ...], list[int]] = {}
    for case, r in enumerate(data.truth):
        sharing.setdefault(tuple(options_of(method, r).items()), []).append(case)
    for options, cases in sharing.items():
        his, truth = np.concatenate(data.bob[cases]).T, np.array(data.truth)[cases, None]
        for seed in range(messages):
            message = corrwire.encode(data.alice, bytes=size, seed=seed, **dict(options))
            found = corrwire.estimate(his, within(message, size)).correlation
            errors[cases, seed] = np.mean((found.reshape(len(cases), -1) - truth) ** 2, axis=1)
    return [Figure.mean(by_message) for by_message in errors]


def within(message: bytes, size: int) -> bytes:
    if len(message) > size:
        raise RuntimeError(f"a message of {len(message)} bytes is over the budget of {size}")
    return message
