"""Correlations between two distant tables, from a few hundred bytes.

Alice calls `encode` on her columns, and Bob calls `estimate` on his with her message.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from protocol.errors import CorrwireError, CorrwireWarning

if TYPE_CHECKING:
    from bob.result import Result
    from corrwire.api import encode, estimate, inspect, plan

__all__ = ["CorrwireError", "CorrwireWarning", "Result", "encode", "estimate", "inspect", "plan"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `corrwire --help` imports no numerical library.
    if name in __all__:
        return getattr(import_module("corrwire.api"), name)
    raise AttributeError(f"module 'corrwire' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
