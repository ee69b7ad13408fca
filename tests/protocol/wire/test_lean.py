"""What a lean frame's check lets through, and what the parser does with any bytes."""

import random
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocol.errors import LeanFrameError, MessageError
from protocol.message import decode, describe
from protocol.profile import Profile
from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.lean import LeanContext, seal_lean, unseal_lean
from protocol.wire.lean_scales import LeanScales

PROFILE = Profile.parse("window=1d,step=2min")
TRIALS = 12_000


def sealed(content, profile, number):
    """A frame with a good check, around bytes whose mark, body and number are set."""
    out = BitWriter()
    out.write(0b10, 2)
    out.write(number % 16, 4)
    out.write(int.from_bytes(content), 8 * len(content) + 2)
    return seal_lean(out, profile, number, len(content) + 2)


def passes(frame, context):
    with suppress(MessageError):
        unseal_lean(frame, context)
        return True
    return False


@pytest.mark.parametrize(
    ("profile", "days_off"),
    [
        pytest.param(replace(PROFILE, step=PROFILE.step // 2), 0, id="another step"),
        pytest.param(replace(PROFILE, fit=True), 0, id="a fit", marks=pytest.mark.long),
        pytest.param(replace(PROFILE, columns=2), 0, id="more columns", marks=pytest.mark.long),
        pytest.param(PROFILE, 1, id="a clock a day ahead", marks=pytest.mark.long),
        pytest.param(PROFILE, -16, id="a clock 16 days behind", marks=pytest.mark.long),
    ],
)
def test_under_1_in_200_frames_pass_with_a_wrong_profile_or_clock(profile, days_off):
    dice, passed = random.Random(1), 0
    for today in range(20_000, 20_000 + TRIALS):
        frame = sealed(dice.randbytes(9), profile, today + days_off)
        passed += passes(frame, LeanContext(PROFILE, today))
    assert TRIALS / 512 < passed < TRIALS / 200


def test_no_wrong_profile_passes_with_every_frame():
    """That would befall one profile in 256 if the check were linear."""
    frames = [sealed(bytes([value]) * 9, PROFILE, 20_000) for value in range(4)]
    for columns in range(2, 2000):
        context = LeanContext(replace(PROFILE, columns=columns), 20_000)
        assert not all(passes(frame, context) for frame in frames)


def test_under_1_in_200_foreign_payloads_are_read():
    dice, read = random.Random(2), 0
    for _ in range(TRIALS):
        with suppress(MessageError):
            decode(dice.randbytes(11), LeanContext(PROFILE, 20_000))
            read += 1
    assert read < TRIALS / 200


@given(st.integers(-(2**25), 2**25), st.integers(0, 15))
def test_a_frame_is_placed_in_any_of_the_last_16_windows(number, age):
    frame = sealed(bytes(9), PROFILE, number)
    assert unseal_lean(frame, LeanContext(PROFILE, number + age)).number == number


profiles = st.builds(
    lambda step, rows, columns, fit: Profile(step * rows, step, columns, fit),
    st.sampled_from([1, 10**6, 600 * 10**6, 2**37]),
    st.sampled_from([2, 24, 720, 2**24]),
    st.sampled_from([1, 1, 2, 4, 4096]),
    st.booleans(),
)


@given(st.binary(min_size=1, max_size=80), profiles, st.integers(-3, 30_000))
def test_any_bytes_under_a_good_check_decode_or_raise_the_one_error(content, profile, latest):
    out = BitWriter()
    out.write(int.from_bytes(content) | 1 << 8 * len(content) - 1, 8 * len(content))
    with suppress(MessageError):
        unchecked = unseal_lean(out.to_bytes() + b"\0", LeanContext(profile))
        number = latest - (latest - unchecked.number) % 16
        frame = seal_lean(out, profile, number, len(content) + 2)
        assert describe(frame, str(profile))["bytes"] == len(frame)
        assert decode(frame, LeanContext(profile, latest)).ledger["total"] == 8 * len(frame)


@pytest.mark.long
def test_so_do_thousands_of_random_frames():
    dice = random.Random(3)
    for _ in range(4000):
        profile = replace(PROFILE, columns=dice.choice([1, 2, 4]), fit=dice.random() < 0.5)
        frame = bytes([dice.randrange(128, 256)]) + dice.randbytes(dice.choice([2, 10, 23, 50, 80]))
        with suppress(MessageError):
            assert describe(frame, str(profile))["bytes"] == len(frame)


@pytest.mark.parametrize("frame", [b"\x80", b"\xff", b"\xff" * 300, b"\x80\x00"])
def test_a_frame_that_is_cut_short_or_all_ones_is_refused(frame):
    with pytest.raises(LeanFrameError):
        decode(frame, LeanContext(PROFILE, 20_000))


@given(st.floats(-1e9, 1e9), st.floats(1e-6, 1e6), st.integers(3, 12), st.integers(0, 2**64 - 1))
def test_scales_come_back_to_within_half_a_step(mean, spread, digits, seed):
    scales, out = (
        LeanScales.of(np.array([0, mean]), np.array([0, spread]), digits, seed),
        BitWriter(),
    )
    scales.write_varying(out, [1])
    assert LeanScales.read_varying(BitReader(out.to_bytes()), [1], 2) == scales
    means, spreads = scales.values(seed)
    assert abs(np.log2(spreads[1] / spread)) <= 0.5001 * scales.step
    assert abs(means[1] - mean) <= 0.55 * scales.mean_steps[1] * spreads[1] + 1e-15 * abs(mean)


@pytest.mark.parametrize("text", ["window=1d,step=2min", "window=90min,step=250ms,columns=3,fit"])
def test_a_profile_is_spelled_as_it_is_read(text):
    assert str(Profile.parse(text)) == text
    assert Profile.parse(" , ".join(reversed(text.split(",")))) == Profile.parse(text)
