"""The whole path: real readings, an emulated Cortex-M0, a webhook, and Bob's answer."""

import time
from importlib.metadata import distribution

import numpy as np
import pandas as pd
import pytest

from tests.device.programs import DEVICE, built, frame_of
from tests.services.events import uplink
from tests.services.rig import answered

HOUR, ROWS = 3600, 720
SENDERS = '[mast]\ndevices = ["mast"]\nprofile = "window=30d,step=1h"\n'


def temperatures(city):
    """A month of hourly temperatures, and one hour more."""
    path = distribution("vega_datasets").locate_file(f"vega_datasets/_data/{city}-temps.csv")
    return pd.read_csv(path).temp.to_numpy()[3000 : 3001 + ROWS]


@pytest.mark.long
def test_eleven_bytes_from_the_emulator_give_the_right_r(site, tmp_path):
    program = built(tmp_path, "encode.elf", "arm-none-eabi-gcc", "qemu-system-arm")
    hers, his = temperatures("seattle")[:ROWS], temperatures("sf")
    # Bob places a frame by when it comes, so the readings are dated to the window just past.
    number = int(time.time()) // (ROWS * HOUR) - 1
    times = pd.to_datetime((number * ROWS + np.arange(len(his))) * HOUR, unit="s", utc=True)
    pd.DataFrame({"time": times, "temp": his}).to_csv(site.bob_file, index=False)

    frame = frame_of([DEVICE / "emulator" / "encode", program], hers, number, 11, step=HOUR)
    assert len(frame) == 11
    bob = site.bob(key="time", senders=site.senders(SENDERS))
    assert uplink(bob, "mast", frame, "things-stack").json()["status"] == "stored"

    (result,) = answered(bob, 1)
    assert (result["sender"], result["window"]["index"]) == ("mast", number)
    # The window's number is the seed, so the bound is one that no date should break.
    error = abs(result["correlation"][0][0] - np.corrcoef(hers, his[:ROWS])[0, 1])
    assert error < 4.5 * result["standard_error"][0][0] < 0.15
