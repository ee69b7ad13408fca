"""Correlations between two distant tables, from a few hundred bytes.

Alice calls `encode` on her columns, and Bob calls `estimate` on his with her message.
"""

from importlib import import_module

from protocol.errors import CorrwireError, CorrwireWarning

# Importing `typing` for this would lengthen the time in which Ctrl-C cannot be caught.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from bob.result import Result
    from corrwire import theory
    from corrwire.api import encode, estimate, inspect, plan

__version__ = "0.2.0"
__all__ = [
    "CorrwireError", "CorrwireWarning", "Result", "encode", "estimate", "inspect", "plan", "theory"
]  # fmt: skip


def __getattr__(name: str) -> object:
    """Load a public name on first use, so that `corrwire --help` imports no numerical library."""
    if name == "theory":
        return import_module("corrwire.theory")
    if name in __all__:
        return getattr(import_module("corrwire.api"), name)
    raise AttributeError(f"module 'corrwire' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
