"""A body's codewords in the mixed space, as both sides must see them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from protocol.arrays import Floats
from protocol.errors import MessageError
from protocol.mixing.space import Space
from protocol.randomness import Stream
from protocol.sample.body import Indices, SampleBody
from protocol.sample.gain import Angle, Gain, usual_angle
from protocol.sample.layout import Layout
from protocol.schemes.trellis import LEAST_STATE_BITS, Path, Trellis
from protocol.vectors import unit


@dataclass(frozen=True)
class Codewords:
    """`lengths` are the bits that code each vector; the first `mains` vectors are the main ones."""

    space: Space
    layout: Layout
    mains: int
    lengths: Sequence[int]

    @classmethod
    def of(cls, body: SampleBody, space: Space) -> "Codewords":
        mains = body.layout.mains(body.table)
        if body.indices is not None:
            return cls.indexed(space, body.layout, mains, body.indices, len(body.gains))
        return cls(space, body.layout, mains, [len(path) for path in body.paths])

    @classmethod
    def indexed(
        cls, space: Space, layout: Layout, mains: int, indices: Indices, vectors: int
    ) -> "Codewords":
        if max(indices.probes.indices, default=0) >= space.dimensions:
            raise MessageError("the message has an index beyond the rows that it describes")
        return cls(space, layout, mains, [indices.bits // vectors] * vectors)

    @cached_property
    def kept(self) -> int:
        return self.layout.kept(max(self.lengths[: self.mains]), self.space.dimensions)

    def size(self, vector: int) -> int:
        return self.kept if vector < self.mains else self.space.dimensions

    def trellis(self, vector: int) -> Trellis:
        # Extras carry a small part of the error, so they take a trellis four times quicker.
        state_bits = max(self.layout.state_bits - 2 * (vector >= self.mains), LEAST_STATE_BITS)
        return Trellis(self.lengths[vector], self.size(vector), state_bits)

    def from_path(self, vector: int, path: Path) -> Floats:
        signs = vector_signs(self.space.seed, vector, self.size(vector))
        return unit(self.trellis(vector).codeword(path)) * signs

    def from_indices(self, vector: int, indices: Indices) -> Floats:
        places = np.asarray(indices.probes.indices, dtype=np.int64)
        word = np.bincount(places, indices.probes.weights[:, vector], self.size(vector))
        signs = 1.0 if self.layout.entry_bits else vector_signs(self.space.seed, vector, len(word))
        return unit(np.asarray(word * signs))

    @cached_property
    def _dither(self) -> Floats:
        return Stream.of(self.space.seed, "gains").dither(len(self.lengths))

    def _usual(self, vector: int) -> float:
        return usual_angle(self.lengths[vector], self.size(vector))

    def gain(self, vector: int, cosine: float, bits: int) -> Gain:
        return Gain.of(cosine, bits, self._usual(vector), self._dither[vector])

    def angle(self, vector: int, gain: Gain) -> Angle:
        return gain.angle(self._usual(vector), self._dither[vector])

    def noise(self, vector: int, angle: Angle) -> float:
        """The variance of the calibrated codeword's product with an unrelated unit vector."""
        spanned = max(len(self.layout.entry_bits), 1) if vector < self.mains else 1
        return angle.tangent_squared / max(self.size(vector) - spanned, 1)


def vector_signs(seed: int, vector: int, size: int) -> Floats:
    """Each vector is coded under its own signs, so that like vectors have unrelated errors."""
    return Stream.of(seed, f"signs/{vector}").signs(size)
