"""What every sample scheme owes its callers, tried through the interface alone."""

import numpy as np
import pytest

from protocol.message import decode
from protocol.mixing.fold import Fold, FoldPlan
from protocol.mixing.folded import Folded
from protocol.mixing.space import Space
from protocol.options import EncodeOptions
from protocol.registry import SAMPLE_SCHEMES
from protocol.sample.scheme import Job
from protocol.sample.summary import Summary
from protocol.wire.header import Header
from tests.trials import SLACK

ROWS, SIZE = 3000, 90
# The exact body has no noise and no forecast, so it has tests of its own.
each_scheme = pytest.mark.parametrize("name", [name for name in SAMPLE_SCHEMES if name != "exact"])
VALUES = np.random.default_rng(0).standard_normal((ROWS, 400))
# The default scheme sends these in bands.
WALKS = VALUES[:, :2].cumsum(axis=0)


def units(values):
    return (values - values.mean(axis=0)) / values.std(axis=0) / np.sqrt(ROWS)


UNITS = units(VALUES)


def folded(values, plan):
    fold = Fold(plan, tuple(map(str, range(values.shape[1]))))
    fold.add(values)
    return Folded(fold, Space(plan.seed, plan.width, ROWS))


def sent(name, values):
    scheme, options = SAMPLE_SCHEMES[name], EncodeOptions(bytes=SIZE, effort="low", scheme=name)
    columns = values.shape[1]
    width = scheme.first_width(options, columns, False)
    hers = folded(values, FoldPlan(3, width, series=scheme.series(options, columns, ROWS)))
    job = Job(scheme, Header(name, "sample"), Summary.of(hers, False), hers.space, options)
    return job, decode(scheme.encode(job, hers, lambda done, total: None))


@each_scheme
@pytest.mark.parametrize("columns", [1, 2])
@pytest.mark.parametrize("table", [VALUES, WALKS], ids=["white", "walks"])
def test_a_measured_cosine_is_the_product_with_the_probe_in_rows(name, columns, table):
    job, message = sent(name, table[:, :columns])
    assert message.ledger["total"] <= 8 * SIZE
    assert message.header.banded == (name == "trellis" and table is WALKS)
    cells = np.column_stack([table[:, :2], VALUES[:, 2:5]])
    his = message.body.view(folded(cells, message.plan).fold, job.space)
    probes = message.body.probes(job.space)
    measured = probes.measure((his.standard(j)[None], np.array([ROWS])) for j in range(5))
    in_rows = np.array([probes.in_rows(column)[0] for column in range(columns)])
    products = in_rows @ units(cells)
    np.testing.assert_allclose(measured.cosines(0).estimate, products, atol=1e-9)
    np.testing.assert_allclose(np.diag(products), 1, atol=0.01)


def test_a_banded_probes_noise_is_as_stated_and_below_the_forecast():
    job, message = sent("trellis", WALKS[:, :1])
    probes = message.body.probes(job.space)
    probe, worst = probes.in_rows(0)
    errors = (probe - units(WALKS)[:, 0]) @ UNITS[:, 2:]
    stated = [probes.covariance_in_rows(0, vector[None])[0, 0] for vector in UNITS.T[2:]]
    tolerance = SLACK * np.sqrt(2 / len(errors))
    assert np.mean(errors**2) == pytest.approx(np.mean(stated), rel=tolerance)
    assert max(stated) <= worst <= job.scheme.forecast(job, SIZE).variance(0)[0]


@each_scheme
def test_a_probes_noise_is_as_stated_and_as_forecast(name):
    job, message = sent(name, VALUES[:, :1])
    probe, noise = message.body.probes(job.space).in_rows(0)
    errors = (probe - UNITS[:, 0]) @ UNITS[:, 1:]
    assert np.mean(errors**2) == pytest.approx(noise, rel=SLACK * np.sqrt(2 / len(errors)))
    assert noise == pytest.approx(job.scheme.forecast(job, SIZE).variance(0)[0], rel=0.2)
