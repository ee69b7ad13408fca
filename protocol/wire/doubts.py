"""What Alice's reader was unsure of, and how she put her keys on a grid. Both go to Bob.

A doubt is a warning that ends with its name, such as [fault-codes]. So it travels wherever
warnings do, and Alice's message gets one bit for each name among hers.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import Enum
from typing import Literal

from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.codes import INTEGER


class Doubt(Enum):
    """A doubt's bit is its place here, from 0, and its value is what Bob is told. Append only."""

    FAULT_CODES = (
        "a column of hers has equal values far outside the rest, used as they stand; "
        "if they are fault codes, she must name them with --missing"
    )
    LINES_LEFT_OUT = "lines of her file, such as totals or remarks, were left out as not being data"
    TIME_ZONE = "her file says that its times are not in UTC; she can settle it with --timezone"
    NEWEST_FIRST = "her rows run newest first and are paired by order; if Bob's do not, use --key"
    NOON_TO_NOON = "her --every is centred on each point, so a day runs from noon; see --align"
    HOUR_ENDS = "her times are the ends of hours, 01:00 to 24:00; Bob's may be their starts"
    SWAPPED_DATES = "some of her dates seem to have had their day and month swapped"
    TIME_AS_TEXT = (
        "her key looks like a time but is not read as one, so only equal spellings match; her own "
        "warning names the option for it, such as --time-format"
    )
    COLUMN_NAMES = "her header may not fit her columns; she can set it with --header"
    TOTALS = "one of her rows is the sum of others, and is used as a row like them"
    ROWS_LOST = "her source was emptied or restarted, and rows lost then would shift her windows"
    MIXED_SERIES = "her --every averages several series together; she can choose one with --where"

    @property
    def tag(self) -> str:
        """Its name in brackets, such as [fault-codes]."""
        return f"[{self.name.lower().replace('_', '-')}]"

    def warning(self, text: str) -> str:
        """Return the text with this doubt's tag at its end."""
        return f"{text} {self.tag}"


def doubt_bits(warnings: Iterable[str]) -> int:
    """Return a number with the bit set of each doubt whose tag ends one of the warnings."""
    tags = {warning.rpartition(" ")[2] for warning in warnings}
    return sum(1 << bit for bit, doubt in enumerate(Doubt) if doubt.tag in tags)


def doubt_names(bits: int) -> list[str]:
    """Return the names of the known doubts whose bits are set."""
    return [doubt.tag.strip("[]") for bit, doubt in enumerate(Doubt) if bits & (1 << bit)]


def told_to_bob(bits: int) -> Iterator[str]:
    """Yield Bob's warning for each of the doubts whose bits are set."""
    for bit, doubt in enumerate(Doubt):
        if bits & (1 << bit):
            yield doubt.warning(f"Alice has a doubt: {doubt.value}")
    if bits >> len(Doubt):
        yield "Alice has a doubt that only a newer corrwire can name; see her own warnings"


@dataclass(frozen=True)
class Alignment:
    """Which part of its interval a point of --every labels.

    For calendar days, `zone` tells their time zones apart: it is the sum of the offsets on
    15 January and 15 July 2025, in quarters of an hour. It is None where the zone plays no part.
    """

    label: Literal["nearest", "start", "end"]
    zone: int | None = None

    def write(self, out: BitWriter) -> None:
        """Write `start` or `end`, and any zone. For `nearest`, a message has no such field."""
        out.write(self.label == "end", 1)
        out.write(self.zone is not None, 1)
        if self.zone is not None:
            INTEGER.write(out, self.zone)

    @classmethod
    def read(cls, bits: BitReader) -> "Alignment":
        at_end, has_zone = bits.read(1), bits.read(1)
        return cls("end" if at_end else "start", INTEGER.read(bits) if has_zone else None)
