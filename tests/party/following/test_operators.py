"""A model of two loggers and a careless operator. Every window is right, or held back aloud.

The truth is each side's rows in the order that its logger wrote them. For a long run:

    OPERATOR_SEEDS=2000 pytest tests/party/following/test_operators.py
"""

import gzip
import itertools
import os
import random
import shutil
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np
import pytest

from bob.service.holdings import Holdings
from party.following import Follower
from party.following.store.spool import Spool
from party.source_options import SourceOptions
from party.sources.window import WindowSource
from protocol.errors import CorrwireError, RowsPendingError
from protocol.wire.rows import Window
from tests.party.sources.reading import gathered

SIZE = 20
ROWS = 4000
ACTIONS = 25
SEEDS = range(int(os.environ.get("OPERATOR_SEEDS", "16")))
SERIES = {
    "noise": lambda rng: rng.standard_normal(ROWS).round(6),
    "coarse": lambda rng: (20 + np.cumsum(rng.normal(0, 0.1, ROWS))).round(1),
    "rain": lambda rng: (rng.exponential(1, ROWS) * (rng.random(ROWS) < 0.3)).round(1),
}


class Killed(BaseException):
    pass


class Side:
    """One logger's file, the service that follows it, and what an operator does to them."""

    # After these, every window must still come.
    ORDINARY = ("write", "write", "half_line", "restart", "kill", "mistype", "rotate", "correct")
    RASH = ("truncate", "delete", "remove_row", "add_row", "trim", "cut_back", "convert", "restore")

    def __init__(self, name, folder, seed, series, timed):
        self.name, self.folder, self.timed, self.rng = name, folder, timed, random.Random(seed)
        self.values = SERIES[series](np.random.default_rng(seed))
        self.path, self.state = folder / "log.csv", folder / "state"
        self.header = "time,v,w\n" if timed else "v,w\n"
        self.options = {"columns": "v"} | ({"key": "time"} if timed else {})
        self.dated, self.headed = self.rng.random() < 0.4, self.rng.random() < 0.7
        self.clock, self.days = itertools.count(1), itertools.count(20240101)
        self.written, self.unwritten, self.accepted = 0, "", {}
        self.service = self.complaint = self.backup = None
        self.next_window = self.taken = self.first_row = 0
        self.rash = False
        folder.mkdir()
        self.append(self.header)
        self.write(30)
        self.restart()
        self.look()

    def act(self, action):
        if action in self.RASH:
            self.look()
            # Nobody can know of a file that came and went while the service was stopped.
            if self.service is None or self.follower.rows <= self.first_row:
                return
            self.rash = True
        getattr(self, action)()

    # The service

    def restart(self, **changes):
        self.stop()
        self.right = not changes
        options = SourceOptions.build(**self.options | changes)
        if self.name == "bob":
            self.service = Holdings(str(self.path), options, self.state, None)
            self.follower = self.service._follower
        else:
            self.service = self.follower = Follower(str(self.path), options, "alice", self.state)

    def stop(self):
        self.note_taken()
        if self.service:
            self.follower.close()
        self.service = None

    def look(self):
        self.complaint = None
        try:
            while self.service and self.follower.poll():
                pass
        except CorrwireError as error:
            self.complaint = str(error)
        self.note_taken()

    def note_taken(self):
        if self.service and self.right:
            self.taken = self.follower.rows

    def kill(self):
        """The service dies inside one of its next transactions."""
        commit, left = Spool._commit, iter(range(self.rng.randrange(3)))

        def dying(*arguments):
            if next(left, None) is None:
                raise Killed
            commit(*arguments)

        with pytest.MonkeyPatch.context() as patch, suppress(Killed):
            patch.setattr(Spool, "_commit", dying)
            self.look()
        self.stop()

    def mistype(self):
        """A start with wrong options, of which some fail at once and some do not."""
        wrong = [{"columns": "tmep"}, {"key": "tmie"}, {"columns": "w"}, {"where": "v>0"}]
        self.restart(**self.rng.choice(wrong))
        self.look()
        self.stop()

    def check_windows(self):
        while self.service:
            window = Window(self.next_window, SIZE * 10 ** (6 * self.timed), self.timed)
            try:
                source = self.cut(window)
                rows = gathered(source)
            except RowsPendingError:
                return
            except CorrwireError as error:
                self.complaint = str(error)
                if "has no rows in window" not in str(error):
                    return
            else:
                places = np.arange(window.start, window.stop)
                if self.timed:
                    places = np.array(rows.keys) // 10**6
                    assert len(places) == SIZE or self.lossy
                for place, value in zip(places, rows.column("v"), strict=True):
                    assert value in self.accepted[place], f"{self.name}'s row {place} is wrong"
            self.next_window += 1

    def cut(self, window):
        if self.name == "alice":
            self.follower.discard_before(window)
            return self.follower.window(window)
        rows = self.service.rows_for(window, again=self.rng.random() < 0.2)
        return rows.source if rows.windowed else WindowSource(rows.source, window)

    # The logger

    lossy = False

    def line(self, row, value):
        time = f"{datetime(1970, 1, 1) + timedelta(seconds=row):%FT%T}," if self.timed else ""
        self.accepted.setdefault(row, set()).add(value)
        return f"{time}{value},{row}\n"

    def write(self, count=None, share=1.0):
        rows = range(self.written, self.written + (count or self.rng.choice([1, 3, 20, 60])))
        text = self.unwritten + "".join(self.line(row, self.values[row]) for row in rows)
        end = round(share * len(text))
        self.written, self.unwritten = rows.stop, text[end:]
        self.append(text[:end])

    def half_line(self):
        self.write(share=self.rng.random())

    def append(self, text):
        with self.path.open("a") as file:
            file.write(text)
        self.touch(self.path)

    def touch(self, path):
        """A file system's clock is too coarse for these steps."""
        os.utime(path, (tick := next(self.clock), tick))

    def reopen(self):
        self.first_row = self.last_whole_row() + 2
        self.append(self.header * (self.headed and not self.is_mid_line))
        self.write(self.rng.choice([15, 40]))

    @property
    def is_mid_line(self):
        return bool(self.unwritten) and not self.ended_line

    # The operator

    def rotate(self):
        how = self.rng.choice(["rename", "copy", "pack"])
        self.note_ending()
        for number in range(9, 0, -1) if not self.dated else ():
            for old in self.folder.glob(f"log.csv.{number}*"):
                old.rename(old.with_name(old.name.replace(str(number), str(number + 1))))
        old = self.folder / (f"log-{next(self.days)}.csv" if self.dated else "log.csv.1")
        if how == "copy":
            shutil.copy(self.path, old)
            os.truncate(self.path, 0)
        elif how == "pack":
            old = old.with_name(f"{old.name}.gz")
            old.write_bytes(gzip.compress(self.path.read_bytes()))
            self.path.unlink()
        else:
            self.path.rename(old)
        self.touch(old)
        self.maybe_look()
        self.reopen()

    def note_ending(self):
        self.ended_line = self.path.read_text().endswith("\n")

    def maybe_look(self):
        if self.rng.random() < 0.5:
            self.look()

    def truncate(self):
        # Rows that come and go between two looks at an idle file cannot be known of.
        self.look()
        self.note_ending()
        self.lossy = True
        os.truncate(self.path, 0)
        self.maybe_look()
        self.reopen()

    def delete(self):
        self.look()
        self.note_ending()
        self.lossy = True
        self.write()
        self.note_ending()
        self.path.unlink()
        self.maybe_look()
        self.reopen()

    def edit(self, change):
        """Save other lines in place, in two steps, or by a new file, perhaps with a backup."""
        *lines, last = self.path.read_text().split("\n")
        top = 1 if lines and lines[0] + "\n" == self.header else 0
        body = change([f"{line}\n" for line in lines[top:]])
        text = self.header * top + "".join(body) + last
        how = self.rng.choice(["in place", "slowly", "rename", "backup"])
        if how in ("rename", "backup"):
            (self.folder / "draft").write_text(text)
            if how == "backup":
                self.path.replace(self.folder / "log.csv.bak")
            (self.folder / "draft").replace(self.path)
        elif how == "slowly":
            self.path.write_text(text[: self.rng.randrange(len(text))])
            self.look()
        self.path.write_text(text) if how in ("in place", "slowly") else None
        self.touch(self.path)

    def correct(self, margin=2):
        """One cell gets another value, which is then as right as the old one."""

        def change(body):
            if len(body) > 12 + margin:
                place = self.rng.randrange(1, len(body) - margin)
                row = self.last_whole_row() - (len(body) - 1 - place)
                # Next to the last row taken, a correction cannot be told from a removal.
                self.rash |= (
                    row < self.taken
                    and np.count_nonzero(np.diff(self.values[row : self.taken])) < 10
                )
                body[place] = self.line(row, self.rng.choice([0.5, 1234.5678]))
            return body

        self.edit(change) if self.numbered else None

    numbered = True

    def last_whole_row(self):
        return self.written - 1 - self.unwritten.count("\n")

    def change_taken(self, change):
        """Only rows that were taken: to remove others is to change what the logger said."""
        self.look()
        if self.service and not self.complaint and self.follower.rows > self.last_whole_row():
            self.lossy, self.numbered = True, False
            self.edit(lambda body: change(body) if len(body) > 4 else body)

    def remove_row(self):
        self.change_taken(lambda b: b[: (n := self.rng.randrange(2, len(b) - 1))] + b[n + 1 :])

    def add_row(self):
        self.change_taken(lambda b: b[: (n := self.rng.randrange(2, len(b) - 1))] + b[n - 1 :])

    def trim(self):
        self.change_taken(lambda body: body[-self.rng.randrange(3, len(body)) :])

    def cut_back(self):
        self.change_taken(lambda body: body[: self.rng.randrange(3, len(body) - 1)])

    def convert(self):
        """Every value is saved in other units, or only spelled otherwise."""
        scale = self.rng.choice([1, 1.8])

        def converted(line):
            with suppress(ValueError):
                *time, value, other = line.split(",")
                value = f"{float(value) * scale:.7f}"
                if time and self.name == "bob":
                    # When Bob answers a window of time again, he takes this for a correction.
                    self.accepted[int(other)].add(float(value))
                return ",".join([*time, value, other])
            return line

        self.change_taken(lambda body: [*map(converted, body)])

    def restore(self):
        """The file is backed up, or an earlier backup of it is put back."""
        self.look()
        if self.backup is None:
            self.backup = self.path.read_text().rpartition("\n")[0] + "\n"
        elif not self.unwritten:
            self.lossy, self.numbered = True, False
            self.path.write_text(self.backup)
            self.touch(self.path)


@pytest.mark.long_after_first
@pytest.mark.parametrize("seed", SEEDS)
def test_every_window_is_right_or_held_back_with_a_complaint(tmp_path, seed):
    rng = random.Random(seed)
    series, timed, rash = list(SERIES)[seed % 3], seed % 4 == 3, seed // 4 % 2
    sides = [
        Side(name, tmp_path / name, 2 * seed + number, series, timed)
        for number, name in enumerate(["alice", "bob"])
    ]
    try:
        for _ in range(ACTIONS):
            side = rng.choice(sides)
            action = rng.choice(Side.RASH if rash and rng.random() < 0.2 else Side.ORDINARY)
            print(side.name, action, side.written, side.complaint)
            side.act(action)
            if rng.random() < 0.7:
                side.look()
                side.check_windows()
        for side in sides:
            side.service or side.restart()
            side.write(2 * SIZE)
            side.look()
            side.check_windows()
            complete = side.next_window >= (side.written - 1) // SIZE
            assert complete or (side.rash and side.complaint), f"{side.name}: {side.complaint}"
    finally:
        for side in sides:
            side.stop()
