"""Headers of several lines that their writers fix: EPW's, and pandas's for columns with levels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from party.sources.detect.records import Record, is_value, kind_of
from party.sources.names import TIME_NAME, Names

_EPW_NAMES = """year month day hour minute source dry_bulb dew_point humidity pressure
extraterrestrial_horizontal extraterrestrial_direct infrared global_horizontal direct_normal
diffuse_horizontal global_illuminance direct_illuminance diffuse_illuminance zenith_luminance
wind_direction wind_speed sky_cover opaque_sky_cover visibility ceiling weather_observed
weather_codes precipitable_water aerosol_depth snow_depth days_since_snow albedo rain_depth
rain_hours"""
_EPW_HEADER_LINES = 9
_EPW_ZONE_CELL = 8
_MOST_LEVEL_LINES = 6


@dataclass(frozen=True)
class HeaderLine:
    """A header's last line, and the names that it gives the columns."""

    record: Record
    names: list[str]
    # Other names by which a user may ask for them.
    aliases: Mapping[str, str] = field(default_factory=dict)
    # What a known header says of the table, as if in lines above it.
    preamble: Sequence[Sequence[str]] = ()


def known_header(lines: Sequence[Record]) -> HeaderLine | None:
    """Return the header of a table whose first lines have one of the known forms."""
    return _epw_header(lines) or _header_in_levels(lines)


def _epw_header(lines: Sequence[Record]) -> HeaderLine | None:
    """Name the columns of an EnergyPlus weather file, which names none itself."""
    if lines[0].cells[0].upper() != "LOCATION":
        return None
    for line in lines[:_EPW_HEADER_LINES]:
        if line.cells[0].upper() == "DATA PERIODS":
            names = _EPW_NAMES.split()[: len(lines[-1].cells)]
            positions = {str(place): name for place, name in enumerate(names)}
            return HeaderLine(
                line, names, positions, [["time zone", lines[0].cell(_EPW_ZONE_CELL)]]
            )
    return None


def _header_in_levels(lines: Sequence[Record]) -> HeaderLine | None:
    """Read a line for each level of names, and then one that only names the times.

    Price,Close,Open
    Ticker,ACME,ACME
    Date,,
    """
    kinds = [kind_of(line.cells[0]) for line in lines[:_MOST_LEVEL_LINES]]
    count = kinds.index("time") if "time" in kinds else 0
    widths = {len(line.cells) for line in lines[: count + 1]}
    if count < 2 or len(widths) > 1 or widths == {1}:
        return None
    *level_lines, last = lines[:count]
    time_name, *blanks = last.cells
    levels = [line.cells[1:] for line in level_lines]
    if any(blanks) or not TIME_NAME.fullmatch(time_name) or not all(map(all, levels)):
        return None
    joined = [" ".join(cells) for cells in zip(*levels, strict=True)]
    names = [time_name, *next(filter(_tells_columns_apart, levels), joined)]
    aliases = dict(zip(joined, names[1:], strict=True))
    for line in level_lines:
        aliases |= dict(zip(Names(line.cells).all, names, strict=True))
    return HeaderLine(last, names, aliases)


def _tells_columns_apart(level: Sequence[str]) -> bool:
    return len(set(level)) == len(level) and not all(map(is_value, level))
