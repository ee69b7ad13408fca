import random
import tracemalloc

import hypothesis
import numpy as np
import pytest
import schemathesis
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from protocol.wire.frame import with_check
from protocol.wire.rows import Window
from tests.services.rig import message_for

CHECKS = [
    not_a_server_error,
    status_code_conformance,
    content_type_conformance,
    response_schema_conformance,
]
SYNTHETIC = "synthetic:gaussian,seed=1"


def mutations(message, dice, count):
    """Damage, mostly to the header, under a check that still passes."""
    for _ in range(count):
        body = bytearray(message[:-2])
        for _ in range(dice.randint(1, 3)):
            at = dice.randrange(dice.choice([8, 8, len(body)]))
            body[at] ^= dice.choice([1 << dice.randrange(8), dice.randrange(256)])
        body[0] = body[0] & 0x1F | message[0] & 0xE0
        yield with_check(bytes(body))


@pytest.mark.long
@pytest.mark.parametrize("source", [None, f"{SYNTHETIC},rho=0.6"])
def test_damaged_messages_with_a_good_check_cause_no_fault_or_memory_spike(site, x, source):
    bob, dice = site.bob(source), random.Random(0)
    seeds = [
        message_for(x),
        message_for(x, Window(1, 100)),
        message_for(np.column_stack([x, np.where(x > 1, np.nan, x**2)]), bytes=100),
        message_for(x, scheme="max", bytes=24),
        message_for(SYNTHETIC, scheme="threshold", bytes=24),
        message_for(SYNTHETIC, scheme="max", block=4, bytes=24),
    ]
    tracemalloc.start()
    try:
        replies = [
            bob.post("/v1/estimates", content=damaged)
            for message in seeds
            for damaged in mutations(message, dice, 30)
        ]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    statuses = {reply.status_code for reply in replies}
    assert {201, 400} <= statuses <= {200, 201, 202, 400, 409, 422}
    assert peak < 200e6


@pytest.mark.long
@pytest.mark.parametrize("side", ["alice", "bob"])
def test_schemathesis_finds_nothing(site, x, side):
    client = site.bob()
    client.post("/v1/estimates", content=message_for(x))
    if side == "alice":
        client = site.alice(client.base_url)
    schema = schemathesis.openapi.from_dict(client.get("/openapi.json").json())
    schema.validate()
    modes, tried = list(schemathesis.GenerationMode), set()
    operations = [operation.ok() for operation in schema.get_all_operations()]
    cases = [each.as_strategy(generation_mode=mode) for each in operations for mode in modes]

    @hypothesis.settings(
        max_examples=25 * len(operations), suppress_health_check=list(hypothesis.HealthCheck)
    )
    @hypothesis.given(hypothesis.strategies.one_of(cases))
    def call(case):
        tried.add(case.operation.label)
        case.call_and_validate(base_url=str(client.base_url), checks=CHECKS, timeout=60)

    call()
    assert tried == {operation.label for operation in operations}
