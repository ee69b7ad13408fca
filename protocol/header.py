"""The header: the scheme and target, the optional fields in use, and Alice's rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from protocol.bits import BitReader, BitWriter
from protocol.codes import DELTA, GAMMA, FixedWidth
from protocol.errors import LimitError, MessageError
from protocol.limits import MAX_COLUMNS, MAX_SEED
from protocol.options import SchemeName, Target
from protocol.rows import Keys, RowCount, Window

# A kind's number is its place here, from 1. Append only.
KINDS: tuple[tuple[SchemeName, Target], ...] = (
    ("trellis", "sample"),
    ("max", "sample"),
    ("threshold", "sample"),
    ("max", "population"),
    ("threshold", "population"),
    ("stopping-set", "population"),
    ("quantized", "population"),
    ("stopping-set", "sample"),
    ("quantized", "sample"),
)


@dataclass(frozen=True)
class _Field:
    name: str
    write: Callable[[BitWriter, Any], None]
    read: Callable[[BitReader], Any]


# A field's tag is its place here, from 1. Append only.
_FIELDS = (
    _Field("seed", DELTA.write, DELTA.read),
    _Field("columns", DELTA.write, DELTA.read),
    _Field("keys", lambda out, keys: keys.write(out), Keys.read),
    _Field("irregular", lambda out, flag: None, lambda bits: True),
    _Field("window", lambda out, window: window.write(out), Window.read),
    _Field("width_exponent", FixedWidth(5).write, FixedWidth(5).read),
)


@dataclass(frozen=True)
class Header:
    """A field at its default costs no bits.

    `rows` is None when `keys` stand in for it, or when a population's stream has no known end.
    `irregular` announces a table of constant columns and gaps at the start of a sample body.
    `width_exponent` overrides the fold's width, which otherwise follows from the message's size.
    """

    scheme: SchemeName
    target: Target
    rows: RowCount | None = None
    seed: int = 0
    columns: int = 1
    keys: Keys | None = None
    irregular: bool = False
    window: Window | None = None
    width_exponent: int | None = None

    def write(self, out: BitWriter) -> None:
        GAMMA.write(out, KINDS.index((self.scheme, self.target)) + 1)
        previous = 0
        for tag, field in enumerate(_FIELDS, 1):
            value = getattr(self, field.name)
            if value != getattr(Header, field.name):
                out.write(1, 1)
                GAMMA.write(out, tag - previous)
                field.write(out, value)
                previous = tag
        out.write(0, 1)
        if self.target == "population":
            out.write(self.rows is not None, 1)
        if self.rows is not None:
            self.rows.write(out)

    @classmethod
    def read(cls, bits: BitReader) -> "Header":
        kind = GAMMA.read(bits)
        if kind > len(KINDS):
            raise MessageError(f"unknown scheme number {kind}; the message needs a newer corrwire")
        scheme, target = KINDS[kind - 1]
        values: dict[str, Any] = {}
        tag = 0
        while bits.read(1):
            tag += GAMMA.read(bits)
            if tag > len(_FIELDS):
                raise MessageError(f"unknown field {tag}; the message needs a newer corrwire")
            values[_FIELDS[tag - 1].name] = _FIELDS[tag - 1].read(bits)
        counted = bits.read(1) if target == "population" else "keys" not in values
        header = cls(scheme, target, RowCount.read(bits) if counted else None, **values)
        header._validate()
        return header

    def _validate(self) -> None:
        if self.columns > MAX_COLUMNS:
            raise LimitError(
                f"the message claims {self.columns} columns; the limit is {MAX_COLUMNS}"
            )
        if self.seed > MAX_SEED:
            raise MessageError("the message's seed does not fit in 64 bits")
        sample_only = self.keys or self.irregular or self.width_exponent is not None
        if self.target == "population" and sample_only:
            raise MessageError("a population message cannot have keys, gaps or a fold")

    @property
    def length(self) -> int:
        out = BitWriter()
        self.write(out)
        return out.position
