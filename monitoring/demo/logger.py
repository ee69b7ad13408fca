"""A made-up thermometer for the stations' demo. It appends four readings a second to a CSV file.

Every site has the same weather, which is a function of the time, and its own noise.
"""

import argparse
import math
import random
import time
from datetime import UTC, datetime
from pathlib import Path

STEP_SECONDS = 0.25
# After a longer stop, the readings before this many seconds ago stay missing.
LONGEST_CATCH_UP_SECONDS = 600


def weather(seconds: float) -> float:
    """Return the temperature at this time since 1970."""
    return 15 + 4 * math.sin(seconds / 1.3) + 2 * math.sin(seconds / 3.7) + math.sin(seconds * 2.9)


def first_step(path: Path) -> int:
    """Return the number of the first reading to write, so that a restart leaves no gap."""
    now = time.time()
    lines = path.read_text().splitlines()[1:]
    last = datetime.fromisoformat(lines[-1].partition(",")[0]).timestamp() if lines else now
    return math.floor(max(last, now - LONGEST_CATCH_UP_SECONDS) / STEP_SECONDS) + 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", type=Path)
    parser.add_argument("--drift", type=float, default=0, help="degrees gained each second")
    parser.add_argument("--stop-after", type=float, default=math.inf, help="seconds")
    options = parser.parse_args()
    if not options.path.exists():
        options.path.write_text("time,temp\n")
    began, step = time.time(), first_step(options.path)
    with options.path.open("a", buffering=1) as file:
        while (seconds := step * STEP_SECONDS) < began + options.stop_after:
            time.sleep(max(seconds - time.time(), 0))
            error = options.drift * max(seconds - began, 0) + random.gauss(0, 0.3)
            stamp = datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
            file.write(f"{stamp},{weather(seconds) + error:.3f}\n")
            step += 1


if __name__ == "__main__":
    main()
