import threading

import pytest

from bob.service.holdings import Holdings
from party.service import work
from party.service.problems import STATUSES
from tests.services.rig import eventually, failing


@pytest.mark.parametrize(
    "side, outcomes",
    [("alice", "queued delivered refused skipped"), ("bob", "new repeat pending finished")],
)
def test_counters_exist_at_zero_from_the_start(site, side, outcomes):
    service = site.bob() if side == "bob" else site.alice(site.proxy().url)
    expected = [f'messages_total{{outcome="{outcome}"}}' for outcome in outcomes.split()]
    expected += [f'refusals_total{{cause="{cause}"}}' for cause in STATUSES]
    expected += ['uplinks_total{network="rockblock",outcome="foreign"}'] * (side == "bob")
    text = service.get("/metrics").text
    assert [name for name in expected if f"corrwire_{name} 0.0" not in text] == []


@pytest.mark.long
def test_a_step_that_hangs_shows_in_health(site, monkeypatch):
    mended = threading.Event()
    monkeypatch.setattr(Holdings, "follow", lambda *a, **k: not mended.wait(60))
    monkeypatch.setattr(work, "STUCK_SECONDS", 0.5)
    bob = site.bob()
    eventually(lambda: "source" in failing(bob))
    mended.set()
    eventually(lambda: "source" not in failing(bob))
