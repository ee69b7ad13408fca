"""Sends a pair of columns as one window under a profile, from Python or from the encoder in C."""

import subprocess
from collections.abc import Callable
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pyarrow as pa

import corrwire

DEVICE = Path(__file__).parents[1] / "device"
# Takes Alice's column, the window's number, the frame's bytes, and whether there is a fit.
Encoder = Callable[[np.ndarray, int, int, bool], bytes]


def profile_of(column: np.ndarray, fit: bool = False) -> str:
    return f"window={len(column)}s,step=1s" + (",fit" if fit else "")


def timed(columns: np.ndarray, number: int) -> pa.Table:
    """Return one or more columns as window `number`, with a row every second."""
    seconds = pa.array(number * len(columns) + np.arange(len(columns)), pa.timestamp("s", "UTC"))
    cells = columns.reshape(len(columns), -1).T
    return pa.table({"time": seconds} | {f"c{at}": own for at, own in enumerate(cells)})


def in_python(column: np.ndarray, number: int, size: int, fit: bool = False) -> bytes:
    profile = profile_of(column, fit)
    return corrwire.encode(timed(column, number), key="time", profile=profile, bytes=size)


def in_c(folder: Path) -> Encoder:
    """Build the encoder in this folder."""
    subprocess.run(["make", "--silent", "-C", DEVICE, f"BUILD={folder}"], check=True)

    def encode(column: np.ndarray, number: int, size: int, fit: bool = False) -> bytes:
        arguments = [len(column), 1, number, size, *(["fit"] if fit else [])]
        lines = "\n".join(map(repr, column.tolist())).encode()
        return subprocess.check_output([folder / "encode", *map(str, arguments)], input=lines)

    return encode


def answer(
    encoder: Encoder, hers: np.ndarray, his: np.ndarray, number: int, size: int, fit: bool = False
) -> corrwire.Result:
    """The window's number is the seed."""
    frame = encoder(hers, number, size, fit)
    if len(frame) > size:
        raise RuntimeError(f"a frame of {len(frame)} bytes is over the budget of {size}")
    given = {"key": "time", "profile": profile_of(hers, fit)}
    # These two take most of Bob's time, and no figure here depends on them.
    with patch.multiple("bob.sample", p_values=lambda *_: None, shifted_times=lambda *_: []):
        return corrwire.estimate(timed(his, number), frame, **given)
