"""The Python API. Keywords are the command line's options, with underscores."""

import operator
import warnings
from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Number
from typing import Any, TypeAlias, TypeVar

from alice import encoding, planning
from bob import estimating
from bob.options import EstimateOptions
from bob.result import Result
from party.source_options import SourceOptions
from party.sources import open_source
from party.workers import Workers
from protocol.errors import CorrwireWarning, MessageError, OptionError
from protocol.message import describe
from protocol.options import EncodeOptions, Options

__all__ = ["Result", "encode", "estimate", "inspect", "plan"]

_Bytes: TypeAlias = bytes | bytearray | memoryview
_O = TypeVar("_O", bound=Options)


def encode(source: object, **options: Any) -> bytes:
    """Return Alice's message about a path, an array, or a pandas, polars, Arrow or Dask table.

    Give one of `bytes`, `bits`, `error` or `link` (the default is 340 bytes), and any source or
    encode options, such as `columns`, `key`, `seed` and `expect`. Anything doubtful about the
    data is reported as a `CorrwireWarning`.
    """
    given = _Keywords(options, EncodeOptions, SourceOptions, Workers)
    wanted, workers = given.of(EncodeOptions), given.of(Workers)
    opened = open_source(source, given.of(SourceOptions), "alice")
    encoded = encoding.encode(opened, wanted, workers=workers)
    _warn(encoded.warnings)
    return encoded.message


def estimate(
    source: object, message: _Bytes | Iterable[_Bytes], confidence: float = 0.95, **options: Any
) -> Result:
    """Return the correlation of each of Alice's columns with each of `source`'s, with intervals.

    Several messages about the same rows, with different seeds, are pooled. Options are `max_lag`,
    `alice_columns`, the `profile` of a lean frame, and any source options.
    """
    given = _Keywords(options | {"confidence": confidence}, EstimateOptions, SourceOptions, Workers)
    wanted, workers = given.of(EstimateOptions), given.of(Workers)
    several = isinstance(message, Iterable) and not isinstance(message, _Bytes | str)
    messages = [_as_bytes(each) for each in (message if several else [message])]
    opened = open_source(source, given.of(SourceOptions), "bob")
    return estimating.estimate(opened, messages, **dict(wanted), workers=workers)


def inspect(message: _Bytes, profile: str | None = None) -> dict[str, Any]:
    """Return what a message says of itself, and its bits by field. It needs no data.

    A lean frame needs its `profile`.
    """
    return describe(_as_bytes(message), EstimateOptions.build(profile=profile).profile)


def plan(rows: object = None, columns: Any = None, **options: Any) -> dict[str, Any]:
    """Return the size and worst-case standard errors to expect from these encode options.

    `plan(rows, columns)` takes two counts, and holds for any such table. `plan(source, ...)` takes
    just what `encode` does, and describes the message that it would return. A `profile` can stand
    for the counts.
    """
    is_count = isinstance(rows, Number) or getattr(rows, "ndim", None) == 0
    if rows is not None and not is_count:
        given = _Keywords(options | {"columns": columns}, EncodeOptions, SourceOptions, Workers)
        wanted, workers = given.of(EncodeOptions), given.of(Workers)
        opened = open_source(rows, given.of(SourceOptions), "alice")
        planned, doubts = planning.plan_source(opened, wanted, workers)
        _warn(doubts)
        return planned
    rows, columns = _as_count(rows), _as_count(columns)
    return planning.plan(rows, columns, _Keywords(options, EncodeOptions).of(EncodeOptions))


def _as_count(value: Any) -> int | None:
    """Return a Python or NumPy integer as an int, and None as it is."""
    try:
        return None if value is None else operator.index(value)
    except TypeError:
        raise OptionError("rows and columns must be whole numbers") from None


def _warn(texts: Iterable[str]) -> None:
    """Issue warnings that point at the line which called the API."""
    for text in texts:
        warnings.warn(text, CorrwireWarning, stacklevel=3)


def _as_bytes(message: object) -> bytes:
    """Return a message as bytes, or raise if it is not bytes of any kind."""
    if not isinstance(message, _Bytes):
        raise MessageError(
            f"a message is the bytes that encode returned, not {type(message).__name__}; "
            "read a file with Path.read_bytes()"
        )
    return bytes(message)


class _Keywords:
    """A call's keywords, to be shared among option models. An unknown one is an error."""

    def __init__(self, given: dict[str, Any], *models: type[Options]) -> None:
        self._given = {"from_" if name == "from" else name: value for name, value in given.items()}
        known = [name for model in models for name in model.model_fields]
        if unknown := set(self._given) - set(known):
            name = min(unknown)
            near = get_close_matches(name, known, 1)
            hint = f"did you mean {near[0]!r}?" if near else f"there are {', '.join(known)}"
            raise OptionError(f"unknown option {name!r}; {hint}")

    def of(self, model: type[_O]) -> _O:
        """Build a model from those keywords that are its fields."""
        own = {name: value for name, value in self._given.items() if name in model.model_fields}
        return model.build(**own)
