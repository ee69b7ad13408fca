"""The vectors of lean frames. `python -m tests.vectors.lean` adds any that lean.json lacks."""

import json
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import corrwire
from protocol.message import decode
from protocol.profile import Profile
from protocol.sample.lean_header import write_lean_header
from protocol.wire.bits import BitWriter
from protocol.wire.lean import LeanContext, check_bits, profile_words
from protocol.wire.lean_hash import absorb_all, halves
from protocol.wire.lean_scales import dithers

PATH = Path(__file__).with_name("lean.json")
DAILY = "window=1d,step=10min"
# The start of a flat frame whose scales claim 25 digits.
TOO_MANY_DIGITS = int("1 110 0000 0 000010111 000000".replace(" ", ""), 2).to_bytes(3) + bytes(8)


class Case(NamedTuple):
    profile: str
    number: int
    options: dict
    # For each of Alice's columns, the rows at its start that have no cell.
    missing: tuple[int, ...] = (0,)
    # The height of a slow wave in her columns. Without one, bands have nothing to gain.
    wave: float = 8


CASES = {
    "flat": Case(DAILY, 20_000, {"bytes": 11, "scheme": "trellis"}, wave=0),
    "bands": Case(DAILY, 20_001, {"bytes": 51, "scheme": "trellis"}),
    "another kind": Case(DAILY, 20_002, {"bytes": 24, "scheme": "max"}),
    "fit": Case(DAILY + ",fit", 20_003, {"bytes": 24, "scheme": "trellis"}),
    "no data": Case(DAILY + ",fit", 20_004, {"bytes": 11}, (144,)),
    "short form": Case(
        DAILY + ",columns=4,fit", 20_005, {"bytes": 64, "gaps": "none"}, (0, 144, 1, 1)
    ),
    "long form": Case(DAILY, 20_006, {"bytes": 40, "scheme": "trellis", "seed": 7, "diff": True}),
    "long check": Case("window=72s,step=500ms", -3, {"bytes": 65, "scheme": "trellis"}),
}


def table(case, columns):
    profile = Profile.parse(case.profile)
    keys = case.number * profile.window + profile.step * np.arange(profile.rows)
    return pd.DataFrame({"time": pd.to_datetime(keys, unit="us", utc=True)} | columns)


def alice(case):
    rows = np.arange(Profile.parse(case.profile).rows)
    wave = 1000 + case.wave * np.sin(rows / 23) + np.cos(rows**2) / 2
    columns = {
        f"x{place}": np.where(rows < missing, np.nan, wave + place * np.sin(rows / 5))
        for place, missing in enumerate(case.missing)
    }
    return table(case, columns)


def bob(case):
    rows = np.arange(Profile.parse(case.profile).rows)
    return table(case, {"y": 998 + 7 * np.sin(rows / 23 + 0.2) + np.sin(rows**2) / 2})


def steps(case, frame):
    """What an encoder works out on its way to this frame, apart from the body."""
    profile = Profile.parse(case.profile)
    message = decode(frame, LeanContext(profile, case.number))
    header, out = message.header, BitWriter()
    write_lean_header(out, header, message.body.summary)
    after_profile = absorb_all(0, profile_words(profile))
    after_number = absorb_all(after_profile, halves(case.number))
    after_content = absorb_all(after_number, frame[: -check_bits(len(frame)) // 8])
    found = {
        "profile_words": profile_words(profile),
        "seed": header.seed,
        "bits_before_body": "".join(f"{byte:08b}" for byte in out.to_bytes())[: out.position],
        "hash_states": [f"{state:08x}" for state in (after_profile, after_number, after_content)],
        "ledger": message.ledger,
    }
    if header.fit and message.body.summary.columns:
        found["scale_dithers"] = (dithers(header.seed, profile.columns) * 2**16).tolist()
        found["scale_digits"] = header.fit.digits
        found["scale_levels"] = [list(levels) for levels in header.fit.levels]
    return found


def estimated(case, frame):
    return corrwire.estimate(bob(case), frame, key="time", profile=case.profile).to_dict()


def check(name):
    """Raise AssertionError or CorrwireError if a vector is not read as it was written."""
    case, stored = CASES[name], json.loads(PATH.read_text())[name]
    frame = bytes.fromhex(stored["hex"])
    assert steps(case, frame) == stored["steps"]
    found = np.array(estimated(case, frame)["unclipped"], float)
    # Where rows differ, how Bob allows for them is not part of the format.
    tolerance = 0.02 if any(case.missing) else 1e-9
    np.testing.assert_allclose(found, np.array(stored["unclipped"], float), atol=tolerance)
    if name == "fit":
        with pytest.raises(corrwire.CorrwireError, match="too many digits"):
            corrwire.inspect(TOO_MANY_DIGITS, profile=case.profile)


def vector(case):
    hers = alice(case)
    given = {"key": "time", "columns": list(hers.columns[1:]), "profile": case.profile}
    frame = corrwire.encode(hers, **given | case.options)
    inputs = {"profile": case.profile, "number": case.number, "hex": frame.hex()}
    moments = {"means": hers.iloc[:, 1:].mean(), "spreads": hers.iloc[:, 1:].std(ddof=0)}
    inputs |= {name: values.fillna(0).tolist() for name, values in moments.items()}
    return inputs | {"steps": steps(case, frame), "unclipped": estimated(case, frame)["unclipped"]}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    known = json.loads(PATH.read_text()) if PATH.exists() else {}
    vectors = {name: known.get(name) or vector(case) for name, case in CASES.items()}
    lines = (f" {json.dumps(name)}: {json.dumps(one)}" for name, one in vectors.items())
    PATH.write_text("{\n" + ",\n".join(lines) + "\n}\n")
