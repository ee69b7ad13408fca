import time
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from party.following import migrations
from party.following.incidents import Incidents
from party.following.migrations import open_spool
from party.sources.base import Chunk
from party.sources.clock import Clock
from tests.released.state import unpack

TIMED = SimpleNamespace(columns=("x",), key_kind="time", alignment=None, clock=Clock())


@pytest.fixture
def spool(tmp_path):
    with closing(open_spool(tmp_path / "rows.sqlite", Incidents("", None))) as spool:
        yield spool


def single_rows(keys):
    return [Chunk(np.full((1, 1), float(key)), np.array([key])) for key in keys]


def test_a_slow_logger_leaves_a_segment_an_hour(spool, monkeypatch):
    for hour in range(3):
        monkeypatch.setattr(time, "time", lambda hour=hour: 3600.0 * hour)
        spool.append(
            single_rows(range(100 * hour, 100 * hour + 100)), spool.checkpoint, source=TIMED
        )
    assert spool.segments(0, 300, False) == [0, 100, 200]
    assert spool.read(100).keys.tolist() == list(range(100, 200))


def add_segments(spool, spans):
    """As version 0.1.0 left them: unjoined."""
    with spool._database.writing() as db:
        for start, (low, high) in spans:
            row = (2 * start, 2 * start + 2, low, high, np.array([low, high]).tobytes(), bytes(16))
            db.execute("INSERT INTO segments VALUES (?, ?, ?, ?, 0, ?, ?)", row)
    spool.update(columns=["x"])


def test_segments_of_any_span_are_found(spool):
    rng = np.random.default_rng(0)
    lows = rng.integers(-(10**6), 10**6, 300)
    highs = lows + (10 ** rng.uniform(-1, 7, 300)).astype(int)
    add_segments(spool, enumerate(zip(lows.tolist(), highs.tolist(), strict=True)))
    keys = np.concatenate([lows, highs])
    for start in [*rng.integers(-(10**6), 10**6, 30).tolist(), *keys[::40].tolist()]:
        wanted = np.flatnonzero((highs >= start) & (lows < start + 1000))
        assert spool.segments(start, start + 1000, True) == (2 * wanted).tolist()
        assert spool.first_key(start) == keys[keys >= start].min()


def test_the_work_for_a_window_does_not_grow_with_the_segments(spool):
    def steps(middle):
        count = []
        with spool._database.reading() as db:
            db.set_progress_handler(lambda: count.append(1), 1)
            for first in (0, middle):
                spool.segments(first, first + 20, True), spool.segments(first, first + 20, False)
                spool.first_key(first)
            spool.discard_older_than(1e12)
            db.set_progress_handler(None, 1)
        return len(count)

    add_segments(spool, ((n, (2 * n, 2 * n + 1)) for n in range(100)))
    few = steps(100)
    add_segments(spool, ((n, (2 * n, 2 * n + 1)) for n in range(100, 10_000)))
    assert steps(10_000) < 1.1 * few


def test_a_migration_that_is_interrupted_leaves_the_old_spool_whole(tmp_path, monkeypatch):
    def interrupted(*arguments):
        raise KeyboardInterrupt

    unpack("upgraded", tmp_path)
    path = tmp_path / "bob" / "bob-rows" / "rows.sqlite"
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(migrations, "_checkpoint_3", interrupted)
        open_spool(path, Incidents("", None))
    with closing(open_spool(path, Incidents("", None))) as spool:
        assert (spool.totals.rows, spool.checkpoint.rows_read) == (280, 280)
