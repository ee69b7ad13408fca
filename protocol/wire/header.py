"""The header: the scheme and target, the optional fields in use, and Alice's rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from protocol.errors import MessageError, MismatchError, NewerFormatError, OptionError
from protocol.limits import MAX_COLUMNS, MAX_ROWS, MAX_SEED, check_limit
from protocol.options import SchemeName, Target
from protocol.profile import Profile
from protocol.wire import brief_times as brief
from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.codes import DELTA, GAMMA, FixedWidth
from protocol.wire.constants import ROW_MODULUS, WIDTH_EXPONENT_BITS
from protocol.wire.doubts import Alignment
from protocol.wire.filters import Filters
from protocol.wire.rows import Grid, Keys, RowCount, Window
from protocol.wire.scales import Scales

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
    ("exact", "sample"),
)


class _Field(NamedTuple):
    """An optional field: its name in `Header`, and its code."""

    name: str
    write: Callable[[BitWriter, Any], None]
    read: Callable[[BitReader], Any]


def _switch(name: str) -> _Field:
    """Return a field that has no bits of its own. Its tag alone turns it on."""
    return _Field(name, lambda out, value: None, lambda bits: True)


_LAST_TAG_OF_RELEASE_1 = 6
_KINDS_OF_RELEASE_2 = 9
_WIDTH = FixedWidth(WIDTH_EXPONENT_BITS)
# By tag, in rising order. Append only.
_FIELDS = {
    1: _Field("seed", DELTA.write, DELTA.read),
    2: _Field("columns", DELTA.write, DELTA.read),
    3: _Field("keys", lambda out, keys: keys.write(out), Keys.read),
    4: _switch("irregular"),
    5: _Field("window", lambda out, window: window.write(out), Window.read),
    6: _Field("width_exponent", _WIDTH.write, _WIDTH.read),
    7: _switch("banded"),
    8: _Field("doubts", DELTA.write, DELTA.read),
    9: _Field("alignment", lambda out, alignment: alignment.write(out), Alignment.read),
    10: _Field("filters", lambda out, filters: filters.write(out), Filters.read),
    11: _Field("fit", lambda out, scales: scales.write(out), Scales.read),
    12: _Field("brief_window", brief.write_window, brief.read_window),
    13: _Field("window_keys", lambda out, keys: keys.write(out), brief.WindowKeys.read),
    14: _switch("scaled_on_cells"),
    15: _switch("small"),
}
_TAGS = {field.name: tag for tag, field in _FIELDS.items()}


@dataclass(frozen=True)
class Header:
    """What a message says before its body. A field at its default costs no bits.

    `rows` is None when `keys` stand in for it, or when a population's stream has no known end.
    `irregular` announces a summary of constant columns and gaps at the start of a sample body.
    `width_exponent` overrides the fold's width, which otherwise follows from the message's size.
    `banded` announces a trellis body in bands.
    `small` announces a small body in place of the trellis's.
    `scaled_on_cells` has Bob scale a banded probe by its length outside her listed holes.
    `brief_times` writes a window of time, and keys on a grid within it, in their short forms.
    `profile` is given if the message is a lean frame, which says little of this header itself.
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
    banded: bool = False
    doubts: int = 0
    alignment: Alignment | None = None
    brief_times: bool = False
    filters: Filters | None = None
    fit: Scales | None = None
    profile: Profile | None = None
    scaled_on_cells: bool = False
    small: bool = False

    def write(self, out: BitWriter) -> None:
        GAMMA.write(out, KINDS.index((self.scheme, self.target)) + 1)
        write_fields(out, self.fields())
        if self.target == "population":
            out.write(self.rows is not None, 1)
        if self.rows is not None:
            self.rows.write(out)

    def fields(self) -> dict[str, Any]:
        """Return the values of the optional fields that are not at their defaults, by name."""
        # A dataclass keeps its defaults as attributes of the class.
        values = {
            name: value
            for name, value in vars(self).items()
            if value != getattr(Header, name, None)
        }
        if self.brief_times:
            brief.shorten(values)
        return {name: values[name] for name in _TAGS if name in values}

    @classmethod
    def read(cls, bits: BitReader) -> "Header":
        scheme, target = kind_numbered(GAMMA.read(bits))
        values = read_fields(bits)
        brief.lengthen(values)
        counted = bits.read(1) if target == "population" else "keys" not in values
        header = cls(scheme, target, RowCount.read(bits) if counted else None, **values)
        header.validate()
        return header

    def validate(self) -> None:
        """Refuse a header that no encoder writes."""
        check_limit(self.columns, MAX_COLUMNS, "columns")
        if self.seed > MAX_SEED:
            raise MessageError("the message's seed does not fit in 64 bits")
        if self.banded and self.scheme != "trellis":
            raise MessageError(f"a {self.scheme} message cannot have bands")
        if self.small and (self.banded or self.scheme != "trellis"):
            raise MessageError("the message announces a small body and another one")
        if self.scaled_on_cells and not self.banded:
            raise MessageError("only a message in bands can be scaled on its cells")
        sample_only = self.keys or self.irregular or self.width_exponent is not None
        if self.target == "population" and sample_only:
            raise MessageError("a population message cannot have keys, gaps or a fold")
        if self.target == "population" and (self.filters or self.fit):
            raise MessageError("a population message cannot have filters or a fit")
        if self.filters:
            self.filters.check(self.keys)
        if self.fit and len(self.fit.levels) != self.columns:
            raise MessageError("the message's means and spreads are not one for each column")

    def check_compat(self, release: int | None) -> None:
        """Refuse a field that an older release, if one is named, cannot read."""
        if release and KINDS.index((self.scheme, self.target)) >= _KINDS_OF_RELEASE_2:
            raise OptionError(
                f"no earlier version reads --scheme {self.scheme}; leave out that option, or "
                "upgrade Bob and leave out --compat"
            )
        for name in self.fields():
            if release == 1 and _TAGS[name] > _LAST_TAG_OF_RELEASE_1:
                raise OptionError(
                    f"release 1 cannot read a message with {name}; leave out that "
                    "option, or upgrade Bob and leave out --compat"
                )

    def read_points(self, bits: BitReader) -> tuple[int, Grid | None]:
        """Return Alice's exact number of rows, and the grid of their keys or of their numbers.

        A body that needs them begins with what `write_laps` wrote, and this reads that.
        """
        if self.keys is not None:
            return self.keys.count, self.keys.grid
        assert self.rows is not None
        laps = DELTA.read(bits) if self.rows.large else 0
        rows = check_limit(laps * ROW_MODULUS + self.rows.residue, MAX_ROWS, "rows")
        return rows, Grid(0, 1, rows)

    def check_count(self, bob_rows: int) -> None:
        """Refuse a number of rows that is not Alice's, if she gave hers."""
        if self.rows is not None and self.rows != RowCount.of(bob_rows):
            raise MismatchError(
                f"the row counts differ: Alice has {self.rows} rows and Bob has {bob_rows:,}; both "
                "sides must hold the same rows in the same order"
                + (", or match them with --key" if self.target == "sample" else "")
            )

    @property
    def length(self) -> int:
        """The number of bits that it takes."""
        out = BitWriter()
        self.write(out)
        return out.position


def kind_numbered(kind: int) -> tuple[SchemeName, Target]:
    """Return the scheme and the target that a kind's number stands for."""
    if kind > len(KINDS):
        raise NewerFormatError(f"unknown scheme number {kind}; the message needs a newer corrwire")
    return KINDS[kind - 1]


def write_fields(out: BitWriter, values: dict[str, Any]) -> None:
    """Write optional fields, given by name in the order of their tags, and then an end bit."""
    previous = 0
    for name, value in values.items():
        tag = _TAGS[name]
        out.write(1, 1)
        GAMMA.write(out, tag - previous)
        _FIELDS[tag].write(out, value)
        previous = tag
    out.write(0, 1)


def read_fields(bits: BitReader) -> dict[str, Any]:
    """Read the optional fields, and return their values by name."""
    values: dict[str, Any] = {}
    tag = 0
    while bits.read(1):
        tag += GAMMA.read(bits)
        if tag not in _FIELDS:
            raise NewerFormatError(f"unknown field {tag}; the message needs a newer corrwire")
        values[_FIELDS[tag].name] = _FIELDS[tag].read(bits)
    return values
