"""Signs that the two sides' rows are not paired as their owners meant, and Alice's own doubts."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple

from party.sources.base import Source
from party.sources.cells.zones import HOUR
from party.sources.keys.time_advice import option_for_number
from protocol.errors import MismatchError, SourceError
from protocol.mixing.keyset import KeySet
from protocol.wire.doubts import Doubt, doubt_bits, told_to_bob
from protocol.wire.header import Header
from protocol.wire.rows import Grid, Keys

# Every zone is a whole number of quarter hours from UTC, and no further than this.
_QUARTER_HOUR = HOUR // 4
_FURTHEST_ZONE = 14 * HOUR
# Keys that spread so far are hashes, of which none is near another.
_HASHED = 1 << 60
_FEWEST_KEYS = 10
# The share of the expected keys that should match. Beside a regular clock even a small shortfall
# is a sign, but two irregular ones often differ.
_SHARE_IF_REGULAR, _SHARE_IF_IRREGULAR = 0.85, 0.6
# One side's grid is finer if its keys come so many times as often.
_FINER = 1.5


class MatchCount(NamedTuple):
    """Bounds on how many keys the two sides share. A message may give that only with noise."""

    least: float
    most: float


def header_doubts(header: Header, source: Source) -> Iterator[str]:
    """Yield Alice's doubts, and a warning if her --align differs from Bob's."""
    yield from told_to_bob(header.doubts)
    hers, his = header.alignment, source.alignment
    if his is None or (hers is None and his.label == "nearest"):
        return
    if hers is None:
        yield (
            f"Bob uses --align {his.label}, and Alice does not. If she uses --every, equal keys "
            "mean different intervals; give both sides the same --every and --align"
        )
    elif hers.label != his.label:
        yield (
            f"Alice uses --align {hers.label} and Bob --align {his.label}, so equal keys mean "
            f"different intervals; give Bob --align {hers.label}"
        )
    elif None not in (hers.zone, his.zone) and hers.zone != his.zone:
        yield (
            "with --align, Alice's calendar days are in another time zone than Bob's; "
            "give both sides the same --timezone"
        )


def without_doubts_of_spelling(warnings: Sequence[str]) -> list[str]:
    """Drop the doubt that a time is read as text, for a result in which all the keys matched."""
    return [text for text in warnings if not text.endswith(Doubt.TIME_AS_TEXT.tag)]


def one_side_has_times(header: Header, source: Source) -> str:
    """Explain that only one side's keys are times, and name the option that the other needs."""
    assert header.keys is not None
    if header.keys.timed:
        timed = "Alice"
        other = "Bob"
        option = _option_for_times(source)
    else:
        grid = header.keys.grid
        timed = "Bob"
        other = "Alice"
        option = option_for_number(grid.start) if grid else None
    if option:
        remedy = f"if they stand for times, give {other} {option}"
    elif other == "Alice" and header.doubts & doubt_bits([Doubt.TIME_AS_TEXT.tag]):
        remedy = "her own warning says how to read them as times"
    else:
        remedy = (
            f"`corrwire describe` on {other}'s side names the option that reads them as times, if "
            "it finds one: --epoch, --date-order or --time-format"
        )
    return (
        f"{timed}'s keys are times and {other}'s are not, so no rows match; {remedy}. "
        f"If {other} has version 0.1.0, give {timed} --key-rules 1"
    )


def _option_for_times(source: Source) -> str | None:
    """Return the option that would read Bob's keys as times. Integers are judged by the first."""
    if source.key_kind != "integer":
        return source.info.time_option
    with suppress(SourceError):
        for chunk in source.chunks():
            if chunk.keys is not None and len(chunk.keys):
                return option_for_number(int(chunk.keys[0]))
    return None


def options_for_numbers(hers: Keys, his: KeySet) -> str:
    """Return a further remedy, if both sides' integer keys may be times in different forms."""
    if hers.timed or hers.grid is None or not his.count:
        return ""
    for_her, for_him = option_for_number(hers.grid.start), option_for_number(his.least)
    if for_her and for_him and for_her != for_him:
        return f". If the keys stand for times, give Alice {for_her} and Bob {for_him}"
    return ""


@contextmanager
def doubts_explaining(header: Header, warnings: Sequence[str]) -> Iterator[None]:
    """Add both sides' doubts to a refusal, which has no warnings though they may be its cause."""
    try:
        yield
    except MismatchError as error:
        doubts = [*(text for text in warnings if doubt_bits([text])), *told_to_bob(header.doubts)]
        raise type(error)(". ".join([str(error), *doubts])) from None


def few_matches(hers: Keys | None, matches: MatchCount, *parts: KeySet) -> Iterator[str]:
    """Warn if far fewer keys match than the two ranges suggest."""
    his = _joined(parts)
    if hers is None or min(hers.count, his.count) < _FEWEST_KEYS:
        return
    if his.greatest - his.least >= _HASHED:
        return
    # Keys are regular if at least half of the points of their grid are there.
    regular = his.greatest - his.least < 2 * his.step * his.count
    expected = float(min(hers.count, his.count))
    if grid := hers.grid:
        regular = regular or grid.length < 2 * hers.count
        if regular and his.step == grid.step and (his.least - grid.start) % grid.step == 0:
            return  # Keys on one grid may have gaps, but no near misses.
        common_span = min(grid.last, his.greatest) - max(grid.start, his.least)
        expected = common_span / max(_mean_gaps(grid, hers.count, his))
    if matches.most >= (_SHARE_IF_REGULAR if regular else _SHARE_IF_IRREGULAR) * expected - 2:
        return
    if matches.least > 0:
        found = f"only about {(matches.least + matches.most) / 2:,.0f} keys match"
    else:
        found = "few keys match, if any"
    could = "could" if grid else "could if the ranges are the same"
    yield (
        f"{found}, of some {expected:,.0f} that {could}, and r is over just those. If the "
        "others nearly match, as when a clock slips or drifts, give both sides the same "
        "--every; for local midnights, --every 1d --align start and their --timezone"
    )


def key_doubts(hers: Keys | None, *parts: KeySet) -> Iterator[str]:
    """Warn if the two sides' keys come at different rates, or lie a zone's offset apart.

    `parts` together hold all of Bob's keys, on Alice's grid or off it.
    """
    his = _joined(parts)
    if hers is None or hers.grid is None or min(hers.count, his.count) < 2:
        return
    yield from _different_rates(hers.grid, hers.count, his)
    if hers.timed:
        yield from _apart_by_a_zone(hers.grid, his)


def _joined(parts: Sequence[KeySet]) -> KeySet:
    whole = KeySet()
    for part in parts:
        whole.merge(part)
    return whole


def _mean_gaps(grid: Grid, her_count: int, his: KeySet) -> tuple[float, float]:
    """Return the mean distance between Alice's keys, and between Bob's."""
    hers = (grid.last - grid.start) / (her_count - 1)
    return hers, (his.greatest - his.least) / (his.count - 1)


def _different_rates(grid: Grid, her_count: int, his: KeySet) -> Iterator[str]:
    her_gap, his_gap = _mean_gaps(grid, her_count, his)
    times = max(her_gap, his_gap) / min(her_gap, his_gap)
    if his.step != grid.step and times >= _FINER:
        often, seldom = ("Bob", "Alice") if her_gap > his_gap else ("Alice", "Bob")
        yield (
            f"{often}'s keys come {times:,.1f} times as often as {seldom}'s, and r is over just "
            "the keys that both have. If one side uses --every, give the other the same"
        )


def _apart_by_a_zone(grid: Grid, his: KeySet) -> Iterator[str]:
    at_start, at_end = his.least - grid.start, his.greatest - grid.last
    could_be_zones = all(
        abs(shift) <= _FURTHEST_ZONE and shift % _QUARTER_HOUR == 0 for shift in (at_start, at_end)
    )
    # Summer time may put the two ends an hour apart.
    if could_be_zones and at_start * at_end > 0 and abs(at_end - at_start) in (0, HOUR):
        yield (
            f"Bob's times start and end about {abs(at_start) / HOUR:g} h "
            f"{'after' if at_start > 0 else 'before'} Alice's, as if a time zone were wrong. "
            "Times that state no zone are read as UTC, unless that side gives --timezone"
        )
