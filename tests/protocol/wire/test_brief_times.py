from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import corrwire
from alice.encoding import encode
from party.source_options import SourceOptions
from party.sources import open_source
from protocol.errors import MessageError, MismatchError
from protocol.options import EncodeOptions
from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.constants import TIME_UNITS
from protocol.wire.header import Header
from protocol.wire.rows import Grid, Keys, Window

DAY = Window(20_513, 86_400_000_000, timed=True)
MINUTES = np.arange(1440)
DURATIONS = st.builds(int.__mul__, st.sampled_from(TIME_UNITS), st.integers(1, 90))


def table(minutes, seconds=0):
    times = DAY.start + (60 * minutes + seconds) * 1_000_000
    values = np.random.default_rng(0).standard_normal(1440)[minutes]
    return pa.table({"time": times.astype("datetime64[us]"), "temp": values})


def encoded(rows, **options):
    source = open_source(rows, SourceOptions.build(key="time"), "alice")
    return encode(source, EncodeOptions(bytes=51, effort="low", **options), window=DAY)


@pytest.mark.parametrize(
    "minutes, seconds",
    [
        (MINUTES, 0),
        (MINUTES, 30),
        (MINUTES[400:1000], 0),
        (np.delete(MINUTES, range(7, 19)), 0),
    ],
    ids=["whole", "off the minute", "part", "holes"],
)
def test_a_day_of_minutes_has_a_header_of_at_most_90_bits(minutes, seconds):
    rows = table(minutes, seconds)
    new, old = encoded(rows), encoded(rows, compat=1)
    assert new.bits["header"] <= 90 < 140 < old.bits["header"]
    for name in ("keys", "window", "rows"):
        assert corrwire.inspect(new.message)[name] == corrwire.inspect(old.message)[name]


def test_bob_still_tells_that_the_rows_are_not_his():
    message = encoded(table(MINUTES), gaps="none").message
    assert corrwire.estimate(table(MINUTES), message, key="time").correlation[0, 0] > 0.9
    for other in (table(MINUTES, 30), table(MINUTES, 86_400)):
        with pytest.raises(MismatchError):
            corrwire.estimate(other, message, key="time")
    half = corrwire.estimate(table(MINUTES[::2]), message, key="time")
    assert half.overlap[0, 0] == len(MINUTES[::2])
    assert any("2.0 times as often" in warning for warning in half.warnings)


@given(DURATIONS, st.integers(-3, 500_000), DURATIONS, st.floats(-0.1, 1), st.data())
def test_any_window_and_keys_are_read_back_exactly(size, index, step, place, data):
    window = Window(index, size, timed=True)
    length = data.draw(st.integers(1, size // step + 2))
    count = data.draw(st.integers(1, length))
    grid = Grid(window.start + int(place * min(size, 3 * step)), step, length)
    keys = Keys(True, count, grid, 0xABCDEF if count < length else 0)
    header = Header("trellis", "sample", keys=keys, window=window, brief_times=True)
    header.write(out := BitWriter())
    assert Header.read(BitReader(out.to_bytes())) == replace(header, brief_times=index >= 0)


@pytest.mark.parametrize(
    "bits",
    [
        "1 1 0001101 011 1 0 111 0",
        f"1 1 00101 0 1 1 1 1 00111 101 1 1{0:016b} 0 {5:017b}",
        f"1 1 0001100 011 1 1{0:016b} 1 1 100 1 0 111 0",
        f"1 1 0001100 101 1 1{0:016b} 1 1 011 1 1 011 1 111 0",
    ],
    ids=["keys alone", "two windows", "step beyond the window", "phase of a whole step"],
)
def test_brief_times_that_make_no_sense_are_refused(bits):
    bits, out = bits.replace(" ", ""), BitWriter()
    out.write(int(bits, 2), len(bits))
    with pytest.raises(MessageError, match="window"):
        Header.read(BitReader(out.to_bytes()))
