import random
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import corrwire
from protocol.errors import CorrwireError, LimitError, MessageError
from protocol.message import decode
from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.frame import seal, with_check
from protocol.wire.header import Header
from protocol.wire.rows import Grid, Keys, RowCount, Window
from tests.vectors.cases import CASES, bob
from tests.vectors.checking import stored

X = np.random.default_rng(0).standard_normal(3000)


def test_the_check_is_crc_16_genibus():
    assert with_check(b"123456789")[-2:].hex() == "d64e"


@pytest.mark.parametrize("scheme", ["trellis", "max", "threshold"])
def test_every_flip_truncation_and_zero_padding_is_refused(scheme):
    message = corrwire.encode(X, scheme=scheme, effort="low")
    damaged = [message[:length] for length in range(len(message))]
    damaged += [message + bytes(zeros) for zeros in range(1, 40)]
    for bit in range(8 * len(message)):
        damaged.append((int.from_bytes(message) ^ 1 << bit).to_bytes(len(message)))
    for data in damaged:
        with pytest.raises(MessageError):
            decode(data)


@pytest.mark.long
def test_the_salt_keeps_every_prefix_from_passing_the_check():
    salts = set()
    for seed in range(25):
        content = BitWriter()
        content.write(random.Random(seed).getrandbits(80_000), 80_000)
        message = seal(content)
        salts.add(message[0] >> 3 & 3)
        assert all(with_check(message[: n - 2]) != message[:n] for n in range(3, len(message), 1))
        if len(salts) > 1:
            break
    assert len(salts) > 1


@pytest.mark.parametrize("scheme", ["auto", "max", "threshold"])
@pytest.mark.parametrize("size", [51, 340, 4096])
def test_all_but_the_indices_of_a_default_message_fits_in_eight_bytes(scheme, size):
    rows = np.random.default_rng(0).standard_normal(9000)
    message = corrwire.encode(rows, bytes=size, scheme=scheme, effort="low")
    bits = decode(message).ledger
    assert bits["total"] == 8 * len(message) == sum(bits.values()) - bits["total"] <= 8 * size
    assert bits["total"] - bits["indices"] - bits["padding"] <= 64


keys = st.one_of(
    st.builds(Keys, st.booleans(), st.integers(1, 2**62), st.none(), st.integers(0, 2**24 - 1)),
    st.builds(
        lambda start, step, count, holes: Keys(True, count, Grid(start, step, count + holes)),
        st.integers(-(2**61), 2**61),
        st.integers(1, 2**30),
        st.integers(1, 2**28),
        st.integers(0, 9),
    ),
)
windows = st.builds(Window, st.integers(0, 2**30), st.integers(1, 2**30), st.booleans())


@given(st.integers(0, 2**64 - 1), st.integers(1, 4096), st.none() | keys, st.none() | windows)
def test_headers_round_trip(seed, columns, keys, window):
    rows = None if keys else RowCount.of(seed)
    header, out = Header("trellis", "sample", rows, seed, columns, keys, window=window), BitWriter()
    header.write(out)
    bits = BitReader(out.to_bytes() + b"\xff")
    assert Header.read(bits) == header
    assert bits.position == header.length


@settings(max_examples=400)
@given(st.binary(max_size=80), st.booleans())
def test_any_bytes_decode_or_raise_the_one_error(data, checked):
    if checked:
        data = with_check(b"\x20" + data if len(data) % 2 else b"\x24" + data)
    with suppress(MessageError):
        assert decode(data).ledger["total"] == 8 * len(data)


@pytest.mark.long_after_first
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "case", [case for case in CASES if case.rows <= 10_000 and not case.refused], ids=str
)
def test_damage_under_a_good_check_gives_a_valid_result_or_a_clear_error(case):
    message, dice = stored(case)[0], random.Random(0)
    answered = 0
    for _ in range(30):
        body = bytearray(message[:-2])
        for _ in range(dice.randint(1, 3)):
            body[dice.randrange(min(dice.choice([12, 40]), len(body)))] ^= 1 << dice.randrange(8)
        with suppress(CorrwireError):
            result = corrwire.estimate(bob(case), with_check(bytes(body)), **case.source)
            assert not (
                (result.low > result.correlation) | (result.high < result.correlation)
            ).any()
            assert (np.isnan(result.correlation) == np.isnan(result.low)).all()
            answered += 1
    assert answered


@pytest.mark.parametrize(
    "header",
    [
        Header("trellis", "sample", RowCount.of(10), columns=10**6),
        Header("trellis", "sample", keys=Keys(False, 10), width_exponent=22),
        Header("max", "sample", RowCount.of(10), columns=64, width_exponent=22),
    ],
)
def test_a_tiny_message_cannot_claim_a_huge_job(header):
    content = BitWriter()
    header.write(content)
    content.write(0, 100)
    with pytest.raises(LimitError):
        decode(seal(content))
