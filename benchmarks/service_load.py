"""Bob's rate under concurrent clients against the bare estimator's, and his memory meanwhile.

python -m benchmarks.service_load [--messages N] [--clients N]
"""

import argparse
import asyncio
import os
import re
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import httpx
import numpy as np

import corrwire
from corrwire.processes import ServiceProcess
from protocol.frame import with_check

ROWS = 8759
ROUNDS, SEEDS = 10, 100
LEAST_RATIO, MOST_GROWTH = 0.5, 0.05


def variant(message: bytes, number: int) -> bytes:
    """Another path through the trellis: as much work for Bob, and none to encode."""
    body = message[:200] + number.to_bytes(4) + message[204:-2]
    return with_check(body)


async def post_all(url: str, messages: list[bytes], clients: int) -> None:
    """Over bare sockets, so that the clients take little of the machine from Bob."""
    address = httpx.URL(url)

    async def client(shared: Iterator[bytes]) -> None:
        reader, writer = await asyncio.open_connection(address.host, address.port)
        for message in shared:
            head = f"POST /v1/estimates HTTP/1.1\r\nHost: {address.host}\r\n"
            writer.write(f"{head}Content-Length: {len(message)}\r\n\r\n".encode() + message)
            reply = (await reader.readuntil(b"\r\n\r\n")).decode()
            body = await reader.readexactly(int(re.findall(r"content-length: (\d+)", reply)[0]))
            if not reply.startswith("HTTP/1.1 201"):
                raise SystemExit(f"Bob did not store a new result: {reply}{body.decode()}")
        writer.close()

    queue = iter(messages)
    await asyncio.gather(*(client(queue) for _ in range(clients)))


def resident_megabytes(url: str) -> float:
    text = httpx.get(f"{url}/metrics", trust_env=False).text
    return float(re.findall(r"^process_resident_memory_bytes (\S+)", text, re.M)[0]) / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--messages", type=int, default=10_000)
    parser.add_argument("--clients", type=int, default=32)
    arguments = parser.parse_args()
    x, noise = np.random.default_rng(0).standard_normal((2, ROWS))
    y = 0.8 * x + 0.6 * noise
    share = arguments.messages // ROUNDS
    print(f"{share * ROUNDS:,} distinct messages of 340 bytes about {ROWS:,} rows")
    print(f"{arguments.clients} clients, {os.cpu_count()} cores")
    print("messages  loop/s  service/s  resident MB")
    originals = [corrwire.encode(x, seed=seed) for seed in range(SEEDS)]
    looping = serving = 0.0
    memory = []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        np.savetxt(folder / "y.csv", y, header="y", comments="")
        command = ["bob", folder / "y.csv", "--port", 0, "--state", folder / "state"]
        with ServiceProcess(command, folder / "log") as bob:
            # The two take turns, so that a change in the machine's load falls on both.
            for first in range(0, share * ROUNDS, share):
                numbers = range(first, first + share)
                messages = [variant(originals[n % SEEDS], n) for n in numbers]
                url, began = bob.url, time.perf_counter()
                for message in messages:
                    corrwire.estimate(y, message)
                looped = time.perf_counter()
                asyncio.run(post_all(url, messages, arguments.clients))
                loop, service = looped - began, time.perf_counter() - looped
                looping, serving = looping + loop, serving + service
                memory.append(resident_megabytes(url))
                rates = f"{share / loop:6.0f}  {share / service:9.0f}"
                print(f"{first + share:8,}  {rates}  {memory[-1]:11.1f}", flush=True)
    ratio, growth = looping / serving, memory[-1] / memory[0] - 1
    print(f"service over loop: {ratio:.2f} (at least {LEAST_RATIO})")
    print(f"memory since the first tenth: {growth:+.1%} (at most {MOST_GROWTH:+.0%})")
    sys.exit(ratio < LEAST_RATIO or growth > MOST_GROWTH)


if __name__ == "__main__":
    main()
