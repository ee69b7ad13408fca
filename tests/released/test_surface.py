"""A program written against a release keeps working: nothing that it could name is gone."""

import json
from pathlib import Path

import pytest

from tests.released.surface import PARTS

RELEASES = [json.loads(path.read_text()) for path in Path(__file__).parent.glob("surface-*.json")]


@pytest.mark.long_after_first
@pytest.mark.parametrize("part", PARTS)
def test_everything_released_is_still_there(part):
    released = {name for release in RELEASES for name in release[part]}
    assert released and not released - set(PARTS[part]())
