"""Writes the state folders that pin version 0.2.0. It documents them, and is never run again.

It ran against that version's checkout: `PYTHONPATH=CHECKOUT python make_state.py FOLDER`.
"""

import gzip
import json
import os
import sys
import tarfile
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np

import corrwire
from alice.encoding import encode
from party.service.labels import sender_headers
from party.source_options import SourceOptions
from party.sources import open_source
from protocol.options import EncodeOptions
from protocol.wire.rows import Window
from tests.party.following.logs import HEADER, MINUTE, NOISE, Log, lines, noise
from tests.services import rig
from tests.services.conftest import Site
from tests.services.events import uplink
from tests.services.test_old_stores import text_of, unpack


def write(log, text, **options):
    log.restart(**options)
    log.add(text)
    log.look()


def rotate(log, text):
    """Rotate the file and delete the old one, so that its rows are only in the state."""
    old = log.path.rename(log.path.with_name("log.csv.1"))
    log.add(text)
    log.look()
    old.unlink()


def numbered(start, stop):
    return "".join(f"r{row},{NOISE[row]}\n" for row in range(start, stop))


def unkeyed(log):
    write(log, HEADER + noise(0, 60) + noise(60, 61)[:5])


def keyed(log):
    write(log, "id,x\n" + numbered(0, 60), key="id")


def timed(log):
    write(log, HEADER + noise(0, 30) + "logger restarted\n" + noise(30, 60), key="t")
    log.window(Window(8, MINUTE, timed=True))


def averaged(log):
    write(log, HEADER + lines(0, 60), key="t", every="20s")


def ranged(log):
    write(log, HEADER + noise(0, 60), from_=10, to=80)


def rotated(log):
    write(log, HEADER + noise(0, 30))
    rotate(log, "A new title\n" + HEADER.replace(",", ";") + noise(30, 60).replace(",", ";"))


def headless(log):
    write(log, HEADER + noise(0, 30))
    rotate(log, noise(30, 60))


def replaced(log):
    write(log, HEADER + noise(0, 60), key="t")
    log.replace(HEADER + noise(0, 20))
    log.look()


def short(log):
    write(log, HEADER + noise(0, 2))


def recounted(log):
    """There are two spools, and the second goes on with the count of the first."""
    write(log, "t,x,y\n" + noise(0, 30).replace("\n", ",1\n"), columns="y")
    rotate(log, "t,x,y\n" + noise(30, 50).replace("\n", ",1\n"))
    write(log, noise(50, 60).replace("\n", ",1\n"), columns="x")


def uncounted(log):
    write(log, HEADER + noise(0, 30))
    rotate(log, HEADER + noise(30, 50))
    write(log, noise(50, 60), where="x>-9")


def aliased(log):
    write(log, HEADER + noise(0, 30), key="t")
    rotate(log, HEADER + noise(30, 50))
    write(log, noise(50, 60), key="t", timezone="UTC")


def reread(log):
    log.restart(path := log.path.with_suffix(".npy"))
    for start, stop in ((0, 40), (20, 60)):
        np.save(path, np.array(NOISE[start:stop], dtype=[("x", "f8")]))
        log.look()


def reread_timed(log):
    log.restart(path := log.path.with_suffix(".gz"), key="t")
    for start, stop in ((0, 30), (30, 60)):
        path.write_bytes(gzip.compress((HEADER + noise(start, stop)).encode()))
        log.look()


def piped(log):
    reader, writer = os.pipe()
    with open(reader) as stdin, open(writer, "w") as feed, mock.patch("sys.stdin", stdin):
        log.restart("-")
        print(HEADER + noise(0, 60) + noise(60, 61)[:5], end="", file=feed, flush=True)
        log.look()


def synthetic(log):
    with mock.patch.object(time, "time", lambda: 100.0):
        log.restart("synthetic:gaussian,rate=10")
        log.look()


FOLLOWED = (
    *(unkeyed, keyed, timed, averaged, ranged, rotated, headless, replaced, short),
    *(recounted, uncounted, aliased, reread, reread_timed, piped, synthetic),
)


def stations(site, timed):
    """Windows 0 and 1 are answered, 2 waits at Bob, and 3 is queued at Alice, who is "north".

    Both files were rotated. "south" has a pool of two messages, a waiting frame and a refused one.
    """
    x, y = rig.pair()
    options = {"retention": "forever"} | ({"key": "time"} if timed else {})
    sending = {"window": "100s", "bytes": 80} if timed else {"window": "100"}

    def begin(path, name, values, rows):
        path.write_text("time," * timed + f"{name}\n" + text_of(values, rows, timed))

    def replace(path, name, values, rows):
        path.rename(path.with_suffix(".csv.1"))
        begin(path, name, values, rows)

    def frame(index, seed=0):
        if not timed:
            return rig.message_for(x, Window(index, 100), seed=seed)
        begin(whole := site.folder / "whole.csv", "x", x, range(600))
        options = SourceOptions.build(key="time")
        window = Window(17_092_512 + index, 10**8, timed=True)
        chosen = EncodeOptions(bytes=80, effort="low", seed=seed)
        return encode(open_source(whole, options, "alice"), chosen, window=window).message

    begin(site.alice_file, "x", x, range(150))
    begin(site.bob_file, "y", y, range(150))
    bob = site.bob(**options)
    proxy = site.proxy(bob.base_url)
    alice = site.alice(proxy.url, name="north", **sending, **options)
    rig.answered(bob, 1)
    replace(site.bob_file, "y", y, range(150, 250))
    replace(site.alice_file, "x", x, range(150, 350))
    rig.answered(bob, 2)
    rig.eventually(lambda: rig.senders(bob)["north"]["waiting"] == 1)
    rig.eventually(lambda: rig.metric(alice, "queue_depth") == 0)
    proxy.fault = lambda: "drop request"
    with site.alice_file.open("a") as file:
        file.write(text_of(x, range(350, 450), timed))
    rig.eventually(lambda: rig.metric(alice, "queue_depth") == 1)

    south = sender_headers("south")
    replies = [bob.post("/v1/estimates", content=frame(0, s), headers=south) for s in (1, 2)]
    bob.post("/v1/pools", json={"ids": [reply.json()["id"] for reply in replies]})
    uplink(bob, "south", frame(4))
    uplink(bob, "south", rig.message_for(x[:77]))
    rig.eventually(lambda: rig.senders(bob)["south"]["refused"] == 1)
    shown = {"results": rig.results(bob), "senders": rig.senders(bob)}
    shown["transmissions"] = alice.get("/v1/transmissions").json()["items"]
    (site.folder / "shown.json").write_text(json.dumps(shown))
    for side in ("alice", "bob"):
        site._running[side].stop(wait=True)
    for name in ("x.csv.1", "y.csv.1", "whole.csv"):
        (site.folder / name).unlink(missing_ok=True)


def upgraded(site):
    """Version 0.1.0 began these rows, and 0.2.0 found that it must keep the old key rules."""
    unpack(site, "zoned")
    site.alice_file.unlink()
    log = Log(site.folder)
    log.path, log.folder = site.bob_file, site.folder / "bob" / "bob-rows"
    text = text_of(rig.pair()[1], range(250, 280), True).replace("Z", "")
    write(log, text, side="bob", key="time (UTC+02:00)")
    log.follower.close()


@contextmanager
def packed(archive):
    """A folder whose contents go into the archive, with a note of where they were."""

    def anonymous(member):
        return member.replace(uid=0, gid=0, uname="", gname="", deep=False)

    with tempfile.TemporaryDirectory() as name:
        yield Path(name)
        Path(name, "written-in").write_text(name)
        with tarfile.open(archive, "x:gz") as tar:
            for path in sorted(Path(name).iterdir()):
                tar.add(path, path.name, filter=anonymous)


def main(target):
    assert corrwire.__version__ == "0.2.0"
    with packed(target / "folders-2-followed.tar.gz") as folder:
        for case in FOLLOWED:
            (folder / case.__name__).mkdir()
            case(log := Log(folder / case.__name__))
            log.follower.close()
    for kind in ("rows", "times"):
        with packed(target / f"folders-2-{kind}.tar.gz") as folder, (site := Site(folder)).stack:
            stations(site, kind == "times")
    with packed(target / "folders-2-upgraded.tar.gz") as folder:
        upgraded(Site(folder))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
