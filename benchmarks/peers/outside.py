"""The outside peers, each as the settings from which its best is chosen."""

from dataclasses import dataclass
from typing import TypeAlias, get_args

import numpy as np

from benchmarks.peers.codes import ByteValues, Code, FloatValues, Lengths, Signs
from benchmarks.peers.views import Columns, View
from protocol.arrays import Floats

_DEPTHS = (1, 2, 3, 4, 5, 6)


@dataclass(frozen=True)
class Setting:
    view: View
    code: Code
    label: str = ""

    def encode(self, alice: Columns, size: int) -> bytes:
        return self.code.encode(self._kept(alice, size))

    def estimate(self, bob: Columns, message: bytes, size: int) -> Floats:
        return np.clip(self.code.estimate(message, self._kept(bob, size)), -1, 1)

    def _kept(self, columns: Columns, size: int) -> Floats:
        return self.view(columns, min(self.code.capacity(size), columns.rows))


Peers: TypeAlias = dict[str, list[Setting]]


def faiss_peers() -> Peers:
    from benchmarks.peers.faiss_codes import Eden, Rabitq

    peers: Peers = {}
    for name, kind in (("EDEN", Eden), ("RaBitQ", Rabitq)):
        codes = [kind(bits, lengths) for bits in _DEPTHS for lengths in ("bob", "both")]
        for code in codes:
            code.check()
        peers[name] = [Setting(Columns.rotated, code, f"{code.bits}-bit") for code in codes]
    return peers


def plain_peers() -> Peers:
    each = get_args(Lengths)
    values: dict[str, list[Code]] = {
        "float32": [FloatValues("float32", lengths) for lengths in each],
        "float16": [FloatValues("float16", lengths) for lengths in each],
        "8-bit": [ByteValues(lengths) for lengths in each],
    }
    return {
        "Sign-sign": [Setting(Columns.rotated, Signs())],
        **{
            f"CountSketch, {kind}": [Setting(Columns.sketched, code) for code in values[kind]]
            for kind in ("8-bit", "float32")
        },
        "Sample of rows": [
            Setting(view, code, kind + note)
            for view, note in ((Columns.sampled, ""), (Columns.rotated, ", rotated"))
            for kind, codes in values.items()
            for code in codes
        ],
    }
