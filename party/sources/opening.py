"""Finds the reader for whatever a user names, by its first bytes and not by its file name."""

import glob
import os
import re
import sys
from dataclasses import replace
from functools import partial
from typing import Any

from party.source_options import Format, SourceOptions
from party.sources.base import Side, Source
from party.sources.cells.text import is_number
from party.sources.clock import Clock
from party.sources.databases import sqlite
from party.sources.databases.postgres import PostgresDatabase
from party.sources.databases.table import DatabaseTable
from party.sources.databases.urls import is_postgres, scheme_of, unread_url
from party.sources.files.folders import Listing, list_files
from party.sources.files.lines import detect_encoding
from party.sources.files.streams import File, Origin, PipeOrigin, is_pipe, reading, unpacked
from party.sources.formats import netcdf
from party.sources.formats.columnar import ArrowTable, ParquetTable
from party.sources.formats.delimited import DelimitedTable
from party.sources.formats.frames import open_frame
from party.sources.formats.jsonl import COMMENT_MARKS, JsonLinesTable, open_json_array
from party.sources.formats.matrices import Matrix, open_array
from party.sources.formats.packed import open_npy, open_wav
from party.sources.formats.parts import PartsTable
from party.sources.formats.unread import unread_format
from party.sources.formats.workbook import open_workbook
from party.sources.formats.xarrays import xarray_dataset
from party.sources.rows.dask_source import is_dask, open_dask
from party.sources.rows.database_source import open_database_source
from party.sources.rows.matrix_source import MatrixSource
from party.sources.rows.picks import cut_table
from party.sources.rows.plan import make_plan
from party.sources.rows.table_source import TableSource
from party.sources.table import Table
from party.state import is_state_file
from protocol.errors import OptionError, SourceError
from protocol.limits import MAX_COLUMNS
from protocol.options import flag

_MAGIC: dict[bytes, Format] = {
    rb"PAR1\x15": "parquet",
    rb"ARROW1|\xff\xff\xff\xff": "arrow",
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": "xlsx",
    rb"\x93NUMPY": "npy",
    rb"(?:RIFF|RF64)....WAVE": "wav",
    sqlite.MAGIC: "sqlite",
    netcdf.MAGIC: "netcdf",
}
_JSON_START = re.compile(r'\{\s*("|\}|$)|\[\s*(\{|$)')
_LAYOUT_OPTIONS = {"header", "skip", "footer", "empty_rows"}
# The options that apply only to some formats.
_OPTIONS_OF = {
    "csv": {*_LAYOUT_OPTIONS, "encoding", "separator"},
    "xlsx": {*_LAYOUT_OPTIONS, "sheet"},
    "jsonl": {"encoding", "footer"},
    "sqlite": {"table", "query"},
}


def open_source(
    source: object, options: SourceOptions, side: Side, *, any_order: bool = False
) -> Source:
    """Open anything that docs/data-sources.md lists.

    Rows with neither a key nor an order cannot be matched, and are refused unless `any_order`.
    """
    if isinstance(source, Source):
        return source
    if is_synthetic(source):
        return _open_synthetic(str(source), options, side)
    if is_dask(source):
        return open_dask(source, options)
    table = _open_table(source, options)
    if side == "alice" and not options.columns:
        # Looking at each column of a table that lies on its side would take far longer.
        typed = sum(is_number(table.type_of(name)) for name in table.names.all)
        check_columns(max(typed, table.info.number_columns), spare=MAX_COLUMNS // 8)
    if isinstance(table, Matrix) and not (options.key or options.where or options.missing):
        return MatrixSource(table, options)
    for part in table.parts():
        if isinstance(part, DatabaseTable) and not (options.key or any_order):
            part.require_order()
    if isinstance(table, DatabaseTable):
        return open_database_source(table, make_plan(table, options))
    return TableSource(table, make_plan(table, options))


def is_synthetic(source: object) -> bool:
    return isinstance(source, str) and source.startswith("synthetic:")


def is_database(spec: str, options: SourceOptions) -> bool:
    """Whether the source is a live database: PostgreSQL, or an SQLite file that is not packed."""
    path = os.path.expanduser(spec)
    if is_postgres(spec):
        return True
    if os.path.isfile(path) and os.path.getsize(path):
        # A service's own state is SQLite too, and must not even be opened.
        return not is_state_file(path) and File(path).start().startswith(sqlite.MAGIC)
    # The file may be yet to come, and then the options must tell.
    is_other = spec == "-" or is_pipe(path) or os.path.isdir(path) or glob.has_magic(path)
    return not is_other and bool(options.table or options.query or options.format == "sqlite")


def check_columns(count: int, spare: int = 0) -> None:
    """Refuse more columns than a message holds. A `spare` few may turn out not to be used."""
    if count > MAX_COLUMNS + spare:
        raise SourceError(
            f"the source has {count:,} columns and a message holds at most "
            f"{MAX_COLUMNS:,}; choose some with --columns (an array must be rows by columns)"
        )


def is_plain_text(path: str) -> bool:
    """Whether the file is lines that can be appended to."""
    origin = unpacked(File(path))
    start = origin.start()
    kind = _detect_format(origin, None)
    is_lines = kind == "csv" or (kind == "jsonl" and not _is_json_array(start, None))
    return is_lines and not origin.compression


def open_origin(origin: Origin, options: SourceOptions) -> Table:
    """Open one stream of bytes, in whatever format and compression it has."""
    origin = unpacked(origin)
    kind = options.format or _detect_format(origin, options.encoding)
    _refuse_unused(options, f"{origin.label}, which is {kind}", _OPTIONS_OF.get(kind, set()))
    table = _open_format(kind, origin, options)
    if origin.compression:
        details = {**table.info.details, "compression": origin.compression}
        table.info = replace(table.info, details=details)
    return table


def _open_synthetic(spec: str, options: SourceOptions, side: Side) -> Source:
    # Its laws need SciPy, which is slow to import.
    from party.sources.synthetic import open_synthetic

    if given := options.model_dump(exclude_none=True, exclude={"rate"}):
        raise OptionError(f"{flag(min(given))} does not apply to a synthetic source; leave it out")
    source = open_synthetic(spec, side)
    source.info = replace(source.info, clock=Clock.of(options))
    return source


def _open_table(source: Any, options: SourceOptions) -> Table:
    if isinstance(source, str | os.PathLike):
        return _open_path(os.path.expanduser(os.fsdecode(source)), options)
    if isinstance(source, list | tuple) and source and all(map(_is_path, source)):
        files = Listing([os.fsdecode(path) for path in source], copies=[])
        return PartsTable("the list of files", files, partial(_open_file, options=options))
    if hasattr(source, "read") and not hasattr(source, "__len__"):
        return open_origin(PipeOrigin(source, "the stream"), options)
    if isinstance(source, bytes | bytearray):
        raise SourceError("a source cannot be bytes; give its path, or wrap them in io.BytesIO")
    _refuse_unused(options, "a table in memory", set())
    if dataset := xarray_dataset(source, options):
        return cut_table(dataset, options)
    return open_frame(source) or open_array(source)


def _is_path(item: object) -> bool:
    return isinstance(item, os.PathLike) or (isinstance(item, str) and os.path.isfile(item))


def _open_path(spec: str, options: SourceOptions) -> Table:
    if spec == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise SourceError("nothing is piped to standard input; pipe a table, or name a file")
        return open_origin(
            PipeOrigin(getattr(sys.stdin, "buffer", sys.stdin), "standard input"), options
        )
    if is_postgres(spec):
        _refuse_unused(options, "a database", _OPTIONS_OF["sqlite"])
        return DatabaseTable(PostgresDatabase(spec), options)
    if scheme_of(spec) and not os.path.exists(spec):
        raise unread_url(spec)
    if files := list_files(spec):
        return PartsTable(spec, files, partial(_open_file, options=options))
    return _open_file(spec, options)


def _open_file(path: str, options: SourceOptions) -> Table:
    if not os.path.exists(path):
        raise SourceError(f"the file {path} does not exist; check the path")
    if not is_pipe(path):
        return open_origin(File(path), options)
    with reading(path):
        return open_origin(PipeOrigin(open(path, "rb"), path), options)


def _open_format(kind: Format, origin: Origin, options: SourceOptions) -> Table:
    match kind:
        case "csv":
            return DelimitedTable(origin, options)
        case "jsonl" if _is_json_array(origin.start(), options.encoding):
            return open_json_array(origin, options)
        case "jsonl":
            return JsonLinesTable(origin, options)
        case "xlsx":
            return open_workbook(origin, options)
        case "parquet":
            return ParquetTable(origin)
        case "arrow":
            return ArrowTable(origin)
        case "npy":
            return open_npy(origin)
        case "wav":
            return open_wav(origin)
        case "netcdf":
            return cut_table(netcdf.NetcdfDataset(origin), options)
        case "sqlite":
            return DatabaseTable(sqlite.SqliteDatabase(origin), options)


def _detect_format(origin: Origin, encoding: str | None) -> Format:
    start = origin.start()
    for magic, kind in _MAGIC.items():
        if re.match(magic, start, re.DOTALL):
            return kind
    if unread := unread_format(start, _first_text(start, encoding)):
        raise unread.error(origin.label)
    return "jsonl" if _JSON_START.match(_first_line(start, encoding)) else "csv"


def _is_json_array(start: bytes, encoding: str | None) -> bool:
    return _first_line(start, encoding).startswith("[")


def _first_text(start: bytes, encoding: str | None) -> str:
    return start[:4096].decode(detect_encoding(start, encoding) or "utf-8", "ignore")


def _first_line(start: bytes, encoding: str | None) -> str:
    """Return the first line that is neither blank nor a comment."""
    text = _first_text(start, encoding)
    lines = (line.strip("\ufeff \t") for line in text.splitlines())
    return next((line for line in lines if line and not line.startswith(COMMENT_MARKS)), "")


def _refuse_unused(options: SourceOptions, what: str, used: set[str]) -> None:
    for name in sorted(set().union(*_OPTIONS_OF.values()) - used):
        if getattr(options, name) is not None:
            raise OptionError(f"{flag(name)} does not apply to {what}; leave it out")
