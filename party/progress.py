"""How long work reports itself."""

from collections.abc import Callable
from typing import TypeAlias

# Called with the stage's name, the work done in it, and the whole of it if that is known.
Progress: TypeAlias = Callable[[str, int, int | None], None]


def silent(stage: str, done: int, total: int | None) -> None:
    """Ignore progress, for a caller who does not watch."""
