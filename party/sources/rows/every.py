"""The grid of --every and --align, and the point on it that each key goes to."""

from dataclasses import dataclass

import numpy as np

from party.sources.cells.zones import local_clocks
from protocol.arrays import Ints
from protocol.wire.doubts import Alignment


@dataclass(frozen=True)
class Every:
    """Multiples of `step`. With a `zone` they are calendar days there, labelled by their dates."""

    step: int
    alignment: Alignment
    zone: str | None = None

    def points(self, keys: Ints) -> Ints:
        if self.zone is not None:
            keys = local_clocks(np.ascontiguousarray(keys), self.zone)
        shift = {"nearest": self.step // 2, "start": 0, "end": self.step - 1}[self.alignment.label]
        return (keys + shift) // self.step * self.step
