"""What a lean frame says before its body, to and from an ordinary header and column summary.

Alice's rows fill the profile's grid, so a reading that she missed is a missing cell. The frame
has one bit that says whether anything is unusual. If so, a short form gives each column's missing
cells, or a long form gives any other fields of the header as a full message would.
"""

from dataclasses import replace
from typing import Any

from protocol.errors import MessageError
from protocol.limits import MAX_SEED
from protocol.profile import Profile
from protocol.sample.summary import Column, Summary
from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.codes import GAMMA
from protocol.wire.header import Header, read_fields, write_fields
from protocol.wire.lean import Opened, write_envelope
from protocol.wire.lean_scales import LeanScales
from protocol.wire.rows import Keys

# The fields that the profile and the window's number give, and which no frame may therefore have.
_IMPLIED = {"columns", "keys", "window", "fit", "brief_window", "window_keys"}
# The short form's code for a column. _LACKS + m says that it lacks m cells.
_AS_BEFORE, _CONSTANT, _LACKS = 1, 2, 3


def seed_of(number: int) -> int:
    """Return the seed of a frame that names none, from its window's number."""
    return number % (MAX_SEED + 1)


def write_lean_header(out: BitWriter, header: Header, summary: Summary) -> None:
    """Write all that comes before the body, for a header that has a profile."""
    assert header.window is not None
    number = header.window.index
    implied = _IMPLIED | write_envelope(out, header, number, has_body=bool(summary.columns))
    if header.seed == seed_of(number):
        implied.add("seed")
    fields = {name: value for name, value in header.fields().items() if name not in implied}
    out.write(bool(fields), 1)
    if fields.keys() == {"irregular"} and not summary.covers_gaps:
        out.write(0, 1)
        _write_short_summary(out, summary)
    elif fields:
        out.write(1, 1)
        write_fields(out, fields)
        summary.write(out)
    if isinstance(header.fit, LeanScales) and summary.columns:
        header.fit.write_varying(out, [column.place for column in summary.columns])


def read_lean_header(opened: Opened, profile: Profile) -> tuple[Header, Summary]:
    """Read all that comes between the window's number and the body."""
    bits = opened.bits
    unusual = bits.read(1)
    if unusual and not bits.read(1):
        header = _header(opened, profile, {"irregular": True})
        summary = _read_short_summary(bits, header)
    else:
        header = _header(opened, profile, read_fields(bits) if unusual else {})
        summary = Summary.read(bits, header)
    assert header.keys is not None
    if any(column.missing > header.keys.count - 2 for column in summary.columns):
        raise MessageError("it claims more missing cells than a window has rows for")
    # An exact body gives its readings' units itself.
    if not profile.fit or header.scheme == "exact":
        return header, summary
    if places := [column.place for column in summary.columns]:
        scales = LeanScales.read_varying(bits, places, profile.columns)
    else:
        scales = LeanScales(0, ((0, 0),) * profile.columns)
    return replace(header, fit=scales), summary


def _header(opened: Opened, profile: Profile, fields: dict[str, Any]) -> Header:
    """Build the header from the fields that were sent and those that were not."""
    if _IMPLIED & fields.keys():
        raise MessageError("it has a field that its profile gives")
    grid = profile.grid(opened.number)
    if filters := fields.get("filters"):
        before, after = filters.left_out
        grid = grid.widened(-before, -after)
    if grid.length < 2:
        raise MessageError("its filters leave no rows")
    sent: dict[str, Any] = {"seed": seed_of(opened.number), **opened.body_fields, **fields}
    header = Header(
        target="sample",
        columns=profile.columns,
        keys=Keys(True, grid.length, grid.checked()),
        window=profile.span(opened.number).checked(),
        profile=profile,
        **sent,
    )
    header.validate()
    return header


def _write_short_summary(out: BitWriter, summary: Summary) -> None:
    missing = {column.place: column.missing for column in summary.columns}
    previous = 0
    for place in range(summary.size):
        if place not in missing:
            GAMMA.write(out, _CONSTANT)
        elif missing[place] == previous:
            GAMMA.write(out, _AS_BEFORE)
        else:
            previous = missing[place]
            GAMMA.write(out, _LACKS + previous)


def _read_short_summary(bits: BitReader, header: Header) -> Summary:
    columns, missing = [], 0
    for place in range(header.columns):
        code = GAMMA.read(bits)
        if code >= _LACKS:
            missing = code - _LACKS
        if code != _CONSTANT:
            columns.append(Column(place, missing))
    return Summary(header.columns, tuple(columns), header.keys)
