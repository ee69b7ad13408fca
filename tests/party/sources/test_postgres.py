import sys
import traceback

import numpy as np
import pytest

from party.sources.databases.base import DatabaseDownError
from party.sources.window import WindowSource
from protocol.errors import MessageError, SourceError
from protocol.wire.rows import Window
from tests.corrwire.terminal import piped
from tests.party.sources.reading import gathered, opened, read
from tests.postgres import PASSWORD

DAY = 86_400 * 10**6
HOURS = """
    create table hours as select time, time at time zone 'America/Denver' as local,
        extract(epoch from time) as seconds, hour as x
    from generate_series(0, 239) hour,
        lateral (select timestamptz '2024-01-01 00:00Z' + hour * interval '1h' as time) times
    order by md5(hour::text)"""


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://user:hidden@word@127.0.0.1:1/db",
        "postgresql://user:hidden/word@127.0.0.1:1/db",
        "postgresql://user:hidden@127.0.0.1:1/db",
        "postgresql://127.0.0.1:1/db?password=hidden",
        "postgresql+psycopg://user:hidden@127.0.0.1:1/db",
        "mysql://user:hid?den@127.0.0.1:1/db",
    ],
)
def test_a_url_that_cannot_be_read_is_shown_without_its_password(url, monkeypatch):
    monkeypatch.setitem(sys.modules, "adbc_driver_postgresql", None)
    with pytest.raises(SourceError, match=r"%40|corrwire\[sql\]|PostgreSQL") as caught:
        read(url, key="time")
    assert "hid" not in str(caught.value)


def test_a_url_in_the_wrong_place_is_shown_without_its_password():
    url = "postgresql://user:hidden@127.0.0.1:1/db"
    assert "(postgresql://...)" in piped("describe", "a.csv", url).stderr
    with pytest.raises(MessageError, match=r"message postgresql://\.\.\.:"):
        piped("estimate", "message.bin", url)


@pytest.mark.long
def test_each_type_is_read_as_its_value(postgres):
    postgres.run("""
        create schema "Far away"; create type mood as enum ('good', 'bad');
        create table "Far away"."a""b" (id numeric, "T °C" numeric(9, 3), cost money, small real,
            count smallint, state text, mood mood, tag uuid, extra jsonb, place point);
        insert into "Far away"."a""b" values
            (9007199254740993, 1.234, 2.5, 0.5, 7, '1.5', 'good', gen_random_uuid(), '{}', '1,2'),
            (9007199254740994, 'NaN', null, null, null, 'unknown', 'bad', null, null, null)""")
    found = read(postgres.url, key="id")
    assert found.keys == [9007199254740993, 9007199254740994]
    assert found.columns == ("T °C", "cost", "small", "count", "state")
    np.testing.assert_array_equal(found.values, [[1.234, 2.5, 0.5, 7, 1.5], [np.nan] * 5])
    chosen = read(postgres.url, table='Far away.a"b', key="id", where=["mood=good", "T °C>1.2"])
    assert chosen.keys == found.keys[:1]
    assert read(postgres.url, key="id", from_=9007199254740994).keys == found.keys[1:]


@pytest.mark.long
@pytest.mark.parametrize(
    "options",
    [
        {"key": "time"},
        {"key": "local", "timezone": "America/Denver"},
        {"key": "seconds", "epoch": "s"},
    ],
)
def test_only_the_rows_of_a_range_are_fetched(postgres, options):
    postgres.run(HOURS)
    # The first and last days cannot be computed, so a query that reads them fails.
    query = "select time, local, seconds, x + 0 / (x / 24 % 9) as x from hours"
    source = opened(postgres.url, query=query, columns="x", **options)
    found = gathered(WindowSource(source, Window(19723 + 4, DAY, timed=True)))
    assert sorted(found.column("x")) == list(range(96, 120))
    assert found.keys == [19723 * DAY + int(x) * DAY // 24 for x in found.column("x")]
    with pytest.raises(SourceError, match="division by zero"):
        gathered(source)


@pytest.mark.long
def test_a_query_gives_its_order_and_cannot_write(postgres):
    postgres.run(f"{HOURS}; create sequence counter")
    assert read(postgres.url, query="select x from hours order by time").column("x") == [
        *range(240)
    ]
    with pytest.raises(SourceError, match="read-only transaction"):
        read(postgres.url, query="select nextval('counter') as x order by 1")
    with pytest.raises(SourceError, match='column "y" does not exist'):
        read(postgres.url, query="select y from hours order by 1")


@pytest.mark.long
def test_a_password_may_come_from_libpq_and_is_never_shown(postgres, monkeypatch, tmp_path):
    postgres.run(HOURS)
    bare = postgres.url.replace(f":{PASSWORD}", "")
    wrong = [postgres.url.replace(PASSWORD, text) for text in ("hidden", "hidden%zz", "hidden one")]
    for url in [*wrong, f"{bare}?password=a&hidden", f"{bare}?password=hidden"]:
        with pytest.raises(SourceError) as caught:
            read(url, key="time")
        assert not isinstance(caught.value, DatabaseDownError)
        assert "hidden" not in "".join(traceback.format_exception(caught.value))
    with monkeypatch.context() as patch:
        patch.setenv("PGPASSWORD", PASSWORD)
        assert len(read(bare, key="time").keys) == 240
    password_file = tmp_path / "pgpass"
    password_file.write_text(f"127.0.0.1:*:*:*:{PASSWORD}\n")
    password_file.chmod(0o600)
    monkeypatch.setenv("PGPASSFILE", str(password_file))
    assert len(read(bare, key="time").keys) == 240


@pytest.mark.long
def test_a_read_that_is_locked_out_or_cut_off_fails_and_works_again(postgres):
    postgres.run("create table t as select id, 1.5::float8 x from generate_series(1, 1500000) id")
    source = opened(postgres.url, key="id")
    with postgres.cursor() as writer:
        writer.executescript("begin; lock table t")
        with pytest.raises(DatabaseDownError, match="lock timeout"):
            gathered(source)
    chunks = source.chunks()
    next(chunks)
    postgres.run("""select pg_terminate_backend(pid) from pg_stat_activity
        where query like 'COPY%' and pid != pg_backend_pid()""")
    with pytest.raises(DatabaseDownError):
        list(chunks)
    assert source.count_rows() == 1_500_000
