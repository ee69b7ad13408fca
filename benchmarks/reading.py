"""The cost of reading files: peak memory, CSV against bare Arrow, keys against row order, width.

    python benchmarks/reading.py [--scale 0.1] [--only memory|csv|keys|width]

At full scale it writes about 1 GB at a time to the temporary folder. Times are the least of three,
with the two sides of a ratio taking turns. It exits with 1 if a target is missed.
"""

import argparse
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

import corrwire

REPEATS, STEP = 3, 1 << 20
START = 1_700_000_000

# What was measured, its value, and the most that it may be.
Figure = tuple[str, float, float]

# The child reports its own peak, since the parent's would be counted in what the kernel inherits.
PEAK = """
import pathlib, re, sys, corrwire
source, message = sys.argv[1], pathlib.Path(sys.argv[2])
if message.exists():
    corrwire.estimate(source, message.read_bytes())
else:
    message.write_bytes(corrwire.encode(source))
print(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])
"""


def least_times(*works: Callable[[], object]) -> list[float]:
    times = [math.inf] * len(works)
    for _ in range(REPEATS):
        for place, work in enumerate(works):
            start = time.perf_counter()
            work()
            times[place] = min(times[place], time.perf_counter() - start)
    return times


def normals(rows: int) -> Iterator[np.ndarray]:
    rng = np.random.default_rng(0)
    return (rng.standard_normal(min(STEP, rows - first)) for first in range(0, rows, STEP))


def write_column(path: Path, rows: int) -> None:
    if path.suffix == ".npy":
        with path.open("wb") as file:
            header = {"descr": "<f8", "fortran_order": False, "shape": (rows,)}
            np.lib.format.write_array_header_1_0(file, header)
            file.writelines(block.tobytes() for block in normals(rows))
        return
    with pyarrow.parquet.ParquetWriter(path, pa.schema({"x": pa.float64()})) as writer:
        for block in normals(rows):
            writer.write(pa.table({"x": block}))


def memory(folder: Path, scale: float) -> Iterator[Figure]:
    for name in ("x.npy", "x.parquet"):
        peaks = {}
        for rows in (int(1e7 * scale), int(1e8 * scale)):
            write_column(folder / name, rows)
            command = [sys.executable, "-c", PEAK, folder / name, folder / f"{name}.{rows}"]
            for side in ("encode", "estimate"):
                peaks.setdefault(side, []).append(int(subprocess.check_output(command)) * 1024e-6)
        (folder / name).unlink()
        for side, (small, large) in peaks.items():
            yield f"{side} {rows:.0e} rows of {name}: peak MB", large, 400
            yield "  against a tenth of the rows", large / small, 1.2


def csv(folder: Path, scale: float) -> Iterator[Figure]:
    path, rng, rows = folder / "table.csv", np.random.default_rng(0), 0
    with path.open("wb") as file:
        while file.tell() < 1e9 * scale:
            x, y, z = rng.standard_normal((3, STEP // 8))
            times = pa.array(START + rows + np.arange(len(x)), pa.timestamp("s"))
            table = pa.table({"time": times, "x": x, "y": y, "gappy": pa.array(z, mask=z > 2)})
            pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=not rows))
            rows += len(x)

    def bare(columns: list[str]) -> None:
        wanted = pyarrow.csv.ConvertOptions(include_columns=columns)
        for _ in pyarrow.csv.open_csv(path, convert_options=wanted):
            pass

    for columns in (["x"], ["x", "y"], ["gappy"]):
        encode = partial(corrwire.encode, path, columns=columns)
        ours, theirs = least_times(encode, partial(bare, columns))
        yield f"{scale:g} GB CSV, {' and '.join(columns)}: against open_csv", ours / theirs, 1.5


def keys(folder: Path, scale: float) -> Iterator[Figure]:
    path, rows, rng = folder / "keyed.parquet", int(1e7 * scale), np.random.default_rng(0)
    columns = {
        "integer": np.arange(rows),
        "time": pa.array((START + np.arange(rows)) * 10**6, pa.timestamp("us")),
        "shuffled integer": rng.permutation(rows),
        "text": pc.binary_join_element_wise("id", pc.cast(rng.permutation(rows), pa.string()), "-"),
    }
    pyarrow.parquet.write_table(pa.table({"x": rng.standard_normal(rows), **columns}), path)
    works = [partial(corrwire.encode, path, columns=["x"], key=key) for key in (None, *columns)]
    plain, *keyed = least_times(*works)
    for key, seconds in zip(columns, keyed, strict=True):
        most = 3 if key in ("integer", "time") else math.inf
        yield f"{rows:.0e} rows keyed by {key}: against row order", seconds / plain, most


def width(folder: Path, scale: float) -> Iterator[Figure]:
    values = np.random.default_rng(0).standard_normal((1000, int(2e4 * scale)))
    message = corrwire.encode(values[0])
    writers = {"parquet": pyarrow.parquet.write_table, "csv": pyarrow.csv.write_csv}
    for kind, write in writers.items():
        paths = {count: folder / f"{count}.{kind}" for count in (250, 1000)}
        for count, path in paths.items():
            write(pa.table({f"c{n}": values[n] for n in range(count)}), path)
        few, many = least_times(*(partial(corrwire.estimate, p, message) for p in paths.values()))
        yield f"estimate from {kind}: time a column at 1,000 against 250", many / few / 4, 1.3


def main() -> int:
    parts = {part.__name__: part for part in (memory, csv, keys, width)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scale", type=float, default=1.0, help="a fraction of the full sizes")
    parser.add_argument("--only", choices=parts)
    arguments = parser.parse_args()
    missed = False
    for name in [arguments.only] if arguments.only else parts:
        with tempfile.TemporaryDirectory() as folder:
            for what, value, most in parts[name](Path(folder), arguments.scale):
                verdict = (
                    "" if most == math.inf else f"target {most:g}" + " MISSED" * (value > most)
                )
                print(f"{what:<62}{value:8.2f}  {verdict}", flush=True)
                missed |= value > most
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
