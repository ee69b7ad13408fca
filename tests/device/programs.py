"""Builds the programs in device/, and runs the encoder among them."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

DEVICE = Path(__file__).parents[2] / "device"


def built(folder, name, *tools):
    """Return the path of a program, or skip the test if a tool that builds it is absent."""
    for tool in ("make", *tools):
        if shutil.which(tool) is None:
            pytest.skip(f"{tool} is not installed")
    command = ["make", "--silent", "-C", DEVICE, f"BUILD={folder}", "CFLAGS=-O1", folder / name]
    subprocess.run(command, check=True)
    return folder / name


def as_lines(columns):
    rows = np.reshape(columns, (len(columns), -1)).tolist()
    return "".join(" ".join(map(repr, row)) + "\n" for row in rows).encode()


def run(command, *arguments, lines):
    words = map(str, [*command, *arguments])
    return subprocess.run(list(words), input=lines, capture_output=True, check=False)


def frame_of(command, columns, number, size, fit=False, step=1):
    """Return the frame for a window that has these columns, with a row every `step` seconds."""
    arguments = [len(columns) * step, step, number, size, *(["fit"] if fit else [])]
    done = run(command, *arguments, lines=as_lines(columns))
    assert done.returncode == 0, done.stderr
    return done.stdout
