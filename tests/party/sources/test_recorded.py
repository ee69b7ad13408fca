import numpy as np

from tests.party.sources import recorded
from tests.party.sources.reading import Rows


def test_every_recorded_test_still_exists(recorded_readings):
    """A test that is renamed must take its entry along, or nothing would be compared."""
    tests = {tuple(name.partition("[")[0].split("::")) for name in recorded_readings}
    texts = {file: recorded.READINGS_FILE.with_name(file).read_text() for file, _ in tests}
    assert [name for file, name in tests if f"def {name}(" not in texts[file]] == []


def test_a_changed_name_cell_key_or_warning_changes_the_record():
    rows = Rows(("x",), np.array([[1.5], [np.nan]]), [1, 2], "")
    changes = [
        {},
        {"columns": ("y",)},
        {"values": np.array([[1.500000001], [np.nan]])},
        {"values": np.array([[1.5], [0]])},
        {"keys": [2, 1]},
        {"warnings": "a total [totals]"},
    ]
    for change in changes:
        recorded.note_rows(rows._replace(**change))
    assert len(set(recorded.readings)) == len(changes)
