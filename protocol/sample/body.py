"""The body of a sample message: the table, the layout, any matrix, the gains and the codewords."""

from dataclasses import dataclass, field

import numpy as np

from protocol.bits import BitReader, BitWriter
from protocol.header import Header
from protocol.sample.gain import Gain, gain_bits
from protocol.sample.layout import RATE_UNITS, Layout, path_bits
from protocol.sample.matrix import Matrix
from protocol.sample.table import Table
from protocol.schemes.base import Probes
from protocol.schemes.registry import INDEX_SCHEMES
from protocol.schemes.trellis import Path


@dataclass(frozen=True)
class Indices:
    """An index scheme's own body, which is the last thing in a message."""

    probes: Probes
    bits: int


@dataclass(frozen=True, eq=False)
class SampleBody:
    """It has `paths` for the trellis, and `indices` for the paper's schemes."""

    table: Table
    layout: Layout = field(default_factory=Layout)
    matrix: Matrix | None = None
    gains: tuple[Gain, ...] = ()
    paths: tuple[Path, ...] = ()
    indices: Indices | None = None

    def write(self, out: BitWriter) -> None:
        """All but an index scheme's own body."""
        self.table.write(out)
        if not self.table.columns:
            return
        self.layout.write(out, self.table)
        if self.matrix is not None:
            self.matrix.write(out, self.layout.entry_bits)
        for gain in self.gains:
            gain.write(out)
        with out.part("indices"):
            for path in self.paths:
                out.write(int.from_bytes(np.packbits(path).tobytes()) >> -len(path) % 8, len(path))

    @classmethod
    def read(cls, bits: BitReader, header: Header) -> "SampleBody":
        table = Table.read(bits, header)
        if not table.columns:
            return cls(table)
        layout, matrix = Layout.read(bits, table, header.scheme == "trellis"), None
        if layout.entry_bits:
            matrix = Matrix.read(bits, len(table.columns), layout.entry_bits)
        if header.scheme == "trellis":
            allotments = layout.allotments(bits.remaining)
            gains = tuple(Gain.read(bits, gain_bits(allotment)) for allotment in allotments)
            paths = tuple(_read_path(bits, path_bits(allotment)) for allotment in allotments)
            return cls(table, layout, matrix, gains, paths)
        vectors = layout.mains(table) + len(table.extras)
        gains = tuple(Gain.read(bits, layout.gain_bits) for _ in range(vectors))
        return cls(table, layout, matrix, gains, indices=read_indices(bits, header, vectors))

    @property
    def parameters(self) -> dict[str, object]:
        """For `corrwire inspect`."""
        described: dict[str, object] = {
            "constant_columns": self.table.size - len(self.table.columns),
            "missing_cells": sum(column.missing for column in self.table.columns),
            "covers_gaps": self.table.covered,
            "joint_components": len(self.layout.entry_bits),
        }
        if self.indices is not None:
            return described | self.indices.probes.parameters
        return described | {
            "state_bits": self.layout.state_bits,
            "bits_per_kept_coordinate": self.layout.rate / RATE_UNITS or None,
            "path_bits": [len(path) for path in self.paths],
        }


def read_indices(bits: BitReader, header: Header, vectors: int) -> Indices:
    before = bits.ledger["indices"]
    probes = INDEX_SCHEMES[header.scheme].decode(bits, vectors, True)
    return Indices(probes, bits.ledger["indices"] - before)


def _read_path(bits: BitReader, length: int) -> Path:
    with bits.part("indices"):
        octets = (bits.read(length) << -length % 8).to_bytes((length + 7) // 8)
    return np.unpackbits(np.frombuffer(octets, dtype=np.uint8), count=length)
