"""Headers of several lines that their writers fix: EPW's, and pandas's for columns with levels."""

from collections.abc import Sequence
from dataclasses import dataclass

from party.sources.detect.records import Record, is_value, kind_of
from party.sources.names import TIME_NAME, Names

_EPW_NAMES = """year month day hour minute source dry_bulb dew_point humidity pressure
extraterrestrial_horizontal extraterrestrial_direct infrared global_horizontal direct_normal
diffuse_horizontal global_illuminance direct_illuminance diffuse_illuminance zenith_luminance
wind_direction wind_speed sky_cover opaque_sky_cover visibility ceiling weather_observed
weather_codes precipitable_water aerosol_depth snow_depth days_since_snow albedo rain_depth
rain_hours"""


@dataclass(frozen=True)
class KnownHeader:
    """The names of the columns, other names for them, and the header's last line."""

    names: list[str]
    aliases: dict[str, str]
    last: Record
    preamble: Sequence[Sequence[str]] = ()


def known_header(rows: Sequence[Record]) -> KnownHeader | None:
    return _of_epw(rows) or _of_levels(rows)


def _of_epw(rows: Sequence[Record]) -> KnownHeader | None:
    """An EnergyPlus weather file names no column. The ninth cell of its first line is its zone."""
    last = next((row for row in rows[:9] if row.cells[0].upper() == "DATA PERIODS"), None)
    if last is None or rows[0].cells[0].upper() != "LOCATION":
        return None
    names = _EPW_NAMES.split()[: len(rows[-1].cells)]
    places = {str(place): name for place, name in enumerate(names)}
    return KnownHeader(names, places, last, [["time zone", *rows[0].cells[8:9]]])


def _of_levels(rows: Sequence[Record]) -> KnownHeader | None:
    """A line for each level of names, and then one that only names the times, as in yfinance's."""
    at = next((at for at, row in enumerate(rows[:6]) if kind_of(row.cells[0]) == "time"), 0)
    if at < 2 or len({len(row.cells) for row in rows[: at + 1]}) > 1 or len(rows[0].cells) < 2:
        return None
    index, *blanks = rows[at - 1].cells
    levels = [row.cells[1:] for row in rows[: at - 1]]
    if any(blanks) or not TIME_NAME.fullmatch(index) or not all(map(all, levels)):
        return None
    telling = [
        level for level in levels if len(set(level)) == len(level) and not all(map(is_value, level))
    ]
    joined = [" ".join(cells) for cells in zip(*levels, strict=True)]
    names = [index, *(telling[0] if telling else joined)]
    aliases = dict(zip(joined, names[1:], strict=True))
    for row in rows[: at - 1]:
        aliases |= dict(zip(Names(row.cells).all, names, strict=True))
    return KnownHeader(names, aliases, rows[at - 1])
