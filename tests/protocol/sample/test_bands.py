"""The banded format: its fields round-trip, and damage is refused before it costs anything."""

import random
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import corrwire
from protocol.errors import CorrwireError, MessageError
from protocol.message import decode
from protocol.sample.bands.costs import bad_luck, path_noise
from protocol.sample.bands.runs import BandMap, Holes
from protocol.sample.bands.vector import FineBand, PathBand, divide
from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.frame import with_check
from protocol.wire.header import Header
from protocol.wire.rows import Grid, Keys, RowCount
from tests.trials import SLACK
from tests.vectors.make import spelled

WALK = np.random.default_rng(0).standard_normal((1500, 2)).cumsum(axis=0)


def written(field):
    field.write(out := BitWriter())
    return BitReader(out.to_bytes() + bytes(200)), out.position


@given(st.lists(st.tuples(st.integers(1, 3000), st.integers(0, 31)), min_size=1, max_size=60))
def test_a_map_round_trips_and_keeps_each_coefficients_band(runs):
    lengths, labels = np.array(runs).T
    bands = BandMap.of(np.append(0, lengths.cumsum()), labels)
    bits, length = written(bands)
    read = BandMap.read(bits, int(lengths.sum()))
    assert bits.position == length
    assert (read.edges == bands.edges).all() and (read.labels == bands.labels).all()
    pairs = set(zip(np.repeat(labels, lengths), read.spread(np.arange(32)), strict=True))
    assert len(pairs) == len(set(labels)) == len(read.sizes)


@given(st.lists(st.booleans(), min_size=1, max_size=200))
def test_holes_round_trip(present):
    presence = np.array([*present, False], dtype=float)
    bits, _ = written(Holes.of(presence))
    assert (Holes.read(bits, len(presence), present.count(False) + 1).presence == presence).all()


@given(st.integers(16, 2**21), st.integers(1, 2**22))
def test_any_allotment_leaves_a_length_a_gain_and_a_path(allotment, size):
    of_length, of_gain, of_path = divide(allotment, size)
    assert 2 <= of_length <= 52 and of_gain >= 4 and of_path >= 4


def test_a_fine_band_is_unbiased_with_the_noise_that_it_states():
    values = np.random.default_rng(0).standard_normal(4000) / 100
    probe = FineBand.of(values, 15, 1).probe(4000, 1)
    errors = probe.values - values
    assert abs(errors @ values) < SLACK * np.sqrt(probe.noise * values @ values)
    assert errors.var() == pytest.approx(probe.noise, rel=SLACK * np.sqrt(0.8 / 4000))


@pytest.mark.parametrize(("allotment", "size"), [(30, 5000), (60, 30), (150, 50), (400, 900)])
def test_a_path_band_has_the_noise_that_alice_plans_for(allotment, size):
    noises, bits = [], np.array(divide(allotment, size)[2], dtype=float)
    for seed in range(40):
        values = np.random.default_rng(seed).standard_normal(size)
        values /= np.linalg.norm(values)
        band = PathBand(PathBand.announced(values).octave, allotment, 12)
        probe = band.coded(values, seed, lambda bits: None).probe(size, seed)
        noises.append(np.mean((probe.values - values) ** 2) / path_noise(bits, size, 12))
        assert probe.values @ values == pytest.approx(1, abs=2 * np.sqrt(3 * probe.rounding))
    assert np.mean(noises) == pytest.approx(0.95, abs=0.05 + SLACK * np.std(noises) / np.sqrt(40))
    assert np.quantile(noises, 0.95) < 1.1 * bad_luck(bits, size)


ROWS = Header("trellis", "sample", RowCount.of(100), banded=True)
START = "1 011"  # Held rows, and the state bits.


@pytest.mark.parametrize(
    ("header", "body", "cause"),
    [
        (ROWS, START + "1" + "0" * 30 + "1" * 31, "runs of bands"),
        (ROWS, START + "1 010" + "0000000 10 1111111", "no valid length"),
        (ROWS, START + "1 010" + "000000 10 111111", "past the end"),
        (ROWS, START + "1 1 0" + "0" * 21 + "1", "out of range"),
        (ROWS, START + "1 1 1" + "0" * 40 + "1", "out of range"),
        (ROWS, START + "1 1 1 100 0001", "too short for the bands"),
        (Header("trellis", "sample", RowCount(True, 0), banded=True), "00101 1111 1", "limit"),
        (
            Header("trellis", "sample", keys=Keys(False, 100), banded=True),
            START,
            "no rows in order",
        ),
        (
            Header("trellis", "sample", keys=Keys(False, 99, Grid(0, 9, 99)), banded=True),
            "0100",
            "no rows",
        ),
        (Header("max", "sample", RowCount.of(100), banded=True), START, "cannot have bands"),
    ],
)
def test_a_corrupt_map_or_level_is_refused_for_its_cause(header, body, cause):
    with pytest.raises(MessageError, match=cause):
        decode(spelled(body + "0" * 60, header))


@pytest.mark.long
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("columns", [1, 2])
def test_any_damage_under_a_good_check_gives_a_valid_result_or_a_clear_error(columns):
    hers, dice, answered = (WALK + WALK[:, :1])[:, :columns], random.Random(0), 0
    hers[40:60] = np.nan
    his = np.where(np.arange(1500) % 50, WALK[:, 0], np.nan)
    message = corrwire.encode(hers, bytes=90 * columns, effort="low")
    assert decode(message).header.banded
    for _ in range(150):
        body = bytearray(message[:-2])
        body[dice.randrange(len(body))] ^= 1 << dice.randrange(8)
        with suppress(CorrwireError):
            result = corrwire.estimate(his, with_check(bytes(body)))
            assert ((result.low <= result.correlation) & (result.correlation <= result.high)).all()
            answered += 1
    assert 0 < answered < 150


def test_inspect_shows_the_basis_and_bands_and_the_ledger_adds_up():
    facts = corrwire.inspect(corrwire.encode(WALK[:, 0], effort="low"))
    (bands,), bits = facts["parameters"]["bands"], facts["bits"]
    assert facts["scheme"] == "trellis" and facts["parameters"]["basis"] == ["cosines"]
    assert sum(band["coefficients"] for band in bands) == len(WALK)
    assert sum(band["bits"] for band in bands) == bits["indices"]
    assert sum(bits.values()) == 2 * bits["total"] == 16 * facts["bytes"] <= 16 * 340
