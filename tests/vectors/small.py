"""The small body's vectors. `python -m tests.vectors.small` adds any that small.json lacks."""

import json
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

import corrwire
from protocol.message import decode
from protocol.profile import Profile
from protocol.sample.small.body import is_empty
from protocol.sample.small.column import ColumnRoom, DecodedColumn, Widths
from protocol.sample.small.randomness import Purpose, Randomness
from protocol.wire.lean import LeanContext
from tests.small_bodies import only_small, profile_of, timed

PATH = Path(__file__).with_name("small.json")
NUMBER = 20_000
SHOWN = 4


class Case(NamedTuple):
    rows: int
    size: int
    shapes: tuple[str, ...]
    # Each column lacks these rows, as the arguments of a slice.
    gaps: tuple[tuple[int, ...], ...] = ()
    folded: bool = False


CASES = {
    "path only": Case(720, 11, ("noise",)),
    "head": Case(720, 11, ("wave",)),
    "head and peaks": Case(720, 24, ("tones",)),
    "rows": Case(288, 24, ("spikes",)),
    "no tail": Case(24, 24, ("noise",)),
    "few rows": Case(12, 5, ("wave",)),
    "gaps": Case(720, 40, ("wave", "tones"), ((100, 200), (300, 720, 60))),
    "folded": Case(961, 24, ("wave",), ((400, 600),), folded=True),
    "empty": Case(720, 8, ("wave",) * 4, ((0, 720, 3),)),
}
# The allotments at which a rule changes, and those just below.
ALLOTMENTS = (12, 13, 14, 39, 40, 127, 128, 1023, 1024, 2048)


def column(shape, rows):
    row = np.arange(rows)
    noise = np.cos(row**2)
    return {
        "noise": noise,
        "wave": 8 * np.sin(5 * row / rows) + 3 * np.sin(17 * row / rows) + noise / 2,
        "tones": 4 * np.cos(3 * row / rows) + 3 * np.cos(np.pi * (row + 0.5) / 12) + noise / 2,
        "spikes": 9.0 * (row % 61 == 7) + noise / 8,
    }[shape]


def alice(case):
    columns = np.column_stack([column(shape, case.rows) for shape in case.shapes])
    for gap in case.gaps:
        columns[slice(*gap)] = np.nan
    return columns


def bob(case):
    return column(case.shapes[0], case.rows) + np.sin(np.arange(case.rows) ** 2)


def column_steps(coded, gaps, randomness, picture):
    found = {
        "holes": [list(hole) for hole in gaps.holes],
        "staleness": gaps.staleness,
        "fingerprint": gaps.fingerprint,
        "allotment": coded.room.bits,
    }
    if coded.gain is None:
        return found
    parts = DecodedColumn(coded, randomness)
    return found | {
        "keys": [randomness.key(purpose) for purpose in Purpose],
        "head": coded.head,
        "peaks": list(coded.peaks),
        "symbols": list(coded.symbols),
        "widths": list(coded.widths),
        "scale_level": coded.scale,
        "gain_level": coded.gain,
        "path": f"{coded.path:0{coded.widths.path}b}" if coded.widths.path else "",
        "values": parts.values.tolist(),
        "mixed_ramp": parts.tree.mix(np.arange(1.0, 5.0))[:SHOWN].tolist(),
        "codeword": parts.tree.codeword(coded.path)[:SHOWN].tolist() if coded.widths.path else [],
        "scale": parts.scale,
        "energy": parts.energy,
        "gain_unit": parts.gain_code.unit,
        "gain": (1 + parts.gain_code.value(coded.gain)) / parts.energy**0.5,
        "picture": picture[[0, 1, -2, -1]].tolist(),
    }


def steps(case, frame):
    """What either side works out between the frame and the picture of each column."""
    message = decode(frame, LeanContext(Profile.parse(profile_of(alice(case))), NUMBER))
    body = message.body
    pictures = [probe.picture for probe in body.probes(message.space(case.rows)).columns]
    streams = [Randomness(NUMBER, place) for place in range(len(pictures))]
    each = zip(body.columns, body.gaps, streams, pictures, strict=True)
    return {"ledger": message.ledger, "columns": [column_steps(*own) for own in each]}


def rules():
    """What follows from the number of bits alone, for 720 cells."""
    found = {"first_not_empty": next(bits for bits in range(99) if not is_empty(bits, [0, 1]))}
    for bits in ALLOTMENTS:
        room = ColumnRoom(bits, 720, folded=False)
        widths = list(Widths.of(room, head=1, peaks=0, left=0))
        found[str(bits)] = {"heads": room.heads, "peaks": room.allows_peaks, "least": widths}
    return found


def assert_alike(found, stored):
    if isinstance(stored, dict):
        assert found.keys() == stored.keys()
        for name, value in stored.items():
            assert_alike(found[name], value)
    elif isinstance(stored, list):
        assert len(found) == len(stored)
        for own, value in zip(found, stored, strict=True):
            assert_alike(own, value)
    elif isinstance(stored, float):
        assert abs(found - stored) <= 1e-9 * abs(stored) + 1e-14
    else:
        assert found == stored


def unclipped(case, frame):
    given = {"key": "time", "profile": profile_of(alice(case))}
    return corrwire.estimate(timed(bob(case), NUMBER), frame, **given).unclipped[:, 0].tolist()


def check_parsing(name):
    """Raise AssertionError or CorrwireError if a vector's steps are not as they were written."""
    stored = json.loads(PATH.read_text())[name]
    if name == "rules":
        return assert_alike(rules(), stored)
    return assert_alike(steps(CASES[name], bytes.fromhex(stored["hex"])), stored["steps"])


def check(name):
    check_parsing(name)
    # Where rows differ, how Bob allows for them is not part of the format.
    if name in CASES and not CASES[name].gaps:
        stored = json.loads(PATH.read_text())[name]
        assert_alike(unclipped(CASES[name], bytes.fromhex(stored["hex"])), stored["unclipped"])


def vector(case):
    profile = profile_of(alice(case))
    with only_small(case.folded):
        hers = timed(alice(case), NUMBER)
        frame = corrwire.encode(hers, key="time", profile=profile, bytes=case.size)
    found = {"profile": profile, "number": NUMBER, "hex": frame.hex(), "steps": steps(case, frame)}
    return found if case.gaps else found | {"unclipped": unclipped(case, frame)}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    known = json.loads(PATH.read_text()) if PATH.exists() else {}
    vectors = {name: known.get(name) or vector(case) for name, case in CASES.items()}
    vectors["rules"] = known.get("rules") or rules()
    lines = (f" {json.dumps(name)}: {json.dumps(one)}" for name, one in vectors.items())
    PATH.write_text("{\n" + ",\n".join(lines) + "\n}\n")
