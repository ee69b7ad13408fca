"""The start of a population body: whatever departs from plain Gaussian columns, coded apart."""

import math
from dataclasses import dataclass

from protocol.limits import MAX_BLOCK, check_limit
from protocol.paper.engine.factor import Factor
from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.codes import DELTA
from protocol.wire.constants import MISFIT_BITS, WORST_MISFIT_HALF_OCTAVES

_WORST = (1 << MISFIT_BITS) - 1
_LEVEL_OF_ONE = _WORST - WORST_MISFIT_HALF_OCTAVES


@dataclass(frozen=True)
class Conditions:
    """What Bob must allow for."""

    # Each sample is the sum of so many rows.
    block: int = 1
    # The user named the marginal, so the model is any additive noise.
    additive: bool = False
    # How far the picks were from their law, in half octaves of relative error. 0 means no misfit.
    misfit: int = 0
    # Alice's constant columns, which are left out of the rounds.
    constant: tuple[int, ...] = ()
    factor: Factor | None = None

    @staticmethod
    def misfit_level(relative_error: float) -> int:
        """Return the least level of misfit that bounds this error."""
        if relative_error <= 0:
            return 0
        level = math.ceil(2 * math.log2(relative_error)) + _LEVEL_OF_ONE
        return min(max(level, 1), _WORST)

    @property
    def relative_error(self) -> float:
        """The relative error that the level of misfit stands for."""
        return math.pow(2, (self.misfit - _LEVEL_OF_ONE) / 2) if self.misfit else 0.0

    def write(self, out: BitWriter, columns: int) -> None:
        plain = self == Conditions()
        out.write(not plain, 1)
        if plain:
            return
        DELTA.write(out, self.block)
        out.write(self.additive, 1)
        out.write(self.misfit, MISFIT_BITS)
        out.write(bool(self.constant), 1)
        if self.constant:
            constant = set(self.constant)
            for column in range(columns):
                out.write(column in constant, 1)
        out.write(self.factor is not None, 1)
        if self.factor is not None:
            with out.part("matrix"):
                self.factor.write(out)

    @classmethod
    def read(cls, bits: BitReader, columns: int) -> "Conditions":
        if not bits.read(1):
            return cls()
        block = check_limit(DELTA.read(bits), MAX_BLOCK, "rows in a block")
        additive = bool(bits.read(1))
        misfit = bits.read(MISFIT_BITS)
        constant: tuple[int, ...] = ()
        if bits.read(1):
            constant = tuple(column for column in range(columns) if bits.read(1))
        factor = None
        if bits.read(1) and len(constant) < columns:
            with bits.part("matrix"):
                factor = Factor.read(bits, columns - len(constant))
        return cls(block, additive, misfit, constant, factor)
