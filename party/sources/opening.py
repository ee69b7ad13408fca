"""Finds the reader for whatever a user names, by its first bytes and not by its file name."""

import os
import re
import stat
import sys
from functools import partial
from typing import Any

from party.source_options import Format, SourceOptions
from party.sources.files.lines import detect_encoding
from party.sources.files.streams import File, Origin, Pipe, reading, unpacked
from party.sources.formats.columnar import ArrowTable, ParquetTable
from party.sources.formats.delimited import DelimitedTable
from party.sources.formats.frames import open_frame
from party.sources.formats.jsonl import NOT_DATA, JsonLinesTable, open_json_array
from party.sources.formats.matrices import open_array
from party.sources.formats.packed import open_npy, open_wav
from party.sources.formats.parts import PartsTable, list_parts
from party.sources.formats.workbook import open_workbook
from party.sources.table import Table
from protocol.errors import OptionError, SourceError

_MAGIC: dict[bytes, Format] = {
    rb"PAR1\x15": "parquet",
    rb"ARROW1|\xff\xff\xff\xff": "arrow",
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": "xlsx",
    rb"\x93NUMPY": "npy",
    rb"(?:RIFF|RF64)....WAVE": "wav",
}
_LAYOUT = {"header", "skip", "footer", "empty_rows"}
_FILE_OPTIONS = {*_LAYOUT, "sheet", "encoding", "separator"}
_OPTIONS_OF = {
    "csv": {*_LAYOUT, "encoding", "separator"},
    "xlsx": {*_LAYOUT, "sheet"},
    "jsonl": {"encoding", "footer"},
}


def open_table(source: Any, options: SourceOptions) -> Table:
    if isinstance(source, str | os.PathLike):
        spec = os.path.expanduser(os.fsdecode(source))
        if spec == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise SourceError(
                    "nothing is piped to standard input; pipe a table, or name a file"
                )
            stream = getattr(sys.stdin, "buffer", sys.stdin)
            return open_origin(Pipe(stream, "standard input"), options)
        if paths := list_parts(spec):
            return PartsTable(spec, paths, partial(open_file, options=options))
        return open_file(spec, options)
    if isinstance(source, list | tuple) and source and all(map(_is_path, source)):
        paths = [os.fsdecode(path) for path in source]
        return PartsTable("the list of files", paths, partial(open_file, options=options))
    if hasattr(source, "read") and not hasattr(source, "__len__"):
        return open_origin(Pipe(source, "the stream"), options)
    if isinstance(source, bytes | bytearray):
        raise SourceError("a source cannot be bytes; give its path, or wrap them in io.BytesIO")
    _refuse_unused(options, "a table in memory", set())
    return open_frame(source) or open_array(source)


def _is_path(item: object) -> bool:
    return isinstance(item, os.PathLike) or (isinstance(item, str) and os.path.isfile(item))


def is_pipe(path: str) -> bool:
    try:
        mode = os.stat(path).st_mode
    except (OSError, ValueError):
        return False
    return stat.S_ISFIFO(mode) or stat.S_ISCHR(mode) or stat.S_ISSOCK(mode)


def is_plain_text(path: str) -> bool:
    """Whether the file is lines that can be appended to."""
    origin, options = unpacked(File(path)), SourceOptions.build()
    start = origin.start()
    kind = detect_format(start, options)
    lines = kind == "csv" or (kind == "jsonl" and not _first_line(start, options).startswith("["))
    return lines and not origin.compression


def open_file(path: str, options: SourceOptions) -> Table:
    if not os.path.exists(path):
        remedy = "download it first" if "://" in path else "check the path"
        raise SourceError(f"the file {path} does not exist; {remedy}")
    if not is_pipe(path):
        return open_origin(File(path), options)
    with reading(path):
        return open_origin(Pipe(open(path, "rb"), path), options)


def open_origin(origin: Origin, options: SourceOptions) -> Table:
    origin = unpacked(origin)
    start = origin.start()
    kind = options.format or detect_format(start, options)
    _refuse_unused(options, f"{origin.label}, which is {kind}", _OPTIONS_OF.get(kind, set()))
    table: Table
    if kind == "csv":
        table = DelimitedTable(origin, options)
    elif kind == "jsonl":
        whole = _first_line(start, options).startswith("[")
        table = open_json_array(origin, options) if whole else JsonLinesTable(origin, options)
    elif kind == "xlsx":
        table = open_workbook(origin, options)
    else:
        readers = {"parquet": ParquetTable, "arrow": ArrowTable, "npy": open_npy, "wav": open_wav}
        table = readers[kind](origin)
    if origin.compression:
        table.details["compression"] = origin.compression
    return table


def detect_format(start: bytes, options: SourceOptions) -> Format:
    for magic, kind in _MAGIC.items():
        if re.match(magic, start, re.DOTALL):
            return kind
    return "jsonl" if re.match(r'\{\s*("|\}|$)|\[\s*(\{|$)', _first_line(start, options)) else "csv"


def _first_line(start: bytes, options: SourceOptions) -> str:
    text = start[:4096].decode(detect_encoding(start, options.encoding) or "utf-8", "ignore")
    lines = (line.strip("\ufeff \t") for line in text.splitlines())
    return next((line for line in lines if line and not line.startswith(NOT_DATA)), "")


def _refuse_unused(options: SourceOptions, what: str, used: set[str]) -> None:
    for name in sorted(_FILE_OPTIONS - used):
        if getattr(options, name) is not None:
            raise OptionError(f"--{name.replace('_', '-')} does not apply to {what}; leave it out")
