"""What a user may say about a source. It imports no reader, so that `--help` stays quick."""

import codecs
import re
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime, timedelta
from fractions import Fraction
from typing import Any, Literal, NamedTuple, Self, TypeAlias
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator, model_validator

from protocol.durations import microseconds
from protocol.errors import OptionError
from protocol.limits import MAX_ROWS
from protocol.options import Options, flag

Format: TypeAlias = Literal[
    "csv", "jsonl", "parquet", "arrow", "xlsx", "npy", "wav", "sqlite", "netcdf"
]
DateOrder: TypeAlias = Literal["dmy", "mdy", "ymd"]

_EXAMPLE_TIME = datetime(2024, 3, 31, 14, 5, tzinfo=UTC)
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}


class SourceOptions(Options):
    """Each option that is left out is detected, or has the default that its description gives."""

    columns: tuple[str, ...] | None = Field(
        None, description="Columns to use, as A,B. The default is every numeric one but the key."
    )
    key: tuple[str, ...] | None = Field(
        None, description="Columns that identify a row, as A,B. The default is row order."
    )
    missing: tuple[str, ...] | None = Field(
        None, description="One more spelling of missing, as -999 or COL=-999. May be repeated."
    )
    where: tuple[str, ...] | None = Field(
        None, description="Keep the rows with COL=VALUE (or !=, <, <=, >, >=). May be repeated."
    )
    from_: str | None = Field(
        None, description="Keep the rows from this key on; with no key, from this row (0 is first)."
    )
    to: str | None = Field(None, description="Keep the rows before this key, or before this row.")
    every: str | None = Field(
        None, description="Average the rows around each point of a grid of keys, such as 1h."
    )
    align: Literal["nearest", "start", "end"] | None = Field(
        None, description="Which part of its interval a point of --every labels. Default nearest."
    )
    rate: float | None = Field(
        None, ge=1e-15, le=1e15, description="Rows a second. A WAV file or a time key gives it."
    )
    duplicates: Literal["error", "first", "mean"] | None = Field(
        None, description="What to do with a repeated key. The default is an error."
    )
    format: Format | None = Field(None, description="The kind of file, if not as detected.")
    sheet: str | None = Field(None, description="The sheet of a workbook, by name or from 1.")
    table: str | None = Field(None, description="The table or view, if a database has several.")
    query: str | None = Field(None, description="A SELECT that gives the rows of a database.")
    encoding: str | None = Field(None, description="The text's encoding, such as cp1251.")
    separator: str | None = Field(
        None, description="The character between cells, or tab, or space for aligned text."
    )
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark.")
    header: int | None = Field(
        None, ge=0, description="The line that names the columns, from 1, or 0 if none does."
    )
    skip: int | None = Field(
        None, ge=0, description="Lines to pass over below the header, or at the top if it is 0."
    )
    footer: int | None = Field(None, ge=0, le=1000, description="Rows to leave out at the end.")
    empty_rows: Literal["skip", "keep"] | None = Field(
        None, description="Whether a row with nothing in it is skipped, or kept as missing cells."
    )
    date_order: DateOrder | None = Field(None, description="How to read a date like 03/04/2024.")
    timezone: str | None = Field(
        None, description="The zone of times that state none, such as Europe/Paris. Default UTC."
    )
    epoch: Literal["s", "ms", "us", "ns", "excel"] | None = Field(
        None, description="Read a numeric key as a time: this unit since 1970, or Excel's days."
    )
    time_format: str | None = Field(
        None, description="How the key spells a time, in strptime's codes, such as '%d.%m.%y %H%M'."
    )
    key_rules: int | None = Field(
        None, ge=1, le=1, description="1 reads keys as version 0.1.0 did, to match its messages."
    )

    @field_validator("columns", "key", "missing", "where", mode="before")
    @classmethod
    def _as_texts(cls, value: Any) -> Any:
        """From Python these may be one value, several, or a mapping like {"site": ["a", "b"]}."""
        if isinstance(value, Mapping):
            return tuple(
                f"{name}={choice}" for name, given in value.items() for choice in _several(given)
            )
        return None if value is None else tuple(map(str, _several(value)))

    @field_validator("columns", "key")
    @classmethod
    def _not_empty(cls, value: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if value == ():
            raise ValueError("name at least one column, or leave the option out")
        return value

    @field_validator("from_", "to", "every", "sheet", mode="before")
    @classmethod
    def _as_text(cls, value: Any) -> Any:
        if isinstance(value, timedelta):
            return f"{value // timedelta(microseconds=1)}us"
        return None if value is None else str(value)

    @field_validator("header", mode="before")
    @classmethod
    def _header_line(cls, value: Any) -> Any:
        return 0 if value == "none" else value

    @field_validator("separator")
    @classmethod
    def _one_character(cls, value: str | None) -> str | None:
        value = _SEPARATORS.get(value or "", value)
        if value is not None and (len(value) != 1 or not value.isascii() or value in '"\r\n\0'):
            raise ValueError("give one ASCII character, or tab, or space")
        return value

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, value: str | None) -> str | None:
        try:
            "".encode(value or "ascii")
            return value and codecs.lookup(value).name
        except (LookupError, ValueError):
            raise ValueError(f"{value!r} is not an encoding; try utf-8 or cp1252") from None

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, value: str | None) -> str | None:
        if value is not None and not re.fullmatch(r"[+-]([01]\d|2[0-3]):[0-5]\d", value):
            try:
                ZoneInfo(value)
            except (KeyError, ValueError, OSError):
                raise ValueError(f"{value!r} is not a zone like Europe/Paris or +01:00") from None
        return value

    @field_validator("time_format")
    @classmethod
    def _readable_format(cls, value: str | None) -> str | None:
        if value is None:
            return None
        codes = re.findall("%(.)", value)
        if "Z" in codes:
            raise ValueError(
                "strptime drops the zone that %Z matches; write its name out in the format, and "
                "give --timezone"
            )
        if ("I" in codes) != ("p" in codes):
            raise ValueError("%I and %p go together; for hours from 0 to 23 use %H")
        try:
            datetime.strptime(_EXAMPLE_TIME.strftime(value), value)
        except (ValueError, re.error) as error:
            raise ValueError(f"{value!r} is not a format that strptime reads: {error}") from None
        if not set(codes) - {"%"}:
            raise ValueError(
                f"{value!r} has none of strptime's codes; write it like '%Y-%m-%d %H:%M'"
            )
        return value

    @property
    def merges(self) -> bool:
        """Whether several rows may become one."""
        return self.every is not None or self.duplicates in ("first", "mean")

    @model_validator(mode="after")
    def _options_agree(self) -> Self:
        for name in ("every", "duplicates", "epoch", "time_format"):
            if getattr(self, name) is not None and self.key is None:
                raise ValueError(f"{flag(name)} works on keys; name the key column with --key")
        if self.time_format is not None and self.epoch is not None:
            raise ValueError("--time-format and --epoch both say how to read the key; give one")
        if self.table is not None and self.query is not None:
            raise ValueError("--table and --query both say which rows to read; give one")
        if self.align is not None and self.every is None:
            raise ValueError("--align places the points of --every; give that too, such as 1h")
        if self.every is not None:
            parse_span(self.every, "--every")
        return self


def _several(value: Any) -> Iterable[Any]:
    """Return a collection as it is, and anything else as a list of one."""
    return value if isinstance(value, Iterable) and not isinstance(value, str | bytes) else [value]


class Extent(NamedTuple):
    """The length of a window or a step: in microseconds if it is `timed`, and else a count."""

    size: int
    timed: bool


def parse_window(text: str) -> Extent:
    return parse_span(text, "--window")


def parse_span(text: str, option: str) -> Extent:
    """Read a positive count such as `500`, or a duration such as `1h`."""
    text = str(text).strip()
    timed = not re.fullmatch(r"[0-9]{1,19}", text)
    size = microseconds(text) if timed else Fraction(text)
    if size.denominator != 1 or not 0 < size <= MAX_ROWS:
        raise OptionError(
            f"{option} {text!r} is neither a positive whole number nor a duration "
            "such as 250ms, 10s, 5min, 1h or 1d"
        )
    return Extent(int(size), timed)
