"""The bytes that really cross a socket between the two services."""

import httpx
import pytest

from protocol.wire.header import KINDS
from tests.services.rig import client_of, pair, write_csv

BUDGET = 64


@pytest.mark.parametrize("scheme, target", KINDS)
async def test_the_body_is_the_ledgers_total_and_within_the_budget(site, scheme, target):
    columns = 2 if scheme == "stopping-set" else 1
    source = f"synthetic:gaussian,seed=1,rows=50000,columns={columns}"
    his = f"{source},rho=0.6"
    if scheme == "exact":
        source = his = write_csv(site.alice_file, "x", pair(40)[0].round(1))
    proxy = site.proxy(site.bob(his).base_url)
    url = site.alice(proxy.url, source).base_url
    async with httpx.AsyncClient(base_url=url, trust_env=False, verify=False, timeout=60) as alice:
        options = {"bytes": BUDGET, "scheme": scheme, "target": target}
        sent = (await alice.post("/v1/transmissions", json=options)).json()
        assert sent["status"] == "delivered", sent
        result = (await alice.get(f"{proxy.upstream}/v1/estimates/{sent['estimate_id']}")).json()
    (crossed,) = proxy.seen
    assert (result["scheme"], result["target"], result["bits"]) == (scheme, target, sent["bits"])
    total = sent["bits"].pop("total")
    assert 8 * len(crossed.body) == total == sum(sent["bits"].values()) <= 8 * BUDGET


def test_nothing_about_the_data_travels_outside_the_body(site):
    proxy = site.proxy(site.bob().base_url)
    alice = site.alice(proxy.url)
    alice.post("/v1/transmissions")
    write_csv(site.alice_file, "x", pair(seed=1)[0])
    alice.post("/v1/transmissions")
    one, other = proxy.seen
    assert one.body != other.body and one.head == other.head
    assert one.head.decode().split("\r\n") == [
        "POST /v1/estimates HTTP/1.1",
        f"Host: {proxy.url.removeprefix('http://')}",
        "Content-Type: application/octet-stream",
        "Corrwire-Columns: x",
        "Prefer: return=minimal",
        f"Content-Length: {len(one.body)}",
        "",
        "",
    ]


@pytest.mark.long
def test_two_processes_estimate_seattle_against_san_francisco(site, public_data):
    bob = site.process("bob", public_data / "vega-temps" / "sf-temps.csv")
    alice = site.process(
        "alice", public_data / "vega-temps" / "seattle-temps.csv", "--bob", bob.url
    )
    sent = client_of(alice.url).post("/v1/transmissions", json={"bytes": 340}).json()
    result = client_of(bob.url).get(f"/v1/estimates/{sent['estimate_id']}").json()
    error = result["standard_error"][0][0]
    assert result["bits"]["total"] <= 2720 and error < 0.015
    assert abs(result["correlation"][0][0] - 0.8878) < 3 * error
