import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import corrwire
from alice.encoding import encode
from party.source_options import SourceOptions
from party.sources import open_source
from party.sources.base import Chunk, Source, SourceInfo
from protocol.errors import BudgetError, RowsPendingError
from protocol.options import EncodeOptions
from protocol.wire.rows import Window

pytestmark = pytest.mark.filterwarnings("ignore::corrwire.CorrwireWarning")
TABLE = np.random.default_rng(0).standard_normal((9000, 3)) @ np.triu(np.ones((3, 3))) + 100
X, Y = TABLE[:, 0], TABLE[:, 1]
MESSAGE = corrwire.encode(X, bytes=40, effort="low")


class Chunked(Source):
    def __init__(self, values, size):
        self.values, self.size, self.info = values, size, SourceInfo(tuple("abc"))

    def chunks(self):
        starts = range(0, len(self.values), self.size)
        return (Chunk(self.values[start : start + self.size]) for start in starts)


@settings(max_examples=12)
@given(st.integers(40, 9000), st.sampled_from(["trellis", "max", "threshold"]), st.booleans())
def test_the_message_does_not_depend_on_the_chunks(size, scheme, gaps):
    values = np.where(gaps & (TABLE > 103), np.nan, TABLE)
    options = {"bytes": 150, "scheme": scheme, "effort": "low", "seed": 7}
    assert corrwire.encode(Chunked(values, size), **options) == corrwire.encode(values, **options)


def test_the_result_has_the_fields_of_the_interface():
    result = corrwire.estimate(TABLE, MESSAGE, confidence=0.5, alice_columns=["temp"])
    assert (result.scheme, result.target, result.rows) == ("trellis", "sample", 9000)
    assert (result.alice_columns, len(result.bob_columns)) == (["temp"], 3)
    assert result.correlation.shape == result.unclipped.shape == result.low.shape == (1, 3)
    assert result.bits["total"] == 320
    width = (result.high - result.low) / result.standard_error
    assert width[0, 1:] == pytest.approx(2 * 0.6745, rel=0.02)
    assert result.id == corrwire.estimate(TABLE, bytearray(MESSAGE), 0.5).id


@pytest.mark.parametrize("scheme", ["trellis", "max", "threshold", "stopping-set", "quantized"])
@pytest.mark.parametrize("columns", [1, 3])
def test_a_budget_too_small_names_the_true_minimum(scheme, columns):
    def attempt(size):
        return corrwire.encode(TABLE[:, :columns], bytes=size, scheme=scheme, effort="low")

    with pytest.raises(BudgetError) as refusal:
        attempt(2)
    least = int(re.search(r"minimum is (\d+) bytes", str(refusal.value))[1])
    assert len(attempt(least)) <= least
    with pytest.raises(BudgetError, match=f"minimum is {least} "):
        attempt(least - 1)


def test_bits_round_down_and_links_have_their_sizes():
    sizes = [{"bits": 415}, {"link": "lorawan-115"}, {}]
    assert [len(corrwire.encode(X, effort="low", **size)) for size in sizes] == [51, 115, 340]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: corrwire.encode(X, byte=40), "did you mean 'bytes'"),
        (lambda: corrwire.encode(X, bytes=40, bits=400), "one budget"),
        (lambda: corrwire.encode(X, seed=-1), "seed"),
        (lambda: corrwire.encode(X, error=1e-9), "largest message"),
        (lambda: corrwire.encode(X, scheme="trellis", rounds=3), "--rounds"),
        (lambda: corrwire.encode(TABLE.T), "rows by columns"),
        (lambda: corrwire.encode(np.empty((0, 2))), "no rows"),
        (lambda: corrwire.encode("synthetic:gaussian", target="sample"), "endless"),
        (lambda: corrwire.estimate(Y[:-1], MESSAGE), "9,000 rows and Bob has 8,999"),
        (lambda: corrwire.estimate(Y, MESSAGE[:-1]), "truncated"),
        (lambda: corrwire.estimate(Y, b"\xff" + MESSAGE[1:]), "version 7"),
        (lambda: corrwire.estimate(Y, "message.bin"), "not str"),
        (lambda: corrwire.estimate(Y, []), "no message"),
        (lambda: corrwire.estimate(Y, MESSAGE, confidence=95), "confidence"),
        (lambda: corrwire.estimate(Y, MESSAGE, alice_columns=["a", "b"]), "2 names"),
        (lambda: corrwire.estimate("synthetic:gaussian", MESSAGE), "endless"),
        (lambda: corrwire.plan(1), "--rows"),
        (lambda: corrwire.plan(100, 0), "--columns"),
    ],
)
def test_a_mistake_names_its_cause(call, cause):
    with pytest.raises(corrwire.CorrwireError, match=cause):
        call()


def test_long_row_counts_that_differ_are_noticed():
    x = np.random.default_rng(0).standard_normal(200_000)
    message = corrwire.encode(x, bytes=20, effort="low")
    for rows in (199_999, 200_000 - 65_536, 100_000, 200_000 % 65_521):
        with pytest.raises(corrwire.CorrwireError, match="row counts differ"):
            corrwire.estimate(x[:rows], message)


def test_a_window_is_cut_from_bobs_whole_source():
    source, options = open_source(X, SourceOptions(), "alice"), EncodeOptions(effort="low")
    message = encode(source, options, window=Window(2, 1000)).message
    result = corrwire.estimate(Y, message)
    assert (result.rows, result.window["start"]) == (1000, 2000)
    truth = np.corrcoef(X[2000:3000], Y[2000:3000])[0, 1]
    assert abs(result.correlation - truth) < 4 * result.standard_error < 0.02
    with pytest.raises(RowsPendingError):
        corrwire.estimate(Y[:2999], message)


def test_a_synthetic_table_serves_the_sample_target():
    message = corrwire.encode("synthetic:gaussian,rows=50000", scheme="trellis", effort="low")
    result = corrwire.estimate("synthetic:gaussian,rows=50000,rho=0.8", message)
    assert result.target == "sample"
    assert abs(result.correlation - 0.8) < 4 * result.standard_error < 0.05
