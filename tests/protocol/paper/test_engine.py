"""The paper's schemes in memory: what they pick, what they write, and what they refuse."""

import contextlib
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from protocol.budget import ShortOfBits
from protocol.errors import LimitError, MessageError, OptionError
from protocol.options import EncodeOptions
from protocol.paper.engine.reals import COARSE, FINE
from protocol.paper.engine.request import Population, Request, Standardisation
from protocol.paper.engine.rule import write_index_bits
from protocol.paper.theory.geometric import (
    golomb_modulus,
    inverse_geometric_entropy,
    mean_golomb_length,
)
from protocol.registry import ENGINES
from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.codes import DELTA, Golomb

X = np.random.default_rng(0).standard_normal((6000, 3))
SETTINGS = [
    ("max", {}),
    ("max", {"two_sided": True, "transform": "pca"}),
    ("threshold", {}),
    ("threshold", {"two_sided": True, "block": 7}),
    ("threshold", {"marginal": "gaussian"}),
    ("threshold", {"transform": "1,1,0/0,1,1/1,0,1"}),
    ("quantized", {"two_sided": True}),
    ("quantized", {"marginal": "pareto:5"}),
    ("stopping-set", {}),
    ("stopping-set", {"split": "paper"}),
    ("stopping-set", {"block": 3, "b": 0.8}),
]


def write(name, x=X, bits=900, chunk=10_000, mixed=False, known=Population(), **options):  # noqa: B008
    out, chunks = BitWriter(), (x[at : at + chunk] for at in range(0, len(x), chunk))
    request = Request(x.shape[1], bits, len(x), EncodeOptions(**options), mixed, known)
    ENGINES[name].encode(chunks, request, out)
    return out


def send(name, x=X, mixed=False, **options):
    out = write(name, x, mixed=mixed, **options)
    bits = BitReader(out.to_bytes())
    body = ENGINES[name].decode(bits, x.shape[1], mixed)
    assert bits.ledger == out.ledger
    return body


@pytest.mark.parametrize(("name", "options"), SETTINGS)
def test_a_body_fits_reads_back_exactly_and_ignores_the_chunks(name, options):
    out = write(name, **options)
    assert 720 < out.position <= 900
    assert all(write(name, chunk=n, **options).to_bytes() == out.to_bytes() for n in (5, 1024))
    body = send(name, **options)
    values = np.random.default_rng(1).standard_normal((len(body.indices), 2))
    assert body.evidence(values).estimate == pytest.approx(body.weights.T @ values)


@pytest.mark.parametrize("two_sided", [False, True])
def test_max_picks_each_rounds_largest(two_sided):
    body = send("max", index_bits=6, rounds=20, two_sided=two_sided)
    scores = (np.abs(X) if two_sided else X)[: 20 * 64].reshape(20, 64, 3)
    assert body.indices == (scores.argmax(axis=1) + 64 * np.arange(20)[:, None]).ravel().tolist()
    assert (body.weights * X[body.indices] >= 0).all()


def test_one_round_of_max_is_the_papers_estimator():
    x = X[:, :1]
    assert write("max", x, index_bits=12, rounds=1).ledger["indices"] == 12
    assert write("max", x, index_bits=12, rounds=1, two_sided=True).ledger["indices"] == 13
    evidence = send("max", x, index_bits=12, rounds=1).evidence(np.array([[2.0]]))
    assert evidence.estimate[0, 0] == pytest.approx(2 / 3.62608, rel=1e-5)
    variance = evidence.variance(np.array([[0.9]]))[0, 0]
    assert variance == pytest.approx((0.19 + 0.81 * 0.10249) / 3.62608**2, rel=1e-4)


def test_threshold_picks_each_crossing():
    body = send("threshold", X[:, :1], index_bits=8, rounds=30)
    assert body.indices == np.flatnonzero(X[:, 0] > 2.3058)[:30].tolist()
    assert body.weights == pytest.approx(1 / 2.6466 / 30, rel=1e-4)


@pytest.mark.parametrize("union", [False, True])
def test_stopping_sets_wait_in_turn_or_for_their_union(union):
    body = send("stopping-set", index_bits=8, rounds=8, b=1, union=union)
    a = stats.norm.isf(1 / 94.7 / 2 / (1 - 2 * stats.norm.sf(1)) ** 2)
    assert body.parameters["a"] == pytest.approx(a, abs=1e-3)
    expected, wanted, found = [], [0, 1, 2], {}
    for place, w in enumerate(np.abs(X)):
        for axis in wanted if union else wanted[:1]:
            if w[axis] > body.parameters["a"] and (np.delete(w, axis) < 1).all():
                found[axis] = place
                wanted.remove(axis)
        if not wanted:
            expected, wanted = [*expected, *(found[axis] for axis in range(3))], [0, 1, 2]
    assert body.indices == expected[:24]


def test_one_finely_quantised_round_inverts_the_matrix():
    body = send("stopping-set", index_bits=9, rounds=1, value_bits=20, b=1)
    assert body.weights == pytest.approx(np.linalg.inv(X[body.indices]).T, abs=1e-4)


def test_the_papers_split_counts_its_matrix():
    options = {"index_bits": 9, "rounds": 5, "split": "paper"}
    body = send("stopping-set", X[:, :2], **options)
    assert (body.parameters["strong_bits"], body.parameters["weak_bits"]) == (2, 2)
    assert write("stopping-set", X[:, :2], **options).ledger["matrix"] > 5 * 4 * 2


def test_the_quantised_value_is_within_half_a_cell():
    body = send("quantized", X[:, :1], index_bits=7, rounds=40, value_bits=8)
    decoded = 1 / (40 * body.weights * body.parameters["gain"])
    step = (body.parameters["upper_end"] - body.parameters["threshold"]) / 255
    assert np.abs(decoded - X[body.indices, :1]).max() <= step / 2


def test_raw_bits_cost_one_bit_a_sample():
    x = np.sign(X[:, :1])
    body = send("max", x, marginal="binary", rounds=500)
    assert write("max", x, marginal="binary", rounds=500).ledger["indices"] == 500
    assert body.weights == pytest.approx(x[:500] / 500)


@pytest.mark.parametrize("name", ENGINES)
@pytest.mark.parametrize("rows", [4, 16, 600])
def test_a_mixed_table_of_any_length_gets_a_codeword_along_its_data(name, rows):
    x = np.linalg.qr(X[:rows])[0] * math.sqrt(rows)
    body, codewords = send(name, x, mixed=True), np.zeros_like(x)
    np.add.at(codewords, body.indices, body.weights)
    assert ((codewords * x).sum(axis=0) > 0.4 * np.linalg.norm(codewords, axis=0) * rows**0.5).all()


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("max", {"marginal": "laplace"}),
        ("max", {"b": 1}),
        ("threshold", {"value_bits": 3}),
        ("threshold", {"marginal": "laplace", "block": 4}),
        ("threshold", {"marginal": "expon", "two_sided": True}),
        ("threshold", {"marginal": "binary"}),
        ("threshold", {"transform": "1,1,0/1,1,0/0,0,1"}),
        ("threshold", {"transform": "1,2"}),
        ("threshold", {"block": 4, "mixed": True}),
        ("threshold", {"rounds": 10**9}),
        ("quantized", {"index_bits": 1}),
        ("stopping-set", {"two_sided": True}),
        ("stopping-set", {"two_sided": True, "mixed": True}),
        ("stopping-set", {"index_bits": 2, "b": 0.1}),
        ("stopping-set", {"value_bits": 40, "mixed": True}),
    ],
)
def test_an_option_that_cannot_be_used_is_refused(name, options):
    with pytest.raises(OptionError):
        write(name, **options)


@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize("name", ENGINES)
def test_a_shortfall_of_bits_is_enough_to_make_up(name, mixed):
    with pytest.raises(ShortOfBits) as short:
        write(name, X[:, :1], bits=2, mixed=mixed)
    enough = 2 + short.value.missing
    assert write(name, X[:, :1], bits=enough, mixed=mixed).position <= enough


@pytest.mark.parametrize("k", [8, 9, 13])
def test_the_golomb_length_formula_against_a_plain_sum(k):
    p, code = inverse_geometric_entropy(k), Golomb(golomb_modulus(k))
    total = sum(p * (1 - p) ** n * code.length(n) for n in range(int(25 / p)))
    assert mean_golomb_length(code.modulus, p) == pytest.approx(total)
    assert k < total < k + 0.1


@given(st.floats(1e-70, 1e70))
def test_reals_round_trip(value):
    for real in (FINE, COARSE):
        out = BitWriter()
        real.write(out, value)
        assert real.read(BitReader(out.to_bytes())) == real.rounded(value)
        assert abs(real.rounded(value) / value - 1) <= 2.0 ** -(real.digits + 1)


@pytest.mark.parametrize(
    ("block", "index_bits", "ones"),
    [(1, 1, 300_000), (1 << 21, 1, 2), (1 << 20, 1, 99), (1, 60, 61), (1, 1001, 1002)],
)
def test_a_body_that_claims_too_large_a_job_is_refused(block, index_bits, ones):
    out = BitWriter()
    out.write(1, 1)
    DELTA.write(out, block)
    out.write(0, 8)
    write_index_bits(out, index_bits)
    out.write(0, 1)
    out.write((1 << ones) - 1, ones)
    with pytest.raises(LimitError):
        ENGINES["max"].decode(BitReader(out.to_bytes()), 1, False)


@pytest.mark.long_after_first
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "options"), SETTINGS)
def test_damaged_bodies_decode_to_something_usable_or_are_refused(name, options):
    rng, decoded = np.random.default_rng(2), 0
    valid = np.unpackbits(np.frombuffer(write(name, bits=260, **options).to_bytes(), np.uint8))
    for trial in range(300):
        damaged = np.packbits(valid ^ (rng.random(len(valid)) < (0.004, 0.02, 0.5)[trial % 3]))
        data, mixed = damaged.tobytes(), trial % 10 == 9
        with contextlib.suppress(MessageError):
            body = ENGINES[name].decode(BitReader(data), 3, mixed)
            values = rng.standard_normal((len(body.indices), 1))
            evidence = body.evidence(values, Standardisation(100, np.array([3.0])))
            assert np.isfinite(body.weights).all()
            assert np.array_equal(
                np.isfinite(evidence.standard_error), ~np.isnan(evidence.estimate)
            )
            assert all(math.isfinite(v) for v in body.parameters.values() if isinstance(v, float))
            decoded += 1
    assert decoded > 20
