"""What is known of a source's time, apart from its keys."""

import math
from dataclasses import dataclass
from fractions import Fraction

from party.source_options import DateOrder, SourceOptions
from party.sources.cells.times import TimeFormat, time_of_option
from protocol.errors import OptionError
from protocol.wire.filters import sendable
from protocol.wire.rows import Keys

_RATE_TOLERANCE = 1e-9
# A rate such as 1/3600 is typed with few digits.
_TYPED_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Clock:
    """A source's sampling rate, and how to read a time that an option names for it."""

    # Rows a second, and whether that was stated with --rate and is not the file's own.
    rate: float | None = None
    stated: bool = False
    zone: str | None = None
    order: DateOrder | None = None

    @classmethod
    def of(
        cls, options: SourceOptions, own_rate: float | None = None, own_zone: str | None = None
    ) -> "Clock":
        """Combine the options with the rate and the zone that the source itself gives."""
        rate = options.rate or own_rate or None
        return cls(rate, options.rate is not None, own_zone or options.timezone, options.date_order)

    @property
    def exact_rate(self) -> Fraction | None:
        """The rate as the fraction that a message holds."""
        return sendable(Fraction(self.rate), _RATE_TOLERANCE) if self.rate else None

    def check_grid(self, keys: Keys | None) -> None:
        """Refuse a rate that a grid of times contradicts."""
        if self.rate and keys and keys.timed and keys.grid and keys.grid.length > 1:
            own = 1e6 / keys.grid.step
            if not math.isclose(own, self.rate, rel_tol=_TYPED_TOLERANCE):
                raise OptionError(
                    f"--rate is {self.rate:g}, but the keys give {own:g} rows a second"
                )

    def time_of(self, text: str) -> int:
        """Read a time that an option names, as microseconds since 1970."""
        return time_of_option(text, TimeFormat.for_options(self.order, self.zone), "the key")
