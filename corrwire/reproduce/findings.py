"""What a reproduction reports: checks that can fail, and the curves to draw."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from protocol.arrays import Floats

# scan: real samples, scanned. law: the stopping time and value are drawn from their exact laws.
Method: TypeAlias = Literal["scan", "law", "exact"]
Relation: TypeAlias = Literal["=", "<=", ">="]

# Over some 200 checks, an honest run then fails about once in several hundred seeds.
TOLERATED_ERRORS = 4.5


class Measured(NamedTuple):
    """A Monte Carlo figure and its own standard error."""

    value: float
    error: float = 0.0

    @classmethod
    def mean_of(cls, draws: Floats) -> "Measured":
        """Return the mean of independent draws."""
        return cls(float(draws.mean()), float(draws.std(ddof=1)) / math.sqrt(len(draws)))

    def scaled(self, factor: float) -> "Measured":
        return Measured(self.value * factor, self.error * abs(factor))

    def over(self, other: "Measured") -> "Measured":
        """Return the ratio to an independent figure."""
        ratio = self.value / other.value
        return Measured(ratio, math.hypot(self.error, ratio * other.error) / abs(other.value))

    def log(self) -> "Measured":
        return Measured(math.log(self.value), self.error / self.value)


def squared_error(errors: Floats) -> Measured:
    """Return the mean over trials of the squared error, summed over a trial's entries."""
    return Measured.mean_of(np.square(errors).reshape(len(errors), -1).sum(axis=1))


@dataclass(frozen=True)
class Check:
    """A measured figure, set against its prediction.

    An equality is allowed `slack` besides the simulation's error, where the prediction is only a
    limit. An inequality gets no benefit of the doubt: the measured value itself must satisfy it.
    """

    quantity: str
    method: Method
    measured: float
    error: float
    relation: Relation
    predicted: float
    slack: float = 0.0

    @property
    def passed(self) -> bool:
        if self.relation == "=":
            return abs(self.measured - self.predicted) <= TOLERATED_ERRORS * self.error + self.slack
        if self.relation == "<=":
            return self.measured <= self.predicted
        return self.measured >= self.predicted


@dataclass
class Curve:
    """Measured points, with the exact values at the same places if there are any."""

    label: str
    x: list[float] = field(default_factory=list)
    y: list[float] = field(default_factory=list)
    error: list[float] = field(default_factory=list)
    exact: list[float] = field(default_factory=list)
    # A formula to compare with, and not a measurement.
    reference: bool = False

    def add(self, x: float, measured: Measured, exact: float | None = None) -> None:
        self.x.append(x)
        self.y.append(measured.value)
        self.error.append(measured.error)
        if exact is not None:
            self.exact.append(exact)

    @property
    def last(self) -> Measured:
        """The last point."""
        return Measured(self.y[-1], self.error[-1])

    def last_log_ratio(self) -> Measured:
        """Return the logarithm of the last point over the one before."""
        return self.last.over(Measured(self.y[-2], self.error[-2])).log()

    def slope(self) -> Measured:
        """Return the power of x that joins the last two points."""
        return self.last_log_ratio().scaled(1 / math.log(self.x[-1] / self.x[-2]))


@dataclass
class Claim:
    """One claim of the paper, with its checks and the curves of its plot."""

    name: str
    title: str
    checks: list[Check] = field(default_factory=list)
    curves: list[Curve] = field(default_factory=list)
    x_label: str = "bits in one round, k"
    y_label: str = "variance"
    log_x: bool = True

    def check(
        self,
        quantity: str,
        method: Method,
        measured: Measured,
        relation: Relation,
        predicted: float,
        slack: float = 0.0,
    ) -> None:
        """Add a check."""
        value, error = map(float, measured)
        self.checks.append(Check(quantity, method, value, error, relation, float(predicted), slack))

    def curve(self, label: str) -> Curve:
        """Add an empty curve of measurements, and return it."""
        self.curves.append(Curve(label))
        return self.curves[-1]

    def reference(self, label: str, x: list[float], y: list[float]) -> None:
        """Add the curve of a formula."""
        self.curves.append(Curve(label, list(x), y, reference=True))

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)

    def to_dict(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "title": self.title,
            "passed": self.passed,
            "checks": [asdict(check) | {"passed": check.passed} for check in self.checks],
            "curves": [asdict(curve) for curve in self.curves],
        }
