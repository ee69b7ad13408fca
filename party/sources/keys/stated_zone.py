"""Finds the time zone that a table states: in a heading, in a column, or above its header."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from party.sources.cells.text import CellError, is_text
from party.sources.cells.times import DAY
from party.sources.cells.zones import (
    ABBREVIATION,
    OFFSET,
    REGION,
    SPOKEN,
    UTC,
    instants,
    offsets,
    zones_named,
)
from party.sources.columns.samples import Samples
from party.sources.columns.time_columns import zone_hint
from party.sources.keys.key_time import KeyTime
from protocol.errors import SourceError
from protocol.wire.doubts import Doubt

_ABBREVIATED = f"(?:{ABBREVIATION})(?:/(?:{ABBREVIATION}))?"
# The surest kinds of name come first.
_NAMES = (REGION, OFFSET, _ABBREVIATED, SPOKEN)
_IN_HEADING = (
    *_NAMES,
    r"(?<=[(\[])[-+]\d\d:?\d\d|[ECMP]T",
    f"(?i:{OFFSET}|(?!we|[ce]at|art|ist){_ABBREVIATED})",
)
# The name of a column, or of a detail above the header, whose value is a zone.
_LABEL = re.compile(
    r"(?i)\W*(?:(?:local|data|station|site)[ _]?)?(?:time[ _-]?zone|zeitzone|tz|(?:utc|gmt|tz"
    r"|time[ _]?zone)[ _]?"
    r"offset|(?P<vague>zone|offset))(?:[ _]?(?:cd|code|name|id|abbr\w*|seconds|min(?:ute)?s?|h"
    r"(?:ou)?rs?|\(\w+\)))?\W*"
)
_ABOUT_TIME = re.compile(r"(?i)time|zone|zeit|date|hour|clock|\btz")
# The zone of one moment, such as when the file was made, is not that of its rows.
_MOMENT = re.compile(
    rf"\d\d?:\d\d(?<![-+]\d\d:\d\d)(?<![-+]\d:\d\d)(?::\d\d\S*)?(?: ?[AP]M)? ?\(?"
    rf"(?:{'|'.join(_NAMES)})"
)
# A heading that says its times are local, or names a zone that is not known.
_LOCAL = re.compile(r"(?i:(?<![a-z])(?:lst|ldt|lt|local|ortszeit)(?![a-z]))|[(\[][A-Z]{2,4}T[)\]]")
_NO_WORD = re.compile(f"(?!WE|[CE]AT|ART|PET|COT)(?:{ABBREVIATION})")


def is_zone_column(samples: Samples, name: str, after: bool = False) -> bool:
    """Whether its first cells are zones, and it is named so or comes just `after` a time."""
    label = _LABEL.fullmatch(name)
    if not (label or (after and is_text(samples.table.type_of(name)))):
        return False
    cells = samples.sample(name).unique()[:50].to_pylist()
    if not label:
        return bool(cells) and all(map(_NO_WORD.fullmatch, cells))
    return bool(cells) and all(_is_zone(cell, not label["vague"]) for cell in cells)


def _is_zone(text: str, numbers: bool) -> bool:
    bare = re.fullmatch(r"[-+]?[\d.]+|\d.*|[A-Za-z]+", text) and not re.fullmatch(
        ABBREVIATION, text
    )
    return bool(zones_named(text, UTC)) and (numbers or not bare)


def with_stated_zone(time: KeyTime, samples: Samples) -> tuple[KeyTime, str | None]:
    """The time in the zone that the table states, and a warning if that is not UTC."""
    table = samples.table
    headings = " ".join(f"{name} {table.units.get(name, '')}" for name in time.names)
    where, said = "its heading", _named_in([headings], _IN_HEADING)
    following = max(table.names.places[name] for name in time.names) + 1
    columns = (
        n for at, n in enumerate(table.names.all) if is_zone_column(samples, n, at == following)
    )
    column = None if said else next(columns, None)
    if not (said or column):
        where, said = "the lines above its header", stated_above(table.preamble)
    labels = filter(None, map(_LABEL.fullmatch, table.names.all))
    if not (
        said or column or _LOCAL.search(headings) or any(not label["vague"] for label in labels)
    ):
        return time, None
    # A plain date is the same day in any zone, and a time with its own offset needs none.
    clocks, _ = time.clocks(samples.head(time.names))
    if clocks.local is None or not (clocks.values[clocks.local] % DAY).any():
        return time, None
    start = f"{table.label}: {', '.join(map(repr, time.names))} is"
    if column:
        stated = replace(time, zone=zone_hint(samples, column), zone_column=column)
        if all(
            zones_named(name, UTC) == [UTC] for name in samples.sample(column).unique().to_pylist()
        ):
            return stated, None
        text = f"read in the zones of column {column!r}"
    elif said:
        zone, *others = _ranked(said, time, samples)
        if zone == UTC:
            return time, None
        stated, text = replace(time, zone=zone), f"read in {zone}, from {said[0]!r} in {where}"
        text += "".join(f" (or give --timezone {other})" for other in others[:1])
    else:
        text = "said to be in a zone that is not clear, and is read as UTC; give --timezone"
        return time, Doubt.TIME_ZONE.warning(f"{start} {text}")
    return stated, Doubt.TIME_ZONE.warning(
        f"{start} {text}. Any --timezone ends this warning. Release 1 read such times as UTC: "
        "to match a side that still does, give --timezone UTC"
    )


def stated_above(rows: Sequence[Sequence[str]]) -> list[str]:
    """The names of zones in the rows above a header: in prose, or after or below a label."""
    lines = [_MOMENT.sub("", " ".join(cells)) for cells in rows]
    said = _named_in([line for line in lines if _ABOUT_TIME.search(line)], _NAMES)
    said += _named_in(lines, _NAMES[:2]) + [
        text for text in _labelled(rows) if _is_zone(text, True)
    ]
    return sorted(dict.fromkeys(said), key=lambda text: not re.fullmatch(REGION, text))


def _labelled(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    for cells, below in zip(rows, [*rows[1:], []], strict=False):
        pieces = re.split(r"(?<!\d)\s*[:=]\s*", cells[0], maxsplit=1) + list(cells[1:])
        for place, piece in enumerate(pieces):
            if (
                (label := _LABEL.fullmatch(piece))
                and not label["vague"]
                and "local" not in piece.lower()[: 5 * bool(place)]
            ):
                beside = [text for text in pieces[place + 1 : place + 2] if _is_zone(text, True)]
                yield from beside or (below[place : place + 1] if len(cells) > 1 else ())


def _named_in(texts: Sequence[str], patterns: Sequence[str]) -> list[str]:
    names: list[str] = []
    for pattern in patterns:
        whole = re.compile(rf"(?<![A-Za-z])(?:{pattern})(?![A-Za-z])")
        names += [name for text in texts for name in whole.findall(text) if zones_named(name, UTC)]
        texts = [whole.sub(" ", text) for text in texts]
    return names


def _ranked(said: Sequence[str], time: KeyTime, samples: Samples) -> list[str]:
    """The zones that the names may mean, the likeliest first. The rows' own clocks have a say."""
    label = samples.table.label
    hint = next((name for name in said if re.fullmatch(REGION, name)), None)
    try:
        meanings = [zones_named(name, hint) for name in said]
    except ValueError as error:
        raise SourceError(f"{label}, column {time.names[0]!r}: {error}") from None
    zones = list(dict.fromkeys(zone for meaning in meanings for zone in meaning))
    for name, meaning in zip(said, meanings, strict=True):
        if not {*offsets(meaning[-1])} & {*offsets(meanings[0][-1])}:
            raise SourceError(
                f"{label} states two zones, {said[0]!r} and {name!r}; say which its times are in, "
                f"with --timezone {meanings[0][0]} or --timezone {meaning[0]}"
            )
    place = next((zone for zone in zones if zone[0] not in "+-"), None)
    if place is None or len(zones) == 1:
        return zones
    changes = _clocks_change(place, time, samples)
    # In Europe, the winter's name often stands for the whole year.
    if changes or (changes is None and said[0].upper() in ("CET", "EET", "WET")):
        return sorted(zones, key=lambda zone: zone != place)
    return zones if changes is None else sorted(zones, key=lambda zone: zone == place)


def _clocks_change(zone: str, time: KeyTime, samples: Samples) -> bool | None:
    """Whether the rows skip or repeat an hour when the zone does. None if they cannot show it."""
    for batch in samples.batches(time.names):
        words, _ = time.clocks(batch)
        clocks = words.values[words.local]
        try:
            early, late = instants(clocks, zone)
        except CellError:
            return False
        steps, usual = np.diff(clocks), np.median(np.diff(clocks)) if len(clocks) > 2 else 0
        twice = (early != late)[1:] & (early != late)[:-1] & (steps * usual <= 0)
        if usual and (twice | ((steps != usual) & (np.diff(early) == usual))).any():
            return True
    return None
