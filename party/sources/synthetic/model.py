"""The text after `synthetic:`, checked and turned into a model of the pair."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from party.sources.base import Side
from protocol.arrays import Floats
from protocol.errors import OptionError, SourceError
from protocol.limits import MAX_COLUMNS, MAX_ROWS, MAX_SEED
from protocol.paper.theory.laws import Gaussian, Law
from protocol.paper.theory.marginals import parse_marginal

# The settings that both sides give, and those that describe Y.
_SHARED = ("seed", "rows", "columns", "within", "rate")
_BOBS = ("rho", "p", "noise", "drift", "period")
_DEFAULT_RHO = "0.6"


class Regression(NamedTuple):
    """Y's slopes on X, Alice's columns by Bob's, and the variance that they leave in each Y."""

    slopes: Floats
    residual_variance: Floats


@dataclass(frozen=True, eq=False)
class PairModel:
    """X has `columns` columns of `law`, or of fair signs if that is None.

    Only Bob's model has `rho`: a matrix, or one number that pairs each of his columns with one
    of Alice's.
    """

    law: Law | None
    seed: int
    rows: int | None
    columns: int
    within: float
    rate: float | None
    rho: Floats | float | None = None
    noise: Law | None = None
    drift: float = 0.0
    period: float = 1.0

    @property
    def correlation(self) -> Floats:
        """The correlations among Alice's columns."""
        return self.within + (1 - self.within) * np.eye(self.columns)

    def regression(self) -> Regression:
        """Return the regression that a matrix `rho` implies, or refuse one that no law has."""
        rho = np.asarray(self.rho)
        slopes = np.linalg.lstsq(self.correlation, rho, rcond=1e-12)[0]
        left = 1 - (slopes * rho).sum(axis=0)
        if left.min() < -1e-9 or not np.allclose(self.correlation @ slopes, rho, atol=1e-9):
            raise SourceError(
                "no distribution has these correlations: Alice's columns would explain more "
                "than all of Bob's; lower rho, or change within"
            )
        return Regression(slopes, np.maximum(left, 0))


def parse_model(spec: str, side: Side) -> PairModel:
    """Read a text such as `synthetic:gaussian,seed=1,rho=0.6`."""
    family, *terms = (term.strip() for term in spec.removeprefix("synthetic:").split(","))
    given: dict[str, str] = {}
    for term in terms:
        name, equals, value = (part.strip() for part in term.partition("="))
        if not equals or name in given:
            raise SourceError(
                f"{term!r} in a synthetic source is repeated or is not NAME=VALUE; "
                "write it as synthetic:gaussian,seed=1,rho=0.6"
            )
        given[name] = value
    if side == "alice" and (secret := [name for name in _BOBS if name in given]):
        raise SourceError(
            f"Alice's synthetic source is never told {secret[0]}; give it to Bob's alone"
        )
    shapes = [f"{name}={value}" for name, value in given.items() if name not in _SHARED + _BOBS]
    law = _law(family, shapes)
    rho = _rho(given, law) if side == "bob" else None
    listed = len(rho) if isinstance(rho, np.ndarray) else 1
    model = PairModel(
        law=law,
        seed=_whole(given, "seed", 0, MAX_SEED) or 0,
        rows=_whole(given, "rows", 1, MAX_ROWS),
        columns=_whole(given, "columns", 1, MAX_COLUMNS) or listed,
        within=_number("within", given.get("within", "0"), 0, 1),
        rate=_number("rate", given["rate"], 1e-3, 1e12) if "rate" in given else None,
        rho=rho,
        noise=_law(given.get("noise", "gaussian"), []),
        drift=_number("drift", given.get("drift", "0"), -1, 1),
        period=_number("period", given.get("period", "1e6"), 2, MAX_ROWS),
    )
    _check(model, given)
    return model


def _law(name: str, shapes: list[str]) -> Law | None:
    try:
        if name == "binary" and shapes:
            raise OptionError(f"binary takes no parameter; {shapes[0]!r} does not fit")
        return None if name == "binary" else parse_marginal(",".join([name, *shapes]))
    except OptionError as error:
        raise SourceError(
            f"synthetic source: {error}. Its other settings are {', '.join(_SHARED + _BOBS)}"
        ) from None


def _rho(given: dict[str, str], law: Law | None) -> Floats | float:
    """Read Bob's correlations: one number, or a matrix of Alice's columns by his."""
    if "p" in given:
        if law is not None or "rho" in given:
            raise SourceError("p is the binary family's chance of a flip, and stands in for rho")
        return 1 - 2 * _number("p", given["p"], 0, 1)
    groups = [
        [_number("rho", entry, -1, 1) for entry in group.split(":")]
        for group in given.get("rho", _DEFAULT_RHO).split("/")
    ]
    if len({len(group) for group in groups}) > 1:
        raise SourceError("each of Bob's columns in rho needs an entry for each of Alice's")
    rho = np.array(groups).T
    return float(rho[0, 0]) if rho.size == 1 else rho


def _check(model: PairModel, given: dict[str, str]) -> None:
    """Refuse settings that cannot go together."""
    if model.within and not isinstance(model.law, Gaussian):
        raise SourceError("within needs the gaussian family: mixing would change any other law")
    if model.law is None and "noise" in given:
        raise SourceError("the binary family flips signs and has no noise; leave it out")
    if isinstance(model.rho, float) and abs(model.rho) + abs(model.drift) > 1 + 1e-12:
        raise SourceError("rho and drift together leave [-1, 1]; lower one of them")
    if isinstance(model.rho, np.ndarray):
        if len(model.rho) != model.columns:
            raise SourceError(
                f"rho needs {model.columns} entries for each of Bob's columns, as in rho=0.9:0.1 "
                "(a colon between Alice's columns, a slash between Bob's)"
            )
        if model.drift or (model.law is None and model.columns > 1):
            raise SourceError("drift, and several binary columns of Alice's, need a single rho")
        model.regression()


def _number(name: str, text: str, least: float, most: float) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not least <= value <= most:
        raise SourceError(
            f"a synthetic source needs {name} from {least:g} to {most:g}, not {text!r}"
        )
    return value


def _whole(given: dict[str, str], name: str, least: int, most: int) -> int | None:
    if name not in given:
        return None
    text = given[name]
    value = _number(name, text, least, float(most))
    if not value.is_integer():
        raise SourceError(f"a synthetic source needs a whole number for {name}, not {text!r}")
    # Digits are read exactly, since a float cannot tell large seeds apart.
    return min(int(text) if text.isdecimal() and len(text) < 40 else int(value), most)
