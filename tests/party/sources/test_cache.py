import io
import os
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from party.source_options import SourceOptions
from party.sources import cache, open_source
from protocol.errors import SourceError
from tests.party.sources.reading import gathered

TEXT = "k,x\n1,1.5\n2,-999\n3,2.5\n"


@pytest.fixture
def parses(monkeypatch):
    calls = []
    monkeypatch.setattr(cache, "open_source", lambda *args: calls.append(1) or open_source(*args))
    return calls


def cached(spec, folder, **options):
    return cache.CachedSource(str(spec), SourceOptions.build(**options), folder / "cache")


def test_an_unchanged_file_is_parsed_once_across_threads_and_restarts(write, tmp_path, parses):
    first = cached(path := write(TEXT), tmp_path, key="k")
    with ThreadPoolExecutor(4) as pool:
        tokens = set(pool.map(lambda _: first.snapshot()[1], range(8)))
    source, token = cached(path, tmp_path, key="k").snapshot()
    assert (tokens, len(parses)) == ({token}, 1)
    rows = gathered(source)
    assert (rows.keys, rows.column("x")) == ([1, 2, 3], [1.5, -999, 2.5])
    assert "--missing -999" in rows.warnings
    assert cached(path, tmp_path).current().columns == ("k", "x")


def test_a_change_is_seen_even_if_the_clock_has_not_ticked(write, tmp_path, monkeypatch):
    source = cached(path := write(TEXT), tmp_path)
    stamp = cache.stamp_of(str(path))
    monkeypatch.setattr(cache, "stamp_of", lambda spec: stamp)
    monkeypatch.setattr(cache, "is_settled", lambda stamp: False)
    before, token = source.snapshot()
    write(TEXT.replace("1.5", "7.5"))
    assert gathered(source.current()).column("x")[0] == 7.5
    assert source.snapshot()[1] != token
    assert gathered(before).column("x")[0] == 1.5
    assert len(list((tmp_path / "cache").iterdir())) == 1


def test_a_restored_modification_time_hides_nothing(write, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "TICK_NANOSECONDS", -(10**9))
    source, status = cached(path := write(TEXT), tmp_path), os.stat(path)
    source.current()
    while os.stat(path).st_ctime_ns == status.st_ctime_ns:
        write(TEXT.replace("1.5", "7.5"))
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert gathered(source.current()).column("x")[0] == 7.5
    path.unlink()
    with pytest.raises(SourceError):
        source.current()


def test_a_damaged_or_unwritable_cache_costs_only_a_parse(write, tmp_path):
    cached(path := write(TEXT), tmp_path).current()
    (saved,) = (tmp_path / "cache").iterdir()
    saved.write_bytes(saved.read_bytes()[8:])
    assert gathered(cached(path, tmp_path).current()).column("k") == [1, 2, 3]
    assert gathered(cached(path, path).current()).column("k") == [1, 2, 3]


def test_standard_input_and_synthetic_sources(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO(TEXT))
    piped = cached("-", tmp_path)
    assert [gathered(piped.current()).column("k") for _ in range(2)] == [[1, 2, 3]] * 2
    assert cached("synthetic:gaussian", tmp_path).current().endless
