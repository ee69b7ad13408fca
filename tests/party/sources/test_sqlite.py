import gzip
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import corrwire
from party.source_options import SourceOptions
from party.sources.databases import sqlite
from party.sources.databases.base import DatabaseDownError
from party.sources.description import describe_source
from party.sources.window import WindowSource
from protocol.errors import OptionError, SourceError
from protocol.wire.rows import Window
from tests.party.sources.reading import gathered, opened, read

HOUR = 3600 * 10**6
START = datetime(2024, 3, 20, tzinfo=UTC)


def database(path, table, rows, *statements):
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute(f"create table {table}")
        name, places = table.rpartition("(")[0], ",".join("?" * len(rows[0]))
        connection.executemany(f"insert into {name} values ({places})", rows)
        for statement in statements:
            connection.execute(statement)
    return path


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a #1?.db"


def test_a_database_gives_the_exact_correlation_of_its_rows(path):
    x, noise = np.random.default_rng(0).standard_normal((2, 200))
    database(path, "t(id, x)", list(enumerate(x.tolist()))[::-1])
    message = corrwire.encode(path, key="id", bytes=400)
    result = corrwire.estimate({"id": np.arange(200), "y": x + noise}, message, key="id")
    assert result.correlation[0][0] == pytest.approx(np.corrcoef(x, x + noise)[0, 1], abs=1e-3)


def test_cells_of_any_type_are_read_and_a_word_is_refused(path, monkeypatch):
    monkeypatch.setattr(sqlite, "_TYPED_ROWS", 2)
    rows = [(1, 1, "1.5"), (2, 2, "unavailable"), (3, 2.125, 1.234), ("4", "7.5", None), (5, "", 2)]
    found = read(database(path, "t(id, a, b)", rows), key="id")
    assert found.keys == [1, 2, 3, 4, 5]
    np.testing.assert_array_equal(found.column("a"), [1, 2, 2.125, 7.5, np.nan])
    np.testing.assert_array_equal(found.column("b"), [1.5, np.nan, 1.234, np.nan, 2])
    # The key that is text sorts after every number.
    assert sorted(read(path, key="id", from_=3, to=5).keys) == [3, 4]
    with pytest.raises(SourceError, match=r"column 'a'.*'ERROR'"):
        read(path, key="id", query="select id, a from t union all select 6, 'ERROR'")


def test_a_table_is_chosen_by_any_name(path):
    odd = 'a"; drop table t; --'
    database(path, '"a""; drop table t; --"(id, "x ""y""")', [(1, 2), (2, 3)])
    assert read(path, key="id").column('x "y"') == [2, 3]
    database(path, "Other(id, z)", [(1, 5)])
    assert read(path, key="id", table=odd).keys == [1, 2]
    assert read(path, key="id", table="other").column("z") == [5]
    for table in (None, "third"):
        with pytest.raises(SourceError, match="--table: 'Other', 'a"):
            read(path, key="id", table=table)


def test_rows_need_a_key_or_an_order(path):
    database(path, "t(id, x)", [(2, 20), (1, 10), (3, 30)])
    unordered = "select x, rank() over (order by id) from t -- order by id"
    for query in (None, unordered):
        with pytest.raises(OptionError, match=r"no order of its own.*--key"):
            read(path, query=query)
    with pytest.raises(OptionError, match="no row is the first"):
        read(path, key="id", duplicates="first")
    assert read(path, query="select x from t order by id desc;").column("x") == [30, 20, 10]
    assert gathered(WindowSource(opened(path, key="id"), Window(0, 2))).keys == [1, 2]
    assert describe_source(str(path), SourceOptions())["rows"] == 3


def test_a_query_cannot_write(path):
    before = database(path, "t(id, x)", [(1, 10)]).read_bytes()
    for query in ("delete from t returning *", "select 1); delete from t; --"):
        with pytest.raises(SourceError, match="cannot read the SQLite database"):
            read(path, key="id", query=query)
    assert path.read_bytes() == before


SPELLINGS = {
    "seconds": (datetime.timestamp, {"epoch": "s"}),
    "nanoseconds": (lambda time: int(time.timestamp()) * 10**9, {"epoch": "ns"}),
    "offsets": (lambda time: f"{time + timedelta(hours=13):%Y-%m-%dT%H:%M}+13:00", {}),
    "local": (lambda time: f"{time - timedelta(hours=9):%Y-%m-%d %H:%M}", {"timezone": "-09:00"}),
    "unsorted text": (lambda time: f"{time:%d.%m.%Y %H:%M}", {}),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("every", [{}, {"every": "1h"}, {"every": "1d", "align": "end"}])
def test_a_window_has_the_same_rows_as_a_whole_read(path, spelling, every):
    spell, options = SPELLINGS[spelling]
    rows = [(spell(START + timedelta(minutes=40 * row)), row) for row in range(400)]
    source = opened(database(path, "t(time, x)", rows), key="time", **options, **every)
    whole = gathered(source)
    window = Window(whole.keys[len(whole.keys) // 2] // (48 * HOUR), 48 * HOUR, timed=True)
    inside = [window.start <= key < window.stop for key in whole.keys]
    for part in (WindowSource(source, window), source.within(window.start, window.stop)):
        found = gathered(part)
        assert found.keys == np.array(whole.keys)[inside].tolist()
        assert found.values.tolist() == whole.values[inside].tolist()
        assert "incomplete" not in found.warnings


@pytest.mark.parametrize("spelling", ["seconds", "offsets"])
def test_a_range_is_found_by_the_index(path, spelling, monkeypatch):
    spell, options = SPELLINGS[spelling]
    rows = [(spell(START + timedelta(hours=row)), row) for row in range(20_000)]
    database(path, "t(time, x)", rows, "create index by_time on t(time)")
    source, connect, steps = opened(path, key="time", **options), sqlite3.connect, []

    def counting(*arguments, **keywords):
        connection = connect(*arguments, **keywords)
        connection.set_progress_handler(lambda: steps.append(1), 100)
        return connection

    monkeypatch.setattr(sqlite3, "connect", counting)
    day = Window(int(START.timestamp()) // 86400 + 400, 24 * HOUR, timed=True)
    assert len(gathered(WindowSource(source, day)).keys) == 24
    assert len(source.within(None, day.stop).last_keys(9)) == 9
    # To read the whole table would take several steps a row.
    assert 100 * len(steps) < len(rows)


def test_a_range_allows_for_each_row_s_own_zone(path):
    rows = [("2024-01-01 06:00", "UTC", 1), ("2024-01-02 03:00", "Asia/Tokyo", 2)]
    database(path, "t(time, zone, x)", [*rows, ("2024-01-02 04:00", "UTC", 3)])
    assert read(path, key="time,zone", to="2024-01-02").column("x") == [1, 2]


def test_a_locked_database_says_so(path, monkeypatch):
    monkeypatch.setattr(sqlite, "_LOCK_WAIT_SECONDS", 0)
    with closing(sqlite3.connect(database(path, "t(id, x)", [(1, 10)]))) as writer:
        writer.execute("begin exclusive")
        with pytest.raises(DatabaseDownError, match="locked"):
            read(path, key="id")


def test_a_packed_copy_is_read_and_a_cut_one_is_refused(path, write):
    content = database(path, "t(id, x)", [(row, row) for row in range(2000)]).read_bytes()
    assert len(read(write(gzip.compress(content)), key="id").keys) == 2000
    with pytest.raises(SourceError, match="cannot read the SQLite database"):
        read(write(content[:-5000]), key="id")
    with pytest.raises(OptionError, match="--table does not apply"):
        read(write("x\n1\n2\n"), table="t")
