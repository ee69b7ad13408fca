"""Finds the names of time zones in headings and in the lines above a header.

A name counts only where it is labelled as a zone. `Europe/Paris`, `UTC+1` and `Eastern Time` label
themselves. An abbreviation such as `SST` or `MST` may be anything, so it needs a label, as in
`Time zone: MST` or `All times are in MST`, or must be in the heading of the times themselves.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Literal

from party.sources.cells.zones import (
    ABBREVIATION,
    ABBREVIATIONS,
    OFFSET,
    REGION,
    SPOKEN,
    UTC,
    zones_named,
)

# In each list of patterns, the surest kinds of name come first.
_IN_HEADING = (
    REGION,
    OFFSET,
    ABBREVIATIONS,
    SPOKEN,
    r"(?<=[(\[])[-+]\d\d:?\d\d|[ECMP]T",
    # In lower case, as in time_pst, but for those that are also words.
    f"(?i:{OFFSET}|(?!we|[ce]at|art|ist){ABBREVIATIONS})",
)
_TIME_WORD = r"(?:date ?/? ?)?(?:time(?: ?stamp)?|hour|clock|date)s?|(?:uhr)?zeit(?:en|angaben)?"
_FILLER = r"are|is|all|here|given|shown|reported|recorded|expressed|logged|local|standard|sind|in"
# A word for time is a label only with one of these after it. `time, SST` is a list of columns.
_LINK = rf"(?:\W+(?:{_FILLER})\b)+\W+|\s*[:=(\[]\s*"
_LABELLED_ABBREVIATION = re.compile(
    rf"(?i:\b(?:time[ _-]?zone|zeitzone|tz)(?:{_LINK}|\W+)|\b(?:{_TIME_WORD})(?:{_LINK}))"
    rf"(?P<after_label>{ABBREVIATIONS})\b(?! +(?i:anomal|value|reading|data))"
    rf"|\b(?P<before_label>{ABBREVIATIONS})\W+(?i:time[ _-]?zone)"
)
_ABOUT_TIME = re.compile(r"(?i)time|zone|zeit|date|hour|clock|\btz")
# The zone of one moment, such as when the file was made, is not that of its rows.
_MOMENT = re.compile(
    r"\d\d?:\d\d(?<![-+]\d\d:\d\d)(?<![-+]\d:\d\d)(?::\d\d\S*)?(?: ?[AP]M)? ?\(?"
    rf"(?:{REGION}|{OFFSET}|{ABBREVIATIONS}|{SPOKEN})"
)
# The name of a column, or of a detail above the header, whose value is a zone.
_LABEL = re.compile(
    r"(?i)\W*(?:(?:local|data|station|site)[ _]?)?"
    r"(?:time[ _-]?zone|zeitzone|tz|(?:utc|gmt|tz|time[ _]?zone)[ _]?offset|(?P<vague>zone|offset))"
    r"(?:[ _]?(?:cd|code|name|id|abbr\w*|seconds|min(?:ute)?s?|h(?:ou)?rs?|\(\w+\)))?\W*"
)
# A heading that says its times are local, or names a zone that is not known.
_LOCAL = re.compile(r"(?i:(?<![a-z])(?:lst|ldt|lt|local|ortszeit)(?![a-z]))|[(\[][A-Z]{2,4}T[)\]]")


def zone_label(name: str) -> Literal["clear", "vague"] | None:
    """Say whether a name labels a time zone: clearly, as `tz_cd`, or vaguely, as `zone`."""
    found = _LABEL.fullmatch(name)
    if found is None:
        return None
    return "vague" if found["vague"] else "clear"


def is_zone_name(text: str, label: Literal["clear", "vague"]) -> bool:
    """Say if a cell names a zone. Under a vague label, `5` or `Central` is something else."""
    is_bare = re.fullmatch(r"[-+]?[\d.]+|\d.*|[A-Za-z]+", text)
    # These are also words, and regions of a power grid.
    is_abbreviation = re.fullmatch(ABBREVIATION, text) and text not in ("WEST", "CAT", "EAT", "ART")
    if label == "vague" and is_bare and not is_abbreviation:
        return False
    return bool(zones_named(text, UTC))


def says_local_time(heading: str) -> bool:
    return bool(_LOCAL.search(heading))


def zones_in_heading(heading: str) -> list[str]:
    """Return the names of zones in the heading of a column of times."""
    return _names_in([heading], _IN_HEADING)


def zones_stated_above(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return the names of zones in the lines above a header, the surest first."""
    lines = [_MOMENT.sub("", " ".join(cells)) for cells in rows]
    about_time = [line for line in lines if _ABOUT_TIME.search(line)]
    names = _names_in(about_time, (REGION, OFFSET))
    for line in about_time:
        for found in _LABELLED_ABBREVIATION.finditer(re.sub(OFFSET, " ", line)):
            names.append(found["after_label"] or found["before_label"])
    names += _names_in([re.sub(OFFSET, " ", line) for line in about_time], ("UTC|GMT", SPOKEN))
    names += _names_in(lines, (REGION, OFFSET))
    names += _values_of_labels(rows)
    known = [name for name in dict.fromkeys(names) if zones_named(name, UTC)]
    return sorted(known, key=lambda name: not re.fullmatch(REGION, name))


def _values_of_labels(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """Yield what stands after a clear label, as in `utc_offset: 5.5`, or else below it."""
    for cells, below in zip(rows, [*rows[1:], []], strict=False):
        pieces = [*re.split(r"(?<!\d)\s*[:=]\s*", cells[0], maxsplit=1), *cells[1:]]
        for place, piece in enumerate(pieces):
            # In a table about the site, `Local Time Zone` stands beside that of the rows.
            is_of_site = place > 0 and piece.lower().startswith("local")
            if zone_label(piece) != "clear" or is_of_site:
                continue
            if place + 1 < len(pieces) and is_zone_name(pieces[place + 1], "clear"):
                yield pieces[place + 1]
            elif len(cells) > 1 and place < len(below):
                yield below[place]


def _names_in(texts: Sequence[str], patterns: Sequence[str]) -> list[str]:
    """Return the zones that each pattern finds, in the text that the earlier ones left."""
    names: list[str] = []
    for pattern in patterns:
        whole = re.compile(rf"(?<![A-Za-z])(?:{pattern})(?![A-Za-z])")
        names += [name for text in texts for name in whole.findall(text) if zones_named(name, UTC)]
        texts = [whole.sub(" ", text) for text in texts]
    return names
