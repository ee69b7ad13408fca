"""Gives a time the zone that its table states: in a heading, a column, or above the header."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from party.sources.cells.text import is_text
from party.sources.cells.zones import (
    ABBREVIATION,
    DAY,
    REGION,
    UTC,
    in_zone,
    is_fixed,
    offsets,
    zones_named,
)
from party.sources.columns.samples import Samples
from party.sources.columns.time_columns import zone_hint
from party.sources.detect.zone_labels import (
    is_zone_name,
    says_local_time,
    zone_label,
    zones_in_heading,
    zones_stated_above,
)
from party.sources.keys.key_time import KeyTime
from party.sources.notices import Notice, Notices
from protocol.errors import SourceError
from protocol.wire.doubts import Doubt

# Whether a table's clock follows summer time, as far as its rows show. It is "moot" if they all
# lie in the season that the zone's name is for.
SummerTime: TypeAlias = Literal["followed", "ignored", "moot", "unknown"]

# In Europe, the winter's name often stands for the whole year.
_ALL_YEAR_NAMES = ("CET", "EET", "WET")
_ZONES_CHECKED = 50
_READINGS_CHECKED = 16


def is_zone_column(samples: Samples, name: str) -> bool:
    """Return whether a column is labelled as one of zones, and its first cells are zones."""
    label = zone_label(name)
    if label is None:
        return False
    cells = _distinct_cells(samples, name)
    return bool(cells) and all(is_zone_name(cell, label) for cell in cells)


def with_stated_zone(time: KeyTime, samples: Samples, notices: Notices) -> KeyTime:
    """Return the time in the zone that the table states. Only an unclear one gets a notice."""
    table, layout = samples.table, samples.table.info.layout
    units = layout.units if layout else {}
    heading = " ".join(f"{name} {units.get(name, '')}" for name in time.names)
    if said := zones_in_heading(heading):
        return _in_named_zone(time, said, "its heading", samples, notices)
    if column := next((name for name in table.names.all if is_zone_column(samples, name)), None):
        if not _needs_zone(time, samples):
            return time
        return replace(time, zone=zone_hint(samples, column), zone_column=column)
    if layout and (said := zones_stated_above(layout.preamble)):
        return _in_named_zone(time, said, "the lines above the header", samples, notices)
    has_label = any(zone_label(name) == "clear" for name in table.names.all)
    is_unclear = says_local_time(heading) or has_label or _has_unlabelled_zones(time, samples)
    if is_unclear and _needs_zone(time, samples):
        text = (
            f"{_subject(time, samples)} is said to be in a zone that is not clear, and is read as "
            "UTC; give --timezone"
        )
        notices.add(Notice(text, Doubt.TIME_ZONE))
    return time


def _distinct_cells(samples: Samples, name: str) -> list[str]:
    return list(samples.sample(name).unique()[:_ZONES_CHECKED].to_pylist())


def _subject(time: KeyTime, samples: Samples) -> str:
    return f"{samples.table.label}: {', '.join(map(repr, time.names))}"


def _needs_zone(time: KeyTime, samples: Samples) -> bool:
    """Return whether any time is local. A plain date is the same day in any zone."""
    clocks = time.local_times(samples.head(time.names)).clocks
    return bool((clocks.values[clocks.local] % DAY).any())


def _has_unlabelled_zones(time: KeyTime, samples: Samples) -> bool:
    """Return whether the column after the time may be of zones, though no label says so.

    It must hold only abbreviations, and have no name at all or both names of one place's seasons.
    """
    names = samples.table.names
    place = max(names.places[name] for name in time.names) + 1
    if place == len(names.all) or not is_text(samples.table.type_of(names.all[place])):
        return False
    cells = _distinct_cells(samples, names.all[place])
    if not cells or not all(re.fullmatch(ABBREVIATION, cell) for cell in cells):
        return False
    meanings = {zones_named(cell, UTC)[-1] for cell in cells}
    is_unnamed = names.all[place] == str(place)
    return meanings != {UTC} and (is_unnamed or (len(cells) == 2 and len(meanings) == 1))


def _in_named_zone(
    time: KeyTime, said: Sequence[str], where: str, samples: Samples, notices: Notices
) -> KeyTime:
    """Put the time in a named zone. The rows show whether EST follows summer time."""
    if not _needs_zone(time, samples):
        return time
    zones = _meanings(said, time, samples)
    zone = zones[0]
    place = next((zone for zone in zones if not is_fixed(zone)), None)
    offset = next(filter(is_fixed, zones), None)
    if place and offset:
        summer_time = _summer_time(place, offset, time, samples)
        if summer_time == "ignored":
            zone = offset
        elif summer_time == "followed" or said[0].upper() in _ALL_YEAR_NAMES:
            zone = place
        if summer_time == "unknown" and len(said) == 1:
            other = offset if zone == place else place
            text = (
                f"{_subject(time, samples)} is read in {zone}, from {said[0]!r} in {where}. The "
                f"rows do not show whether its clock follows summer time; give --timezone {zone} "
                f"or --timezone {other}"
            )
            notices.add(Notice(text))
    if zone == UTC:
        return time
    return replace(time, zone=zone, zone_stated_in=f"{said[0]!r} in {where}")


def _meanings(said: Sequence[str], time: KeyTime, samples: Samples) -> list[str]:
    """Return the zones that the names may mean, and refuse names that contradict each other."""
    label = samples.table.label
    hint = next((name for name in said if re.fullmatch(REGION, name)), None)
    try:
        meanings = [zones_named(name, hint) for name in said]
    except ValueError as error:
        raise SourceError(f"{label}, column {time.names[0]!r}: {error}") from None
    first = meanings[0]
    for name, meaning in zip(said, meanings, strict=True):
        if set(offsets(meaning[-1])).isdisjoint(offsets(first[-1])):
            raise SourceError(
                f"{label} states two zones, {said[0]!r} and {name!r}; say which its times are in, "
                f"with --timezone {first[0]} or --timezone {meaning[0]}"
            )
    return list(dict.fromkeys(zone for meaning in meanings for zone in meaning))


def _summer_time(place: str, offset: str, time: KeyTime, samples: Samples) -> SummerTime:
    """See whether the rows skip or repeat an hour when the place's clocks do."""
    verdict: SummerTime = "moot"
    for batch in samples.batches([*time.names, *list(time.readings)[:_READINGS_CHECKED]]):
        times = time.local_times(batch).clocks
        clocks = times.values[times.local]
        instants = in_zone(clocks, place)
        if instants.skipped:
            # Some files have 24 rows every day, and leave the hour that was skipped empty.
            filled = time.has_readings(batch.keep(times.local))[list(instants.skipped)]
            return "ignored" if filled.any() or not time.readings else "followed"
        steps = np.diff(clocks)
        if len(steps) > 1 and (usual := np.median(steps)):
            in_double_hour = instants.earlier != instants.later
            repeats = in_double_hour[1:] & in_double_hour[:-1] & (steps * usual <= 0)
            skips = (steps != usual) & (np.diff(instants.earlier) == usual)
            if (repeats | skips).any():
                return "followed"
        if (instants.earlier != in_zone(clocks, offset).earlier).any():
            verdict = "unknown"
    return verdict
