"""A whole message, decoded. Decoding is quick, needs no data, and raises only MessageError."""

from dataclasses import asdict, dataclass
from typing import Any

from protocol.errors import MessageError, NoProfileError
from protocol.mixing.fold import FoldPlan
from protocol.mixing.space import Space
from protocol.paper.engine.indices import Indices
from protocol.profile import Profile
from protocol.registry import ENGINES, SAMPLE_SCHEMES
from protocol.sample.lean_header import read_lean_header
from protocol.sample.scheme import Body
from protocol.sample.summary import Summary
from protocol.sample.trellis.flat import FlatBody
from protocol.wire.bits import BitReader, Ledger
from protocol.wire.constants import VERSION, VERSION_BITS
from protocol.wire.doubts import doubt_names
from protocol.wire.frame import finish, unseal
from protocol.wire.header import Header
from protocol.wire.lean import LeanContext, check_bits, is_lean, refusal, unseal_lean


@dataclass(frozen=True, eq=False)
class Message:
    """A message for either target. A population's body is the indices of chosen samples."""

    header: Header
    body: Body | Indices
    ledger: Ledger

    def describe(self) -> dict[str, Any]:
        """Return the message's facts as JSON values.

        `rows` is None if the message gives them only modulo 65,521, or not at all.
        """
        header, keys, count = self.header, self.header.keys, self.header.rows
        return {
            "version": VERSION,
            "scheme": header.scheme,
            "target": header.target,
            "seed": header.seed,
            "columns": header.columns,
            "rows": keys.count if keys else count and count.exact,
            "row_count": count and asdict(count),
            "keys": keys and asdict(keys),
            "window": header.window and header.window.describe(),
            "doubts": doubt_names(header.doubts),
            "alignment": header.alignment and asdict(header.alignment),
            "filters": header.filters and header.filters.describe(keys, count),
            "fit": self._described_fit(),
            "fold_width": self.width if isinstance(self, SampleMessage) else None,
            "parameters": self.body.parameters,
            "bytes": self.ledger["total"] // 8,
            "bits": self.ledger,
        }

    def _described_fit(self) -> dict[str, list[float | None]] | None:
        """Return Alice's means and spreads, if she sent them. A constant column has none."""
        header, body = self.header, self.body
        if not (isinstance(body, Body) and body.exact and body.exact.for_fit):
            return header.fit.describe(header.seed) if header.fit else None
        places = [column.place for column in body.summary.columns]
        described = {}
        for name, values in zip(("means", "spreads"), body.exact.moments(), strict=True):
            by_place = dict(zip(places, values.tolist(), strict=True))
            described[name] = [by_place.get(place) for place in range(header.columns)]
        return described


@dataclass(frozen=True, eq=False)
class SampleMessage(Message):
    """A message about a finite table, which was folded into `width` buckets."""

    body: Body
    width: int

    @property
    def plan(self) -> FoldPlan:
        """How Bob must fold his rows."""
        keys, squares = self.header.keys, self.body.summary.covers_gaps
        grid = keys.grid if keys else None
        return FoldPlan(self.header.seed, self.width, bool(keys), squares, grid, self.body.series)

    def space(self, bob_rows: int) -> Space:
        """Return the space of the folded columns. Without keys, Bob has as many rows as Alice."""
        keys = self.header.keys
        return Space(self.header.seed, self.width, keys.count if keys else bob_rows, keys)


def decode(data: bytes, lean: LeanContext | None = None) -> Message:
    """Parse a message, or with the context that it needs, a lean frame."""
    if is_lean(data):
        return _decode_lean(data, lean)
    bits = unseal(data)
    header = Header.read(bits)
    if header.target == "population":
        indices = ENGINES[header.scheme].decode(bits, header.columns, mixed=False)
        return Message(header, indices, finish(bits))
    width = SAMPLE_SCHEMES[header.scheme].fold_width(header, len(data))
    body = _read_body(bits, header, Summary.read(bits, header), width)
    return SampleMessage(header, body, finish(bits), width)


def describe(data: bytes, profile: str | None = None) -> dict[str, Any]:
    """Return what a message says of itself, as JSON values.

    Only Bob's rows or a time of arrival can place a lean frame. So its check is not verified here,
    and what follows from its window's whole number is left out.
    """
    message = decode(data, None if profile is None else LeanContext(Profile.parse(profile)))
    facts, header = message.describe(), message.header
    if header.profile is None or header.window is None:
        return facts
    unknown = ["keys", "window"]
    if header.seed == header.window.index:
        unknown.append("seed")
    lean = {"profile": str(header.profile), "window_modulo_16": header.window.index}
    return facts | dict.fromkeys(unknown) | lean | {"checked": False}


def _decode_lean(data: bytes, lean: LeanContext | None) -> SampleMessage:
    """Parse a lean frame, which takes most of its header from the profile."""
    if lean is None:
        raise NoProfileError(
            f"unknown format version {data[0] >> (8 - VERSION_BITS)}: the bytes are corrupted, are "
            "not a message, or are a lean frame, for which Bob needs Alice's --profile"
        )
    try:
        opened = unseal_lean(data, lean)
        header, summary = read_lean_header(opened, lean.profile)
        width = SAMPLE_SCHEMES[header.scheme].fold_width(header, len(data))
        body = _read_body(opened.bits, header, summary, width)
        return SampleMessage(header, body, finish(opened.bits, check_bits(len(data))), width)
    except MessageError as error:
        raise refusal(error, lean.profile) from None


def _read_body(bits: BitReader, header: Header, summary: Summary, width: int) -> Body:
    """Read a sample body. If no column varies there is none, whatever the scheme."""
    if not summary.columns:
        return FlatBody(summary)
    return SAMPLE_SCHEMES[header.scheme].read(bits, header, summary, width)
