"""Tables whose hours run from 1 to 24, and so label the end of each hour."""

import re
from dataclasses import replace

import numpy as np

from party.sources.cells.text import is_text, matching
from party.sources.cells.zones import DAY, HOUR, UTC, fixed_zone, is_fixed, offsets
from party.sources.columns.samples import Samples
from party.sources.keys.key_time import HourNumbering, KeyPass, KeyTime
from party.sources.keys.units import HOUR_ENDING
from party.sources.notices import Notice
from protocol.errors import SourceError
from protocol.wire.doubts import Doubt

# If more rows than one in so many repeat a time, the table is a long one, with several series.
_ROWS_PER_REPEAT = 20
_READINGS_CHECKED = 16


def runs_to_24(time: KeyTime, samples: Samples) -> bool:
    """Return whether the hours are named as ends, or are whole hours of which one is 24."""
    if any(re.fullmatch(f"(?:{HOUR_ENDING})(?: .*)?", name.lower()) for name in time.names):
        return True
    if len(time.names) > 1:
        times = time.cells.read(samples.head(time.names), allow_hour_25=True)
        since_midnight = np.asarray(times.since_midnight)
        return bool((since_midnight >= DAY).any() and not (since_midnight % HOUR).any())
    if not is_text(samples.table.type_of(time.names[0])):
        return False
    cells = samples.sample(time.names[0])
    return bool(matching(cells, ".*[ T]24:00.*").any() and matching(cells, r".*\d:00.*").all())


def hour_numbering(time: KeyTime, samples: Samples) -> HourNumbering:
    """Return the first way of numbering hours under which none is skipped or comes twice."""
    if time.zone is None or is_fixed(time.zone) or time.zone_column:
        return "shown"
    ways: list[HourNumbering] = ["shown", "ending", "counted"]
    return next((way for way in ways if _reads_cleanly(replace(time, hours=way), samples)), "shown")


def _reads_cleanly(time: KeyTime, samples: Samples) -> bool:
    seen = KeyPass()
    try:
        for batch in samples.batches([*time.names, *list(time.readings)[:_READINGS_CHECKED]]):
            keys, fillers = time.read(batch, time.local_times(batch), None, seen)
            values = keys.values if fillers is None else keys.values[~fillers]
            if 0 < (np.diff(values) == 0).sum() < batch.length / _ROWS_PER_REPEAT:
                return False
    except SourceError:
        return False
    return True


def hour_ends_notice(time: KeyTime, label: str) -> Notice:
    zone = time.zone or UTC
    if is_fixed(zone) and not time.zone_column:
        remedy = f"move these back with --timezone {fixed_zone(offsets(zone)[0] + 1)}"
    else:
        # No zone is an hour east of one that has summer time.
        remedy = "move those on with a --timezone one hour further west (-01:00 for UTC)"
    return Notice(
        f"{label}: its hours run from 01:00 to 24:00, so they are read as the ends of hours. If "
        f"the other side's times are the starts, {remedy}; if they are the ends, --every 1h "
        "--align end on both sides ends this warning",
        Doubt.HOUR_ENDS,
    )
