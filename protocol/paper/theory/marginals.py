"""From a name such as `laplace`, `pareto:5` or `t(df=7)` to its law. No text is ever evaluated."""

import math
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from protocol.arrays import Floats
from protocol.errors import OptionError
from protocol.paper.theory.laws import (
    NODE_WEIGHTS,
    NODES,
    ExponentialTail,
    Gaussian,
    Law,
    Pareto,
    weighted_moments,
)
from protocol.paper.theory.normal import Moments


class _Family(NamedTuple):
    """One of the paper's families of laws, which has a single parameter."""

    parameter: str
    default: float
    least: float
    most: float
    build: Callable[[float], Law]


_FAMILIES = {
    "pareto": _Family("alpha", default=5, least=2.05, most=100, build=Pareto),
    "stretched": _Family("m", default=2, least=1, most=8, build=lambda m: ExponentialTail(1 / m)),
    "light": _Family("power", default=4, least=1, most=16, build=ExponentialTail),
}
_PLAIN: dict[str, Law] = {
    **dict.fromkeys(["gaussian", "normal", "norm"], Gaussian()),
    "laplace": ExponentialTail(1),
}
# Their density is itself a quadrature or a long series, which takes minutes over a whole tail.
_TOO_SLOW = frozenset({"levy_stable", "studentized_range", "kstwo", "ksone"})
_MAX_SHAPE = 1e4
# A tail's quantiles are integrated from just past the threshold until e^-16 of its mass is left.
# The law is refused if that point is 100 or more standard deviations past the threshold.
_SHALLOWEST = 1e-9
_DEEPEST = 16
_FURTHEST = 100
# A quadrature of the density is trusted if its weights add up to 1 within this.
_MASS_TOLERANCE = 2e-3
_MARGINAL = re.compile(
    r"(?P<scipy>scipy\.(?:stats\.)?)?(?P<name>[a-z]\w*)"
    r"(?:[:,](?P<listed>.*)|\((?P<bracketed>.*)\))?"
)


@lru_cache(maxsize=64)
def parse_marginal(text: str) -> Law:
    """Return the law written as NAME, NAME:1,2 or NAME(a=1, b=2).

    `scipy.NAME` insists on the law of that name in scipy.stats.
    """
    match = _MARGINAL.fullmatch(text.strip())
    if match is None:
        raise OptionError(f"{text!r} is not a marginal like laplace, pareto:5 or t:7")
    from_scipy, name = match["scipy"], match["name"]
    pieces = re.split("[,:]", match["listed"] or match["bracketed"] or "")
    arguments = [piece for piece in pieces if piece.strip()]
    if not from_scipy and name in _PLAIN:
        # This refuses any argument.
        _bind(name, arguments, {})
        return _PLAIN[name]
    if not from_scipy and name in _FAMILIES:
        parameter, default, least, most, build = _FAMILIES[name]
        (value,) = _bind(name, arguments, {parameter: default})
        if not least <= value <= most:
            raise OptionError(f"{name} needs {parameter} from {least} to {most}, not {value:g}")
        return build(value)
    return _ScipyLaw(name, arguments)


def _bind(name: str, arguments: list[str], defaults: dict[str, float]) -> list[float]:
    """Return the parameters' values, given by place or by name.

    A NaN default marks a parameter that is required.
    """
    takes = f"{name} takes " + (" and ".join(defaults) if defaults else "no parameter")
    given: dict[str, float] = {}
    for place, argument in enumerate(arguments):
        key, _, number = argument.rpartition("=")
        key = key.strip()
        if not key and place < len(defaults):
            key = list(defaults)[place]
        if key not in defaults or key in given:
            raise OptionError(f"{takes}; {argument.strip()!r} does not fit")
        try:
            given[key] = float(number)
        except ValueError:
            raise OptionError(f"{takes}; {number.strip()!r} is not a number") from None
    values = list((defaults | given).values())
    if any(math.isnan(value) or abs(value) > _MAX_SHAPE for value in values):
        example = ",".join("5" for _ in defaults)
        raise OptionError(f"{takes}, of size at most {_MAX_SHAPE:g}, as in {name}:{example}")
    return values


class _ScipyLaw(Law):
    """A continuous distribution of scipy.stats, shifted and scaled to be standard."""

    def __init__(self, name: str, arguments: list[str]) -> None:
        import scipy.stats

        # The circular vonmises has the same samples, but a density that repeats for ever.
        family = getattr(scipy.stats, "vonmises_line" if name == "vonmises" else name, None)
        if not isinstance(family, scipy.stats.rv_continuous):
            raise OptionError(
                f"unknown law {name!r}; use gaussian, laplace, pareto, stretched, light "
                "or the name of a continuous distribution in scipy.stats"
            )
        if name in _TOO_SLOW:
            raise OptionError(f"the density of {name} is too slow to integrate; use --block")
        shapes = dict.fromkeys(re.findall(r"\w+", family.shapes or ""), math.nan)
        self._name = name
        self._law: Any = family(*_bind(name, arguments, shapes))
        with self._guarded():
            self._mean, variance = map(float, self._law.stats("mv"))
        if not (math.isfinite(self._mean) and 0 < variance < math.inf):
            raise OptionError(
                f"{name} has no finite variance with these parameters, so no correlation"
            )
        self._spread = math.sqrt(variance)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """Silence SciPy's warnings far out in a tail, and turn its failures there into an error."""
        try:
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                yield
        except (ArithmeticError, ValueError, RuntimeError, TypeError) as error:
            raise OptionError(f"scipy cannot evaluate the tail of {self._name}: {error}") from None

    @property
    def symmetric(self) -> bool:
        quantiles = self.upper_quantile(np.log([0.01, 0.2, 0.8, 0.99]))
        return bool(np.allclose(quantiles, -quantiles[::-1], atol=1e-6))

    def upper_quantile(self, log_p: Floats) -> Floats:
        with self._guarded():
            return np.asarray((self._law.isf(np.exp(log_p)) - self._mean) / self._spread)

    def log_tail(self, x: float) -> float:
        with self._guarded():
            return float(self._law.logsf(self._mean + self._spread * x))

    def log_density(self, x: Floats) -> Floats:
        with self._guarded():
            raw = self._law.logpdf(self._mean + self._spread * x)
        return np.asarray(raw + math.log(self._spread))

    def beyond(self, t: float) -> Moments:
        """Return the moments of X, given that it is above t."""
        return self._by_density(t) or self._by_quantiles(t)

    def _by_density(self, t: float) -> Moments | None:
        """Integrate the density. Return None if it jumps, or its stated support is too wide."""
        to_end = (float(self._law.support()[1]) - self._mean) / self._spread - t
        # A finite end is reached by the map v / (1 + v), which makes the rule tanh-sinh.
        shrink = 1 / (1 + NODES) if math.isfinite(to_end) else np.ones_like(NODES)
        reach = to_end if math.isfinite(to_end) else max(t, 1.0)
        values = t + reach * NODES * shrink
        with self._guarded():
            density = np.exp(self.log_density(values) - self.log_tail(t))
            weights = np.nan_to_num(density, posinf=0) * reach * NODE_WEIGHTS * shrink**2
        if abs(weights.sum() - 1) < _MASS_TOLERANCE:
            return weighted_moments(values, weights)
        return None

    def _by_quantiles(self, t: float) -> Moments:
        """Integrate the quantile function, which is slower than the density but always smooth."""
        kept = (NODES > _SHALLOWEST) & (NODES < _DEEPEST)
        values = self.upper_quantile(self.log_tail(t) - NODES[kept])
        if not (np.isfinite(values).all() and values[0] < values[-1] < t + _FURTHEST):
            raise OptionError(
                f"scipy cannot integrate the tail of {self._name} this far out; "
                "lower --index-bits, or use --block"
            )
        return weighted_moments(values, (NODE_WEIGHTS * np.exp(-NODES))[kept])
