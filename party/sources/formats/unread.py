"""Names the formats that are known and not read, so that none is mistaken for a table of text."""

import re
from typing import NamedTuple

from protocol.errors import SourceError


class UnreadFormat(NamedTuple):
    name: str
    # What the user can do about it.
    remedy: str

    def error(self, label: str) -> SourceError:
        return SourceError(f"{label} is {self.name}, which corrwire does not read; {self.remedy}")


HDF5 = UnreadFormat(
    "HDF5", "load it with h5py or pandas, and pass the arrays in Python or save them as Parquet"
)
_MINISEED = UnreadFormat(
    "miniSEED", "load it with ObsPy, and pass a trace's data in Python or save it as .npy or WAV"
)
_TDMS = UnreadFormat(
    "TDMS", "load it with npTDMS, and pass its as_dataframe() in Python or save that as Parquet"
)
_XML = UnreadFormat(
    "XML or HTML", "export it as CSV, or load it with pandas.read_xml or pandas.read_html"
)
_LINE_PROTOCOL = UnreadFormat(
    "InfluxDB's line protocol", "export the measurement as CSV, as `influx query --raw` does"
)

_BY_FIRST_BYTES = {
    # Any other HDF5 file is first tried as NetCDF 4.
    rb"MATLAB 7\.3 ": HDF5,
    # Version 2 has a sequence number, a quality code, the station's codes, and then a binary year.
    rb"[0-9 \0]{6}[DRQM][ \0][ -~\0]{12}(?:[\x07\x08].|.[\x07\x08])|MS\x03": _MINISEED,
    rb"TDS[mh].\0\0\0": _TDMS,
}
# A header such as <DATE>,<OPEN> starts with a tag too, but nothing closes it.
_XML_START = re.compile(r"<\?xml\s|<!DOCTYPE\s|(?:<!--|<[A-Za-z_][\w:.-]*[\s>]).*(?:</|/>)", re.S)
_NAME = r"(?:\\.|[^\\ ,=])+"
_FIELD = rf'{_NAME}=(?:[-+.\deE]+[iu]?|"(?:\\.|[^\\"])*"|(?i:t|f|true|false))'
_POINT = re.compile(rf"{_NAME}(?:,{_NAME}={_NAME})* {_FIELD}(?:,{_FIELD})*(?: -?\d+)?")
# What `influx_inspect export` writes above the points.
_INFLUX_PREAMBLE = ("#", "CREATE DATABASE ")
_LINES_JUDGED = 5


def unread_format(start: bytes, text: str) -> UnreadFormat | None:
    """Recognise a format by a file's first bytes, which `text` holds decoded."""
    for magic, unread in _BY_FIRST_BYTES.items():
        if re.match(magic, start, re.DOTALL):
            return unread
    text = text.lstrip("\ufeff \t\r\n")
    if _XML_START.match(text):
        return _XML
    lines = [line.strip() for line in text.splitlines() if not line.startswith(_INFLUX_PREAMBLE)]
    points = [line for line in lines if line]
    # The last of several lines may have been cut.
    judged = points[:-1][:_LINES_JUDGED] or points
    if judged and all(_POINT.fullmatch(line) for line in judged):
        return _LINE_PROTOCOL
    return None


def missing_extra(label: str, kind: str, extra: str) -> SourceError:
    """Return the error for a format whose library is not installed."""
    return SourceError(
        f"{label} is {kind}, which needs an extra; install it with: pip install 'corrwire[{extra}]'"
    )
