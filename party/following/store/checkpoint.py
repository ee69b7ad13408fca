"""Where a follower is in its source. This is saved in one transaction with the rows."""

import json
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import numpy as np

from party.following.landmarks import Landmarks, Stretches
from party.following.position import Position


@dataclass(frozen=True)
class DetectedLines:
    """The lines from which a text's format was detected, so that a restart detects the same."""

    # The first text's lines settle the columns, and how their cells are read.
    of_first_text: bytes
    # A text after a rotation or an edit may have another header or separator. Empty until then.
    of_current_text: bytes
    # The line on which the current text's rows start.
    first_row_line: int


@dataclass(frozen=True)
class Checkpoint:
    """Everything that a feed needs in order to go on after a restart."""

    # The bytes reached in a text file or a pipe.
    position: Position = field(default_factory=Position)
    # The rows reached, by which an edited file is known again.
    landmarks: Landmarks = field(default_factory=Landmarks)
    # The spool comes from version 0.1.0 or from other options, so its landmarks must be rebuilt.
    lacks_landmarks: bool = False
    # None until a text has had enough rows to detect its format.
    detected: DetectedLines | None = None
    # The rows read from texts so far, including those outside --from and --to.
    rows_read: int = 0
    # The last key as it was written. It tells apart the two hours of the night clocks go back.
    last_key: int | None = None
    # The file's time of modification when it was last read, in nanoseconds.
    modified: int = 0
    # The bytes that a pipe gave after the position, which it cannot give again.
    pending: bytes = b""
    # The source no longer has every row under the number that it came with.
    rotated: bool = False
    # When a paced synthetic stream began, in seconds since 1970.
    started: float | None = None

    def to_json(self) -> str:
        """Return all but the detected lines, which are long and seldom change."""
        fields = asdict(replace(self, detected=None))
        del fields["detected"]
        return json.dumps(fields, default=_for_json)

    @classmethod
    def from_json(cls, text: str, detected: DetectedLines | None) -> Self:
        """Read what `to_json` wrote."""
        fields = json.loads(text)
        fields["position"] = _position_from(fields["position"])
        fields["landmarks"] = _landmarks_from(fields["landmarks"])
        fields["pending"] = bytes.fromhex(fields["pending"])
        return cls(**fields, detected=detected)


def _for_json(value: bytes | np.ndarray) -> Any:
    """Spell bytes in hexadecimal, and an array as a list."""
    return value.hex() if isinstance(value, bytes) else value.tolist()


def _position_from(fields: dict[str, Any]) -> Position:
    for name in ("head", "tail", "anchor"):
        fields[name] = bytes.fromhex(fields[name])
    return Position(**fields)


def _landmarks_from(fields: dict[str, Any]) -> Landmarks:
    arrays = {name: np.array(values, np.int64) for name, values in fields["stretches"].items()}
    return Landmarks(
        rows=fields["rows"],
        stretches=Stretches(**arrays),
        first_values=np.array(fields["first_values"]),
        earlier_files=tuple(fields["earlier_files"]),
        skip_through=fields["skip_through"],
    )
