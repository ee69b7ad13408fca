"""The feeds, each of which brings the rows of one sort of source into a spool.

`file.py` follows a text file, `pipe.py` a pipe, and `rereading.py` whatever cannot be read from the
middle. The first two parse their lines through `intake.py`.
"""

from typing import Protocol


class Feed(Protocol):
    """What a follower needs of a feed."""

    @property
    def ended(self) -> bool:
        """Whether the source will never give another row."""

    @property
    def in_place(self) -> bool:
        """Whether, at the last look, the source as it stands was the one being read."""

    def step(self) -> bool:
        """Observe, decide and act once. Return whether that moved on, or raise HeldBack."""

    def close(self) -> None:
        """Release the files that it holds."""
