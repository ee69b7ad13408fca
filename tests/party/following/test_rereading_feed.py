import gzip
import wave

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest

from party.following import followable
from party.following.feeds import rereading
from tests.party.following.logs import HEADER, NOISE, noise


def save(path, rows):
    values = [NOISE[row] for row in rows]
    if path.suffix == ".npy":
        np.save(path, np.array(values, dtype=[("x", "f8")]))
    elif path.suffix == ".gz":
        path.write_bytes(gzip.compress("".join(f"{x}\n" for x in ["x", *values]).encode()))
    else:
        pyarrow.parquet.write_table(pa.table({"x": values}), path)


@pytest.mark.parametrize("suffix", [".npy", ".gz", ".parquet"])
def test_a_file_is_read_again_and_known_by_its_rows(log, suffix):
    log.restart(path := log.path.with_suffix(suffix))
    assert log.taken() == [] and not followable(str(path))
    for rows in (range(50), [399, *range(1, 60)], range(40, 70)):
        save(path, rows)
        assert log.taken() == NOISE[: rows[-1] + 1]
    for rows in (range(100, 200), [*range(40, 50), *range(51, 90)], range(40, 60)):
        save(path, rows)
        log.holds_back("paired wrongly")
    save(path, range(60, 90))
    assert log.taken() == NOISE[:90]


def test_with_a_time_key_a_replaced_file_gives_its_later_rows(log):
    log.restart(path := log.path.with_suffix(".gz"), key="t")
    for start, stop in ((0, 50), (10, 30), (50, 80)):
        path.write_bytes(gzip.compress((HEADER + noise(start, stop)).encode()))
        assert log.taken() == NOISE[: max(stop, 50)]


def test_a_folder_waits_for_a_half_line_and_passes_over_its_old_files(log, monkeypatch):
    monkeypatch.setattr(rereading, "_OVERLAP_ROWS", 30)
    (folder := log.path.with_name("days")).mkdir()
    log.restart(folder)
    read, read_through = [], rereading._read_through

    def counting_files(*arguments):
        first_pass = read_through(*arguments)
        read.append(len(first_pass.parts))
        return first_pass

    monkeypatch.setattr(rereading, "_read_through", counting_files)
    for day in range(10):
        text = HEADER + noise(20 * day, 20 * day + 20)
        log.add(text[:-3], folder / f"{day}.csv")
        assert log.taken() in (NOISE[: 20 * day + 19], NOISE[: 20 * day + 18])
        log.add(text[-3:], folder / f"{day}.csv")
        assert log.taken() == NOISE[: 20 * day + 20]
    assert max(read) <= 4
    (folder / "0.csv").unlink()
    log.add(HEADER + noise(200, 210), folder / "10.csv")
    assert log.taken() == NOISE[:210]


def test_a_recording_keeps_its_rate_unless_another_is_stated(log):
    with wave.open(str(path := log.path.with_suffix(".wav")), "wb") as file:
        file.setparams((1, 2, 8000, 0, "NONE", ""))
        file.writeframes(np.arange(50, dtype="<i2").tobytes())
    log.restart(path)
    log.look()
    assert log.follower.everything().clock.rate == 8000
    log.restart(path, rate=4000)
    assert log.follower.everything().clock.rate == 4000
