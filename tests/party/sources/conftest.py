import pytest

from party.sources.files import streams
from party.sources.formats import text_table
from party.sources.rows import repeats, sorting
from tests.party.sources import recorded


@pytest.fixture(scope="session")
def recorded_readings():
    return recorded.load()


@pytest.fixture(autouse=True)
def compare_with_recorded_readings(request, recorded_readings):
    recorded.readings.clear()
    yield
    expected = recorded_readings.get(recorded.entry_name(request.node))
    # A test that was skipped has read nothing.
    if expected and recorded.readings:
        assert recorded.readings == expected


@pytest.fixture
def write(tmp_path):
    def write(content, name="data.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(streams, "FIRST_PIECE", 700)
    monkeypatch.setattr(text_table, "BLOCK_BYTES", 700)
    monkeypatch.setattr(text_table, "COLUMN_BYTES", 1)


@pytest.fixture
def small_memory(monkeypatch):
    monkeypatch.setattr(sorting, "MEMORY_CELLS", 512)
    monkeypatch.setattr(repeats, "FEWEST_FOR_SLOTS", 2)
