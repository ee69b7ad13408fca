"""Adds vectors for new cases: `python -m tests.vectors.make`. It never changes one that exists."""

import json
from pathlib import Path

import corrwire
from protocol.bits import BitWriter
from protocol.frame import seal, with_check
from protocol.header import Header
from protocol.rows import RowCount
from tests.vectors.cases import CASES, bob, encoded

PATH = Path(__file__).with_name("version-1.json")


def good(case):
    message = encoded(case)
    result = corrwire.estimate(bob(case), message, **case.source).to_dict()
    return {
        "input": {name: getattr(case, name) for name in ("rows", "columns", "key", "gaps")},
        "hex": message.hex(),
        "fields": corrwire.inspect(message),
        **{name: result[name] for name in ("unclipped", "standard_error")},
    }


def spelled(bits, header=None):
    content = BitWriter()
    if header is not None:
        header.write(content)
    content.write(int(bits, 2), len(bits))
    return seal(content)


def bad(message):
    rows, filler = RowCount.of(100), "0" * 80
    return {
        "empty": (b"", "truncated"),
        "truncated": (message[:-1], "fails its check"),
        "one bit flipped": (message[:9] + bytes([message[9] ^ 4]) + message[10:], "its check"),
        "padded with a zero": (message + b"\0", "fails its check"),
        "version 0": (with_check(bytes([message[0] & 31]) + message[1:-2]), "version 0"),
        "unknown scheme": (spelled("000000001" + filler), "unknown scheme"),
        "unknown field": (spelled("11" + "0000001" + filler), "unknown field"),
        "row count too large": (spelled("10" + "1" * 17 + filler), "row count"),
        "no room for a path": (spelled("0000", Header("trellis", "sample", rows)), "too short"),
        "too many columns": (
            spelled(filler, Header("trellis", "sample", rows, columns=4097)),
            "limit",
        ),
        "fold too wide": (
            spelled(filler, Header("trellis", "sample", rows, width_exponent=23)),
            "limit",
        ),
        "stray bits": (
            spelled(filler, Header("trellis", "sample", rows, irregular=True)),
            "stray bits",
        ),
    }


def main():
    vectors = json.loads(PATH.read_text()) if PATH.exists() else {"good": {}, "bad": {}}
    for case in CASES:
        if case.name not in vectors["good"]:
            vectors["good"][case.name] = good(case)
    for name, (data, cause) in bad(bytes.fromhex(vectors["good"]["trellis"]["hex"])).items():
        vectors["bad"].setdefault(name, {"hex": data.hex(), "cause": cause})
    groups = (
        f' "{group}": {{\n'
        + ",\n".join(f"  {json.dumps(name)}: {json.dumps(v)}" for name, v in members.items())
        + "\n }"
        for group, members in vectors.items()
    )
    PATH.write_text("{\n" + ",\n".join(groups) + "\n}\n")


if __name__ == "__main__":
    main()
