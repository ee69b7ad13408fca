import os
import random
import sys
import time

import pytest

from party.following.feeds import pipe
from protocol.errors import MismatchError, OptionError, RowsPendingError, SourceError
from protocol.wire.rows import Window
from tests.party.following.logs import HEADER, MINUTE, lines
from tests.party.sources.reading import gathered
from tests.services.rig import eventually


@pytest.mark.long_after_first
@pytest.mark.parametrize(
    "data",
    [
        ("A log\n" + HEADER + "UTC,m\n" + lines(0, 60)).encode(),
        (HEADER + lines(0, 60)).replace("\n", "\r\n").encode("utf-16"),
        (HEADER + lines(0, 30) + HEADER + lines(30, 60)).encode(),
        b"".join(b'{"x": %d}\n' % n for n in range(60)),
    ],
    ids=["titled", "utf-16", "header again", "json"],
)
def test_bytes_may_arrive_in_any_pieces_between_restarts(log, data):
    rng, done = random.Random(0), 0
    assert log.taken() == []
    while done < len(data):
        with open(log.path, "ab") as file:
            done += file.write(data[done : done + rng.randint(1, len(data) // 25)])
        if rng.random() < 0.2:
            log.restart()
        assert log.taken() == list(range(log.follower.rows))
    assert log.follower.rows == 60


def test_windows_of_rows(log):
    log.restart(from_=2)
    for start in range(0, 30, 5):
        log.add(HEADER * (not start) + lines(start, start + 5))
        log.taken()
    follower = log.follower
    assert list(follower.complete_windows(8, False, 0)) == [Window(1, 8), Window(2, 8)]
    assert gathered(follower.window(Window(1, 8))).column("x") == list(range(10, 18))
    with pytest.raises(RowsPendingError):
        follower.window(Window(3, 8))
    follower.discard_before(Window(2, 8))
    assert list(follower.complete_windows(8, False, 1)) == [Window(2, 8)]
    follower.discard_before(Window(4, 8))
    assert list(follower.complete_windows(8, False, None)) == []
    with pytest.raises(MismatchError, match="discarded"):
        follower.window(Window(1, 8))
    with pytest.raises(OptionError, match="--key"):
        follower.window(Window(0, MINUTE, timed=True))


def test_windows_of_time(log):
    log.restart(key="t", every="20s")
    log.add(HEADER + lines(0, 10) + lines(24, 29))
    log.taken()
    assert [window.index for window in log.follower.complete_windows(MINUTE, True, None)] == [0, 1]
    log.add(lines(29, 31))
    log.taken()
    (window,) = log.follower.complete_windows(MINUTE, True, 1)
    assert window.index == 4
    assert gathered(log.follower.window(window)).column("x") == [24, 25.5, 27.5]
    log.follower.discard_older_than(-1)
    with pytest.raises(MismatchError, match="discarded"):
        log.follower.window(window)


def pipe_in(log, monkeypatch, text):
    """Restart on a new pipe that gives this text and closes, but is not read to its end."""
    reader, writer = os.pipe()
    with open(reader) as stdin, open(writer, "w") as feed:
        monkeypatch.setattr(sys, "stdin", stdin)
        log.restart("-")
        print(text, end="", file=feed, flush=True)
        taken = log.taken()
        assert not log.follower.ended
    return taken


@pytest.mark.parametrize(
    "second",
    [lines(10, 20)[5:], HEADER + lines(10, 20), HEADER + lines(0, 20), lines(4, 20)],
    ids=["goes on", "starts afresh", "repeats itself", "repeats its last lines"],
)
def test_a_pipe_that_starts_again(log, monkeypatch, second):
    assert pipe_in(log, monkeypatch, HEADER + lines(0, 10) + lines(10, 11)[:5]) == [*range(10)]
    assert pipe_in(log, monkeypatch, second.rstrip()) == list(range(19))
    assert (log.taken(), log.follower.ended) == (list(range(20)), True)


def test_a_pipe_that_repeats_only_its_start_is_held_back(log, monkeypatch):
    pipe_in(log, monkeypatch, HEADER + lines(0, 300))
    with pytest.raises(SourceError, match="began as it did before"):
        pipe_in(log, monkeypatch, HEADER + lines(0, 250) + lines(251, 320))


def test_a_failed_start_takes_nothing_from_a_pipe(log, monkeypatch):
    reader, writer = os.pipe()
    with open(reader) as stdin, open(writer, "w") as feed:
        monkeypatch.setattr(sys, "stdin", stdin)
        log.restart("-", columns="x")
        print(HEADER + lines(0, 10), end="", file=feed, flush=True)
        log.taken()
        print(lines(10, 20), end="", file=feed, flush=True)
        log.restart("-", columns="y")
        with pytest.raises(SourceError, match="'y'"):
            log.follower.start()
        log.restart("-", columns="x")
        assert log.taken() == list(range(20))


def test_a_pipe_is_read_without_the_calls_that_windows_lacks(log, monkeypatch):
    monkeypatch.setattr(pipe, "CAN_SELECT", False)
    monkeypatch.delattr(os, "O_NONBLOCK", raising=False)
    pipe_in(log, monkeypatch, HEADER + lines(0, 10))
    eventually(lambda: log.taken() == list(range(10)) and log.follower.ended)


def test_a_synthetic_stream_keeps_to_the_clock_across_a_restart(log, monkeypatch):
    for now, windows in ((100.0, 0), (102.6, 2), (105.0, 5)):
        monkeypatch.setattr(time, "time", lambda now=now: now)
        log.restart("synthetic:gaussian,rate=10")
        log.follower.poll()
        assert len(list(log.follower.complete_windows(10, False, None))) == windows
    assert gathered(log.follower.window(Window(4, 10))).values.shape == (10, 1)
