"""The grid of --every and --align, and the point on it that each key goes to."""

from dataclasses import dataclass

import numpy as np

from party.source_options import parse_span
from party.sources.cells.zones import DAY, UTC, local_clocks, offsets
from party.sources.columns.survey import Survey
from party.sources.keys.key import Key
from party.sources.keys.key_time import KeyTime
from party.sources.keys.time_advice import option_for_key
from party.sources.notices import Notice, Notices
from protocol.arrays import Ints
from protocol.errors import OptionError
from protocol.wire.doubts import Alignment, Doubt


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


def plan_every(every: str, key: Key, zone: str | None, survey: Survey, notices: Notices) -> Every:
    """Return the grid of `--every`, for a key whose times are in `zone`."""
    step = _step(every, key, survey)
    align = survey.options.align
    if key.time is not None and step >= DAY and align is None:
        text = (
            f"--every {every} centres each interval on its point, so a day runs from noon to noon "
            "in UTC; for calendar days give --align start on both sides, or else --align nearest"
        )
        notices.add(Notice(text, Doubt.NOON_TO_NOON))
    if align in (None, "nearest") or key.time is None or step % DAY:
        return Every(step, Alignment(align or "nearest"))
    zone = zone or UTC
    quarter_hours = None if _are_plain_dates(key.time, survey) else round(4 * sum(offsets(zone)))
    return Every(step, Alignment(align or "nearest", quarter_hours), zone)


def _step(every: str, key: Key, survey: Survey) -> int:
    size, timed = parse_span(every, "--every")
    name = ",".join(key.names)
    if key.kind == "time" and not timed:
        raise OptionError(f"key {name!r} is a time, so --every needs a unit, such as {every}s")
    if timed and key.kind != "time":
        option = option_for_key(key, survey) or "its spelling with --time-format, or --epoch"
        raise OptionError(
            f"--every {every} needs a key that is a time, unlike {name!r}; "
            f"if it is one, give {option}"
        )
    if not timed and key.kind != "integer":
        raise OptionError(f"--every {every} needs a key that is a whole number, unlike {name!r}")
    return size


def _are_plain_dates(time: KeyTime, survey: Survey) -> bool:
    clocks = time.local_times(survey.head(time.names)).clocks
    return bool(clocks.local.any() and not (clocks.values[clocks.local] % DAY).any())
