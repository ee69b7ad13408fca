"""A released test vector never changes. New ones may be added beside it."""

import hashlib
import json
from pathlib import Path

from tests.vectors.checking import VECTORS

# The digest of each vector of version 0.2.0, which include those of 0.1.0. Never rewrite it.
RELEASED = json.loads(Path(__file__).with_name("vectors-2.json").read_text())


def digest(vector):
    return hashlib.sha256(json.dumps(vector, sort_keys=True).encode()).hexdigest()[:16]


def test_every_released_vector_is_stored_unchanged():
    now = {
        group: {name: digest(VECTORS[group].get(name)) for name in names}
        for group, names in RELEASED.items()
    }
    assert now == RELEASED
