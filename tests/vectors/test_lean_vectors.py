"""Stored lean frames, read by the words of docs/wire-format-lean.md."""

import json
import math

import pytest

from tests.vectors.lean import CASES, PATH

VECTORS = json.loads(PATH.read_text())


def absorbed(state, words):
    for word in words:
        x = (state + word + 0x9E3779B9) % 2**32
        x = (x ^ x >> 16) * 0x85EBCA6B % 2**32
        x = (x ^ x >> 13) * 0xC2B2AE35 % 2**32
        state = x ^ x >> 16
    return state


@pytest.mark.parametrize("name", CASES)
def test_the_specification_gives_the_check_and_the_scales(name):
    vector = VECTORS[name]
    frame, number, found = bytes.fromhex(vector["hex"]), vector["number"], vector["steps"]
    assert "".join(f"{byte:08b}" for byte in frame).startswith(found["bits_before_body"])
    width = 1 if len(frame) <= 64 else 2
    state = absorbed(0, [*found["profile_words"], number, number >> 32, *frame[:-width]])
    assert state.to_bytes(4)[:width] == frame[-width:]
    for place, (height, mean) in enumerate(found.get("scale_levels", ())):
        if spread := vector["spreads"][place]:
            digits, seed = found["scale_digits"], found["seed"]
            u = [(absorbed(1, [seed, seed >> 32, 2 * place + i]) >> 16) / 2**16 for i in (0, 1)]
            assert height == math.floor(math.log2(spread) * 2**digits + u[0])
            scale = 2.0 ** (digits - (height >> digits))
            assert mean == math.floor(vector["means"][place] * scale + u[1])
