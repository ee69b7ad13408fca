import itertools

import numpy as np
import pytest

from protocol.sample.trellis import search as trellis_search
from protocol.sample.trellis.code import Trellis
from protocol.sample.trellis.design import code_noise


def search(trellis, vector):
    return trellis_search.search(trellis, vector, lambda bits: None)


def tangent_squared(trellis, vector):
    word = trellis.codeword(search(trellis, vector))
    return (word @ word) * (vector @ vector) / (word @ vector) ** 2 - 1


@pytest.mark.long_after_first
@pytest.mark.parametrize(("bits", "dimensions"), [(11, 40), (12, 7), (11, 4), (12, 3)])
def test_viterbi_finds_what_trying_every_path_finds(bits, dimensions):
    trellis = Trellis(bits, dimensions, 11)
    vector = np.random.default_rng(bits).standard_normal(dimensions)
    vector /= np.sqrt(np.mean(vector**2))
    size = 1.04 * np.sqrt(1 - 4 ** (-bits / dimensions))

    def score(path):
        word = trellis.codeword(np.array(path, dtype=np.uint8))
        return word @ vector - size / 2 * word @ word

    best = max(map(score, itertools.product((0, 1), repeat=bits)))
    assert score(search(trellis, vector)) == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize(("dimensions", "least"), [(20_000, 0.91), (1400, 0.85), (665, 0.75)])
def test_the_code_is_near_the_rate_distortion_bound_and_the_planner_knows_it(dimensions, least):
    rng, trellis = np.random.default_rng(0), Trellis(2660, dimensions, 14)
    measured = np.mean(
        [tangent_squared(trellis, rng.standard_normal(dimensions)) for _ in range(4)]
    )
    assert least < 1 / (4 ** (2660 / dimensions) - 1) / measured < 1
    assert 0.88 < measured / (dimensions - 1) / code_noise(2660, dimensions, 14) < 1.02


def test_a_path_too_long_to_remember_is_nearly_as_good(monkeypatch):
    trellis, vector = Trellis(9000, 9000, 11), np.random.default_rng(0).standard_normal(9000)
    whole = tangent_squared(trellis, vector)
    monkeypatch.setattr(trellis_search, "_REMEMBERED_SCORES", 1)
    assert tangent_squared(trellis, vector) == pytest.approx(whole, rel=0.005)


@pytest.mark.parametrize("state_bits", [11, 12, 13])
def test_every_rate_gives_a_path_of_its_length_and_a_better_cosine(state_bits):
    vector = np.random.default_rng(0).standard_normal(60)
    tangents = []
    for bits in (10, 59, 121, 239, 301, 360, 421, 1440, 2500):
        trellis = Trellis(bits, 60, state_bits)
        assert len(search(trellis, vector)) == bits
        tangents.append(tangent_squared(trellis, vector))
    assert tangents[0] > tangents[1] > tangents[2] > tangents[3] > tangents[6] > 1e-10 > tangents[7]
