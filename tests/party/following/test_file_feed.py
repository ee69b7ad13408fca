import gzip
import os
import shutil
import time

import pytest

from party.following import HeldBack
from party.following.feeds import file as file_feed
from tests.party.following.logs import HEADER, NOISE, lines, noise


@pytest.mark.parametrize("restart", [False, True, "as on Windows"])
@pytest.mark.parametrize("header", [HEADER, ""])
@pytest.mark.parametrize("how", ["rename", "copy and truncate", "compress", "save anew"])
def test_a_rotation_loses_no_unread_row(log, monkeypatch, how, header, restart):
    if restart == "as on Windows":
        monkeypatch.setattr(file_feed, "HOLDS_OPEN", restart := False)
        monkeypatch.delattr(os, "pread", raising=False)
    log.add(HEADER + lines(0, 10))
    log.taken()
    log.add(lines(10, 20))
    old = log.path.with_name("log.csv.1")
    if how == "rename":
        log.path.rename(old)
    elif how == "copy and truncate":
        shutil.copy(log.path, old)
        os.truncate(log.path, 0)
    elif how == "compress":
        old.with_suffix(".1.gz").write_bytes(gzip.compress(log.path.read_bytes()))
        log.path.unlink()
    else:
        shutil.copy(log.path, old).replace(log.path)
    log.add(header + lines(20, 50))
    if restart:
        log.restart()
    assert log.taken() == list(range(50))
    log.restart()
    log.add(lines(50, 51))
    assert log.taken() == list(range(51))
    # Only a header amid the rows is worth a word.
    assert bool(log.follower.everything().warnings) == (how == "save anew" and header != "")


def test_a_short_file_saved_anew_repeats_no_row(log):
    for count in (1, 2, 5, 6):
        log.add(HEADER + lines(0, count), draft := log.path.with_name("draft"))
        draft.replace(log.path)
        assert log.taken() == list(range(count if count > 2 else 0))


def test_several_rotations_while_stopped(log):
    log.add(HEADER + lines(0, 5))
    log.taken()
    log.restart()
    log.add(lines(5, 10))
    os.utime(log.path.rename(log.path.with_name("log.csv.2")), (1, 1))
    log.add(HEADER + lines(10, 20), log.path.with_name("log.csv.1"))
    log.add(HEADER + lines(90, 95), log.path.with_name("log-2.csv"))
    log.add(HEADER + lines(20, 30))
    assert log.taken() == list(range(30))


def test_a_missing_rotation_holds_back_until_it_is_put_back(log):
    log.add(HEADER + lines(0, 5))
    log.taken()
    log.restart()
    log.path.rename(log.path.with_name("log.csv.2"))
    log.add(HEADER + lines(20, 30))
    log.holds_back("rotated after log.csv.2 is missing")
    log.path.with_name("log.csv.1.gz").write_bytes(gzip.compress(lines(5, 20).encode()))
    assert log.taken() == list(range(30))


@pytest.fixture
def begun(log):
    """A follower that has taken 100 rows, and has since seen its file idle."""
    log.add(HEADER + noise(0, 100))
    log.taken()
    return log


def test_the_old_file_is_read_until_the_new_one_has_rows(begun):
    old = begun.path.rename(begun.path.with_name("yesterday"))
    begun.add(HEADER)
    begun.taken()
    begun.add(noise(100, 103).rstrip(), old)
    old.unlink()
    assert begun.taken() == NOISE[:102]
    begun.add(noise(103, 120))
    assert begun.taken() == NOISE[:120]


def test_a_line_cut_by_a_rotation_is_joined_and_nuls_before_it_are_passed(begun):
    text = noise(100, 120)
    begun.add(text[:24])
    shutil.copy(begun.path, begun.path.with_name("log.csv.1"))
    begun.path.write_text("\0" * begun.path.stat().st_size + text[24:])
    assert begun.taken() == NOISE[:120]
    begun.restart()
    begun.add(noise(120, 121))
    assert begun.taken() == NOISE[:121]


def test_an_idle_file_that_is_emptied_goes_on_with_a_warning(begun):
    begun.path.write_text(HEADER + noise(100, 300))
    assert begun.taken() == NOISE[:300]
    assert begun.follower.everything().warnings[0].endswith("[rows-lost]")
    assert not begun.follower.intact


@pytest.mark.parametrize("why", ["stopped", "busy", "a line was half written"])
def test_a_file_emptied_when_rows_may_be_unread_is_held_back(begun, monkeypatch, why):
    if why == "stopped":
        begun.restart()
    elif why == "busy":
        for row in range(100, 112):
            monkeypatch.setattr(time, "monotonic", lambda row=row: row)
            begun.add(noise(row, row + 1))
            begun.taken()
    else:
        begun.add("1970")
        begun.follower.poll()
    begun.path.write_text(HEADER + noise(150, 200))
    begun.holds_back("unread rows may be lost")
    begun.add(HEADER + noise(0, 150), begun.path.with_name("log.csv.1"))
    assert begun.taken() == NOISE[:200]


EDITS = {
    "first cell": lambda text: text.replace(f",{NOISE[0]}\n", ",7\n"),
    "next to last cell": lambda text: text.replace(f",{NOISE[98]}\n", ",7\n"),
    "line ends": lambda text: text.replace("\n", "\r\n"),
    "separator": lambda text: text.replace(",", ";"),
    "another column": lambda text: "".join(f"a,{line}" for line in text.splitlines(True)),
    "first rows dropped": lambda text: HEADER + text[len(HEADER + noise(0, 95)) :],
}


@pytest.mark.parametrize("how", ["in place", "by rename", "with a backup", "then rotated"])
@pytest.mark.parametrize("edit", EDITS)
def test_an_edited_file_goes_on_from_the_last_row_taken(begun, edit, how):
    text = EDITS[edit](HEADER + noise(0, 110))
    if how == "with a backup":
        begun.path.rename(begun.path.with_name("log.csv.bak"))
    (begun.path.write_text if how == "in place" else begun.replace)(text)
    if how == "then rotated":
        begun.restart()
        begun.path.rename(begun.path.with_name("log.csv.1"))
        begun.add(HEADER + noise(110, 120))
    assert begun.taken() == NOISE[: 120 if how == "then rotated" else 110]
    assert begun.follower.intact == (how != "then rotated" and edit != "first rows dropped")
    begun.restart()
    assert begun.follower.poll() == 0


UNCLEAR = {
    "last cell": HEADER + noise(0, 99) + noise(200, 201),
    "row removed": HEADER + noise(0, 50) + noise(51, 100),
    "row added": HEADER + noise(0, 51) + noise(50, 100),
    "cut back": HEADER + noise(0, 80),
    "sorted": HEADER + "".join(reversed(noise(0, 100).splitlines(True))),
    "other units": HEADER + "".join(f"0,{1.8 * x + 32:.2f}\n" for x in NOISE[:100]),
    "only the last row": HEADER + noise(99, 100),
}


@pytest.mark.parametrize("how", ["in place", "by rename"])
@pytest.mark.parametrize("edit", UNCLEAR)
def test_an_unclear_edit_holds_back_until_it_is_undone(begun, edit, how):
    (begun.path.write_text if how == "in place" else begun.replace)(UNCLEAR[edit] + noise(100, 120))
    begun.holds_back("paired wrongly")
    begun.restart()
    begun.holds_back("paired wrongly")
    begun.replace(HEADER + noise(0, 120))
    assert begun.taken() == NOISE[:120]


@pytest.mark.parametrize("edit", ["row removed", "row added", "cut back", "sorted"])
def test_with_a_time_key_any_edit_goes_on_with_the_later_rows(log, edit):
    log.restart(key="t")
    log.add(HEADER + noise(0, 100))
    log.taken()
    log.replace(UNCLEAR[edit] + noise(100, 120))
    assert log.taken() == NOISE[:120]


def test_a_removal_is_noticed_behind_a_long_calm(log):
    calm = "0\n" * 9000
    log.add("x\n" + "".join(f"{n % 97}.5\n" for n in range(2000)) + "3.25\n8.75\n" + calm)
    log.taken()
    log.path.write_text(log.path.read_text().replace("3.25\n", "") + calm)
    log.holds_back("paired wrongly")


def test_a_calm_file_is_told_from_the_next_one_that_starts_alike(log):
    log.add("x\n" + "0\n" * 10)
    log.taken()
    log.path.rename(log.path.with_name("log.csv.1"))
    log.add("x\n" + "0\n" * 15)
    assert log.taken() == [0] * 25


def test_an_earlier_file_put_back_is_not_counted_again(begun):
    old = begun.path.rename(begun.path.with_name("log.csv.1"))
    begun.add(HEADER + noise(100, 200))
    begun.taken()
    old.replace(begun.path)
    begun.holds_back("paired wrongly")


def test_rows_written_to_the_replaced_file_are_noticed(begun):
    with begun.path.open("a") as logger:
        begun.replace(EDITS["first cell"](begun.path.read_text()))
        begun.taken()
        logger.write(noise(100, 110))
    begun.holds_back("make the logger open the file again")
    begun.add(noise(110, 130))
    begun.taken()
    with pytest.raises(HeldBack, match="count of rows"):
        list(begun.follower.complete_windows(10, False, None))


def test_a_rotation_before_the_first_rows_are_taken(log):
    log.add(HEADER + lines(0, 2))
    assert log.taken() == []
    log.restart()
    log.path.rename(log.path.with_name("log.csv.1"))
    log.add(HEADER + lines(2, 10))
    assert log.taken() == list(range(10))


def test_a_file_that_is_gone_or_has_other_columns_is_a_stall(begun):
    begun.restart()
    begun.path.rename(begun.path.with_name("log.csv.1"))
    begun.add("t,y\n" + noise(100, 110))
    begun.holds_back("no longer has the column 'x'")
    for path in begun.path.parent.glob("log*"):
        path.unlink()
    begun.restart()
    begun.holds_back("is gone")


def test_a_deleted_file_is_a_stall_though_it_is_still_open(begun, monkeypatch):
    monkeypatch.setattr(file_feed, "_ABSENT_SECONDS", -1)
    begun.path.unlink()
    begun.holds_back("is gone")
    begun.add(HEADER + noise(100, 105))
    begun.holds_back("too few rows")
    begun.add(noise(105, 120))
    assert begun.taken() == NOISE[:120]


def test_a_truncation_within_a_step_of_the_grid_loses_none_of_its_rows(log):
    log.restart(key="t", every="10min")
    log.add(HEADER + noise(0, 50))
    log.look()
    log.path.write_text(HEADER + noise(50, 80))
    log.look()
    assert log.follower.rows == 80


@pytest.mark.parametrize("kind", ["utf-16", "json"])
def test_other_texts_are_known_by_their_rows_too(log, kind):
    def save(start, stop, wrong=None):
        text = HEADER + noise(start, stop)
        if kind == "json":
            text = "".join(f'{{"x": {x}}}\n' for x in NOISE[start:stop])
        log.path.write_text(text.replace(str(wrong), "1"), kind.replace("json", "ascii"))
        return log.taken()

    save(0, 50)
    assert save(0, 60, wrong=NOISE[3]) == NOISE[:60]
    log.path.rename(log.path.with_name("log.csv.1"))
    assert save(60, 90) == NOISE[:90]


def test_an_earlier_file_of_coarse_values_is_not_counted_again(log):
    first, second = ("x\n" + "".join(f"{round(x)}\n" for x in NOISE[n : n + 40]) for n in (0, 40))
    log.add(first)
    log.look()
    log.path.rename(log.path.with_name("log.csv.1"))
    log.add(second + "".join(f"{round(x)}\n" for x in NOISE[80:200]))
    log.look()
    log.path.write_text(first)
    log.holds_back("paired wrongly")


@pytest.fixture
def filtered(log):
    """A follower whose --where has left out every row so far."""
    log.restart(where="x>100")
    log.add(HEADER + lines(0, 50))
    assert log.taken() == []
    return log


@pytest.mark.parametrize("how", ["in place", "by rename"])
def test_a_file_may_be_rewritten_before_any_of_its_rows_was_kept(filtered, how):
    save = filtered.path.write_text if how == "in place" else filtered.replace
    save(HEADER + lines(90, 130))
    assert filtered.taken() == list(range(101, 130))
    # Only a file that was emptied can have taken unread rows with it.
    doubts = [warning for warning in filtered.follower.everything().warnings if "lost" in warning]
    assert len(doubts) == (how == "in place")
    filtered.restart(where="x>100")
    filtered.add(lines(130, 131))
    assert filtered.taken() == list(range(101, 131))


def test_a_file_rewritten_during_a_stop_is_held_back_even_if_no_row_was_kept(filtered):
    filtered.path.write_text(HEADER + lines(110, 130))
    for _ in range(2):
        filtered.restart(where="x>100")
        filtered.holds_back("unread rows may be lost")
    filtered.add(HEADER + lines(0, 110), filtered.path.with_name("log.csv.1"))
    assert filtered.taken() == list(range(101, 130))


def test_old_rows_before_new_ones_are_no_stall(log):
    log.restart(key="t")
    log.add(HEADER + noise(0, 60))
    log.look()
    log.replace(HEADER + noise(0, 20))
    log.look()
    log.add(noise(20, 40))
    log.holds_back("all late")
    log.add(noise(40, 90))
    assert log.taken() == NOISE[:90]


def test_files_that_each_start_with_a_spike_are_not_taken_for_copies(log):
    """A sensor's first reading after each rotation is wild."""
    for start, spike in ((0, 900), (50, 700)):
        log.add(f"x\n{spike}\n" + "".join(f"{x}\n" for x in NOISE[start : start + 50]))
        log.look()
        log.path.rename(log.path.with_name(f"log-2024030{start // 50}.csv"))
    assert log.follower.rows == 102


def test_a_trimmed_copy_that_is_half_saved_is_not_taken_for_a_new_file(log):
    """The values recur, as a rain gauge's do, so no few of them identify a place."""
    rain = [max(round(x, 1), 0) for x in NOISE[:100]]
    log.add("x\n" + "".join(f"{x}\n" for x in rain))
    log.look()
    trimmed = ["x\n", *(f"{x}\n" for x in rain[5:])]
    log.path.write_text("".join(trimmed[:25]))
    log.holds_back("last rows taken are not in it")
    log.add("".join(trimmed[25:]) + "7.5\n")
    assert log.taken() == [*rain, 7.5]
