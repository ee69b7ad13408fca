"""A station's state, from her newest uplink and her newest window. Nothing here does any I/O."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

from bob.service.senders import SenderEntry
from bob.service.uplink_log import DOUBTED_TAG
from protocol.durations import microseconds

# In the order in which they are tried.
StationState: TypeAlias = Literal["quiet", "failing", "drifted", "unsure", "ok"]

_SHIFTED_TAG = "[shifted-times]"
_QUIET_AFTER_WINDOWS = 2.5
_SEVERITY = {"ok": 0, "unsure": 1, "drifted": 2, "failing": 3}
_UNITS = ((86400, "days"), (3600, "hours"), (60, "minutes"))


class Verdict(NamedTuple):
    """A state, and the reason for it in a few words."""

    state: StationState
    reason: str = ""


class Interval(NamedTuple):
    """An estimate and its interval. An end is None if it is unbounded."""

    value: float
    low: float | None
    high: float | None


@dataclass(frozen=True)
class WatchedPair:
    """A watched pair of columns in one result. `place` is its row and column there."""

    alice: str
    bob: str
    place: tuple[int, int]
    correlation: Interval | None
    mean_difference: Interval | None

    @classmethod
    def of(cls, result: Mapping[str, Any], alice: str, bob: str) -> "WatchedPair":
        i, j = result["alice_columns"].index(alice), result["bob_columns"].index(bob)

        def interval(*names: str) -> Interval | None:
            if names[0] not in result or result[names[0]][i][j] is None:
                return None
            return Interval(*(result[name][i][j] for name in names))

        difference = interval("mean_difference", "mean_difference_low", "mean_difference_high")
        return cls(alice, bob, (i, j), interval("correlation", "low", "high"), difference)


@dataclass(frozen=True)
class Facts:
    """What is known of a station, apart from the result of her newest window."""

    # Seconds since her last uplink, or None if there was none.
    silence: float | None
    # The length of her windows in seconds, if they are of time.
    window_seconds: float | None
    # Why her newest uplink could not be read, or was refused.
    failure: str | None
    # Why a window that is newer than her newest result has no result yet.
    waiting: str | None


def watched_pairs(result: Mapping[str, Any], entry: SenderEntry) -> list[WatchedPair]:
    """Return the pairs in `compare`; or else those with equal names; or else the first pair."""
    hers, his = result["alice_columns"], result["bob_columns"]
    wanted = entry.compare or {name: name for name in hers}
    names = [(alice, bob) for alice, bob in wanted.items() if alice in hers and bob in his]
    if not (names or entry.compare):
        names = [(hers[0], his[0])]
    return [WatchedPair.of(result, alice, bob) for alice, bob in names]


def judge_result(
    result: Mapping[str, Any], entry: SenderEntry, constant: Collection[int]
) -> tuple[Verdict, WatchedPair | None]:
    """Return the worst verdict on a result, and the watched pair that is worst.

    `constant` has the places of those of her columns that did not vary.
    """
    pairs = watched_pairs(result, entry)
    by_pair = [(_judge_pair(pair, entry, pair.place[0] in constant), pair) for pair in pairs]
    verdict, worst = max(by_pair, key=lambda one: _severity(one[0]), default=(Verdict("ok"), None))
    verdicts = [verdict]
    tags = {warning.rpartition(" ")[2] for warning in result["warnings"]}
    if DOUBTED_TAG in tags:
        verdicts.insert(0, Verdict("failing", "most of her uplinks cannot be read"))
    if _SHIFTED_TAG in tags:
        verdicts.insert(0, Verdict("unsure", "her times look shifted"))
    found = {pair.alice for pair in pairs}
    for alice, bob in entry.compare.items():
        if alice not in found:
            verdicts.append(Verdict("unsure", f"the result has no pair of {alice} and {bob}"))
    return max(verdicts, key=_severity), worst


def judge_station(facts: Facts, entry: SenderEntry, on_result: Verdict | None) -> Verdict:
    """Return the first state that holds. `on_result` is None if she has no result."""
    if facts.silence is None:
        return Verdict("quiet", "never heard")
    patience = _quiet_after(entry, facts.window_seconds)
    if patience is not None and facts.silence > patience:
        return Verdict("quiet", f"nothing has come for {_spelled_seconds(facts.silence)}")
    if facts.failure is not None:
        return Verdict("failing", facts.failure)
    if on_result is not None and on_result.state != "ok":
        return on_result
    if facts.waiting is not None:
        return Verdict("unsure", facts.waiting)
    return on_result or Verdict("unsure", "she has no result")


def _severity(verdict: Verdict) -> int:
    return _SEVERITY[verdict.state]


def _judge_pair(pair: WatchedPair, entry: SenderEntry, is_constant: bool) -> Verdict:
    if is_constant:
        return Verdict("failing", f"her {pair.alice} is constant or empty")
    if pair.correlation is None:
        return Verdict("unsure", f"her {pair.alice} has no correlation with Bob's {pair.bob}")
    verdicts = [Verdict("ok")]
    if (least := entry.min_correlation) is not None:
        what = f"r of {pair.alice}"
        verdicts.append(_against_limits(pair.correlation, least, 1.0, what, f"below {least:g}"))
    if (most := entry.max_mean_difference) is not None:
        what = f"the offset of {pair.alice}"
        if pair.mean_difference is None:
            verdicts.append(Verdict("unsure", f"{what} is unknown; she must send a fit"))
        else:
            verdicts.append(
                _against_limits(pair.mean_difference, -most, most, what, f"beyond ±{most:g}")
            )
    return max(verdicts, key=_severity)


def _against_limits(found: Interval, least: float, most: float, what: str, outside: str) -> Verdict:
    """Judge an interval by whether it lies within the limits, wholly outside them, or neither."""
    low = float("-inf") if found.low is None else found.low
    high = float("inf") if found.high is None else found.high
    if high < least or low > most:
        return Verdict("drifted", f"{what} is {found.value:.3g}, {outside}")
    if low < least or high > most:
        return Verdict("unsure", f"{what} is {found.value:.3g}, and may be {outside}")
    return Verdict("ok")


def _quiet_after(entry: SenderEntry, window_seconds: float | None) -> float | None:
    """Return the seconds of silence that make her quiet, or None if nothing says how many."""
    if entry.quiet_after is not None:
        return float(microseconds(entry.quiet_after)) / 1e6
    return None if window_seconds is None else _QUIET_AFTER_WINDOWS * window_seconds


def _spelled_seconds(seconds: float) -> str:
    length, unit = next((one for one in _UNITS if seconds >= 2 * one[0]), (1, "seconds"))
    return f"{seconds // length:,.0f} {unit}"
