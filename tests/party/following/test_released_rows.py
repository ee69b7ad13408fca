"""Rows that version 0.2.0 followed open whole, and the follower carries on from them."""

import gzip
import shutil
import time
from contextlib import closing

import numpy as np
import pytest

from party.following import Follower, HeldBack
from party.source_options import SourceOptions
from protocol.errors import MismatchError
from protocol.wire.rows import Window
from tests.party.following.logs import HEADER, MINUTE, NOISE, Log, lines, noise
from tests.party.following.test_follower import pipe_in
from tests.party.sources.reading import gathered
from tests.released.state import unpack
from tests.services.rig import pair
from tests.services.test_old_stores import text_of


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    unpack("followed", folder := tmp_path_factory.mktemp("followed"))
    return folder


@pytest.fixture
def released(unpacked, tmp_path):
    """Gives the log of one case, and puts its files back afterwards for the next test."""
    logs = []

    def open_case(case, name="log.csv", **options):
        shutil.copytree(unpacked / case, tmp_path / "untouched")
        logs.append(log := Log(unpacked / case))
        log.path = log.path.with_name(name)
        log.restart(**options)
        return log

    yield open_case
    for log in logs:
        log.follower.close()
        shutil.rmtree(log.path.parent)
        shutil.copytree(tmp_path / "untouched", log.path.parent)


def test_a_half_written_line_is_finished(released):
    log = released("unkeyed")
    assert log.taken() == NOISE[:60] and log.follower.intact
    log.add(noise(60, 90)[5:])
    assert log.taken() == NOISE[:90]


def test_a_file_that_lost_its_first_rows_meanwhile_is_known_by_the_rest(released):
    log = released("unkeyed")
    log.replace(HEADER + noise(25, 90))
    assert log.taken() == NOISE[:90]


def test_a_file_that_lost_a_middle_row_meanwhile_is_held_back(released):
    log = released("unkeyed")
    log.replace(HEADER + noise(0, 25) + noise(26, 90))
    log.holds_back("added or removed")


def test_a_file_that_was_rotated_meanwhile_is_read_to_its_end(released):
    log = released("unkeyed")
    log.add(noise(60, 70)[5:])
    log.path.rename(log.path.with_name("log.csv.1"))
    log.add(HEADER + noise(70, 90))
    assert log.taken() == NOISE[:90]


def test_rows_with_a_key_that_is_no_time(released):
    log = released("keyed", key="id")
    kept = [row for row in range(90) if row != 25]
    log.replace("id,x\n" + "".join(f"r{row},{NOISE[row]}\n" for row in kept))
    assert log.taken() == NOISE[:90]


def test_timed_rows_keep_their_warning_and_the_last_window_cut(released):
    log = released("timed", key="t")
    assert log.follower.in_use
    log.add(noise(3, 4) + noise(60, 91))
    assert log.complete() == list(range(15)) and log.counted("late") == 1
    assert log.window(Window(10, MINUTE, True)) == NOISE[60:66]
    assert "[lines-left-out]" in log.follower.window(Window(5, MINUTE, True)).warnings[0]


def test_averaged_rows_keep_their_alignment(released):
    log = released("averaged", key="t", every="20s")
    assert log.follower.window(Window(0, MINUTE, True)).alignment is not None
    log.add(lines(60, 70))
    assert log.window(Window(10, MINUTE, True)) == [59.5, 61.5, 63.5]


def test_a_range_of_rows_ends_where_it_should(released):
    log = released("ranged", from_=10, to=80)
    log.add(noise(60, 90))
    assert log.taken() == NOISE[10:80]


@pytest.mark.parametrize("case, separator", [("rotated", ";"), ("headless", ",")])
def test_a_later_file_is_read_in_its_own_layout(released, case, separator):
    log = released(case)
    log.add(noise(60, 90).replace(",", separator))
    assert log.taken() == NOISE[:90] and not log.follower.intact


def test_a_file_from_before_the_last_rotation_is_not_taken_again(released):
    log = released("headless")
    log.path.rename(log.path.with_name("log.csv.1"))
    log.add(HEADER + noise(0, 30))
    log.holds_back("paired wrongly")


def test_an_old_copy_that_was_put_back_gives_only_later_rows(released):
    log = released("replaced", key="t")
    log.add(noise(20, 90))
    assert log.taken() == NOISE[:90]


def test_rows_too_few_to_take_are_found_after_a_rotation(released):
    log = released("short")
    log.path.rename(log.path.with_name("log.csv.1"))
    log.add(HEADER + noise(2, 30))
    assert log.taken() == NOISE[:30]


@pytest.mark.parametrize("column", ["x", "y"])
def test_each_set_of_options_has_its_own_rows(released, column):
    log = released("recounted", columns=column)
    log.add(noise(60, 90).replace("\n", ",1\n"))
    log.look()
    rows = gathered(log.follower.window(Window(2, 30))).column(column)
    assert rows == (NOISE[60:90] if column == "x" else [1] * 30)
    if column == "x":
        with pytest.raises(MismatchError, match="discarded"):
            log.follower.window(Window(0, 30))


def test_a_lost_count_stays_lost(released):
    log = released("uncounted", where="x>-9")
    with pytest.raises(HeldBack, match=r"count of rows.*options were changed"):
        log.window(Window(5, 10))


def test_options_that_gave_the_same_rows_still_share_them(released):
    log = released("aliased", key="t", timezone="UTC")
    log.add(noise(60, 90))
    assert log.taken() == NOISE[:90] and "timezone" not in log.follower.identity


def test_a_file_that_is_read_again(released):
    log = released("reread", "log.npy")
    np.save(log.path, np.array(NOISE[40:90], dtype=[("x", "f8")]))
    assert log.taken() == NOISE[:90] and not log.follower.intact


def test_a_timed_file_that_is_read_again(released):
    log = released("reread_timed", "log.gz", key="t")
    log.path.write_bytes(gzip.compress((HEADER + noise(10, 90)).encode()))
    assert log.taken() == NOISE[:90]


@pytest.mark.parametrize("stream", [noise(60, 90)[5:], HEADER + noise(0, 90), noise(50, 90)])
def test_a_pipe_goes_on_or_repeats_itself(released, monkeypatch, stream):
    assert pipe_in(released("piped"), monkeypatch, stream) == NOISE[:90]


def test_a_synthetic_stream_keeps_its_start(released, monkeypatch):
    monkeypatch.setattr(time, "time", lambda: 105.0)
    log = released("synthetic", spec="synthetic:gaussian,rate=10")
    log.look()
    assert log.follower.rows == 50


def test_rows_that_were_upgraded_once_keep_the_key_rules_of_their_first_version(tmp_path):
    unpack("upgraded", tmp_path)
    path, y = tmp_path / "y.csv", pair()[1]
    with path.open("a") as file:
        file.write(text_of(y, range(280, 350), True).replace("Z", ""))
    options = SourceOptions.build(key="time (UTC+02:00)")
    with closing(Follower(str(path), options, "bob", tmp_path / "bob" / "bob-rows")) as follower:
        follower.poll()
        source = follower.window(list(follower.complete_windows(10**8, True, None))[2])
        assert gathered(source).column("y") == y[200:300].tolist()
        assert ["--key-rules 1" in warning for warning in source.warnings] == [True]
