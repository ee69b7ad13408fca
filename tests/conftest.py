import os
from pathlib import Path

# Tests run in parallel processes, and BLAS threads would only fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Many tests start a process, and each would otherwise compile the whole source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import pytest
from hypothesis import settings

from tests import postgres as postgres_rig

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark as long every case but the first of a test that is marked `long_after_first`."""
    seen = set()
    for item in items:
        if item.get_closest_marker("long_after_first"):
            if item.function in seen:
                item.add_marker("long")
            seen.add(item.function)


@pytest.fixture(scope="session")
def public_data():
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data folder is absent")
    return folder


@pytest.fixture(scope="session")
def postgres_server():
    pytest.importorskip("adbc_driver_postgresql")
    if not postgres_rig.programs():
        pytest.skip("PostgreSQL is not installed; .ci/postgres installs it")
    with postgres_rig.started() as server:
        yield server


@pytest.fixture
def postgres(postgres_server):
    """A running PostgreSQL server with no tables."""
    if not postgres_server.running:
        postgres_server.start()
    postgres_server.run('drop schema if exists public, "Far away" cascade; create schema public')
    return postgres_server
