"""Alice's doubts about her source go into her message, where Bob can read them and they fit."""

from collections.abc import Callable, Iterable

from protocol.errors import BudgetError
from protocol.options import EncodeOptions
from protocol.wire.doubts import doubt_bits


def doubts_to_send(warnings: Iterable[str], options: EncodeOptions) -> int:
    """Return the bits of the doubts among these warnings. Version 0.1.0 can read none."""
    return 0 if options.compat == 1 else doubt_bits(warnings)


def with_doubts(
    encode: Callable[[int], bytes], warnings: list[str], options: EncodeOptions
) -> bytes:
    """Encode with the bits of the doubts. If they do not fit, leave them out and add a warning."""
    if bits := doubts_to_send(warnings, options):
        try:
            return encode(bits)
        except BudgetError:
            warnings.append(
                "the budget has no room for the doubts above, so Bob is not told of them"
            )
    return encode(0)
