import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.long
def test_changing_any_constant_of_the_format_breaks_a_vector():
    command = [sys.executable, "-m", "tests.vectors.altered"]
    assert subprocess.check_output(command, cwd=Path(__file__).parents[2], text=True) == ""
