"""Alice's side of the exact body."""

from dataclasses import replace

import numpy as np

from protocol.arrays import Floats
from protocol.budget import ShortOfBits, within
from protocol.errors import OptionError
from protocol.limits import MAX_MESSAGE_BYTES
from protocol.mixing.folded import Folded
from protocol.mixing.ordered import Held, is_held
from protocol.mixing.series import SeriesPlan, series_for
from protocol.options import EncodeOptions
from protocol.sample.bands.runs import Holes
from protocol.sample.exact.body import ExactBody
from protocol.sample.exact.levels import find_levels
from protocol.sample.exact.packing import Packer
from protocol.sample.scheme import Body, Forecast, Job, Report, SampleScheme
from protocol.sample.summary import Summary
from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.constants import LEAST_WIDTH
from protocol.wire.header import Header
from protocol.wire.rows import write_laps

# A long column is tried first on this many rows for each bit. Few that fail there could ever fit.
_FIRST_ROWS_PER_BIT = 2


class Exact(SampleScheme):
    """Sends the readings without loss."""

    def wanted_width(self, columns: int, size: int) -> int:
        return LEAST_WIDTH

    def series(self, options: EncodeOptions, columns: int, rows: int | None) -> SeriesPlan:
        return series_for(columns, rows)

    def forecast(self, job: Job, size: int) -> Forecast:
        raise OptionError(
            "the size of an exact message depends on the readings; plan from a source"
        )

    def encode(self, job: Job, folded: Folded, report: Report) -> bytes:
        job = _as_exact(job)
        body = _written(job, folded, 8 * MAX_MESSAGE_BYTES)
        if body is None:
            raise OptionError(
                "--scheme exact needs a short table, in order or with keys on a grid, whose "
                "readings lie on a decimal or binary grid; leave out --scheme"
            )
        return within(job.options.most_bytes, lambda size: _message(job, body, size))

    def read(self, bits: BitReader, header: Header, summary: Summary, width: int) -> Body:
        return ExactBody.read(bits, header, summary)


def exact_within(job: Job, folded: Folded, size: int) -> bytes | None:
    """Return the exact message for another scheme's job, if it has at most `size` bytes."""
    job = _as_exact(job)
    body = _written(job, folded, job.bits(size))
    return None if body is None else _message(job, body, size)


def _as_exact(job: Job) -> Job:
    """The body gives the readings' units itself, so the header needs no means and spreads."""
    given = replace(job.given, scheme="exact", fit=None)
    return replace(job, scheme=Exact(), given=given, names_width=False)


def _message(job: Job, body: BitWriter, size: int) -> bytes:
    if (missing := body.position - job.bits(size)) > 0:
        raise ShortOfBits(missing)
    return job.message(size, body)


def _written(job: Job, folded: Folded, most_bits: int) -> BitWriter | None:
    """Return the body, or None if the rows cannot be sent exactly in so many bits."""
    if not is_held(folded.fold, job.space):
        return None
    held = Held(folded.fold, job.space)
    packer = Packer()
    columns, bits_left = [], most_bits
    for column in job.summary.columns:
        readings = held.readings(column.place)
        readings = readings[~np.isnan(readings)]
        if not _start_could_fit(readings, bits_left) or (levels := find_levels(readings)) is None:
            return None
        if (packed := packer.pack(levels.values, bits_left)) is None:
            return None
        columns.append((packed.bits, levels.ruler.from_level(packed.zero_level)))
        bits_left -= packed.bits.position

    out = BitWriter()
    for_fit = bool(job.options.fit)
    if job.space.keys is None:
        write_laps(out, job.space.rows)
    # A correlation needs only the levels, unless single precision has moved the readings off them.
    has_rulers = for_fit or any(ruler.single for _, ruler in columns)
    out.write(has_rulers, 1)
    if has_rulers:
        out.write(for_fit, 1)
    _write_holes(out, job.summary, held)
    for bits, ruler in columns:
        out.extend(bits)
        if has_rulers:
            ruler.write(out)
    return out if out.position <= most_bits else None


def _start_could_fit(readings: Floats, most_bits: int) -> bool:
    """Try the first rows of a long column, so that one which is far too long costs little time."""
    start = readings[: _FIRST_ROWS_PER_BIT * most_bits]
    if most_bits <= 0:
        return False
    if len(start) == len(readings) or np.ptp(start) == 0:
        return True
    levels = find_levels(start)
    return levels is not None and Packer().pack(levels.values, most_bits) is not None


def _write_holes(out: BitWriter, summary: Summary, held: Held) -> None:
    previous = None
    for pattern in summary.patterns:
        presence = held.presence(summary.columns[pattern[0]].place)
        repeated = previous is not None and np.array_equal(presence, previous)
        if previous is not None and previous.sum() == presence.sum():
            out.write(repeated, 1)
        if not repeated:
            Holes.of(presence).write(out)
        previous = presence
