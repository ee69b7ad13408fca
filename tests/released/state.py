"""Unpacks the state folders that version 0.2.0 wrote. `make_state.py` shows what is in them."""

import sqlite3
import tarfile
from contextlib import closing
from pathlib import Path

STORES = Path(__file__).parents[1] / "services" / "stores"


def unpack(name, folder):
    """Unpack an archive as if it had been written in `folder`.

    A state names its source by its absolute path, so that path is all that is changed.
    """
    with tarfile.open(STORES / f"folders-2-{name}.tar.gz") as archive:
        archive.extractall(folder, filter="data")
    paths = (folder / "written-in").read_text(), str(folder)
    updates = {
        "rows*.sqlite": "UPDATE kept SET data = CAST(replace(data, ?, ?) AS BLOB) "
        "WHERE name = 'totals'",
        "alice.sqlite3": "UPDATE progress SET source = replace(source, ?, ?)",
    }
    for pattern, update in updates.items():
        for path in folder.rglob(pattern):
            with closing(sqlite3.connect(path)) as database, database:
                database.execute("PRAGMA synchronous = OFF")
                database.execute(update, paths)
