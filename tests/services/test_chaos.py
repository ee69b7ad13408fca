import random
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx
import pytest

from tests.services.rig import Proxy, client_of, eventually, results

TRANSMISSIONS = 200


@pytest.mark.long
def test_every_accepted_transmission_ends_as_exactly_one_result(site):
    """Through a link that fails two times in five, with each service killed in mid-flow."""
    dice, proxy = random.Random(0), site.proxy()
    proxy.fault = lambda: dice.choice(Proxy.FAULTS) if dice.random() < 0.4 else None
    link = ["--bob", proxy.url, "--timeout", 0.5, "--retry-cap", 0.2]
    commands = {
        "bob": [site.bob_file],
        "alice": [site.alice_file, *link, "--bytes", 24, "--effort", "low"],
    }
    running = {side: site.process(side, *command) for side, command in commands.items()}
    proxy.upstream = running["bob"].url
    accepted, web = [], client_of("")

    def transmit(seed):
        """A new seed for each try, since Alice may die between storing and replying."""
        for attempt in range(100):
            with suppress(httpx.TransportError):
                url, options = running["alice"].url, {"seed": seed + attempt * TRANSMISSIONS}
                reply = web.post(f"{url}/v1/transmissions", json=options)
                assert reply.status_code in (201, 202)
                return accepted.append(reply.json()["id"])
            time.sleep(0.1)

    with ThreadPoolExecutor(6) as threads:
        jobs = [threads.submit(transmit, seed) for seed in range(TRANSMISSIONS)]
        for count, side in [(50, "bob"), (120, "alice")]:
            eventually(lambda count=count: len(accepted) >= count)
            running[side].process.kill()
            running[side].process.wait()
            running[side] = site.process(side, *commands[side])
            proxy.upstream = running["bob"].url
    for job in jobs:
        job.result()

    alice, bob = client_of(running["alice"].url), client_of(running["bob"].url)
    eventually(lambda: not alice.get("/v1/transmissions?status=queued").json()["items"], 120)
    stored = alice.get("/v1/transmissions?limit=1000").json()["items"]
    assert len(set(accepted)) == TRANSMISSIONS
    assert set(accepted) <= {transmission["id"] for transmission in stored}
    assert {transmission["status"] for transmission in stored} == {"delivered"}
    assert sorted(t["estimate_id"] for t in stored) == sorted(r["id"] for r in results(bob))
    assert sum(t["retransmitted_bytes"] > 0 for t in stored) > TRANSMISSIONS / 5
    assert sum(t["sent_bytes"] for t in stored) >= sum(len(seen.body) for seen in proxy.seen)
