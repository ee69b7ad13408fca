"""Many stations through webhooks and MQTT, while Bob is killed and the broker restarted.

python -m benchmarks.stations
"""

import asyncio
import base64
import itertools
import json
import math
import random
import sqlite3
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import pandas as pd

from alice.encoding import encode
from alice.service.links.base import DeliveryError
from alice.service.links.mqtt import MqttLink
from alice.service.settings import LinkSettings
from benchmarks.harness import Figure, Run, least_times, main
from benchmarks.mosquitto import PROGRAM, Mosquitto, free_port
from bob.service.networks import NETWORKS
from corrwire.processes import ServiceProcess
from party.profile_rows import timed_chunks
from party.source_options import SourceOptions
from party.sources import open_source
from protocol.options import EncodeOptions
from protocol.profile import Profile

SENDERS, FRAMES, CLIENTS = 200, 10_000, 16
REPEATED = 0.1
PROFILE = Profile.parse("window=1d,step=1min")
# Lean frames reach back 16 windows, so more frames than this are further seeds of the same windows.
WINDOWS = 10


def write_reference(path: Path, count: int) -> None:
    """Write Bob's rows for `count` windows that ended just now."""
    first = PROFILE.number_at(time.time_ns() // 1000) - count
    keys = first * PROFILE.window + PROFILE.step * np.arange((count + 1) * PROFILE.rows)
    values = np.random.default_rng(0).standard_normal(len(keys))
    pd.DataFrame({"time": pd.to_datetime(keys, unit="us", utc=True), "y": values}).to_csv(
        path, index=False
    )


def frames(reference: Path, count: int, *, lean: bool, seed: int = 0) -> list[bytes]:
    """Return a 51-byte message for each window. Many stations send these very bytes."""
    source = open_source(reference, SourceOptions.build(key="time"), "alice")
    first = PROFILE.number_at(int(next(timed_chunks(source))[0][0]))
    profile = str(PROFILE) if lean else None
    options = EncodeOptions(bytes=51, effort="low", profile=profile, seed=seed)
    windows = (PROFILE.span(first + n) for n in range(count))
    return [encode(source, options, window=window).message for window in windows]


def event(network: str, device: str, frame: bytes) -> bytes:
    shape, whole = NETWORKS[network], dict[str, Any]()
    text = frame.hex() if network == "rockblock" else base64.b64encode(frame).decode()
    for path, value in ((shape.payload, text), (shape.devices[0], device)):
        *outer, last = path.split(".")
        place = whole
        for name in outer:
            place = place.setdefault(name, {})
        place[last] = value
    return json.dumps(whole).encode()


def items(client: httpx.Client, path: str | None) -> Iterator[dict[str, Any]]:
    while path:
        page = client.get(path).raise_for_status().json()
        yield from page["items"]
        path = page["next"]


def wait(condition: Callable[[], object], seconds: float = 600) -> None:
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.2)


class Site:
    """Bob and a broker, and the networks that send to them until they are acknowledged."""

    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self._folder, self._stack, self._starts = folder, stack, itertools.count()
        self.broker, self._port = stack.enter_context(Mosquitto(folder)), free_port()
        self.acknowledged = 0
        self.latencies: list[float] = []
        self._counting, self._restarting = threading.Lock(), False
        self._start_bob()
        self.client = stack.enter_context(
            httpx.Client(base_url=self._bob.url, trust_env=False, timeout=60)
        )

    def kill_bob(self) -> None:
        self._restarting = True
        self._bob.process.kill()
        self._bob.process.wait()
        self._start_bob()
        self._restarting = False

    def restart_broker(self) -> None:
        self.broker.stop()
        self.broker.start()

    def send(self, station: int, frame: bytes) -> None:
        """Half of the stations publish, and the rest are shared among the four webhooks."""
        name, network = f"station-{station}", list(NETWORKS)[station // 2 % len(NETWORKS)]
        while True:
            with suppress(OSError, HTTPException, DeliveryError):
                if station % 2:
                    self._publish(f"corrwire/{name}", frame)
                    break
                if self._post(network, event(network, name, frame)):
                    break
            time.sleep(0.1)
        with self._counting:
            self.acknowledged += 1

    def waiting(self) -> float:
        lines = self.client.get("/metrics").text.splitlines()
        return next(float(x.split()[1]) for x in lines if x.startswith("corrwire_queue_depth "))

    def _start_bob(self) -> None:
        command = ["bob", self._folder / "bob.csv", "--key", "time", "--profile", PROFILE]
        command += ["--state", self._folder / "state"]
        command += ["--port", self._port, "--mqtt", f"{self.broker.url}/corrwire/+"]
        log = self._folder / f"bob-{next(self._starts)}.log"
        self._bob = self._stack.enter_context(ServiceProcess(command, log))
        assert self._bob.url

    def _post(self, network: str, body: bytes) -> bool:
        """On a new connection, as a network would. A reply that waited for a start is not timed."""
        began, timed = time.perf_counter(), not self._restarting
        with closing(HTTPConnection("127.0.0.1", self._port, timeout=60)) as connection:
            connection.request("POST", f"/v1/uplinks/{network}", body)
            status = connection.getresponse().status
        if timed:
            self.latencies.append(time.perf_counter() - began)
        return status == 200

    def _publish(self, topic: str, frame: bytes) -> None:
        link = MqttLink(LinkSettings(bob=f"{self.broker.url}/{topic}", timeout=60))
        asyncio.run(link.submit(frame, (), lambda: asyncio.sleep(0), receipt_only=True))


def traffic(run: Run) -> Iterator[Figure]:
    if PROGRAM is None:
        raise SystemExit("this needs Mosquitto")
    write_reference(reference := run.folder / "bob.csv", WINDOWS)
    each, dice = run.scaled(FRAMES / SENDERS), random.Random(0)
    seeds = range(math.ceil(each / WINDOWS))
    full, lean = (
        [frame for seed in seeds for frame in frames(reference, WINDOWS, lean=is_lean, seed=seed)]
        for is_lean in (False, True)
    )
    # Half of the stations on each link send lean frames.
    distinct = [
        (station, frame)
        for station in range(SENDERS)
        for frame in (lean if station // 8 % 2 == station % 2 else full)[:each]
    ]
    sends = distinct + dice.sample(distinct, int(REPEATED * len(distinct)))
    dice.shuffle(sends)
    with ExitStack() as stack, ThreadPoolExecutor(CLIENTS) as threads:
        site, began, deepest = Site(run.folder, stack), time.perf_counter(), 0.0
        jobs = [threads.submit(site.send, *send) for send in sends]
        for fifths, upset in enumerate([site.kill_bob, site.restart_broker] * 2, 1):
            wait(lambda fifths=fifths: site.acknowledged >= fifths * len(sends) / 5)
            deepest = max(deepest, site.waiting())
            upset()
        for job in jobs:
            job.result()

        def counted() -> int:
            return sum(item["messages"] for item in items(site.client, "/v1/senders?limit=1000"))

        wait(lambda: counted() >= len(distinct), 120)
        wait(lambda: not site.waiting())
        seconds, total = time.perf_counter() - began, counted()
        results = items(site.client, "/v1/estimates?limit=1000")
        found = Counter((result["sender"], result["window"]["index"]) for result in results)
    first = min(index for _, index in found)
    wanted = Counter(
        (f"station-{station}", first + n % WINDOWS)
        for station in range(SENDERS)
        for n in range(each)
    )
    lost, twice = (wanted - found).total(), max((found - wanted).total(), total - len(distinct))
    yield Figure(f"acknowledged frames with no result, of {len(distinct):,}", lost, most=0)
    repeats = len(sends) - len(distinct)
    yield Figure(f"frames that count twice, after {repeats:,} repeats", twice, most=0)
    yield Figure("most frames seen waiting for their estimates", deepest)
    yield Figure("a webhook's reply: median seconds", float(np.median(site.latencies)))
    yield Figure("its 99th percentile", float(np.quantile(site.latencies, 0.99)), most=1)
    yield Figure("frames answered a second, restarts included", found.total() / seconds)


def listing(run: Run) -> Iterator[Figure]:
    """One station's results are the oldest, so that a scan would have to pass all the others."""
    write_reference(reference := run.folder / "bob.csv", 1)
    sizes, (frame,) = (
        [run.scaled(FRAMES), 10 * run.scaled(FRAMES)],
        frames(reference, 1, lean=False),
    )
    copy = """
        WITH RECURSIVE numbers(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers LIMIT :size)
        INSERT INTO estimates (id, identity, digest, created, timed, start, message, result, sender)
        SELECT n, n, n, created, timed, start, message, result,
            'station-' || CASE WHEN n < :each THEN 0 ELSE 1 + n % :others END
        FROM numbers, estimates WHERE sequence = 1"""
    with ExitStack() as stack:
        clients = []
        for size in sizes:
            state = run.folder / str(size)
            command = ["bob", reference, "--key", "time", "--port", 0, "--state", state]
            bob = stack.enter_context(ServiceProcess(command, run.folder / f"{size}.log"))
            clients.append(stack.enter_context(httpx.Client(base_url=bob.url, trust_env=False)))
            clients[-1].post("/v1/estimates", content=frame).raise_for_status()
            with closing(sqlite3.connect(state / "bob.sqlite3")) as database, database:
                database.execute(
                    copy, {"size": size, "each": FRAMES // SENDERS + 1, "others": SENDERS - 1}
                )
        path = "/v1/estimates?sender=station-0"
        few, many = least_times(
            *(lambda c=c: c.get(path).raise_for_status() for c in clients), repeats=200
        )
    yield Figure(f"milliseconds to list one sender among {sizes[0]:,} results", 1000 * few)
    yield Figure(f"that time among {sizes[1]:,}, over the first", many / few, most=1.2)


def fleet(run: Run) -> Iterator[Figure]:
    """Time the page and the metrics, for listed stations that each have ten days of results."""
    write_reference(reference := run.folder / "bob.csv", WINDOWS)
    sent, sizes = frames(reference, WINDOWS, lean=True), (100, 1000)
    copy = """
        WITH RECURSIVE numbers(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers LIMIT :size - 1)
        INSERT INTO estimates (id, identity, digest, created, timed, size, start, message, profile,
            rows_used, result, sender)
        SELECT n || id, n || id, n || id, created, timed, size, start, message, profile,
            rows_used, result, 'station-' || n FROM numbers, estimates"""
    totals = """
        INSERT OR IGNORE INTO senders (name, last_received, messages, bytes)
        SELECT sender, MAX(created), COUNT(*), SUM(length(message))
        FROM estimates GROUP BY sender"""
    with ExitStack() as stack:
        clients = []
        for size in sizes:
            state, listed = run.folder / str(size), run.folder / f"{size}.toml"
            listed.write_text(
                "".join(f"[station-{n}]\nmin_correlation = 0.5\n" for n in range(size))
            )
            command = ["bob", reference, "--key", "time", "--profile", PROFILE, "--senders", listed]
            command += ["--port", 0, "--state", state]
            bob = stack.enter_context(ServiceProcess(command, run.folder / f"{size}.log"))
            client = stack.enter_context(
                httpx.Client(base_url=bob.url, trust_env=False, timeout=60)
            )
            for frame in sent:
                named = {"Corrwire-Sender": "station-0"}
                client.post("/v1/estimates", content=frame, headers=named).raise_for_status()
            with closing(sqlite3.connect(state / "bob.sqlite3")) as database, database:
                database.execute(copy, {"size": size})
                database.execute(totals)
            assert [line["state"] for line in client.get("/page/stations").json()] == ["ok"] * size
            clients.append(client)
        for path in ("/page/stations", "/metrics"):
            requests = (lambda c=c, path=path: c.get(path).raise_for_status() for c in clients)
            few, many = least_times(*requests, repeats=20)
            yield Figure(f"milliseconds for {path} with 100 senders", 1000 * few)
            yield Figure("that time with 1,000, over the first", many / few, most=15)


if __name__ == "__main__":
    sys.exit(main(__doc__, traffic, listing, fleet))
