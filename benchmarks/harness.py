"""What the benchmarks share: timing in turns, peak memory, and printing figures against targets."""

import argparse
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

# The child reports its own peak, since the parent's would be counted in what the kernel inherits.
_PEAK = """
import pathlib, re, sys, corrwire
source, message = sys.argv[1], pathlib.Path(sys.argv[2])
if message.exists():
    corrwire.estimate(source, message.read_bytes())
else:
    message.write_bytes(corrwire.encode(source, bytes=int(sys.argv[3])))
print(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])
"""


@dataclass(frozen=True)
class Figure:
    what: str
    value: float
    most: float = math.inf
    least: float = -math.inf

    @property
    def missed(self) -> bool:
        return not self.least <= self.value <= self.most

    def __str__(self) -> str:
        bounds = (("at least", self.least), ("at most", self.most))
        target = ", ".join(f"{word} {bound:g}" for word, bound in bounds if math.isfinite(bound))
        return f"{self.what:<66}{self.value:9.4g}  {target}{' MISSED' * self.missed}"


@dataclass(frozen=True)
class Run:
    """`folder` is for scratch files, and `scale` is a fraction of the full sizes or trials."""

    folder: Path
    scale: float
    data: Path | None

    def scaled(self, count: float) -> int:
        return max(int(count * self.scale), 2)


def least_times(*works: Callable[[], object], repeats: int = 3) -> list[float]:
    """The works take turns, so that a busy moment slows all of them alike."""
    times = [math.inf] * len(works)
    for _ in range(repeats):
        for place, work in enumerate(works):
            start = time.perf_counter()
            work()
            times[place] = min(times[place], time.perf_counter() - start)
    return times


def peak_megabytes(source: Path | str, message: Path, size: int = 340) -> float:
    """Of a new process that encodes to `message`, or estimates from it if it exists. Linux only."""
    command = [sys.executable, "-c", _PEAK, str(source), str(message), str(size)]
    return int(subprocess.check_output(command)) * 1024e-6


def main(description: str | None, *parts: Callable[[Run], Iterator[Figure]]) -> int:
    """Run the parts, or the one asked for. The exit status is 1 if a target is missed."""
    named = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--scale", type=float, default=1.0, help="a fraction of the full sizes")
    parser.add_argument("--only", choices=named, action="append")
    parser.add_argument("--data", type=Path, help="the folder of public data")
    arguments = parser.parse_args()
    missed = False
    for name in arguments.only or named:
        with tempfile.TemporaryDirectory() as folder:
            for figure in named[name](Run(Path(folder), arguments.scale, arguments.data)):
                print(figure, flush=True)
                missed |= figure.missed
    return int(missed)
