"""Which files of a folder or a glob are the parts of one table."""

import glob
import os
import re
from collections.abc import Sequence
from typing import NamedTuple

from party.sources.base import NoRowsError

# A file of data may be compressed, or be numbered by a program that rotates logs.
DATA_FILE = re.compile(
    r".*\.(?P<kind>csv|tsv|parquet|pq|jsonl|ndjson|arrow|feather|npy)"
    r"(?:\.(?:gz|gzip|bz2|xz|zst|zstd|zip|txt|\d{2,4}))?",
    re.IGNORECASE,
)
# What editors, spreadsheets and downloads leave beside a file: a.csv~, a.csv.bak, #a.csv#, ~$a.xlsx
_LEFTOVER = re.compile(
    r".*(?:~|\.(?:bak|backup|old|orig|save|swp|tmp|temp|part|crdownload)\d*)|#.*#|~\$.*",
    re.IGNORECASE,
)
# What marks a file as a copy, if the same name without it is there too: "a - Copy.csv", a_old.csv
_COPY_MARK = re.compile(
    r"^copy of |(?: - |[ ._-])\(?(?:copy|backup|bak|old|orig)(?: \(?\d+)?\)?(?=\.)", re.IGNORECASE
)
_BACKUP_FOLDERS = ("backup", "backups", "bak")


class Listing(NamedTuple):
    # In natural order, with part-2 before part-10.
    parts: list[str]
    # Files that were passed over because they are named as copies of parts.
    copies: list[str]


def list_parts(spec: str) -> list[str] | None:
    """Return the parts of a folder or a glob, or None if `spec` is neither."""
    listing = list_files(spec)
    return listing.parts if listing else None


def list_files(spec: str) -> Listing | None:
    """As `list_parts`, but also return the copies that were passed over."""
    if os.path.isdir(spec):
        files = _without_leftovers(_files_in_folder(spec))
        files = [path for path in files if DATA_FILE.fullmatch(path)] or files
    elif not os.path.exists(spec) and re.search(r"[*?[]", spec):
        matches = glob.glob(spec, recursive=True)
        files = _without_leftovers([path for path in matches if os.path.isfile(path)])
    else:
        return None
    if not files:
        raise NoRowsError(f"there are no files in {spec}; check the path")
    present = set(files)
    copies = {path for path in files if _original_of(path) in present}
    return Listing(sorted(present - copies, key=_natural_order), sorted(copies))


def _files_in_folder(folder: str) -> list[str]:
    files = []
    for path in glob.glob(os.path.join(glob.escape(folder), "**"), recursive=True):
        # Spark and its kin keep markers and work in progress under names like _SUCCESS.
        is_hidden = f"{os.sep}_" in os.sep + os.path.relpath(path, folder)
        if os.path.isfile(path) and not is_hidden:
            files.append(path)
    return files


def _without_leftovers(files: Sequence[str]) -> list[str]:
    """Drop backups and temporary files, unless there is nothing else, as under `*.bak`."""
    return [path for path in files if not _LEFTOVER.fullmatch(os.path.basename(path))] or [*files]


def _original_of(path: str) -> str | None:
    """Return the file that this one is a copy of, going by its name or its folder's."""
    folder, name = os.path.split(path)
    if os.path.basename(folder).lower() in _BACKUP_FOLDERS:
        return os.path.join(os.path.dirname(folder), name)
    original = _COPY_MARK.sub("", name)
    return None if original == name else os.path.join(folder, original)


def _natural_order(path: str) -> tuple[list[int | str], str]:
    runs = re.split("([0-9]+)", path)
    return [int(run) if place % 2 else run for place, run in enumerate(runs)], path
