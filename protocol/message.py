"""A whole message, decoded. Decoding is quick, needs no data, and raises only MessageError."""

from dataclasses import asdict, dataclass
from typing import Any

from protocol.bits import Ledger
from protocol.frame import VERSION, finish, unseal
from protocol.header import Header
from protocol.mixing.space import fold_width
from protocol.sample.body import SampleBody
from protocol.schemes.base import Probes
from protocol.schemes.registry import INDEX_SCHEMES


@dataclass(frozen=True, eq=False)
class Message:
    """`width` is the fold's, for the sample target."""

    header: Header
    body: SampleBody | Probes
    ledger: Ledger
    width: int = 0

    def describe(self) -> dict[str, Any]:
        """As JSON values. `rows` is None if the message gives them only modulo 65,521, or not."""
        header, keys, count = self.header, self.header.keys, self.header.rows
        return {
            "version": VERSION,
            "scheme": header.scheme,
            "target": header.target,
            "seed": header.seed,
            "columns": header.columns,
            "rows": keys.count if keys else count and count.exact,
            "row_count": count and asdict(count),
            "keys": keys and asdict(keys),
            "window": header.window and header.window.describe(),
            "fold_width": self.width or None,
            "parameters": self.body.parameters,
            "bytes": self.ledger["total"] // 8,
            "bits": self.ledger,
        }


def decode(data: bytes) -> Message:
    bits = unseal(data)
    header = Header.read(bits)
    if header.target == "population":
        probes = INDEX_SCHEMES[header.scheme].decode(bits, header.columns, False)
        return Message(header, probes, finish(bits))
    width = fold_width(header, len(data))
    body = SampleBody.read(bits, header)
    return Message(header, body, finish(bits), width)
