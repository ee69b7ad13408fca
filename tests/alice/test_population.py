import re

import numpy as np
import pytest

import corrwire
from alice import encoding
from party.sources.base import Chunk, Source, SourceInfo
from party.sources.synthetic import open_synthetic
from protocol.errors import BudgetError, OptionError, SourceError
from protocol.options import EncodeOptions

SCHEMES = ["max", "threshold", "stopping-set", "quantized"]
RNG = np.random.default_rng(0)
TABLE = RNG.standard_normal((30_000, 2)) @ [[3, 1], [0, 1]] + 50


class Rows(Source):
    def __init__(self, values, chunk=4096, **traits):
        self.values, self.chunk = values.reshape(len(values), -1), chunk
        self.info = SourceInfo(tuple("abcdef"[: self.values.shape[1]]), **traits)

    def chunks(self):
        for at in range(0, len(self.values), self.chunk):
            yield Chunk(self.values[at : at + self.chunk])


def encode(source, **options):
    if isinstance(source, str):
        source = open_synthetic(f"synthetic:{source}", "alice")
    return encoding.encode(
        source, EncodeOptions(**{"effort": "low", "target": "population"} | options)
    ).message


@pytest.mark.long_after_first
@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_message_is_the_same_however_the_rows_arrive(scheme):
    sources = [Rows(TABLE, rows=30_000), Rows(TABLE, 77), Rows(TABLE, 999, repeatable=False)]
    (message,) = {encode(source, scheme=scheme) for source in sources}
    assert 330 <= len(message) <= 340


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("options", [{}, {"rounds": 40, "index_bits": 6}])
def test_a_small_budget_names_one_that_works(scheme, options):
    with pytest.raises(BudgetError) as error:
        encode("gaussian,columns=2", bytes=3, scheme=scheme, **options)
    minimum = int(re.search(r"minimum is (\d+) bytes", str(error.value))[1])
    assert len(encode("gaussian,columns=2", bytes=minimum, scheme=scheme, **options)) <= minimum
    with pytest.raises(BudgetError):
        encode("gaussian,columns=2", bytes=minimum - 1, scheme=scheme, **options)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_plan_for_an_error_is_the_message(scheme):
    plan = corrwire.plan(2**19, target="population", scheme=scheme, error=0.03, effort="low")
    assert 0.029 < plan["standard_error"]["0"] <= 0.03
    assert len(encode("gaussian", scheme=scheme, error=0.03)) == pytest.approx(plan["bytes"], abs=6)


def test_the_plan_keeps_to_the_rows():
    parameters = corrwire.plan(50_000, target="population")["parameters"]
    assert 25_000 < parameters["rounds"] << parameters["index_bits"] <= 50_000


@pytest.mark.parametrize("options", [{}, {"block": 2}, {"scheme": "max"}])
def test_bounded_data_get_a_block_size_that_works(options):
    options = {"scheme": "threshold", "index_bits": 8, "rounds": 3} | options
    with pytest.raises(SourceError, match="bounded") as error:
        encode("binary", **options)
    assert encode("binary", **options | {"block": int(str(error.value).split("--block ")[1])})


def test_a_stream_that_stops_crossing_is_not_scanned_for_ever():
    class Fading(Rows):
        def chunks(self):
            yield from super().chunks()
            while True:
                yield Chunk(np.zeros((1 << 16, 1)))

    source = Fading(np.clip(RNG.standard_normal(1000), -2.9, 2.9), endless=True, synthetic=True)
    with pytest.raises(SourceError, match="--block"):
        encode(source, scheme="threshold", index_bits=14, rounds=1)


def with_gap():
    values = TABLE.copy()
    values[20_000, 1] = np.nan
    return Rows(values)


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        (with_gap(), {}, r"'b' has a missing .* row 20,001"),
        (Rows(TABLE, key_kind="integer"), {}, "--key"),
        (Rows(TABLE[:3]), {}, "ends early"),
        (Rows(TABLE), {"index_bits": 20}, "ends early"),
        (Rows(TABLE), {"scheme": "threshold", "index_bits": 14, "rounds": 30}, "ends early"),
        (Rows(RNG.exponential(size=5000)), {}, "not Gaussian"),
        (Rows(np.convolve(RNG.standard_normal(5000), np.ones(9))), {}, "not independent"),
        ("laplace", {}, "--marginal"),
    ],
)
def test_rows_that_do_not_fit_are_refused_by_name(source, options, cause):
    with pytest.raises(SourceError, match=cause):
        encode(source, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"scheme": "trellis"},
        {"index_bits": 64},
        {"error": 1e-6},
        {"block": 1 << 30},
        {"gaps": "cover"},
    ],
)
def test_settings_that_cannot_work_are_refused_before_any_scan(options):
    with pytest.raises(OptionError):
        encode("gaussian", **options)
