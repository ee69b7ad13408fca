"""The cost of reading PostgreSQL and NetCDF. It needs Linux, and PostgreSQL's server programs.

Times are CPU times, of this process and of the server's together.
"""

import gc
import math
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import netCDF4
import numpy as np

import corrwire
from benchmarks.harness import Figure, Run, main
from party.following.database import DatabaseFollower
from party.source_options import SourceOptions
from party.sources import open_source
from protocol.wire.rows import Window
from tests import postgres

_MOST_RATIO, _MOST_MEGABYTES = 1.5, 400
_DAY = 86_400 * 10**6
# The tables have a row every ten seconds from the start of 2020, which is this day since 1970.
_FIRST_DAY = 18_262
_TABLE = """
    create table {name} as select timestamptz '2020-01-01 00:00Z' + place * interval '10s' as time,
        random() as a, random() as b, random() as c
    from generate_series(0, {rows} - 1) place;
    create index on {name} (time)"""
_PEAK = """
import pathlib, re, sys, corrwire
options = dict(option.split("=") for option in sys.argv[2:])
corrwire.estimate(sys.argv[1], corrwire.encode(sys.argv[1], **options), **options)
print(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])
"""


def postgresql(run: Run) -> Iterator[Figure]:
    with postgres.started() as server:
        for name, rows in (("large", run.scaled(1e7)), ("small", 100_000)):
            server.run(_TABLE.format(name=name, rows=rows))
            server.run(f"vacuum analyze {name}")
        yield from _whole_table(server, f"{run.scaled(1e7):.0e} rows")
        yield from _one_day(server)


def netcdf(run: Run) -> Iterator[Figure]:
    rows, step = run.scaled(1e8), 1 << 20
    random = np.random.default_rng(0)
    path = run.folder / "series.nc"
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("time", rows)
        chunks = [min(step, rows)]
        times = file.createVariable("time", "f8", ["time"], chunksizes=chunks)
        values = file.createVariable("x", "i2", ["time"], chunksizes=chunks)
        times.units, values.scale_factor = "seconds since 2020-01-01", 0.001
        for start in range(0, rows, step):
            stop = min(start + step, rows)
            times[start:stop] = np.arange(start, stop)
            values[start:stop] = random.standard_normal(stop - start)
    peak = _peak_megabytes(str(path), "key=time")
    yield Figure(f"NetCDF, {rows:.0e} rows with a time key: peak MB", peak, _MOST_MEGABYTES)


def _whole_table(server: postgres.Server, size: str) -> Iterator[Figure]:
    def bare() -> None:
        with server.cursor() as cursor:
            for _ in cursor.execute("select * from large").fetch_record_batch():
                pass

    def read() -> None:
        options = SourceOptions.build(table="large", key="time")
        for _ in open_source(server.url, options, "alice").chunks():
            pass

    encode = partial(corrwire.encode, server.url, table="large", key="time")
    floor, reading, encoding = _least_cpu(server, bare, read, encode)
    yield Figure(f"PostgreSQL, {size}: CPU seconds of a bare ADBC read", floor)
    yield Figure(f"PostgreSQL, {size}: reading, over that", reading / floor, _MOST_RATIO)
    yield Figure(f"PostgreSQL, {size}: encoding, over that", encoding / floor, _MOST_RATIO)
    peak = _peak_megabytes(server.url, "table=large", "key=time")
    yield Figure(f"PostgreSQL, {size}: peak MB", peak, _MOST_MEGABYTES)


def _one_day(server: postgres.Server) -> Iterator[Figure]:
    def as_command(table: str) -> None:
        for _ in range(3):
            corrwire.encode(
                server.url, table=table, key="time", from_="2020-01-05", to="2020-01-06"
            )

    def as_service(table: str) -> None:
        follower = DatabaseFollower(server.url, SourceOptions.build(table=table, key="time"), "bob")
        for _ in range(30):
            follower.poll(at_once=True)
            follower.window(Window(_FIRST_DAY + 4, _DAY, timed=True))

    for what, work in (("encoded", as_command), ("fetched by a service", as_service)):
        large, small = _least_cpu(server, partial(work, "large"), partial(work, "small"))
        yield Figure(f"A day {what}: large table over 1e5 rows", large / small, _MOST_RATIO)


def _least_cpu(server: postgres.Server, *works: Callable[[], object]) -> list[float]:
    """Run the works in turns, twice, and return the least CPU time of each."""
    times = [math.inf] * len(works)
    for _ in range(2):
        for place, work in enumerate(works):
            before = _server_seconds(server) + time.process_time()
            work()
            own = time.process_time()
            times[place] = min(times[place], own + _server_seconds(server) - before)
    return times


def _server_seconds(server: postgres.Server) -> float:
    """Return the CPU time of the server's finished processes, once the connections have closed."""
    gc.collect()
    time.sleep(0.5)
    fields = Path(f"/proc/{server.pid}/stat").read_text().rpartition(")")[2].split()
    # These are cutime and cstime, in hundredths of a second.
    return (int(fields[13]) + int(fields[14])) / 100


def _peak_megabytes(source: str, *options: str) -> float:
    """Return the peak memory of a new process that encodes a source, and estimates from it."""
    return int(subprocess.check_output([sys.executable, "-c", _PEAK, source, *options])) * 1024e-6


if __name__ == "__main__":
    sys.exit(main(__doc__, postgresql, netcdf))
